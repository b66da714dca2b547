"""Times filtered reads of TPC-H's `lineitem` from Python, against pyarrow on Parquet with zstd.

    pip install ./python
    python benches/filter_speed.py LINEITEM.parquet

Both files are written anew with each library's defaults, and the results are compared. The report
is Markdown.
"""

import argparse
import datetime as dt
import sys
import tempfile
import time
from pathlib import Path

import pyarrow.parquet as pq

import pcof

REPEATS = 9
FILTERS = {
    "One order, by key": ("l_orderkey", "==", 3_000_001),
    "One day of shipping": ("l_shipdate", "==", dt.date(1995, 6, 17)),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "lineitem", type=Path, help="a Parquet file, at scale 1 or more"
    )
    table = pq.read_table(parser.parse_args().lineitem)
    print("| | pcof, ms | pyarrow, ms | Ratio |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        files = {pcof: Path(folder, "t.pcof"), pq: Path(folder, "t.parquet")}
        pcof.write_table(table, files[pcof])
        pq.write_table(table, files[pq], compression="zstd", compression_level=3)
        for name, condition in FILTERS.items():
            fastest, results = dict.fromkeys(files, float("inf")), {}
            for _ in range(REPEATS):
                for library, file in files.items():
                    start = time.perf_counter()
                    results[library] = library.read_table(file, filters=[condition])
                    fastest[library] = min(
                        fastest[library], time.perf_counter() - start
                    )
            if not results[pq] or results[pcof] != results[pq]:
                sys.exit(f"{name}: the results are empty, or they differ")
            ours, theirs = fastest[pcof] * 1000, fastest[pq] * 1000
            print(f"| {name} | {ours:.1f} | {theirs:.1f} | {ours / theirs:.2f} |")


if __name__ == "__main__":
    main()
