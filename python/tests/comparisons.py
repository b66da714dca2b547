"""Constants to compare the columns of the `awkward` table with."""

import datetime as dt
import math
import operator
from decimal import Decimal

OPERATORS = [
    operator.eq,
    operator.ne,
    operator.lt,
    operator.le,
    operator.gt,
    operator.ge,
]

MOMENT, TICK = dt.datetime(2020, 1, 1, 0, 0, 4), dt.timedelta(microseconds=1)
FLOATS = [2, 0.0, -0.0, 0.1, 1e300, math.inf, math.nan]
CONSTANTS = {
    "i": [4, 4.0, 4.5, -1.5, 10**6],
    "f": FLOATS,
    "f32": FLOATS,
    "s": ["b"],
    "c": ["bb"],
    "b": [True],
    "d": [dt.date(2020, 1, 5), MOMENT],
    "t": [MOMENT, MOMENT + TICK, MOMENT - TICK],
    "z": [MOMENT.replace(tzinfo=dt.timezone.utc)],
    "m": [Decimal("1.25"), Decimal("1.251")],
    "Odd. name": [7],
}
COMPARISONS = [(name, value) for name, values in CONSTANTS.items() for value in values]
