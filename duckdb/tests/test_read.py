"""Finding files, and scanning them."""

import json
import subprocess
from pathlib import Path

import duckdb
import pytest
from support import COMMAND, PCOF, ROOT, as_text, one, rows, rows_scanned, types

FLIGHTS = ROOT / "examples/data/flights.parquet"


def write(db, path, sql):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    db.execute(f"COPY ({sql}) TO '{path}'")


def test_the_command_converts_and_queries():
    query = "SELECT origin, round(avg(delay), 6) FROM '{}' WHERE date < '2001-01-02' GROUP BY 1 ORDER BY 1"
    convert = f"COPY (FROM '{FLIGHTS}') TO 'flights.pcof' (FORMAT pcof, PRESET 'fast');"
    ours, parquets = (
        subprocess.check_output([*COMMAND, "-c", sql], text=True)
        for sql in [convert + query.format("flights.pcof"), query.format(FLIGHTS)]
    )
    assert ours == parquets
    assert len(ours.splitlines()) > 100


def test_it_is_built_for_the_duckdb_that_is_installed():
    assert (
        subprocess.check_output(
            [ROOT / "duckdb/build", "--duckdb-version"], text=True
        ).strip()
        == duckdb.__version__
    )


def test_a_path_is_a_table_named_after_the_file(db):
    write(db, "data/My.Trips.PCOF", "SELECT 1 AS x")
    write(db, "trips.pcof", "SELECT 2 AS x")
    assert one(db, "SELECT my.x FROM 'data/My.Trips.PCOF'") == 1
    assert one(db, "SELECT trips.x FROM trips.pcof") == 2
    db.execute(f"SET home_directory = '{Path.cwd()}'")
    assert one(db, "SELECT t.x FROM '~/trips.pcof' t") == 2
    with pytest.raises(duckdb.CatalogException):
        db.execute("FROM pcof")


def test_lists_globs_and_folders(db):
    for number, name in enumerate(["d/a", "d/b", "d/e/c"]):
        write(db, f"{name}.pcof", f"SELECT {number} AS x")
    for source, expected in [
        ("'d/*.pcof'", [0, 1]),
        ("'d/**/*.pcof'", [0, 1, 2]),
        ("read_pcof('d')", [0, 1, 2]),
        ("read_pcof(['d/e/c.pcof', 'd/?.pcof', 'd/a.pcof'])", [2, 0, 1, 0]),
    ]:
        assert [x for (x,) in rows(db, f"FROM {source}")] == expected
    assert rows(db, "FROM read_pcof(?)", ["d/b.pcof"]) == [(1,)]
    named = "read_pcof('d/**/*.pcof', filename = true)"
    assert rows(db, f"SELECT filename, x FROM {named} WHERE x > 0") == [
        ("d/b.pcof", 1),
        ("d/e/c.pcof", 2),
    ]
    assert one(db, f"SELECT count(DISTINCT filename) FROM {named}") == 3


def test_columns_are_matched_by_name_and_widened(db):
    write(db, "a.pcof", "SELECT 1::INTEGER AS x, 1.5 AS price")
    write(db, "b.pcof", f"SELECT 'new' AS added, 100.25 AS price, {2**40} AS x")
    assert as_text(db, "FROM read_pcof('*.pcof', union_by_name = true)") == [
        ("1", "1.50", None),
        (str(2**40), "100.25", "new"),
    ]
    assert rows(db, "SELECT x FROM '*.pcof' WHERE added IS NULL AND price = 1.5") == [
        (1,)
    ]


@pytest.mark.parametrize(
    "options",
    [
        "",
        ", hive_partitioning = true",
        ", hive_partitioning = false",
        ", hive_types_autocast = false",
    ],
)
def test_partitions_are_as_for_parquet(db, options):
    db.execute("""CREATE TABLE t AS SELECT i, 2020 + i % 2 AS year, DATE '2024-01-01' + (i % 3)::INTEGER AS day,
        TIMESTAMP '2024-01-01 12:30:00' AS hour, ['a/b c', NULL][i % 2 + 1] AS place FROM range(12) t(i)""")
    queries = []
    for kind in ["pcof", "parquet"]:
        db.execute(
            f"COPY t TO '{kind}' (FORMAT {kind}, PARTITION_BY (day, hour, place, year))"
        )
        queries.append(f"FROM read_{kind}('{kind}/**/*.{kind}'{options}) ORDER BY i")
    assert types(db, queries[0]) == types(db, queries[1])
    assert as_text(db, queries[0]) == as_text(db, queries[1])


def test_a_filter_on_partitions_skips_files(db):
    for day in ["2024-01-01", "2024-01-02"]:
        write(db, f"lake/day={day}/a.pcof", "SELECT hash(range) AS x FROM range(1000)")
    skipped = Path("lake/day=2024-01-01/a.pcof")
    skipped.write_bytes(
        skipped.read_bytes()[:100] + bytes(8) + skipped.read_bytes()[108:]
    )
    assert (
        one(
            db, "SELECT count(DISTINCT x) FROM 'lake/*/*.pcof' WHERE day > '2024-01-01'"
        )
        == 1000
    )
    with pytest.raises(duckdb.IOException, match="checksum"):
        db.execute("SELECT count(DISTINCT x) FROM 'lake/*/*.pcof'")


