//! An object that is a local file, read without going through the store again.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::time::SystemTime;

use bytes::Bytes;

use super::errors::changed;
use crate::ReadAt;
use crate::Result;

/// While it is open, a file that is replaced by renaming goes on giving its old bytes.
pub(super) struct OpenFile {
    file: File,
    stamp: (u64, Option<SystemTime>),
}

impl OpenFile {
    pub(super) fn new(file: File) -> io::Result<Self> {
        Ok(Self { stamp: stamp(&file)?, file })
    }

    /// Reads the spans, blocking the thread. Fails if the file has been overwritten in place since
    /// it was opened.
    pub(super) fn read(&self, spans: &[Range<u64>]) -> Result<Vec<Bytes>> {
        let parts: io::Result<_> =
            spans.iter().map(|span| self.file.read_range(span.clone())).collect();
        if stamp(&self.file)? != self.stamp {
            return Err(changed());
        }
        Ok(parts?)
    }
}

fn stamp(file: &File) -> io::Result<(u64, Option<SystemTime>)> {
    let metadata = file.metadata()?;
    Ok((metadata.len(), metadata.modified().ok()))
}
