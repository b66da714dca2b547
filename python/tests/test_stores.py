"""Object stores, on servers of the tests' own."""

import boto3
import duckdb
import pyarrow as pa
import pytest
from moto.server import ThreadedMotoServer

import pcof

TABLE = pa.table({"x": range(100)})


@pytest.fixture(scope="module")
def s3():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    keys = {"aws_access_key_id": "test", "aws_secret_access_key": "test"}
    client = boto3.client("s3", "us-east-1", endpoint_url=endpoint, **keys)
    client.create_bucket(Bucket="bucket")
    yield {
        "storage_options": {
            "endpoint": endpoint,
            "allow_http": True,
            "max_retries": 0,
            **keys,
        }
    }
    server.stop()


def test_a_file_in_s3(s3):
    url = "s3://bucket/one.pcof"
    pcof.write_table(TABLE, url, **s3)
    assert pcof.read_table(url, **s3) == TABLE
    assert pcof.read_table(url, filters=[("x", "<", 5)], **s3) == TABLE[:5]
    assert pcof.open(url, **s3).take([7, 2]) == TABLE.take([7, 2])
    assert pcof.scan_polars(url, **s3).collect().to_arrow() == TABLE
    assert duckdb.from_arrow(pcof.dataset(url, **s3)).sum("x").fetchall() == [(4950,)]


@pytest.mark.full_build
def test_datafusion_reads_s3_through_the_provider(s3):
    from datafusion import SessionContext

    pcof.write_table(TABLE, "s3://bucket/provided.pcof", **s3)
    context = SessionContext()
    context.register_table("t", pcof.TableProvider("s3://bucket/provided.pcof", **s3))
    assert context.sql("SELECT x FROM t WHERE x = 7").to_pydict() == {"x": [7]}


@pytest.mark.parametrize("where", ["parts", "parts/", "parts/*.pcof"])
def test_a_prefix_in_s3(s3, where):
    pcof.write_table(TABLE[:40], "s3://bucket/parts/a.pcof", **s3)
    pcof.write_table(TABLE[40:], "s3://bucket/parts/b.pcof", **s3)
    assert pcof.read_table(f"s3://bucket/{where}", **s3) == TABLE


def test_errors(s3):
    with pytest.raises(FileNotFoundError, match=r"missing\.pcof"):
        pcof.read_table("s3://bucket/missing.pcof", **s3)
    misspelt = {**s3["storage_options"], "regoin": "eu-west-1"}
    with pytest.raises(ValueError, match="regoin"):
        pcof.read_table("s3://bucket/one.pcof", storage_options=misspelt)


def test_a_file_url(path):
    pcof.write_table(TABLE, path.as_uri())
    assert pcof.read_table(path.as_uri()) == pcof.read_table(path) == TABLE
