"""Damage, panics, interrupts and forbidden paths are SQL errors, after which the connection works."""

import os
import random
import signal
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest
from support import COMMAND, EXTENSION, OFFLINE, as_text, one, rows

PATIENCE_SECONDS = 20
needs_debug_build = pytest.mark.skipif(
    b"PCOF_TEST_PANIC" not in EXTENSION.read_bytes(),
    reason="only an unoptimised build panics on request",
)


def test_a_damaged_file_gives_an_error_or_the_right_rows(db):
    db.execute("""COPY (SELECT i, 'n' || i % 9 AS s, [i / 3, NULL] AS l, {u: i::DECIMAL(9,2)} AS n FROM range(200) t(i))
        TO 'a.pcof' (PAGE_ROWS 50)""")
    good, expected, generator = (
        Path("a.pcof").read_bytes(),
        as_text(db, "FROM 'a.pcof' WHERE i > 60"),
        random.Random(0),
    )
    failures = 0
    for at in generator.sample(range(len(good)), 200):
        flipped = (
            good[:at] + bytes([good[at] ^ 1 << generator.randrange(8)]) + good[at + 1 :]
        )
        Path("b.pcof").write_bytes(good[:at] if at % 5 == 0 else flipped)
        try:
            assert as_text(db, "FROM 'b.pcof' WHERE i > 60") == expected
        except (duckdb.IOException, duckdb.NotImplementedException) as error:
            assert "b.pcof" in str(error)
            failures += 1
    assert failures > 150


@needs_debug_build
@pytest.mark.parametrize(
    "callback",
    [
        "replace",
        "bind",
        "filter",
        "scan",
        "thread",
        "advance",
        "copy",
        "batch rows",
        "create",
        "prepare",
        "write",
        "finish",
    ],
)
def test_a_panic_is_an_error(db, monkeypatch, callback):
    db.execute("COPY (FROM range(5)) TO 'a.pcof'")
    statement = "COPY (FROM 'a.pcof' WHERE range > 1) TO 'b.pcof'"
    with monkeypatch.context() as patch:
        patch.setenv("PCOF_TEST_PANIC", callback)
        with pytest.raises(duckdb.Error, match=f"pcof has a bug.*{callback}"):
            db.execute(statement)
    assert [path.name for path in Path().iterdir()] == ["a.pcof"]
    assert one(db, statement) == 3


@needs_debug_build
@pytest.mark.parametrize("is_confined", [False, True])
def test_a_source_that_fails_to_begin_leaves_the_old_file(db, monkeypatch, is_confined):
    """DuckDB then races to finish the copy, and wins more often than not."""
    db.execute("COPY (SELECT 7) TO 'a.pcof'")
    if is_confined:
        db.execute(
            f"SET allowed_paths = {[str(Path(name).resolve()) for name in ['a.pcof', 'tmp_a.pcof']]}"
        )
        db.execute("SET enable_external_access = false")
    with monkeypatch.context() as patch:
        patch.setenv("PCOF_TEST_PANIC", "scan")
        for _ in range(20):
            with pytest.raises(duckdb.Error, match="pcof has a bug"):
                db.execute("COPY (FROM 'a.pcof') TO 'a.pcof'")
    assert rows(db, "FROM 'a.pcof'") == [(7,)]


def test_a_scan_that_cannot_begin_leaves_the_old_file_of_another_format(db):
    db.execute("COPY (SELECT 7) TO 'a.pcof'; COPY (SELECT 8) TO 'b.parquet'")
    db.execute("PREPARE convert AS COPY (FROM 'a.pcof') TO 'b.parquet'")
    Path("a.pcof").unlink()
    for _ in range(20):
        with pytest.raises(duckdb.IOException, match=r"a\.pcof"):
            db.execute("EXECUTE convert")
    assert rows(db, "FROM 'b.parquet'") == [(8,)]


def write_noise(db):
    db.execute(
        "COPY (SELECT hash(range) | 1 AS odd FROM range(200_000)) TO 'a.pcof' (PRESET fast)"
    )


