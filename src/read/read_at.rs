//! Sources of bytes for the blocking reader.

use std::fs::File;
use std::io;
use std::ops::Range;

use bytes::Bytes;

/// Bytes that can be read at any offset, from any thread.
pub trait ReadAt: Send + Sync + 'static {
    /// The number of bytes.
    ///
    /// # Errors
    ///
    /// Fails if the source cannot tell its size.
    fn size(&self) -> io::Result<u64>;

    /// Exactly the bytes in `range`.
    ///
    /// # Errors
    ///
    /// It must fail, and not return fewer bytes, if the range cannot be read in full.
    fn read_range(&self, range: Range<u64>) -> io::Result<Bytes>;
}

impl ReadAt for Bytes {
    fn size(&self) -> io::Result<u64> {
        Ok(self.len() as u64)
    }

    fn read_range(&self, range: Range<u64>) -> io::Result<Bytes> {
        if range.start > range.end || range.end > self.len() as u64 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(self.slice(range.start as usize..range.end as usize))
    }
}

impl ReadAt for File {
    fn size(&self) -> io::Result<u64> {
        let metadata = self.metadata()?;
        if metadata.is_dir() { Err(io::ErrorKind::IsADirectory.into()) } else { Ok(metadata.len()) }
    }

    /// It does not rely on the file's cursor, so threads can share the file.
    fn read_range(&self, range: Range<u64>) -> io::Result<Bytes> {
        let mut bytes = vec![
            0;
            usize::try_from(range.end.saturating_sub(range.start))
                .map_err(io::Error::other)?
        ];
        let mut filled = 0;
        while filled < bytes.len() {
            let offset = range.start + filled as u64;
            #[cfg(unix)]
            let read = std::os::unix::fs::FileExt::read_at(self, &mut bytes[filled..], offset);
            #[cfg(windows)]
            let read = std::os::windows::fs::FileExt::seek_read(self, &mut bytes[filled..], offset);
            match read {
                Ok(0) => {
                    return Err(io::Error::new(
                        io::ErrorKind::UnexpectedEof,
                        "the file changed: it has become shorter",
                    ));
                }
                Ok(count) => filled += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(bytes.into())
    }
}
