//! Writes the value of a field as text. Any 64 bits are a valid value of any field.
//!
//! Digits are made eight at a time in one 64-bit word and stored whole. What a store overshoots is
//! written over by the next one.

use super::field::{Field, Kind, SECONDS_IN_A_DAY, UNITS, date_of};
use crate::codec::hexadecimal_digits;
use crate::column::text::Strings;

const ZEROS: u64 = u64::from_le_bytes([b'0'; 8]);

const HUNDRED_MILLION: u64 = 100_000_000;

/// Takes a word of text, whose first character is its lowest byte, and how many of its bytes count.
pub(in crate::column::text) trait PutWord: FnMut(u64, usize) {}

impl<F: FnMut(u64, usize)> PutWord for F {}

/// The date that was last spelled. Neighbouring times mostly share it.
pub(super) struct LastDate {
    day: i64,
    /// `YYYY-MM-` and `DD`.
    words: (u64, u64),
}

impl LastDate {
    /// No time of 64 bits lies on this day.
    pub const NONE: Self = Self { day: i64::MIN, words: (0, 0) };
}

/// A text field has no value to spell.
#[inline(always)]
pub(super) fn spell(field: Field, value: i64, last_date: &mut LastDate, put: &mut impl PutWord) {
    match field.kind {
        Kind::Number => decimal(value as u64, field.digits.into(), put),
        Kind::Fraction => {
            decimal(value as u64 / UNITS as u64, field.digits.into(), put);
            fraction(value as u64 % UNITS as u64, field.places, put);
        }
        Kind::LowerHex => hexadecimal(value as u64, field.digits.into(), b'a', put),
        Kind::UpperHex => hexadecimal(value as u64, field.digits.into(), b'A', put),
        Kind::Date | Kind::TimeAfterT | Kind::TimeAfterSpace => time(field, value, last_date, put),
        Kind::Text => {}
    }
}

/// Adds an integer in decimal, with a minus sign if it is negative.
pub(crate) fn push_integer(strings: &mut Strings, value: i64) {
    if value < 0 {
        strings.data.push(b'-');
    }
    let mut put = |word: u64, used| strings.data.extend_from_slice(&word.to_le_bytes()[..used]);
    decimal(value.unsigned_abs(), 1, &mut put);
    strings.push(&[]);
}

/// The eight decimal digits of a number below 10^8, the first in the lowest byte.
#[inline(always)]
fn eight_digits(number: u64) -> u64 {
    // Each step splits every part of the word in two. The products divide by 100 and by 10.
    let fours = (number / 10_000) | (number % 10_000) << 32;
    let hundreds = (fours * 10_486) >> 20 & 0x0000_007f_0000_007f;
    let twos = hundreds | (fours - hundreds * 100) << 16;
    let tens = (twos * 103) >> 10 & 0x000f_000f_000f_000f;
    (tens | (twos - tens * 10) << 8) + ZEROS
}

/// With zeros in front to make at least `least_digits`, which is from 1 to 24.
#[inline(always)]
pub(in crate::column::text) fn decimal(number: u64, least_digits: usize, put: &mut impl PutWord) {
    let mut put_first = |number: u64, least_digits: usize| {
        let word = eight_digits(number);
        let zeros = ((word ^ ZEROS).trailing_zeros() as usize / 8).min(8 - least_digits);
        put(word >> (8 * zeros), 8 - zeros);
    };
    if number < HUNDRED_MILLION && least_digits <= 8 {
        return put_first(number, least_digits);
    }
    let (high, low) = (number / HUNDRED_MILLION, number % HUNDRED_MILLION);
    if high < HUNDRED_MILLION && least_digits <= 16 {
        put_first(high, least_digits.max(9) - 8);
    } else {
        put_first(high / HUNDRED_MILLION, least_digits.max(17) - 16);
        put(eight_digits(high % HUNDRED_MILLION), 8);
    }
    put(eight_digits(low), 8);
}

/// A point and the first `places` of nine digits, or nothing if there are no places.
#[inline(always)]
fn fraction(units: u64, places: u8, put: &mut impl PutWord) {
    if places > 0 {
        put(u64::from(b'.') | (u64::from(b'0') + units / HUNDRED_MILLION) << 8, 2);
        put(eight_digits(units % HUNDRED_MILLION), usize::from(places) - 1);
    }
}

/// `ten` is the letter for ten.
#[inline(always)]
fn hexadecimal(number: u64, digits: usize, ten: u8, put: &mut impl PutWord) {
    let text = u128::from_le_bytes(hexadecimal_digits(number << (64 - 4 * digits), ten));
    put(text as u64, digits.min(8));
    put((text >> 64) as u64, digits.saturating_sub(8));
}

#[inline(always)]
fn time(field: Field, value: i64, last_date: &mut LastDate, put: &mut impl PutWord) {
    const UNITS_IN_A_DAY: i64 = UNITS * SECONDS_IN_A_DAY;
    let (day, units) = (value.div_euclid(UNITS_IN_A_DAY), value.rem_euclid(UNITS_IN_A_DAY) as u64);
    if day != last_date.day {
        *last_date = LastDate { day, words: date_words(day) };
    }
    put(last_date.words.0, 8);
    if field.kind == Kind::Date {
        return put(last_date.words.1, 2);
    }
    let separator = if field.kind == Kind::TimeAfterT { b'T' } else { b' ' };
    put(last_date.words.1 | u64::from(separator) << 16, 3);
    let second = (units / UNITS as u64) as u32;
    // With a zero where each colon belongs. A colon is ten more than a zero in ASCII.
    let clock = second / 3600 * 1_000_000 + second / 60 % 60 * 1000 + second % 60;
    put(eight_digits(clock.into()) + u64::from_le_bytes([0, 0, 10, 0, 0, 10, 0, 0]), 8);
    fraction(units % UNITS as u64, field.places, put);
}

fn date_words(days: i64) -> (u64, u64) {
    let (year, month, day) = date_of(days);
    let [y1, y2, y3, y4, m1, m2, d1, d2] =
        eight_digits((year * 10_000 + month * 100 + day).into()).to_le_bytes();
    (u64::from_le_bytes([y1, y2, y3, y4, b'-', m1, m2, b'-']), u16::from_le_bytes([d1, d2]).into())
}
