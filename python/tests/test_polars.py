"""Polars over pcof, against Polars over memory."""

import datetime as dt
import math

import polars as pl
import pyarrow as pa
import pytest
from comparisons import COMPARISONS, OPERATORS
from polars import col
from polars.testing import assert_frame_equal

import pcof

COMPARED = [
    *((col(name), value) for name, value in COMPARISONS),
    (col("u"), 2**64 - 5),
    (col("m"), 1),
    (col("st").struct.field("x"), 7),
]
PREDICATES = [
    *(col(name).is_null() for name in ["i", "f", "c", "st"]),
    col("st").struct.field("y").is_not_null(),
    col("f").is_nan(),
    col("b"),
    col("i").is_in([0, 7]),
    col("i").is_in([0, None], nulls_equal=True),
    col("i").is_in([]),
    *(col("f").is_in(values) for values in [[0.0, 1.0, 2.0, 3.0, 4.0], [math.nan]]),
    col("c").is_in(["a", "é"]),
    *(
        col("f").is_between(0, 2, closed)
        for closed in ["both", "left", "right", "none"]
    ),
    (col("i") > 3) & (col("f") < 1),
    (col("i") > 10) | (col("s") == "a"),
    (col("i") > 10) | (col("i") + col("id") == 1),
    (col("id") & 1) == 1,
    pl.lit(4) < col("i"),
    col("i").eq_missing(None),
    col("i") > col("i").mean(),
    col("s").str.starts_with("b"),
    pl.nth(1) > 3,
]


@pytest.fixture
def assert_same(awkward, awkward_file):
    ours, memory = pcof.scan_polars(awkward_file), pl.DataFrame(awkward).lazy()
    return lambda query: assert_frame_equal(
        query(ours).collect(), query(memory).collect()
    )


def assert_same_rows(assert_same, predicate):
    assert_same(lambda frame: frame.filter(predicate).select("id"))
    assert_same(lambda frame: frame.filter(~predicate).select("id"))


@pytest.mark.parametrize(("column", "value"), COMPARED, ids=str)
def test_comparisons(assert_same, column, value):
    for compare in OPERATORS:
        assert_same_rows(assert_same, compare(column, value))


@pytest.mark.parametrize("predicate", PREDICATES, ids=str)
def test_other_predicates(assert_same, predicate):
    assert_same_rows(assert_same, predicate)


def test_limits_and_projections(assert_same):
    assert_same(lambda frame: frame)
    assert_same(lambda frame: frame.select("s", "id"))
    assert_same(lambda frame: frame.select(pl.len()))
    assert_same(lambda frame: frame.filter(col("id") < 0))
    assert_same(lambda frame: frame.head(0))
    assert_same(lambda frame: frame.head(11).filter(col("id") > 8))
    assert_same(lambda frame: frame.filter(col("id") > 8).head(3))
    assert_same(lambda frame: frame.with_row_index().filter(col("id") > 8))
    assert_same(lambda frame: frame.sort("id", descending=True).head(3))


def test_an_enum_keeps_its_own_order(path):
    sizes = pl.Series(
        "size", ["small", "medium", "large"], pl.Enum(["small", "medium", "large"])
    )
    pcof.write_table(sizes.to_frame(), path, page_rows=1)
    larger = pcof.scan_polars(path).filter(col("size") > "medium").collect()
    assert larger["size"].to_list() == ["large"]


@pytest.mark.parametrize(
    "predicate",
    [
        col("id") < 3,
        col("id").is_in([0, 1, 2]),
        col("id").is_between(0, 2),
        col("f") < 1.5,
        ~(col("f32") >= 1.1),
        col("s") < "key 00003",
        (col("c") == "group 00") & (col("id") * 2 < 6),
        col("t") < dt.datetime(1970, 1, 1, 0, 0, 3),
        col("st").struct.field("x") < 3,
        (col("id") == 0) | (col("f") == 0.5) | (col("v") == "key 00002"),
    ],
    ids=str,
)
def test_pages_are_skipped(rising, damaged_file, predicate):
    found = pcof.scan_polars(damaged_file).filter(predicate).select("noise").collect()
    assert found["noise"].to_list() == rising["noise"][:3].to_pylist()


