//! The releases of pcof, as far as they differ in what they can read.

use std::fmt;
use std::str::FromStr;

use crate::{Error, Result};

/// A release of pcof. Each reads all that the earlier ones read, and perhaps more encodings.
///
/// See [`WriteOptions::with_readable_by`](crate::WriteOptions::with_readable_by).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Release {
    /// Release 0.1.
    V0_1,
    /// Release 0.2.
    V0_2,
}

impl Release {
    pub(crate) const NEWEST: Self = Self::V0_2;

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::V0_1 => "0.1",
            Self::V0_2 => "0.2",
        }
    }
}

impl fmt::Display for Release {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Release {
    type Err = Error;

    /// Parses the name of a release.
    ///
    /// # Errors
    ///
    /// `InvalidArgument` unless `name` is `0.1` or `0.2`.
    fn from_str(name: &str) -> Result<Self> {
        [Self::V0_1, Self::V0_2].into_iter().find(|release| release.name() == name).ok_or_else(
            || Error::invalid_argument(format!("there is no release {name:?}; choose 0.1 or 0.2")),
        )
    }
}
