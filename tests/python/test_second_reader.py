"""format-spec/reader.py, and so the specification, against the files that pcof writes.

PCOF_BIN names the binary and PCOF_TEST_DATA the folder that holds arrow-testing/ and corpus/.
"""

import json
import os
import random
import re
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zstandard

ROOT = Path(__file__).parents[2]
SPEC = ROOT / "format-spec"
sys.path.insert(0, str(SPEC))

import newer_tables
import reader
from pcof_reader.arrays import Retyped, with_children
from pcof_reader.conventions import Cursor
from pcof_reader.heads import Decimal
from pcof_reader.layout import read_layout
from pcof_reader.pages import read_row_groups
from pcof_reader.schema import (
    Kind,
    child_fields,
    kind_of,
    storage_type,
    wraps_dictionary,
)
from pcof_reader.streams import Pco
from statistics_rules import assert_statistics_hold, has_order

DATA = Path(os.environ["PCOF_TEST_DATA"])
FROZEN = sorted((ROOT / "tests" / "format-1").glob("*.pcof"))
ARROW_TESTING = sorted((DATA / "arrow-testing").glob("*.arrow"))
CORPUS = sorted((DATA / "corpus").glob("*.parquet"), key=lambda p: p.stat().st_size)[:3]
assert FROZEN and ARROW_TESTING and CORPUS


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


def run(*command):
    return subprocess.run(command, capture_output=True, text=True, check=False)


