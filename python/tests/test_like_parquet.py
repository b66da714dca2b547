"""Every argument of the Parquet functions of pyarrow and Polars, on both formats.

An argument that has values below must give the same result. Any other must be refused by name. The
arguments come from the installed libraries' signatures, so a new one is noticed.

Of each shared table it takes about PCOF_TEST_BYTES bytes, or else few enough for an unoptimised build.
"""

import inspect
import io
import os
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
import pyarrow.fs
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

import pcof

SHARED = os.environ.get("PCOF_TEST_DATA")
BYTES = int(os.environ.get("PCOF_TEST_BYTES", 20_000))
LEAST_ROWS = 12
SMALL = pa.table({"f": [0.5, None, 2.0] * 40, "l": [["a"], None, []] * 40})
SUBTREE = pyarrow.fs.SubTreeFileSystem("/", pyarrow.fs.LocalFileSystem())


def tables():
    yield pytest.param(None, id="small")
    for folder in ["corpus", "kinds"] if SHARED else []:
        paths = sorted(Path(SHARED, folder).glob("*.parquet"))
        assert paths
        for path in paths:
            yield pytest.param(path, id=path.stem, marks=pytest.mark.shared_data)


@pytest.fixture(scope="module", params=list(tables()))
def table(request):
    """With columns that every test can rely on."""
    table = SMALL if request.param is None else pq.read_table(request.param)
    table = table[: max(LEAST_ROWS, len(table) * BYTES // table.nbytes)]
    numbers = pa.array(range(len(table)))
    part = pc.add(pc.bit_wise_and(numbers, 1), 9)
    label = pc.binary_join_element_wise("k", part.cast(pa.string()), " ")
    for name, column in {"_n": numbers, "part": part, "_label": label}.items():
        table = table.append_column(name, column)
    return table.combine_chunks()


@pytest.fixture(scope="module")
def places(table, tmp_path_factory):
    """For each library, a file of three row groups and a partitioned folder."""
    found = {}
    for module in [pq, pcof]:
        folder = tmp_path_factory.mktemp("like")
        module.write_table(table, folder / "file", row_group_size=len(table) // 3 + 1)
        module.write_to_dataset(table, folder / "tree", ["part"], use_threads=False)
        found[module] = {"file": str(folder / "file"), "tree": str(folder / "tree")}
    return found


def values_for(table):
    first, late = table.column_names[0], pc.field("_n") > len(table) // 2
    return {
        "columns": [["_label", first], []],
        "filters": [late, [("_label", "in", ["k 9"]), ("_n", "<", 70)]],
        "filesystem": [pyarrow.fs.LocalFileSystem(), SUBTREE],
        "use_threads": [False],
        "use_pandas_metadata": [True],
        "memory_map": [True],
        "buffer_size": [4096],
        "pre_buffer": [False],
        "page_checksum_verification": [True],
    }


def assert_same(ours, theirs, label):
    if isinstance(theirs, pl.DataFrame):
        assert_frame_equal(ours, theirs, check_exact=True)
    elif isinstance(theirs, pa.Table):
        assert (ours.schema, len(ours)) == (theirs.schema, len(theirs)), label
        for one, other in zip(ours.columns, theirs.columns):
            # pyarrow holds NaN unequal to itself, and tells dictionaries apart by their keys.
            assert one == other or repr(one.to_pylist()) == repr(other.to_pylist()), (
                label
            )
    else:
        assert ours == theirs, label


def sweep(function, positional, values, run):
    """`run` takes whether to use pcof, and the keywords."""
    assert_same(run(True), run(False), "no arguments")
    parameters = list(inspect.signature(function).parameters.values())[positional:]
    own = {it.name: it for it in parameters if it.kind is not it.VAR_KEYWORD}
    for name, parameter in own.items():
        for value in values.get(name, []):
            given = {name: value}
            assert_same(run(True, **given), run(False, **given), given)
        if name not in values and not name.startswith("_"):
            with pytest.raises(TypeError, match=name):
                run(
                    True,
                    **{name: "x" if parameter.default is None else parameter.default},
                )


def module(is_ours):
    return pcof if is_ours else pq


def test_read_table(table, places):
    values = values_for(table)
    values["columns"].append({"twice": pc.field("_n") * 2, "_n": pc.field("_label")})
    values["read_dictionary"] = [["_label", "_n", table.column_names[0]]]
    values["schema"] = [pa.schema({"_n": pa.float64(), "absent": pa.string()})]
    values["partitioning"] = ["hive", None]

    def run(is_ours, **given):
        return module(is_ours).read_table(places[module(is_ours)]["file"], **given)

    sweep(pq.read_table, 1, values, run)


@pytest.mark.parametrize("form", [bytes, io.BytesIO, pa.BufferReader])
def test_reading_from_memory(places, form):
    data = {it: Path(places[it]["file"]).read_bytes() for it in places}
    expected = pq.read_table(source=pa.BufferReader(data[pq]))
    assert_same(pcof.read_table(source=form(data[pcof])), expected, form)


def test_pandas(table, tmp_path):
    frame = table.to_pandas().set_index("_label")
    columns, read = table.column_names[:2], []
    for it in [pcof, pq]:
        it.write_table(pa.Table.from_pandas(frame), tmp_path / "file")
        read.append(it.read_pandas(tmp_path / "file", columns=columns))
    assert_same(*read, "read_pandas")
    assert read[0].to_pandas().index.equals(frame.index)


def row_groups(metadata):
    """The bounds of top-level columns. Those of text may be cut short in either format."""
    found = []
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for chunk in map(group.column, range(metadata.num_columns)):
            known = chunk.statistics
            if "." not in chunk.path_in_schema and known is not None:
                is_text = isinstance(known.min, str | bytes | None)
                bounds = None if is_text else (known.min, known.max)
                found.append(
                    (chunk.path_in_schema, group.num_rows, known.null_count, bounds)
                )
    return metadata.num_rows, metadata.num_columns, found


@pytest.mark.parametrize(
    ("name", "result"),
    [
        ("read_schema", lambda schema: schema),
        ("read_metadata", row_groups),
        (
            "ParquetFile",
            lambda it: (it.schema_arrow, it.num_row_groups, row_groups(it.metadata)),
        ),
    ],
)
def test_opening(table, places, name, result):
    def run(is_ours, **given):
        it = module(is_ours)
        return result(getattr(it, name)(places[it]["file"], **given))

    sweep(getattr(pq, name), 1, values_for(table), run)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("read", []),
        ("read_row_group", [1]),
        ("read_row_groups", [[2, 0]]),
        ("iter_batches", []),
    ],
)
def test_the_methods_of_a_file(table, places, name, arguments):
    def run(is_ours, **given):
        it = module(is_ours)
        read = getattr(it.ParquetFile(places[it]["file"]), name)(*arguments, **given)
        return pa.Table.from_batches(read) if name == "iter_batches" else read

    values = {**values_for(table), "batch_size": [1000], "row_groups": [[2, 1]]}
    sweep(getattr(pq.ParquetFile, name), 1 + len(arguments), values, run)


@pytest.mark.parametrize("name", ["write_table", "ParquetWriter"])
def test_writing(table, tmp_path, name):
    def run(is_ours, **given):
        it, path = module(is_ours), str(tmp_path / "file")
        if name == "write_table":
            it.write_table(table=table, where=path, **given)
        else:
            with it.ParquetWriter(path, table.schema, **given) as writer:
                writer.write_table(table)
        return it.ParquetFile(path).read_row_group(0)[:size]

    size = len(table) // 2 if len(table) < 200_000 else 100_000
    values = {
        "filesystem": [SUBTREE],
        "row_group_size": [size],
        "max_rows_per_page": [999],
    }
    sweep(getattr(pq, name), 2, values, run)


def by_number(table):
    return table.take(pc.sort_indices(table["_n"]))


def test_write_to_dataset(table, tmp_path_factory):
    parts = ds.partitioning(table.select(["part"]).schema, flavor="hive")

    def run(is_ours, **given):
        it, root = module(is_ours), str(tmp_path_factory.mktemp("tree"))
        if "basename_template" in given:
            given["basename_template"] += "pcof" if is_ours else "parquet"
        if "partitioning" not in given:
            given.setdefault("partition_cols", ["part"])
        it.write_to_dataset(table, root, **given)
        return by_number(it.read_table(root, partitioning=parts))

    values = {
        "partition_cols": [["part"]],
        "partitioning": [parts],
        "filesystem": [SUBTREE],
        "basename_template": ["a-{i}."],
        "use_threads": [False],
        "file_visitor": [lambda file: (file.path, file.size, file.metadata.num_rows)],
        "existing_data_behavior": ["error", "delete_matching"],
    }
    sweep(pq.write_to_dataset, 2, values, run)


def test_scanning_a_dataset(table, places):
    parts = ds.partitioning(table.select(["part"]).schema, flavor="hive")

    def run(is_ours, **given):
        opener = pcof.dataset if is_ours else ds.dataset
        dataset = opener(places[module(is_ours)]["tree"], partitioning=parts)
        return dataset.to_table(**given).sort_by("_n")

    wanted = (pc.field("part") > 9) & (pc.field("_n") > 5)
    for given in [
        {},
        {"columns": ["part", "_n"], "filter": wanted},
        {
            "batch_size": 999,
            "batch_readahead": 2,
            "fragment_readahead": 1,
            "fragment_scan_options": ds.ParquetFragmentScanOptions(),
            "use_threads": False,
        },
    ]:
        assert_same(run(True, **given), run(False, **given), given)


@pytest.mark.parametrize("name", ["scan", "read"])
@pytest.mark.parametrize("place", ["file", "tree"])
def test_polars_reading(table, places, name, place):
    theirs = getattr(pl, f"{name}_parquet")

    def run(is_ours, **given):
        read = getattr(pcof, f"{name}_polars") if is_ours else theirs
        if place == "tree":
            given.setdefault("hive_partitioning", True)
        return read(places[module(is_ours)][place], **given).lazy().collect()

    values = {
        "columns": [["_n", table.column_names[0]], [1, 0]],
        "n_rows": [0, 70],
        "row_index_name": ["row"],
        "row_index_offset": [0],
        "hive_partitioning": [True, False],
        "hive_schema": [{"part": pl.Int8}] if place == "tree" else [],
        "schema": [pl.DataFrame(table[:0]).schema] if place == "file" else [],
        "storage_options": [None],
        "parallel": ["none"],
        **dict.fromkeys(
            [
                "try_parse_hive_dates",
                "use_statistics",
                "low_memory",
                "cache",
                "memory_map",
            ],
            (True, False),
        ),
    }
    sweep(theirs, 1, values, run)
    given = {"row_index_name": "row", "row_index_offset": 5, "n_rows": 9}
    assert_same(run(True, **given), run(False, **given), given)


@pytest.mark.parametrize("name", ["write_parquet", "sink_parquet"])
def test_polars_writing(table, tmp_path, name):
    frame = (
        pl.DataFrame(table) if name == "write_parquet" else pl.DataFrame(table).lazy()
    )
    path = tmp_path / "file"

    def run(is_ours, **given):
        if is_ours:
            pcof.write_table(frame, path, **given)
            return pcof.read_polars(path)
        getattr(frame, name)(path, **given)
        return pl.read_parquet(path)

    values = {
        "row_group_size": [len(table) // 2],
        "metadata": [{"a": "b"}],
        "storage_options": [None],
    }
    sweep(getattr(type(frame), name), 2, values, run)
    pcof.write_table(frame, path)
    getattr(frame, name)(tmp_path / "theirs")
    assert_same(pcof.read_table(path), pq.read_table(tmp_path / "theirs"), "as Arrow")
