//! Writes the value of a field as text. Any 64 bits are a valid value of any field.
//!
//! Digits are made eight at a time in one 64-bit word and stored whole. What a store overshoots is
//! written over by the next one.

use super::field::{Field, Kind, SECONDS_IN_A_DAY, UNITS, date_of};
use crate::column::text::Strings;

/// The bytes that spelling a field may write to.
pub(super) const ROOM: usize = 48;

/// A one in each byte of a word.
const ONES: u64 = u64::from_le_bytes([1; 8]);

const HUNDRED_MILLION: u64 = 100_000_000;

/// Returns how many bytes of `out` are the field's text. A text field has no value to spell.
#[inline(always)]
pub(super) fn spell(field: Field, value: i64, out: &mut [u8; ROOM]) -> usize {
    match field.kind {
        Kind::Number => decimal(value as u64, field.digits.into(), out),
        Kind::Fraction => {
            let (whole, units) = (value as u64 / UNITS as u64, value as u64 % UNITS as u64);
            let point = decimal(whole, field.digits.into(), out);
            point + fraction(units, field.places, &mut out[point..])
        }
        Kind::LowerHex => hexadecimal(value as u64, field.digits, b'a', out),
        Kind::UpperHex => hexadecimal(value as u64, field.digits, b'A', out),
        Kind::Date | Kind::TimeAfterT | Kind::TimeAfterSpace => time(field, value, out),
        Kind::Text => 0,
    }
}

/// Adds an integer in decimal, with a minus sign if it is negative.
pub(crate) fn push_integer(strings: &mut Strings, value: i64) {
    if value < 0 {
        strings.data.push(b'-');
    }
    let mut digits = [0; ROOM];
    let length = decimal(value.unsigned_abs(), 1, &mut digits);
    strings.push(&digits[..length]);
}

/// The eight decimal digits of a number below 10^8, the first in the lowest byte.
#[inline(always)]
fn eight_digits(number: u64) -> u64 {
    // Each step splits every part of the word in two. The products divide by 100 and by 10.
    let fours = (number / 10_000) | (number % 10_000) << 32;
    let hundreds = (fours * 10_486) >> 20 & 0x0000_007f_0000_007f;
    let twos = hundreds | (fours - hundreds * 100) << 16;
    let tens = (twos * 103) >> 10 & 0x000f_000f_000f_000f;
    (tens | (twos - tens * 10) << 8) + ONES * u64::from(b'0')
}

#[inline(always)]
fn decimal(number: u64, least_digits: usize, out: &mut [u8; ROOM]) -> usize {
    let length = least_digits.max(number.checked_ilog10().unwrap_or(0) as usize + 1);
    if length <= 8 {
        out[..8].copy_from_slice(&(eight_digits(number) >> (8 * (8 - length))).to_le_bytes());
    } else {
        let (high, low) = (number / HUNDRED_MILLION, number % HUNDRED_MILLION);
        let words = [high / HUNDRED_MILLION, high % HUNDRED_MILLION, low].map(eight_digits);
        let mut padded = [0; 48];
        padded[..24].copy_from_slice(words.map(u64::to_le_bytes).as_flattened());
        out[..24].copy_from_slice(&padded[24 - length..][..24]);
    }
    length
}

/// A point and the first `places` of nine digits, or nothing if there are no places.
#[inline(always)]
fn fraction(units: u64, places: u8, out: &mut [u8]) -> usize {
    let out = &mut out[..10];
    out[0] = b'.';
    out[1] = b'0' + (units / HUNDRED_MILLION) as u8;
    out[2..].copy_from_slice(&eight_digits(units % HUNDRED_MILLION).to_le_bytes());
    usize::from(places) + usize::from(places > 0)
}

/// `ten` is the letter for ten.
#[inline(always)]
fn hexadecimal(number: u64, digits: u8, ten: u8, out: &mut [u8; ROOM]) -> usize {
    let eight = |half: u64| {
        // Each step moves the upper half of every part of the word up, until each has one nibble.
        let fours = (half | half << 16) & 0x0000_ffff_0000_ffff;
        let twos = (fours | fours << 8) & 0x00ff_00ff_00ff_00ff;
        let nibbles = (twos | twos << 4) & (ONES * 0xf);
        let letters = (nibbles + ONES * 6) >> 4 & ONES;
        (nibbles + ONES * u64::from(b'0') + letters * u64::from(ten - b'0' - 10)).to_be_bytes()
    };
    let number = number << (64 - 4 * u32::from(digits));
    out[..8].copy_from_slice(&eight(number >> 32));
    out[8..16].copy_from_slice(&eight(number & 0xffff_ffff));
    digits.into()
}

#[inline(always)]
fn time(field: Field, value: i64, out: &mut [u8; ROOM]) -> usize {
    const DATE_LENGTH: usize = "2024-03-01".len();
    const TIME_LENGTH: usize = "2024-03-01T17:25:00".len();
    let (seconds, units) = (value.div_euclid(UNITS), value.rem_euclid(UNITS));
    let (year, month, day) = date_of(seconds.div_euclid(SECONDS_IN_A_DAY));
    let [y1, y2, y3, y4, m1, m2, d1, d2] =
        eight_digits((year * 10_000 + month * 100 + day).into()).to_le_bytes();
    out[..DATE_LENGTH].copy_from_slice(&[y1, y2, y3, y4, b'-', m1, m2, b'-', d1, d2]);
    if field.kind == Kind::Date {
        return DATE_LENGTH;
    }
    let second = seconds.rem_euclid(SECONDS_IN_A_DAY) as u32;
    // With a zero where each colon belongs. A colon is ten more than a zero in ASCII.
    let clock = second / 3600 * 1_000_000 + second / 60 % 60 * 1000 + second % 60;
    let clock = eight_digits(clock.into()) + u64::from_le_bytes([0, 0, 10, 0, 0, 10, 0, 0]);
    out[DATE_LENGTH] = if field.kind == Kind::TimeAfterT { b'T' } else { b' ' };
    out[DATE_LENGTH + 1..TIME_LENGTH].copy_from_slice(&clock.to_le_bytes());
    TIME_LENGTH + fraction(units as u64, field.places, &mut out[TIME_LENGTH..])
}
