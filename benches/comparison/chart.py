"""Draws size against read time, for a light page and for a dark one."""

from dataclasses import dataclass
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from .formats import BASELINE, FORMATS, OURS
from .measure import Results, complete, relative


@dataclass
class Theme:
    text: str
    faint_text: str
    grid: str
    # By the first word of a format's name.
    colours: dict[str, str]


THEMES = {
    "light": Theme(
        "#1f2328",
        "#59636e",
        "#e6e9ed",
        {
            "pcof": "#0969da",
            "Parquet": "#59636e",
            "Vortex": "#bc4c00",
            "Lance": "#8250df",
        },
    ),
    "dark": Theme(
        "#f0f6fc",
        "#9198a1",
        "#2a313c",
        {
            "pcof": "#4493f8",
            "Parquet": "#9198a1",
            "Vortex": "#f0883e",
            "Lance": "#ab7df8",
        },
    ),
}

# Where a label may stand, best first: its offset in points and its alignment.
PLACES = [
    (8, 0, "left", "center"),
    (-8, 0, "right", "center"),
    (0, 8, "center", "bottom"),
    (0, -9, "center", "top"),
    (6, 6, "left", "bottom"),
    (6, -7, "left", "top"),
    (-6, 6, "right", "bottom"),
    (-6, -7, "right", "top"),
]


def draw(results: Results, threads: int, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, theme in THEMES.items():
        # A fixed salt and no date, so that equal figures give equal files.
        with matplotlib.rc_context({"svg.hashsalt": "pcof"}):
            path = folder / f"size-vs-read-{name}.svg"
            figure(results, threads, theme).savefig(
                path, transparent=True, metadata={"Date": None}
            )


def figure(results: Results, threads: int, theme: Theme) -> Figure:
    results = complete(results)
    means = {name: relative(results, name) for name in FORMATS}
    points = {name: (mean.read, mean.size) for name, mean in means.items()}

    drawn = Figure(figsize=(7.6, 4.6))
    FigureCanvasAgg(drawn)
    axes = drawn.add_axes((0.085, 0.12, 0.895, 0.73))
    title = "File size against the time to read it all: lower left is better"
    cores = "1 thread" if threads == 1 else f"{threads} threads"
    subtitle = f"Geometric mean of {len(results)} tables, read into pyarrow on {cores}"
    drawn.text(0.085, 0.94, title, color=theme.text, size=12, weight="bold")
    drawn.text(0.085, 0.89, subtitle, color=theme.faint_text, size=10)
    axes.set_xlim(0, 1.3 * max(x for x, _ in points.values()))
    axes.set_ylim(0, 1.1 * max(y for _, y in points.values()))
    axes.set_xlabel(f"Read time ({BASELINE} = 1)", color=theme.faint_text)
    axes.set_ylabel(f"Size ({BASELINE} = 1)", color=theme.faint_text)
    axes.tick_params(colors=theme.faint_text, length=0)
    axes.grid(color=theme.grid)
    axes.set_axisbelow(True)
    axes.spines[:].set_visible(False)

    taken = []
    for name, point in points.items():
        axes.plot(*point, "o", color=theme.colours[name.split()[0]], markersize=7)
        x, y = axes.transData.transform(point)
        taken.append(Bbox.from_bounds(x - 6, y - 6, 12, 12))
    for name, point in points.items():
        taken.append(_label(axes, name, point, theme.colours[name.split()[0]], taken))
    return drawn


def _label(
    axes: Axes, name: str, point: tuple[float, float], colour: str, taken: list[Bbox]
) -> Bbox:
    """Puts the name in the first place where it covers the least of what is `taken`."""
    weight = "bold" if name in OURS else "normal"
    label = axes.annotate(
        name, point, (0, 0), textcoords="offset points", color=colour, weight=weight
    )

    def move(place: tuple[int, int, str, str]) -> Bbox:
        label.set(
            position=place[:2], horizontalalignment=place[2], verticalalignment=place[3]
        )
        return label.get_window_extent()

    def covered(place: tuple[int, int, str, str]) -> float:
        box = move(place)
        shared = (Bbox.intersection(box, other) for other in taken)
        return sum(part.width * part.height for part in shared if part is not None)

    return move(min(PLACES, key=covered))
