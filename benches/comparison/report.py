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
}
SIZE_RIVALS = ["Parquet snappy", BASELINE, "Vortex compact"]


def markdown(results: Results, threads: int, repeats: int) -> str:
    versions = ", ".join(f"{package} {version(package)}" for package in PACKAGES)
    method = (
        f"{_processor()}; threads for each format: {threads}; {versions}.\n"
        f"Each time is the fastest of {repeats} runs, or of as many as fill {ENOUGH_SECONDS} s. "
        "Files are in the page cache,\nand every read opens its file. Only pcof syncs what it "
        f"writes. One column is the mean of up to {SINGLE_COLUMNS},\nevenly spaced and each read "
        f"alone. The {SCATTERED_ROWS} rows are random, with all their columns."
    )
    details = (_by_table(results, figure) for figure in FIGURES)
    return "\n\n".join([method, _summary(results), _larger(results), *details])


def _summary(results: Results) -> str:
    shared = complete(results)
    if not shared:
        return "No table was handled by every format."
    rows = (
        [name, *(f"{ratio:.2f}" for ratio in astuple(relative(shared, name)))]
        for name in FORMATS
    )
    titles = [title for title, _, _ in FIGURES.values()]
    heading = f"### Geometric mean of {len(shared)} tables, {BASELINE} = 1"
    return f"{heading}\n\n{_grid(['Format', *titles], rows)}"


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
