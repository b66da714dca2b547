"""Writing with Spark, to local files and to S3."""

import pyarrow as pa
import pytest
from pyspark.sql import functions as sql
from pyspark.sql.types import StructType

import pcof
from pcof.spark._options import SessionSettings
from pcof.spark._source import PcofSource
from pcof.spark._writing import Writer

EVERY_TYPE = """SELECT id, id % 2 = 0 AS b, tinyint(id) AS i8, smallint(id) AS i16, int(id) AS i32,
    float(id / 3) AS f32, IF(id = 1, double('nan'), -id / 7) AS f64, CAST(id / 8 AS decimal(38, 9)) AS m,
    IF(id = 2, NULL, 'é' || id) AS s, ('A' || id) COLLATE UTF8_LCASE AS folded, binary(string(id)) AS bytes,
    DATE '0001-01-01' + int(id) AS d, timestamp_micros(id) AS z, TIMESTAMP_NTZ '9999-12-31 00:00:00' AS t,
    INTERVAL 3 HOURS AS span, array(id, NULL) AS list, map(string(id), array(id)) AS pairs,
    IF(id = 3, NULL, named_struct('x', id, 'y', named_struct('z', 'a'))) AS nested,
    parse_json('{"a": ' || id || '}') AS v
FROM range(0, 6, 1, 2)"""


def save(frame, where, mode="append", **options):
    frame.write.save(str(where), "pcof", mode, **options)


def numbers(spark, start, end):
    return spark.range(start, end, 1, 2).withColumn(
        "year", sql.expr("int(2023 + id % 2)")
    )


def stored_ids(spark, where):
    return sorted(row.id for row in spark.read.load(str(where), "pcof").collect())


def test_every_type_comes_back_as_through_parquet(spark, tmp_path):
    frame = spark.sql(EVERY_TYPE)
    frame.write.parquet(str(tmp_path / "parquet"))
    save(frame, tmp_path / "pcof", preset="small", bloom_filters="ID, s")
    expected = spark.read.parquet(str(tmp_path / "parquet"))
    found = spark.read.load(str(tmp_path / "pcof"), "pcof")
    assert found.schema == expected.schema
    as_text = sql.to_json(sql.struct("*"))
    assert sorted(found.select(as_text).collect()) == sorted(
        expected.select(as_text).collect()
    )
    assert [row.id for row in found.where("folded = 'a1'").collect()] == [1]
    assert pcof.read_table(tmp_path / "pcof")["id"].to_pylist() == list(range(6))


def test_appending_and_overwriting_partitions(spark, place):
    save(numbers(spark, 0, 4), place.url, partition_by="year")
    save(numbers(spark, 4, 6), place.url, partition_by="Year")
    table = spark.read.load(place.url, "pcof")
    assert sorted(table.collect()) == numbers(spark, 0, 6).collect()
    assert {file.split("/")[0] for file in place.list_all()} == {
        "year=2023",
        "year=2024",
    }

    dynamic = {"partition_by": "year", "partitionOverwriteMode": "dynamic"}
    save(numbers(spark, 10, 11), place.url, "overwrite", **dynamic)
    assert stored_ids(spark, place.url) == [1, 3, 5, 10]

    # The old files stay until the job has ended, so a table can be made from itself.
    save(table.where("year = 2024"), place.url, "overwrite")
    assert stored_ids(spark, place.url) == [1, 3, 5]
    assert not any("/" in file for file in place.list_all())


@pytest.mark.parametrize(
    ("limit", "value", "most_rows"),
    [("maxRecordsPerBatch", 7, 7), ("maxBytesPerBatch", 2500, 3)],
)
def test_batches_keep_to_sparks_limits(
    spark, s3_options, tmp_path, limit, value, most_rows
):
    class Counting(Writer):
        """Writes the length of each batch in place of its ids."""

        def write(self, batches):
            return super().write(
                it.set_column(0, it.field(0), pa.array([len(it)] * len(it)))
                for it in batches
            )

    class Source(PcofSource):
        def writer(self, schema, overwrite):
            settings = SessionSettings({}, 1, "static")
            return Counting(self.options, settings, schema, overwrite)

    name = f"spark.sql.execution.arrow.{limit}"
    rows = spark.sql("SELECT id, repeat(id % 10, 1000) AS s FROM range(0, 20, 1, 1)")
    spark.dataSource.register(Source)
    spark.conf.set(name, value)
    try:
        save(rows, tmp_path)
    finally:
        spark.conf.unset(name)
        pcof.spark.register(spark, storage_options=s3_options)
    lengths = pcof.read_table(tmp_path)["id"].to_pylist()
    assert (len(lengths), max(lengths)) == (20, most_rows)


def test_no_rows_still_make_a_table(spark, tmp_path):
    save(numbers(spark, 0, 4), tmp_path)
    save(numbers(spark, 0, 4).where("id < 0"), tmp_path, "overwrite")
    table = spark.read.load(str(tmp_path), "pcof")
    assert (table.columns, table.count()) == (["id", "year"], 0)


