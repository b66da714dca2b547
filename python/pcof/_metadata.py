"""What the footers and indexes of files say, under the names of `pyarrow.parquet`."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import pyarrow as pa

from . import _arguments, _pcof

_Item = TypeVar("_Item")


@dataclass(frozen=True, repr=False)
class Statistics:
    """Of one column in one row group. NaN is left out of `min` and `max`.

    Bounds of long text are cut short, and are then not exact. `num_values` counts no nulls.
    """

    _min: pa.Scalar
    _max: pa.Scalar
    is_min_exact: bool
    is_max_exact: bool
    null_count: int | None
    num_values: int

    @property
    def min(self) -> Any:
        return self._min.as_py()

    @property
    def max(self) -> Any:
        return self._max.as_py()

    @property
    def has_min_max(self) -> bool:
        return bool(self._min.is_valid and self._max.is_valid)

    @property
    def has_null_count(self) -> bool:
        return self.null_count is not None

    def to_dict(self) -> dict[str, Any]:
        names = ["has_min_max", "min", "max", "null_count", "num_values"]
        return {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        pairs = (f"{name}={value!r}" for name, value in self.to_dict().items())
        return f"Statistics({', '.join(pairs)})"


@dataclass(frozen=True)
class ColumnChunkMetaData:
    """A leaf column in one row group.

    The bytes of a list or struct itself are counted in the size of its first leaf.
    """

    path_in_schema: str
    num_values: int
    total_compressed_size: int
    encodings: tuple[str, ...]
    statistics: Statistics

    is_stats_set = True

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "statistics": self.statistics.to_dict()}


@dataclass(frozen=True)
class RowGroupMetaData:
    """Rows that are stored together."""

    num_rows: int
    columns: tuple[ColumnChunkMetaData, ...] = dataclasses.field(repr=False)

    @property
    def num_columns(self) -> int:
        return len(self.columns)

    def column(self, i: int) -> ColumnChunkMetaData:
        return item_at("column", self.columns, i)

    def to_dict(self) -> dict[str, Any]:
        columns = [column.to_dict() for column in self.columns]
        return {
            "num_columns": self.num_columns,
            "num_rows": self.num_rows,
            "columns": columns,
        }


class FileMetaData:
    """The row groups of a file, or of several files one after another. See `pcof.read_metadata`.

    `metadata` has the keys of the schema's metadata and of the footer's, as bytes.
    """

    def __init__(
        self, files: list[_pcof.File], schema: pa.Schema, footer: dict[str, str]
    ) -> None:
        self._files = files
        own = {key.encode(): value.encode() for key, value in footer.items()}
        self.metadata: dict[bytes, bytes] = {**(schema.metadata or {}), **own}
        self.num_rows = sum(file.num_rows for file in files)
        self.num_row_groups = sum(len(file.row_group_rows) for file in files)
        self.num_columns = sum(_leaf_count(field.type) for field in schema)

    @functools.cached_property
    def _row_groups(self) -> list[RowGroupMetaData]:
        return [group for file in self._files for group in _row_groups(file)]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_row_groups": self._row_groups, "_files": []}

    def row_group(self, i: int) -> RowGroupMetaData:
        """The first call reads the indexes of all columns, and no page."""
        return item_at("row group", self._row_groups, i)

    def to_dict(self) -> dict[str, Any]:
        return {
            "num_columns": self.num_columns,
            "num_rows": self.num_rows,
            "num_row_groups": self.num_row_groups,
            "row_groups": [group.to_dict() for group in self._row_groups],
        }

    def __repr__(self) -> str:
        return (
            f"FileMetaData(num_columns={self.num_columns}, num_rows={self.num_rows}, "
            f"num_row_groups={self.num_row_groups})"
        )


def item_at(name: str, items: Sequence[_Item], index: int) -> _Item:
    if not 0 <= _arguments.integer(f"the number of a {name}", index) < len(items):
        raise IndexError(f"there is no {name} {index}: there are {len(items)}")
    return items[index]


def _leaf_count(of: pa.DataType) -> int:
    if isinstance(of, pa.BaseExtensionType):
        return _leaf_count(of.storage_type)
    if pa.types.is_run_end_encoded(of):
        return _leaf_count(of.value_type)
    return sum(_leaf_count(of.field(at).type) for at in range(of.num_fields)) or 1


def _row_groups(file: _pcof.File) -> Iterator[RowGroupMetaData]:
    columns = file.column_chunks()
    leaves = _leaves(columns)
    for group, rows in enumerate(file.row_group_rows):
        chunks = (_chunk(leaf, parts, group) for leaf, parts in leaves)
        yield RowGroupMetaData(rows, tuple(chunks))


def _leaves(
    columns: list[_pcof.ColumnChunks],
) -> list[tuple[_pcof.ColumnChunks, list[_pcof.ColumnChunks]]]:
    """Each leaf, with the stored columns whose bytes count as its own.

    pcof stores every node of the schema as a column, and Parquet only the leaves. A dictionary is a
    leaf here, since its statistics are those of its values.
    """
    parents = {column["parent"] for column in columns}
    leaves: list[tuple[_pcof.ColumnChunks, list[_pcof.ColumnChunks]]] = []
    above: list[_pcof.ColumnChunks] = []
    in_dictionary: set[int | None] = set()
    for at, column in enumerate(columns):
        if column["parent"] in in_dictionary:
            in_dictionary.add(at)
            leaves[-1][1].append(column)
        elif column["is_dictionary"] or at not in parents:
            in_dictionary.add(at)
            leaves.append((column, [*above, column]))
            above = []
        else:
            above.append(column)
    return leaves


def _chunk(
    leaf: _pcof.ColumnChunks, parts: list[_pcof.ColumnChunks], group: int
) -> ColumnChunkMetaData:
    count = leaf["value_counts"][group]
    nulls = None if leaf["null_counts"] is None else leaf["null_counts"][group]
    statistics = Statistics(
        leaf["min"][group],
        leaf["max"][group],
        leaf["min_exact"][group],
        leaf["max_exact"][group],
        nulls,
        count - (nulls or 0),
    )
    size = sum(part["sizes"][group] for part in parts)
    encodings = dict.fromkeys(it for part in parts for it in part["encodings"][group])
    return ColumnChunkMetaData(leaf["path"], count, size, tuple(encodings), statistics)
