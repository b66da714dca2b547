"""Checks the arguments that several functions share.

An argument of a form that is not supported is refused, and never read as something else. Python
makes that easy to get wrong: a dictionary iterates as its keys, and `True` counts as 1.
"""

from __future__ import annotations

import functools
import operator
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, ParamSpec, TypeVar

import pyarrow as pa

Where = str | os.PathLike[str]
StorageOptions = Mapping[str, str | int | bool | None]

BATCH_ROWS = 16_384

# Keywords that tune how Parquet is fetched or scheduled. No value of them changes a result.
PYARROW_TUNING = (
    "buffer_size",
    "memory_map",
    "page_checksum_verification",
    "pre_buffer",
)
POLARS_TUNING = ("cache", "low_memory", "memory_map", "parallel", "use_statistics")
SCAN_TUNING = (
    "batch_readahead",
    "cache_metadata",
    "fragment_readahead",
    "fragment_scan_options",
    "memory_pool",
)

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


def also_takes(
    tuning: Collection[str] = (), **synonyms: str
) -> Callable[[Callable[_Parameters, _Result]], Callable[_Parameters, _Result]]:
    """Lets a function take the keywords of its counterpart for Parquet.

    Those in `tuning` are dropped, and `synonyms` gives our name for each of theirs.
    """

    def decorate(function: Callable[..., _Result]) -> Callable[..., _Result]:
        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> _Result:
            for name in tuning:
                keywords.pop(name, None)
            for theirs, ours in synonyms.items():
                if (value := keywords.pop(theirs, None)) is None:
                    continue
                if ours in keywords:
                    raise TypeError(f"give either {theirs} or {ours}, not both")
                keywords[ours] = value
            return function(*arguments, **keywords)

        return call

    return decorate


def location(where: Where) -> str:
    if not isinstance(where, str | os.PathLike):
        raise TypeError(f"where must be a path or a URL, not {type(where).__name__}")
    return os.path.expanduser(os.fsdecode(where))


def storage(options: StorageOptions | None) -> dict[str, str]:
    for key, value in (options or {}).items():
        if isinstance(value, Mapping | list | tuple | bytes):
            raise TypeError(
                f"storage_options[{key!r}] must be text, a number or a boolean, "
                f"not {type(value).__name__}; fsspec's options belong to a filesystem"
            )
    return {
        key: str(value).lower() if isinstance(value, bool) else str(value)
        for key, value in (options or {}).items()
        if value is not None
    }


def listed(name: str, values: Iterable[Any], of: str) -> list[Any]:
    """The items of a collection that was meant as a list."""
    if isinstance(values, str | bytes | Mapping) or not hasattr(values, "__iter__"):
        raise TypeError(f"{name} must be a list of {of}, not {values!r}")
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return list(values.to_pylist())
    return list(values)


def names(columns: Iterable[str], name: str = "columns") -> list[str]:
    found = listed(name, columns, "column names")
    for column in found:
        if not isinstance(column, str):
            raise TypeError(
                f"{name} must be a list of column names, but has {column!r}"
            )
    return found


def optional_names(columns: Iterable[str] | None) -> list[str] | None:
    return None if columns is None else names(columns)


def integer(name: str, value: int) -> int:
    if not isinstance(value, bool):
        try:
            return operator.index(value)
        except TypeError:
            pass
    raise TypeError(f"{name} must be an integer, not {value!r}")


def positive(name: str, value: int) -> int:
    if integer(name, value) < 1:
        raise ValueError(f"{name} must be at least 1")
    return value


def optional_positive(name: str, value: int | None) -> int | None:
    return None if value is None else positive(name, value)


def row_numbers(given: Iterable[int]) -> list[int]:
    name = "a row number (take accepts no mask)"
    rows = [integer(name, row) for row in listed("rows", given, "row numbers")]
    if outside := [row for row in rows if not 0 <= row < 2**63]:
        raise ValueError(f"there is no row {outside[0]}")
    return rows


def threads(use_threads: bool) -> int:
    """As many as pyarrow uses, so that `pyarrow.set_cpu_count` governs both."""
    return int(pa.cpu_count()) if use_threads else 1
