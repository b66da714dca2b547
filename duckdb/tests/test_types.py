"""Each type comes back as it was written, or is refused by name."""

import decimal
from pathlib import Path

import duckdb
import pyarrow as pa
import pytest
from support import ROOT, as_text, connect, one, read_arrow, rows, types, write_arrow

# DuckDB's own sample of every type has the least value, the greatest, and a null.
SAMPLED = [
    name
    for name in types(connect(), "FROM test_all_types()")
    if name not in ["union", "hugeint"]
]
VALUES = [
    """'{"a": [1, null]}'::JSON""",
    "NULL",
    "[]",
    "'-nan'::DOUBLE",
    "'-0.0'::FLOAT",
    "'infinity'::TIMESTAMPTZ",
    "'-infinity'::DATE",
    f"{10**38 - 1}::HUGEINT",
    "INTERVAL '-1 month 2 days -3 microseconds'",
    "1::VARIANT",
    "{a: [1, 2], b: 'x'}::VARIANT",
    "[{v: 'x'::VARIANT}, NULL, {v: NULL}]",
    "'POINT (1 2)'::GEOMETRY('OGC:CRS84')",
    "['POINT (1 2)'::GEOMETRY, NULL]",
    "['0f0e0d0c-0b0a-0908-0706-050403020100'::UUID, NULL]",
    "MAP {1.5: ['12:00:00+02'::TIMETZ], 2.5: NULL}",
    """{"it's ""odd""\": ['it''s'::ENUM('it''s', 'b'), NULL], n: MAP {1::HUGEINT: (1, '1'::JSON)}, a: [2::HUGEINT]::HUGEINT[1]}""",
]
LOSSY_SETTINGS = [
    "produce_arrow_string_view = true",
    "arrow_output_version = '1.5'",
    "arrow_large_buffer_size = true",
]


def assert_survives(db, sql):
    db.execute(f"COPY ({sql}) TO 'a.pcof'")
    with connect() as other:
        assert types(other, "FROM 'a.pcof'") == types(db, sql)
        assert as_text(other, "FROM 'a.pcof'") == as_text(db, sql)


@pytest.mark.parametrize("name", SAMPLED)
def test_duckdbs_samples_survive(db, name):
    assert_survives(
        db,
        f'SELECT "{name}" AS x, [x, NULL] AS list, if(x IS NULL, NULL, {{x: x}}) AS nest FROM test_all_types()',
    )


@pytest.mark.parametrize("value", VALUES)
def test_other_values_survive(db, value):
    assert_survives(
        db, f"SELECT if(i % 3 = 1, NULL, {value}) AS x FROM range(2100) t(i)"
    )


def test_long_columns_of_varied_values_survive(db):
    assert_survives(
        db,
        """SELECT i, repeat('é', i % 30) AS text, nullif(i % 7, 3)::DECIMAL(9,2) AS number, nullif(i % 3, 0) = 1 AS flag,
            if(i % 5 = 0, NULL, [{a: range(j), b: j::VARCHAR} FOR j IN range(i % 4)]) AS lists,
            if(i % 11 = 0, NULL, [i, -i]::BIGINT[2]) AS pair, MAP {i::VARCHAR: [i]} AS map
        FROM range(20_000) t(i) WHERE i % 13 > 0""",
    )


def test_a_users_own_type_is_read_without_its_name(db):
    db.execute(
        "CREATE TYPE mood AS ENUM ('sad', 'ok'); COPY (SELECT ['ok'::mood] AS x) TO 'a.pcof'"
    )
    assert types(connect(), "FROM 'a.pcof'") == {"x": "ENUM('sad', 'ok')[]"}


