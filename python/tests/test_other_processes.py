"""Pieces, and all that is pickled."""

import functools
import http.server
import multiprocessing
import operator
import pickle
import threading

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import pcof

TABLE = pa.table({"id": range(3000), "k": [i // 1000 + 9 for i in range(3000)]})
TABLE = TABLE.add_column(1, "noise", pc.random(3000, initializer=1))


def copied(value):
    return pickle.loads(pickle.dumps(value))


@pytest.fixture
def root(tmp_path):
    options = {"page_rows": 100, "basename_template": "{i}.pcof", "preset": "fast"}
    pcof.write_to_dataset(TABLE, tmp_path / "t", ["k"], **options)
    return tmp_path / "t"


@pytest.fixture
def dataset(root):
    return pcof.dataset(root, partitioning="hive")


@pytest.mark.parametrize(("size", "least", "most"), [(3000, 6, 10), (10**6, 1, 1)])
def test_pieces_hold_each_row_once_and_in_order(dataset, size, least, most):
    pieces = copied(copied(dataset.pieces(size)))
    assert least <= len(pieces) <= most
    read = [piece.scanner().to_reader().read_all() for piece in pieces]
    assert pa.concat_tables(read) == TABLE.take([*range(1000, 3000), *range(1000)])


def test_pieces_keep_a_filter_and_leave_out_the_files_that_fail_it(dataset, root):
    wanted = (pc.field("k") > 9) & (pc.field("id") < 1010)
    pieces = copied(dataset.filter(wanted).pieces(3000))
    assert {name for it in pieces for name in it.files} == {str(root / "k=10/0.pcof")}
    read = [piece.to_table(["id"], pc.field("id") > 1006) for piece in pieces]
    assert pa.concat_tables(read)["id"].to_pylist() == [1007, 1008, 1009]
    assert dataset.filter(pc.field("k") > 11).pieces() == []


def test_a_piece_and_a_reader_keep_their_version_and_a_dataset_does_not(dataset, root):
    file = root / "k=9/0.pcof"
    piece, reader, whole = map(
        pickle.dumps, [dataset.pieces()[0], pcof.open(file), dataset]
    )
    pcof.write_table(TABLE.select(["id", "noise"])[:5], file)
    with pytest.raises(OSError, match="changed"):
        pickle.loads(piece).to_table()
    with pytest.raises(OSError, match="changed"):
        pickle.loads(reader)
    assert pickle.loads(whole).count_rows() == 2005
    assert pickle.loads(whole).schema == TABLE.schema


def test_a_relative_path_outlives_the_working_directory(root, monkeypatch):
    monkeypatch.chdir(root)
    readers = [pcof.open("k=9/0.pcof"), pcof.open("k=9"), pcof.open("*9/*.pcof")]
    monkeypatch.chdir(root.parent)
    assert [copied(reader).num_rows for reader in readers] == [1000] * 3


def test_a_url_keeps_the_query_that_it_was_given_with(root):
    class Handler(http.server.SimpleHTTPRequestHandler):
        def send_head(self):
            if self.path.endswith("?signed=1"):
                return super().send_head()
            return self.send_error(403)

    handler = functools.partial(Handler, directory=root)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/k=9/0.pcof?signed=1"
        (piece,) = copied(copied(pcof.dataset(url).pieces()))
        assert piece.to_table(["id"]) == TABLE.select(["id"])[:1000]
        server.shutdown()


def test_processes_that_are_spawned(dataset, root):
    call, ids = operator.methodcaller, TABLE.select(["id"])
    lazy = pcof.scan_polars(root, partitioning="hive").filter(pl.col("k") < 10)
    in_memory = pcof.open((root / "k=9/0.pcof").read_bytes())
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        parts = pool.map(call("to_table", ["id"]), dataset.pieces(3000))
        assert pa.concat_tables(parts).sort_by("id") == ids
        assert pool.apply(call("count_rows"), [dataset]) == 3000
        assert pool.apply(call("head", 2), [dataset.scanner(["id"])]) == ids[1000:1002]
        for reader in [
            pcof.open(root / "k=9/0.pcof"),
            pcof.open(root / "k=9"),
            in_memory,
        ]:
            assert pool.apply(call("read", ["id"]), [reader]) == ids[:1000]
        assert pool.apply(call("collect"), [lazy]).to_arrow() == TABLE[:1000]


def test_dask(dataset, tmp_path):
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    on_loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": None,
        # With no dashboard, the scheduler still serves its health checks over HTTP.
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=1, local_directory=tmp_path, **on_loopback) as cluster,
        Client(cluster),
    ):
        frame = dd.from_map(
            lambda piece: piece.to_table().to_pandas(), dataset.pieces(3000)
        )
        sums = frame.groupby("k")["id"].sum().compute()
    assert frame.npartitions > 3
    assert sums.to_dict() == TABLE.to_pandas().groupby("k")["id"].sum().to_dict()
