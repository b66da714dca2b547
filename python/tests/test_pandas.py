"""The index of a frame is kept, or the frame is refused."""

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

import pcof

FRAME = pd.DataFrame({"x": [1, 2, 3], "y": list("abc")})


@pytest.mark.parametrize("filters", [None, [("x", ">", 0)]])
@pytest.mark.parametrize(
    "index",
    [
        pd.Index([7, 5, 9]),
        pd.RangeIndex(4, 7, name="r"),
        pd.MultiIndex.from_arrays([[1, 1, 2], list("pqr")], names=["x", None]),
    ],
)
def test_chosen_columns_keep_the_index(path, index, filters):
    frame = FRAME.set_axis(index)
    pcof.write_table(frame, path)
    for read in [
        pcof.read_pandas(path, ["y"], filters=filters),
        pcof.read_table(path, ["y"], filters, use_pandas_metadata=True),
        pcof.open(path).read_row_group(0, ["y"], use_pandas_metadata=True),
    ]:
        assert_frame_equal(read.to_pandas(), frame[["y"]])


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(list("pqr")),
        pd.Index([7, 5, 9]),
        pd.RangeIndex(10, 13),
        pd.RangeIndex(3, name="id"),
    ],
)
def test_a_writer_for_a_default_index_refuses_a_real_one(path, index):
    with pcof.Writer(path, pa.Schema.from_pandas(FRAME)) as writer:
        writer.write(FRAME)
        with pytest.raises(ValueError, match="preserve_index"):
            writer.write(FRAME.set_axis(index))
        writer.write(FRAME.set_axis(pd.RangeIndex(3, 6)))
        writer.write(FRAME)
    assert pcof.open(path).num_rows == 9


def test_a_range_that_is_not_the_default_fits_only_the_frame_that_it_describes(path):
    frame = FRAME.set_axis(pd.RangeIndex(10, 13))
    with pcof.Writer(path, pa.Schema.from_pandas(frame)) as writer:
        writer.write(frame)
        with pytest.raises(ValueError, match="preserve_index"):
            writer.write(frame)
    assert_frame_equal(pcof.read_table(path).to_pandas(), frame)


@pytest.mark.parametrize("keep", [True, False])
def test_the_advice_of_that_refusal_works(path, keep):
    frames = [FRAME, FRAME.set_axis([7, 5, 9])]
    with pcof.Writer(path, pa.Schema.from_pandas(FRAME, preserve_index=keep)) as writer:
        for frame in frames:
            writer.write(frame)
    expected = pd.concat(frames, ignore_index=not keep)
    assert_frame_equal(pcof.read_table(path).to_pandas(), expected)


def test_a_writer_takes_its_schema_from_a_frame_whose_columns_are_numbered(path):
    frame = pd.DataFrame([[1, 2.5]], index=["a"])
    with pcof.Writer(path, frame) as writer:
        writer.write(frame)
    assert_frame_equal(pcof.read_table(path).to_pandas(), frame)


def test_what_polars_wrote_converts(path, tmp_path):
    frame = pl.DataFrame(
        {
            "l": [["a", None], []],
            "s": [{"b": [b"x"]}, None],
            "a": pl.Series([["p"], ["q"]], dtype=pl.Array(pl.String, 1)),
            "c": pl.Series(["y", None], dtype=pl.Categorical),
            "e": pl.Series(["low", "high"], dtype=pl.Enum(["low", "mid", "high"])),
        }
    )
    pcof.write_table(frame, path)
    assert_frame_equal(pcof.read_table(path).to_pandas(), frame.to_pandas())
    pcof.write_table(pa.table(frame), path)
    assert_frame_equal(pcof.read_pandas(path).to_pandas(), frame.to_pandas())
