"""DuckDB, Polars and pyarrow, each with a table of all the types that it can write as Parquet.

`write` makes the file, and `read` gives what the writer sees in a file: each column's type and values.
"""

import datetime as dt
import decimal
import math
import uuid

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

PROJJSON = (
    '{"type":"GeographicCRS","name":"NAD83","id":{"authority":"EPSG","code":4269}}'
)


def duck():
    return duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
        }
    )


class DuckDB:
    # Beside those of DuckDB's own table of all types. Each is also put in a list, a struct and a map.
    MORE = {  # noqa: RUF012
        "term": "INTERVAL '14 months 3 days 1000 hours 0.005 seconds'",
        "id": "'00112233-4455-6677-8899-aabbccddeeff'::UUID",
        "document": """'{"a": [1, null]}'::JSON""",
        "noon": "'12:00:00+00'::TIMETZ",
        "point": "'POINT (1 2)'::GEOMETRY",
        "place": f"'POINT (1 2)'::GEOMETRY('{PROJJSON}')",
        "untyped": "NULL",
    }

    def __init__(self, geoparquet="V1"):
        self.geoparquet = geoparquet

    def write(self, path):
        columns = [
            "* EXCLUDE (empty_struct)",
            "{'a': int, 'b': [varchar]}::VARIANT AS variant",
        ]
        for name, value in self.MORE.items():
            value = f"CASE WHEN bool IS NOT NULL THEN {value} END"
            columns += [
                f"{value} AS {name}",
                f"[{value}, NULL] AS {name}_list",
                f"{{'x': {value}}} AS {name}_struct",
                f"MAP {{1: {value}}} AS {name}_map",
            ]
        duck().sql(
            f"COPY (SELECT {', '.join(columns)} FROM test_all_types()) "
            f"TO '{path}' (GEOPARQUET_VERSION '{self.geoparquet}')"
        )

    def read(self, path):
        connection = duck()
        types = connection.sql(f"DESCRIBE FROM '{path}'").fetchall()
        rows = connection.sql(f"SELECT COLUMNS(*)::VARCHAR FROM '{path}'").fetchall()
        return {of[0]: (of[1], values) for of, values in zip(types, zip(*rows))}


class Polars:
    def write(self, path):
        self.table().write_parquet(path)

    def table(self):
        moment = dt.datetime(2024, 2, 29, 12, 30, 15, 123000)
        kinds = [
            (pl.Boolean, [True, False]),
            *((t, [-(2 ** (b - 1)), 2 ** (b - 1) - 1]) for t, b in SIGNED.items()),
            *((t, [1, 2**b - 1]) for t, b in UNSIGNED.items()),
            *((t, [-0.0, math.nan]) for t in (pl.Float16, pl.Float32, pl.Float64)),
            (pl.Decimal(5, 2), [decimal.Decimal("-1.25"), decimal.Decimal("999.99")]),
            (pl.Decimal(38, 0), [decimal.Decimal(10**38 - 1), decimal.Decimal(0)]),
            (pl.String, ["", "longer than a view holds inline"]),
            (pl.Binary, [b"", b"\xff\x00"]),
            (pl.Categorical, ["b", "a"]),
            (pl.Enum(["low", "unused", "high"]), ["high", "low"]),
            (pl.Date, [dt.date(1, 1, 1), dt.date(9999, 12, 31)]),
            (pl.Time, [dt.time(0), dt.time(23, 59, 59, 999999)]),
            *(
                (pl.Datetime(unit, zone), [moment] * 2)
                for unit in UNITS
                for zone in (None, "Europe/Oslo")
            ),
            *(
                (pl.Duration(unit), [dt.timedelta(-1), dt.timedelta(0, 1)])
                for unit in UNITS
            ),
            (pl.Null, [None, None]),
        ]
        flat = pl.DataFrame(
            pl.Series(f"c{at} {kind}", [*values, None], dtype=kind)
            for at, (kind, values) in enumerate(kinds)
        )
        each = [pl.col(name) for name in flat.columns]
        return flat.with_columns(
            *(pl.concat_list(c, c).name.suffix(" list") for c in each),
            *(pl.concat_arr(c, c).name.suffix(" array") for c in each),
            *(pl.struct(c).name.suffix(" struct") for c in each),
            pl.Series("map", [{"a": 1}, {}, None], dtype=pl.Map(pl.String, pl.Int8)),
            pl.Series("extension", [1, 2, None]).ext.to(
                pl.Extension("my.unit", pl.Int64, "m")
            ),
        )

    def read(self, path):
        return {c.name: (c.dtype, repr(c.to_list())) for c in pl.read_parquet(path)}


SIGNED = {pl.Int8: 8, pl.Int16: 16, pl.Int32: 32, pl.Int64: 64, pl.Int128: 128}
UNSIGNED = {pl.UInt8: 8, pl.UInt16: 16, pl.UInt32: 32, pl.UInt64: 64, pl.UInt128: 128}
UNITS = ["ms", "us", "ns"]


