"""The statistics and Bloom filters of format-spec/file.md, computed from a file's values."""

import math
import struct

import pyarrow as pa
import xxhash
from pcof_reader.arrays import gather
from pcof_reader.layout import read_layout
from pcof_reader.pages import read_row_groups
from pcof_reader.schema import UTF8_TYPES, Kind, kind_of


def is_nan(type_, value):
    if not pa.types.is_floating(type_):
        return False
    (number,) = struct.unpack({2: "<e", 4: "<f", 8: "<d"}[len(value)], value)
    return math.isnan(number)


def ordinal(type_, value):
    """What a bound holds for the bytes of a value: an integer, or the bytes themselves."""
    if kind_of(type_) is Kind.TEXT:
        return value
    number = int.from_bytes(
        value, "little", signed=not pa.types.is_unsigned_integer(type_)
    )
    if pa.types.is_floating(type_) and number < 0:
        return -1 - (number & 2 ** (type_.bit_width - 1) - 1)
    return number


def has_order(column):
    unordered = str(column.type) in ("day_time_interval", "month_day_nano_interval")
    return column.kind in (Kind.BOOLEAN, Kind.FIXED_WIDTH, Kind.TEXT) and not unordered


def stored_bound(column, bound):
    if bound is None or column.kind is Kind.TEXT:
        if bound is not None and column.type in UTF8_TYPES:
            bound.decode()
        return bound
    number = int.from_bytes(bound, "little", signed=True)
    assert len(bound) == ((max(number, ~number).bit_length() + 8) // 8 if number else 0)
    return number


def assert_bounds(statistics, column, values):
    values = values if has_order(column) else []
    nans = {value[-1] >> 7 for value in values if is_nan(column.type, value)}
    assert (statistics.negative_nan, statistics.positive_nan) == (1 in nans, 0 in nans)
    bounded = [ordinal(column.type, v) for v in values if not is_nan(column.type, v)]
    low, high = (
        stored_bound(column, statistics.min),
        stored_bound(column, statistics.max),
    )
    if not bounded:
        assert (low, high) == (None, None)
        return
    assert low <= min(bounded) if statistics.min_inexact else low == min(bounded)
    if high is None:
        # Only a cut value whose every character is the greatest has no upper bound.
        assert len(max(bounded)) > 64
    else:
        assert high >= max(bounded) if statistics.max_inexact else high == max(bounded)


def assert_bloom_filter(bloom_filter, column, values):
    blocks = len(bloom_filter) // 32
    words = [0] * (8 * blocks)
    for value in values:
        if pa.types.is_floating(column.type) and ordinal(column.type, value) == -1:
            value = bytes(len(value))
        h = xxhash.xxh3_64_intdigest(value)
        for w in range(8):
            words[8 * ((h >> 40) * blocks >> 24) + w] |= 1 << (h >> 5 * w & 31)
    assert bloom_filter == struct.pack(f"<{len(words)}I", *words)


def is_null(slots, slot):
    """Whether a slot is null, or stands for one that is."""
    if not slots.present[slot]:
        return True
    match slots.column.kind:
        case Kind.DICTIONARY:
            return is_null(slots.children[0], slots.entry_slots[slots.keys[slot]])
        case Kind.RUN_END:
            return is_null(slots.children[0], slot)
        case Kind.UNION:
            return is_null(slots.by_id[slots.stored[slot]], slots.child_slots[slot])
    return False


def assert_statistics(statistics, slots, span):
    present = [slot for slot in span if slots.present[slot]]
    assert (statistics.slots, statistics.nulls) == (len(span), len(span) - len(present))
    null_entries = 0
    if slots.column.kind is Kind.DICTIONARY:
        entries = slots.entry_slots[slots.keys[present]]
        (slots,) = slots.children
        present = [entry for entry in entries if not is_null(slots, entry)]
        null_entries = len(entries) - len(present)
    assert statistics.null_entries == null_entries
    assert_bounds(statistics, slots.column, [slots.value(slot) for slot in present])


def assert_statistics_hold(path):
    """Returns the number of Bloom filters that it has confirmed."""
    file = read_layout(path.read_bytes())
    groups, filters = read_row_groups(file), 0
    for column, whole in zip(file.columns, file.statistics):
        slots = gather(column, groups)
        end = text_size = 0
        for group in file.row_groups:
            chunk, start = group.chunks[column.number], end
            for statistics in chunk.statistics:
                assert_statistics(statistics, slots, range(end, end + statistics.slots))
                end += statistics.slots
                text_size += statistics.text_size
            if chunk.bloom_filter:
                values = [slots.value(s) for s in range(start, end) if slots.present[s]]
                assert_bloom_filter(chunk.bloom_filter, column, values)
                filters += 1
        assert_statistics(whole, slots, range(end))
        assert whole.text_size == text_size
        assert column.kind is Kind.TEXT or text_size == 0
    return filters
