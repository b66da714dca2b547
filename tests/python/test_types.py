"""Every type keeps its value and its meaning, or is refused by name. PCOF_BIN names the binary."""

import decimal
import json
import logging
import os
import subprocess
import threading

import boto3
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from moto.moto_server.werkzeug_app import (
    DomainDispatcherApplication,
    create_backend_app,
)
from werkzeug.serving import make_server
from writers import (
    PROJJSON,
    DuckDB,
    Polars,
    PyArrow,
    arrow_leaves,
    categories,
    comparable,
    duck,
    named,
    nestings,
)

BINARY = os.path.abspath(os.environ["PCOF_BIN"])
WRITERS = {
    "duckdb": DuckDB(),
    "duckdb-geometry": DuckDB(geoparquet="NONE"),
    "polars": Polars(),
    "pyarrow": PyArrow(),
}


class Moto:
    """An S3 server with the bucket `lake`, and a hook that sees each request first."""

    def __init__(self):
        self.before = lambda request: None
        self.application = DomainDispatcherApplication(create_backend_app)
        self.server = make_server("127.0.0.1", 0, self.serve, threaded=True)
        threading.Thread(target=self.server.serve_forever, daemon=True).start()
        self.endpoint = f"http://127.0.0.1:{self.server.server_port}"
        session = boto3.Session("dummy", "dummy", region_name="us-east-1")
        self.s3 = session.client("s3", endpoint_url=self.endpoint)
        self.s3.create_bucket(Bucket="lake")

    def serve(self, request, respond):
        self.before(request)
        return self.application(request, respond)


@pytest.fixture(scope="module")
def moto():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    moto = Moto()
    yield moto
    moto.server.shutdown()


@pytest.fixture
def pcof(moto, tmp_path, monkeypatch):
    """Runs the command in a folder of its own, where S3 is moto."""
    monkeypatch.chdir(tmp_path)
    environment = {
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_ENDPOINT_URL": moto.endpoint,
        "AWS_METADATA_ENDPOINT": moto.endpoint,
    }

    def run(*arguments, status=0):
        done = subprocess.run(
            [BINARY, *arguments],
            capture_output=True,
            text=True,
            check=False,
            env=environment,
        )
        assert done.returncode == status, done.stderr
        return done

    return run


def assert_same(found, expected):
    assert list(found) == list(expected)
    assert {
        name: (found[name], it) for name, it in expected.items() if found[name] != it
    } == {}


def write_arrow(path, *tables):
    with pa.ipc.new_stream(path, tables[0].schema) as writer:
        for table in tables:
            writer.write(table)


def read_arrow(path):
    return pa.ipc.open_file(path).read_all()


@pytest.mark.parametrize("name", WRITERS)
def test_a_lake_goes_to_s3_through_a_query_and_back(name, pcof):
    writer, remote = WRITERS[name], f"s3://lake/{name}.pcof"
    writer.write("original.parquet")
    expected = writer.read("original.parquet")
    pcof("convert", "original.parquet", remote, "--verify")
    os.remove("original.parquet")

    pcof("convert", remote, "converted.parquet", "--verify")
    assert_same(writer.read("converted.parquet"), expected)
    pcof("query", f"SELECT * FROM '{remote}'", "--output", "queried.parquet")
    assert_same(writer.read("queried.parquet"), expected)
    pcof("query", f"COPY (SELECT * FROM '{remote}' LIMIT 10) TO 'copied.parquet'")
    assert_same(writer.read("copied.parquet"), expected)


@pytest.mark.parametrize("name", WRITERS)
def test_sql_alone_keeps_every_type(name, pcof):
    writer = WRITERS[name]
    writer.write("t.parquet")
    pcof(
        "query",
        """COPY 't.parquet' TO 'quoted.parquet';
        CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION 't.parquet';
        COPY t TO 't.pcof'""",
    )
    pcof("convert", "t.pcof", "declared.parquet")
    for path in "quoted.parquet", "declared.parquet":
        assert_same(writer.read(path), writer.read("t.parquet"))


