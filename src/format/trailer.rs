//! The fixed bytes at both ends of a file.

use super::{Cursor, Region, limits};
use crate::{Error, Result};

pub(crate) const MAGIC: &[u8; 4] = b"PCOF";
pub(crate) const VERSION: u32 = 1;
pub(crate) const SIZE: usize = 16;

pub(crate) fn to_bytes(footer: &[u8]) -> Vec<u8> {
    let region = Region::of(footer);
    [
        (region.size as u32).to_le_bytes(),
        region.checksum.to_le_bytes(),
        VERSION.to_le_bytes(),
        *MAGIC,
    ]
    .concat()
}

/// Finds the footer from the last bytes of a file.
pub(crate) fn parse(file_size: u64, tail: &[u8]) -> Result<Region> {
    let frame = (MAGIC.len() + SIZE) as u64;
    let trailer = match tail.last_chunk::<SIZE>() {
        Some(trailer) if trailer.ends_with(MAGIC) && file_size >= frame => trailer,
        _ => return Err(not_pcof(file_size, tail)),
    };
    let mut cursor = Cursor::new(trailer);
    let (size, checksum, version) = (u64::from(cursor.u32()?), cursor.u32()?, cursor.u32()?);
    if version != VERSION {
        return Err(Error::unsupported(format!(
            "the file claims format version {version}, and this release of pcof reads version {VERSION}"
        )));
    }
    if size > (file_size - frame).min(limits::FOOTER_BYTES as u64) {
        return Err(Error::corrupt(format!("the trailer claims a footer of {size} bytes")));
    }
    Ok(Region { offset: file_size - SIZE as u64 - size, size, checksum })
}

fn not_pcof(file_size: u64, tail: &[u8]) -> Error {
    let other =
        |format| format!("this is {format} file, not a pcof file; `pcof convert` makes one");
    Error::corrupt(match tail {
        [] => "the file is empty".into(),
        [.., b'P', b'A', b'R', b'1'] => other("a Parquet"),
        [.., b'P', b'A', b'R', b'E'] => "this is an encrypted Parquet file, not a pcof file".into(),
        _ if tail.ends_with(b"ARROW1") => other("an Arrow IPC"),
        _ if tail.len() as u64 == file_size && tail.starts_with(MAGIC) => {
            "the file has no trailer: it was cut short or never finished".into()
        }
        _ => "the file does not end with PCOF: it is not a pcof file, or it was cut short".into(),
    })
}
