"""What `where`, `filesystem` and `storage_options` together stand for."""

from __future__ import annotations

import os
import posixpath
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import IO, Any, TypeAlias

import pyarrow as pa

from . import _arguments, _stores
from ._arguments import StorageOptions, Where

OneInput: TypeAlias = "Where | IO[bytes] | bytes | pa.Buffer | pa.NativeFile"
Input: TypeAlias = "OneInput | Sequence[OneInput]"
Output: TypeAlias = "Where | IO[bytes] | pa.NativeFile"
# One of pyarrow or of fsspec.
FileSystem: TypeAlias = Any

_IN_MEMORY = bytes | bytearray | memoryview | pa.Buffer


def _working_directory() -> str:
    try:
        return os.getcwd()
    except FileNotFoundError:
        return ""


@dataclass
class Source:
    """Locations, and how to reach them.

    `store` is either the options for the stores that the locations name, or a store
    that is implemented in Python.
    """

    locations: list[str]
    store: dict[str, str] | _stores.Store = field(repr=False)
    is_list: bool = False
    working_directory: str = field(default_factory=_working_directory)

    def full_name(self, name: str) -> str:
        """Turns a file name from the Rust extension into its name in the caller's file system."""
        return name if isinstance(self.store, dict) else self.store.root + name

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles with absolute paths, since another process may have another working directory."""
        locations = self.locations
        if isinstance(self.store, dict):
            locations = [
                it if "://" in it else os.path.join(self.working_directory, it)
                for it in locations
            ]
        return Source, (locations, self.store, self.is_list)


def to_read(
    where: Input, storage_options: StorageOptions | None, filesystem: FileSystem
) -> Source:
    is_list = isinstance(where, list | tuple)
    items = list(where) if isinstance(where, list | tuple) else [where]
    if not items:
        raise ValueError("where is an empty list")
    are_open = [isinstance(it, _IN_MEMORY) or _is_file(it, "read") for it in items]
    if not any(are_open):
        return Source(*_named(items, storage_options, filesystem), is_list)
    if not all(are_open):
        raise TypeError("where may list paths or file objects, but not both")
    _refuse_store(storage_options, filesystem)
    files = {
        f"<{type(item).__name__}{f' {index}' if is_list else ''}>": item
        for index, item in enumerate(items)
    }
    return Source(list(files), _stores.OpenFiles(files), is_list)


def to_write(
    where: Output, storage_options: StorageOptions | None, filesystem: FileSystem
) -> Source:
    if not _is_file(where, "write"):
        return folder(where, storage_options, filesystem)
    _refuse_store(storage_options, filesystem)
    return Source([f"<{type(where).__name__}>"], _stores.Sink(where))


def folder(
    where: Any, storage_options: StorageOptions | None, filesystem: FileSystem
) -> Source:
    return Source(*_named([where], storage_options, filesystem))


def _is_file(item: object, method: str) -> bool:
    # Some path objects have `read` and `write` methods, and some open files can be used
    # as paths. Only the open files have `closed`.
    is_path = isinstance(item, os.PathLike) and not hasattr(item, "closed")
    # Readers and writers of tables have these methods too.
    return hasattr(item, method) and not is_path and not hasattr(item, "schema")


def _refuse_store(options: StorageOptions | None, filesystem: FileSystem) -> None:
    if filesystem is not None or options:
        name = "filesystem" if filesystem is not None else "storage_options"
        raise ValueError(f"{name} cannot be given with bytes or a file object")


def _named(
    items: list[Any], options: StorageOptions | None, filesystem: FileSystem
) -> tuple[list[str], dict[str, str] | _stores.Store]:
    paths = [_arguments.location(item) for item in items]
    if filesystem is None:
        return paths, _arguments.storage(options)
    if options:
        raise ValueError("give either filesystem or storage_options, not both")

    import pyarrow.fs

    # When it moves a file, pyarrow's wrapper of fsspec mistakes some folder names for
    # glob patterns. So the wrapped file system is used directly.
    if isinstance(getattr(filesystem, "handler", None), pyarrow.fs.FSSpecHandler):
        filesystem = filesystem.handler.fs
    fsspec = sys.modules.get("fsspec")
    kind: type[_stores.ArrowFileSystem | _stores.FsspecFileSystem]
    if isinstance(filesystem, pyarrow.fs.FileSystem):
        kind, is_local = _stores.ArrowFileSystem, filesystem.type_name == "local"
        if urls := [path for path in paths if "://" in path]:
            scheme = urls[0].partition("://")[0]
            raise ValueError(f"with a filesystem of pyarrow, leave out {scheme}://")
    elif fsspec and isinstance(filesystem, fsspec.AbstractFileSystem):
        kind = _stores.FsspecFileSystem
        is_local = type(filesystem) is fsspec.get_filesystem_class("file")
        paths = [filesystem._strip_protocol(os.fspath(item)) for item in items]
        if any("://" in path for path in paths):
            raise ValueError("this filesystem takes URLs; give the URL without it")
    else:
        found = type(filesystem).__name__
        raise TypeError(f"filesystem must be of pyarrow or fsspec, not a {found}")
    if is_local:
        return paths, {}

    roots = {"/" if path.startswith("/") else "" for path in paths}
    if len(roots) > 1:
        raise ValueError(
            "with a filesystem, paths must be all absolute or all relative"
        )
    plain = (posixpath.normpath(path).lstrip("/") for path in paths)
    return ["" if it == "." else it for it in plain], kind(filesystem, roots.pop())
