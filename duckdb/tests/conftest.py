"""The tests run in the real DuckDB.

PCOF_DUCKDB_EXTENSION names what `duckdb/build` made, and PCOF_BIN the `pcof` command.
"""

import os
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from support import connect


@pytest.fixture(autouse=True)
def own_folder_and_no_cloud(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in [
        name for name in os.environ if name.startswith(("AWS_", "AZURE_", "GOOGLE_"))
    ]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:9")
    monkeypatch.setenv("AWS_METADATA_ENDPOINT", "http://127.0.0.1:9")


@pytest.fixture
def db():
    with connect() as connection:
        yield connection


class FileServer(ThreadingHTTPServer):
    """Serves the current folder, and counts what it sends."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), RangeHandler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.bytes_sent = 0
        # Called before any range is sent but a file's end, where the footer lies.
        self.before_pages = lambda: None
        self.has_stalled = threading.Event()
        self.is_closing = threading.Event()

    def stall(self):
        self.has_stalled.set()
        self.is_closing.wait()

    def handle_error(self, *_):
        """A client that is interrupted hangs up."""


class RangeHandler(BaseHTTPRequestHandler):
    def do_GET(self):
        content = Path(self.path.split("?")[0][1:]).read_bytes()
        first, last = re.fullmatch(
            r"bytes=(\d*)-(\d*)", self.headers.get("Range", "bytes=0-")
        ).groups()
        start = int(first) if first else max(0, len(content) - int(last))
        end = min(int(last) + 1, len(content)) if first and last else len(content)
        if end < len(content):
            self.server.before_pages()
        self.send_response(206 if "Range" in self.headers else 200)
        self.send_header("Content-Range", f"bytes {start}-{end - 1}/{len(content)}")
        self.send_header("Content-Length", str(end - start))
        self.end_headers()
        if self.command == "GET":
            self.server.bytes_sent += end - start
            self.wfile.write(content[start:end])

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with FileServer() as files:
        threading.Thread(target=files.serve_forever, args=[0.01], daemon=True).start()
        yield files
        files.is_closing.set()
        files.shutdown()
