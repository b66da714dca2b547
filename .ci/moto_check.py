"""Checks the pcof command against moto on 127.0.0.1. `.ci/moto` runs this."""

import json
import logging
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import boto3
import pyarrow as pa
import pyarrow.parquet as pq
from moto.moto_server.werkzeug_app import (
    DomainDispatcherApplication,
    create_backend_app,
)
from werkzeug.serving import make_server

BUCKET = "bucket"
ROWS = 400_000
SMALL_PARTS = f"--store-option=part_bytes={5 << 20}"
Environ = dict[str, Any]


class Moto:
    """The server, with a hook that sees each request first."""

    def __init__(self) -> None:
        self.before: Callable[[Environ], None] = lambda request: None
        self.application = DomainDispatcherApplication(create_backend_app)
        self.statuses: list[str] = []
        server = make_server("127.0.0.1", 0, self.serve, threaded=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        self.endpoint = f"http://127.0.0.1:{server.server_port}"

    def serve(self, request: Environ, respond: Callable[..., Any]) -> Iterable[bytes]:
        def record(status: str, *rest: Any) -> Any:
            self.statuses.append(status[:3])
            return respond(status, *rest)

        self.before(request)
        body: Iterable[bytes] = self.application(request, record)
        return body


class Check:
    def __init__(self, pcof: Path, folder: Path) -> None:
        self.pcof = pcof
        self.folder = folder
        self.moto = Moto()
        os.environ.update(
            HOME=str(folder),
            AWS_ACCESS_KEY_ID="dummy",
            AWS_SECRET_ACCESS_KEY="dummy",
            AWS_DEFAULT_REGION="us-east-1",
            AWS_ENDPOINT_URL=self.moto.endpoint,
            AWS_METADATA_ENDPOINT=self.moto.endpoint,
            AWS_EC2_METADATA_DISABLED="true",
        )
        self.s3 = boto3.client("s3", endpoint_url=self.moto.endpoint)
        self.s3.create_bucket(Bucket=BUCKET)

    def run(self, *arguments: str, error: str | None = None) -> str:
        done = subprocess.run(
            [self.pcof, *arguments],
            cwd=self.folder,
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == (0 if error is None else 1), (arguments, done.stderr)
        assert error is None or error in done.stderr, (arguments, done.stderr)
        return done.stdout

    def query(self, sql: str) -> list[list[Any]]:
        lines = self.run("query", sql, "--format", "json").splitlines()
        return [list(json.loads(line).values()) for line in lines]

    def get(self, key: str) -> bytes:
        return bytes(self.s3.get_object(Bucket=BUCKET, Key=key)["Body"].read())

    def keys(self, prefix: str) -> list[str]:
        listing = self.s3.list_objects_v2(Bucket=BUCKET, Prefix=prefix)
        return [entry["Key"] for entry in listing.get("Contents", [])]

    def open_uploads(self) -> int:
        return len(self.s3.list_multipart_uploads(Bucket=BUCKET).get("Uploads", []))

    def convert_there_and_back(self) -> None:
        noise = [
            pa.Array.from_buffers(
                pa.int64(), ROWS, [None, pa.py_buffer(os.urandom(8 * ROWS))]
            )
            for _ in range(2)
        ]
        table = pa.table([pa.array(range(ROWS)), *noise], names=["id", "a", "b"])
        pq.write_table(table, self.folder / "in.parquet")
        self.run("convert", "in.parquet", "s3://bucket/t.pcof", SMALL_PARTS)
        e_tag = self.s3.head_object(Bucket=BUCKET, Key="t.pcof")["ETag"]
        assert e_tag.endswith('-2"'), f"expected two parts: {e_tag}"
        self.run("verify", "s3://bucket/t.pcof")
        self.run("convert", "s3://bucket/t.pcof", "s3://bucket/back.parquet")
        assert pq.read_table(pa.BufferReader(self.get("back.parquet"))).equals(table)
        self.run("convert", "in.parquet", "s3://bucket/t.pcof", error="--force")

    def query_and_copy(self) -> None:
        assert self.query("SELECT sum(id) FROM 's3://bucket/t.pcof'") == [
            [sum(range(ROWS))]
        ]
        rows = "SELECT id, id % 3 AS part FROM 's3://bucket/t.pcof' WHERE id < 9000"
        self.query(
            f"COPY ({rows}) TO 's3://bucket/parts/' STORED AS PCOF PARTITIONED BY (part)"
        )
        assert [key.split("/")[1] for key in self.keys("parts/")] == [
            "part=0",
            "part=1",
            "part=2",
        ]
        for location in ["parts", "parts/*/*.pcof"]:
            sql = f"SELECT sum(id) FROM 's3://bucket/{location}' WHERE part = '1'"
            assert self.query(sql) == [[sum(range(1, 9000, 3))]]

    def fail_midway(self) -> None:
        before = self.get("t.pcof")
        methods: list[str] = []
        self.moto.before = lambda request: methods.append(request["REQUEST_METHOD"])
        rows = "SELECT random() AS x, 1 / (value - 2000000) AS y FROM range(3000000)"
        copy = f"COPY ({rows}) TO 's3://bucket/t.pcof'"
        self.run("query", copy, "--threads=1", SMALL_PARTS, error="ivide by zero")
        assert "DELETE" in methods, "it failed before it began to upload"
        assert self.get("t.pcof") == before and self.open_uploads() == 0

    def interrupt_an_upload(self) -> None:
        endless = "SELECT random() AS x FROM range(1000000000000)"
        output = ["--output", "s3://bucket/endless.arrow", SMALL_PARTS]
        command = [str(self.pcof), "query", endless, *output]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            try:
                while self.open_uploads() == 0:
                    assert process.poll() is None, "it ended before it began to upload"
                    time.sleep(0.05)
                process.send_signal(signal.SIGINT)
                assert process.wait(timeout=60) != 0
            finally:
                process.kill()
        assert self.open_uploads() == 0 and self.keys("endless") == []

    def replace_during_a_query(self) -> None:
        other = self.get("t.pcof")[22:]

        def replace_before_the_first_page(request: Environ) -> None:
            if request.get("HTTP_RANGE", "").endswith(f"-{len(other) + 21}"):
                return
            if "HTTP_IF_MATCH" in request:
                self.moto.before = lambda request: None
                self.s3.put_object(Bucket=BUCKET, Key="t.pcof", Body=other)

        self.moto.before = replace_before_the_first_page
        sql = "SELECT sum(a % 10) FROM 's3://bucket/t.pcof'"
        self.run("query", sql, error="the file changed while it was being read")
        assert "412" in self.moto.statuses

    def name_what_is_missing(self) -> None:
        self.run("inspect", "s3://bucket/absent.pcof", error="no such file")
        self.run("inspect", "s3://absent/t.pcof", error="the bucket does not exist")
        self.run(
            "convert",
            "in.parquet",
            "s3://absent/t.pcof",
            error="the bucket does not exist",
        )
        self.s3.put_object(Bucket=BUCKET, Key="empty.pcof", Body=b"")
        self.run("inspect", "s3://bucket/empty.pcof", error="empty.pcof")


def main() -> None:
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        check = Check(Path(sys.argv[1]).resolve(), Path(folder))
        for step in [
            check.convert_there_and_back,
            check.query_and_copy,
            check.fail_midway,
            check.interrupt_an_upload,
            check.replace_during_a_query,
            check.name_what_is_missing,
        ]:
            step()
            print(f"moto: {step.__name__.replace('_', ' ')}: ok")


if __name__ == "__main__":
    main()
