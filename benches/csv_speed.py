"""Times CSV to pcof against DuckDB's CSV to Parquet with zstd, on the same cores.

    pip install duckdb
    python benches/csv_speed.py target/release/pcof FOLDER...

Each Parquet file of the folders is written as CSV, without its nested and binary columns. Both
programs convert that with no options, and both results are compared with the Parquet file. pcof's
time includes starting the command; DuckDB runs in this process. Where DuckDB fails on types that it
took from a sample, it is told to look at every row. The report is Markdown.
"""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import duckdb


@dataclass
class Times:
    """Seconds on the clock, and seconds of all the cores together."""

    wall: float
    processor: float


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "pcof", type=Path, help="an optimised `pcof`, or the example named `convert`"
    )
    parser.add_argument(
        "folders", type=Path, nargs="+", help="hold the tables as Parquet"
    )
    parser.add_argument("--threads", type=int, default=2, help="for both programs")
    parser.add_argument(
        "--repeats", type=int, default=5, help="runs to take the fastest of"
    )
    parser.add_argument(
        "--example",
        action="store_true",
        help="the program is the example, which takes no verb and also verifies its output",
    )
    arguments = parser.parse_args()
    if arguments.repeats < 1 or arguments.threads < 1:
        parser.error("--repeats and --threads must be at least 1")
    for folder in arguments.folders:
        if not any(folder.glob("*.parquet")):
            parser.error(f"there is no .parquet file in {folder}")
    return arguments


def processor_time() -> float:
    """Of this process and of the children that have ended."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(work: Callable[[], object]) -> Times:
    wall, processor = time.perf_counter(), processor_time()
    work()
    return Times(time.perf_counter() - wall, processor_time() - processor)


def fastest(runs: list[Times]) -> Times:
    return Times(min(run.wall for run in runs), min(run.processor for run in runs))


def literal(path: Path) -> str:
    return "'" + str(path).replace("'", "''") + "'"


def flat_columns(database: duckdb.DuckDBPyConnection, source: Path) -> dict[str, str]:
    """The quoted names and the types of the columns that CSV can hold."""
    described = database.sql(f"DESCRIBE FROM {literal(source)}").fetchall()
    return {
        '"' + name.replace('"', '""') + '"': kind
        for name, kind, *_ in described
        if not kind.startswith(("STRUCT", "MAP", "BLOB", "GEOMETRY"))
        and not kind.endswith("]")
    }


def check(database: duckdb.DuckDBPyConnection, source: Path, result: Path) -> None:
    """Stops unless the result has the rows of the source. Text may lose the spaces around it or
    become the value that it spells, and a word such as `N/A` may become null."""
    differences = []
    found_kinds = flat_columns(database, result)
    for name, kind in flat_columns(database, source).items():
        found, expected = f"r.{name}", f"s.{name}"
        difference = f"{found}::{kind} IS DISTINCT FROM {expected}"
        if kind == "VARCHAR":
            spelled = f"try_cast(trim({expected}) AS {found_kinds[name]})"
            # Where DuckDB cannot read the spelling, as of 13-Jun-2000, only nulls are compared.
            is_lost = f"{found} IS NULL AND length({expected}) > 4"
            difference += (
                f" AND coalesce({found} <> {spelled}, {is_lost} OR {expected} IS NULL)"
            )
        differences.append(f"({difference})")
    wrong = database.sql(
        f"SELECT s, r FROM {literal(source)} s POSITIONAL JOIN {literal(result)} r "
        f"WHERE {' OR '.join(differences)} LIMIT 1"
    ).fetchall()
    if wrong:
        sys.exit(f"{source.stem}: {result.name} has {wrong[0][1]} for {wrong[0][0]}")


def measure(
    database: duckdb.DuckDBPyConnection, command: list[str], source: Path, repeats: int
) -> tuple[int, Times, Times]:
    """The size of the CSV, and the times of pcof and of DuckDB."""

    def convert(given: Path, wanted: Path) -> None:
        done = subprocess.run([*command, given, wanted], capture_output=True, text=True)
        if done.returncode != 0:
            sys.exit(done.stderr)

    with tempfile.TemporaryDirectory() as folder:
        names = ["table.csv", "table.pcof", "pcof.parquet", "duckdb.parquet"]
        csv, pcof, exported, parquet = (Path(folder, name) for name in names)
        columns = ", ".join(flat_columns(database, source))
        database.sql(
            f"COPY (SELECT {columns} FROM {literal(source)}) TO {literal(csv)}"
        )
        target = f"TO {literal(parquet)} (COMPRESSION zstd)"
        copy = f"COPY (FROM {literal(csv)}) {target}"
        try:
            database.sql(copy)
        except duckdb.ConversionException:
            print(f"{source.stem}: DuckDB needs sample_size = -1", file=sys.stderr)
            copy = f"COPY (FROM read_csv({literal(csv)}, sample_size = -1)) {target}"
        ours, theirs = [], []
        for _ in range(repeats):
            pcof.unlink(missing_ok=True)
            parquet.unlink(missing_ok=True)
            ours.append(timed(lambda: convert(csv, pcof)))
            theirs.append(timed(lambda: database.sql(copy)))
        convert(pcof, exported)
        check(database, source, exported)
        check(database, source, parquet)
        return csv.stat().st_size, fastest(ours), fastest(theirs)


def main() -> None:
    arguments = parse_arguments()
    if sys.platform == "linux":
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: arguments.threads])
    command = [str(arguments.pcof.resolve())]
    if not arguments.example:
        command += ["convert", "--quiet", "--threads", str(arguments.threads)]
    database = duckdb.connect(
        config={"threads": arguments.threads, "autoinstall_known_extensions": False}
    )
    database.sql("SET enable_progress_bar = false")
    print(f"DuckDB {duckdb.__version__}, {arguments.threads} threads.\n")
    print("| Table | CSV, MB | pcof, s | DuckDB, s | Ratio | Ratio of processor time |")
    print("|---|--:|--:|--:|--:|--:|")
    walls, processors = [], []
    for folder in arguments.folders:
        for source in sorted(folder.glob("*.parquet")):
            size, ours, theirs = measure(database, command, source, arguments.repeats)
            walls.append(ours.wall / theirs.wall)
            processors.append(ours.processor / theirs.processor)
            print(
                f"| {source.stem} | {size / 1e6:.1f} | {ours.wall:.3f} | {theirs.wall:.3f} "
                f"| {walls[-1]:.2f} | {processors[-1]:.2f} |",
                flush=True,
            )
    wall, processor = map(statistics.geometric_mean, (walls, processors))
    print(f"| Geometric mean | | | | {wall:.2f} | {processor:.2f} |")


if __name__ == "__main__":
    main()