def test_datafusions_own_scan_keeps_every_type_that_it_is_given(pcof):
    table = PyArrow().table()
    is_odd = [
        pa.types.is_dictionary(t) and not pa.types.is_string(t.value_type)
        for t in table.schema.types
    ]
    pq.write_table(
        table.select([at for at, odd in enumerate(is_odd) if not odd]), "t.parquet"
    )
    assert (
        "file_type=parquet"
        in pcof("query", "EXPLAIN ANALYZE SELECT c1 FROM 't.parquet'").stdout
    )
    pcof("query", "SELECT * FROM 't.parquet'", "--output", "back.parquet")
    assert_same(PyArrow().read("back.parquet"), PyArrow().read("t.parquet"))


def test_our_parquet_is_pyarrows_to_every_reader(pcof):
    leaves = arrow_leaves()
    table = named([*leaves, *(parent for leaf in leaves for parent in nestings(leaf))])
    write_arrow("t.arrows", table)
    pq.write_table(table, "theirs.parquet")
    pcof("convert", "t.arrows", "ours.parquet", "--verify")
    # DuckDB ignores the Arrow schema in the file.
    assert_same(DuckDB().read("ours.parquet"), DuckDB().read("theirs.parquet"))

    pcof("convert", "ours.parquet", "converted.arrow")
    pcof("query", "SELECT * FROM 'ours.parquet'", "--output", "queried.arrow")
    expected = {name: comparable(table[name]) for name in table.column_names}
    for back in read_arrow("converted.arrow"), read_arrow("queried.arrow"):
        found = {name: comparable(back[name]) for name in back.column_names}
        assert_same(found, expected)


def test_packed_layouts_are_written_by_value(pcof):
    runs = pa.RunEndEncodedArray.from_arrays(
        [2, 3], pa.array([5, None], pa.timestamp("s"))
    )
    packed = [
        runs,
        *(
            categories([1, 0, None], leaf)
            for leaf in arrow_leaves()
            if not isinstance(leaf.type, pa.BaseExtensionType)
        ),
    ]
    packed.append(categories([1, 0, None], pa.array([[1], []])))
    table = named([*packed, *(nestings(array)[0] for array in packed)])
    write_arrow("t.arrows", table)
    pcof("convert", "t.arrows", "t.parquet", "--verify")
    pcof("query", "SELECT * FROM 't.parquet'", "--output", "t.arrow")
    for back in pq.read_table("t.parquet"), read_arrow("t.arrow"):
        for name in table.column_names:
            assert repr(back[name].to_pylist()) == repr(table[name].to_pylist()), table[
                name
            ].type


def test_intervals_keep_their_months_and_can_be_computed_with(pcof):
    term = "INTERVAL '14 months 3 days 1000 hours'"
    duck().sql(f"COPY (SELECT {term} AS term, [{term}] AS terms) TO 't.parquet'")
    pcof("convert", "t.parquet", "t.arrow")
    value = pa.MonthDayNano([14, 3, 1000 * 3600 * 10**9])
    assert read_arrow("t.arrow").to_pylist() == [{"term": value, "terms": [value]}]
    sql = "SELECT TIMESTAMP '2020-01-01' + terms[1] AS t FROM 't.parquet' WHERE term > INTERVAL '13 months'"
    assert pcof("query", sql, "--format", "csv").stdout == "t\n2021-04-14T16:00:00\n"

    sql = "SELECT INTERVAL '-1 month -2 days 3 seconds' AS term"
    pcof("query", sql, "--output", "negative.parquet")
    assert DuckDB().read("negative.parquet") == {
        "term": ("INTERVAL", ("-1 month -2 days 00:00:03",))
    }


def test_polars_wide_integers_are_numbers(pcof):
    values = {
        "i": pl.Series([-(2**127), 5], dtype=pl.Int128),
        "u": pl.Series([2**128 - 1, 5], dtype=pl.UInt128),
    }
    pl.DataFrame(values).write_parquet("t.parquet")
    rows = pcof("query", "SELECT * FROM 't.parquet' WHERE i < 0", "--format", "csv")
    assert rows.stdout == f"i,u\n{-(2**127)},{2**128 - 1}\n"
    pl.DataFrame(values).select("u").write_ipc("t.arrow")
    pl.DataFrame(values).select("i").write_ipc_stream("t.arrows")
    assert (
        'column "u": Polars\' UInt128'
        in pcof("convert", "t.arrow", "t.pcof", status=1).stderr
    )
    assert (
        'column "i": Polars\' Int128'
        in pcof("convert", "t.arrows", "t.pcof", status=1).stderr
    )


