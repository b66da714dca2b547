"""The skeletons of a template, and how their fields are spelled (encodings.md)."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from .conventions import Cursor, require

TEXT = 7
UNITS = 10**9
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

# For each kind of field, the digits and the places that it allows.
ALLOWED = {
    0: (range(1, 21), range(1)),
    1: (range(1, 21), range(1, 10)),
    2: (range(1, 17), range(1)),
    3: (range(1, 17), range(1)),
    4: (range(1), range(1)),
    5: (range(1), range(10)),
    6: (range(1), range(10)),
    TEXT: (range(1), range(1)),
}


@dataclass(frozen=True)
class Field:
    kind: int
    stream: int
    digits: int
    places: int

    def spell(self, value: int) -> bytes:
        unsigned = value % 2**64
        match self.kind:
            case 0:
                return b"%0*d" % (self.digits, unsigned)
            case 1:
                whole = b"%0*d" % (self.digits, unsigned // UNITS)
                return whole + self.fraction(unsigned)
            case 2 | 3:
                digits = (b"%016x" % unsigned)[-self.digits :]
                return digits if self.kind == 2 else digits.upper()
        time = EPOCH + timedelta(seconds=value // UNITS)
        layout = {4: "%Y-%m-%d", 5: "%Y-%m-%dT%H:%M:%S", 6: "%Y-%m-%d %H:%M:%S"}
        return time.strftime(layout[self.kind]).encode() + self.fraction(value)

    def fraction(self, value: int) -> bytes:
        return (b".%09d" % (value % UNITS))[: 1 + self.places] if self.places else b""


def read_skeleton(data: bytes, streams: int) -> list[bytes | Field]:
    """Its literals and fields, in order. `streams` does not count the main one."""
    cursor = Cursor(data)
    pieces: list[bytes | Field] = []
    while cursor.remaining:
        pieces.append(cursor.sized())
        if cursor.remaining:
            field = Field(*cursor.take(4))
            require(field.kind in ALLOWED, f"a field is of kind {field.kind}")
            digits, places = ALLOWED[field.kind]
            require(
                field.stream <= (0 if field.kind == TEXT else streams)
                and field.digits in digits
                and field.places in places,
                "a field has no such stream, digits or places",
            )
            pieces.append(field)
    return pieces
