"""An executor is killed in the middle of a task, and the answer stays right."""

import sys

import pyarrow as pa
import pytest
from pyspark.sql import functions as sql

import pcof

ROWS = 400_000

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")


def killing_once(marker, is_due):
    """A step for `mapInArrow` that passes batches on, and once kills the executor that runs it."""

    def step(batches):
        import os
        import signal
        from pathlib import Path

        for number, batch in enumerate(batches):
            if number > 0 and is_due() and not os.path.exists(marker):
                process = Path("/proc/self")
                while (process / "comm").read_text().strip() != "java":
                    status = (process / "status").read_text()
                    process = Path("/proc", status.partition("PPid:")[2].split()[0])
                Path(marker).write_text((process / "cmdline").read_text())
                os.kill(int(process.name), signal.SIGKILL)
            yield batch

    return step


def assert_an_executor_died(marker):
    assert "ExecutorBackend" in marker.read_text()


def test_during_a_read(spark, tmp_path):
    pcof.write_table(pa.table({"id": range(ROWS)}), tmp_path / "t.pcof")
    table, marker = (
        spark.read.load(str(tmp_path / "t.pcof"), "pcof"),
        tmp_path / "killed",
    )
    read = table.mapInArrow(killing_once(str(marker), lambda: True), table.schema)
    assert read.agg(sql.count("id"), sql.sum("id")).first() == (ROWS, sum(range(ROWS)))
    assert_an_executor_died(marker)


def test_during_a_write(spark, place, s3_options, tmp_path):
    marker, rows = tmp_path / "killed", spark.range(0, ROWS, 1, 4)

    def is_in_last_task():
        from pyspark import TaskContext

        return TaskContext.get().partitionId() == 3

    spark.range(-5, 0).write.save(place.url, "pcof", "append")
    passed = rows.mapInArrow(killing_once(str(marker), is_in_last_task), rows.schema)
    passed.write.save(place.url, "pcof", "overwrite", row_group_rows=1000)
    assert_an_executor_died(marker)
    stored = pcof.read_table(place.url, storage_options=s3_options)
    assert stored["id"].to_pylist() == list(range(ROWS))
    assert len(place.list_all()) == 4
