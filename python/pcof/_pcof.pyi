from collections.abc import Mapping, Sequence
from typing import ClassVar, TypeAlias, TypedDict, final

import pyarrow as pa

from ._stores import Store

__version__: str

# The options of the stores that locations name, or a store of Python's.
_Store: TypeAlias = dict[str, str] | Store
_Saved: TypeAlias = tuple[bytes, dict[str, str]]

class ColumnChunks(TypedDict):
    """A plain dictionary at run time, in which each list has an entry for each row group."""

    path: str
    parent: int | None
    is_dictionary: bool
    sizes: list[int]
    encodings: list[list[str]]
    value_counts: list[int]
    null_counts: list[int] | None
    min: pa.Array
    max: pa.Array
    min_exact: list[bool]
    max_exact: list[bool]

class CorruptFileError(OSError):
    """The file is damaged, cut short or of another format."""

@final
class Batches:
    @property
    def schema(self) -> pa.Schema: ...
    def __iter__(self) -> Batches: ...
    def __next__(self) -> pa.RecordBatch: ...
    def read_all(self) -> pa.Table: ...
    def to_reader(self) -> pa.RecordBatchReader: ...

@final
class Condition:
    @staticmethod
    def compare(path: Sequence[str], operator: str, values: pa.Array) -> Condition: ...
    @staticmethod
    def is_null(path: Sequence[str], negated: bool) -> Condition: ...
    @staticmethod
    def all(parts: Sequence[Condition]) -> Condition: ...
    @staticmethod
    def any(parts: Sequence[Condition]) -> Condition: ...

@final
class DatasetWriter:
    def __new__(
        cls,
        root: str,
        store: _Store,
        schema: pa.Schema,
        options: Mapping[str, object],
        layout: Mapping[str, object],
    ) -> DatasetWriter: ...
    def root_has_files(self) -> bool: ...
    def write(self, batch: pa.RecordBatch) -> None: ...
    def finish(self, replaces: bool) -> list[tuple[str, int, int]]: ...
    def abort(self) -> None: ...

@final
class File:
    @staticmethod
    def open(location: str, store: _Store) -> File | None: ...
    @property
    def schema(self) -> pa.Schema: ...
    @property
    def num_rows(self) -> int: ...
    @property
    def metadata(self) -> dict[str, str]: ...
    @property
    def name(self) -> str: ...
    @property
    def size(self) -> int: ...
    @property
    def footer_checksum(self) -> int: ...
    @property
    def row_group_rows(self) -> list[int]: ...
    def column_chunks(self) -> list[ColumnChunks]: ...
    def scan(
        self,
        columns: list[str] | None,
        rows: tuple[int, int] | None,
        batch_rows: int,
        threads: int,
    ) -> Batches: ...
    def take(
        self, rows: list[int], columns: list[str] | None, threads: int
    ) -> Batches: ...

@final
class Table:
    def __new__(
        cls,
        locations: list[str],
        store: _Store,
        views: bool,
        layout: Mapping[str, object],
    ) -> Table: ...
    def save(self) -> _Saved: ...
    @staticmethod
    def restore(saved: _Saved, store: _Store, views: bool) -> Table: ...
    def pieces(self, bytes: int, condition: Condition | None) -> list[Table]: ...
    def pinned(self) -> Table: ...
    def file_names(self) -> list[str]: ...
    def open_files(self) -> list[File]: ...
    @property
    def partition_columns(self) -> pa.Schema: ...
    def schema(self, columns: list[str] | None) -> pa.Schema: ...
    def num_rows(self) -> int: ...
    def scan(
        self,
        columns: list[str] | None,
        condition: Condition | None,
        rows: tuple[int, int] | None,
        limit: int | None,
        batch_rows: int,
        threads: int,
    ) -> Batches: ...
    def take(
        self, rows: list[int], columns: list[str] | None, threads: int
    ) -> Batches: ...

@final
class Provider:
    """The light build lacks it."""

    DATAFUSION_VERSION: ClassVar[str]

    def __new__(
        cls,
        location: str,
        storage_options: dict[str, str],
        schema: pa.Schema | None,
        partitioning: pa.Schema | None,
    ) -> Provider: ...
    @property
    def schema(self) -> pa.Schema: ...
    def capsule(self) -> object: ...

@final
class Writer:
    def __new__(
        cls,
        location: str,
        store: _Store,
        schema: pa.Schema,
        options: Mapping[str, object],
        overwrite: bool,
    ) -> Writer: ...
    def write(self, batch: pa.RecordBatch) -> None: ...
    def finish(self, metadata: dict[str, str]) -> bool: ...
    def abort(self) -> None: ...

def ipc_metadata(file: bytes) -> list[tuple[str, str]] | None: ...
def keep_rows(batch: pa.RecordBatch, mask: pa.Array) -> pa.RecordBatch: ...
def before_fork() -> None: ...
def after_fork_in_parent() -> None: ...
def after_fork_in_child() -> None: ...
