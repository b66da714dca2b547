"""Compares pcof with Parquet, Vortex and Lance on folders of Parquet files.

    pip install ./python -r benches/requirements.txt
    python benches/compare.py FOLDER... --charts docs

Each table is written and read by each format through its Python package, and every result is
checked. The report is Markdown, on standard output, with a part for each folder. The charts are of
all the tables together.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "folders", type=Path, nargs="+", help="each holds tables, one Parquet file each"
    )
    parser.add_argument(
        "--threads", type=int, help="for every format (default: all cores)"
    )
    parser.add_argument(
        "--repeats", type=int, default=5, help="runs to take the fastest of"
    )
    parser.add_argument(
        "--charts", type=Path, metavar="FOLDER", help="where to draw the SVGs"
    )
    arguments = parser.parse_args()
    if arguments.repeats < 1 or (
        arguments.threads is not None and arguments.threads < 1
    ):
        parser.error("--repeats and --threads must be at least 1")
    for folder in arguments.folders:
        if not any(folder.glob("*.parquet")):
            parser.error(f"there is no .parquet file in {folder}")
    return arguments


def confine(threads: int | None) -> int:
    """Keeps the process to so many cores, since not every package lets all its pools be sized."""
    if sys.platform != "linux":
        return threads or os.cpu_count() or 1
    cores = sorted(os.sched_getaffinity(0))[:threads]
    os.sched_setaffinity(0, cores)
    return len(cores)


def main() -> None:
    arguments = parse_arguments()
    threads = confine(arguments.threads)
    # The packages start threads when they are imported, and those must be confined too.
    from comparison import chart, formats, measure, report

    formats.use_threads(threads)
    sets: dict[str, measure.Results] = {}
    for folder in arguments.folders:
        results = sets[str(folder)] = {}
        for source in sorted(folder.glob("*.parquet")):
            print(source.stem, file=sys.stderr)
            with tempfile.TemporaryDirectory() as scratch:
                results[source.stem] = measure.table(
                    source, Path(scratch), arguments.repeats
                )
    print(report.markdown(sets, threads, arguments.repeats))
    if arguments.charts:
        together = {
            f"{folder}/{table}": figures
            for folder, results in sets.items()
            for table, figures in results.items()
        }
        chart.draw(together, threads, arguments.charts)


if __name__ == "__main__":
    main()
