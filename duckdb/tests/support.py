import json
import os
import subprocess
from pathlib import Path

import duckdb
import pyarrow as pa

ROOT = Path(__file__).parents[2]
EXTENSION = Path(os.environ["PCOF_DUCKDB_EXTENSION"]).resolve()
PCOF = Path(os.environ["PCOF_BIN"]).resolve()
OFFLINE = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
# The `duckdb` command, up to its own statements.
COMMAND = ["duckdb", "-unsigned", "-no-init", "-csv", "-noheader"]
for statement in [*(f"SET {name} = false" for name in OFFLINE), f"LOAD '{EXTENSION}'"]:
    COMMAND += ["-cmd", statement]


def connect():
    """It has four threads on any machine, so that scans are shared."""
    connection = duckdb.connect(
        config={"allow_unsigned_extensions": True, "threads": 4, **OFFLINE}
    )
    connection.execute(f"LOAD '{EXTENSION}'")
    return connection


def rows(db, sql, *parameters):
    return db.execute(sql, parameters).fetchall()


def one(db, sql, *parameters):
    [(value,)] = rows(db, sql, *parameters)
    return value


def types(db, sql):
    return {name: of for name, of, *_ in rows(db, f"DESCRIBE {sql}")}


def as_text(db, sql):
    """The rows as DuckDB prints them, which tells apart what Python would not."""
    return rows(db, f"SELECT COLUMNS(*)::VARCHAR FROM ({sql})")


def rows_scanned(db, sql):
    """How many rows the query's one scan handed to DuckDB."""
    [(_, plan)] = rows(db, f"EXPLAIN (ANALYZE, FORMAT json) {sql}")
    [node] = json.loads(plan)["operator"]
    while node.get("children"):
        node = node["children"][0]
    return node["intermediate_rows"]


def write_arrow(table, path):
    """Makes a file with the command, for the types that DuckDB would not write."""
    with pa.ipc.new_file("source.arrow", table.schema) as writer:
        writer.write_table(table)
    subprocess.run(
        [PCOF, "convert", "source.arrow", path], check=True, capture_output=True
    )


def read_arrow(path):
    """Reads a file with the command."""
    subprocess.run(
        [PCOF, "convert", path, "result.arrow"], check=True, capture_output=True
    )
    table = pa.ipc.open_file(Path("result.arrow").read_bytes()).read_all()
    Path("result.arrow").unlink()
    return table
