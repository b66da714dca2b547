"""The command against pyarrow, on the Parquet project's own test files.

PCOF_BIN names the binary and PCOF_TEST_DATA the folder that holds parquet-testing/.
"""

import base64
import os
import subprocess
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow.parquet import encryption

FOLDER = Path(os.environ["PCOF_TEST_DATA"]) / "parquet-testing"
# pyarrow wraps this one's dates round, so its values come from the file's description.
SPARK = FOLDER / "int96_from_spark.parquet"
FILES = sorted(set(FOLDER.glob("*.parquet")) - {SPARK})
assert FILES, f"no Parquet files in {FOLDER}"


def pcof(*arguments, status=0):
    done = subprocess.run(
        [os.environ["PCOF_BIN"], *arguments],
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == status, done.stderr
    return done


def values(table):
    """Text that tells NaN, signed zeros and nanoseconds apart, and ignores the names of list items."""
    columns = [
        c.cast(pa.int64()) if pa.types.is_timestamp(c.type) else c
        for c in table.columns
    ]
    return table.column_names, [repr(column.to_pylist()) for column in columns]


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_values_and_metadata_are_pyarrows(path, tmp_path):
    pcof("convert", path, tmp_path / "t.pcof", "--verify")
    pcof("verify", tmp_path / "t.pcof")
    pcof("inspect", tmp_path / "t.pcof")
    pcof("convert", tmp_path / "t.pcof", tmp_path / "t.arrow")
    pcof("convert", tmp_path / "t.pcof", tmp_path / "t.parquet")
    expected = pq.read_table(path)
    assert (
        pcof("query", f"SELECT * FROM '{path}'", "--format", "json").stdout.count("\n")
        == expected.num_rows
    )
    metadata = {
        k: v
        for k, v in (pq.read_metadata(path).metadata or {}).items()
        if k != b"ARROW:schema" and v
    }
    for found in (
        pa.ipc.open_file(tmp_path / "t.arrow").read_all(),
        pq.read_table(tmp_path / "t.parquet"),
    ):
        assert values(found) == values(expected)
        assert metadata.items() <= (found.schema.metadata or {}).items()


def test_sparks_far_years_are_kept(tmp_path):
    pcof("convert", SPARK, tmp_path / "t.pcof")
    for table in SPARK, tmp_path / "t.pcof":
        pcof("query", f"SELECT * FROM '{table}'", "--output", tmp_path / "t.arrow")
        column = pa.ipc.open_file(tmp_path / "t.arrow").read_all()["a"]
        assert column.type == pa.timestamp("us")
        assert column.cast(pa.int64()).to_pylist() == [
            1704141296123456,
            1704070800000000,
            253402225200000000,
            1735599600000000,
            None,
            9089380393200000000,
        ]


class KeysInTheClear(encryption.KmsClient):
    def wrap_key(self, key_bytes, master_key_identifier):
        return base64.b64encode(key_bytes)

    def unwrap_key(self, wrapped_key, master_key_identifier):
        return base64.b64decode(wrapped_key)


@pytest.mark.parametrize("plaintext_footer", [False, True])
def test_an_encrypted_file_is_called_encrypted(plaintext_footer, tmp_path):
    settings = encryption.EncryptionConfiguration(
        footer_key="footer",
        column_keys={"column": ["x"]},
        plaintext_footer=plaintext_footer,
    )
    factory = encryption.CryptoFactory(lambda _: KeysInTheClear())
    properties = factory.file_encryption_properties(
        encryption.KmsConnectionConfig(), settings
    )
    path = tmp_path / "t.parquet"
    pq.write_table(pa.table({"x": [1, 2, 3]}), path, encryption_properties=properties)
    for arguments in (
        ["convert", path, tmp_path / "t.pcof"],
        ["query", f"SELECT * FROM '{path}'"],
    ):
        assert "file is encrypted" in pcof(*arguments, status=1).stderr
    assert not (tmp_path / "t.pcof").exists()
