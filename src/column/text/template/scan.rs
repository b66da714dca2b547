//! Finds the fields in a string. Spelling a field that is found gives back exactly its bytes.

use std::ops::{Range, RangeInclusive};

use super::field::{HEX_DIGITS, Kind, SCALE, SECONDS_IN_A_DAY, UNITS, date_of, days_of};

/// A longer run of digits is cut into several numbers, so that each fits 64 bits.
const LONGEST_NUMBER: usize = 19;

/// A shorter word of hexadecimal digits is more likely a word or a name than a number.
const SHORTEST_HEX_WORD: usize = 7;

/// The digits of each group of a UUID.
const UUID_GROUPS: [usize; 5] = [8, 4, 4, 4, 12];

/// The years whose times fit 64 bits as nanoseconds since 1970.
const YEARS: RangeInclusive<u32> = 1678..=2261;

pub(super) struct Found {
    pub bytes: Range<usize>,
    pub kind: Kind,
    /// The digits before any point; 0 for dates and times.
    pub digits: u8,
    /// The digits after the point.
    pub places: u8,
    pub value: i64,
}

// The classes of a byte, in the high half of its entry in `BYTES`. The low half is its value.
const DIGIT: u8 = 0x10;
const LOWER: u8 = 0x20;
const UPPER: u8 = 0x40;

/// Each byte as a hexadecimal digit; 0 if it is none.
const BYTES: [u8; 256] = {
    let (mut table, mut value) = ([0; 256], 0);
    while value < 10 {
        table[(b'0' + value) as usize] = DIGIT | value;
        if value < 6 {
            table[(b'a' + value) as usize] = LOWER | (value + 10);
            table[(b'A' + value) as usize] = UPPER | (value + 10);
        }
        value += 1;
    }
    table
};

/// Replaces `fields` by those of `string`, in order, and stops once it has `most`.
pub(super) fn scan(string: &[u8], most: usize, fields: &mut Vec<Found>) {
    fields.clear();
    // `done` is the end of the last field. No hexadecimal field starts before `no_hex_until`, which
    // keeps a long word of letters and digits from being walked once for each number in it.
    let (mut done, mut no_hex_until) = (0, 0);
    while fields.len() < most
        && let Some(skipped) = string[done..].iter().position(u8::is_ascii_digit)
    {
        let digit = done + skipped;
        let mut is_hex = false;
        if digit >= no_hex_until {
            let before = string[done..digit].iter().rev().take_while(|&&byte| is_hex_digit(byte));
            let start = digit - before.count();
            let (word, classes) = hex_word_at(string, start);
            no_hex_until = word.end;
            is_hex = (word.len() == UUID_GROUPS[0] && add_uuid(string, start, fields))
                || add_hex_word(string, word, classes, fields);
        }
        if !is_hex {
            fields.push(time(string, digit).unwrap_or_else(|| number(string, digit)));
        }
        done = fields[fields.len() - 1].bytes.end;
    }
    fields.truncate(most);
}

#[inline]
fn is_hex_digit(byte: u8) -> bool {
    BYTES[usize::from(byte)] != 0
}

/// The run of hexadecimal digits that begins at `start`, and the classes of all of them together.
#[inline]
fn hex_word_at(string: &[u8], start: usize) -> (Range<usize>, u8) {
    let entries = string[start..].iter().map(|&byte| BYTES[usize::from(byte)]);
    let (length, all) = entries
        .take_while(|&entry| entry != 0)
        .fold((0, 0), |(length, all), entry| (length + 1, all | entry));
    (start..start + length, all & (DIGIT | LOWER | UPPER))
}

/// The classes of all the bytes together.
#[inline]
fn classes(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |all, &byte| all | BYTES[usize::from(byte)]) & (DIGIT | LOWER | UPPER)
}

/// `None` if the letters are of both cases.
fn hex_kind(classes: u8) -> Option<Kind> {
    match (classes & LOWER != 0, classes & UPPER != 0) {
        (true, true) => None,
        (false, true) => Some(Kind::UpperHex),
        _ => Some(Kind::LowerHex),
    }
}

fn add_hex(string: &[u8], bytes: Range<usize>, kind: Kind, fields: &mut Vec<Found>) {
    for start in bytes.clone().step_by(HEX_DIGITS.into()) {
        let bytes = start..bytes.end.min(start + usize::from(HEX_DIGITS));
        let nibbles = string[bytes.clone()].iter().map(|&byte| BYTES[usize::from(byte)] & 0xf);
        let value = nibbles.fold(0, |value, nibble| value << 4 | i64::from(nibble));
        fields.push(Found { digits: bytes.len() as u8, bytes, kind, places: 0, value });
    }
}

