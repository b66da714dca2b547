"""Reading with Spark, judged by Spark's answers on Parquet."""

import datetime as dt
from contextlib import contextmanager
from decimal import Decimal
from functools import reduce

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyspark.sql import DataFrame
from pyspark.sql import functions as sql

import pcof

PUSHDOWN = "spark.sql.python.filterPushdown.enabled"


def load(spark, path, schema=None, **options):
    return spark.read.load(str(path), "pcof", schema, **options)


def ids(frame):
    return sorted(row.id for row in frame.select("id").collect())


@contextmanager
def setting(spark, name, value):
    before = spark.conf.get(name)
    spark.conf.set(name, value)
    yield
    spark.conf.set(name, before)


FILTERS = [
    "i = 3", "i <> 3", "i < 0", "NOT (i >= 5)", "i IN (0, 7, NULL)", "i NOT IN (0, 7)",
    "i <=> 4", "NOT (i <=> 4)", "i IS NULL", "i > 2.5", "u >= 18446744073709551610",
    "f = 0", "f = -0.0D", "f <> 0", "f > 1", "f <= 0", "NOT (f < 1)", "f = double('nan')",
    "f < double('nan')", "f >= double('inf')", "f IN (0, 0.1D)", "f NOT IN (0, 5)",
    "f32 = 0.1F", "f32 > 0.1D", "s = 'a'", "s > 'c'", "s LIKE 'é%'", "s NOT LIKE 'b%'",
    "s LIKE '%cc'", "s COLLATE UTF8_LCASE = 'A'", "c = 'bb'", "c IS NOT NULL", "b", "NOT b",
    "d < DATE '2020-01-03'", "t = TIMESTAMP_NTZ '2020-01-01 00:00:04'",
    "t > TIMESTAMP_NTZ '2020-01-01 00:00:03.999999'", "z <= TIMESTAMP '2020-01-01 05:30:04'",
    "m = 1.25", "m > 1.251", "st.x < 4", "ST.Y = 'bb'", "st IS NULL", "`Odd. name` = 5",
    "i = 3 OR s = 'a'", "i > 0 AND f > 0",
]  # fmt: skip


def test_filters_keep_sparks_meaning(spark, awkward, awkward_file, tmp_path):
    pq.write_table(awkward, tmp_path / "table.parquet")
    # As a column, a condition is only computed, so Parquet's own skipping cannot sway the judge.
    verdicts = [sql.expr(it).alias(f"c{at}") for at, it in enumerate(FILTERS)]
    judged = spark.read.parquet(str(tmp_path)).select("id", *verdicts).collect()
    table = load(spark, awkward_file)
    scans = [table.where(it).select(sql.lit(it).alias("text"), "id") for it in FILTERS]
    found = reduce(DataFrame.union, scans).collect()
    for at, text in enumerate(FILTERS):
        expected = [row.id for row in judged if row[f"c{at}"]]
        assert expected, f"{text} tests nothing"
        assert [row.id for row in found if row.text == text] == expected, text


@pytest.mark.parametrize("pushdown", ["true", "false"])
def test_one_querys_filter_does_not_reach_another(spark, path, pushdown):
    pcof.write_table(pa.table({"id": range(6)}), path, page_rows=1)
    with setting(spark, PUSHDOWN, pushdown):
        table = load(spark, path)
        assert ids(table.where("id = 1")) == [1]
        assert ids(table) == [0, 1, 2, 3, 4, 5]
        assert ids(table.where("id = 1").union(table.where("id = 4"))) == [1, 4]
        table.createOrReplaceTempView("t")
        above = "SELECT id FROM t WHERE id > (SELECT max(id) FROM t WHERE id < 4)"
        assert ids(spark.sql(above)) == [4, 5]


def test_pages_and_columns_are_skipped(spark, damaged_file):
    table = load(spark, damaged_file)
    for condition in ["id = 7", "s LIKE 'key 00007%'", "st.x = 7"]:
        assert [row.id for row in table.where(condition).collect()] == [7]
    assert table.count() == table.agg(sql.count("s")).first()[0] == 4000
    with pytest.raises(Exception, match="checksum"):
        table.collect()


