"""The options of a read or a write, which Spark gives as text."""

from __future__ import annotations

import csv
import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

# Set by java/OwnSourceForEachScan.java on a source that serves one scan alone.
TAKES_FILTERS = "pcof.takes_filters"


@dataclass(frozen=True)
class SessionSettings:
    """What `register` learns in the driver. A source runs in other processes, which have no session."""

    storage_options: dict[str, str] = field(repr=False)
    cores: int
    overwrite_mode: str


class Options:
    """Refuses the options that are not among `known`. Names have any case, as in all of Spark."""

    def __init__(self, given: Mapping[str, str], known: Sequence[str]) -> None:
        self._given = {name.lower(): value for name, value in given.items()}
        allowed = {"path", "paths", TAKES_FILTERS, *map(str.lower, known)}
        if unknown := sorted(self._given.keys() - allowed):
            raise ValueError(
                f"pcof has no option {unknown[0]!r} here; it has {', '.join(known)}. Settings of "
                "an object store go to pcof.spark.register(spark, storage_options=...)"
            )

    def paths(self) -> list[str]:
        paths = json.loads(self._given.get("paths", "[]"))
        paths += [self._given["path"]] if "path" in self._given else []
        if not paths:
            raise ValueError("pcof needs a path, as in load(path) or save(path)")
        return [_in_full(path) for path in paths]

    def text(self, name: str) -> str | None:
        return self._given.get(name.lower())

    def count(self, name: str) -> int | None:
        text = self.text(name)
        if text is not None and not (text.isdecimal() and int(text) > 0):
            raise ValueError(
                f"the option {name} must be a number above 0, not {text!r}"
            )
        return None if text is None else int(text)

    def columns(self, name: str, among: Sequence[str]) -> list[str] | None:
        """A list such as ``a, b, `c,d` ``, with each name spelled as it is in `among`."""
        if self.text(name) is None:
            return None
        found = []
        for column in self._listed(name):
            spelled = find_name(column, among) or find_name(column.strip(), among)
            if spelled is None:
                raise ValueError(
                    f"the option {name} has {column!r}, but the columns are {', '.join(among)}"
                )
            found.append(spelled)
        return found

    def check_lists(self, name: str, columns: Sequence[str]) -> None:
        """Fails if the option is given and leaves out one of the columns."""
        listed = {column.strip().lower() for column in self._listed(name)}
        for column in columns:
            if listed and column.strip().lower() not in listed:
                raise ValueError(
                    f"the schema has {column!r}, but the option {name} does not"
                )

    def _listed(self, name: str) -> list[str]:
        text = self.text(name) or ""
        return next(csv.reader([text], quotechar="`", skipinitialspace=True))


def _in_full(path: str) -> str:
    """A spelling that means the same to an executor, which has another working folder."""
    # Hadoop writes `file:/data` for `file:///data`.
    path = re.sub(r"^(\w\w+):/(?!/)", r"\1:///", path)
    return (
        path if "://" in path else os.path.join(os.getcwd(), os.path.expanduser(path))
    )


def find_name(name: str, among: Sequence[str]) -> str | None:
    """The name as `among` spells it. Case counts only between names that differ in nothing else."""
    if name in among:
        return name
    alike = [other for other in among if other.lower() == name.lower()]
    if len(alike) > 1:
        raise ValueError(f"the name {name!r} could mean {alike[0]!r} or {alike[1]!r}")
    return alike[0] if alike else None
