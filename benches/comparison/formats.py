"""How each format writes and reads. Every read ends in a pyarrow table."""

import os
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate
from typing import Literal, Protocol

import pyarrow as pa
import pyarrow.parquet as pq
import vortex
from lance.file import LanceFileReader, LanceFileWriter

import pcof

PACKAGES = ["pcof", "pyarrow", "vortex-data", "pylance"]

# Lance's own default of 1,024 rows slows it down.
LANCE_BATCH_ROWS = 65_536


# Takes rising row numbers from a file that is open.
Take = Callable[[list[int]], pa.Table]


class Format(Protocol):
    def write(self, table: pa.Table, path: str) -> None: ...

    def read(self, path: str, columns: list[str] | None) -> pa.Table: ...

    def open(self, path: str) -> Take: ...


@dataclass
class Pcof:
    preset: Literal["fast", "default", "small"]

    def write(self, table: pa.Table, path: str) -> None:
        pcof.write_table(table, path, preset=self.preset)

    def read(self, path: str, columns: list[str] | None) -> pa.Table:
        return pcof.read_table(path, columns)

    def open(self, path: str) -> Take:
        return pcof.open(path).take


@dataclass
class Parquet:
    codec: str
    level: int | None = None

    def write(self, table: pa.Table, path: str) -> None:
        pq.write_table(
            table, path, compression=self.codec, compression_level=self.level
        )

    def read(self, path: str, columns: list[str] | None) -> pa.Table:
        return pq.read_table(path, columns=columns)

    def open(self, path: str) -> Take:
        """pyarrow reads no less than a row group, so this reads those that hold the rows."""
        file = pq.ParquetFile(path)
        sizes = (
            file.metadata.row_group(group).num_rows
            for group in range(file.num_row_groups)
        )
        starts = list(accumulate(sizes, initial=0))

        def take(rows: list[int]) -> pa.Table:
            within: dict[int, list[int]] = {}
            for row in rows:
                group = bisect_right(starts, row) - 1
                within.setdefault(group, []).append(row - starts[group])
            return pa.concat_tables(
                file.read_row_group(group).take(offsets)
                for group, offsets in within.items()
            )

        return take


@dataclass
class Vortex:
    """It returns text as views, whatever was written. Casting them back is not timed."""

    compact: bool

    def write(self, table: pa.Table, path: str) -> None:
        options = vortex.io.VortexWriteOptions
        (options.compact() if self.compact else options.default()).write(table, path)

    def read(self, path: str, columns: list[str] | None) -> pa.Table:
        return vortex.open(path).to_arrow(columns).read_all()

    def open(self, path: str) -> Take:
        file = vortex.open(path)

        def take(rows: list[int]) -> pa.Table:
            indices = vortex.array(pa.array(rows, pa.uint64()))
            return file.to_arrow(indices=indices).read_all()

        return take


class Lance:
    def write(self, table: pa.Table, path: str) -> None:
        with LanceFileWriter(path, table.schema) as writer:
            writer.write_batch(table)

    def read(self, path: str, columns: list[str] | None) -> pa.Table:
        quoted = columns and [f"`{name}`" for name in columns]
        reader = LanceFileReader(path, columns=quoted)
        return reader.read_all(batch_size=LANCE_BATCH_ROWS).to_table()

    def open(self, path: str) -> Take:
        file = LanceFileReader(path)
        return lambda rows: file.take_rows(rows).to_table()


BASELINE = "Parquet zstd"
FORMATS: dict[str, Format] = {
    "pcof fast": Pcof("fast"),
    "pcof default": Pcof("default"),
    "pcof small": Pcof("small"),
    "Parquet snappy": Parquet("snappy"),
    BASELINE: Parquet("zstd", 3),
    "Vortex default": Vortex(compact=False),
    "Vortex compact": Vortex(compact=True),
    "Lance": Lance(),
}
OURS = [name for name, format in FORMATS.items() if isinstance(format, Pcof)]


def use_threads(count: int) -> None:
    """pcof follows pyarrow."""
    pa.set_cpu_count(count)
    vortex.set_worker_threads(count)
    os.environ["LANCE_CPU_THREADS"] = str(count)