def test_rows_are_read_in_place_and_stay_right(spark, path):
    # The edges of what a long holds, which decides how a decimal is read.
    digits = [
        0,
        -1,
        10**18 - 1,
        -(10**18),
        2**63 - 1,
        2**63,
        -(2**63),
        -(2**63) - 1,
        2**64,
    ]
    values = [Decimal(f"{it}e-2") for it in digits] + [None]
    pcof.write_table(pa.table({"m": pa.array(values, pa.decimal128(22, 2))}), path)
    table = load(spark, path)
    scan = table._jdf.queryExecution().sparkPlan().collectLeaves().head().scan()
    assert scan.getClass().getName() == "InPlaceScan"
    # A Python UDF takes in many rows before it gives out the first.
    same = sql.udf(lambda value: value, "decimal(22, 2)")
    found = table.select("m", sql.col("m") - 1, same("m")).collect()
    assert found == [(it, None if it is None else it - 1, it) for it in values]


def test_without_the_rule_answers_are_right(spark, damaged_file, monkeypatch):
    def refuse(_):
        raise RuntimeError("no such class")

    # The rule would take every source named pcof, so this one gets another name.
    monkeypatch.setattr("pcof.spark._java.add_rule", refuse)
    monkeypatch.setattr(
        spark.dataSource.__class__, "register", renaming(spark.dataSource.register)
    )
    with pytest.warns(UserWarning, match="skip no rows"):
        pcof.spark.register(spark)
    table = (
        spark.read.format("plain").option("columns", "ID, s").load(str(damaged_file))
    )
    assert table.columns == ["id", "s"]
    assert table.where("id = 7").collect() == [(7, "key 00007")]
    assert table.count() == 4000


def renaming(register):
    def renamed(_, source):
        register(type("Plain", (source,), {"name": classmethod(lambda _: "plain")}))

    return renamed


def test_partitions_agree_with_parquet_and_skip_files(spark, tmp_path):
    days = [dt.date(2024, 1, 9), dt.date(2024, 1, 10), None]
    rows = pa.table(
        {"id": range(6), "n": [9, 10] * 3, "day": days * 2, "k": list("a/ +=%")}
    )
    levels = ["n", "day", "k"]
    pq.write_to_dataset(rows, tmp_path / "parquet", levels)
    pcof.write_to_dataset(rows, tmp_path / "pcof", partition_cols=levels)
    expected, table = (
        spark.read.parquet(str(tmp_path / "parquet")),
        load(spark, tmp_path / "pcof"),
    )
    assert table.schema == expected.schema
    assert table.orderBy("id").collect() == expected.orderBy("id").collect()

    for file in (tmp_path / "pcof/n=9").rglob("*.pcof"):
        file.write_bytes(b"not even a footer")
    assert ids(table.where("n > 9 AND day >= '2024-01-10'")) == [1]
    assert ids(table.where("n > 10")) == []


