//! Numbers as people write them, and the narrowest type that loses none of them.

use std::borrow::Cow;

use arrow_schema::{DECIMAL128_MAX_PRECISION, DataType};

use super::DecimalMark;

/// Any number of this many digits fits an `i64`, and any of one more fits a `u64`.
const I64_DIGITS: usize = 18;
/// A float keeps any number of this many digits.
const FLOAT_DIGITS: usize = 15;
/// These are all exact, so dividing by one rounds only once.
const POWERS_OF_TEN: [f64; FLOAT_DIGITS + 1] =
    [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
/// What may stand between thousands, beside the point or comma that is not the decimal mark.
const GROUP_MARKS: [char; 4] = ['\u{a0}', '\u{202f}', '\'', '’'];
/// A whole number with a plus sign and this many digits is a telephone number.
const TELEPHONE_DIGITS: usize = 7;

/// Text that is known to spell a number.
#[derive(Clone, Copy)]
pub(super) struct Number<'a> {
    pub text: &'a str,
    mark: u8,
    pub negative: bool,
    /// All the digits as one integer, if they fit.
    digits: u64,
    pub whole_digits: usize,
    pub fraction_digits: usize,
    pub has_mark: bool,
    /// Its thousands are set apart.
    pub grouped: bool,
    /// It has an exponent or is not finite, so only a float can hold it.
    pub floating: bool,
}

impl<'a> Number<'a> {
    /// Parses a number that has this decimal mark. Codes such as `08001` and `+4930123456` do not
    /// count as numbers, because they would lose the leading zero or plus sign.
    #[inline(always)]
    pub fn parse(text: &'a str, mark: DecimalMark) -> Option<Self> {
        let mark = if mark == DecimalMark::Point { b'.' } else { b',' };
        let bytes = text.as_bytes();
        let (negative, start) = match bytes {
            [b'-', ..] => (true, 1),
            [b'+', ..] => (false, 1),
            // The minus sign of Unicode.
            [0xe2, 0x88, 0x92, ..] => (true, 3),
            _ => (false, 0),
        };
        let starts_with_zero = bytes.get(start) == Some(&b'0');
        let (mut at, mut digits) = take_digits(bytes, start, 0);
        let (mut whole_digits, mut grouped) = (at - start, false);
        if bytes.get(at).is_some_and(|&byte| byte != mark)
            && (1..=3).contains(&whole_digits)
            && !starts_with_zero
        {
            while let Some(length) = group_mark(&text[at..], mark) {
                let group = at + length;
                (at, digits) = take_digits(bytes, group, digits);
                if at - group != 3 {
                    return None;
                }
                (whole_digits, grouped) = (whole_digits + 3, true);
            }
        }
        let has_mark = bytes.get(at) == Some(&mark);
        let fraction = at + usize::from(has_mark);
        if has_mark {
            (at, digits) = take_digits(bytes, fraction, digits);
        }
        let (fraction_digits, floating) = (at - fraction, at < bytes.len());
        let number = Self {
            text,
            mark,
            negative,
            digits,
            whole_digits,
            fraction_digits,
            has_mark,
            grouped,
            floating,
        };
        let is_code = (starts_with_zero & (whole_digits > 1))
            | (start == 1 && !negative && !has_mark && whole_digits >= TELEPHONE_DIGITS);
        let is_whole = if floating { number.ends_as_float(at) } else { number.length() > 0 };
        (is_whole && !is_code).then_some(number)
    }

    /// Whether what follows the digits is an exponent in range, or the name of a special float.
    #[cold]
    fn ends_as_float(self, at: usize) -> bool {
        let (before, rest) = self.text.split_at(at);
        if self.length() == 0 {
            let names = ["NaN", "nan", "NAN", "inf", "Inf", "INF", "Infinity", "infinity"];
            return !self.has_mark && names.contains(&rest);
        }
        let is_zero = !before.bytes().any(|byte| matches!(byte, b'1'..=b'9'));
        rest.strip_prefix(['e', 'E']).is_some_and(|exponent| {
            exponent.bytes().all(|byte| byte.is_ascii_digit() || b"+-".contains(&byte))
                && self.float().is_some_and(|value| value.is_finite() && (value == 0.0) == is_zero)
        })
    }

    fn length(&self) -> usize {
        self.whole_digits + self.fraction_digits
    }

