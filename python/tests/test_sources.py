"""Bytes, file objects, lists and other libraries' file systems."""

import gzip
import io
import os
import pickle
import random
import zipfile

import duckdb
import fsspec
import polars as pl
import pyarrow as pa
import pyarrow.fs
import pytest
from fsspec.implementations.dirfs import DirFileSystem

import pcof

TABLE = pa.table({"x": range(100), "k": ["a", "b"] * 50})


@pytest.fixture
def data(path):
    pcof.write_table(TABLE, path, row_group_rows=40)
    return path.read_bytes()


class Trickle(io.RawIOBase):
    """Moves a few bytes at a time, as a socket may."""

    def __init__(self, data=b""):
        self.inner = io.BytesIO(data)
        self.seek, self.tell = self.inner.seek, self.inner.tell
        self.seekable = self.writable = lambda: True

    def read(self, size):
        return self.inner.read(min(size, 7))

    def write(self, data):
        return self.inner.write(data[:7])


def pipe(data):
    reading, writing = os.pipe()
    os.write(writing, data)
    os.close(writing)
    return open(reading, "rb")


def zipped(data):
    archive = zipfile.ZipFile(io.BytesIO(), "w")
    archive.writestr("t", data)
    return archive.open("t")


@pytest.mark.parametrize(
    "form",
    [
        *(bytes, bytearray, memoryview, pa.py_buffer, io.BytesIO, pa.BufferReader),
        *(Trickle, pipe, zipped),
    ],
)
def test_each_function_reads_memory_and_file_objects(data, form):
    assert pcof.read_table(form(data)) == TABLE
    assert pcof.read_table(form(data), filters=[("x", "<", 5)]) == TABLE[:5]
    assert pcof.read_table([form(data), form(data)]).num_rows == 200
    assert pcof.open(form(data)).take([99, 0]) == TABLE.take([99, 0])
    assert pcof.read_metadata(form(data)).row_group(2).num_rows == 20
    assert pl.DataFrame(pcof.open(form(data))).height == 100
    assert pcof.read_polars(form(data)).height == 100
    assert duckdb.from_arrow(pcof.dataset(form(data))).sum("x").fetchall() == [(4950,)]


@pytest.mark.parametrize("opener", [open, pa.OSFile, pa.memory_map, fsspec.open])
def test_an_open_file_is_read_whole_and_left_open(data, path, opener):
    with opener(str(path), "rb") as file:
        file.read(9)
        assert pcof.read_table(file) == pcof.read_table([file, file])[100:] == TABLE
        assert not file.closed


def test_a_file_object_gives_only_what_a_read_needs(rising, damaged_file):
    with damaged_file.open("rb") as file:
        assert (
            pcof.read_table(file, ["noise"], [("id", "<", 3)])
            == rising.select(["noise"])[:3]
        )
        with pytest.raises(pcof.CorruptFileError, match=r"BufferedReader.*noise"):
            pcof.read_table(file)


def test_sinks_get_the_bytes_of_a_file(data, tmp_path):
    sinks = [io.BytesIO(), pa.BufferOutputStream(), Trickle()]
    with gzip.open(tmp_path / "t.gz", "wb") as packed:
        for sink in [*sinks, packed]:
            pcof.write_table(TABLE, sink, row_group_size=40)
    assert (
        sinks[0].getvalue() == sinks[1].getvalue() == sinks[2].inner.getvalue() == data
    )
    assert gzip.decompress((tmp_path / "t.gz").read_bytes()) == data


def test_a_sink_gets_nothing_of_a_file_that_failed():
    sink = io.BytesIO()
    with (
        pytest.raises(ZeroDivisionError),
        pcof.Writer(sink, TABLE.schema, row_group_rows=9) as writer,
    ):
        writer.write(TABLE)
        raise ZeroDivisionError
    assert sink.getvalue() == b""


def test_what_a_file_object_raises_is_reported(data):
    class Broken(Trickle):
        def read(self, size):
            return b"" if size == 0 else self.write(b"")

        def write(self, data):
            raise RuntimeError("the tape snapped")

    with pytest.raises(OSError, match=r"RuntimeError: the tape snapped"):
        pcof.read_table(Broken(data))
    with pytest.raises(OSError, match=r"RuntimeError: the tape snapped$"):
        pcof.write_table(TABLE, Broken())


