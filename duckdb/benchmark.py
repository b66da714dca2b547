"""Times TPC-H and lookups by key in DuckDB, on pcof and on Parquet with zstd, and checks the answers.

It needs `tpchgen-cli` from PyPI for the data, and Cargo to find the queries in the `tpchgen` crate.
"""

import argparse
import json
import random
import re
import subprocess
import time
from pathlib import Path
from typing import Any

import duckdb

ROOT = Path(__file__).resolve().parent.parent
TABLES = [
    "lineitem",
    "orders",
    "customer",
    "part",
    "partsupp",
    "supplier",
    "nation",
    "region",
]
# By the ending of the files' names.
COPY_OPTIONS = {
    "parquet": "COMPRESSION zstd",
    "pcof": "PRESET 'default'",
    "fast.pcof": "PRESET fast",
}
# The specification states these limits beside the text of the queries.
LIMITS = {2: 100, 3: 10, 10: 20, 18: 100, 21: 100}
KEYS = {"lineitem": "l_orderkey", "orders": "o_orderkey", "customer": "c_custkey"}
LOOKUPS = 20

Connection = duckdb.DuckDBPyConnection


def connect(extension: Path) -> Connection:
    offline = {
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
    }
    connection = duckdb.connect(config={"allow_unsigned_extensions": True, **offline})
    connection.execute(f"LOAD '{extension}'; SET enable_progress_bar = false")
    return connection


def tpch_queries() -> dict[str, list[str]]:
    """The statements of each query, with the parameters that validate it."""
    command = [
        "cargo",
        "metadata",
        "--locked",
        "--format-version",
        "1",
        "--no-default-features",
    ]
    packages = json.loads(subprocess.check_output(command, cwd=ROOT))["packages"]
    crate = next(
        Path(it["manifest_path"]).parent for it in packages if it["name"] == "tpchgen"
    )
    source = (crate / "src/q_and_a/queries.rs").read_text()
    parameters = (ROOT / "benches/support/tpch_parameters.txt").read_text().splitlines()
    queries = {}
    for number, sql in re.findall(
        r'const Q(\d+): &str = r#"(.*?)"#', source, re.DOTALL
    ):
        for at, value in reversed(
            list(enumerate(parameters[int(number) - 1].split(","), 1))
        ):
            sql = sql.replace(f":{at}", value)
        sql = sql.replace("day (3)", "day").replace("revenue:s", "revenue0")
        if int(number) in LIMITS:
            sql = sql.replace(";", f" limit {LIMITS[int(number)]}")
        queries[f"Q{number}"] = [
            statement for statement in sql.split(";") if statement.strip()
        ]
    return queries


def lookups(connection: Connection) -> dict[str, list[str]]:
    """For each of some tables, queries for the whole rows of keys that it has."""
    queries = {}
    for table, key in KEYS.items():
        keys = connection.execute(
            f"SELECT DISTINCT {key} FROM {table} ORDER BY 1"
        ).fetchall()
        chosen = random.Random(0).sample(keys, LOOKUPS)
        queries[table] = [
            f"SELECT * FROM {table} WHERE {key} = {value}" for (value,) in chosen
        ]
    return queries


def make_files(connection: Connection, folder: Path, scale: str) -> None:
    """DuckDB writes both formats, with its defaults but for the compression."""
    generated = folder / "generated"
    for table in TABLES:
        for extension, options in COPY_OPTIONS.items():
            path = folder / f"{table}.{extension}"
            if not path.exists():
                source = generated / f"{table}.parquet"
                if not source.exists():
                    flags = [
                        "--scale-factor",
                        scale,
                        "--output-dir",
                        str(generated),
                        "--quiet",
                    ]
                    subprocess.run(["tpchgen-cli", "parquet", *flags], check=True)
                connection.execute(f"COPY (FROM '{source}') TO '{path}' ({options})")


def run(connection: Connection, statements: list[str]) -> tuple[float, list[Any]]:
    start = time.perf_counter()
    answers = [connection.execute(statement).fetchall() for statement in statements]
    return time.perf_counter() - start, answers


def compare(
    connections: dict[str, Connection], queries: dict[str, list[str]], runs: int
) -> dict[str, dict[str, float]]:
    """The best time of each query on each format. The formats take turns, to share any disturbance."""
    times: dict[str, dict[str, float]] = {}
    for name, statements in queries.items():
        best = times[name] = dict.fromkeys(connections, float("inf"))
        for _ in range(runs):
            answers = {}
            for kind, connection in connections.items():
                seconds, answers[kind] = run(connection, statements)
                best[kind] = min(best[kind], seconds)
            # DuckDB's own tables are left out: one of their averages differs in its last digit.
            if any(answers[kind] != answers["parquet"] for kind in COPY_OPTIONS):
                raise SystemExit(f"{name}: the answers differ")
    return times


def report(title: str, times: dict[str, dict[str, float]]) -> None:
    kinds = [kind for kind in next(iter(times.values())) if kind != "parquet"]
    total = {
        kind: sum(row[kind] for row in times.values()) for kind in ["parquet", *kinds]
    }
    print(
        f"\n| {title} | Parquet, ms | {' | '.join(kinds)} |\n|---|{'--:|' * (len(kinds) + 1)}"
    )
    for name, row in {**times, "All": total}.items():
        ratios = " | ".join(f"{row[kind] / row['parquet']:.2f}" for kind in kinds)
        print(f"| {name} | {row['parquet'] * 1000:.0f} | {ratios} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extension", type=Path, help="what `duckdb/build` made")
    parser.add_argument(
        "folder", type=Path, help="where the tables are written, or already are"
    )
    parser.add_argument("--scale", default="1")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument(
        "--memory", action="store_true", help="also time DuckDB's own tables"
    )
    arguments = parser.parse_args()
    extension, folder = arguments.extension.resolve(), arguments.folder.resolve()
    make_files(connect(extension), folder, arguments.scale)
    sizes = {
        kind: sum((folder / f"{table}.{kind}").stat().st_size for table in TABLES)
        for kind in COPY_OPTIONS
    }
    for kind, size in sizes.items():
        print(f"{kind}: {size:,} bytes, {size / sizes['parquet']:.3f} of Parquet's")

    connections = {
        kind: connect(extension)
        for kind in [*COPY_OPTIONS, *["memory"] * arguments.memory]
    }
    for kind, connection in connections.items():
        relation, suffix = ("TABLE", "parquet") if kind == "memory" else ("VIEW", kind)
        for table in TABLES:
            connection.execute(
                f"CREATE {relation} {table} AS FROM '{folder / table}.{suffix}'"
            )
    report("TPC-H", compare(connections, tpch_queries(), arguments.runs))
    report(
        f"{LOOKUPS} lookups",
        compare(connections, lookups(connections["parquet"]), arguments.runs),
    )


if __name__ == "__main__":
    main()
