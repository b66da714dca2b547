"""The limit on what lookups keep in memory."""

from . import _arguments, _pcof


def set_cache_limit(size: int) -> None:
    """Sets how many bytes the process may spend on making repeated lookups fast.

    A read of less than half of a row group keeps what the pages of its columns share, such as
    dictionaries, for as long as its file is open. No rows are kept. The default is 128 MiB, and
    0 keeps nothing. A forked child has the same limit, and starts with nothing kept.

    >>> pcof.set_cache_limit(128 * 2**20)
    """
    size = _arguments.integer("size", size)
    if not 0 <= size < 2**63:
        raise ValueError(f"size must be a number of bytes from 0 up, not {size}")
    _pcof.set_cache_limit(size)


def cache_size() -> int:
    """About how many bytes are kept at present. See `set_cache_limit`.

    >>> pcof.cache_size() <= 128 * 2**20
    True
    """
    return _pcof.cache_size()
