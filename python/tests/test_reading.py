import numpy as np
import pyarrow as pa
import pyarrow.dataset as ds
import pytest

import pcof

TABLE = pa.table(
    {
        "id": range(1000),
        "s": [{"x": i, "y": str(i), "z": -i} for i in range(1000)],
        "a.b": [str(i) for i in range(1000)],
    }
)


@pytest.fixture(scope="module", params=["file", "directory", "glob"])
def where(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("table")
    if request.param == "file":
        pcof.write_table(TABLE, folder / "all.pcof", page_rows=50, row_group_rows=200)
        return folder / "all.pcof"
    for part in range(5):
        rows = TABLE.slice(part * 200, 200)
        pcof.write_table(rows, folder / f"{part}.pcof", page_rows=20, row_group_rows=60)
    (folder / "notes.txt").write_text("not a table")
    return folder if request.param == "directory" else f"{folder}/*.pcof"


@pytest.fixture(params=[1, 7])
def cpu_count(request):
    before = pa.cpu_count()
    pa.set_cpu_count(request.param)
    yield
    pa.set_cpu_count(before)


@pytest.mark.usefixtures("cpu_count")
def test_rows_come_in_order(where):
    assert pcof.read_table(where) == TABLE
    assert pcof.read_table(where, filters=[("id", ">=", 130)]) == TABLE.slice(130)


def test_what_a_reader_tells(where):
    reader = pcof.open(where)
    assert (reader.schema, reader.num_rows, reader.metadata) == (TABLE.schema, 1000, {})
    assert pa.schema(reader) == TABLE.schema


@pytest.mark.parametrize("filters", [None, [("id", ">=", 0)]])
def test_columns(where, filters):
    def read(columns):
        return pcof.read_table(where, columns, filters)

    assert read(["a.b", "id"]) == TABLE.select(["a.b", "id"])
    assert read([]).shape == (1000, 0)
    assert read(["s.z", "s.x"])["s"].to_pylist() == [
        {"x": i, "z": -i} for i in range(1000)
    ]
    assert read(["s.z", "s"]) == TABLE.select(["s"])
    with pytest.raises(ValueError, match="nope"):
        read(["nope"])
    with pytest.raises(TypeError, match="list"):
        read("id")


def test_iter_batches(where):
    batches = list(pcof.open(where).iter_batches(30, columns=["id"]))
    assert max(map(len, batches)) <= 30
    assert pa.Table.from_batches(batches) == TABLE.select(["id"])
    with pytest.raises(ValueError, match="batch_size"):
        pcof.open(where).iter_batches(0)


def test_take(where):
    reader, rows = pcof.open(where), [999, 0, 200, 199, 0]
    for form in [rows, np.array(rows), pa.array(rows)]:
        assert reader.take(form) == TABLE.take(rows)
    assert reader.take([5], columns=["id"]).to_pydict() == {"id": [5]}
    assert reader.take([]) == TABLE.slice(0, 0)
    for row in [1000, -1]:
        with pytest.raises(ValueError, match=str(row)):
            reader.take([row])


def test_each_stream_starts_afresh(where):
    reader = pcof.open(where)
    first, second = (pa.RecordBatchReader.from_stream(reader) for _ in range(2))
    assert first.read_all() == second.read_all() == TABLE


def test_a_dataset_scans_like_one_of_pyarrow(where):
    ours, theirs, wanted = (
        pcof.dataset(where),
        ds.dataset(TABLE),
        ds.field("s", "x") < 90,
    )
    computed = {"twice": ds.field("id") * 2}
    assert ours.to_table(["id"], wanted) == theirs.to_table(["id"], wanted)
    assert pa.Table.from_batches(ours.to_batches(filter=wanted)) == TABLE.slice(0, 90)
    assert ours.scanner(computed, wanted).to_table() == theirs.to_table(
        computed, wanted
    )
    assert (ours.count_rows(), ours.count_rows(wanted)) == (1000, 90)
    assert ours.head(3) == TABLE.slice(0, 3)
    assert ours.take([7, 900]) == TABLE.take([7, 900])
    with pytest.raises(OSError, match="to_reader"):
        ds.Scanner.from_dataset(ours).to_table()
    with pytest.raises(NotImplementedError, match="to_reader"):
        ours.get_fragments()


def test_a_filter_leaves_the_types_of_one_file_as_they_are(path):
    keys = pa.array(list(range(100)) * 3, pa.int8())
    names = pa.DictionaryArray.from_arrays(keys, [f"name {i}" for i in range(100)])
    table = pa.table({"id": range(300), "name": names})
    pcof.write_table(table, path, row_group_rows=100)
    assert pcof.read_table(path, filters=[("id", ">=", 200)]) == table.slice(200)


def test_a_declared_schema_may_name_a_time_zone_and_may_not_lose_a_value(path):
    pcof.write_table(pa.table({"t": pa.array([0, 1500], pa.timestamp("ms"))}), path)
    paris = pa.schema({"t": pa.timestamp("ms", "Europe/Paris")})
    read = pcof.read_table(path, schema=paris)["t"].cast(pa.int64())
    assert read.to_pylist() == [-3_600_000, -3_598_500]
    with pytest.raises(ValueError, match=r"01\.500"):
        pcof.read_table(path, schema=pa.schema({"t": pa.timestamp("s")}))


def test_partitions_and_differing_files(tmp_path):
    pcof.write_table(
        pa.table({"x": pa.array([1], pa.int8())}), tmp_path / "year=2023/a.pcof"
    )
    pcof.write_table(pa.table({"x": [2], "y": ["new"]}), tmp_path / "year=2024/a.pcof")
    expected = {"x": [1, 2], "y": [None, "new"], "year": ["2023", "2024"]}
    assert pcof.read_table(tmp_path).to_pydict() == expected
    assert pcof.read_table(tmp_path, ["x"], [("year", "==", "2024")])[
        "x"
    ].to_pylist() == [2]
    years = pa.schema({"year": pa.int16()})
    old = pcof.read_table(tmp_path, ["year"], [("year", "<", 2024)], partitioning=years)
    assert old == pa.table([[2023]], schema=years)
    floats = pa.schema({"x": pa.float64()})
    assert pcof.read_table(tmp_path, schema=floats) == pa.table({"x": [1.0, 2.0]})


@pytest.mark.parametrize(
    "opener",
    [
        pcof.read_table,
        pcof.open,
        pcof.dataset,
        pcof.scan_polars,
        pytest.param(pcof.TableProvider, marks=pytest.mark.full_build),
    ],
)
def test_what_is_not_there_or_not_pcof(path, opener):
    for missing in [path, path.parent, path.parent / "*.pcof", path.parent / "folder"]:
        with pytest.raises(FileNotFoundError, match=path.parent.name):
            opener(missing)
    pcof.write_table(TABLE, path)
    for data in [b"", b"a,b\n1,2\n", path.read_bytes()[:-1]]:
        path.write_bytes(data)
        with pytest.raises(pcof.CorruptFileError, match=path.name):
            opener(path)


def test_only_reading_a_damaged_page_fails(rising, damaged_file):
    reader = pcof.open(damaged_file)
    assert reader.read(["id"]) == rising.select(["id"])
    assert reader.take([3999, 5])["noise"] == rising["noise"].take([3999, 5])
    for read in [
        reader.read,
        lambda: list(reader.iter_batches()),
        lambda: reader.take([2050]),
        lambda: pcof.read_table(damaged_file, filters=[("id", ">", 5)]),
        lambda: pcof.read_table(damaged_file.parent),
    ]:
        with pytest.raises(pcof.CorruptFileError, match=r"noise.*page 20"):
            read()
    stream = pa.RecordBatchReader.from_stream(reader)
    with pytest.raises(OSError, match=r"noise.*page 20"):
        stream.read_all()


def test_columns_can_be_computed(where):
    swapped = {"id": ds.field("a.b"), "a.b": ds.field("id"), "x": ds.field("s", "x")}
    for columns in [swapped, {"first": ds.field(0)}, {"one": ds.scalar(1)}]:
        for wanted in [None, ds.field("id") > 990]:
            expected = ds.dataset(TABLE).to_table(columns, wanted)
            assert pcof.read_table(where, columns, wanted) == expected
            assert pcof.dataset(where).to_table(columns, wanted) == expected


def test_an_argument_of_another_form_is_refused(where):
    reader, mask = pcof.open(where), [True, False]
    for rows in [mask, np.array(mask), pa.array(mask), b"\1", {1: 2}, [0.0], [None]]:
        with pytest.raises(TypeError, match="row"):
            reader.take(rows)
    for call, name in [
        (lambda: reader.read({"id": ds.field("s")}), "columns"),
        (lambda: reader.take([0], {"id": ds.field("s")}), "columns"),
        (lambda: reader.iter_batches(9, [0]), "columns"),
        (lambda: reader.iter_batches(True), "batch_size"),
        (lambda: reader.read_row_groups(mask), "row group"),
        (lambda: pcof.read_table(where, {"id": "s"}), "columns"),
        (lambda: pcof.read_table(where, [ds.field("id")]), "columns"),
        (lambda: pcof.read_table(where, None, False), "filters"),
        (lambda: pcof.read_table(where, filters={"id": 3}), "filters"),
        (lambda: pcof.read_table(where, schema={"id": pa.int8()}), "schema"),
    ]:
        with pytest.raises(TypeError, match=name):
            call()


@pytest.mark.parametrize("columns", [None, ["s.x", "id", "id"], {"n": ds.field("id")}])
def test_a_scanner_can_be_used_again(where, columns):
    ours, theirs = (
        it.scanner(columns, ds.field("id") >= 130, batch_size=70)
        for it in [pcof.dataset(where), ds.dataset(TABLE)]
    )
    for use in [
        lambda it: it.to_table(),
        lambda it: it.to_reader().read_all(),
        lambda it: pa.Table.from_batches(it.to_batches()),
        lambda it: pa.Table.from_batches(at.record_batch for at in it.scan_batches()),
        lambda it: (it.count_rows(), it.projected_schema, it.dataset_schema),
        lambda it: (it.head(100), it.head(0), it.take([800, 0, 71, 800])),
    ]:
        assert use(ours) == use(theirs)
    with pytest.raises(IndexError, match="870"):
        ours.take([870])


@pytest.mark.parametrize("form", [lambda it: it, lambda it: it.scanner()])
def test_pyarrow_writes_a_dataset_or_scanner_of_ours(where, tmp_path, form):
    data = form(pcof.dataset(where))
    ds.write_dataset(data, tmp_path, format="arrow", preserve_order=True)
    assert pa.ipc.open_file(tmp_path / "part-0.arrow").read_all() == TABLE


def test_a_scanner_leaves_no_method_to_the_c_plus_plus_one_that_it_lacks(where):
    inherited = set(vars(ds.Scanner)) - set(vars(type(pcof.dataset(where).scanner())))
    assert not [it for it in inherited if not it.startswith(("_", "from_"))]


def test_a_scanner_reads_no_further_than_it_must(rising, tmp_path):
    for part in range(40):
        pcof.write_table(rising.select(["id"])[:10], tmp_path / f"{part:02}.pcof")
    batches = pcof.dataset(tmp_path).scanner(use_threads=False).to_batches()
    next(batches)
    (tmp_path / "39.pcof").unlink()
    with pytest.raises(OSError, match="gone"):
        list(batches)
