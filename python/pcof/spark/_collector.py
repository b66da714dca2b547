"""Keeps Python's garbage collector from slowing Spark's workers down."""

import functools
import gc
import sys


def exempt_loaded_modules() -> None:
    """Spares the modules that are loaded by now from later collections.

    Spark runs a full collection after each call of a Python worker. With pyarrow and pandas loaded,
    that takes far longer than planning a scan or reading a few pages, and a query makes several calls.
    """
    _freeze(len(sys.modules))


@functools.cache
def _freeze(module_count: int) -> None:
    """The cache makes this run again only when further modules have been loaded."""
    gc.collect()
    gc.freeze()
