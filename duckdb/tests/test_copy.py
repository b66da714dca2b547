"""`COPY`: its options, and that a file appears whole or not at all."""

from pathlib import Path

import duckdb
import pytest
from support import as_text, connect, one, rows

FAILS_LATE = "SELECT if(i < 90_000, hash(i), error('too far')) FROM range(100_000) t(i)"


def files():
    return sorted(str(path) for path in Path().rglob("*"))


def test_the_count_and_the_order_of_rows_are_kept(db):
    db.execute("CREATE TABLE t AS FROM range(400_000)")
    assert one(db, "COPY t TO 'a.pcof' (PRESET fast)") == 400_000
    db.execute("COPY (FROM t ORDER BY range DESC) TO 'b' (FORMAT pcof, PRESET fast)")
    both = "read_pcof('a.pcof') a POSITIONAL JOIN read_pcof('b') b POSITIONAL JOIN t"
    assert (
        one(
            db,
            f"SELECT count(*) FROM {both} WHERE a.range = t.range AND b.range = 399_999 - t.range",
        )
        == 400_000
    )


def test_a_failure_leaves_nothing(db):
    with pytest.raises(duckdb.Error, match="too far"):
        db.execute(f"COPY ({FAILS_LATE}) TO 'a.pcof' (ROW_GROUP_ROWS 1000)")
    assert files() == []


@pytest.mark.parametrize("options", ["", ", USE_TMP_FILE false"])
def test_a_failure_leaves_the_old_file(db, options):
    db.execute("COPY (SELECT 7) TO 'a.pcof'")
    with pytest.raises(duckdb.Error, match="too far"):
        db.execute(f"COPY ({FAILS_LATE}) TO 'a.pcof' (ROW_GROUP_ROWS 1000 {options})")
    assert files() == ["a.pcof"]
    assert one(db, "FROM 'a.pcof'") == 7


def test_a_file_can_be_rewritten_from_itself(db):
    db.execute(
        "COPY (FROM range(50_000)) TO 'a.pcof'; COPY (SELECT range + 1 AS x FROM 'a.pcof') TO 'a.pcof'"
    )
    assert rows(db, "SELECT min(x), count(*) FROM 'a.pcof'") == [(1, 50_000)]
    assert files() == ["a.pcof"]


@pytest.mark.parametrize(
    ("options", "row_groups", "pages"),
    [
        ("", 1, 3),
        (", PAGE_ROWS 100", 1, 205),
        (", ROW_GROUP_ROWS 5000", 5, 5),
        (", ROW_GROUP_SIZE 4096", 5, 5),
    ],
)
def test_sizes(db, options, row_groups, pages):
    db.execute(f"COPY (FROM range(20_480)) TO 'a.pcof' (FORMAT pcof {options})")
    assert rows(
        db, "SELECT row_groups, pages FROM pcof_metadata('a.pcof', detail = 'file')"
    ) == [(row_groups, pages)]


def test_presets_bloom_filters_and_metadata(db):
    source = (
        "(SELECT hash(i) % 100_000 AS a, a * 2 AS b, i AS c FROM range(20_000) t(i))"
    )
    db.execute(
        f"COPY {source} TO 'fast.pcof' (PRESET 'fast'); COPY {source} TO 'small.pcof' (preset small)"
    )
    assert Path("small.pcof").stat().st_size < Path("fast.pcof").stat().st_size * 0.6
    db.execute(
        f"COPY {source} TO 'a.pcof' (BLOOM_FILTERS ['a', 'c'], KV_METADATA {{source: 'test', year: 2024}})"
    )
    assert rows(
        db, "SELECT name FROM pcof_metadata('a.pcof') WHERE bloom_filter_size > 0"
    ) == [("a",), ("c",)]
    assert one(db, "SELECT metadata FROM pcof_metadata('a.pcof', detail = 'file')") == {
        "source": "test",
        "year": "2024",
    }


def test_the_statistics_of_the_file_are_returned(db):
    [(name, count, size, *_)] = rows(
        db, "COPY (FROM range(10)) TO 'a.pcof' (RETURN_STATS)"
    )
    assert (name, count, size) == ("a.pcof", 10, Path("a.pcof").stat().st_size)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("PRESET 'tiny'", "choose fast, default or small"),
        ("COMPRESSION zstd", "COMPRESSION: pcof has no such option"),
        ("READABLE_BY '9'", "READABLE_BY: there is no release"),
        ("PAGE_ROWS 0", "at least 1"),
        ("PAGE_ROWS -1", "PAGE_ROWS: -1 is no number of rows"),
        ("PAGE_ROWS", "PAGE_ROWS"),
        ("PAGE_ROWS 'many'", "PAGE_ROWS"),
        ("BLOOM_FILTERS y", '"y"'),
        ("KV_METADATA 'a'", "must be a struct"),
        ("FILE_SIZE_BYTES '1MB'", "FILE_SIZE_BYTES"),
    ],
)
def test_a_bad_option_is_explained(db, option, message):
    with pytest.raises(duckdb.Error, match=message):
        db.execute(f"COPY (SELECT 1 AS x) TO 'a.pcof' ({option})")
    assert files() == []


def test_a_standard_stream_is_refused(db):
    """This link is as `/dev/stdout` is while the output is redirected to a file."""
    with open("redirected", "w") as redirected:
        Path("stream").symlink_to(f"/proc/self/fd/{redirected.fileno()}")
        with pytest.raises(duckdb.Error, match="device or pipe"):
            db.execute("COPY (SELECT 1) TO 'stream' (FORMAT pcof, USE_TMP_FILE false)")
    assert Path("stream").is_symlink()


def test_a_failure_leaves_no_partition(db):
    source = "SELECT if(i < 290_000, i, error('too far')) AS x, i // 100_000 AS k FROM range(300_000) t(i)"
    with pytest.raises(duckdb.Error, match="too far"):
        db.execute(
            f"COPY ({source}) TO 'lake' (FORMAT pcof, PARTITION_BY k, PRESET fast)"
        )
    assert files() == []


def test_copy_from_casts_by_position(db):
    db.execute(
        "COPY (SELECT range AS a, 'x' AS b FROM range(150_000)) TO 'a.pcof' (PRESET fast)"
    )
    db.execute("CREATE TABLE t (word VARCHAR, other INTEGER DEFAULT 7, number INTEGER)")
    assert one(db, "COPY t (number, word) FROM 'a.pcof'") == 150_000
    assert (
        one(db, "SELECT count(*) FROM t WHERE (word, other, number) = ('x', 7, rowid)")
        == 150_000
    )
    for statement, message in [
        ("COPY t FROM 'a.pcof'", "has 2 columns, and 3"),
        ("COPY t (word, number) FROM 'a.pcof'", 'column "b"'),
        ("COPY t (number, word) FROM 'a.pcof' (HEADER)", "(?i)header"),
    ]:
        with pytest.raises(duckdb.Error, match=message):
            db.execute(statement)


def test_a_database_can_be_exported_and_imported(db):
    db.execute(
        'CREATE TABLE t AS SELECT * EXCLUDE (hugeint, "union", empty_struct, tuple) FROM test_all_types()'
    )
    db.execute("EXPORT DATABASE 'exported' (FORMAT pcof)")
    other = connect()
    other.execute("IMPORT DATABASE 'exported'")
    assert as_text(other, "FROM t") == as_text(db, "FROM t")
