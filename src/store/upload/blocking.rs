//! An upload for writers that block.

use std::io;

use tokio::runtime::Handle;

use super::{GATHER_BYTES, Upload};

impl Upload {
    /// Wraps the upload for writers that need [`io::Write`]. Call this inside the runtime.
    pub fn into_blocking(self) -> BlockingUpload {
        BlockingUpload { upload: self, gathered: Vec::new(), runtime: Handle::current() }
    }
}

/// An [`Upload`] as an [`io::Write`], for use on a thread that is not one of the runtime's
/// workers, such as that of `spawn_blocking`.
#[derive(Debug)]
pub struct BlockingUpload {
    upload: Upload,
    gathered: Vec<u8>,
    runtime: Handle,
}

impl BlockingUpload {
    /// The upload with all that was written, to be staged or finished.
    pub fn into_inner(mut self) -> Upload {
        self.upload.push(self.gathered.into());
        self.upload
    }
}

impl io::Write for BlockingUpload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.gathered.len() == GATHER_BYTES {
            let gathered = std::mem::replace(&mut self.gathered, Vec::with_capacity(GATHER_BYTES));
            self.runtime.block_on(self.upload.write(gathered.into()))?;
        }
        let count = bytes.len().min(GATHER_BYTES - self.gathered.len());
        self.gathered.extend_from_slice(&bytes[..count]);
        Ok(count)
    }

    /// Does nothing: no byte is visible before the upload is published in any case.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
