"""How each file is encoded."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Literal, TypeAlias, TypedDict

import pyarrow as pa

from . import _arguments

Preset: TypeAlias = Literal["fast", "default", "small"]
SortKey: TypeAlias = str | tuple[str, Literal["ascending", "descending"]]

# Our names for keywords of pyarrow and Polars.
SYNONYMS = {
    "row_group_size": "row_group_rows",
    "max_rows_per_group": "row_group_rows",
    "max_rows_per_page": "page_rows",
}
_SIZES = ("page_rows", "page_bytes", "row_group_rows", "row_group_bytes")
_COLUMN_LISTS = ("bloom_filters", "independent_columns")


class EncodingOptions(TypedDict, total=False):
    """The keywords that `Writer` and `write_to_dataset` share."""

    preset: Preset
    readable_by: Literal["0.1", "0.2"] | None
    page_rows: int | None
    page_bytes: int | None
    row_group_rows: int | None
    row_group_bytes: int | None
    bloom_filters: Iterable[str]
    independent_columns: Iterable[str]
    sorted_by: Iterable[SortKey]
    use_threads: bool


def native_options(schema: pa.Schema, options: EncodingOptions) -> dict[str, object]:
    """`schema` is that of the files."""
    given: dict[str, Any] = dict(options)
    if unknown := given.keys() - EncodingOptions.__annotations__.keys():
        name = min(unknown)
        advice = "; preset trades writing time for size" if "compress" in name else ""
        raise TypeError(f"pcof has no keyword {name!r} for writing{advice}")
    keys = given.get("sorted_by", ())
    keys = [keys] if isinstance(keys, str) else keys
    return {
        **{it: _arguments.optional_positive(it, given.get(it)) for it in _SIZES},
        **{it: _arguments.names(given.get(it, ()), it) for it in _COLUMN_LISTS},
        "preset": given.get("preset", "default"),
        "readable_by": given.get("readable_by"),
        "threads": _arguments.threads(given.get("use_threads", True)),
        "sort_order": [
            _sort_key(schema, key)
            for key in _arguments.listed("sorted_by", keys, "names or pairs")
        ],
    }


def _sort_key(schema: pa.Schema, key: SortKey) -> tuple[int, bool, bool]:
    name, direction = (key, "ascending") if isinstance(key, str) else key
    if direction not in ("ascending", "descending"):
        raise ValueError(
            f"a direction is 'ascending' or 'descending', not {direction!r}"
        )
    if (index := schema.get_field_index(name)) < 0:
        raise ValueError(f"sorted_by needs exactly one column named {name!r}")
    return index, direction == "descending", False