def arrow_leaves():
    """Three rows of each Arrow type without children that Parquet can hold."""
    number = decimal.Decimal
    kinds = [
        (pa.null(), [None, None]),
        (pa.bool_(), [True, False]),
        *(
            (getattr(pa, f"int{b}")(), [-(2 ** (b - 1)), 2 ** (b - 1) - 1])
            for b in (8, 16, 32, 64)
        ),
        *((getattr(pa, f"uint{b}")(), [0, 2**b - 1]) for b in (8, 16, 32, 64)),
        *((t, [-0.0, math.nan]) for t in (pa.float16(), pa.float32(), pa.float64())),
        *(
            (t(9, 2), [number("-1.25"), number("9999999.99")])
            for t in (pa.decimal32, pa.decimal64, pa.decimal128, pa.decimal256)
        ),
        (pa.decimal32(1, 0), [number(-9), number(9)]),
        (pa.decimal64(18, 0), [number(1 - 10**18), number(1)]),
        (pa.decimal128(38, 0), [number(1 - 10**38), number(1)]),
        (pa.decimal256(76, 0), [number(1 - 10**76), number(1)]),
        *(
            (t, ["", "é" * 20])
            for t in (pa.string(), pa.large_string(), pa.string_view())
        ),
        *(
            (t, [b"", b"\xff" * 20])
            for t in (pa.binary(), pa.large_binary(), pa.binary_view())
        ),
        (pa.binary(12), [b"\x01" * 12, b"\xff" * 12]),
        (pa.date32(), [-1, 20000]),
        (pa.date64(), [-86_400_000, 20000 * 86_400_000]),
        *(
            (t, [0, 86_399])
            for t in (pa.time32("s"), pa.time32("ms"), pa.time64("us"), pa.time64("ns"))
        ),
        *(
            (pa.timestamp(unit, zone), [-1, 1_700_000_001])
            for unit in ("s", *UNITS)
            for zone in (None, "UTC", "Europe/Oslo")
        ),
        *((pa.duration(unit), [-1, 1_700_000_001]) for unit in ("s", *UNITS)),
        (pa.uuid(), [uuid.UUID(int=1).bytes, b"\xff" * 16]),
        (pa.json_(), ["{}", "[1]"]),
        (pa.bool8(), [0, 1]),
        (pa.opaque(pa.binary(), "kind", "vendor"), [b"a", b"b"]),
    ]
    return [pa.array([*values, None], kind) for kind, values in kinds]


def categories(keys, entries, key_type=None, ordered=False):
    keys = pa.array(keys, key_type or pa.int8())
    return pa.DictionaryArray.from_arrays(keys, entries, ordered=ordered)


def nestings(leaf):
    """The three values in each kind of parent, whose last row is null."""
    mask = pa.array([False, False, True])
    return [
        pa.ListArray.from_arrays([0, 3, 3, 3], leaf, mask=mask),
        pa.LargeListArray.from_arrays([0, 3, 3, 3], leaf, mask=mask),
        pa.FixedSizeListArray.from_arrays(leaf, 1),
        pa.StructArray.from_arrays([leaf], ["x"], mask=mask),
        pa.MapArray.from_arrays(
            [0, 3, 3, 3], pa.array(["a", "b", "c"]), leaf, mask=mask
        ),
    ]


def named(arrays):
    return pa.table(arrays, names=[f"c{at}" for at in range(len(arrays))])


def comparable(column):
    """A column's type, and text that tells NaN and the zeros apart."""
    return column.type, column.combine_chunks().to_string(
        window=100, container_window=100
    )


class PyArrow:
    def table(self):
        leaves = [*arrow_leaves(), categories([0, 1, None], ["b", "a"])]
        return named(
            [
                *leaves,
                *(parent for leaf in leaves for parent in nestings(leaf)),
                categories([2, 0, None], ["low", "unused", "high"], ordered=True),
                categories([0, 1, None], [b"\xff", b""], pa.uint32()),
                categories([1, 0, None], [7, 9]),
                categories([1, 0, None], [True, False]),
                categories([1, 0, None], pa.array([b"ab", b"cd"], pa.binary(2))),
                categories(
                    [1, 0, None], [decimal.Decimal("1.5"), decimal.Decimal("2.5")]
                ),
                pa.array([[1], [], None], pa.list_view(pa.int8())),
                pa.array([[1], [], None], pa.large_list_view(pa.int8())),
                pa.ExtensionArray.from_storage(
                    pa.fixed_shape_tensor(pa.int8(), [1, 2]),
                    pa.array([[1, 2]] * 3, pa.list_(pa.int8(), 2)),
                ),
            ]
        )

    def write(self, path):
        pq.write_table(self.table(), path)

    def read(self, path):
        table = pq.read_table(path)
        return {name: comparable(table[name]) for name in table.column_names}
