import boto3
import pytest
from moto.server import ThreadedMotoServer
from standalone import HOST, cluster

import pcof.spark


@pytest.fixture(scope="session")
def s3_options():
    server = ThreadedMotoServer(HOST, 0, verbose=False)
    server.start()
    yield {
        "endpoint": f"http://{HOST}:{server.get_host_and_port()[1]}",
        "allow_http": True,
        "aws_access_key_id": "dummy-key-1f3a",
        "aws_secret_access_key": "dummy-secret-9c2e",
    }
    server.stop()


@pytest.fixture(scope="session")
def s3_client(s3_options):
    keys = {name: value for name, value in s3_options.items() if name.startswith("aws")}
    client = boto3.client(
        "s3", "us-east-1", endpoint_url=s3_options["endpoint"], **keys
    )
    client.create_bucket(Bucket="bucket")
    return client


@pytest.fixture(scope="session")
def cluster_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("cluster")


@pytest.fixture(scope="session")
def spark(cluster_folder, s3_options):
    with cluster(cluster_folder) as session:
        pcof.spark.register(session, storage_options=s3_options)
        yield session


class Place:
    """An empty folder, and a way to see all that is in it, hidden files too."""

    def __init__(self, url, list_all):
        self.url, self.list_all = url, list_all


@pytest.fixture(params=["local", "s3"])
def place(request, tmp_path):
    if request.param == "local":
        folder = tmp_path / "lake"

        def on_disk():
            files = (path for path in folder.rglob("*") if path.is_file())
            return sorted(path.relative_to(folder).as_posix() for path in files)

        return Place(str(folder), on_disk)
    client, prefix = request.getfixturevalue("s3_client"), f"{tmp_path.name}/lake/"

    def in_bucket():
        listed = client.list_objects_v2(Bucket="bucket", Prefix=prefix)
        return [it["Key"].removeprefix(prefix) for it in listed.get("Contents", [])]

    return Place(f"s3://bucket/{prefix}", in_bucket)
