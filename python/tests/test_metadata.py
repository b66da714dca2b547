"""Row groups and their statistics, against those of Parquet, and a reader's looks."""

import datetime as dt
import json
import pickle
from decimal import Decimal
from html.parser import HTMLParser

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import pcof

ROWS = range(10)
TABLE = pa.table(
    {
        "i": [None if i < 5 else i for i in ROWS],
        "s": [{"x": i / 2 + 1, "y": {"z": str(i)}} for i in ROWS],
        "c": pa.array(list("jihgfedcba")).dictionary_encode(),
        "t": [dt.datetime(2020, 1, 1 + i) for i in ROWS],
        "m": [Decimal(i) / 4 for i in ROWS],
        "l": [[i, -i] for i in ROWS],
    },
    metadata={"kept": "in the schema"},
)


@pytest.fixture
def theirs(tmp_path):
    pq.write_table(TABLE, tmp_path / "t.parquet", 4)
    return pq.ParquetFile(tmp_path / "t.parquet")


@pytest.fixture(params=["file", "directory"])
def where(request, path):
    if request.param == "file":
        pcof.write_table(TABLE, path, 4)
        return path
    pcof.write_table(TABLE[:8], path.parent / "d/a.pcof", 4)
    pcof.write_table(TABLE[8:], path.parent / "d/b.pcof", 4)
    return path.parent / "d"


def facts(metadata):
    groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
    chunks = [it.column(at) for it in groups for at in range(it.num_columns)]
    names = ["has_min_max", "min", "max", "null_count", "num_values"]
    return (
        (metadata.num_rows, metadata.num_columns, metadata.metadata[b"kept"]),
        [group.num_rows for group in groups],
        [
            (it.path_in_schema.replace("list.element", "item"), it.num_values)
            for it in chunks
        ],
        [[getattr(it.statistics, name) for name in names] for it in chunks],
    )


def test_statistics(where, theirs):
    read = pcof.read_metadata(where)
    for ours in [read, pickle.loads(pickle.dumps(read)), pcof.open(where).metadata]:
        assert facts(ours) == facts(theirs.metadata)
    assert read.to_dict()["row_groups"][1]["columns"][0]["statistics"]["min"] == 5
    assert pcof.read_schema(where).equals(TABLE.schema, check_metadata=True)


def test_reading_row_groups(where, theirs):
    with pcof.ParquetFile(where) as ours:
        assert ours.num_row_groups == theirs.num_row_groups
        for read in [
            lambda it: it.read_row_group(1),
            lambda it: it.read_row_groups([2, 0, 2], ["t", "s.y"]),
            lambda it: pa.Table.from_batches(it.iter_batches(3, row_groups=[2, 1])),
        ]:
            assert read(ours).to_pylist() == read(theirs).to_pylist()
        assert ours.read_row_groups([]) == TABLE[:0]
        for number in [3, -1]:
            with pytest.raises(IndexError, match=f"row group {number}"):
                ours.read_row_group(number)
    with pytest.raises(ValueError, match="closed"):
        ours.read()


def test_the_sizes_of_the_leaves_add_up_to_those_of_the_columns(path):
    pcof.write_table(TABLE, path)
    chunks = pcof.read_metadata(path).row_group(0).columns
    lines = repr(pcof.open(path)).splitlines()[2:]
    sizes = [int(line.split()[-2].replace(",", "")) for line in lines]
    assert sum(chunk.total_compressed_size for chunk in chunks) == sum(sizes[:-1]) > 0
    assert sum(sizes) == path.stat().st_size


def test_a_bound_that_was_cut_short_says_so(path):
    pcof.write_table(pa.table({"s": ["a", "z" * 999]}), path)
    found = pcof.read_metadata(path).row_group(0).column(0).statistics
    assert (found.min, found.is_min_exact, found.is_max_exact) == ("a", True, False)
    assert found.max > "z" * 999


def test_a_readers_metadata_is_still_a_dictionary(path):
    pcof.write_table(TABLE, path, metadata={"a": "b"})
    with pcof.open(path) as reader:
        metadata = reader.metadata
    assert json.dumps(metadata) == '{"a": "b"}'
    assert pickle.loads(pickle.dumps(metadata)) == {"a": "b"}
    assert metadata.num_rows == 10


def test_a_reader_shows_its_rows_and_types(where):
    for shown in [repr(pcof.open(where)), pcof.open(where)._repr_html_()]:
        assert "10 rows, 3 row groups" in shown
        assert "timestamp[us]" in shown


def test_names_and_values_stay_text(tmp_path):
    class Page(HTMLParser):
        def handle_starttag(self, tag, _):
            tags.add(tag)

        def handle_data(self, data):
            texts.append(data)

    markup, tags, texts = "<b>&amp;\x1b[1m\n", set(), []
    path = tmp_path / "<i>.pcof"
    pcof.write_table(pa.table({markup: [{markup: 1}]}), path, metadata={markup: markup})
    Page().feed(pcof.open(path)._repr_html_())
    assert tags == {"div", "p", "table", "thead", "tbody", "tr", "th", "td"}
    assert "".join(texts).count(r"<b>&amp;\x1b[1m\n") == 4
    assert "\x1b" not in repr(pcof.open(path))


def test_a_wide_table_shows_its_largest_columns(path):
    columns = {f"c{at}": [0] * 50 for at in range(99)}
    pcof.write_table(
        pa.table({**columns, "last": [7**i % 997 for i in range(50)]}), path
    )
    shown = repr(pcof.open(path))
    assert "last" in shown and "40 smaller columns" in shown