def test_arrow_settings_do_not_change_the_file(db):
    sql = "SELECT bool, varchar, blob, uuid, dec_9_4, int_array, timestamp_tz FROM test_all_types()"
    db.execute(f"COPY ({sql}) TO 'a.pcof'")
    for setting in [
        *LOSSY_SETTINGS,
        "arrow_lossless_conversion = true",
        "TimeZone = 'Asia/Tokyo'",
    ]:
        db.execute(f"SET {setting}")
    db.execute(f"COPY ({sql}) TO 'b.pcof'")
    assert Path("a.pcof").read_bytes() == Path("b.pcof").read_bytes()
    assert_survives(
        db, "SELECT 1::VARIANT AS v, 'POINT (1 2)'::GEOMETRY AS g, 'x' AS s"
    )


def test_other_programs_see_ordinary_arrow_types(db):
    db.execute("""COPY (SELECT sum(1) AS total, 1.5 AS price, 'b'::ENUM('b', 'a') AS kind, '[]'::JSON AS json,
        '00010203-0405-0607-0809-0a0b0c0d0e0f'::UUID AS id, INTERVAL '1 month 2 days 3 microseconds' AS span) TO 'a.pcof'""")
    table = read_arrow("a.pcof")
    kind = pa.dictionary(pa.int32(), pa.string(), ordered=True)
    assert table.schema.types == [
        pa.decimal128(38, 0),
        pa.decimal128(2, 1),
        kind,
        pa.json_(),
        pa.uuid(),
        pa.month_day_nano_interval(),
    ]
    [row] = table.to_pylist()
    assert (row["total"], row["kind"], row["id"].bytes, row["span"]) == (
        1,
        "b",
        bytes(range(16)),
        (1, 2, 3000),
    )


@pytest.mark.parametrize(
    ("value", "word"),
    [
        ("union_value(a := 1)", "UNION"),
        ("[{u: union_value(a := 1)}]", "UNION"),
        (f"{10**38}::HUGEINT", "HUGEINT"),
        (f"to_microseconds({2**63 - 1})", "INTERVAL"),
    ],
)
def test_the_rest_is_refused_by_name(db, value, word):
    with pytest.raises(duckdb.Error, match=f'column "odd": .*{word}'):
        db.execute(f"COPY (SELECT 1 AS fine, {value} AS odd) TO 'a.pcof'")
    assert not list(Path().iterdir())


D = decimal.Decimal
DAY = 86_400_000
ARROW_COLUMNS = [
    (pa.array([1.5, None], pa.float16()), "FLOAT", "1.5"),
    (pa.array([-DAY, None], pa.date64()), "DATE", "1969-12-31"),
    (pa.array([61, None], pa.time32("s")), "TIME", "00:01:01"),
    (
        pa.array([1500, None], pa.timestamp("ms", "Asia/Tokyo")),
        "TIMESTAMP WITH TIME ZONE",
        "1970-01-01 00:00:01.5+00",
    ),
    (pa.array([2000, None], pa.duration("ns")), "INTERVAL", "00:00:00.000002"),
    (pa.array([D("-1.5"), None], pa.decimal32(3, 1)), "DECIMAL(3,1)", "-1.5"),
    (pa.array([D("-1.5"), None], pa.decimal64(12, 1)), "DECIMAL(12,1)", "-1.5"),
    (pa.array([D("-1.5"), None], pa.decimal256(60, 2)), "DECIMAL(38,2)", "-1.50"),
    (pa.array([D("1200"), None], pa.decimal128(2, -2)), "DECIMAL(4,0)", "1200"),
    (
        pa.array(["more than twelve bytes", None], pa.large_string()),
        "VARCHAR",
        "more than twelve bytes",
    ),
    (pa.array([b"ab", None], pa.binary(2)), "BLOB", "ab"),
    (pa.array(["a", None]).dictionary_encode(), "VARCHAR", "a"),
    (pa.RunEndEncodedArray.from_arrays([1, 2], [7, None]), "BIGINT", "7"),
    (pa.array([[1, None], None], pa.list_view(pa.int8())), "TINYINT[]", "[1, NULL]"),
    (pa.array([[], None], pa.list_(pa.int8(), 0)), "TINYINT[]", "[]"),
    (
        pa.array([[{"h": 0.5}], None], pa.large_list(pa.struct({"h": pa.float16()}))),
        "STRUCT(h FLOAT)[]",
        "[{'h': 0.5}]",
    ),
    (
        pa.array([[("k", DAY)], None], pa.map_(pa.string(), pa.date64())),
        "MAP(VARCHAR, DATE)",
        "{k=1970-01-02}",
    ),
    (
        pa.UnionArray.from_sparse(
            pa.array([1, 0], pa.int8()),
            [pa.array([1, None]), pa.array(["a", "b"])],
            ["n", "s"],
        ),
        "UNION(n BIGINT, s VARCHAR)",
        "a",
    ),
]