def test_polars_own_arrow_files_go_to_parquet_and_to_arrow(pcof):
    table = Polars().table().select(pl.exclude("^.*Int128.*$"))
    table.write_ipc("t.arrow")
    table.write_parquet("theirs.parquet")
    pcof("convert", "t.arrow", "ours.parquet", "--verify")
    assert_same(Polars().read("ours.parquet"), Polars().read("theirs.parquet"))
    pcof("convert", "ours.parquet", "t.pcof")
    pcof("convert", "t.pcof", "back.arrow")
    found = {c.name: (c.dtype, repr(c.to_list())) for c in pl.read_ipc("back.arrow")}
    assert_same(found, Polars().read("theirs.parquet"))


def test_polars_reads_an_arrow_file_whose_dictionary_grew(pcof):
    batches = [categories([0, 1, None], words) for words in (["a", "b"], ["c", "a"])]
    write_arrow(
        "t.arrows", *(pa.table({"word": b, "words": nestings(b)[0]}) for b in batches)
    )
    pcof("convert", "t.arrows", "t.arrow", "--verify")
    expected = pa.ipc.open_stream("t.arrows").read_all().to_pylist()
    assert (
        pl.read_ipc("t.arrow").to_dicts()
        == read_arrow("t.arrow").to_pylist()
        == expected
    )


@pytest.mark.parametrize("count", [3, 300, 70_000])
def test_ordered_categories_keep_their_order(count, pcof):
    order = [f"level {number}" for number in range(count, 0, -1)]
    values = [order[-1], None, order[0]] * 7
    frame = pd.DataFrame(
        {"n": range(21), "level": pd.Categorical(values, order, ordered=True)}
    )
    frame.to_parquet("t.parquet")
    pcof("convert", "t.parquet", "t.pcof", "--preset", "fast")
    cuts = ["--row-group-rows", "10", "--page-rows", "4", "--bloom", "level"]
    pcof("convert", "t.pcof", "converted.parquet", "--verify", *cuts)
    pcof("query", "SELECT * FROM 't.pcof'", "--output", "queried.parquet")
    for path in "converted.parquet", "queried.parquet":
        pd.testing.assert_frame_equal(pd.read_parquet(path), frame)
        assert pl.read_parquet(path)["level"].to_list() == values
        sql = f"SELECT count(*) AS n FROM '{path}' WHERE level = '{order[0]}'"
        assert duck().sql(sql).fetchall() == [(7,)]
        assert pcof("query", sql, "--format", "csv").stdout == "n\n7\n"


def test_an_order_of_categories_that_changes_or_is_nested(pcof):
    orders = [["a", "c"], ["a", "c", "d"], ["a", "b", "c"]]
    batches = [categories([1, 0, None], order, ordered=True) for order in orders]
    write_arrow(
        "t.arrows", *(pa.table({"top": b, "nested": nestings(b)[0]}) for b in batches)
    )
    assert (
        'column "nested"' in pcof("convert", "t.arrows", "t.parquet", "--verify").stderr
    )
    back = pq.read_table("t.parquet")
    assert [chunk.dictionary.to_pylist() for chunk in back["top"].chunks] == orders[1:]
    assert not back["nested"].type.value_type.ordered


