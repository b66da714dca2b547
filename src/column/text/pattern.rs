//! Keys such as `Clerk#000000123`: one number between a fixed prefix and suffix.

use super::template::decimal;
use super::{Strings, StringsBuilder};
use crate::format::{Cursor, Put};
use crate::{Error, Result};

/// Every number of this many digits fits an `i64`.
const MAX_DIGITS: usize = 18;

pub(crate) struct Pattern {
    prefix: Vec<u8>,
    suffix: Vec<u8>,
    /// Shorter numbers are padded with zeros to this many digits.
    digits: usize,
}

impl Pattern {
    /// The pattern that all the strings follow, if any, and their numbers.
    pub fn find(strings: &Strings) -> Option<(Self, Vec<i64>)> {
        let all = strings.iter(0..strings.len());
        let first = all.clone().next()?;
        let end = first.iter().rposition(u8::is_ascii_digit)? + 1;
        let start =
            first[..end].iter().rposition(|byte| !byte.is_ascii_digit()).map_or(0, |at| at + 1);
        let (prefix, suffix) = (&first[..start], &first[end..]);
        let (mut shortest, mut padded) = (MAX_DIGITS, 0);
        let mut numbers = Vec::new();
        for string in all {
            let digits = string.strip_prefix(prefix)?.strip_suffix(suffix)?;
            if !(1..=MAX_DIGITS).contains(&digits.len()) || !digits.iter().all(u8::is_ascii_digit) {
                return None;
            }
            shortest = shortest.min(digits.len());
            if digits[0] == b'0' {
                padded = padded.max(digits.len());
            }
            numbers
                .push(digits.iter().fold(0, |number, digit| number * 10 + i64::from(digit - b'0')));
        }
        let pattern = Self { prefix: prefix.to_vec(), suffix: suffix.to_vec(), digits: shortest };
        (padded <= shortest).then_some((pattern, numbers))
    }

    pub fn write(&self, head: &mut Vec<u8>) {
        head.put_sized(&self.prefix);
        head.put_sized(&self.suffix);
        head.put_count(self.digits);
    }

    pub fn parse(head: &mut Cursor) -> Result<Self> {
        Ok(Self {
            prefix: head.sized()?.to_vec(),
            suffix: head.sized()?.to_vec(),
            digits: head.count(MAX_DIGITS, "a pattern's digits")?,
        })
    }

    /// The strings for `numbers`, which may total at most `size_limit` bytes.
    pub fn format(&self, numbers: &[i64], size_limit: usize) -> Result<Strings> {
        let longest = self.prefix.len() + MAX_DIGITS + self.suffix.len();
        let size_limit = size_limit.min(numbers.len().saturating_mul(longest));
        let mut strings = StringsBuilder::new(numbers.len(), size_limit);
        // With spare bytes after them, both are copied without a call.
        let fixed = [&self.prefix[..], &self.suffix, &[0; StringsBuilder::BLOCK]].concat();
        let suffix = self.prefix.len()..self.prefix.len() + self.suffix.len();
        for &number in numbers {
            if !(0..10i64.pow(MAX_DIGITS as u32)).contains(&number) {
                return Err(Error::corrupt("a pattern's number is negative or over 18 digits"));
            }
            strings.push_part(&fixed, 0..suffix.start);
            let mut put = |word: u64, used| strings.data.push_block(word.to_le_bytes(), used);
            decimal(number as u64, self.digits.max(1), &mut put);
            strings.push_part(&fixed, suffix.clone());
            strings.end_string();
        }
        strings.finish()
    }
}
