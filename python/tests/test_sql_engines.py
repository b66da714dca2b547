"""DuckDB and DataFusion, each against itself over memory."""

import datafusion
import duckdb
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import pcof

OPERATORS = ["=", "<>", "<", "<=", ">", ">="]
COMPARED = [
    ("i", "4"),
    ("u", "18446744073709551610"),
    *(("f", value) for value in ["2", "0.0", "'NaN'::DOUBLE", "'-inf'::DOUBLE"]),
    ("f32", "0.1"),
    ("s", "'b'"),
    ("c", "'bb'"),
    ("d", "DATE '2020-01-05'"),
    ("t", "'2020-01-01 00:00:04'"),
    ("z", "'2020-01-01 00:00:04+00:00'"),
    ("m", "1.25"),
    ("st.x", "7"),
    ('"Odd. name"', "7"),
]
CONDITIONS = [
    *(
        f"{name} {operator} {value}"
        for name, value in COMPARED
        for operator in OPERATORS
    ),
    *(
        f"{name} IS {test}"
        for name in ["f", "c", "st.y"]
        for test in ["NULL", "NOT NULL"]
    ),
    *(
        f"{name} {test} (0, 2, 5, 7, 9)"
        for name in ["i", "f"]
        for test in ["IN", "NOT IN"]
    ),
    "i IN (1, NULL)",
    "NOT b",
    "isnan(f)",
    "s LIKE 'b%'",
    "md5(s) < '5'",
    "i < 0 OR i > 15 OR i IS NULL",
    "i > 3 AND NOT (f < 1)",
    "i > (SELECT avg(i) FROM data)",
    "id IN (SELECT i + 10 FROM data WHERE i < 3)",
]


class DuckDB:
    def __init__(self, source):
        self.connection = duckdb.connect()
        is_memory = isinstance(source, pa.Table)
        if is_memory:
            # A table of DuckDB's own, so that pyarrow has no part in the answer.
            self.connection.from_arrow(source).create("data")
        else:
            self.connection.register("data", pcof.dataset(source))

    def rows(self, query):
        return self.connection.execute(query).fetchall()


class DataFusion:
    def __init__(self, source):
        self.context = datafusion.SessionContext()
        if isinstance(source, pa.Table):
            self.context.register_record_batches("data", [source.to_batches()])
        else:
            self.context.register_table("data", pcof.TableProvider(source))

    def rows(self, query):
        return [tuple(row.values()) for row in self.context.sql(query).to_pylist()]


@pytest.fixture(params=[DuckDB, pytest.param(DataFusion, marks=pytest.mark.full_build)])
def engine(request):
    return request.param


def test_filters_agree_with_memory(engine, awkward, awkward_file):
    ours, memory = engine(awkward_file), engine(awkward)
    for condition in CONDITIONS:
        query = f"SELECT id FROM data WHERE {condition} ORDER BY id"
        assert ours.rows(query) == memory.rows(query), condition


@pytest.mark.parametrize(
    "query",
    [
        "SELECT count(*) FROM data",
        "SELECT count(*) FROM data WHERE i > 3",
        "SELECT min(i), max(s), min(CAST(id + 2 AS VARCHAR)) FROM data",
        "SELECT min(CAST(i AS VARCHAR)), max(CAST(i AS VARCHAR)) FROM data",
        "SELECT st, s, id FROM data ORDER BY id DESC LIMIT 5",
        "SELECT count(*) FROM (SELECT * FROM data WHERE id > 9 LIMIT 3)",
        "SELECT a.id, b.id FROM data a JOIN data b ON a.id = b.i WHERE b.id > 15 ORDER BY 1",
    ],
)
def test_queries_agree_with_memory(engine, awkward, awkward_file, query):
    assert engine(awkward_file).rows(query) == engine(awkward).rows(query)


@pytest.mark.parametrize(
    "condition",
    [
        "id < 3",
        "id IN (0, 1, 2, 9999)",
        "f < 1.5",
        "s < 'key 00003'",
        "v < 'key 00003'",
        "t < '1970-01-01 00:00:03'",
        "st.x < 3",
        "id < 100 AND abs(f) < 1.5",
    ],
)
def test_pages_are_skipped(engine, rising, damaged_file, condition):
    rows = engine(damaged_file).rows(
        f"SELECT noise FROM data WHERE {condition} ORDER BY id"
    )
    assert [noise for (noise,) in rows] == rising["noise"][:3].to_pylist()


def test_only_the_columns_of_a_query_are_read(engine, damaged_file):
    assert engine(damaged_file).rows("SELECT sum(id) FROM data") == [
        (sum(range(4000)),)
    ]
    with pytest.raises(Exception, match=r"noise.*page 20"):
        engine(damaged_file).rows("SELECT noise FROM data")


def test_duckdb_reads_the_stream_of_a_reader(awkward_file):
    assert duckdb.from_arrow(pcof.open(awkward_file)).sum("id").fetchall() == [(231,)]


@pytest.mark.full_build
def test_datafusion_applies_its_own_functions(awkward_file):
    engine = DataFusion(awkward_file)
    negate = datafusion.udf(
        pc.negate, [pa.int64()], pa.int64(), "immutable", name="abs"
    )
    engine.context.register_udf(negate)
    assert engine.rows("SELECT id FROM data WHERE abs(id) = -4") == [(4,)]


@pytest.mark.full_build
def test_datafusion_inserts_into_a_directory(path):
    pcof.write_table(pa.table({"x": [1]}), path)
    engine = DataFusion(path.parent)
    engine.rows("INSERT INTO data VALUES (2), (3)")
    assert engine.rows("SELECT sum(x) FROM data") == [(6,)]
    assert pcof.open(path.parent).num_rows == 3


@pytest.mark.full_build
def test_datafusion_infers_the_types_of_partitions(tmp_path):
    pcof.write_to_dataset(pa.table({"x": [1, 2], "n": [9, 10]}), tmp_path, ["n"])
    context = datafusion.SessionContext()
    context.register_table("t", pcof.TableProvider(tmp_path, partitioning="hive"))
    assert context.sql("SELECT max(n) AS n FROM t").to_pydict() == {"n": [10]}


@pytest.mark.full_build
def test_another_major_version_of_datafusion_is_refused(awkward_file, monkeypatch):
    monkeypatch.setattr(datafusion, "__version__", "54.1.0")
    with pytest.raises(ImportError, match=r"not 54\.1\.0"):
        DataFusion(awkward_file)


@pytest.mark.light_build
def test_the_light_build_says_how_to_get_the_provider(awkward_file):
    with pytest.raises(ImportError, match="without --no-default-features"):
        pcof.TableProvider(awkward_file)