@pytest.mark.parametrize(
    ("details", "annotation"),
    [
        ({"crs": "OGC:CRS84"}, {"Type": "Geometry"}),
        ({}, {"Type": "Geometry", "crs": "srid:0"}),
        ({"crs": "EPSG:3857"}, {"Type": "Geometry", "crs": "EPSG:3857"}),
        ({"crs": "5070", "crs_type": "srid"}, {"Type": "Geometry", "crs": "srid:5070"}),
        ({"crs": "OGC:CRS84", "edges": "spherical"}, {"Type": "Geography"}),
        (
            {"crs": "EPSG:4269", "edges": "karney"},
            {"Type": "Geography", "crs": "EPSG:4269", "algorithm": "karney"},
        ),
    ],
)
def test_a_shape_keeps_its_reference_system(details, annotation, pcof):
    point = duck().sql("SELECT ST_AsWKB('POINT (1 2)'::GEOMETRY)").fetchall()[0][0]
    metadata = {
        "ARROW:extension:name": "geoarrow.wkb",
        "ARROW:extension:metadata": json.dumps(details),
    }
    write_arrow(
        "t.arrows",
        pa.table([[point]], pa.schema([pa.field("g", pa.binary(), metadata=metadata)])),
    )
    pcof("query", "COPY 't.arrows' TO 't.parquet' OPTIONS (skip_arrow_metadata true)")
    file = pq.read_metadata("t.parquet")
    assert json.loads(file.schema.column(0).logical_type.to_json()) == annotation
    assert not file.metadata and not file.row_group(0).column(0).is_stats_set
    pcof("convert", "t.parquet", "t.arrow")
    assert (
        json.loads(
            read_arrow("t.arrow").field("g").metadata[b"ARROW:extension:metadata"]
        )
        == details
    )


def test_geoparquet_keeps_its_reference_system_when_renamed_or_merged(pcof):
    os.mkdir("lake")
    for x in 1, 2:
        shape = f"'POINT ({x} 2)'::GEOMETRY('{PROJJSON}')"
        duck().sql(f"COPY (SELECT {shape} AS g, 1 AS n) TO 'lake/{x}.parquet'")
    kind, _ = DuckDB().read("lake/1.parquet")["g"]
    pcof("convert", "lake/", "merged.parquet")
    assert DuckDB().read("merged.parquet")["g"] == (
        kind,
        ("POINT (1 2)", "POINT (2 2)"),
    )
    pcof(
        "query",
        "SELECT g AS shape FROM 'lake/1.parquet'",
        "--output",
        "renamed.parquet",
    )
    assert DuckDB().read("renamed.parquet") == {"shape": (kind, ("POINT (1 2)",))}
    assert b"geo" not in pq.read_metadata("renamed.parquet").metadata


def test_a_uuid_is_printed_as_one_and_a_cast_ends_its_type(pcof):
    text = "00112233-4455-6677-8899-aabbccddeeff"
    duck().sql(
        f"COPY (SELECT '{text}'::UUID AS id, [id] AS ids, MAP {{id: id}} AS m) TO 't.parquet'"
    )
    sql = "SELECT * FROM 't.parquet'"
    assert json.loads(pcof("query", sql, "--format", "json").stdout) == {
        "id": text,
        "ids": [text],
        "m": {text: text},
    }
    for style in "csv", "table":
        assert pcof("query", sql, "--format", style).stdout.count(text) == 4
    pcof(
        "query",
        "SELECT CAST(id AS BYTEA) AS id FROM 't.parquet'",
        "--output",
        "cast.parquet",
    )
    assert pq.read_table("cast.parquet").schema.types == [pa.binary()]


def beyond_precision():
    data = pa.array([decimal.Decimal(2**40)], pa.decimal128(20, 0))
    return pa.Array.from_buffers(pa.decimal128(5, 0), 1, data.buffers())


