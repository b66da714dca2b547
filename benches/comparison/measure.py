"""Times every format on one table, and checks what it reads back."""

import math
import random
import shutil
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import fmean, geometric_mean

import pyarrow as pa
import pyarrow.parquet as pq

from .formats import BASELINE, FORMATS, OURS, Format

SINGLE_COLUMNS = 5
SCATTERED_ROWS = 100
SINGLE_ROWS = 20
# A task is not run again once it has taken this long in all.
ENOUGH_SECONDS = 0.5


@dataclass
class Figures:
    """Bytes and seconds, or ratios of them."""

    size: float
    write: float
    read: float
    column: float
    rows: float
    row: float


# By table, then by format. A format that failed on a table is missing from it.
Results = dict[str, dict[str, Figures]]


def table(source: Path, scratch: Path, repeats: int) -> dict[str, Figures]:
    data = pq.read_table(source)
    # Lance refuses a dot in a column's name.
    data = data.rename_columns([name.replace(".", "_") for name in data.column_names])
    count = min(SINGLE_COLUMNS, data.num_columns)
    columns = [data.column_names[i * data.num_columns // count] for i in range(count)]
    chance = random.Random(0)
    rows = sorted(chance.sample(range(len(data)), min(SCATTERED_ROWS, len(data))))
    singles = chance.choices(range(len(data)), k=SINGLE_ROWS)
    expected = [
        data,
        data.take(pa.array(rows, pa.int64())),
        data.take(singles),
        *(data.select([c]) for c in columns),
    ]

    paths = {name: scratch / name.replace(" ", ".") for name in FORMATS}
    writes, reads, first_writes = {}, {}, {}
    for name, format in FORMATS.items():
        writes[name] = partial(format.write, data, str(paths[name]))
        # A copy is read, so that the timed writes replace no file that is open.
        path = f"{paths[name]}.read"
        try:
            first_writes[name] = _time(writes[name])
            shutil.copy(paths[name], path)
            tasks = _reads(format, path, rows, singles, columns)
            for task, wanted in zip(tasks, expected, strict=True):
                _check(task(), wanted)
        except Exception as error:
            if name in (*OURS, BASELINE):
                raise
            print(f"  {name} is left out: {error}", file=sys.stderr)
        else:
            reads[name] = tasks

    write_times = _fastest(
        {name: writes[name] for name in reads}, repeats, first_writes
    )
    read_times = [
        _fastest({name: tasks[index] for name, tasks in reads.items()}, repeats, {})
        for index in range(len(expected))
    ]
    full, scattered, one_by_one, *single = read_times
    return {
        name: Figures(
            size=paths[name].stat().st_size,
            write=write_times[name],
            read=full[name],
            column=fmean(times[name] for times in single),
            rows=scattered[name],
            row=one_by_one[name] / SINGLE_ROWS,
        )
        for name in reads
    }


def complete(results: Results) -> Results:
    """The tables that every format handled."""
    return {
        name: found for name, found in results.items() if len(found) == len(FORMATS)
    }


def relative(results: Results, name: str, peer: str = BASELINE) -> Figures:
    """The geometric mean over the tables of each figure's ratio to the peer's."""

    def mean(figure: str) -> float:
        pairs = ((found[name], found[peer]) for found in results.values())
        return geometric_mean(getattr(a, figure) / getattr(b, figure) for a, b in pairs)

    return Figures(*map(mean, Figures.__annotations__))


def _reads(
    format: Format,
    path: str,
    rows: list[int],
    singles: list[int],
    columns: Iterable[str],
) -> list[Callable[[], pa.Table]]:
    take = format.open(path)
    return [
        partial(format.read, path, None),
        lambda: format.open(path)(rows),
        lambda: pa.concat_tables([take([row]) for row in singles]),
        *(partial(format.read, path, [column]) for column in columns),
    ]


def _time(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    result = task()
    elapsed = time.perf_counter() - start
    del result
    return elapsed


def _fastest(
    tasks: dict[str, Callable[[], object]] | dict[str, partial[None]],
    repeats: int,
    first_runs: dict[str, float],
) -> dict[str, float]:
    """The formats take turns, so that a disturbance hits them alike."""
    runs = {name: [first_runs[name]] if name in first_runs else [] for name in tasks}
    for _ in range(repeats):
        for name, task in tasks.items():
            if len(runs[name]) < repeats and sum(runs[name]) < ENOUGH_SECONDS:
                runs[name].append(_time(task))
    return {name: min(times) for name, times in runs.items()}


def _check(found: pa.Table, expected: pa.Table) -> None:
    if found.column_names != expected.column_names:
        raise ValueError("it read back other columns")
    for name, ours, theirs in zip(
        found.column_names, found.columns, expected.columns, strict=True
    ):
        ours = ours.cast(theirs.type)
        if not ours.equals(theirs) and not _same(ours.to_pylist(), theirs.to_pylist()):
            raise ValueError(f"it read back other values in column {name!r}")


def _same(one: object, other: object) -> bool:
    """Equality under which NaN is itself."""
    match one, other:
        case float(a), float(b):
            return a == b or (math.isnan(a) and math.isnan(b))
        case dict(a), dict(b):
            return _same(list(a.items()), list(b.items()))
        case [*a], [*b]:
            return len(a) == len(b) and all(map(_same, a, b))
    return one == other
