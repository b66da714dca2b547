"""Writing and reading trees of `name=value` folders."""

import datetime as dt

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

import pcof

TABLE = pa.table({"x": range(6), "n": [9, 10, None] * 2, "s": ["a/b", "é c"] * 3})


def tree(root):
    return sorted(path.relative_to(root).as_posix() for path in root.rglob("*"))


def test_the_folders_are_those_of_pyarrow(tmp_path):
    table = TABLE.set_column(2, "s", pa.array(["a/b", "c"] * 3))
    for module, name in [(pq, "parquet"), (pcof, "pcof")]:
        template = "part-{i}." + name
        module.write_to_dataset(
            table, tmp_path / name, ["n", "s"], basename_template=template
        )
    theirs = [it.replace(".parquet", ".pcof") for it in tree(tmp_path / "parquet")]
    assert tree(tmp_path / "pcof") == theirs


@pytest.mark.parametrize(
    "partitioning",
    [
        "hive",
        TABLE.select(["n", "s"]).schema,
        ds.partitioning(TABLE.select(["n", "s"]).schema, flavor="hive"),
    ],
)
def test_partitions_come_back_with_their_types(tmp_path, partitioning):
    files = pcof.write_to_dataset(TABLE, tmp_path, partition_cols=["n", "s"])
    for where in [tmp_path, [file.path for file in files]]:
        assert pcof.read_table(where, partitioning=partitioning).sort_by("x") == TABLE
        above = pcof.read_table(
            where, ["n"], [("n", ">", 9)], partitioning=partitioning
        )
        assert above["n"].to_pylist() == [10, 10]


@pytest.mark.parametrize(
    "partitioning",
    [
        "directory",
        ["n"],
        ds.partitioning(pa.schema({"n": pa.int64()})),
        ds.HivePartitioning(pa.schema({"n": pa.int64()}), null_fallback="none"),
        ds.partitioning(flavor="hive"),
    ],
)
def test_other_kinds_of_partitioning_are_refused(tmp_path, partitioning):
    pcof.write_to_dataset(TABLE, tmp_path, ["n"])
    with pytest.raises(ValueError, match="partitioning"):
        pcof.read_table(tmp_path, partitioning=partitioning)


def test_polars_names_for_partitions(tmp_path):
    pcof.write_to_dataset(pl.DataFrame(TABLE).lazy(), tmp_path, partition_by="n")
    read = pcof.read_polars(tmp_path / "n=10", hive_partitioning=True)
    assert read["n"].to_list() == [10, 10]
    assert pcof.read_polars(tmp_path, hive_schema={"n": pl.Int8})["n"].dtype == pl.Int8
    assert pcof.read_polars(tmp_path, hive_partitioning=False).columns == ["x", "s"]


@pytest.mark.parametrize("dates", [True, False])
@pytest.mark.parametrize(
    "keys",
    [
        [True, False],
        [-1.5, 2.0],
        ["007", "8"],
        ["1", "a"],
        [dt.date(2020, 1, 2), None],
        [dt.datetime(2020, 1, 2, 3, 4, 5, 6)] * 2,
        [dt.datetime(2020, 1, 2, 3, tzinfo=dt.timezone.utc)] * 2,
    ],
    ids=str,
)
def test_polars_finds_the_types_that_it_finds_for_parquet(tmp_path, keys, dates):
    frame = pl.DataFrame({"x": [1, 2], "k": keys})
    for file in pcof.write_to_dataset(frame, tmp_path, "k"):
        pq.write_table(pcof.read_table(file.path), f"{file.path}.parquet")
    options = {"hive_partitioning": True, "try_parse_hive_dates": dates}
    assert_frame_equal(
        pcof.read_polars(tmp_path, **options),
        pl.read_parquet(f"{tmp_path}/**/*.parquet", **options),
    )


def test_a_partition_can_be_declared_an_enum(tmp_path):
    sizes = pl.Enum(["small", "large"])
    frame = pl.DataFrame({"x": [1, 2], "k": pl.Series(["small", "large"], dtype=sizes)})
    pcof.write_to_dataset(frame, tmp_path, "k")
    read = pcof.scan_polars(tmp_path, hive_schema={"k": sizes})
    assert_frame_equal(read.filter(pl.col("k") > "small").collect(), frame[1:])


def test_a_dataset_of_one_file_has_the_partitions_above_it(tmp_path):
    first, *_ = pcof.write_to_dataset(TABLE, tmp_path, "n")
    read = pcof.dataset(first.path, partitioning="hive").to_table(["n"])
    assert read["n"].to_pylist() == [10, 10]


