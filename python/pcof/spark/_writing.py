"""Writing a folder from many tasks, so that only the tasks that Spark accepts leave rows.

Each attempt at a task writes into a folder of its own, beneath one that readers pass over. Spark
tells the commit of one attempt for each task. The commit moves just those files into place, and only
then deletes what they replace.
"""

from __future__ import annotations

import secrets
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from posixpath import dirname
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from pyspark.sql.datasource import DataSourceArrowWriter, WriterCommitMessage
from pyspark.sql.types import StructType

from .. import _pcof, write_table, write_to_dataset
from ._options import Options, SessionSettings
from ._types import SPARK_SCHEMA_KEY, to_arrow

_TEXT_OPTIONS = ("preset", "readable_by")
_COUNT_OPTIONS = ("page_rows", "page_bytes", "row_group_rows", "row_group_bytes")
_COLUMN_OPTIONS = ("bloom_filters", "independent_columns")
_OVERWRITE_MODE = "partitionOverwriteMode"

# A task starts new files after this many bytes of rows. An object store moves a file by copying it
# in one request, which S3 allows up to 5 GiB, and which must end before its time limit.
_MOST_BYTES_IN_A_FILE = 1 << 30


@dataclass
class Attempt(WriterCommitMessage):
    folder: str
    files: list[str]


