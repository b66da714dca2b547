"""Filters must give the rows that a DuckDB table does, and must save work."""

import random

import duckdb
import pytest
from support import connect, one, rows, rows_scanned

FLOATS = [
    "'nan'",
    "'-nan'",
    "'inf'",
    "'-inf'",
    "'0.0'",
    "'-0.0'",
    "1.5",
    "-1.5",
    "0.1",
    "16777217",
]
TEXTS = [
    "''",
    "'a'",
    "'A'",
    "'ab'",
    "'b'",
    "'é'",
    "'10'",
    "'9'",
    f"'{'a' * 80}'",
    f"'{'a' * 80}z'",
]
# The clocks of New York go back at 06:00 UTC on this day.
INSTANTS = [
    f"'2021-11-07 {time}+00'"
    for time in ["05:30:00", "05:59:59.5", "06:30:00", "00:00:00"]
]
TIMES = [
    "'1969-12-31 23:59:59'",
    "'2021-11-07'",
    "'2021-11-07 01:45:00.5'",
    "'infinity'",
    "'-infinity'",
]
INTEGERS = ["-128", "-1", "0", "1", "2", "127"]
DECIMALS = ["-9.99", "-0.01", "0", "0.1", "1.5", "2"]
UUIDS = [f"'{digit * 32}'" for digit in "078f"]

# For each column: its type, its values, and constants of other types that it is compared with.
NUMBERS = [
    "1.5",
    "0.105",
    "1e0",
    "0.1e0",
    "'nan'::DOUBLE",
    "300",
    "-1",
    "16777217",
    "2::HUGEINT",
    "2::FLOAT",
]
MOMENTS = [
    "DATE '2021-11-07'",
    "TIMESTAMP '2021-11-07 01:45'",
    "TIMESTAMPTZ '2021-11-07 01:45-04'",
    "'infinity'::TIMESTAMP",
]
COLUMNS = {
    "flag": ("BOOLEAN", ["true", "false"], []),
    "tiny": ("TINYINT", INTEGERS, NUMBERS),
    "medium": ("INTEGER", [*INTEGERS, "16777216", "16777217"], NUMBERS),
    "big": (
        "BIGINT",
        [*INTEGERS, str(2**53), str(2**53 + 1)],
        [*NUMBERS, f"{2**53}::DOUBLE"],
    ),
    "unsigned": ("UBIGINT", ["0", "1", str(2**63), str(2**64 - 1)], NUMBERS),
    "huge": ("HUGEINT", [*INTEGERS, str(10**30)], [*NUMBERS, str(2**127 - 1)]),
    "uhuge": ("UHUGEINT", ["0", "1", "256", str(2**127)], []),
    "single": ("FLOAT", FLOATS, NUMBERS),
    "wide": ("DOUBLE", FLOATS, NUMBERS),
    "cents": ("DECIMAL(4,2)", DECIMALS, NUMBERS),
    "money": ("DECIMAL(15,2)", DECIMALS, NUMBERS),
    "precise": ("DECIMAL(38,10)", [*DECIMALS, str(10**20)], NUMBERS),
    "words": ("VARCHAR", TEXTS, ["'a' COLLATE nocase", "'e' COLLATE noaccent"]),
    "bytes": ("BLOB", ["''", r"'\x00'", r"'\xFF'", r"'\xFF\xFF'", "'a'"], []),
    "mood": (
        "ENUM('sad', 'ok', 'happy')",
        ["'sad'", "'ok'", "'happy'"],
        ["'ok'", "'j'::VARCHAR"],
    ),
    "token": ("UUID", UUIDS, []),
    "dated": (
        "DATE",
        ["'1969-12-31'", "'2021-11-07'", "'2021-11-08'", "'infinity'"],
        MOMENTS,
    ),
    "clock": ("TIME", ["'00:00'", "'12:00:00.5'", "'24:00'"], []),
    "zoned_clock": ("TIMETZ", ["'12:00:00+00'", "'13:00:00+02'", "'11:00:00-03'"], []),
    "seconds": ("TIMESTAMP_S", TIMES, MOMENTS),
    "moment": ("TIMESTAMP", TIMES, MOMENTS),
    "nanos": ("TIMESTAMP_NS", TIMES, MOMENTS),
    "instant": ("TIMESTAMPTZ", [*INSTANTS, "'infinity'"], MOMENTS),
    "span": ("INTERVAL", ["'1 month'", "'30 days'", "'24 hours'", "'1 day'"], []),
    "items": ("INTEGER[]", ["[]", "[1]", "[1, NULL]", "[2]"], []),
    "pairs": (
        "MAP(VARCHAR, INTEGER)",
        ["MAP {}", "MAP {'a': 1}", "MAP {'a': NULL}"],
        [],
    ),
    "nest": (
        'STRUCT(x DOUBLE, "Deep" STRUCT(y VARCHAR))',
        [
            f"{{x: {x}::DOUBLE, Deep: {deep}}}"
            for x in ["NULL", "'nan'", "0", "1.5"]
            for deep in ["NULL", "{y: NULL}", "{y: 'a'}", "{y: 'b'}"]
        ],
        [],
    ),
}
# Parts and functions of those columns.
OPERANDS = {
    **COLUMNS,
    "nest.x": COLUMNS["wide"],
    "nest.deep.Y": COLUMNS["words"],
    "nest['Deep']": ("STRUCT(y VARCHAR)", ["{y: NULL}", "{y: 'a'}"], []),
    "items[1]": COLUMNS["tiny"],
    "words COLLATE nocase": COLUMNS["words"],
    "mood::VARCHAR": ("VARCHAR", ["'sad'", "'ok'", "'j'"], []),
    "TRY_CAST(medium AS TINYINT)": COLUMNS["tiny"],
    "TRY_CAST(words AS INTEGER)": ("INTEGER", ["9", "10"], []),
    "money::INTEGER": COLUMNS["tiny"],
    "money::DECIMAL(15,1)": ("DECIMAL(15,1)", ["0", "-10", "1.5"], []),
    "medium::FLOAT": ("FLOAT", ["16777216", "0", "'nan'"], []),
    "medium::DOUBLE": COLUMNS["wide"],
    "single::DOUBLE": COLUMNS["wide"],
    "instant::TIMESTAMP": COLUMNS["moment"],
    "instant::DATE": COLUMNS["dated"],
}
ROW_COUNT = 300
FILTERS_FOR_A_SEED = 200
TINY_PAGES = "PAGE_ROWS 3, ROW_GROUP_ROWS 40"