def test_a_wait_for_a_store_can_be_interrupted(db, server):
    write_noise(db)
    server.before_pages = lambda: (
        db.interrupt(),
        server.is_closing.wait(PATIENCE_SECONDS),
        server.has_stalled.set(),
    )
    with pytest.raises(duckdb.InterruptException):
        rows(db, f"SELECT max(odd) FROM '{server.url}/a.pcof'")
    assert not server.has_stalled.is_set()
    assert one(db, "SELECT 1") == 1


def test_a_scan_that_finds_no_rows_can_be_interrupted(db, server):
    write_noise(db)
    db.execute("SET threads = 1")
    server.before_pages = db.interrupt
    with pytest.raises(duckdb.InterruptException):
        rows(
            db, f"FROM read_pcof(?) WHERE odd = {2**63}", [f"{server.url}/a.pcof"] * 10
        )
    assert server.bytes_sent < 3 * Path("a.pcof").stat().st_size


def test_ctrl_c_stops_the_command_and_leaves_no_file(db, server):
    write_noise(db)
    server.before_pages = server.stall
    sql = f"COPY (FROM range(100_000) UNION ALL FROM '{server.url}/a.pcof') TO 'b.pcof'"
    with subprocess.Popen([*COMMAND, "-c", sql], process_group=0) as command:
        assert server.has_stalled.wait(PATIENCE_SECONDS)
        # As a terminal does. The command from PyPI runs the real one as its child.
        os.killpg(command.pid, signal.SIGINT)
        assert command.wait(PATIENCE_SECONDS) != 0
    assert [path.name for path in Path().iterdir()] == ["a.pcof"]


def test_it_outlives_the_thread_that_loaded_it():
    """A thread that begins once that one has gone gets its stack, which confuses some allocators."""
    script = f"""
import duckdb, threading, time
db = duckdb.connect(config={ {"allow_unsigned_extensions": True, "threads": 1, **OFFLINE} })
for sql in ["LOAD '{EXTENSION}'", "COPY (SELECT 1) TO 'a.pcof'", "FROM 'a.pcof'"]:
    thread = threading.Thread(target=db.execute, args=[sql])
    thread.start()
    thread.join()
    time.sleep(0.1)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    assert Path("a.pcof").exists()


def test_another_version_of_duckdb_refuses_the_file():
    ours = f"v{duckdb.__version__}".encode().ljust(32, b"\0")
    library, _, rest = EXTENSION.read_bytes().rpartition(ours)
    Path(EXTENSION.name).write_bytes(library + b"v1.5.5".ljust(32, b"\0") + rest)
    other = duckdb.connect(config={"allow_unsigned_extensions": True, **OFFLINE})
    with pytest.raises(
        duckdb.Error, match=r"built specifically for DuckDB version 'v1\.5\.5'"
    ):
        other.execute(f"LOAD './{EXTENSION.name}'")


def test_duckdbs_rules_of_access_hold(db, server):
    Path("open").mkdir()
    db.execute("COPY (SELECT 1) TO 'open/a.pcof'; COPY (SELECT 2) TO 'closed.pcof'")
    db.execute(
        f"SET allowed_directories = ['{Path('open').resolve()}']; SET enable_external_access = false"
    )
    assert (
        one(db, "FROM 'open/*.pcof'")
        == one(db, "COPY (SELECT 3) TO 'open/b.pcof'")
        == 1
    )
    Path("open/link.pcof").symlink_to(Path("closed.pcof").resolve())
    for statement in [
        "FROM 'closed.pcof'",
        "FROM 'open/../closed.pcof'",
        "FROM 'open/*.pcof'",
        f"FROM 'file://{Path('closed.pcof').resolve()}'",
        "FROM pcof_metadata('closed.pcof')",
        f"FROM '{server.url}/closed.pcof'",
        "COPY (SELECT 3) TO 'new.pcof' (USE_TMP_FILE false)",
        "COPY (SELECT 3) TO 's3://bucket/new.pcof'",
    ]:
        with pytest.raises(duckdb.PermissionException):
            rows(db, statement)
    assert server.bytes_sent == 0
