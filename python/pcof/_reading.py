"""The functions that read into pyarrow."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import pyarrow as pa

from . import _arguments, _pandas
from ._arguments import BATCH_ROWS, PYARROW_TUNING, StorageOptions, also_takes
from ._arrow_filter import Filters
from ._metadata import FileMetaData
from ._reader import Reader
from ._source import FileSystem, Input, to_read
from ._table import Columns, Partitioning, Table


@also_takes(PYARROW_TUNING, source="where")
def open(
    where: Input,
    *,
    filesystem: FileSystem = None,
    storage_options: StorageOptions | None = None,
) -> Reader:
    """Reads the footer of a file, or those of several. The arguments are those of `read_table`.

    Raises `FileNotFoundError` if nothing is there, and `CorruptFileError` if it is not pcof.

    >>> pcof.open("flights.pcof").num_rows
    3
    """
    return Reader(where, filesystem=filesystem, storage_options=storage_options)


@also_takes(PYARROW_TUNING, source="where")
def read_table(
    where: Input,
    columns: Columns | None = None,
    filters: Filters | None = None,
    *,
    schema: pa.Schema | None = None,
    partitioning: Partitioning | None = None,
    use_pandas_metadata: bool = False,
    read_dictionary: Iterable[str] | None = None,
    use_threads: bool = True,
    filesystem: FileSystem = None,
    storage_options: StorageOptions | None = None,
) -> pa.Table:
    """Reads files into a table, with the rows in order.

    Args:
        where: The path or URL of a file, directory or glob; bytes; a binary file object; or a list
            of those, which is read in its order.
        columns: The columns to read. `"s.x"` gives the struct `s` with only its field `x`. A
            dictionary of pyarrow expressions computes them.
        filters: A pyarrow expression, or tuples such as `[("year", ">=", 2020)]` as
            `pyarrow.parquet` takes them. Pages that cannot match are not read.
        schema: The columns of the table. Each file's are matched by name and cast.
        partitioning: A schema of the columns whose values are in `name=value` folders, or `"hive"`
            to tell integers from text. Unless this or `schema` is given, all of them are text.
        use_pandas_metadata: Whether to read the columns of a pandas index as well as `columns`.
        read_dictionary: Columns of text or bytes to give as dictionaries.
        use_threads: Whether to decode on `pyarrow.cpu_count()` threads.
        filesystem: The file system of pyarrow or fsspec that holds the paths.
        storage_options: Settings of the object store, such as `region` and `endpoint`.

    Raises:
        FileNotFoundError: There is no pcof file at `where`.
        CorruptFileError: Something that had to be read is damaged.
        ValueError: A column does not exist.

    >>> pcof.read_table("flights.pcof", ["delay"], [("origin", "==", "JFK")]).to_pydict()
    {'delay': [12, 47]}
    """
    is_whole = filters is None and schema is None and partitioning is None
    if is_whole and not isinstance(columns, Mapping):
        reader = Reader(where, filesystem=filesystem, storage_options=storage_options)
        read = reader.read(
            columns, use_threads=use_threads, use_pandas_metadata=use_pandas_metadata
        )
    else:
        table = Table(to_read(where, storage_options, filesystem), schema, partitioning)
        if use_pandas_metadata and columns is not None:
            if isinstance(columns, Mapping):
                raise ValueError("use_pandas_metadata needs columns to be a list")
            columns = _pandas.with_index_columns(
                _arguments.names(columns), table.schema
            )
        threads = _arguments.threads(use_threads)
        read = table.scan(columns, BATCH_ROWS, threads, filters).read_all()
    if read_dictionary is not None:
        read = _as_dictionaries(
            read, _arguments.names(read_dictionary, "read_dictionary")
        )
    return _pandas.convertible(read) if use_pandas_metadata else read


@also_takes(source="where")
def read_pandas(
    where: Input, columns: Iterable[str] | None = None, **options: Any
) -> pa.Table:
    """As `read_table` with `use_pandas_metadata=True`, so that `to_pandas()` finds the index.

    >>> pcof.write_table(flights.to_pandas().set_index("origin"), "indexed.pcof")
    >>> pcof.read_pandas("indexed.pcof", ["delay"]).to_pandas().index.tolist()
    ['JFK', 'LGA', 'JFK']
    """
    return read_table(where, columns, use_pandas_metadata=True, **options)


@also_takes(PYARROW_TUNING)
def read_schema(
    where: Input,
    *,
    filesystem: FileSystem = None,
    storage_options: StorageOptions | None = None,
) -> pa.Schema:
    """Reads the Arrow schema, and no page. It takes and raises what `open` does.

    >>> pcof.read_schema("flights.pcof") == flights.schema
    True
    """
    return open(where, filesystem=filesystem, storage_options=storage_options).schema


@also_takes(PYARROW_TUNING)
def read_metadata(
    where: Input,
    *,
    filesystem: FileSystem = None,
    storage_options: StorageOptions | None = None,
) -> FileMetaData:
    """Describes the row groups and their statistics. It takes and raises what `open` does.

    >>> delay = pcof.read_metadata("flights.pcof").row_group(0).column(1)
    >>> delay.path_in_schema, delay.statistics.min, delay.statistics.max
    ('delay', -3, 47)
    """
    reader = open(where, filesystem=filesystem, storage_options=storage_options)
    return reader._describe()


def _as_dictionaries(table: pa.Table, names: list[str]) -> pa.Table:
    """As in pyarrow, a column that was not read, or is not of text or bytes, is left as it is."""
    types = pa.types
    plain = {
        pa.large_string(): pa.string(),
        pa.string_view(): pa.string(),
        pa.large_binary(): pa.binary(),
        pa.binary_view(): pa.binary(),
    }
    for at, field in enumerate(table.schema):
        if types.is_nested(field.type):
            if any(name.startswith(f"{field.name}.") for name in names):
                raise ValueError("read_dictionary takes only top-level columns")
        elif field.name in names:
            of = plain.get(field.type, field.type)
            if of in (pa.string(), pa.binary()):
                encoded = table.column(at).cast(of).dictionary_encode()
                table = table.set_column(at, field.with_type(encoded.type), encoded)
    return table
