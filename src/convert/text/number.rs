//! Numbers as people write them, and the narrowest type that loses none of them.

use arrow_schema::{DECIMAL128_MAX_PRECISION, DataType};

use super::DecimalMark;

/// A number respelled the way Rust parses it.
#[derive(Default)]
pub(super) struct Number {
    pub text: String,
    whole_digits: usize,
    fraction_digits: usize,
    has_mark: bool,
    /// It has an exponent or is not finite, so only a float can hold it.
    floating: bool,
}

impl Number {
    /// Reads `text` into `self`, and says whether it is a number. Codes such as `08001` and
    /// `+4930123456` are not: as numbers they would lose a character that matters.
    pub fn read(&mut self, text: &str, mark: DecimalMark) -> bool {
        self.text.clear();
        (self.whole_digits, self.fraction_digits) = (0, 0);
        (self.has_mark, self.floating) = (false, false);
        let mut rest = match text.strip_prefix(['-', '−']) {
            Some(rest) => {
                self.text.push('-');
                rest
            }
            None => text.strip_prefix('+').unwrap_or(text),
        };
        if matches!(rest, "NaN" | "nan" | "NAN" | "inf" | "Inf" | "INF" | "Infinity" | "infinity") {
            self.text.push_str(rest);
            self.floating = true;
            return true;
        }
        let (mark, group) = if mark == DecimalMark::Point { ('.', ',') } else { (',', '.') };
        let starts_with_zero = rest.starts_with('0');
        self.whole_digits = self.take_digits(&mut rest);
        if (1..=3).contains(&self.whole_digits) && !starts_with_zero {
            while let Some(next) = rest.strip_prefix([group, '\u{a0}', '\u{202f}', '\'', '’']) {
                rest = next;
                if self.take_digits(&mut rest) != 3 {
                    return false;
                }
                self.whole_digits += 3;
            }
        }
        if let Some(next) = rest.strip_prefix(mark) {
            rest = next;
            self.has_mark = true;
            self.text.push('.');
            self.fraction_digits = self.take_digits(&mut rest);
        }
        if self.whole_digits + self.fraction_digits == 0
            || (starts_with_zero && self.whole_digits > 1)
            || (text.starts_with('+') && !self.has_mark && self.whole_digits >= 7)
        {
            return false;
        }
        if rest.starts_with(['e', 'E']) {
            let is_zero = !self.text.bytes().any(|byte| matches!(byte, b'1'..=b'9'));
            self.text.push_str(rest);
            self.floating = true;
            let in_range = |value: f64| value.is_finite() && (value == 0.0) == is_zero;
            return self.text.parse().is_ok_and(in_range);
        }
        rest.is_empty()
    }

    fn take_digits(&mut self, rest: &mut &str) -> usize {
        let count = rest.bytes().take_while(u8::is_ascii_digit).count();
        self.text.push_str(&rest[..count]);
        *rest = &rest[count..];
        count
    }

    /// Whether a 64-bit float keeps the digits that were written. Programs print floats with up
    /// to 17, so a small number of that length is taken for one without the costly check.
    fn fits_float(&self) -> bool {
        if self.floating || self.whole_digits + self.fraction_digits <= 15 {
            return true;
        }
        let digits = self.text.trim_matches(['-', '0', '.']);
        let significant = digits.bytes().filter(u8::is_ascii_digit).count();
        if self.whole_digits < 10 && significant <= 17 {
            return true;
        }
        if let Ok(integer) = self.text.parse::<i64>() {
            return integer as f64 as i128 == i128::from(integer);
        }
        self.text.parse::<f64>().is_ok_and(|value| {
            let printed = format!("{value:.*}", self.fraction_digits);
            printed.trim_matches(['-', '0', '.']) == digits
        })
    }

    /// The value times ten to the power of `scale`.
    pub fn scaled(&self, scale: usize) -> Option<i128> {
        let padding = u32::try_from(scale.checked_sub(self.fraction_digits)?).ok()?;
        self.text.replace('.', "").parse::<i128>().ok()?.checked_mul(10i128.checked_pow(padding)?)
    }
}

/// What the numbers of a column need, under one reading of the decimal mark.
#[derive(Clone, Default)]
pub(super) struct Range {
    whole_digits: usize,
    fraction_digits: usize,
    pub has_mark: bool,
    floating: bool,
    beyond_float: bool,
    beyond_i64: bool,
    beyond_u64: bool,
}

impl Range {
    pub fn include(&mut self, number: &Number) {
        self.whole_digits = self.whole_digits.max(number.whole_digits);
        self.fraction_digits = self.fraction_digits.max(number.fraction_digits);
        self.has_mark |= number.has_mark;
        self.floating |= number.floating;
        self.beyond_float = self.beyond_float || !number.fits_float();
        self.beyond_u64 |= number.text.starts_with('-');
        if number.whole_digits > 18 {
            self.beyond_i64 |= number.text.parse::<i64>().is_err();
            self.beyond_u64 |= number.text.parse::<u64>().is_err();
        }
    }

    /// `None` if every numeric type would change the whole part of a value.
    pub fn data_type(&self) -> Option<DataType> {
        let whole = !self.has_mark && !self.floating;
        let digits = self.whole_digits + self.fraction_digits;
        let fits_decimal = !self.floating && digits <= usize::from(DECIMAL128_MAX_PRECISION);
        if whole && !self.beyond_i64 {
            Some(DataType::Int64)
        } else if whole && !self.beyond_u64 {
            Some(DataType::UInt64)
        } else if (whole || self.beyond_float) && fits_decimal {
            Some(DataType::Decimal128(DECIMAL128_MAX_PRECISION, self.fraction_digits as i8))
        } else if whole || (self.beyond_float && self.whole_digits > 15) {
            None
        } else {
            Some(DataType::Float64)
        }
    }
}