def test_only_the_columns_and_rows_of_a_query_are_read(damaged_file):
    frame = pcof.scan_polars(damaged_file)
    assert frame.select(col("id").sum()).collect().item() == sum(range(4000))
    assert frame.head(3).collect().height == 3
    with pytest.raises(Exception, match=r"noise.*page 20"):
        frame.collect()


def test_a_query_of_no_columns_has_all_the_rows(assert_same):
    assert_same(lambda frame: frame.with_row_index().select("index"))
    assert_same(lambda frame: frame.head(5).with_row_index().select("index"))
    assert_same(lambda it: it.filter(col("id") > 8).with_row_index().select("index"))
    assert_same(lambda frame: frame.with_row_index().select("index").tail(3))


SIZES = pl.Enum(["small", "medium", "large"])
OWN_TYPES = pl.DataFrame(
    [
        pl.Series("i", [-(2**127), None, 2**127 - 1], pl.Int128),
        pl.Series("u", [2**128 - 1, 0, None], pl.UInt128),
        pl.Series("l", [[2**100, None], None, []], pl.List(pl.Int128)),
        pl.Series("a", [[1, 2**127], [3, 4], None], pl.Array(pl.UInt128, 2)),
        pl.Series("m", [{"k": 2**99}, {}, None], pl.Map(pl.String, pl.Int128)),
        pl.Series("e", ["large", None, "small"], SIZES),
        pl.Series("c", ["y", "x", None], pl.Categorical),
        pl.Series("le", [["medium"], [], None], pl.List(SIZES)),
    ]
).with_columns(s=pl.struct("l", "e", "u", "c"))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "predicate",
    [
        pl.lit(True),
        col("i") > 5,
        col("i") == 2**127 - 1,
        col("u") >= pl.lit(2**127, pl.UInt128),
        col("u").is_in([0]),
        col("s").struct.field("u") < 1,
        col("e") == "small",
        col("e") >= "medium",
        col("c") != "x",
        col("i").is_null() & (col("c") == "none"),
    ],
    ids=str,
)
def test_types_that_only_polars_has(path, lazy, predicate):
    pcof.write_table(OWN_TYPES.lazy() if lazy else OWN_TYPES, path, row_group_rows=1)
    found = pcof.scan_polars(path).filter(predicate).collect()
    assert_frame_equal(found, OWN_TYPES.filter(predicate))


def test_wide_integers_are_decimals_to_other_readers(path):
    with pcof.Writer(path, OWN_TYPES.schema) as writer:
        writer.write(OWN_TYPES)
    assert pcof.read_table(path)["i"].to_pylist() == OWN_TYPES["i"].to_list()


def test_a_writer_takes_a_frame_under_either_of_its_arrow_schemas(path):
    frame = OWN_TYPES.select("e", "c", "le", text=pl.concat_list(pl.lit("a")))
    for schema in [frame.to_arrow().schema, pa.table(frame).schema, frame.schema]:
        with pcof.Writer(path, schema) as writer:
            writer.write(frame)
            writer.write(pa.table(frame))
        assert_frame_equal(pcof.read_polars(path), pl.concat([frame, frame]))


def test_a_lazy_frame_can_be_written_over_its_own_source(path):
    pcof.write_table(pl.DataFrame({"x": range(50_000)}), path, preset="fast")
    pcof.write_table(pcof.scan_polars(path).filter(col("x") % 2 == 0), path)
    assert pcof.read_polars(path)["x"].to_list() == list(range(0, 50_000, 2))


def test_a_lazy_frame_that_fails_writes_nothing(path):
    failing = pl.LazyFrame({"x": ["1", "a"]}).select(col("x").cast(pl.Int8))
    with pytest.raises(pl.exceptions.InvalidOperationError):
        pcof.write_table(failing, path)
    with pytest.raises(TypeError, match="objects"):
        pcof.write_table(pl.DataFrame({"x": [object()]}), path)
    assert not path.exists()
