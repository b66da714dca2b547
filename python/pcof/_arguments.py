"""Checks the arguments that several functions share."""

from __future__ import annotations

import operator
import os
from collections.abc import Iterable, Mapping

import pyarrow as pa

Where = str | os.PathLike[str]
StorageOptions = Mapping[str, str | int | bool]

BATCH_ROWS = 16_384


def location(where: Where) -> str:
    if not isinstance(where, str | os.PathLike):
        raise TypeError(f"where must be a path or a URL, not {type(where).__name__}")
    return os.path.expanduser(os.fsdecode(where))


def storage(options: StorageOptions | None) -> dict[str, str]:
    return {
        key: str(value).lower() if isinstance(value, bool) else str(value)
        for key, value in (options or {}).items()
    }


def names(columns: Iterable[str]) -> list[str]:
    if isinstance(columns, str):
        raise TypeError(f"expected a list of column names, not the string {columns!r}")
    return list(columns)


def positive(name: str, value: int) -> int:
    if operator.index(value) < 1:
        raise ValueError(f"{name} must be at least 1")
    return value


def threads(use_threads: bool) -> int:
    """As many as pyarrow uses, so that `pyarrow.set_cpu_count` governs both."""
    return int(pa.cpu_count()) if use_threads else 1
