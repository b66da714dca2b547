"""What release 0.1 makes of the files that are written today.

PCOF_FIRST_RELEASE_BIN names that release's command, which is built from commit 5e4230e.
"""

import os
import subprocess

import newer_tables
import pyarrow as pa
import pytest

FIRST_RELEASE = os.environ.get("PCOF_FIRST_RELEASE_BIN", "")
pytestmark = pytest.mark.skipif(not FIRST_RELEASE, reason="needs release 0.1")


def convert(command, *arguments):
    arguments = [command, "convert", "--force", *arguments]
    return subprocess.run(arguments, capture_output=True, text=True, check=False)


def written(folder, *options):
    table = newer_tables.write_as_arrow(folder / "in.arrow")
    paths = [folder / "in.arrow", folder / "t.pcof"]
    done = convert(os.environ["PCOF_BIN"], *paths, *newer_tables.OPTIONS, *options)
    assert done.returncode == 0, done.stderr
    return table


@pytest.mark.parametrize("preset", ["default", "small"])
def test_each_column_is_read_right_or_called_unsupported(preset, tmp_path):
    table, read = written(tmp_path, "--preset", preset), set()
    paths = [tmp_path / "t.pcof", tmp_path / "out.arrow"]
    for name in table.column_names:
        done = convert(FIRST_RELEASE, *paths, "--columns", name)
        if done.returncode == 0:
            assert pa.ipc.open_file(paths[1]).read_all() == table.select([name])
            read.add(name)
        else:
            assert "a newer release of pcof may read it" in done.stderr
    assert "key" in read
    assert not read & {"stamp", "parent span", "parent key", "description", "tags"}
    assert not read & {"reading", "step"}


@pytest.mark.parametrize("preset", ["fast", "default", "small"])
def test_a_file_that_is_written_for_it_is_read_whole(preset, tmp_path):
    table = written(tmp_path, "--preset", preset, "--readable-by", "0.1")
    done = convert(FIRST_RELEASE, tmp_path / "t.pcof", tmp_path / "out.arrow")
    assert done.returncode == 0, done.stderr
    assert pa.ipc.open_file(tmp_path / "out.arrow").read_all() == table
