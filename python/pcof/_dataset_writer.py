"""Writing a folder of files."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import pyarrow as pa

from . import _arguments, _inputs, _pandas, _pcof, _source
from ._arguments import StorageOptions, Where, also_takes
from ._inputs import Data
from ._metadata import FileMetaData
from ._reading import read_metadata
from ._source import FileSystem
from ._table import declared_partitions
from ._write_options import SYNONYMS, EncodingOptions, native_options

if TYPE_CHECKING:
    from pyarrow.dataset import HivePartitioning
    from typing_extensions import Unpack

ExistingData: TypeAlias = Literal["overwrite_or_ignore", "error", "delete_matching"]


@dataclass(frozen=True)
class WrittenFile:
    """A file that `write_to_dataset` has published. `size` is in bytes."""

    path: str
    num_rows: int
    size: int
    _read_metadata: Callable[[str], FileMetaData] = field(repr=False, compare=False)

    @property
    def metadata(self) -> FileMetaData:
        """What `pcof.read_metadata` gives for it, which takes a read of its footer."""
        return self._read_metadata(self.path)


@also_takes(partition_by="partition_cols", **SYNONYMS)
def write_to_dataset(
    table: Data,
    root_path: Where,
    partition_cols: Iterable[str] | str | None = None,
    filesystem: FileSystem = None,
    *,
    partitioning: HivePartitioning | None = None,
    basename_template: str | None = None,
    existing_data_behavior: ExistingData | None = None,
    max_rows_per_file: int | None = None,
    memory_limit: int | None = None,
    file_visitor: Callable[[WrittenFile], object] | None = None,
    storage_options: StorageOptions | None = None,
    **options: Unpack[EncodingOptions],
) -> list[WrittenFile]:
    """Adds files to a folder, with a level of `name=value` folders for each partition column.

    No file is visible until all are whole, and a failure leaves the folder as it was. It returns
    the files in order of path. With no rows there are none.

    Args:
        table: Anything that `write_table` takes. It is read a batch at a time.
        root_path: The path or URL of the folder.
        partition_cols: The columns whose values name the folders. The files do not hold them.
        filesystem: The file system of pyarrow or fsspec that holds the folder.
        partitioning: A `HivePartitioning` of pyarrow, in place of `partition_cols`.
        basename_template: A name such as `"part-{i}.pcof"`, in which `{i}` counts from 0 in each
            folder. A file of that name is replaced. By default all names are new.
        existing_data_behavior: By default, or with `"overwrite_or_ignore"`, other files stay.
            `"error"` raises `FileExistsError` if the folder has pcof files. `"delete_matching"`
            deletes the old pcof files of each folder that gets new ones, once those are in place.
        max_rows_per_file: The most rows in a file.
        memory_limit: About the most bytes of rows held for all partitions, 512 MiB by default.
            Past it, partitions get more and smaller files.
        file_visitor: Is called with each file, after all are published.
        storage_options: Settings of the object store, such as `region` and `endpoint`.
        options: The keywords of `Writer` that say how a file is encoded.

    >>> files = pcof.write_to_dataset(flights, "by_origin", ["origin"], basename_template="{i}.pcof")
    >>> [(file.path, file.num_rows) for file in files]
    [('by_origin/origin=JFK/0.pcof', 2), ('by_origin/origin=LGA/0.pcof', 1)]
    """
    if existing_data_behavior not in (None, *get_args(ExistingData)):
        raise ValueError(
            f"existing_data_behavior must be one of {get_args(ExistingData)}, "
            f"not {existing_data_behavior!r}"
        )
    batches = _inputs.batches_of(_with_stored_index(table))
    names = _partition_names(partition_cols, partitioning)
    schema = _pandas.for_partitions(batches.schema, names)
    stored = pa.schema(it for it in schema if it.name not in names)
    layout = {
        "partition_columns": names,
        "file_names": basename_template,
        # pyarrow takes 0 for no limit.
        "file_rows": _arguments.optional_positive(
            "max_rows_per_file", max_rows_per_file or None
        ),
        "memory_limit": _arguments.optional_positive("memory_limit", memory_limit),
    }
    to = _source.folder(root_path, storage_options, filesystem)
    writer = _pcof.DatasetWriter(
        to.locations[0], to.store, schema, native_options(stored, options), layout
    )
    try:
        if existing_data_behavior == "error" and writer.root_has_files():
            raise FileExistsError(
                "the folder has pcof files, and existing_data_behavior is 'error'"
            )
        for batch in _inputs.checked(batches, schema):
            writer.write(batch)
        written = writer.finish(existing_data_behavior == "delete_matching")
    finally:
        writer.abort()
    describe = functools.partial(
        read_metadata, filesystem=filesystem, storage_options=storage_options
    )
    files = [
        WrittenFile(to.full_name(name), rows, size, describe)
        for name, rows, size in written
    ]
    if file_visitor is not None:
        for file in files:
            file_visitor(file)
    return files


def _partition_names(
    columns: Iterable[str] | str | None, partitioning: HivePartitioning | None
) -> list[str]:
    if partitioning is None:
        columns = [columns] if isinstance(columns, str) else columns
        return [] if columns is None else _arguments.names(columns, "partition_cols")
    if columns is not None:
        raise ValueError("give either partition_cols or partitioning, not both")
    if not _inputs.is_a(partitioning, "pyarrow.dataset", "HivePartitioning"):
        raise TypeError(
            "partitioning must be a HivePartitioning; or use partition_cols"
        )
    declared: pa.Schema = declared_partitions(partitioning)
    return list(declared.names)


def _with_stored_index(data: Any) -> Any:
    """Converts a pandas frame, storing its index as a column unless it only counts the rows.

    By default pyarrow does not store an index that is a range, but describes it in the
    metadata. That description is wrong once the rows are divided among files.
    """
    if _inputs.is_a(data, "pandas", "DataFrame"):
        is_data = not _pandas.counts_rows(data.index)
        return pa.Table.from_pandas(data, preserve_index=is_data)
    return data
