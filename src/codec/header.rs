//! The version of the Pco format, which a container stores once.

use super::bits::BitReader;
use crate::{Error, Result};

/// The version of the Pco format that some chunks are written in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Header {
    major: u8,
    minor: u8,
}

/// The first major version whose header also has a minor version.
const FIRST_WITH_MINOR: u8 = 4;

impl Header {
    /// The version that [`ChunkEncoder`](super::ChunkEncoder) writes: 4.1.
    pub const CURRENT: Self = Self { major: 4, minor: 1 };

    /// Reads a header from the start of `bytes`, and says how many of them it took.
    ///
    /// # Errors
    /// [`ErrorKind::Corrupt`](crate::ErrorKind::Corrupt) if `bytes` ends within the header, and
    /// [`ErrorKind::Unsupported`](crate::ErrorKind::Unsupported) if the major version is newer than
    /// that of [`Header::CURRENT`].
    pub fn parse(bytes: &[u8]) -> Result<(Self, usize)> {
        let mut reader = BitReader::new(bytes);
        let (major, newest) = (reader.read(8)? as u8, Self::CURRENT.major);
        if major > newest {
            return Err(Error::unsupported(format!(
                "Pco format version {major} is newer than {newest}, the newest that can be read"
            )));
        }
        let minor = if major >= FIRST_WITH_MINOR { reader.read(8)? as u8 } else { 0 };
        Ok((Self { major, minor }, reader.align()?))
    }

    /// Appends the header to `out`.
    pub fn write(self, out: &mut Vec<u8>) {
        out.push(self.major);
        if self.major >= FIRST_WITH_MINOR {
            out.push(self.minor);
        }
    }

    /// The major and minor version.
    pub fn version(self) -> (u8, u8) {
        (self.major, self.minor)
    }

    /// The error for a mode or delta encoding that this implementation does not know. In a newer
    /// version of the format it may be valid, so there it counts as unsupported and not as damage.
    pub(super) fn unknown(self, what: &str, code: u64) -> Error {
        let message = format!("unknown Pco {what} {code} in format {}.{}", self.major, self.minor);
        if self > Self::CURRENT { Error::unsupported(message) } else { Error::corrupt(message) }
    }
}
