//! The fields of a skeleton: which stream each takes its value from, and how it spells the value.

use crate::format::Cursor;
use crate::{Error, Result};

/// Fractions and times count in units of ten to the minus this.
pub(super) const SCALE: u8 = 9;

/// The units in 1, or in a second.
pub(super) const UNITS: i64 = 10i64.pow(SCALE as u32);

pub(super) const SECONDS_IN_A_DAY: i64 = 86_400;

/// The most digits of a 64-bit number.
pub(super) const DECIMAL_DIGITS: u8 = 20;
pub(super) const HEX_DIGITS: u8 = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Kind {
    /// `17`
    Number = 0,
    /// `17.25`
    Fraction = 1,
    /// `c0ffee`
    LowerHex = 2,
    /// `C0FFEE`
    UpperHex = 3,
    /// `2024-03-01`
    Date = 4,
    /// `2024-03-01T17:25:00.5`
    TimeAfterT = 5,
    /// `2024-03-01 17:25:00.5`
    TimeAfterSpace = 6,
    /// The next string of the template's text stream.
    Text = 7,
}

impl Kind {
    /// The power of ten that its values are scaled by.
    pub fn scale(self) -> u8 {
        match self {
            Self::Number | Self::LowerHex | Self::UpperHex | Self::Text => 0,
            _ => SCALE,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Field {
    pub kind: Kind,
    pub stream: u8,
    /// For hexadecimal fields, their digits. For numbers and fractions, the least digits before any
    /// point; a shorter value gets zeros in front. For the others, 0.
    pub digits: u8,
    /// The digits after the point of a fraction or a time.
    pub places: u8,
}

impl Field {
    pub const TEXT: Self = Self { kind: Kind::Text, stream: 0, digits: 0, places: 0 };

    /// No field of another kind spells more bytes than this: 20 digits, a point and 9 places.
    pub const LONGEST: usize = 30;

    pub fn write(self, out: &mut Vec<u8>) {
        out.extend([self.kind as u8, self.stream, self.digits, self.places]);
    }

    /// `streams` is how many the template has besides the main one.
    pub fn parse(skeleton: &mut Cursor, streams: u8) -> Result<Self> {
        use Kind::*;
        let (kind, allowed_digits, allowed_places) = match skeleton.byte()? {
            0 => (Number, 1..=DECIMAL_DIGITS, 0..=0),
            1 => (Fraction, 1..=DECIMAL_DIGITS, 1..=SCALE),
            2 => (LowerHex, 1..=HEX_DIGITS, 0..=0),
            3 => (UpperHex, 1..=HEX_DIGITS, 0..=0),
            4 => (Date, 0..=0, 0..=0),
            5 => (TimeAfterT, 0..=0, 0..=SCALE),
            6 => (TimeAfterSpace, 0..=0, 0..=SCALE),
            7 => (Text, 0..=0, 0..=0),
            kind => return Err(Error::corrupt(format!("a template has a field of kind {kind}"))),
        };
        let (stream, digits, places) = (skeleton.byte()?, skeleton.byte()?, skeleton.byte()?);
        let last_stream = if kind == Text { 0 } else { streams };
        if stream > last_stream
            || !allowed_digits.contains(&digits)
            || !allowed_places.contains(&places)
        {
            return Err(Error::corrupt("a template's field has no such stream, digits or places"));
        }
        Ok(Self { kind, stream, digits, places })
    }
}

/// The days from 1 March of the year 0 to 1 January 1970. Years that start in March end with their
/// leap day, which makes the lengths of the months before it the same in every year.
const DAYS_TO_1970: i64 = 719_468;

/// The calendar repeats after 400 years, which have this many days.
const DAYS_IN_400_YEARS: u32 = 146_097;
const DAYS_IN_4_YEARS: u32 = 1461;

/// The days since 1970 of a date. A day past the end of its month runs on into the next.
pub(super) fn days_of(year: u32, month: u32, day: u32) -> i64 {
    let (year, month) = if month < 3 { (year - 1, month + 9) } else { (year, month - 3) };
    let leap_days = year / 4 - year / 100 + year / 400;
    i64::from(year * 365 + leap_days + (153 * month + 2) / 5 + day - 1) - DAYS_TO_1970
}

/// The year, month and day that lie `days` after 1970 began, for any day of a 64-bit time.
#[inline(always)]
pub(super) fn date_of(days: i64) -> (u32, u32, u32) {
    // Counting in quarter days gives every century, and every year within one, the same length.
    let quarters = 4 * (days + DAYS_TO_1970) as u32 + 3;
    let (century, quarters) = (quarters / DAYS_IN_400_YEARS, (quarters % DAYS_IN_400_YEARS) | 3);
    let (year, day) = (100 * century + quarters / DAYS_IN_4_YEARS, quarters % DAYS_IN_4_YEARS / 4);
    let month = (5 * day + 2) / 153;
    let day = day - (153 * month + 2) / 5 + 1;
    if month < 10 { (year, month + 3, day) } else { (year + 1, month - 9, day) }
}
