"""Times Spark on pcof against Spark on its own Parquet with zstd, on TPC-H's `lineitem`.

    pip install ./python pyspark
    python benches/spark_speed.py LINEITEM.parquet

The table is converted to both formats, and then aggregated and searched by key. The answers of the
two formats are compared. Each job runs once to warm Spark up. The report is Markdown.
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from pyspark.sql import DataFrame, SparkSession

import pcof.spark

HOST = "127.0.0.1"
FORMATS = ("parquet", "pcof")
AGGREGATE_COLUMNS = (
    "l_returnflag, l_linestatus, l_quantity, l_extendedprice, l_discount"
)
AGGREGATE = """SELECT l_returnflag, l_linestatus, sum(l_quantity), sum(l_extendedprice * (1 - l_discount)), count(*)
FROM {table} GROUP BY 1, 2 ORDER BY 1, 2"""
LOOKUP = "SELECT * FROM {table} WHERE l_orderkey = 3000001"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "lineitem", type=Path, help="a Parquet file or folder, at scale 1 or more"
    )
    parser.add_argument("--threads", type=int, default=2, help="Spark's cores")
    parser.add_argument(
        "--repeats", type=int, default=3, help="runs to take the fastest of"
    )
    arguments = parser.parse_args()
    if arguments.repeats < 1 or arguments.threads < 1:
        parser.error("--repeats and --threads must be at least 1")
    return arguments


def start_spark(threads: int) -> SparkSession:
    os.environ.update(SPARK_LOCAL_IP=HOST, PYSPARK_PYTHON=sys.executable)
    builder = SparkSession.builder.master(f"local[{threads}]")
    for name, value in {
        "spark.driver.host": HOST,
        "spark.driver.memory": "4g",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.parquet.compression.codec": "zstd",
    }.items():
        builder = builder.config(name, value)
    spark = builder.getOrCreate()
    pcof.spark.register(spark)
    return spark


def compare(name: str, job: Callable[[str], object], repeats: int) -> None:
    """Runs the job on each format in turn, and prints a row with the fastest times."""
    times: dict[str, list[float]] = {it: [] for it in FORMATS}
    for _ in range(1 + repeats):
        answers = []
        for it in FORMATS:
            start = time.perf_counter()
            answers.append(job(it))
            times[it].append(time.perf_counter() - start)
        if answers[0] != answers[1] or answers[0] == []:
            sys.exit(f"{name}: Parquet gives {answers[0]} and pcof {answers[1]}")
    theirs, ours = (min(times[it][1:]) for it in FORMATS)
    print(f"| {name} | {ours:.2f} | {theirs:.2f} | {ours / theirs:.2f} |", flush=True)


def main() -> None:
    arguments = parse_arguments()
    spark = start_spark(arguments.threads)
    source = spark.read.parquet(str(arguments.lineitem))
    print(f"Spark {spark.version}, {arguments.threads} cores.\n")
    print("| | pcof, s | Parquet, s | Ratio |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:

        def convert(to: str) -> None:
            source.write.save(f"{folder}/{to}", to, "overwrite")

        def load(of: str, **options: str) -> DataFrame:
            return spark.read.load(f"{folder}/{of}", of, None, **options)

        def query(text: str, **options: str) -> Callable[[str], object]:
            tables = {"parquet": load("parquet"), "pcof": load("pcof", **options)}
            return lambda of: spark.sql(text, table=tables[of]).collect()

        compare("Conversion from Parquet", convert, 1)
        aggregate = query(AGGREGATE, columns=AGGREGATE_COLUMNS)
        compare("Aggregate of five columns", aggregate, arguments.repeats)
        compare("Lookup by key", query(LOOKUP), 3 * arguments.repeats)
        theirs, ours = (
            sum(file.stat().st_size for file in Path(folder, it).glob(f"*.{it}"))
            for it in FORMATS
        )
        print(f"\nThe pcof files take {ours / theirs:.2f} of Parquet's size.")


if __name__ == "__main__":
    main()