/// A UUID is taken whole, since its short groups would often pass for decimal numbers.
fn add_uuid(string: &[u8], start: usize, fields: &mut Vec<Found>) -> bool {
    const LENGTH: usize = 36;
    let Some(uuid) = string.get(start..start + LENGTH) else { return false };
    let is_dash = |at| matches!(at, 8 | 13 | 18 | 23);
    let fits =
        |(at, &byte): (usize, &u8)| if is_dash(at) { byte == b'-' } else { is_hex_digit(byte) };
    if !uuid.iter().enumerate().all(fits) {
        return false;
    }
    let Some(kind) = hex_kind(classes(uuid)) else { return false };
    let mut start = start;
    for digits in UUID_GROUPS {
        add_hex(string, start..start + digits, kind, fields);
        start += digits + 1;
    }
    true
}

fn add_hex_word(string: &[u8], word: Range<usize>, classes: u8, fields: &mut Vec<Found>) -> bool {
    if word.len() < SHORTEST_HEX_WORD {
        return false;
    }
    // The `x` of `0x` does not make the digits part of a longer word.
    let is_letter = |byte: &u8| byte.is_ascii_alphabetic() && *byte != b'x';
    let stands_alone = !string[..word.start].last().is_some_and(is_letter)
        && !string.get(word.end).is_some_and(is_letter);
    let is_hex = classes != DIGIT && (stands_alone || word.len() >= HEX_DIGITS.into());
    let Some(kind) = hex_kind(classes).filter(|_| is_hex) else { return false };
    add_hex(string, word, kind, fields);
    true
}

/// How many digits, up to `limit`, stand at `start`, and their value.
#[inline]
fn digits_at(string: &[u8], start: usize, limit: usize) -> (usize, u64) {
    let digits = string[start..].iter().take(limit).take_while(|byte| byte.is_ascii_digit());
    digits.fold((0, 0), |(count, value), digit| (count + 1, value * 10 + u64::from(digit - b'0')))
}

/// The places and units of a point and one to nine digits at `point`.
fn fraction_at(string: &[u8], point: usize) -> Option<(usize, i64)> {
    let scale = usize::from(SCALE);
    string.get(point).filter(|&&byte| byte == b'.')?;
    let (places, value) = digits_at(string, point + 1, scale + 1);
    (1..=scale)
        .contains(&places)
        .then(|| (places, value as i64 * 10i64.pow((scale - places) as u32)))
}

fn number(string: &[u8], start: usize) -> Found {
    let (digits, whole) = digits_at(string, start, LONGEST_NUMBER);
    let point = start + digits;
    // Versions and network addresses have several points, and are lists of whole numbers.
    let is_alone = |&(places, _): &(usize, i64)| {
        string[..start].last() != Some(&b'.') && fraction_at(string, point + 1 + places).is_none()
    };
    let (kind, end, places, value) = match fraction_at(string, point).filter(is_alone) {
        Some((places, units)) if digits <= SCALE.into() => {
            (Kind::Fraction, point + 1 + places, places, whole as i64 * UNITS + units)
        }
        _ => (Kind::Number, point, 0, whole as i64),
    };
    Found { bytes: start..end, kind, digits: digits as u8, places: places as u8, value }
}

/// Three numbers with `separator` between them: the first of `first_digits` digits, the others of two.
fn three_numbers(text: &[u8], first_digits: usize, separator: u8) -> Option<[u32; 3]> {
    let text = text.get(..first_digits + 6)?;
    if text[first_digits] != separator || text[first_digits + 3] != separator {
        return None;
    }
    let number = |start, digits| {
        let (found, value) = digits_at(text, start, digits);
        (found == digits).then_some(value as u32)
    };
    Some([number(0, first_digits)?, number(first_digits + 1, 2)?, number(first_digits + 4, 2)?])
}

fn time(string: &[u8], start: usize) -> Option<Found> {
    let [year, month, day] = three_numbers(&string[start..], 4, b'-')?;
    if !YEARS.contains(&year) || !(1..=12).contains(&month) || day == 0 {
        return None;
    }
    let days =
        Some(days_of(year, month, day)).filter(|&days| date_of(days) == (year, month, day))?;
    let (end, value) = (start + "2024-03-01".len(), days * SECONDS_IN_A_DAY * UNITS);
    let date = Found { bytes: start..end, kind: Kind::Date, digits: 0, places: 0, value };
    let kind = match string.get(end) {
        Some(b'T') => Kind::TimeAfterT,
        Some(b' ') => Kind::TimeAfterSpace,
        _ => return Some(date),
    };
    let Some([hour @ ..24, minute @ ..60, second @ ..60]) =
        three_numbers(&string[end + 1..], 2, b':')
    else {
        return Some(date);
    };
    let point = end + "T17:25:00".len();
    let (places, units) = fraction_at(string, point).unwrap_or_default();
    Some(Found {
        bytes: start..point + places + usize::from(places > 0),
        kind,
        digits: 0,
        places: places as u8,
        value: value + i64::from(hour * 3600 + minute * 60 + second) * UNITS + units,
    })
}