def test_a_failed_job_changes_nothing(spark, place):
    save(numbers(spark, 0, 4), place.url)
    before = place.list_all()
    failing = spark.range(0, 8, 1, 4).where(
        "id < 7 OR raise_error('on purpose') IS NULL"
    )
    with pytest.raises(Exception, match="on purpose"):
        save(failing, place.url, "overwrite")
    assert place.list_all() == before


def test_only_the_accepted_attempt_is_committed(place, s3_options):
    """The calls that Spark makes if a speculative copy of a task also runs to its end."""
    storage = {name: str(value).lower() for name, value in s3_options.items()}
    session, schema = (
        SessionSettings(storage, 1, "static"),
        StructType().add("id", "long"),
    )

    def job():
        return Writer({"path": place.url}, session, schema, overwrite=True)

    def stored():
        return pcof.read_table(place.url, storage_options=storage)["id"].to_pylist()

    def task(writer, *ids):
        return writer.write(iter([pa.record_batch({"id": ids})]))

    writer = job()
    second, _, first = task(writer, 3), task(writer, 1, 2), task(writer, 1, 2)
    with pytest.raises(FileNotFoundError):
        stored()
    writer.commit([first, second])
    assert stored() == [1, 2, 3]
    before = place.list_all()
    assert len(before) == 2

    # A task that wrote to another machine's disk leaves nothing for the commit to find.
    writer = job()
    results = [task(writer, 4), task(writer, 5)]
    writer._folder().delete_folder(results[1].folder)
    with pytest.raises(OSError, match="no rows were written"):
        writer.commit(results)
    writer.abort(results)
    assert place.list_all() == before


@pytest.mark.parametrize("spelling", ["lake", "file:{}/lake", "file://{}/lake/"])
def test_a_local_path_means_the_drivers_folder(tmp_path, monkeypatch, spelling):
    session, schema = SessionSettings({}, 1, "static"), StructType().add("id", "long")
    monkeypatch.chdir(tmp_path)
    writer = Writer({"path": spelling.format(tmp_path)}, session, schema, False)
    (tmp_path / "executor").mkdir()
    monkeypatch.chdir(tmp_path / "executor")
    writer.commit([writer.write(iter([pa.record_batch({"id": [1]})]))])
    assert pcof.read_table(tmp_path / "lake").num_rows == 1


def test_a_long_task_is_cut_into_files(tmp_path, monkeypatch):
    monkeypatch.setattr("pcof.spark._writing._MOST_BYTES_IN_A_FILE", 16)
    session, schema = SessionSettings({}, 1, "static"), StructType().add("id", "long")
    writer = Writer({"path": str(tmp_path)}, session, schema, overwrite=False)
    writer.commit([writer.write(pa.record_batch({"id": [n]}) for n in range(5))])
    assert len(list(tmp_path.iterdir())) == 3
    assert pcof.read_table(tmp_path)["id"].to_pylist() == list(range(5))


def test_refusals_leave_the_folder_alone(spark, tmp_path):
    frame = numbers(spark, 0, 2)
    save(frame, tmp_path, partition_by="year")
    before = sorted(tmp_path.rglob("*"))
    months = frame.withColumn("months", sql.expr("INTERVAL 1 MONTH"))
    for attempt, message in [
        (lambda: save(frame, tmp_path), r"partitioned by \['year'\]"),
        (lambda: save(frame, tmp_path, "overwrite", preset="tiny"), "tiny"),
        (lambda: save(frame, tmp_path, "overwrite", readable_by="9"), "no release"),
        (
            lambda: save(frame, tmp_path, "overwrite", aws_secret_access_key="x"),
            "storage_options",
        ),
        (lambda: save(months, tmp_path, "overwrite"), "the column 'months'"),
        (lambda: save(frame, before[1], "overwrite"), "not a file"),
        # These two are Spark's own, and the manual quotes them.
        (lambda: save(frame, tmp_path, None), "UNSUPPORTED_DATA_SOURCE_SAVE_MODE"),
        (
            lambda: save(frame, tmp_path, partitionBy="year"),
            "partitioning or clustering columns",
        ),
    ]:
        with pytest.raises(Exception, match=message):
            attempt()
    assert sorted(tmp_path.rglob("*")) == before


def test_keys_are_in_no_plan_or_log(spark, s3_client, s3_options, cluster_folder):
    save(numbers(spark, 0, 2), "s3://bucket/keys/")
    query = spark.read.load("s3://bucket/keys/", "pcof").where("id = 1")
    assert query.count() == 1
    with pytest.raises(Exception, match="no-such-bucket") as failure:
        save(query, "s3://no-such-bucket/keys/")
    spark.sparkContext._jsc.sc().listenerBus().waitUntilEmpty()
    logs = [*cluster_folder.rglob("stderr"), *cluster_folder.glob("*.log")]
    logs += [
        path for path in cluster_folder.glob("events/**/events_*") if path.is_file()
    ]
    shown = [query._jdf.queryExecution().toString(), str(failure.value)]
    everything = "".join(shown + [log.read_text(errors="replace") for log in logs])
    assert "SparkListenerSQLExecutionStart" in everything
    assert "Running task" in everything
    assert s3_options["aws_access_key_id"] not in everything
    assert s3_options["aws_secret_access_key"] not in everything