def test_arrow_types_that_duckdb_lacks_are_read_exactly(db):
    write_arrow(
        pa.table({f"c{at}": array for at, (array, *_) in enumerate(ARROW_COLUMNS)}),
        "a.pcof",
    )
    db.execute("SET TimeZone = 'UTC'")
    assert list(types(db, "FROM 'a.pcof'").values()) == [
        of for _, of, _ in ARROW_COLUMNS
    ]
    assert as_text(db, "FROM 'a.pcof'") == [
        tuple(text for *_, text in ARROW_COLUMNS),
        (None,) * len(ARROW_COLUMNS),
    ]
    matches = "c0 = 1.5 AND c1 < '1970-01-01' AND c2 > '00:01:00.5' AND c3 > to_timestamp(1.4999) AND c7 < 0 AND c8 = 1200"
    assert (
        one(
            db,
            f"SELECT count(*) FROM 'a.pcof' WHERE {matches} AND c10 = 'ab' AND c11 = 'a' AND c12 = 7",
        )
        == 1
    )


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (pa.array([1500], pa.duration("ns")), "0.0000015"),
        (pa.array([[pa.MonthDayNano([0, 0, 1500])]]), "1500 nanoseconds"),
        (pa.array([D(10**40)], pa.decimal256(50, 0)), str(10**40)),
        (
            pa.UnionArray.from_dense(
                pa.array([0], pa.int8()), pa.array([0], pa.int32()), [pa.array([1])]
            ),
            "Union",
        ),
    ],
)
def test_what_duckdb_cannot_hold_fails_only_its_own_column(db, array, cause):
    write_arrow(pa.table({"fine": [1], "odd": array}), "a.pcof")
    assert rows(db, "SELECT fine FROM 'a.pcof'") == [(1,)]
    with pytest.raises(duckdb.Error, match=f'column "odd".*{cause}'):
        rows(db, "SELECT odd FROM 'a.pcof'")


def test_a_note_of_the_type_that_no_longer_fits_is_ignored(db):
    schema = pa.schema(
        [pa.field("x", pa.float64(), metadata={"duckdb.type": "HUGEINT"})]
    )
    write_arrow(pa.table([[1.5]], schema=schema), "a.pcof")
    assert rows(db, "FROM 'a.pcof'") == [(1.5,)]


def test_names_that_duckdb_cannot_tell_apart(db):
    write_arrow(
        pa.table([[1], [2], [3], [4], [5]], names=["a", "A", "a", "", "s.x"]), "a.pcof"
    )
    assert list(types(db, "FROM 'a.pcof'")) == ["a", "A_1", "a_2", "C3", "s.x"]
    assert rows(
        db,
        """SELECT a_2, "s.x", c3, a FROM 'a.pcof' WHERE a_2 = 3 AND a_1 = 2 AND "s.x" = 5""",
    ) == [(3, 5, 4, 1)]


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests/format-1").glob("*.pcof")), ids=lambda path: path.stem
)
def test_every_column_of_the_frozen_files_is_read_or_refused(db, path):
    row_count = one(
        db, f"SELECT row_count FROM pcof_metadata('{path}', detail = 'file')"
    )
    for name in types(db, f"FROM '{path}'"):
        try:
            assert (
                len(rows(db, f"""SELECT hash("{name}") FROM '{path}'""")) == row_count
            )
        except duckdb.Error as error:
            assert f'column "{name}"' in str(error)
