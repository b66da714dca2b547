"""The GIL, signals, forks and imports."""

import signal
import socket
import subprocess
import sys
import textwrap
import threading

import pyarrow as pa
import pytest

import pcof

forks = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no fork")


@pytest.fixture(autouse=True)
def _ctrl_c_raises():
    """A background job starts with SIGINT ignored, and its children would inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def python(code, *arguments):
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def finish(process):
    try:
        return process.communicate(timeout=120)
    finally:
        process.kill()


def test_waiting_releases_the_gil_and_is_interrupted():
    """The server never answers, and only a thread that gets the GIL can send the signal."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        connections = []

        def interrupt():
            connections.append(server.accept()[0])
            signal.raise_signal(signal.SIGINT)

        def read():
            url = f"http://127.0.0.1:{server.getsockname()[1]}/a.pcof"
            pcof.read_table(url, storage_options={"max_retries": 0})

        threading.Thread(target=interrupt, daemon=True).start()
        with pytest.raises(KeyboardInterrupt) as interrupted:
            read()
        assert interrupted.value.__context__ is None
        connections[0].close()


def test_ctrl_c_ends_one_long_write_and_leaves_nothing(path):
    code = """
        import os, signal, sys, threading, time, pyarrow as pa, pcof
        def interrupt():
            while not os.listdir(sys.argv[1]):
                time.sleep(0.01)
            time.sleep(0.3)
            signal.raise_signal(signal.SIGINT)
        endless = pa.record_batch({"x": pa.Array.from_buffers(pa.null(), 2**44, [None])})
        threading.Thread(target=interrupt, daemon=True).start()
        pcof.write_table(endless, sys.argv[1] + "/a.pcof")
    """
    _, errors = finish(python(code, path.parent))
    assert "KeyboardInterrupt" in errors
    assert not list(path.parent.iterdir())


@forks
def test_a_forked_child_reads_and_writes(path):
    code = """
        import os, signal, sys, pyarrow as pa, pcof
        def round_trip():
            pcof.write_table(pa.table({"x": range(99)}), sys.argv[1], page_rows=9)
            return len(pcof.read_table(sys.argv[1])) + pcof.dataset(sys.argv[1]).count_rows()
        for _ in range(10):
            round_trip()
            if os.fork() == 0:
                signal.alarm(30)
                print(round_trip(), flush=True)
                os._exit(0)
            os.wait()
    """
    assert finish(python(code, path))[0] == "198\n" * 10


def test_only_pyarrow_is_needed(path):
    code = """
        import sys
        class Absent:
            def find_spec(self, name, *_):
                if name in ("polars", "duckdb", "pandas", "datafusion", "typing_extensions"):
                    raise ModuleNotFoundError(name)
        sys.meta_path.insert(0, Absent())
        import pyarrow as pa, pcof
        pcof.write_table(pa.table({"x": [1, 2]}), sys.argv[1])
        print(pcof.read_table(sys.argv[1], filters=[("x", ">", 1)]).to_pydict())
    """
    assert finish(python(code, path)) == ("{'x': [2]}\n", "")


def test_reading_copies_nothing_into_pyarrow(path):
    pcof.write_table(pa.table({"x": range(50_000)}), path, preset="fast")
    before = pa.total_allocated_bytes()
    table = pcof.read_table(path)
    assert pa.total_allocated_bytes() - before < table.nbytes / 100


def test_the_thread_that_imported_it_may_end(path):
    code = """
        import sys, threading, time, pyarrow as pa
        def round_trip():
            import pcof
            pcof.write_table(pa.table({"x": range(99)}), sys.argv[1])
            print(len(pcof.read_table(sys.argv[1])))
        for _ in range(5):
            thread = threading.Thread(target=round_trip)
            thread.start()
            thread.join()
            time.sleep(0.1)
    """
    assert finish(python(code, path))[0] == "99\n" * 5


@forks
def test_lookups_keep_no_more_than_the_limit_and_a_child_starts_anew(path):
    names = pa.table({"x": [f"{row % 1000 * 7919:x} street" for row in range(40_000)]})
    pcof.write_table(names, path, row_group_rows=4000, page_rows=500)
    code = """
        import os, sys, pcof
        file = pcof.open(sys.argv[1])
        def kept():
            rows = [file.take([row])["x"][0].as_py() for row in range(1, 40_000, 4000)]
            assert rows == ["1eef street"] * 10
            return pcof.cache_size()
        everything = kept()
        pcof.set_cache_limit(everything // 2)
        assert 0 < pcof.cache_size() <= everything // 2 and 0 < kept() <= everything // 2
        if os.fork() == 0:
            print(pcof.cache_size(), 0 < kept() <= everything // 2, flush=True)
            os._exit(0)
        os.wait()
        pcof.set_cache_limit(0)
        print(kept())
        pcof.set_cache_limit(2 * everything)
        print(kept() == everything)
        file.close()
        print(pcof.cache_size())
    """
    assert finish(python(code, path))[0] == "0 True\n0\nTrue\n0\n"
    with pytest.raises(ValueError, match="from 0 up"):
        pcof.set_cache_limit(-1)
