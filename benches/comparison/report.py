"""The results as Markdown."""

import platform
import re
from collections.abc import Iterable, Sequence
from dataclasses import astuple
from importlib.metadata import version
from pathlib import Path

from .formats import BASELINE, FORMATS, OURS, PACKAGES
from .measure import (
    ENOUGH_SECONDS,
    SCATTERED_ROWS,
    SINGLE_COLUMNS,
    SINGLE_ROWS,
    Figures,
    Results,
    complete,
    relative,
)

# By field of Figures: the title, the unit, and how many of it make a byte or a second.
FIGURES = {
    "size": ("Size", "kB", 1e-3),
    "write": ("Write", "ms", 1e3),
    "read": ("Full read", "ms", 1e3),
    "column": ("One column", "ms", 1e3),
    "rows": (f"{SCATTERED_ROWS} rows", "ms", 1e3),
    "row": ("One row", "ms", 1e3),
}
TITLES = [title for title, _, _ in FIGURES.values()]
SIZE_RIVALS = ["Parquet snappy", BASELINE, "Vortex compact"]
OUR_DEFAULT = "pcof default"


def markdown(sets: dict[str, Results], threads: int, repeats: int) -> str:
    """`sets` has the results for each folder."""
    versions = ", ".join(f"{package} {version(package)}" for package in PACKAGES)
    method = (
        f"{_processor()}; threads for each format: {threads}; {versions}.\n"
        f"Each time is the fastest of {repeats} runs, or of as many as fill {ENOUGH_SECONDS} s. "
        "Files are in the page cache.\nOnly pcof syncs what it writes. "
        f"One column is the mean of up to {SINGLE_COLUMNS}, evenly spaced and each read alone.\n"
        f"The {SCATTERED_ROWS} rows are random, with all their columns. One row is the mean of "
        f"{SINGLE_ROWS} random rows,\neach taken alone from a file that stays open. "
        "Every other read opens its file."
    )
    parts = [method]
    for name, results in sets.items():
        parts += [f"## {name}", _summary(results), _against_each(results)]
        parts += [_larger(results), *(_by_table(results, it) for it in FIGURES)]
    return "\n\n".join(parts)


def _summary(results: Results) -> str:
    shared = complete(results)
    if not shared:
        return "No table was handled by every format."
    rows = ([name, *_cells(relative(shared, name))] for name in FORMATS)
    heading = f"### Geometric mean of {len(shared)} tables, {BASELINE} = 1"
    return f"{heading}\n\n{_grid(['Format', *TITLES], rows)}"


def _against_each(results: Results) -> str:
    rows = []
    for peer in FORMATS:
        shared = {name: found for name, found in results.items() if peer in found}
        if shared and peer not in OURS:
            ratios = relative(shared, OUR_DEFAULT, peer)
            rows.append([peer, str(len(shared)), *_cells(ratios)])
    heading = f"### {OUR_DEFAULT} over each peer, on the tables that the peer handled"
    return f"{heading}\n\n{_grid(['Peer', 'Tables', *TITLES], rows)}"


def _cells(ratios: Figures) -> list[str]:
    return [f"{ratio:.{2 if ratio >= 0.1 else 3}f}" for ratio in astuple(ratios)]


def _larger(results: Results) -> str:
    losses = [
        f"- {table}: {ours} is {found[ours].size / found[rival].size:.3f} times {rival}"
        for table, found in results.items()
        for ours in OURS
        for rival in SIZE_RIVALS
        if rival in found and found[ours].size > found[rival].size
    ]
    heading = "### pcof files larger than their Parquet or Vortex compact file"
    return "\n".join([heading, "", *(losses or ["None."])])


def _by_table(results: Results, figure: str) -> str:
    title, unit, scale = FIGURES[figure]
    rows = []
    for table, found in results.items():
        values = {
            name: getattr(figures, figure) * scale for name, figures in found.items()
        }
        cells = {
            name: f"{it:,.0f}" if it >= 100 else f"{it:.3g}"
            for name, it in values.items()
        }
        best = min(values, key=values.__getitem__)
        cells[best] = f"**{cells[best]}**"
        rows.append([table, *(cells.get(name, "failed") for name in FORMATS)])
    return f"### {title}, {unit}\n\n{_grid(['Table', *FORMATS], rows)}"


def _grid(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    rule = "|---|" + "--:|" * (len(header) - 1)
    top, *body = (f"| {' | '.join(row)} |" for row in [header, *rows])
    return "\n".join([top, rule, *body])


def _processor() -> str:
    details = Path("/proc/cpuinfo")
    found = re.search(
        r"model name\s*: (.*)", details.read_text() if details.exists() else ""
    )
    return found[1] if found else platform.processor() or platform.machine()