def test_folders_that_differ_count_only_on_request(db):
    write(db, "d/k=1/a.pcof", "SELECT 1 AS x")
    write(db, "d/b.pcof", "SELECT 2 AS x")
    assert rows(db, "FROM read_pcof('d')") == [(2,), (1,)]
    with pytest.raises(duckdb.Error, match="no k= folder"):
        db.execute("FROM read_pcof('d', hive_partitioning = true)")


def test_threads_keep_the_order_of_files_and_rows(db):
    for number, options in enumerate(
        ["", ", ROW_GROUP_ROWS 5000", ", ROW_GROUP_ROWS 70000"]
    ):
        db.execute(
            f"COPY (FROM range({number * 300_000}, {(number + 1) * 300_000})) TO '{number}.pcof' (PRESET fast {options})"
        )
    db.execute("CREATE TABLE t AS FROM '*.pcof'")
    assert rows(db, "SELECT count(*), bool_and(range = rowid) FROM t") == [
        (900_000, True)
    ]
    assert rows(db, "FROM '*.pcof' WHERE range % 1000 = 0") == [
        (at,) for at in range(0, 900_000, 1000)
    ]
    assert rows(db, "FROM '*.pcof' LIMIT 2 OFFSET 599_999") == [(599_999,), (600_000,)]
    assert rows_scanned(db, "FROM '*.pcof' LIMIT 1") < 900_000


def test_the_planner_is_told_the_rows(db):
    write(db, "a.pcof", "FROM range(12_345)")
    [(_, plan)] = rows(db, "EXPLAIN (FORMAT json) FROM read_pcof(['a.pcof', 'a.pcof'])")
    assert '"24690"' in plan


def test_a_file_of_no_rows(db):
    write(db, "a.pcof", "SELECT 1 AS x, ['a'] AS y LIMIT 0")
    assert types(db, "FROM 'a.pcof'") == {"x": "INTEGER", "y": "VARCHAR[]"}
    assert one(db, "SELECT count(*) FROM 'a.pcof'") == 0


def test_views_and_prepared_statements_see_new_files(db):
    write(db, "a.pcof", "SELECT 1 AS x")
    db.execute("CREATE VIEW v AS FROM '*.pcof'; PREPARE total AS SELECT sum(x) FROM v")
    assert one(db, "EXECUTE total") == 1
    write(db, "a.pcof", "SELECT 20 AS x")
    write(db, "b.pcof", "SELECT 300 AS x")
    assert one(db, "EXECUTE total") == one(db, "SELECT sum(x) FROM v") == 320


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("'missing.pcof'", "missing.pcof"),
        ("'nothing/*.pcof'", "nothing"),
        ("read_pcof([])", "must be a path"),
        ("read_pcof(NULL)", "must be a path"),
        ("read_pcof(['a.pcof', NULL])", "must be a path"),
        ("read_pcof(7)", "must be a path"),
        ("read_pcof('a.pcof', colour = true)", "colour"),
        ("read_pcof('a.pcof', union_by_name = false)", "by name"),
        (f"read_pcof('{FLIGHTS}')", "Parquet"),
        ("pcof_metadata('a.pcof', detail = 'row')", "choose file, column"),
        ("pcof_metadata('nothing')", "nothing"),
    ],
)
def test_misuse_is_explained(db, source, message):
    write(db, "a.pcof", "SELECT 1")
    with pytest.raises(duckdb.Error, match=message):
        rows(db, f"FROM {source}")


def test_metadata_tells_what_inspect_does(db):
    db.execute("""COPY (SELECT i, i * 3 + hash(i) % 1000 AS a, 2 * a AS b, {s: 'n' || nullif(i % 5, 0), l: [i / 0]} AS nest
        FROM range(5000) t(i)) TO 'a.pcof' (PAGE_ROWS 1000, ROW_GROUP_ROWS 3000, BLOOM_FILTERS a, KV_METADATA {source: 'test'})""")

    def inspect(*flags):
        return json.loads(
            subprocess.check_output([PCOF, "inspect", "a.pcof", "--json", *flags])
        )

    def assert_same(detail, expected, where="true"):
        found = db.sql(
            f"FROM pcof_metadata('a.pcof', detail = '{detail}') WHERE {where}"
        ).to_arrow_table()
        renamed = {
            "value_count": "values",
            "null_count": "nulls",
            "row_count": "rows",
            "arrow_type": "type",
        }
        found = [
            {renamed.get(key, key): value for key, value in row.items()}
            for row in found.to_pylist(maps_as_pydicts="strict")
        ]
        shared = found[0].keys() & expected[0].keys()
        assert len(shared) >= 9
        assert [{key: row[key] for key in shared} for row in found] == [
            {key: row[key] for key in shared} for row in expected
        ]

    def with_children(columns):
        return [
            node
            for column in columns
            for node in [column, *with_children(column["children"])]
        ]

    assert_same("file", [inspect()])
    assert_same("column", with_children(inspect()["columns"]))
    chunks = inspect("--column", "b")["columns"][0]["chunks"]
    assert_same("row_group", chunks, "name = 'b'")
    assert_same(
        "page", [page for chunk in chunks for page in chunk["pages"]], "name = 'b'"
    )
    assert rows(
        db, "SELECT name, parent FROM pcof_metadata('*.pcof') WHERE name = 'nest.s'"
    ) == [("nest.s", "nest")]