@pytest.mark.parametrize("partitioning", [None, "hive"])
@pytest.mark.parametrize("dtype", ["Int64", "category", "string"])
def test_a_null_partition_converts_to_pandas(tmp_path, partitioning, dtype):
    keys = pd.Series([9, None, 10], dtype="Int64").astype(dtype)
    pcof.write_to_dataset(pd.DataFrame({"x": range(3), "n": keys}), tmp_path, ["n"])
    for read in [pcof.read_pandas, pcof.read_table]:
        keys = (
            read(tmp_path, partitioning=partitioning).to_pandas().sort_values("x")["n"]
        )
        assert [None if pd.isna(key) else int(key) for key in keys] == [9, None, 10]


@pytest.mark.parametrize(
    "index", [pd.RangeIndex(5, 8), pd.Index(list("abc"), name="i")]
)
def test_each_row_keeps_its_label_in_the_index(tmp_path, index):
    frame = pd.DataFrame({"x": range(3), "n": [2, 1, 2]}, index)
    pcof.write_to_dataset(frame, tmp_path, ["n"])
    read = pcof.read_pandas(tmp_path, ["x"]).to_pandas()
    assert read["x"].to_dict() == frame["x"].to_dict()


def test_the_files_are_reported(tmp_path):
    visited = []
    files = pcof.write_to_dataset(
        TABLE, tmp_path, ["s"], max_rows_per_file=2, file_visitor=visited.append
    )
    found = sorted(tmp_path.rglob("*.pcof"))
    assert sorted((it.path, it.size, it.num_rows) for it in files) == sorted(
        (str(path), path.stat().st_size, pcof.open(path).num_rows) for path in found
    )
    assert visited == files
    assert [file.num_rows for file in files] == [2, 1, 2, 1]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [1, 2, 3]),
        ({"basename_template": "{i}.pcof"}, [2, 3]),
        ({"existing_data_behavior": "delete_matching"}, [2, 3]),
    ],
)
def test_what_happens_to_old_files(tmp_path, options, expected):
    root, old = tmp_path / "table.v1", pa.table({"x": [1, 2], "k": ["a", "a.b"]})
    first = {"basename_template": "{i}.pcof", "existing_data_behavior": "error"}
    pcof.write_to_dataset(old, root, ["k"], **first)
    with pytest.raises(FileExistsError, match="existing_data_behavior"):
        pcof.write_to_dataset(old, root, ["k"], **first)
    pcof.write_to_dataset(pa.table({"x": [3], "k": ["a"]}), root, ["k"], **options)
    assert sorted(pcof.read_table(root)["x"].to_pylist()) == expected


def test_a_failure_leaves_the_folder_as_it_was(tmp_path):
    def batches():
        yield pa.record_batch({"x": range(9), "n": range(9)})
        raise ZeroDivisionError

    table = TABLE.select(["x", "n"])
    options = {"basename_template": "{i}.pcof", "memory_limit": 1}
    pcof.write_to_dataset(
        table.set_column(1, "n", table["x"]), tmp_path, "n", **options
    )
    before = tree(tmp_path), pcof.read_table(tmp_path)
    failing = pa.RecordBatchReader.from_batches(table.schema, batches())
    with pytest.raises(ZeroDivisionError):
        pcof.write_to_dataset(
            failing, tmp_path, "n", existing_data_behavior="delete_matching", **options
        )
    assert (tree(tmp_path), pcof.read_table(tmp_path)) == before


def test_many_partitions_hold_no_more_than_the_limit(tmp_path):
    start, held, size = pa.total_allocated_bytes(), [], 100_000
    keys = pa.array(range(100))

    def batches():
        for _ in range(30):
            held.append(pa.total_allocated_bytes() - start)
            yield pa.record_batch({"n": keys, "s": pa.repeat("x" * (size // 100), 100)})

    schema = pa.schema({"n": pa.int64(), "s": pa.string()})
    reader = pa.RecordBatchReader.from_batches(schema, batches())
    pcof.write_to_dataset(reader, tmp_path, "n", memory_limit=10 * size, preset="fast")
    assert max(held) < 13 * size
    assert pcof.dataset(tmp_path).count_rows(ds.field("n") == "7") == 30


def test_the_sort_order_names_columns_of_the_files(tmp_path):
    table = pa.table({"k": [1, 1], "x": [1, 2]})
    (plain,) = pcof.write_to_dataset(table, tmp_path, ["k"])
    (ordered,) = pcof.write_to_dataset(table, tmp_path, ["k"], sorted_by=["x"])
    assert ordered.size > plain.size


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"partition_cols": ["nope"]}, ValueError, "nope"),
        ({"partition_cols": {"n": 1}}, TypeError, "partition_cols"),
        ({"basename_template": "a.pcof"}, ValueError, "template"),
        ({"basename_template": "{i}.parquet"}, ValueError, "template"),
        ({"existing_data_behavior": "append"}, ValueError, "existing_data_behavior"),
        ({"compression": "zstd"}, TypeError, "compression"),
    ],
)
def test_bad_options(tmp_path, options, error, words):
    with pytest.raises(error, match=words):
        pcof.write_to_dataset(TABLE, tmp_path, **options)
    assert not tree(tmp_path)