def test_a_list_is_read_in_its_order(tmp_path):
    paths = [tmp_path / name for name in ["b.pcof", "a.data", "folder/c.pcof"]]
    for number, path in enumerate(paths):
        pcof.write_table(pa.table({"x": [number]}), path)
    listed = [paths[2].parent, str(paths[0]), paths[1], paths[0]]
    assert pcof.read_table(listed)["x"].to_pylist() == [2, 0, 1, 0]
    with pytest.raises(FileNotFoundError, match="gone"):
        pcof.read_table([*paths, tmp_path / "gone.pcof"])


@pytest.fixture(params=["local", "subtree", "wrapped", "memory", "file", "directory"])
def place(request, tmp_path):
    """A file system, and a folder in it."""
    memory = fsspec.filesystem("memory")
    local = pyarrow.fs.LocalFileSystem()
    yield {
        "local": (local, str(tmp_path)),
        "subtree": (pyarrow.fs.SubTreeFileSystem(str(tmp_path), local), "in"),
        "wrapped": (pyarrow.fs.PyFileSystem(pyarrow.fs.FSSpecHandler(memory)), "/in"),
        "memory": (memory, "memory://in"),
        "file": (fsspec.filesystem("file"), f"file://{tmp_path}"),
        "directory": (DirFileSystem(str(tmp_path), fsspec.filesystem("file")), "in"),
    }[request.param]
    if memory.exists("/in"):
        memory.rm("/in", recursive=True)


def test_a_file_in_a_filesystem(place):
    filesystem, folder = place
    path, there = f"{folder}/b [2]/a [1].gz", {"filesystem": filesystem}
    with pytest.raises(FileNotFoundError):
        pcof.read_table(path, **there)
    pcof.write_table(TABLE[:5], path, **there)
    pieces = pcof.dataset(path, **there).pieces()
    pcof.write_table(TABLE, path, **there)
    assert pcof.read_table(path, **there) == TABLE
    assert pickle.loads(pickle.dumps(pcof.open(path, **there))).read() == TABLE
    with pytest.raises(FileExistsError):
        pcof.write_table(TABLE, path, overwrite=False, **there)
    with pytest.raises(OSError, match="changed"):
        pieces[0].to_table()


def test_a_tree_in_a_filesystem(place):
    filesystem, folder = place
    there = {"filesystem": filesystem, "partitioning": "hive"}
    for _ in range(2):
        files = pcof.write_to_dataset(
            TABLE, folder, ["k"], filesystem, existing_data_behavior="delete_matching"
        )
    paths = [file.path for file in files]
    assert pcof.dataset(folder, **there).files == paths
    assert pcof.read_table(paths, **there).sort_by("x") == TABLE
    (piece,) = pickle.loads(pickle.dumps(pcof.dataset(folder, **there).pieces()))
    assert piece.to_table().sort_by("x") == TABLE


def test_a_file_too_large_to_wait_in_memory(tmp_path):
    filesystem = DirFileSystem(str(tmp_path), fsspec.filesystem("file"))
    table = pa.table({"noise": [random.Random(1).randbytes(300_000)]})
    pcof.write_to_dataset(table, "t", filesystem=filesystem, preset="fast")
    (written,) = (tmp_path / "t").iterdir()
    assert pcof.read_table(written) == table


def test_a_filesystem_that_fails_is_left_as_it_was(tmp_path):
    class Full(DirFileSystem):
        def mv(self, source, target):
            if "k=b" in target:
                raise PermissionError("no room")
            super().mv(source, target)

    filesystem = Full(str(tmp_path), fsspec.filesystem("file"))
    with pytest.raises(PermissionError, match="no room"):
        pcof.write_to_dataset(TABLE, "t", ["k"], filesystem)
    assert filesystem.find("t") == []


@pytest.mark.parametrize(
    ("where", "options", "error", "words"),
    [
        ([], {}, ValueError, "empty"),
        (["a.pcof", b"data"], {}, TypeError, "both"),
        ({"a.pcof"}, {}, TypeError, "where"),
        (io.StringIO("text"), {}, TypeError, "binary"),
        (b"a.pcof", {}, pcof.CorruptFileError, "bytes"),
        (b"", {"filesystem": pyarrow.fs.LocalFileSystem()}, ValueError, "filesystem"),
        ("a.pcof", {"filesystem": "local"}, TypeError, "filesystem"),
        ("a.pcof", {"storage_options": {"client_kwargs": {}}}, TypeError, "client_kw"),
    ],
)
def test_what_is_refused(where, options, error, words):
    with pytest.raises(error, match=words):
        pcof.read_table(where, **options)