def random_column(generator, values):
    """Runs of values, so that many pages have narrow bounds, no nulls, or nothing else."""
    column = []
    while len(column) < ROW_COUNT:
        column += [generator.choice([*values, "NULL"])] * generator.choice(
            [1, 1, 2, 7, 45]
        )
    return column[:ROW_COUNT]


def random_filter(generator, depth):
    if depth and generator.random() < 0.7:
        left, right = (
            random_filter(generator, depth - 1),
            random_filter(generator, depth - 1),
        )
        return generator.choice(
            [f"({left} AND {right})", f"({left} OR {right})", f"NOT ({left})"]
        )
    operand, (of, values, others) = generator.choice(list(OPERANDS.items()))

    def constant():
        if others and generator.random() < 0.3:
            return f"({generator.choice(others)})"
        return f"CAST({generator.choice([*values * 3, 'NULL'])} AS {of})"

    operand, maybe_not = f"({operand})", generator.choice(["", "NOT"])
    comparison = generator.choice(["=", "<>", "<", "<=", ">", ">="])
    forms = [
        f"{operand} {comparison} {constant()}",
        f"{constant()} {comparison} {operand}",
        f"{operand} IS {maybe_not} NULL",
        f"{operand} IS {maybe_not} DISTINCT FROM {constant()}",
        f"{operand} {maybe_not} BETWEEN {constant()} AND {constant()}",
        f"{maybe_not} ({operand} > {constant()} AND {operand} < {constant()})",
        f"{operand} {maybe_not} IN ({', '.join(constant() for _ in range(generator.choice([2, 3, 9])))})",
    ]
    if of == "VARCHAR":
        forms += [
            f"{operand} {maybe_not} LIKE '{start}%'" for start in ["a", "A", "a" * 80]
        ]
    return generator.choice(
        [*forms, f"{maybe_not} {operand}"] if of == "BOOLEAN" else forms
    )


def outcome(db, sql):
    try:
        return one(db, sql)
    except (
        duckdb.BinderException,
        duckdb.ConversionException,
        duckdb.InvalidInputException,
    ):
        return "an error"


@pytest.mark.parametrize("seed", range(4))
def test_random_filters_agree_with_a_table(db, seed):
    generator = random.Random(seed)
    db.execute("SET TimeZone = 'America/New_York'")
    db.execute(
        f"CREATE TABLE t (id INTEGER, {', '.join(f'{name} {of}' for name, (of, *_) in COLUMNS.items())})"
    )
    columns = [
        [f"CAST({it} AS {of})" for it in random_column(generator, values)]
        for of, values, _ in COLUMNS.values()
    ]
    db.execute(
        "INSERT INTO t VALUES "
        + ", ".join(f"({at}, {', '.join(row)})" for at, row in enumerate(zip(*columns)))
    )
    db.execute(
        f"COPY t TO 't.pcof' ({TINY_PAGES}, BLOOM_FILTERS (medium, wide, words, money))"
    )
    if seed == 3:
        db.execute("SET default_collation = 'nocase'")
    selective = 0
    for _ in range(FILTERS_FOR_A_SEED):
        condition = random_filter(generator, generator.choice([0, 0, 1, 2]))
        expected = outcome(db, f"SELECT list(id ORDER BY id) FROM t WHERE {condition}")
        if expected != "an error":
            assert (
                one(db, f"SELECT list(id ORDER BY id) FROM 't.pcof' WHERE {condition}")
                == expected
            ), condition
            selective += 0 < len(expected or []) < ROW_COUNT
    assert selective > FILTERS_FOR_A_SEED / 2


