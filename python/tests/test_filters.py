"""pyarrow's filters, against pyarrow over memory."""

import datetime as dt
import math

import pyarrow as pa
import pytest
from comparisons import COMPARISONS, OPERATORS
from pyarrow.compute import field, scalar

import pcof

COMPARED = [
    *COMPARISONS,
    ("i", None),
    ("u", pa.scalar(2**64 - 5, pa.uint64())),
    ("m", pa.scalar(1, pa.int8())),
    (("st", "x"), 7),
]
TESTS = [
    *(field(name).is_null() for name in ["i", "f", "c", "st", ("st", "x")]),
    *(field(name).is_valid() for name in ["s", "c", ("st", "y")]),
    field("f").is_null(nan_is_null=True),
    field("i").is_null(nan_is_null=True),
    field("f32").is_nan(),
    field("b"),
    *(
        field("i").isin(values)
        for values in [[0, 7], [0, None], [4, 10**6], list(range(50))]
    ),
    field("i").isin(pa.array([], pa.int16())),
    *(
        field("f").isin(values)
        for values in [[0.0], [-0.0, 1, 2, 3, 4, 5], [math.nan], [5]]
    ),
    field("f32").isin([0.1]),
    (field("f") == 0) | field("f").isin([1, 2, 3, 4, 5]),
    (field("f") == 0.0) & (field("f") == -0.0),
    field("c").isin(["a", "é"]),
    (field("i") > 3) & (field("f") < 1),
    (field("i") > 10) | (field("s") == "a") | (field("f") >= 5),
    (field("i") > 10) | (field("i") + field("id") == 1),
    (field("i") < 10) & (field("i").cast(pa.string()) > "2"),
    scalar(4) < field("i"),
    field("i") < field("id"),
    field(1) > 3,
    scalar(True),
]


def assert_same_rows(table, path, expression):
    for wanted in [expression, ~expression]:
        assert pcof.read_table(path, ["id"], wanted) == table.filter(wanted).select(
            ["id"]
        ), wanted


@pytest.mark.parametrize(("name", "value"), COMPARED, ids=str)
def test_comparisons(awkward, awkward_file, name, value):
    for compare in OPERATORS:
        assert_same_rows(awkward, awkward_file, compare(field(name), scalar(value)))


@pytest.mark.parametrize(
    "expression", TESTS, ids=lambda it: " ".join(str(it).split())[:60]
)
def test_other_expressions(awkward, awkward_file, expression):
    assert_same_rows(awkward, awkward_file, expression)


def test_tuples(awkward_file):
    def ids(filters):
        return pcof.read_table(awkward_file, ["id"], filters)["id"].to_pylist()

    assert ids([("id", ">", 2), ("id", "not in", {4, 5}), ("id", "<=", 6)]) == [3, 6]
    assert ids([[("id", "=", 1)], [("id", "in", [20, 7]), ("id", "!=", 7)]]) == [1, 20]
    assert ids([[("id", "==", -number)] for number in range(1200)]) == [0]


def test_a_senseless_filter_fails_even_if_all_is_skipped(awkward_file):
    with pytest.raises(ValueError, match="nope"):
        pcof.read_table(awkward_file, filters=[("id", "<", 0), ("nope", "==", 1)])
    with pytest.raises(TypeError, match="booleans"):
        pcof.read_table(awkward_file, filters=field("id"))
    with pytest.raises(ValueError, match="operator"):
        pcof.read_table(awkward_file, filters=[("id", "~", 0)])


@pytest.mark.parametrize(
    "filters",
    [
        [("id", "<", 3)],
        [("id", "<", 2.5)],
        [("id", "in", [0, 1, 2])],
        [("f", "<=", 1)],
        [("f32", "<", 1.1)],
        [("s", "<", "key 00003")],
        [("v", "<", "key 00003")],
        [("v", "in", ["key 00000", "key 00001", "key 00002"])],
        [("c", "==", "group 00"), ("id", "not in", range(3, 100))],
        [("t", "<", dt.datetime(1970, 1, 1, 0, 0, 2, 500))],
        [[("id", "==", 0)], [("f", "==", 0.5)], [("s", "==", "key 00002")]],
        ~(field("st", "x") >= 3),
        (field("id") < 100) & (field("id") * 2 < 6),
    ],
    ids=str,
)
def test_pages_are_skipped(rising, damaged_file, filters):
    assert (
        pcof.read_table(damaged_file, ["noise"], filters)
        == rising.select(["noise"])[:3]
    )
