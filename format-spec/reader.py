#!/usr/bin/env python3
"""Convert a pcof file to an Arrow IPC file, using only what the specification says.

The whole table is held in memory and every checksum is checked. Each page becomes a batch. An IPC
file has one dictionary for each column, so:

- a column's dictionaries are merged, in order of first appearance;
- its keys become int64 if their own type cannot number the merged entries;
- it is no longer marked ordered if the merged order contradicts that of some row group;
- a dictionary directly within a dictionary keeps the struct that wraps it in the footer.

A page with more slots than a run-end column can count becomes several batches. The footer's sort
order and user metadata are not copied, and pyarrow gives the fields of a map its own names.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import pyarrow as pa
from pcof_reader.arrays import to_arrow
from pcof_reader.conventions import Rejected
from pcof_reader.layout import read_layout
from pcof_reader.pages import read_row_groups


def convert(source: Path, output: Path) -> None:
    """Write `output` whole or not at all."""
    file = read_layout(source.read_bytes())
    schema, batches = to_arrow(file, read_row_groups(file))
    with tempfile.TemporaryDirectory(dir=output.parent) as directory:
        partial = Path(directory) / output.name
        with pa.ipc.new_file(str(partial), schema) as writer:
            for batch in batches:
                writer.write_batch(batch)
        partial.replace(output)


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("output", type=Path, metavar="OUT.arrow")
    options = parser.parse_args(arguments)
    try:
        if options.output.exists():
            if options.output.samefile(options.file):
                raise Rejected("the output is the input")
            if not options.output.is_file():
                raise Rejected(f"{options.output} is not a regular file")
        convert(options.file, options.output)
    except (Rejected, OSError, MemoryError, pa.ArrowException) as error:
        reason = " ".join(str(error).split()) or "out of memory"
        print(f"error: {options.file}: {reason}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