def pcof_convert(*arguments):
    done = run(os.environ["PCOF_BIN"], "convert", "--force", *arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def read(path, folder):
    """The table of a pcof file, by the second reader."""
    assert reader.main([str(path), str(folder / "second.arrow")]) == 0
    return pa.ipc.open_file(
        pa.py_buffer((folder / "second.arrow").read_bytes())
    ).read_all()


def bits_type(type_):
    """A type of the same layout whose values are equal only if their bits are."""
    type_ = storage_type(type_)
    if kind_of(type_) is Kind.FIXED_WIDTH:
        return pa.binary(type_.byte_width)
    if pa.types.is_dictionary(type_):
        return pa.dictionary(type_.index_type, bits_type(type_.value_type))
    fields = [
        pa.field(str(i), bits_type(f.type)) for i, f in enumerate(child_fields(type_))
    ]
    if pa.types.is_map(type_):
        return pa.list_(fields[0])
    return with_children(type_, fields) if fields else type_


def bits(table):
    schema = pa.schema([(field.name, bits_type(field.type)) for field in table.schema])
    batches = [pa.record_batch(Retyped(batch, schema)) for batch in table.to_batches()]
    return pa.Table.from_batches(batches, schema)


def assert_same_values(actual, expected):
    assert actual.shape == expected.shape
    actual, expected = bits(actual), bits(expected)
    actual.validate(full=True)
    for name, got, want in zip(actual.column_names, actual.columns, expected.columns):
        if "dictionary<" in str(want.type):
            # Keys are a reader's own choice.
            assert got.to_pylist() == want.to_pylist(), name
        else:
            assert got.equals(want), name


def assert_same(actual, expected):
    assert actual.schema.equals(expected.schema, check_metadata=True)
    assert_same_values(actual, expected)


def assert_readers_agree(path, folder):
    table = read(path, folder)
    # pcof writes no dictionary of a dictionary as IPC, so those are compared as JSON.
    doubled = [
        field.name
        for field in table.schema
        if pa.types.is_dictionary(field.type)
        and wraps_dictionary(field.type.value_type)
    ]
    rest = table.drop_columns(doubled)
    pcof_convert(
        path, folder / "first.arrows", "--columns", ",".join(rest.column_names)
    )
    assert_same(rest, pa.ipc.open_stream(folder / "first.arrows").read_all())
    for name in doubled:
        lines = pcof_convert(path, "-", "--to", "jsonl", "--columns", name).splitlines()
        want = [json.loads(line)[name] for line in lines]
        got = [row and row["values"] for row in table[name].to_pylist()]
        assert repr(got) == repr([None if v is None else float(v) for v in want])


@each(FROZEN)
def test_frozen_files(path, tmp_path):
    assert_readers_agree(path, tmp_path)
    assert_statistics_hold(path)


def uses_delta(stream):
    """Whether the field after the mode, in Pco's chunk metadata, is other than None."""
    fields, width = int.from_bytes(stream.metadata, "little"), 8 * stream.lane.itemsize
    dictionary_end = 32 + (fields >> 4 & 2**25 - 1) * width
    return (
        fields >> [4, 4 + width, 4 + width, 12, dictionary_end][fields & 15] & 15 != 0
    )


def encodings_in(node):
    """The ids in a parsed head, but for those of tables and of a decimal's patches."""
    if isinstance(node, list):
        return set().union(*map(encodings_in, node))
    if not type(node).__module__.startswith("pcof_reader"):
        return set()
    skipped = node.patches if isinstance(node, Decimal) else None
    ids = encodings_in([part for part in vars(node).values() if part is not skipped])
    ids |= {node.id} if hasattr(node, "id") else set()
    return ids | {3} if isinstance(node, Pco) and uses_delta(node) else ids


def test_todays_writer_with_every_preset_and_encoding(tmp_path):
    met, fresh = set(), tmp_path / "fresh.pcof"
    # Frozen files whose names differ only in the preset hold the same table.
    tables = {re.sub("-(fast|default|small)$", "", path.stem): path for path in FROZEN}
    for path in tables.values():
        expected = read(path, tmp_path)
        for preset in ["fast", "default", "small"]:
            pcof_convert(path, fresh, "--preset", preset, "--readable-by", "0.1")
            assert_same(read(fresh, tmp_path), expected)
            assert_statistics_hold(fresh)
            for group in read_row_groups(read_layout(fresh.read_bytes())):
                for decoded in group:
                    ids = encodings_in(decoded.head) | (
                        {17} if decoded.chunk.kept_dictionary else set()
                    )
                    assert decoded.chunk.encodings == sum(1 << id_ for id_ in ids), (
                        path,
                        ids,
                    )
                    met |= ids
    assert met == set(range(18))


@pytest.mark.parametrize("preset", ["default", "small"])
def test_the_encodings_that_release_0_1_lacks(preset, tmp_path):
    table, path = (
        newer_tables.write_as_arrow(tmp_path / "in.arrow"),
        tmp_path / "t.pcof",
    )
    pcof_convert(tmp_path / "in.arrow", path, "--preset", preset, *newer_tables.OPTIONS)
    assert_same(read(path, tmp_path), table)
    assert_statistics_hold(path)
    chunks = read_layout(path.read_bytes()).row_groups[0].chunks
    for id_ in range(18, 26):
        assert any(chunk.encodings >> id_ & 1 for chunk in chunks), id_


@each(ARROW_TESTING)
@pytest.mark.parametrize(
    "options", [[], ["--page-rows", "3"]], ids=["whole", "3-row-pages"]
)
def test_arrows_test_files(path, options, tmp_path):
    pcof_convert(path, tmp_path / "t.pcof", *options)
    assert_same(read(tmp_path / "t.pcof", tmp_path), pa.ipc.open_file(path).read_all())
    assert_statistics_hold(tmp_path / "t.pcof")


@each(CORPUS)
def test_real_tables(path, tmp_path):
    pcof_convert(path, tmp_path / "t.pcof")
    assert_same(read(tmp_path / "t.pcof", tmp_path), pq.read_table(path))


def written(folder, batches, *options):
    """A pcof file of one column, from these batches of it."""
    schema = pa.schema([("c", batches[0].type)])
    with pa.ipc.new_stream(folder / "in.arrows", schema) as stream:
        for batch in batches:
            stream.write_batch(pa.record_batch([batch], schema=schema))
    pcof_convert(folder / "in.arrows", folder / "t.pcof", *options)
    return folder / "t.pcof"


def dictionary(keys, entries, ordered=False):
    return pa.DictionaryArray.from_arrays(
        pa.array(keys, pa.int8()), entries, ordered=ordered
    )


def test_keys_widen_when_dictionaries_outgrow_them(tmp_path):
    batches = [
        dictionary(range(100), [f"{b}-{i}" for i in range(100)]) for b in range(3)
    ]
    column = read(written(tmp_path, batches), tmp_path)["c"]
    assert column.type == pa.dictionary(pa.int64(), pa.string())
    assert column.to_pylist() == pa.chunked_array(batches).to_pylist()


@pytest.mark.parametrize("second, ordered", [("cabd", True), ("dbac", False)])
def test_an_ordered_dictionary_stays_so_unless_its_order_changes(
    second, ordered, tmp_path
):
    batches = [
        dictionary([2, 0], list("cab"), True),
        dictionary([3, 1], list(second), True),
    ]
    column = read(written(tmp_path, batches), tmp_path)["c"]
    assert column.type.ordered == ordered
    assert column.chunk(0).dictionary.to_pylist() == list("cabd")
    assert column.to_pylist() == pa.chunked_array(batches).to_pylist()


def test_a_page_longer_than_its_run_ends_is_split(tmp_path):
    ends = pa.array([20_000], pa.int16())
    batches = [pa.RunEndEncodedArray.from_arrays(ends, pa.array([n])) for n in (1, 2)]
    path = written(tmp_path, batches, "--page-rows", "40000")
    assert read_layout(path.read_bytes()).row_groups[0].page_rows == [40_000]
    assert_same(read(path, tmp_path), pa.table({"c": pa.chunked_array(batches)}))


def test_bloom_filters_of_every_type(tmp_path):
    path = ROOT / "tests" / "format-1" / "leaf-types.pcof"
    assert assert_statistics_hold(path) > 0
    names = [
        c.field.name for c in read_layout(path.read_bytes()).columns if has_order(c)
    ]
    pcof_convert(path, tmp_path / "t.pcof", "--bloom", ",".join(names))
    assert assert_statistics_hold(tmp_path / "t.pcof") == len(names)


ENTRIES = {
    "null": pa.nulls(2),
    "run-end": pa.RunEndEncodedArray.from_arrays([1, 2], [None, 5]),
    "union": pa.UnionArray.from_sparse(
        pa.array([0, 0], pa.int8()), [pa.array([None, 5])]
    ),
    "long text": pa.array(["é" * 70, "a" + "é" * 70]),
    "no upper bound": pa.array([b"\xff" * 70, None]),
}


@pytest.mark.parametrize("entries", ENTRIES)
def test_statistics_of_unusual_dictionaries(entries, tmp_path):
    path = written(tmp_path, [dictionary([0, 1, None, 0], ENTRIES[entries])])
    assert_readers_agree(path, tmp_path)
    assert_statistics_hold(path)


def example():
    blocks = re.findall(
        r"```hex\n(.*?)```", (SPEC / "example.md").read_text(), re.DOTALL
    )
    return bytes.fromhex(re.sub("#.*", "", "".join(blocks)))


def test_the_example_through_the_script(tmp_path):
    (tmp_path / "t.pcof").write_bytes(example())
    done = run(
        sys.executable, SPEC / "reader.py", tmp_path / "t.pcof", tmp_path / "t.arrow"
    )
    assert (done.returncode, done.stderr) == (0, "")
    ids = pa.array([7, None, 9, 10, 8], pa.int32())
    expected = pa.table({"id": ids, "city": ["Oslo", "Oslo", "Bern", "Oslo", "Oslo"]})
    assert (
        pa.ipc.open_file(tmp_path / "t.arrow").read_all().to_pydict()
        == expected.to_pydict()
    )
    assert_statistics_hold(tmp_path / "t.pcof")


# Damage.


@pytest.fixture
def rejection(tmp_path, capsys):
    """The second reader's error for some bytes, or None if it reads them."""

    def attempt(data):
        source, output = tmp_path / "t.pcof", tmp_path / "t.arrow"
        source.write_bytes(data)
        output.unlink(missing_ok=True)
        status, error = reader.main([str(source), str(output)]), capsys.readouterr().err
        if status == 0:
            return None
        assert status == 1 and re.fullmatch(
            f"error: {re.escape(str(source))}: .+\n", error
        )
        assert list(tmp_path.iterdir()) == [source]
        return error

    return attempt


def flipped(data, position, mask):
    return data[:position] + bytes([data[position] ^ mask]) + data[position + 1 :]


def test_every_flip_and_cut_is_rejected(rejection):
    data = example()
    for position in range(len(data)):
        assert rejection(flipped(data, position, 1 << position % 8))
        assert rejection(data[:position])
        assert rejection(data[:position] + b"\0" + data[position:])


@each(FROZEN)
def test_damage_behind_the_checksums_is_read_or_cleanly_rejected(
    path, rejection, monkeypatch
):
    data, rng = path.read_bytes(), random.Random(path.name)
    damaged = [
        flipped(data, rng.randrange(len(data)), rng.randrange(1, 256)) for _ in range(8)
    ]
    assert all(map(rejection, damaged))
    monkeypatch.setattr(Cursor, "checked", lambda self, region: self.take(region.size))
    for data in damaged:
        rejection(data)


def varint(n):
    return bytes([n]) if n < 128 else bytes([n & 127 | 128]) + varint(n >> 7)


def region(data):
    return varint(len(data)) + (struct.pack("<I", zlib.crc32(data)) if data else b"")


def chunk(head="", page="", statistics="00", encodings=0, predictors=""):
    """A chunk of one page, in hex."""
    head, page, statistics, predictors = map(
        bytes.fromhex, (head, page, statistics, predictors)
    )
    listed = varint(len(predictors)) + predictors
    index = (
        varint(encodings) + listed + region(head) + region(page) + statistics + b"\0"
    )
    return head + page, index, listed + statistics


def assemble(types, *chunks, rows=2, footer=b"", version=1):
    """A file of one page, with right checksums whatever it holds."""
    fields = [
        t if isinstance(t, pa.Field) else pa.field(f"c{i}", t)
        for i, t in enumerate(types)
    ]
    group = indexes = columns = b""
    for content, index, entry in chunks:
        index = varint(len(group)) + index
        group, indexes, columns = (
            group + content,
            indexes + index,
            columns + region(index) + entry,
        )
    schema = pa.schema(fields).serialize().to_pybytes()
    message = [b"\4\1", schema, varint(len(group)), b"\1", varint(rows), columns]
    for number, value in enumerate(message, 2):
        footer += varint(8 * number + 2) + varint(len(value)) + value
    frame = zstandard.compress(footer)
    trailer = struct.pack("<III", len(frame), zlib.crc32(frame), version) + b"PCOF"
    return b"PCOF" + group + indexes + frame + trailer


INT, TEXT = [pa.int32()], [pa.string()]
ONES = chunk("00 04 01 02")
LIST = [pa.list_(pa.int32())]
UNION = [pa.sparse_union([pa.field("a", pa.int32())], [0])]
KEYS = [pa.dictionary(pa.int8(), pa.int32())]
FAULTS = {
    "unknown version 2": assemble(INT, ONES, version=2),
    "required features: wings": assemble(INT, ONES, footer=b"\x0a\x05wings"),
    "no rows or too many": assemble(INT, ONES, rows=2**20 + 1),
    "name is not UTF-8": assemble([pa.field(b"\x98", pa.int32())], ONES),
    "unknown encoding 26": assemble(INT, chunk("00 04 01 02", encodings=1 << 26)),
    "unknown flag": assemble(INT, chunk("00 04 01 02", statistics="80 08")),
    "head: it ends early": assemble(INT, chunk("00 04 01")),
    "head: bytes are left over": assemble(INT, chunk("00 04 01 02 00")),
    "page 0: bytes are left over": assemble(INT, chunk("00 04 01 02", "00")),
    "slots are not the rows": assemble(INT, chunk("00 04 01 02", statistics="08 03")),
    "bitmap disagrees": assemble(INT, chunk("00 04 01 02", "00 03", "04 01")),
    "not nullable": assemble(
        [pa.field("c", pa.int32(), False)], chunk(statistics="04 02")
    ),
    "run lengths do not add up": assemble(INT, chunk("00 04 04 01 02 01 06", "01")),
    "patch lies outside": assemble(INT, chunk("00 04 05 00 01 04 01 02", "01")),
    "a code is out of range": assemble(INT, chunk("00 04 06 01 01 02 01 02")),
    "nested too deeply": assemble(INT, chunk("00 04" + "06 01 01 00" * 8 + "01 00")),
    "encoding 8 is not an integer stream": assemble(INT, chunk("00 04 08 01 00")),
    "encoding 7 is not allowed": assemble(
        INT, chunk("07 00 01 00 01 00 00 04 01 02", "00")
    ),
    "its recorded size": assemble(TEXT, chunk("08 01 02", "61 62", "10 03")),
    "not UTF-8": assemble(TEXT, chunk("08 01 02", "c3 a9", "10 02")),
    "shares more": assemble(TEXT, chunk("0b 01 02 08 01 00", "", "10 02")),
    "lengths are not its items": assemble(
        LIST, ONES, chunk("00 04 01 02", statistics="08 03")
    ),
    "type id is not in the union": assemble(UNION, ONES, ONES),
    "a key is out of range": assemble(
        KEYS, chunk("00 04 01 04", encodings=1 << 17), ONES
    ),
    "cannot be a predictor": assemble(
        INT, chunk("00 04 0d 02 00 01 00", predictors="00")
    ),
    "key is not listed": assemble(
        INT * 2, ONES, chunk("00 04 0f 02 01 01 00 01 02 01 00 01 00", predictors="00")
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_both_readers_reject(fault, rejection, tmp_path):
    assert fault in rejection(FAULTS[fault])
    done = run(
        os.environ["PCOF_BIN"], "convert", tmp_path / "t.pcof", tmp_path / "t.arrows"
    )
    assert done.returncode == 1, done.stderr


SOUND = {
    "a null in a union's field that is not nullable": (
        assemble(
            [pa.sparse_union([pa.field("a", pa.int32(), False)], [1])],
            ONES,
            chunk(statistics="04 02"),
        ),
        None,
    ),
    "an unknown footer field": (assemble(INT, ONES, footer=b"\x78\x01"), 1),
    "a constant cut to its lane": (
        assemble([pa.int64()], chunk("00 04 01 fe ff ff ff 1f")),
        -1,
    ),
    "eight levels of streams": (
        assemble(INT, chunk("00 04" + "06 01 01 00" * 7 + "01 00")),
        0,
    ),
    "a key that lookup lacks": (
        assemble(
            INT * 2, ONES, chunk("00 04 0e 02 01 01 00 01 12 01 06", predictors="00")
        ),
        3,
    ),
    "a negative key, shifted": (
        assemble(INT * 2, ONES, chunk("00 04 0d 05 01 01 00", predictors="00")),
        -2,
    ),
}


@pytest.mark.parametrize("case", SOUND)
def test_both_readers_read(case, tmp_path):
    data, value = SOUND[case]
    (tmp_path / "t.pcof").write_bytes(data)
    assert read(tmp_path / "t.pcof", tmp_path).columns[-1].to_pylist() == [value] * 2
    assert_readers_agree(tmp_path / "t.pcof", tmp_path)
