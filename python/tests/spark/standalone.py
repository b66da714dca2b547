"""A standalone Spark cluster on 127.0.0.1: a master, and two workers of one core each."""

import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pyspark
from pyspark.sql import SparkSession

HOST = "127.0.0.1"
WORKERS = 2
# Short jobs start much sooner without the optimising compiler.
JAVA_OPTIONS = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
PATIENCE_SECONDS = 300


def free_port():
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


def wait_until(is_ready, what):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not is_ready():
        assert time.monotonic() < deadline, f"{what} did not start"
        time.sleep(0.2)


@contextmanager
def daemon(log, name, *arguments):
    program = Path(pyspark.__file__).parent / "bin/spark-class"
    command = [
        program,
        f"org.apache.spark.deploy.{name}",
        "--host",
        HOST,
        "--webui-port",
        "0",
    ]
    with log.open("w") as output:
        process = subprocess.Popen([*command, *arguments], stdout=output, stderr=output)
    try:
        yield
    finally:
        process.terminate()
        process.wait()


@contextmanager
def cluster(folder):
    """Gives a session. The logs of every process are `folder`'s files named *.log or stderr."""
    os.environ.update(
        SPARK_HOME=str(Path(pyspark.__file__).parent),
        SPARK_LOCAL_IP=HOST,
        SPARK_LOCAL_HOSTNAME=HOST,
        SPARK_LOCAL_DIRS=str(folder / "scratch"),
        SPARK_DAEMON_JAVA_OPTS=f"{JAVA_OPTIONS} -Dspark.master.rest.enabled=false",
        PYSPARK_PYTHON=sys.executable,
    )
    port, master_log = free_port(), folder / "master.log"
    master = f"spark://{HOST}:{port}"
    (folder / "events").mkdir()
    with ExitStack() as running:
        running.enter_context(daemon(master_log, "master.Master", "--port", str(port)))
        wait_until(lambda: "elected leader" in master_log.read_text(), "the master")
        for number in range(WORKERS):
            log, work = folder / f"worker-{number}.log", folder / f"work-{number}"
            arguments = ["--cores", "1", "--memory", "1g", "--work-dir", work, master]
            running.enter_context(daemon(log, "worker.Worker", *arguments))
        settings = {
            "spark.driver.host": HOST,
            "spark.driver.bindAddress": HOST,
            "spark.driver.extraJavaOptions": JAVA_OPTIONS,
            "spark.executor.extraJavaOptions": JAVA_OPTIONS,
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.eventLog.enabled": "true",
            "spark.eventLog.compress": "false",
            "spark.eventLog.dir": str(folder / "events"),
            "spark.sql.warehouse.dir": str(folder / "warehouse"),
            "spark.sql.shuffle.partitions": str(WORKERS),
            "spark.sql.session.timeZone": "Asia/Kolkata",
        }
        session = SparkSession.builder.master(master).config(map=settings).getOrCreate()
        running.callback(session.stop)
        executors = session.sparkContext._jsc.sc().getExecutorMemoryStatus
        wait_until(lambda: executors().size() > WORKERS, "an executor")
        yield session
