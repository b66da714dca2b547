//! The compressions that a text file may be wrapped in.

use std::io::{self, Cursor, Read};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Compression {
    Gzip,
    Zstd,
    Bzip2,
    Xz,
}

/// How many of a file's first bytes show its compression. Bzip2 needs the most.
const MAGIC_BYTES: u64 = 10;

impl Compression {
    /// Splits a compression's extension off a file name.
    pub fn split(name: &str) -> (&str, Option<Self>) {
        let Some((stem, extension)) = name.rsplit_once('.') else { return (name, None) };
        match extension.to_ascii_lowercase().as_str() {
            "gz" | "gzip" => (stem, Some(Self::Gzip)),
            "zst" | "zstd" => (stem, Some(Self::Zstd)),
            "bz2" | "bzip2" => (stem, Some(Self::Bzip2)),
            "xz" => (stem, Some(Self::Xz)),
            _ => (name, None),
        }
    }

    fn from_magic(head: &[u8]) -> Option<Self> {
        match head {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            // Plain text could start with `BZh9`, so we also require the magic number that follows
            // it in bzip2: that of a block, or of the end of the stream.
            [b'B', b'Z', b'h', b'1'..=b'9', mark @ ..] => {
                (mark == b"1AY&SY" || mark == b"\x17rE8P\x90").then_some(Self::Bzip2)
            }
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            _ => None,
        }
    }
}

/// Undoes the compression that the first bytes show, if any. Streams that were joined end to end
/// are read as one.
pub(super) fn decompressed(
    mut bytes: impl Read + Send + 'static,
) -> io::Result<Box<dyn Read + Send>> {
    let mut head = Vec::new();
    bytes.by_ref().take(MAGIC_BYTES).read_to_end(&mut head)?;
    let compression = Compression::from_magic(&head);
    let whole = Cursor::new(head).chain(bytes);
    Ok(match compression {
        None => Box::new(whole),
        Some(Compression::Gzip) => Box::new(flate2::read::MultiGzDecoder::new(whole)),
        Some(Compression::Zstd) => Box::new(zstd::Decoder::new(whole)?),
        Some(Compression::Bzip2) => Box::new(bzip2::read::MultiBzDecoder::new(whole)),
        Some(Compression::Xz) => Box::new(liblzma::read::XzDecoder::new_multi_decoder(whole)),
    })
}
