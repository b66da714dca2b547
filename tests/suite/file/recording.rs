//! A file in memory that notes what is read from it.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use pcof::ReadAt;

#[derive(Clone)]
pub struct Recording(pub Bytes, pub Arc<Mutex<Vec<Range<u64>>>>);

impl Recording {
    pub fn take_sizes(&self) -> Vec<u64> {
        self.1.lock().unwrap().drain(..).map(|range| range.end - range.start).collect()
    }
}

impl ReadAt for Recording {
    fn size(&self) -> std::io::Result<u64> {
        self.0.size()
    }

    fn read_range(&self, range: Range<u64>) -> std::io::Result<Bytes> {
        self.1.lock().unwrap().push(range.clone());
        self.0.read_range(range)
    }
}
