"""Polars over pcof, against Polars over memory."""

import datetime as dt
import math

import polars as pl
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
