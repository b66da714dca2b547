//! The statistics of a page or a whole column, in the form in which they are stored.

use std::cmp::Ordering;

use arrow_buffer::i256;
use bytes::Bytes;

use super::{Cursor, Put};
use crate::{Error, Result};

const MIN: u64 = 1 << 0;
const MAX: u64 = 1 << 1;
const NULL_COUNT: u64 = 1 << 2;
const SLOT_COUNT: u64 = 1 << 3;
const TEXT_SIZE: u64 = 1 << 4;
const MIN_CUT: u64 = 1 << 5;
const MAX_CUT: u64 = 1 << 6;
const NEGATIVE_NAN: u64 = 1 << 7;
const POSITIVE_NAN: u64 = 1 << 8;
const NULL_ENTRIES: u64 = 1 << 9;
const KNOWN_FLAGS: u64 = (1 << 10) - 1;

/// How two bounds of a column compare.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Order {
    Integer,
    Bytes,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct MinOrMax {
    pub bytes: Bytes,
    /// Whether some value equals the bound.
    pub exact: bool,
}

impl MinOrMax {
    /// Little-endian two's complement in as few bytes as hold it; zero takes none.
    pub fn from_integer(value: i256) -> Self {
        let magnitude = if value.is_negative() { value ^ i256::MINUS_ONE } else { value };
        let bits = 257 - magnitude.leading_zeros() as usize;
        let size = if value == i256::ZERO { 0 } else { bits.div_ceil(8) };
        Self { bytes: Bytes::copy_from_slice(&value.to_le_bytes()[..size]), exact: true }
    }

    pub fn to_integer(&self) -> i256 {
        let is_negative = self.bytes.last().is_some_and(|last| *last >= 0x80);
        let mut full = [if is_negative { 0xff } else { 0 }; 32];
        full.iter_mut().zip(&self.bytes).for_each(|(slot, byte)| *slot = *byte);
        i256::from_le_bytes(full)
    }

    pub fn compare(&self, other: &Self, order: Order) -> Ordering {
        match order {
            Order::Integer => self.to_integer().cmp(&other.to_integer()),
            Order::Bytes => self.bytes.cmp(&other.bytes),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct StoredStatistics {
    /// The number of slots: values and nulls together.
    pub slot_count: u64,
    /// The number of slots that the null bitmap marks as null.
    pub null_count: u64,
    /// Keys of an Arrow dictionary that point to a null entry.
    pub null_entries: u64,
    pub text_size: u64,
    /// Absent when there is no value to bound.
    pub min: Option<MinOrMax>,
    /// It can be absent though `min` is present. That happens when the greatest value is too long to
    /// store and no shorter value is greater.
    pub max: Option<MinOrMax>,
    pub negative_nan: bool,
    pub positive_nan: bool,
}

impl StoredStatistics {
    pub fn logical_null_count(&self) -> u64 {
        self.null_count.saturating_add(self.null_entries)
    }

    pub fn merge(&mut self, other: &Self, order: Order) {
        self.slot_count += other.slot_count;
        self.null_count += other.null_count;
        self.null_entries += other.null_entries;
        self.text_size += other.text_size;
        self.negative_nan |= other.negative_nan;
        self.positive_nan |= other.positive_nan;
        let outermost =
            |ours: &MinOrMax, theirs: &MinOrMax, outward| match theirs.compare(ours, order) {
                Ordering::Equal if theirs.exact => theirs.clone(),
                ordering if ordering == outward => theirs.clone(),
                _ => ours.clone(),
            };
        (self.min, self.max) = match (&self.min, &other.min) {
            (_, None) => return,
            (None, _) => (other.min.clone(), other.max.clone()),
            (Some(ours), Some(theirs)) => {
                let maxima = self.max.as_ref().zip(other.max.as_ref());
                let max = maxima.map(|(ours, theirs)| outermost(ours, theirs, Ordering::Greater));
                (Some(outermost(ours, theirs, Ordering::Less)), max)
            }
        };
    }

    /// `rows` is the number of rows that the statistics cover. The count of slots is left out if it
    /// is the same.
    pub fn write(&self, rows: u64, out: &mut Vec<u8>) {
        let counts = [
            (SLOT_COUNT, self.slot_count, rows),
            (NULL_COUNT, self.null_count, 0),
            (NULL_ENTRIES, self.null_entries, 0),
            (TEXT_SIZE, self.text_size, 0),
        ];
        let counts = counts.iter().filter(|(_, count, usual)| count != usual);
        let is_cut = |bound: &Option<MinOrMax>| bound.as_ref().is_some_and(|bound| !bound.exact);
        let flags = [
            (MIN, self.min.is_some()),
            (MAX, self.max.is_some()),
            (MIN_CUT, is_cut(&self.min)),
            (MAX_CUT, is_cut(&self.max)),
            (NEGATIVE_NAN, self.negative_nan),
            (POSITIVE_NAN, self.positive_nan),
        ];
        let flags = flags.iter().filter(|(_, set)| *set).map(|(flag, _)| flag);
        out.put_varint(flags.chain(counts.clone().map(|(flag, ..)| flag)).sum());
        counts.for_each(|(_, count, _)| out.put_varint(*count));
        self.min.iter().chain(&self.max).for_each(|bound| out.put_sized(&bound.bytes));
    }

    /// `cursor` must be reading from `source`, because the bounds are kept as slices of `source` and
    /// not copied.
    pub fn parse(cursor: &mut Cursor, source: &Bytes, rows: u64) -> Result<Self> {
        let flags = cursor.varint()?;
        if flags & !KNOWN_FLAGS != 0 {
            return Err(Error::corrupt(format!("the statistics have unknown flags {flags:#x}")));
        }
        let mut count = |flag, usual| if flags & flag != 0 { cursor.varint() } else { Ok(usual) };
        let slot_count = count(SLOT_COUNT, rows)?;
        let null_count = count(NULL_COUNT, 0)?;
        let null_entries = count(NULL_ENTRIES, 0)?;
        let text_size = count(TEXT_SIZE, 0)?;
        let mut bound = |flag, cut| -> Result<_> {
            let bytes = (flags & flag != 0).then(|| cursor.sized()).transpose()?;
            Ok(bytes
                .map(|bytes| MinOrMax { bytes: source.slice_ref(bytes), exact: flags & cut == 0 }))
        };
        let statistics = Self {
            slot_count,
            null_count,
            null_entries,
            text_size,
            min: bound(MIN, MIN_CUT)?,
            max: bound(MAX, MAX_CUT)?,
            negative_nan: flags & NEGATIVE_NAN != 0,
            positive_nan: flags & POSITIVE_NAN != 0,
        };
        if statistics.logical_null_count() > slot_count {
            return Err(Error::corrupt("the statistics count more nulls than values"));
        }
        Ok(statistics)
    }
}
