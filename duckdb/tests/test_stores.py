"""Object stores, on servers of the tests' own."""

import boto3
import duckdb
import pytest
from moto.server import ThreadedMotoServer
from support import one, rows


@pytest.fixture(scope="module")
def endpoint():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


@pytest.fixture
def s3(endpoint, monkeypatch, own_folder_and_no_cloud):
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
    monkeypatch.setenv("AWS_ALLOW_HTTP", "true")
    client = boto3.client("s3", "us-east-1")
    client.create_bucket(Bucket="bucket")
    return client


def test_a_lake_in_s3(db, s3):
    for year in range(2000, 2012):
        db.execute(
            f"COPY (SELECT range AS x FROM range({year}, {year + 3})) TO 's3://bucket/lake/year={year}/a.pcof'"
        )
    lake = "read_pcof('s3://bucket/lake/**/*.pcof', hive_partitioning = true, filename = true)"
    assert rows(db, f"SELECT year, x FROM {lake}") == [
        (year, year + at) for year in range(2000, 2012) for at in range(3)
    ]
    assert rows(db, f"FROM {lake} WHERE year = 2003 AND x > 2004") == [
        (2005, 2003, "s3://bucket/lake/year=2003/a.pcof")
    ]
    assert (
        one(
            db,
            "SELECT sum(row_count) FROM pcof_metadata('s3://bucket/lake/', detail = 'file')",
        )
        == 36
    )


def test_a_failed_copy_leaves_the_old_object(db, s3):
    db.execute("COPY (SELECT 7) TO 's3://bucket/kept.pcof'")
    with pytest.raises(duckdb.Error, match="too far"):
        db.execute(
            "COPY (SELECT if(i < 90_000, i, error('too far')) FROM range(100_000) t(i)) TO 's3://bucket/kept.pcof'"
        )
    assert one(db, "FROM 's3://bucket/kept.pcof'") == 7


def test_credentials_come_from_a_profile(db, s3, endpoint, monkeypatch, tmp_path):
    db.execute("COPY (SELECT 7) TO 's3://bucket/profile.pcof'")
    (tmp_path / "credentials").write_text(
        "[work]\naws_access_key_id = a\naws_secret_access_key = b\n"
    )
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "credentials"))
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    monkeypatch.setenv("AWS_PROFILE", "work")
    assert one(db, "FROM 's3://bucket/profile.pcof'") == 7
    monkeypatch.setenv("AWS_PROFILE", "play")
    with pytest.raises(duckdb.Error, match="play"):
        db.execute("FROM 's3://bucket/profile.pcof'")


def test_a_missing_object_is_named(db, s3):
    with pytest.raises(duckdb.IOException, match=r"s3://bucket/missing\.pcof"):
        db.execute("FROM 's3://bucket/missing.pcof'")


def test_many_row_groups_over_http_come_in_order(db, server):
    db.execute(
        "COPY (FROM range(700_000)) TO 'a.pcof' (PRESET fast, ROW_GROUP_ROWS 30_000)"
    )
    found = rows(db, f"FROM '{server.url}/a.pcof?signature=abc' WHERE range % 1000 = 0")
    assert found == [(at,) for at in range(0, 700_000, 1000)]
