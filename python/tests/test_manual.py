"""The examples of docs/python.md and of the docstrings. The manual's `py` blocks are not run."""

import doctest
import inspect
import re
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pytest

import pcof
from pcof._arrow_dataset import Dataset

MANUAL = Path(__file__).parents[2] / "docs/python.md"


@pytest.mark.parametrize(
    "left_out", [["TableProvider"], pytest.param([], marks=pytest.mark.full_build)]
)
def test_the_examples_run(tmp_path, monkeypatch, left_out):
    examples = re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)
    examples = [it for it in examples if not any(word in it for word in left_out)]
    assert examples
    monkeypatch.chdir(tmp_path)
    exec("\n".join(examples), {})


def documented():
    exported = (getattr(pcof, name) for name in pcof.__all__ if name != "__version__")
    for item in dict.fromkeys(exported):
        marks = [pytest.mark.full_build] if item is pcof.TableProvider else []
        if item is not pcof.CorruptFileError:
            yield pytest.param(item, id=item.__name__, marks=marks)
    for owner in [pcof.Reader, pcof.Writer, Dataset]:
        for name, item in vars(owner).items():
            if not name.startswith("_") and item is not Dataset._unsupported:
                yield pytest.param(item, id=f"{owner.__name__}.{name}")


@pytest.mark.parametrize("item", list(documented()))
def test_each_docstring_has_an_example_that_is_right(tmp_path, monkeypatch, item):
    monkeypatch.chdir(tmp_path)
    flights = pa.table({"origin": ["JFK", "LGA", "JFK"], "delay": [12, -3, 47]})
    pcof.write_table(flights, "flights.pcof")
    names = {"pa": pa, "pc": pc, "pcof": pcof, "flights": flights}
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(item), names, "", "", 0)
    result = doctest.DocTestRunner().run(test)
    assert result.attempted and not result.failed