def test_tasks_are_of_even_size(spark, rising, path):
    pcof.write_table(rising, path, row_group_rows=100)
    table = load(spark, path, task_bytes=path.stat().st_size // 4)
    rows = [row[1] for row in table.groupBy(sql.spark_partition_id()).count().collect()]
    assert rows == [1000] * 4


def test_a_declared_schema_narrows_and_casts(spark, path):
    rows = {
        "id": pa.array([1, 2], pa.int16()),
        "St": [{"X": 1, "y": 2}, None],
        "big": [1, 2**40],
    }
    pcof.write_table(pa.table(rows), path)
    table = load(spark, path, "st struct<x: int>, ID long, absent string")
    assert table.collect() == [((1,), 1, None), (None, 2, None)]
    assert table.where("st.x = 1 AND ID = 1").count() == 1
    with pytest.raises(Exception, match=f"big.*{2**40}"):
        load(spark, path, "big int").collect()


def test_names_are_found_in_any_file_that_has_them(spark, tmp_path):
    pcof.write_table(pa.table({"St": [{"X": 1}]}), tmp_path / "a.pcof")
    pcof.write_table(pa.table({"St": [{"Y": 2}], "Late": [3]}), tmp_path / "b.pcof")
    table = load(spark, tmp_path, "st struct<x: int, y: int>, late int")
    assert table.collect() == [((1, None), None), ((None, 2), 3)]


def test_a_column_is_not_taken_for_a_partition_of_another_case(spark, tmp_path):
    pcof.write_to_dataset(pa.table({"N": [1, 2], "n": [2, 1]}), tmp_path, ["n"])
    with setting(spark, "spark.sql.caseSensitive", "true"):
        table = load(spark, tmp_path)
        assert table.where("N = 1").collect() == [(1, 2)]
        assert table.where("N = 1").select("N").collect() == [(1,)]
    assert load(spark, tmp_path, "n int").where("n = 1").collect() == [(1,)]


def test_types_that_spark_lacks_are_widened(spark, path):
    moment = dt.datetime(2020, 1, 2, 3, 4, 5)
    cases = [
        (pa.uint8(), 255, "smallint"),
        (pa.uint32(), 2**32 - 1, "bigint"),
        (pa.uint64(), 2**64 - 1, "decimal(20,0)"),
        (pa.float16(), 0.5, "float"),
        (pa.decimal32(5, 2), Decimal("1.25"), "decimal(5,2)"),
        (pa.decimal256(38, 0), Decimal(10**37), "decimal(38,0)"),
        (pa.string_view(), "text", "string"),
        (pa.binary(2), b"ab", "binary"),
        (pa.json_(), "{}", "string"),
        (pa.date64(), moment.date(), "date"),
        (pa.timestamp("ns"), moment, "timestamp_ntz"),
        (pa.duration("s"), dt.timedelta(seconds=3), "interval day to second"),
        (pa.dictionary(pa.int8(), pa.string()), "a", "string"),
        (pa.run_end_encoded(pa.int32(), pa.int8()), 1, "tinyint"),
        (pa.list_(pa.uint16(), 2), [1, 65535], "array<int>"),
        (pa.large_list_view(pa.large_string()), ["a", None], "array<string>"),
        (pa.map_(pa.uint8(), pa.string_view()), {1: "a"}, "map<smallint,string>"),
        (pa.null(), None, "void"),
    ]
    columns = {
        f"c{at}": pa.array([value, None], of) for at, (of, value, _) in enumerate(cases)
    }
    pcof.write_table(pa.table(columns), path)
    table = load(spark, path)
    assert [name for _, name in table.dtypes] == [name for _, _, name in cases]
    assert table.collect() == [
        tuple(value for _, value, _ in cases),
        (None,) * len(cases),
    ]


def test_what_spark_cannot_hold_is_refused_by_name(spark, path):
    rows = {
        "id": [1],
        "huge": pa.array([[1]], pa.list_(pa.decimal256(39, 0))),
        "fine": pa.array([1001], pa.timestamp("ns")),
    }
    pcof.write_table(pa.table(rows), path)
    with pytest.raises(Exception, match="no type for the column 'huge'"):
        load(spark, path)
    table = load(spark, path, columns="id, fine")
    assert ids(table) == [1]
    with pytest.raises(Exception, match=r"fine.*000001001"):
        table.collect()


def test_several_paths_and_bad_options(spark, tmp_path):
    paths = [str(tmp_path / f"{number}.pcof") for number in range(2)]
    for number, path in enumerate(paths):
        pcof.write_table(pa.table({"id": [number]}), path)
    assert ids(spark.read.format("pcof").load(paths)) == [0, 1]
    assert ids(load(spark, tmp_path / "*.pcof").where("id > 5")) == []
    for options, message in [
        ({"colums": "id"}, "no option 'colums'"),
        ({"columns": "di"}, "has 'di', but the columns are id"),
        ({"task_bytes": "0"}, "task_bytes must be a number"),
    ]:
        with pytest.raises(Exception, match=message):
            load(spark, tmp_path, **options).collect()
    with pytest.raises(Exception, match="missing"):
        load(spark, tmp_path / "missing", "id long").collect()
