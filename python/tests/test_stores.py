"""Object stores, on servers of the tests' own."""

import pickle

import boto3
import duckdb
import pyarrow as pa
import pyarrow.fs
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


def test_an_option_that_is_none_is_not_given(s3):
    pcof.write_table(TABLE, "s3://bucket/none.pcof", **s3)
    options = {**s3["storage_options"], "timeout": None}
    assert pcof.read_table("s3://bucket/none.pcof", storage_options=options) == TABLE


def test_a_file_url(path):
    pcof.write_table(TABLE, path.as_uri())
    assert pcof.read_table(path.as_uri()) == pcof.read_table(path) == TABLE


def test_partitions_and_their_pieces_in_s3(s3):
    table = TABLE.append_column("k", pa.array([9, 10] * 50))
    for _ in range(2):
        files = pcof.write_to_dataset(
            table,
            "s3://bucket/tree",
            "k",
            existing_data_behavior="delete_matching",
            **s3,
        )
    for where in ["s3://bucket/tree", [file.path for file in files]]:
        pieces = pcof.dataset(where, partitioning="hive", **s3).pieces()
        (piece,) = pickle.loads(pickle.dumps(pieces))
        assert piece.to_table().sort_by("x") == table


def test_a_pickle_holds_no_credentials_of_the_environment(s3, monkeypatch):
    url, options = "s3://bucket/pickled.pcof", s3["storage_options"]
    pcof.write_table(TABLE, url, **s3)
    given = {"storage_options": {k: v for k, v in options.items() if "key" not in k}}
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "ambient-id")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "ambient-secret")
    dataset = pcof.dataset(url, **given)
    for value, read in [
        (pcof.open(url, **given), lambda it: it.read()),
        (dataset, lambda it: it.to_table()),
        (dataset.pieces()[0], lambda it: it.to_table()),
        (pcof.scan_polars(url, **given), lambda it: it.collect().to_arrow()),
    ]:
        pickled = pickle.dumps(value)
        assert b"ambient" not in pickled
        assert options["endpoint"].encode() in pickled
        assert read(pickle.loads(pickled)) == TABLE


def test_the_s3_filesystem_of_pyarrow(s3):
    filesystem = pyarrow.fs.S3FileSystem(
        access_key="test",
        secret_key="test",
        region="us-east-1",
        endpoint_override=s3["storage_options"]["endpoint"],
    )
    pcof.write_to_dataset(TABLE, "bucket/arrow", filesystem=filesystem)
    assert pcof.read_table("bucket/arrow", filesystem=filesystem) == TABLE
    assert pcof.read_table("s3://bucket/arrow", **s3) == TABLE
