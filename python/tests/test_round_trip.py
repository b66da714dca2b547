import datetime as dt
import uuid
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import pcof

NUMBERS, TEXT = [1, None, 3, 3, 7], ["a", None, "longer than twelve bytes", "", "é"]
LISTS = [[1, None], None, [], [2], [3, 4]]
KINDS = pa.array([0, 1, 0, 1, 1], pa.int8())
COLUMNS = [
    pa.nulls(5),
    pa.array([True, None, False, True, True]),
    *(
        pa.array(NUMBERS, of)
        for of in ["int8", "uint64", "float32", "date32", "duration[ns]"]
    ),
    *(
        pa.array(NUMBERS, of)
        for of in [pa.timestamp("s", "Europe/Paris"), pa.time64("us")]
    ),
    pa.array(NUMBERS, pa.float32()).cast(pa.float16()),
    *(
        pa.array(NUMBERS, of(9, 2))
        for of in [pa.decimal32, pa.decimal128, pa.decimal256]
    ),
    pa.array(
        [(1, 2, 3), None, (0, 0, 0), (4, 5, 6), None], pa.month_day_nano_interval()
    ),
    *(pa.array(TEXT, of) for of in ["string", "large_string", "string_view", "binary"]),
    pa.array([uuid.UUID(int=i).bytes for i in range(5)], pa.uuid()),
    pa.array(TEXT, pa.dictionary(pa.int8(), pa.string(), ordered=True)),
    *(
        pa.array(LISTS, of(pa.int32()))
        for of in [pa.list_, pa.large_list, pa.list_view]
    ),
    pa.array([[1, 2], None, [3, None], [5, 6], [7, 8]], pa.list_(pa.int16(), 2)),
    pa.array(
        [{"x": 1, "y": ["a"]}, None, {"x": None, "y": None}, {"x": 2, "y": []}, None]
    ),
    pa.array(
        [[("k", 1)], None, [], [("a", None), ("b", 2)], []],
        pa.map_(pa.string(), pa.int8()),
    ),
    pa.UnionArray.from_sparse(KINDS, [pa.array(NUMBERS), pa.array(TEXT)]),
    pa.UnionArray.from_dense(
        KINDS,
        pa.array([0, 0, 1, 1, 2], pa.int32()),
        [pa.array(NUMBERS), pa.array(TEXT)],
    ),
    pc.run_end_encode(pa.array(NUMBERS)),
]


@pytest.mark.parametrize("offset", [0, 1, 2])
@pytest.mark.parametrize("column", COLUMNS, ids=lambda column: str(column.type))
def test_types_and_values_come_back(path, column, offset):
    in_struct = pa.StructArray.from_arrays([column], ["inner"])
    nested = {
        "struct": in_struct,
        "fixed list": pa.FixedSizeListArray.from_arrays(in_struct, 1),
        "list": pa.ListArray.from_arrays([0, 1, 1, 3, 3, 4], in_struct[1:]),
        "union": pa.UnionArray.from_sparse(KINDS, [in_struct, pa.array(TEXT)]),
    }
    table = pa.table({"id": range(5), "x": column, **nested}).slice(offset, 4)
    pcof.write_table(table, path)
    for read in [
        pcof.read_table(path),
        pcof.read_table(path.parent),
        pa.table(pcof.open(path)),
    ]:
        read.validate(full=True)
        assert read.schema == table.schema
        assert read.to_pylist() == table.to_pylist()
    for where in [path, path.parent]:
        assert pcof.open(where).take([2, 1]).to_pylist() == table.to_pylist()[2:0:-1]
    for wanted in [pc.field("id") > 2, pc.field("id") * 2 > 4]:
        assert (
            pcof.read_table(path, filters=wanted).to_pylist()
            == table[3 - offset :].to_pylist()
        )


def test_metadata_comes_back(path):
    field = pa.field("x", pa.int64(), nullable=False, metadata={"unit": "m"})
    table = pa.table([[1, 2]], schema=pa.schema([field], {"owner": "ops"}))
    pcof.write_table(table, path, metadata={"source": "sensor"})
    assert pcof.open(path).metadata == {"source": "sensor"}
    assert pcof.open(path).schema.equals(table.schema, check_metadata=True)
    for filters in [None, [("x", ">", 0)]]:
        assert pcof.read_table(path, filters=filters).equals(table, check_metadata=True)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(10, 16, 2),
        pd.Index(["c", "a", "b"], name="key"),
        pd.date_range("2024-03-30", periods=3, tz="Europe/Paris"),
        pd.MultiIndex.from_tuples([(1, "x"), (1, "y"), (2, "x")], names=["n", None]),
    ],
)
def test_a_pandas_frame_keeps_its_index_and_categories(path, index):
    sizes = pd.Categorical(
        ["M", "S", None], categories=["S", "M", "L", "unused"], ordered=True
    )
    columns = {
        "size": sizes,
        "count": pd.array([1, None, 3], "Int32"),
        "x": [0.5, 1.5, 2.5],
    }
    frame = pd.DataFrame(columns, index=index)
    pcof.write_table(frame, path, page_rows=1, row_group_rows=2)
    pd.testing.assert_frame_equal(
        pcof.read_table(path).to_pandas(), frame, check_freq=False
    )
    filtered = pcof.read_table(path, filters=[("x", ">", 0)]).to_pandas()
    pd.testing.assert_frame_equal(filtered, frame, check_freq=False)


def test_a_polars_frame_comes_back(path):
    frame = pl.DataFrame(
        {
            "s": ["a", None],
            "e": pl.Series(["low", "high"], dtype=pl.Enum(["low", "mid", "high"])),
            "c": pl.Series(["y", "x"], dtype=pl.Categorical),
            "m": [Decimal("1.5"), None],
            "l": [["a"], []],
            "t": [dt.datetime(2020, 1, 1), None],
        }
    )
    pcof.write_table(frame, path)
    for read in [pl.DataFrame(pcof.open(path)), pcof.scan_polars(path).collect()]:
        assert read.schema == frame.schema
        assert read.equals(frame)
    assert duckdb.from_arrow(pcof.dataset(path)).filter("s = 'a'").fetchall() == [
        frame.row(0)
    ]


def test_a_duckdb_result_and_a_pcof_reader_can_be_written(path, tmp_path):
    pcof.write_table(duckdb.sql("SELECT range AS x FROM range(5000)"), path)
    pcof.write_table(pcof.open(path), tmp_path / "copy.pcof")
    assert pcof.read_table(tmp_path / "copy.pcof")["x"].to_pylist() == list(range(5000))


@pytest.mark.parametrize(
    "table",
    [
        pa.table({"x": pa.array([], pa.string())}),
        pa.table({"x": [1, 2, 3]}).select([]),
        pa.table([[1], ["a"]], names=["twice", "twice"]),
    ],
    ids=["no rows", "no columns", "repeated names"],
)
def test_odd_tables(path, table):
    pcof.write_table(table, path)
    read = pcof.read_table(path)
    assert read.equals(table)
    assert read.shape == table.shape