@pytest.fixture(scope="module")
def orders(tmp_path_factory):
    path = tmp_path_factory.mktemp("filters") / "orders.pcof"
    connect().execute(f"""
        COPY (
            SELECT i AS id, hash(i) AS noise, (i % 1000)::INTEGER AS cycle, (i / 4)::DECIMAL(15,2) AS price,
                'name ' || i AS name, DATE '2000-01-01' + (i // 10)::INTEGER AS day, {{x: i}} AS nest,
                to_timestamp(i) AS instant, nullif(i % 2000, 0) AS gaps, i % 2000 = 0 AS flag,
                (CASE i WHEN 7 THEN 'rare' ELSE 'usual' END)::ENUM('usual', 'rare') AS kind
            FROM range(20_000) t(i)
        ) TO '{path}' (PAGE_ROWS 1000, PRESET fast)
    """)
    return path


@pytest.mark.parametrize(
    "condition",
    [
        "id = 5000",
        "5 > id",
        "id BETWEEN 100 AND 120",
        "id IN (1, 2, 3, 500, 900, 7000, 19999, -1)",
        "id < 3 OR id > 19990",
        "(id < 3 AND name LIKE '%1') OR (cycle = 1 AND id < 3000)",
        "NOT (id >= 3)",
        "id IS NOT DISTINCT FROM 9",
        "cycle < 0.5",
        "price = 12.25",
        "price < 1.125",
        "name = 'name 77'",
        "name LIKE 'name 1999%'",
        "day < '2000-01-03'",
        "day <= DATE '2000-01-04' - INTERVAL 2 DAY",
        "nest.X = 3",
        "instant < TIMESTAMPTZ '1970-01-01 01:00:05+01'",
        "gaps IS NULL",
        "flag",
        "kind = 'rare'",
    ],
)
def test_the_scan_applies_the_filter(db, orders, condition):
    sql = f"SELECT noise FROM '{orders}' WHERE {condition}"
    assert 0 < len(rows(db, sql)) <= rows_scanned(db, sql) <= 25


def test_only_the_needed_columns_and_pages_are_fetched(db, server):
    db.execute(
        "COPY (SELECT i, hash(i) a, hash(-i) b FROM range(200_000) t(i)) TO 'a.pcof' (PRESET fast)"
    )

    def fetched(sql):
        server.bytes_sent = 0
        rows(db, sql.format(f"'{server.url}/a.pcof'"))
        return server.bytes_sent

    whole = fetched("SELECT max(i), max(a), max(b) FROM {}")
    assert whole > 3_000_000
    assert fetched("SELECT max(a) FROM {}") < whole * 0.6
    assert fetched("SELECT * FROM {} WHERE i = 100000") < whole * 0.1


def test_parameters_are_filters_too(db, orders):
    db.execute(f"PREPARE find AS SELECT name FROM '{orders}' WHERE id = $1")
    assert [one(db, f"EXECUTE find({at})") for at in [3, 15_000, 3]] == [
        "name 3",
        "name 15000",
        "name 3",
    ]


@pytest.mark.parametrize(
    "sql",
    [
        # The optimiser merges plans that look the same...
        "SELECT (SELECT sum(id) FROM {0} WHERE cycle = 1), (SELECT sum(id) FROM {0} WHERE cycle = 2)",
        "SELECT sum(id) FROM {0} WHERE cycle < 5 UNION ALL SELECT sum(id) FROM {0} WHERE cycle < 9 UNION ALL SELECT sum(id) FROM {0}",
        # ...and copies plans, before and after it has shown them their filters.
        "WITH c AS NOT MATERIALIZED (FROM {0}) SELECT a.id, b.id FROM c a, c b WHERE a.id < 2 AND b.id > 19997",
        "WITH c AS (FROM {0} WHERE cycle = 1) (SELECT id FROM c ORDER BY id LIMIT 2) UNION ALL SELECT count(*) FROM c WHERE id > 5000",
        "SELECT id FROM {0} WHERE id < 1003 QUALIFY count(*) OVER (PARTITION BY cycle) = 2",
        "SELECT a.id, b.id FROM {0} a LEFT JOIN {0} b ON a.id = b.id AND b.cycle = 1 WHERE a.id < 3",
        "SELECT id, ordinality FROM {0} WITH ORDINALITY WHERE id = 19000",
    ],
)
def test_a_filter_stays_with_its_own_scan(db, orders, sql):
    db.execute(f"COPY (FROM '{orders}') TO 'orders.parquet'")
    expected = rows(db, sql.format("read_parquet('orders.parquet')") + " ORDER BY ALL")
    assert rows(db, sql.format(f"read_pcof('{orders}')") + " ORDER BY ALL") == expected
