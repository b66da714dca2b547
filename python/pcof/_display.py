"""A reader as text and as HTML. Whatever comes from a file is shown, and never interpreted."""

from __future__ import annotations

import html
from collections import Counter
from dataclasses import dataclass

import pyarrow as pa

from . import _pcof

_MOST_LINES = 60
_MOST_CHARACTERS = 80
# Each file's indexes may take a request, so a long table is judged by its first files.
_MOST_FILES = 32
_HEADINGS = ("column", "type", "bytes", "share")


@dataclass
class Summary:
    title: str
    rows: list[tuple[str, ...]]
    notes: list[str]

    def text(self) -> str:
        table = [_HEADINGS, *self.rows] if self.rows else []
        widths = [max(map(len, cells)) for cells in zip(*table)]
        lines = [
            f"{name:{widths[0]}}  {of:{widths[1]}}  {size:>{widths[2]}}  {share:>6}"
            for name, of, size, share in table
        ]
        return "\n  ".join([self.title, *lines, *self.notes])

    def html(self) -> str:
        def row(tag: str, cells: tuple[str, ...]) -> str:
            return f"<tr>{''.join(element(tag, cell) for cell in cells)}</tr>"

        def element(tag: str, text: str) -> str:
            return f"<{tag}>{html.escape(text)}</{tag}>"

        body = "".join(row("td", cells) for cells in self.rows)
        table = (
            f"<table><thead>{row('th', _HEADINGS)}</thead><tbody>{body}</tbody></table>"
        )
        notes = "".join(element("p", note) for note in self.notes)
        # These classes keep a notebook from typesetting the text between dollar signs.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"{element('p', self.title)}{table if self.rows else ''}{notes}</div>"
        )


def of_failure(error: Exception) -> Summary:
    return Summary(f"pcof.Reader: {_printable(str(error))}", [], [])


def of_files(
    files: list[_pcof.File], schema: pa.Schema, metadata: dict[str, str]
) -> Summary:
    name = _printable(files[0].name) if len(files) == 1 else f"{len(files):,} files"
    counts = {
        "row": sum(file.num_rows for file in files),
        "row group": sum(len(file.row_group_rows) for file in files),
        "byte": sum(file.size for file in files),
    }
    counted = (f"{n:,} {noun}{'' if n == 1 else 's'}" for noun, n in counts.items())
    sizes: Counter[tuple[str, int]] = Counter()
    for file in files[:_MOST_FILES]:
        sizes.update(dict(zip(_keys(file.schema), _field_sizes(file), strict=True)))
    total = sum(file.size for file in files[:_MOST_FILES])

    def row(name: str, of: str, size: int) -> tuple[str, ...]:
        return _brief(name), _brief(of), f"{size:,}", f"{size / (total or 1):.1%}"

    # A wide table shows its largest columns, in their own order.
    fields = list(zip(_keys(schema), schema))
    largest = sorted(range(len(fields)), key=lambda at: -sizes[fields[at][0]])
    shown = [fields[at] for at in sorted(largest[:_MOST_LINES])]
    rows = [row(field.name, str(field.type), sizes[key]) for key, field in shown]
    if others := largest[_MOST_LINES:]:
        size = sum(sizes[fields[at][0]] for at in others)
        rows.append(row(f"({len(others):,} smaller columns)", "", size))
    rows.append(row("(footer and indexes)", "", total - sizes.total()))
    pairs = list(metadata.items())[:_MOST_LINES]
    notes = [f"{_brief(key)}: {_brief(value)}" for key, value in pairs]
    if len(files) > _MOST_FILES:
        notes.insert(
            0, f"The columns' bytes are those of the first {_MOST_FILES} files."
        )
    return Summary(f"pcof.Reader of {name}: {', '.join(counted)}", rows, notes)


def _keys(schema: pa.Schema) -> list[tuple[str, int]]:
    """Each column's name, with the number of earlier columns that have the same."""
    seen: Counter[str] = Counter()
    keys = []
    for name in schema.names:
        keys.append((name, seen[name]))
        seen[name] += 1
    return keys


def _field_sizes(file: _pcof.File) -> list[int]:
    sizes = []
    for column in file.column_chunks():
        if column["parent"] is None:
            sizes.append(0)
        sizes[-1] += sum(column["sizes"])
    return sizes


def _printable(text: str) -> str:
    return "".join(sign if sign.isprintable() else repr(sign)[1:-1] for sign in text)


def _brief(text: str) -> str:
    is_long = len(text) > _MOST_CHARACTERS
    return _printable(text[: _MOST_CHARACTERS - 1] + "…" if is_long else text)
