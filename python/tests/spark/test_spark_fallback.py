"""A version of Spark that cannot compile the faster table."""

import os
import subprocess
import sys

from standalone import HOST

PROGRAM = """
import sys, pcof.spark
from pyspark.sql import SparkSession

compile_java = pcof.spark._java._compile
def without_its_base(spark, name, classes):
    # With the JVM's own classes alone, it fails as it would if Spark had renamed one.
    if name == "InPlaceScan":
        classes = spark._jvm.java.lang.ClassLoader.getPlatformClassLoader()
    return compile_java(spark, name, classes)
pcof.spark._java._compile = without_its_base

builder = SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false")
spark = builder.config("spark.driver.host", sys.argv[2]).getOrCreate()
pcof.spark.register(spark)
spark.range(100).write.save(sys.argv[1], "pcof", "append")
table = spark.read.load(sys.argv[1], "pcof")
print(table.where("id < 7").count(), table.count())
"""


def test_it_warns_and_gives_the_same_answers(tmp_path):
    run = subprocess.run(
        [sys.executable, "-c", PROGRAM, tmp_path / "lake", HOST],
        env={**os.environ, "SPARK_LOCAL_IP": HOST, "PYSPARK_PYTHON": sys.executable},
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
        timeout=600,
    )
    assert run.stdout.endswith("7 100\n"), run.stderr
    assert "more slowly in this version of Spark" in run.stderr
