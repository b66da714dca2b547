//! Values that read as numbers and may be something else: versions, codes and lists.

use crate::convert::text::Example;
use crate::convert::text::number::{Number, Range};

/// A column whose name ends in one of these words holds labels, not quantities, so `3.10` differs
/// from `3.1` there.
const CODE_NAMES: [&str; 8] =
    ["version", "ver", "release", "revision", "code", "chapter", "clause", "subsection"];
/// No part of a version or a code has more digits than this.
const LONGEST_PART: usize = 3;

/// If each group in a value such as `101,102,105` exceeds the one before by a step in this range, it
/// looks like a list. The groups of a large number seldom do that by chance.
const NEAR_STEPS: std::ops::Range<i32> = 1..20;

/// Why a column of numbers may not be one.
pub(super) struct Doubt<'a> {
    pub example: &'a Example,
    /// What else the example may be.
    pub instead: &'static str,
    /// Whether that is more likely than a number.
    pub is_likely: bool,
}

/// How the numbers of a column are spelled, with a point for the decimal mark.
#[derive(Clone, Default)]
pub(super) struct Spelling {
    /// The value with the longest fraction that ends in a zero, such as `3.10`. As a float it would
    /// lose that zero.
    padded: Option<Example>,
    padded_digits: usize,
    /// Bit `n` is set if some fraction has `n` digits.
    fraction_lengths: u8,
    /// A value such as `12E10`, with no decimal mark and no sign in its exponent. Programs do not
    /// print floats that way, so it may be a code.
    bare_exponent: Option<Example>,
    has_long_bare_exponent: bool,
    has_usual_exponent: bool,
    commas: Commas,
}

/// The numbers that hold commas, which set apart either thousands or the items of a list.
#[derive(Clone, Default)]
struct Commas {
    first: Option<Example>,
    /// Some group starts with a zero, as no item of a list would.
    has_zeros: bool,
    has_short_group: bool,
    /// Some group does not exceed the one before it by one of `NEAR_STEPS`.
    has_leaps: bool,
    /// Bit `n` is set if some value has `n` groups.
    group_counts: u32,
}

impl Spelling {
    #[inline(always)]
    pub fn include(&mut self, number: Number, example: impl Fn() -> Example) {
        let length = number.fraction_digits.min(LONGEST_PART + 1);
        self.fraction_lengths |= 1 << length;
        if (length > self.padded_digits.max(1)) & number.text.ends_with('0') {
            (self.padded, self.padded_digits) = (Some(example()), length);
        }
        if number.floating | number.grouped {
            self.include_unusual(number, &example);
        }
    }

    #[cold]
    fn include_unusual(&mut self, number: Number, example: &dyn Fn() -> Example) {
        if !number.floating {
            return self.commas.include(number.text, example);
        }
        let letters = number.text.trim_matches(|character: char| character.is_ascii_digit());
        match (letters, number.whole_digits) {
            ("E" | "e", 2..) if !self.has_long_bare_exponent => {
                (self.bare_exponent, self.has_long_bare_exponent) = (Some(example()), true);
            }
            ("E", _) | ("e", 2..) => drop(self.bare_exponent.get_or_insert_with(example)),
            _ => self.has_usual_exponent = true,
        }
    }

    pub fn doubt(&self, column: &str, range: &Range) -> Option<Doubt<'_>> {
        let Commas { first, has_zeros, has_short_group, has_leaps, group_counts } = &self.commas;
        if let Some(example) = first {
            // If real amounts varied enough to differ in their number of groups, some would start
            // with a group of fewer than three digits.
            let is_uneven = group_counts.count_ones() > 1;
            let is_likely = !has_short_group && (is_uneven || !has_leaps);
            let is_amount = *has_zeros || range.has_mark || range.negative;
            return (!is_amount).then_some(Doubt { example, instead: "a list", is_likely });
        }
        if let Some(example) = &self.bare_exponent {
            let is_likely = self.has_long_bare_exponent;
            let is_float = range.has_mark || self.has_usual_exponent;
            return (!is_float).then_some(Doubt { example, instead: "a code", is_likely });
        }
        let example = self.padded.as_ref()?;
        if range.negative || range.floating || range.fraction_digits > LONGEST_PART {
            return None;
        }
        // Programs print floats either with a fixed number of decimals or with no zero at the end. A
        // column that has both `3.10` and `3.9` does neither.
        let is_uneven = (1..self.padded_digits).any(|n| self.fraction_lengths & (1 << n) != 0);
        let is_likely = names_a_code(column);
        (is_uneven || is_likely).then_some(Doubt {
            example,
            instead: "a version or a code",
            is_likely,
        })
    }
}

impl Commas {
    fn include(&mut self, text: &str, example: &dyn Fn() -> Example) {
        if self.has_zeros || !text.contains(',') {
            return;
        }
        self.first.get_or_insert_with(example);
        let groups = text.split(',');
        self.has_zeros |= groups.clone().any(|group| group.starts_with('0'));
        self.has_short_group |= groups.clone().any(|group| group.len() < 3);
        let items = groups.clone().map(|group| group.parse::<i32>().unwrap_or_default());
        self.has_leaps |=
            items.clone().zip(items.skip(1)).any(|(a, b)| !NEAR_STEPS.contains(&(b - a)));
        self.group_counts |= 1 << groups.count().min(31);
    }
}

/// Whether the last word of a name, as in `app_version` or `AppVersion`, is one of `CODE_NAMES`.
fn names_a_code(column: &str) -> bool {
    let name = column.trim_end_matches(|character: char| !character.is_alphabetic());
    CODE_NAMES.iter().any(|word| {
        let start = name.len().saturating_sub(word.len());
        name.split_at_checked(start).is_some_and(|(before, last)| {
            let is_a_word = !before.ends_with(char::is_alphabetic)
                || (before.ends_with(char::is_lowercase) && last.starts_with(char::is_uppercase));
            is_a_word && last.eq_ignore_ascii_case(word)
        })
    })
}