class Writer(DataSourceArrowWriter):
    def __init__(
        self,
        given: Mapping[str, str],
        session: SessionSettings,
        schema: StructType,
        overwrite: bool,
    ) -> None:
        file_options = (*_TEXT_OPTIONS, *_COUNT_OPTIONS, *_COLUMN_OPTIONS)
        options = Options(given, ("partition_by", _OVERWRITE_MODE, *file_options))
        (self._path,) = options.paths()
        self._storage = session.storage_options
        self._partition_by = options.columns("partition_by", schema.names) or []
        chosen = {
            **{name: options.text(name) for name in _TEXT_OPTIONS},
            **{name: options.count(name) for name in _COUNT_OPTIONS},
            **{name: options.columns(name, schema.names) for name in _COLUMN_OPTIONS},
        }
        self._file_options: dict[str, Any] = {
            name: value for name, value in chosen.items() if value is not None
        }
        # Spark gives each task one core.
        self._file_options |= {"use_threads": False, "storage_options": self._storage}

        mode = (options.text(_OVERWRITE_MODE) or session.overwrite_mode).lower()
        if mode not in ("static", "dynamic"):
            raise ValueError(
                f"{_OVERWRITE_MODE} must be static or dynamic, not {mode!r}"
            )
        self._overwrites = overwrite
        self._replaces_all = overwrite and (mode == "static" or not self._partition_by)

        described = {SPARK_SCHEMA_KEY: schema.toNullable().json()}
        self._schema = to_arrow(schema.toNullable()).with_metadata(described)
        # Names rise with time, so that a folder's files are read in the order of their jobs.
        self._job = f"{time.time_ns() // 1000:014x}-{secrets.token_hex(6)}"
        self._staging = f"_temporary-{self._job}"

        # Whatever can be wrong with the folder or the options fails here, before any task runs.
        folder = self._folder()
        self._write_rows(self._staging, iter(()))
        if not self._replaces_all:
            self._check_partitions(folder.files(""))

    def write(self, iterator: Iterator[pa.RecordBatch]) -> Attempt:
        attempt = f"{self._staging}/{secrets.token_hex(8)}"
        files = []
        for first in iterator:
            files += self._write_rows(
                attempt, _up_to_one_file(chain([first], iterator))
            )
        return Attempt(attempt, files)

    def commit(self, messages: Sequence[WriterCommitMessage | None]) -> None:
        attempts = [it for it in messages if isinstance(it, Attempt)]
        if len(attempts) != len(messages):
            raise RuntimeError("Spark asked for a commit though a task has no result")
        if not self._partition_by and not any(it.files for it in attempts):
            attempts = [self._write_no_rows()]
        moves = [
            (f"{attempt.folder}/{file}", self._final_name(file, task, number))
            for task, attempt in enumerate(attempts)
            for number, file in enumerate(attempt.files)
        ]
        folder, new = self._folder(), [to for _, to in moves]
        old = self._files_replaced_by(new, folder)
        try:
            folder.move_files(moves)
        except Exception as error:
            folder.delete_files(new)
            raise OSError(
                f"no rows were written to {self._path}, since the tasks' files could not be "
                f"moved into place; a local path must be the same folder on every machine: {error}"
            ) from error
        self._check_case(new, folder)
        try:
            folder.delete_files(old)
        except OSError as error:
            raise OSError(
                f"the new rows are in {self._path}, in files that start with {self._job}, but some "
                f"old files are still there too; write again, or delete them: {error}"
            ) from error
        # The rows are committed. An error from here on would make the caller write them again.
        with suppress(OSError):
            folder.delete_folder(self._staging)

    def abort(self, messages: Sequence[WriterCommitMessage | None]) -> None:
        self._folder().delete_folder(self._staging)

    def _folder(self) -> _pcof.Folder:
        return _pcof.Folder(self._path, self._storage)

    def _location(self, relative: str) -> str:
        return f"{self._path.rstrip('/')}/{relative}"

    def _write_rows(self, folder: str, batches: Iterator[pa.RecordBatch]) -> list[str]:
        """Gives the paths of the new files within `folder`."""
        # Spark labels timestamps with the session's zone. In UTC, the files of all sessions agree.
        conformed = (batch.cast(self._schema) for batch in batches)
        written = write_to_dataset(
            pa.RecordBatchReader.from_batches(self._schema, conformed),
            self._location(f"{folder}/"),
            partition_cols=self._partition_by,
            **self._file_options,
        )
        return [file.path.partition(f"{folder}/")[2] for file in written]

    def _write_no_rows(self) -> Attempt:
        """A table without rows still has columns, which only a file can hold."""
        attempt = Attempt(self._staging, ["empty.pcof"])
        where = self._location(f"{attempt.folder}/{attempt.files[0]}")
        write_table(self._schema.empty_table(), where, **self._file_options)
        return attempt

    def _final_name(self, staged: str, task: int, number: int) -> str:
        return f"{dirname(staged)}/{self._job}-{task:06}-{number:06}.pcof".lstrip("/")

    def _files_replaced_by(self, new: list[str], folder: _pcof.Folder) -> list[str]:
        if not self._overwrites:
            return []
        partitions = {unquote(dirname(file)) for file in new}
        return [
            file
            for file in folder.files("")
            if self._replaces_all or unquote(dirname(file)) in partitions
        ]

    def _check_case(self, new: list[str], folder: _pcof.Folder) -> None:
        """Takes the new files back if the disk has put one in a folder of another case.

        Its rows would read back with that folder's value.
        """
        is_local = "://" not in self._path or self._path.startswith("file:")
        may_ignore_case = is_local and sys.platform in ("win32", "darwin")
        if may_ignore_case and (strays := set(new) - set(folder.files(""))):
            folder.delete_files(new)
            raise ValueError(
                f"no rows were written to {self._path}, since its disk ignores case, and "
                f"cannot keep the partition {dirname(min(strays))} apart from another"
            )

    def _check_partitions(self, files: list[str]) -> None:
        """Files in other folders than the table's would make the whole of it unreadable."""
        for folders in {dirname(file) for file in files}:
            levels = (level.partition("=") for level in folders.split("/"))
            names = [unquote(name) for name, sign, _ in levels if sign]
            if names != self._partition_by:
                raise ValueError(
                    f"the files in {self._path} are partitioned by {names}, "
                    f"but the option partition_by has {self._partition_by}"
                )


def _up_to_one_file(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    given = 0
    for batch in batches:
        yield batch
        given += batch.nbytes
        if given >= _MOST_BYTES_IN_A_FILE:
            return
