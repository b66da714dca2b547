//! The closed list of encodings.

use std::fmt;

use super::{Cursor, Release};
use crate::{Error, Result};

/// One way of storing values. A chunk combines several; see [`Encodings`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Encoding {
    /// Values of up to 64 bits, as one stream of integers.
    Integers = 0,
    /// One value throughout.
    Constant = 1,
    /// Pcodec.
    Pco = 2,
    /// Pcodec with its delta encoding.
    Delta = 3,
    /// Each run of equal values is stored as the value and the run's length.
    Runs = 4,
    /// The most common value is stored once, and the others with their positions.
    Sparse = 5,
    /// The distinct values once, and a code for each value.
    Dictionary = 6,
    /// Floats that are exact decimals are stored as integers. The few that are not are stored
    /// separately, as patches.
    Decimal = 7,
    /// Text as it is.
    Plain = 8,
    /// Text under zstd.
    Zstd = 9,
    /// Text is stored as codes for frequent substrings, which are learned from the column.
    Tokens = 10,
    /// Each text is stored without the prefix that it shares with the value before it.
    FrontCoded = 11,
    /// Text as a number between a fixed prefix and suffix.
    Pattern = 12,
    /// The difference from a weighted sum of other columns.
    Sum = 13,
    /// The difference from a value that is looked up in a table, by a key that is made from other
    /// columns.
    Lookup = 14,
    /// Each key that is made from other columns has a list of the values that go with it. A value is
    /// stored as its position in that list.
    Rank = 15,
    /// Values wider than 64 bits, as one stream per word.
    Words = 16,
    /// An Arrow dictionary as it was given, order and unused entries included.
    KeptDictionary = 17,
    /// Text as a fixed skeleton whose fields are numbers, hexadecimal digits and times.
    Template = 18,
    /// A text that occurs in several pages is stored once for the whole chunk. Any other is stored
    /// in its page.
    Repeats = 19,
    /// Where a text contains the value of another column, that part is replaced by a reference to
    /// it.
    Quotes = 20,
    /// The difference from another column of floats times a constant.
    Product = 21,
    /// Integers as the distance to the row where another column has the same value.
    Reference = 22,
    /// Marks a column below a list, or below another type that is not a struct, as predicted from
    /// other columns.
    WithinItems = 23,
    /// The difference from the latest value that had the same key in other columns.
    Latest = 24,
    /// Integers from a narrow range, or the null bitmap, compressed with zstd. That finds the stretches
    /// that come again.
    Sequences = 25,
}

/// In the order that a description lists them.
const NAMES: [(Encoding, &str); 26] = [
    (Encoding::KeptDictionary, "kept dictionary"),
    (Encoding::Words, "words"),
    (Encoding::Decimal, "decimal"),
    (Encoding::Quotes, "quotes"),
    (Encoding::Repeats, "repeats"),
    (Encoding::Template, "template"),
    (Encoding::Dictionary, "dictionary"),
    (Encoding::Pattern, "pattern"),
    (Encoding::FrontCoded, "front-coded"),
    (Encoding::Tokens, "tokens"),
    (Encoding::Zstd, "zstd"),
    (Encoding::Plain, "plain"),
    (Encoding::Sum, "sum"),
    (Encoding::Lookup, "lookup"),
    (Encoding::Rank, "rank"),
    (Encoding::Product, "product"),
    (Encoding::Reference, "reference"),
    (Encoding::Latest, "latest"),
    (Encoding::WithinItems, "within items"),
    (Encoding::Runs, "runs"),
    (Encoding::Sparse, "sparse"),
    (Encoding::Sequences, "sequences"),
    (Encoding::Delta, "delta"),
    (Encoding::Pco, "pco"),
    (Encoding::Constant, "constant"),
    (Encoding::Integers, "integers"),
];

impl Encoding {
    fn from_id(id: u32) -> Result<Self> {
        let found = NAMES.iter().find(|(encoding, _)| *encoding as u32 == id);
        found.map(|(encoding, _)| *encoding).ok_or_else(|| {
            Error::unsupported(format!(
                "encoding {id} is unknown; a newer release of pcof may read it"
            ))
        })
    }

    pub(crate) fn parse(cursor: &mut Cursor) -> Result<Self> {
        Self::from_id(cursor.byte()?.into())
    }

    pub(crate) fn misplaced(self) -> Error {
        Error::corrupt(format!("the {self} encoding cannot stand here"))
    }
}

impl fmt::Display for Encoding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(NAMES.iter().find(|(encoding, _)| encoding == self).map_or("", |(_, name)| name))
    }
}

/// The encodings that a chunk's pages use. It displays in plain words: `dictionary, delta`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Encodings(pub(crate) u64);

impl Encodings {
    /// Whether `encoding` is one of them.
    pub fn contains(self, encoding: Encoding) -> bool {
        self.0 >> encoding as u32 & 1 == 1
    }

    /// Each of them, outermost first.
    pub fn iter(self) -> impl Iterator<Item = Encoding> {
        NAMES.iter().map(|(encoding, _)| *encoding).filter(move |&found| self.contains(found))
    }

    /// The encodings of either set.
    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub(crate) fn insert(&mut self, encoding: Encoding) {
        self.0 |= 1 << encoding as u32;
    }

    /// Those that release 0.1 does not know.
    pub(crate) fn added_after_first_release(self) -> Self {
        Self(self.0 & u64::MAX << Encoding::Template as u32)
    }

    /// The oldest release that knows them all.
    pub(crate) fn oldest_reader(self) -> Release {
        if self.added_after_first_release().0 == 0 { Release::V0_1 } else { Release::V0_2 }
    }

    /// Fails on an encoding from a later release.
    pub(crate) fn check_known(self) -> Result<()> {
        match self.0 >> NAMES.len() {
            0 => Ok(()),
            _ => Encoding::from_id(self.0.ilog2()).map(drop),
        }
    }
}

impl fmt::Display for Encodings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Nearly every chunk has one of these as its last step, so they are shown only if there is
        // no other encoding.
        let is_base =
            |found| matches!(found, Encoding::Pco | Encoding::Constant | Encoding::Integers);
        let mut shown: Vec<_> = self.iter().filter(|&found| !is_base(found)).collect();
        if shown.is_empty() {
            shown.extend(self.iter().next());
        }
        let names: Vec<_> = shown.iter().map(Encoding::to_string).collect();
        f.pad(&if names.is_empty() { "no values".into() } else { names.join(", ") })
    }
}