    /// The number in the spelling that Rust's `parse` accepts.
    fn respelled(self) -> Cow<'a, str> {
        if !self.grouped && (self.mark == b'.' || !self.has_mark) && !self.text.starts_with('−') {
            return self.text.into();
        }
        let respell = |character| match character {
            '−' => Some('-'),
            _ if character == char::from(self.mark) => Some('.'),
            '.' | ',' => None,
            _ => (!GROUP_MARKS.contains(&character)).then_some(character),
        };
        self.text.chars().filter_map(respell).collect()
    }

    #[inline(always)]
    pub fn signed(self) -> Option<i64> {
        if self.has_mark || self.floating || self.whole_digits > I64_DIGITS {
            return self.respelled().parse().ok();
        }
        Some(if self.negative { -(self.digits as i64) } else { self.digits as i64 })
    }

    pub fn unsigned(self) -> Option<u64> {
        if self.has_mark || self.floating || self.negative || self.whole_digits > I64_DIGITS + 1 {
            return self.respelled().parse().ok();
        }
        Some(self.digits)
    }

    #[inline(always)]
    pub fn float(self) -> Option<f64> {
        if self.floating || self.length() > FLOAT_DIGITS {
            return self.respelled().parse().ok();
        }
        let size = self.digits as i64 as f64 / POWERS_OF_TEN[self.fraction_digits];
        Some(if self.negative { -size } else { size })
    }

    /// The value times ten to the power of `scale`.
    pub fn scaled(self, scale: usize) -> Option<i128> {
        let padding = u32::try_from(scale.checked_sub(self.fraction_digits)?).ok()?;
        let digits: i128 = self.respelled().replace('.', "").parse().ok()?;
        digits.checked_mul(10i128.checked_pow(padding)?)
    }

    /// Whether a 64-bit float keeps the digits that were written. Programs print floats with up to
    /// 17 digits, so a small number of no more than that is assumed to be a printed float, without
    /// the costly check.
    fn fits_float(self) -> bool {
        if self.floating || (self.whole_digits < 10 && self.length() <= 17) {
            return true;
        }
        let text = self.respelled();
        let digits = text.trim_matches(['-', '+', '0', '.']);
        let significant = digits.bytes().filter(u8::is_ascii_digit).count();
        if self.whole_digits < 10 && significant <= 17 {
            return true;
        }
        if let Some(integer) = self.signed() {
            return integer as f64 as i128 == i128::from(integer);
        }
        self.float().is_some_and(|value| {
            let printed = format!("{value:.*}", self.fraction_digits);
            printed.trim_matches(['-', '0', '.']) == digits
        })
    }
}

/// Appends the run of digits at `at` to `value`. Returns the end of the run and the new value.
#[inline(always)]
fn take_digits(bytes: &[u8], mut at: usize, mut value: u64) -> (usize, u64) {
    while let Some(digit @ 0..=9) = bytes.get(at).map(|byte| byte.wrapping_sub(b'0')) {
        (at, value) = (at + 1, value.wrapping_mul(10).wrapping_add(digit.into()));
    }
    (at, value)
}

/// The length of the mark between thousands that starts `text`.
fn group_mark(text: &str, decimal_mark: u8) -> Option<usize> {
    let other = if decimal_mark == b'.' { ',' } else { '.' };
    let first = text.chars().next()?;
    (first == other || GROUP_MARKS.contains(&first)).then_some(first.len_utf8())
}

/// What has been seen of a column's numbers, assuming one decimal mark. It decides which type can
/// hold them all.
#[derive(Clone, Default)]
pub(super) struct Range {
    whole_digits: usize,
    pub fraction_digits: usize,
    pub has_mark: bool,
    pub floating: bool,
    pub negative: bool,
    beyond_float: bool,
    beyond_i64: bool,
    beyond_u64: bool,
}

impl Range {
    #[inline(always)]
    pub fn include(&mut self, number: Number) {
        self.whole_digits = self.whole_digits.max(number.whole_digits);
        self.fraction_digits = self.fraction_digits.max(number.fraction_digits);
        self.has_mark |= number.has_mark;
        self.floating |= number.floating;
        self.negative |= number.negative;
        if number.length() > FLOAT_DIGITS {
            self.include_long(number);
        }
    }

    fn include_long(&mut self, number: Number) {
        self.beyond_float = self.beyond_float || !number.fits_float();
        if number.whole_digits > I64_DIGITS {
            self.beyond_i64 = self.beyond_i64 || number.signed().is_none();
            self.beyond_u64 = self.beyond_u64 || number.unsigned().is_none();
        }
    }

    /// `None` if every numeric type would change the whole part of a value.
    pub fn data_type(&self) -> Option<DataType> {
        let whole = !self.has_mark && !self.floating;
        let digits = self.whole_digits + self.fraction_digits;
        let fits_decimal = !self.floating && digits <= usize::from(DECIMAL128_MAX_PRECISION);
        if whole && !self.beyond_i64 {
            Some(DataType::Int64)
        } else if whole && !self.beyond_u64 && !self.negative {
            Some(DataType::UInt64)
        } else if (whole || self.beyond_float) && fits_decimal {
            Some(DataType::Decimal128(DECIMAL128_MAX_PRECISION, self.fraction_digits as i8))
        } else if whole || (self.beyond_float && self.whole_digits > FLOAT_DIGITS) {
            None
        } else {
            Some(DataType::Float64)
        }
    }
}
