"""The examples of docs/python.md. Its one `py` block names a bucket, and is not run."""

import re
from pathlib import Path

import pytest

MANUAL = Path(__file__).parents[2] / "docs/python.md"


@pytest.mark.full_build
def test_the_examples_run(tmp_path, monkeypatch):
    examples = re.findall(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    assert examples
    monkeypatch.chdir(tmp_path)
    exec("\n".join(examples), {})