@pytest.mark.parametrize(
    ("array", "words"),
    [
        (pa.UnionArray.from_sparse(pa.array([0], pa.int8()), [pa.array([1])]), "union"),
        (pa.array([{}], pa.struct([])), "struct without fields"),
        (pa.array([b""], pa.binary(0)), "binary of no bytes"),
        (pa.array([decimal.Decimal("1e2")], pa.decimal128(5, -2)), "negative scale"),
        (beyond_precision(), "more digits"),
        (pa.array([(0, 0, 1)], pa.month_day_nano_interval()), "INTERVAL"),
        (pa.array([(0, 0, -(10**9))], pa.month_day_nano_interval()), "INTERVAL"),
        (pa.array([2**62], pa.timestamp("s")), "Timestamp(s)"),
        (pa.array([1]).view(pa.date64()), "Date64"),
    ],
    ids=lambda it: it if isinstance(it, str) else "",
)
def test_what_parquet_cannot_hold_is_refused_by_name_and_pcof_holds_it(
    array, words, pcof
):
    table = pa.table({"top": array, "nested": pa.ListArray.from_arrays([0, 1], array)})
    write_arrow("t.arrows", table)
    pcof("convert", "t.arrows", "t.pcof", "--verify")
    for name, arguments in [
        ("top", ["convert", "t.pcof", "t.parquet"]),
        ("nested", ["query", "COPY (SELECT nested FROM 't.pcof') TO 't.parquet'"]),
    ]:
        message = pcof(*arguments, status=1).stderr
        assert f'column "{name}"' in message and words in message
    assert sorted(os.listdir()) == ["t.arrows", "t.pcof"]


def test_a_damaged_page_fails_its_checksum(pcof):
    plainly = {
        "compression": "none",
        "use_dictionary": False,
        "write_statistics": False,
    }
    pq.write_table(
        pa.table({"x": [b"right"]}), "t.parquet", write_page_checksum=True, **plainly
    )
    with open("t.parquet", "r+b") as file:
        file.seek(file.read().index(b"right"))
        file.write(b"wrong")
    for arguments in (
        ["convert", "t.parquet", "t.pcof"],
        ["query", "SELECT * FROM 't.parquet'"],
    ):
        assert "checksum" in pcof(*arguments, status=1).stderr


def test_nan_is_not_lost_among_equal_numbers(pcof):
    pq.write_table(pa.table({"x": [1.0, float("nan"), 1.0]}), "t.parquet")
    sql = "SELECT x FROM 't.parquet'; SELECT max(x) AS x FROM 't.parquet'"
    assert pcof("query", sql, "--format", "csv").stdout.split() == [
        "x",
        "1.0",
        "NaN",
        "1.0",
        "x",
        "NaN",
    ]


def test_tables_with_different_metadata_go_together(pcof):
    for name in "ab":
        field = pa.field("k", pa.string(), metadata={"of": name})
        pq.write_table(
            pa.table([["x", name]], pa.schema([field], {"of": name})), f"{name}.parquet"
        )
    both = "(SELECT * FROM 'a.parquet' UNION ALL SELECT * FROM 'b.parquet')"
    sql = f"""SELECT count(DISTINCT k) AS n FROM {both};
        SELECT max(n) AS n FROM (SELECT k, count(*) AS n FROM {both} GROUP BY k);
        SELECT count(a.k) AS n FROM 'a.parquet' a JOIN 'b.parquet' b ON a.k = b.k;
        SELECT count(b.k) AS n FROM 'a.parquet' a CROSS JOIN 'b.parquet' b;
        SELECT count(k) AS n FROM 'a.parquet' WHERE k IN (SELECT k FROM 'b.parquet');
        COPY {both} TO 'both.parquet'"""
    assert pcof("query", sql, "--format", "csv").stdout.split()[1::2] == list("321414")
    assert pq.read_schema("both.parquet").types == [pa.string()]


@pytest.mark.parametrize("table", ["'s3://lake/moving.parquet'", "declared"])
def test_sql_does_not_mix_two_versions_of_a_parquet_file(
    table, pcof, moto, monkeypatch
):
    def put(first):
        sink = pa.BufferOutputStream()
        numbers = pa.table({"x": range(first, first + 100_000)})
        pq.write_table(numbers, sink, compression="none", use_dictionary=False)
        moto.s3.put_object(
            Bucket="lake", Key="moving.parquet", Body=sink.getvalue().to_pybytes()
        )

    def replace_before_the_first_page(request):
        if request.get("HTTP_RANGE", "").startswith("bytes=4-"):
            put(1)

    put(0)
    monkeypatch.setattr(moto, "before", replace_before_the_first_page)
    sql = f"""CREATE EXTERNAL TABLE declared STORED AS PARQUET LOCATION 's3://lake/moving.parquet';
        SELECT sum(x) FROM {table}"""
    assert "changed" in pcof("query", sql, status=1).stderr
