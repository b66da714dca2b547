import datetime as dt
import math
import os
import random
from decimal import Decimal

import pyarrow as pa
import pytest

import pcof

ROWS, PAGE_ROWS = 4000, 100


@pytest.fixture(autouse=True)
def no_cloud_settings(monkeypatch):
    for name in list(os.environ):
        if name.startswith(("AWS_", "AZURE_", "GOOGLE_")) or name.lower().endswith(
            "_proxy"
        ):
            monkeypatch.delenv(name)
    # The AWS SDK inside pyarrow would otherwise ask the cloud's metadata address for a region.
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table.pcof"


@pytest.fixture(scope="session")
def awkward():
    """Small pages of it hold only nulls, only NaN of one sign, or only one of the zeros."""
    nan, inf = math.nan, math.inf
    floats = [
        -nan,
        -nan,
        1,
        2,
        nan,
        nan,
        -0.0,
        -0.0,
        0.0,
        0.0,
        None,
        None,
        inf,
        -inf,
        0.1,
        -nan,
    ]
    floats += [nan, 0.1, 5, None, -3, -2.5]
    rows = range(len(floats))
    ints = [None if i in (4, 5, 9) else i - 3 for i in rows]
    text = [None if i in (2, 3, 11) else "abcé"[i // 2 % 4] * (1 + i % 2) for i in rows]
    start = dt.datetime(2020, 1, 1)
    times = [None if i is None else start + dt.timedelta(seconds=i) for i in ints]
    # DataFusion sees what lies beneath a null struct, so `flatten` below makes that null too.
    structs = pa.array(
        [None if i % 7 < 2 else {"x": ints[i], "y": text[i]} for i in rows]
    )
    return pa.table(
        {
            "id": rows,
            "i": pa.array(ints, pa.int16()),
            "u": pa.array([2**64 - 1 - i for i in rows], pa.uint64()),
            "f": pa.array(floats, pa.float64()),
            "f32": pa.array(floats, pa.float32()),
            "s": text,
            "c": pa.array(text).dictionary_encode(),
            "b": [None if i is None else i > 6 for i in ints],
            "d": [
                None if i is None else start.date() + dt.timedelta(days=i) for i in ints
            ],
            "t": pa.array(times, pa.timestamp("ms")),
            "z": pa.array(times, pa.timestamp("us", "UTC")),
            "m": pa.array([i and Decimal(i) / 4 for i in ints], pa.decimal128(9, 2)),
            "st": pa.StructArray.from_arrays(
                structs.flatten(), ["x", "y"], mask=structs.is_null()
            ),
            "Odd. name": ints,
        }
    )


@pytest.fixture(scope="session")
def awkward_file(awkward, tmp_path_factory):
    path = tmp_path_factory.mktemp("awkward") / "table.pcof"
    pcof.write_table(awkward, path, page_rows=2, row_group_rows=8)
    return path


@pytest.fixture(scope="session")
def rising():
    """Every column rises but `noise`, which takes nearly all of the file."""
    rows, generator = range(ROWS), random.Random(1)
    return pa.table(
        {
            "id": rows,
            "f": [i / 2 for i in rows],
            "f32": pa.array([i / 2 for i in rows], pa.float32()),
            "s": [f"key {i:05}" for i in rows],
            "v": pa.array([f"key {i:05}" for i in rows], pa.string_view()),
            "c": pa.array(
                [f"group {i // PAGE_ROWS:02}" for i in rows]
            ).dictionary_encode(),
            "t": pa.array(rows, pa.timestamp("s")),
            "st": [{"x": i} for i in rows],
            "noise": [generator.randbytes(64) for _ in rows],
        }
    )


@pytest.fixture(scope="session")
def damaged_file(rising, tmp_path_factory):
    """One row group, with a page of `noise` damaged near its middle.

    Reading that page fails, so a query of `noise` that succeeds has skipped it.
    """
    path = tmp_path_factory.mktemp("damaged") / "table.pcof"
    pcof.write_table(rising, path, page_rows=PAGE_ROWS, preset="fast")
    data = bytearray(path.read_bytes())
    data[data.index(rising["noise"][ROWS // 2 + PAGE_ROWS // 2].as_py())] ^= 1
    path.write_bytes(data)
    return path
