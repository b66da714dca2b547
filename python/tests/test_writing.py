import gc
import random

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import pcof

TABLE = pa.table({"x": [1, 2, 3]})


def test_a_writer_appends_and_publishes_on_closing(path):
    with pcof.Writer(path, TABLE.schema) as writer:
        writer.write_table(TABLE)
        writer.write_batch(pa.record_batch({"x": [4]}))
        writer.write(pd.DataFrame({"x": [5]}))
        writer.metadata["rows"] = "5"
        assert not path.exists()
    writer.close()
    assert pcof.read_table(path)["x"].to_pylist() == [1, 2, 3, 4, 5]
    assert pcof.open(path).metadata == {"rows": "5"}
    with pytest.raises(ValueError, match="closed"):
        writer.write(TABLE)


def test_a_stream_is_not_held_in_memory(path):
    start, held = pa.total_allocated_bytes(), []

    def batches():
        for number in range(40):
            held.append(pa.total_allocated_bytes() - start)
            yield pa.record_batch({"x": pa.repeat(number, 10_000)})

    reader = pa.RecordBatchReader.from_batches(TABLE.schema, batches())
    pcof.write_table(reader, path, row_group_rows=10_000, preset="fast")
    assert pcof.open(path).num_rows == 400_000
    assert max(held) < 5 * 80_000


def test_a_failing_source_leaves_the_old_file(path):
    def batches():
        yield pa.record_batch({"x": [9] * 10})
        raise ZeroDivisionError

    pcof.write_table(TABLE, path)
    reader = pa.RecordBatchReader.from_batches(TABLE.schema, batches())
    with pytest.raises(ZeroDivisionError):
        pcof.write_table(reader, path, row_group_rows=2)
    assert list(path.parent.iterdir()) == [path]
    assert pcof.read_table(path) == TABLE


def test_a_write_that_failed_midway_cannot_be_published(path):
    def batches():
        yield pa.record_batch({"x": [9]})
        raise ZeroDivisionError

    writer = pcof.Writer(path, TABLE.schema)
    with pytest.raises(ZeroDivisionError):
        writer.write(pa.RecordBatchReader.from_batches(TABLE.schema, batches()))
    with pytest.raises(ValueError, match="earlier write failed"):
        writer.close()
    assert not list(path.parent.iterdir())


def test_an_aborted_writer_leaves_nothing(path):
    with pcof.Writer(path, TABLE.schema) as writer:
        writer.write(TABLE)
        writer.abort()
    with pytest.raises(ValueError, match="closed"):
        writer.close()
    assert not list(path.parent.iterdir())


def test_a_forgotten_writer_warns_and_leaves_nothing(path):
    writers = [pcof.Writer(path, TABLE.schema)]
    with pytest.warns(UserWarning, match="never closed"):
        writers.clear() or gc.collect()
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize(
    "other",
    [pa.table({"x": ["a"]}), pa.table({"y": [1]}), pd.DataFrame({"x": [1], "y": [2]})],
)
def test_data_of_another_schema_is_refused_and_the_writer_goes_on(path, other):
    with pcof.Writer(path, TABLE.schema) as writer:
        with pytest.raises(ValueError, match="the file has"):
            writer.write(other)
        writer.write(TABLE)
    assert pcof.read_table(path) == TABLE


@pytest.mark.parametrize("nested", [False, True])
def test_text_that_is_not_utf8_is_refused(path, nested):
    text = pa.array([b"\xff"]).view(pa.string())
    column = pa.ListArray.from_arrays([0, 1], text) if nested else text
    with pytest.raises(ValueError, match=r"'s'.*UTF8"):
        pcof.write_table(pa.table({"s": column}), path)
    assert not path.exists()


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"preset": "tiny"}, ValueError, "tiny"),
        ({"readable_by": "0.0"}, ValueError, "no release"),
        ({"page_rows": -1}, ValueError, "page_rows"),
        ({"page_rows": 2**40}, ValueError, "at most"),
        ({"bloom_filters": ["y"]}, ValueError, "y"),
        ({"independent_columns": "x"}, TypeError, "list"),
        ({"sorted_by": ["y"]}, ValueError, "y"),
        ({"sorted_by": [("x", "up")]}, ValueError, "up"),
        ({"metadata": {"n": 1}}, TypeError, "strings"),
        ({"compression": "zstd"}, TypeError, "compression"),
    ],
)
def test_bad_options(path, options, error, words):
    with pytest.raises(error, match=words):
        pcof.write_table(TABLE, path, **options)
    assert not list(path.parent.iterdir())


def test_bad_data_and_places(path):
    with pytest.raises(TypeError, match="Arrow stream"):
        pcof.write_table({"x": [1]}, path)
    with pytest.raises(TypeError, match="path or a URL"):
        pcof.write_table(TABLE, 3)
    with pytest.raises((IsADirectoryError, ValueError), match=r"director|folder"):
        pcof.write_table(TABLE, path.parent)
    pcof.write_table(TABLE, path)
    with pytest.raises(FileExistsError):
        pcof.write_table(TABLE, path, overwrite=False)


def test_a_path_is_written_as_it_stands(tmp_path):
    path = tmp_path / "new" / "a [1] é.pcof"
    pcof.write_table(TABLE, str(path))
    assert pcof.read_table(path) == TABLE


def test_a_broken_sort_order_warns(path):
    with pytest.warns(UserWarning, match="order"):
        pcof.write_table(TABLE, path, sorted_by=[("x", "descending")])
    assert pcof.read_table(path) == TABLE


@pytest.mark.parametrize(
    "option",
    [
        {"page_rows": 10},
        {"page_bytes": 100},
        {"row_group_rows": 100},
        {"row_group_bytes": 1000},
        {"bloom_filters": ["x"]},
        {"independent_columns": ["x", "copy"]},
        {"sorted_by": ["id"]},
        {"preset": "fast"},
    ],
    ids=str,
)
def test_each_option_reaches_the_file(path, option):
    values = random.Random(0).sample(range(10**9), 4000)
    table = pa.table({"id": range(4000), "x": values, "copy": values})
    pcof.write_table(table, path)
    plain_size = path.stat().st_size
    pcof.write_table(table, path, **option)
    assert path.stat().st_size > plain_size
    assert pcof.read_table(path) == table


def test_a_dataset_or_its_scanner_can_be_written(path, tmp_path):
    pq.write_table(TABLE, tmp_path / "t.parquet")
    pcof.write_table(TABLE, tmp_path / "t.pcof")
    for data in [ds.dataset(tmp_path / "t.parquet"), pcof.dataset(tmp_path / "t.pcof")]:
        wanted = ds.field("x") > 1
        for form in [data.filter(wanted), data.scanner(filter=wanted)]:
            pcof.write_table(form, path)
            assert pcof.read_table(path) == TABLE[1:]
