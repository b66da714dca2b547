"""Memory, file objects and other libraries' file systems, as stores for pcof's Rust code.

That code calls them from its own threads, several at a time.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import glob
import io
import posixpath
import threading
import uuid
import weakref
from collections.abc import Mapping
from typing import Any, ClassVar

import pyarrow as pa

# A file's path, its size, and its time in seconds, or 0 if that is unknown.
Entry = tuple[str, int, float]

_COPIED_AT_ONCE = 8 << 20
# Each implementation has its own name for a file's time.
_FSSPEC_TIMES = ("mtime", "LastModified", "last_modified", "created")


class Store:
    """The base class, which is a store with no files. Paths have no slash at their start."""

    # What to put before a path to get its name in the underlying file system: a slash
    # if that uses absolute paths, and otherwise nothing.
    root = ""

    def stat(self, path: str) -> Entry:
        """Raises `FileNotFoundError` for anything but a file."""
        raise FileNotFoundError(path)

    def find(self, folder: str) -> list[Entry]:
        """The files at any depth beneath a folder."""
        return []

    def read(self, path: str, start: int, end: int) -> bytes:
        raise NotImplementedError

    def put(self, path: str, content: bytes | str) -> None:
        """Writes a whole file, from its bytes or from the local file that holds them."""
        raise NotImplementedError

    def delete(self, path: str) -> None:
        raise NotImplementedError


class OpenFiles(Store):
    """Bytes and file objects to read, by the names that errors give them."""

    def __init__(self, files: Mapping[str, Any]) -> None:
        self._files = {name: _readable(file) for name, file in files.items()}

    def stat(self, path: str) -> Entry:
        return path, len(self._files[path]), 0

    def read(self, path: str, start: int, end: int) -> bytes:
        return bytes(self._files[path][start:end])


def _readable(file: Any) -> pa.Buffer | _SharedFile:
    if isinstance(file, io.BytesIO):
        return pa.py_buffer(file.getvalue())
    if not hasattr(file, "read"):
        return pa.py_buffer(file)
    if isinstance(file, pa.BufferReader):
        file.seek(0)
        return file.read_buffer()
    if not isinstance(file.read(0), bytes):
        raise TypeError("where must be a file that is open in binary mode")
    if hasattr(file, "seekable") and not file.seekable():
        return pa.py_buffer(file.read())
    return _SharedFile.of(file)


class _SharedFile:
    """A file object that can be sliced.

    All readers of one file share its position, so they also share one lock.
    """

    _by_id: ClassVar[weakref.WeakValueDictionary[int, _SharedFile]] = (
        weakref.WeakValueDictionary()
    )

    def __init__(self, file: Any) -> None:
        self._file, self._lock = file, threading.Lock()

    @classmethod
    def of(cls, file: Any) -> _SharedFile:
        return cls._by_id.setdefault(id(file), cls(file))

    def __reduce__(self) -> tuple[Any, ...]:
        return self.of, (self._file,)

    def __len__(self) -> int:
        with self._lock:
            self._file.seek(0, io.SEEK_END)
            return int(self._file.tell())

    def __getitem__(self, span: slice) -> bytes:
        parts, left = [], span.stop - span.start
        with self._lock:
            self._file.seek(span.start)
            while left and (part := self._file.read(left)):
                parts.append(part)
                left -= len(part)
        return b"".join(parts)


class Sink(Store):
    """A file object to write to. It is left open."""

    def __init__(self, file: Any) -> None:
        if isinstance(file, io.TextIOBase):
            raise TypeError("where must be a file that is open in binary mode")
        if hasattr(file, "writable") and (file.closed or not file.writable()):
            raise ValueError("where is a file that is not open for writing")
        self._file = file

    def put(self, path: str, content: bytes | str) -> None:
        _write(self._file, content)
        if hasattr(self._file, "flush"):
            self._file.flush()


def _write(file: Any, content: bytes | str) -> None:
    source = io.BytesIO(content) if isinstance(content, bytes) else open(content, "rb")  # noqa: SIM115
    with source:
        while rest := source.read(_COPIED_AT_ONCE):
            # An unbuffered file may take only a part.
            while isinstance(file, io.RawIOBase) and rest:
                if not (taken := file.write(rest)):
                    raise BlockingIOError("the file takes no more bytes")
                rest = rest[taken:]
            if rest:
                file.write(rest)


class _FileSystem(Store):
    def __init__(self, filesystem: Any, root: str) -> None:
        self._filesystem, self.root = filesystem, root

    def put(self, path: str, content: bytes | str) -> None:
        """Writes under a hidden name first, so that a failure leaves the old file."""
        folder = posixpath.dirname(self.root + path)
        hidden = posixpath.join(folder, f".{uuid.uuid4().hex}.tmp")
        try:
            with self._create(folder, hidden) as file:
                _write(file, content)
            self._move(hidden, self.root + path)
        except BaseException:
            with contextlib.suppress(Exception):
                self.delete(hidden.removeprefix(self.root))
            raise

    def _create(self, folder: str, path: str) -> Any:
        raise NotImplementedError

    def _move(self, source: str, target: str) -> None:
        raise NotImplementedError


class ArrowFileSystem(_FileSystem):
    def stat(self, path: str) -> Entry:
        info = self._filesystem.get_file_info(self.root + path)
        if not info.is_file:
            raise FileNotFoundError(path)
        return path, info.size, _seconds(info.mtime)

    def find(self, folder: str) -> list[Entry]:
        from pyarrow.fs import FileSelector, FileType

        folder = self.root + folder
        if self._filesystem.get_file_info(folder).type != FileType.Directory:
            return []
        found = self._filesystem.get_file_info(FileSelector(folder, recursive=True))
        return [(it.path, it.size, _seconds(it.mtime)) for it in found if it.is_file]

    def read(self, path: str, start: int, end: int) -> bytes:
        with self._filesystem.open_input_file(self.root + path) as file:
            return bytes(file.read_at(end - start, start))

    def delete(self, path: str) -> None:
        self._filesystem.delete_file(self.root + path)

    def _create(self, folder: str, path: str) -> Any:
        if folder != self.root:
            self._filesystem.create_dir(folder)
        return self._filesystem.open_output_stream(path, compression=None)

    def _move(self, source: str, target: str) -> None:
        self._filesystem.move(source, target)


class FsspecFileSystem(_FileSystem):
    def stat(self, path: str) -> Entry:
        info = self._filesystem.info(self.root + path)
        if info["type"] == "directory":
            raise FileNotFoundError(path)
        return self._entry(path, info)

    def find(self, folder: str) -> list[Entry]:
        found = self._filesystem.find(self.root + folder, detail=True)
        return [self._entry(path, info) for path, info in found.items()]

    def read(self, path: str, start: int, end: int) -> bytes:
        return bytes(self._filesystem.cat_file(self.root + path, start=start, end=end))

    def delete(self, path: str) -> None:
        self._filesystem.rm_file(self.root + path)

    def _create(self, folder: str, path: str) -> Any:
        if folder != self.root:
            self._filesystem.makedirs(folder, exist_ok=True)
        return self._filesystem.open(path, "wb")

    def _move(self, source: str, target: str) -> None:
        if not glob.has_magic(source):
            self._filesystem.mv(source, target)
        else:
            # `mv` would take this path for a pattern.
            self._filesystem.cp_file(source, target)
            self._filesystem.rm_file(source)

    @staticmethod
    def _entry(path: str, info: Mapping[str, Any]) -> Entry:
        times = (_seconds(info.get(key)) for key in _FSSPEC_TIMES)
        return path, info["size"], next(filter(None, times), 0)


def _seconds(time: object) -> float:
    if isinstance(time, dt.datetime):
        return time.timestamp()
    return time if isinstance(time, int | float) else 0
