"""A table that calls for each encoding that release 0.1 lacks."""

import random
import uuid
from datetime import UTC, datetime, timedelta

import pyarrow as pa

ROWS = 3000
OPTIONS = ["--page-rows", "700"]


def with_nulls(values, every):
    return [None if row % every == 3 else value for row, value in enumerate(values)]


def table():
    rng = random.Random(17)

    def each_row(make):
        return [make(row) for row in range(ROWS)]

    def earlier(keys):
        return each_row(lambda row: keys[max(0, row - rng.randrange(1, 9))])

    def words(count):
        return " ".join("".join(rng.choices("ghijklmn", k=7)) for _ in range(count))

    def stamp(micros):
        time = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=micros)
        return time.strftime("%Y-%m-%dT%H:%M:%S.%fZ")

    def message(row):
        return rng.choice(
            [
                f"sent {rng.randrange(10**5):06} bytes in {rng.random() * 99:.3f} ms",
                f"user {uuid.UUID(int=rng.getrandbits(128))} left",
                f"fault {rng.getrandbits(64):016X} on {stamp(micros[row])[:10]}",
                f"seen {stamp(micros[row] // 2)[:19].replace('T', ' ')}",
                words(1),
            ]
        )

    def walks(sensors):
        latest = [rng.getrandbits(40) for _ in range(20)]
        for sensor in sensors:
            latest[sensor] += rng.randrange(1000, 1008)
            yield latest[sensor]

    micros = each_row(lambda _: rng.randrange(-(2**52), 2**52))
    spans = each_row(lambda _: f"{rng.getrandbits(64):016x}")
    keys = each_row(lambda _: rng.randrange(-(2**60), 2**60))
    metres = each_row(lambda _: rng.random())
    texts = [words(6) for _ in range(ROWS * 2 // 3)]
    names = [words(1) for _ in range(60)]
    tags = each_row(lambda row: rng.sample(range(60), row % 4))
    sensors = each_row(lambda _: rng.randrange(20))
    requests = [rng.choices(range(200), k=50) for _ in range(3)]
    return pa.table(
        {
            "stamp": with_nulls(map(stamp, micros), 50),
            "micros": micros,
            "message": each_row(message),
            "line": each_row(lambda row: f"{stamp(micros[row] // 3)} {words(1)}"),
            "span": with_nulls(spans, 97),
            "parent span": with_nulls(earlier(spans), 11),
            "key": keys,
            "parent key": with_nulls(earlier(keys), 13),
            "link": each_row(lambda row: f"/{words(1)}/{keys[row]}?t={spans[row]}"),
            "metres": metres,
            "feet": with_nulls([length / 0.3048 for length in metres], 31),
            "description": each_row(lambda row: texts[row % len(texts)]),
            "children": each_row(lambda row: spans[row : row + row % 5]),
            "tags": [[{"id": i * 7, "name": names[i]} for i in ids] for ids in tags],
            "sensor": sensors,
            "reading": with_nulls(walks(sensors), 17),
            "step": [step for _ in range(ROWS // 50) for step in rng.choice(requests)],
        }
    )


def write_as_arrow(path):
    written = table()
    with pa.ipc.new_file(path, written.schema) as file:
        file.write_table(written)
    return written
