//! One file that is being written, in any format.

use std::io::{self, Write};
use std::sync::{Arc, Mutex};

use arrow_array::{RecordBatch, RecordBatchWriter};
use arrow_schema::SchemaRef;

use super::DatasetWriteOptions;
use crate::store::{Location, StagedFile, Task, Upload, UploadOptions};
use crate::threads::lock;
use crate::{Result, Writer};

type Sink = Box<dyn Write + Send>;

pub(super) type NewEncoder = Arc<dyn Fn(Sink, SchemaRef) -> Result<Box<dyn Encoder>> + Send + Sync>;

/// The writer of some format.
pub(super) trait Encoder: Send {
    fn encode(&mut self, batch: &RecordBatch) -> Result<()>;
    fn end(self: Box<Self>) -> Result<()>;
}

impl Encoder for Writer<Sink> {
    fn encode(&mut self, batch: &RecordBatch) -> Result<()> {
        self.write(batch)
    }

    fn end(self: Box<Self>) -> Result<()> {
        self.finish().map(drop)
    }
}

pub(super) struct ForeignEncoder<W>(pub W);

impl<W: RecordBatchWriter + Send> Encoder for ForeignEncoder<W> {
    fn encode(&mut self, batch: &RecordBatch) -> Result<()> {
        Ok(self.0.write(batch)?)
    }

    fn end(self: Box<Self>) -> Result<()> {
        Ok(self.0.close()?)
    }
}

impl DatasetWriteOptions {
    pub(super) fn encoder(&self, sink: Sink, schema: SchemaRef) -> Result<Box<dyn Encoder>> {
        match &self.new_encoder {
            Some(new_encoder) => new_encoder(sink, schema),
            None => Ok(Box::new(Writer::new(sink, schema, self.pcof.clone())?)),
        }
    }
}

/// The bytes that an encoder has written and that are not yet uploaded.
#[derive(Clone, Default)]
struct Encoded(Arc<Mutex<Vec<u8>>>);

impl Write for Encoded {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        lock(&self.0).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Encoded {
    fn take(&self) -> bytes::Bytes {
        std::mem::take(&mut *lock(&self.0)).into()
    }
}

/// Dropping it aborts the upload.
pub(super) struct FileInProgress {
    encoder: Box<dyn Encoder>,
    encoded: Encoded,
    upload: Upload,
    location: Location,
    pub rows: u64,
    /// The memory that the rows given to it took.
    pub bytes_given: usize,
}

impl FileInProgress {
    pub async fn begin(
        location: Location,
        replaces: bool,
        schema: SchemaRef,
        options: DatasetWriteOptions,
    ) -> Result<Self> {
        // Files that are known to be new are withdrawn if a later one cannot be published.
        let replaces = UploadOptions::new().with_overwrite(replaces);
        let encoded = Encoded::default();
        let sink = Box::new(encoded.clone());
        let encoder = Task::blocking(move || options.encoder(sink, schema)).await?;
        let upload = Upload::create(&location, &replaces).await?;
        Ok(Self { encoder, encoded, upload, location, rows: 0, bytes_given: 0 })
    }

    /// The batches are made on the thread that encodes them, and so one at a time.
    pub async fn write(
        mut self,
        batches: impl Iterator<Item = Result<RecordBatch>> + Send + 'static,
    ) -> Result<Self> {
        let mut encoder = self.encoder;
        let encode = move || {
            batches.into_iter().try_for_each(|batch| encoder.encode(&batch?)).map(|()| encoder)
        };
        self.encoder =
            Task::blocking(encode).await.map_err(|error| error.in_file(&self.location))?;
        self.upload.write(self.encoded.take()).await?;
        Ok(self)
    }

    pub async fn stage(self) -> Result<StagedFile> {
        let Self { encoder, encoded, mut upload, location, .. } = self;
        Task::blocking(|| encoder.end()).await.map_err(|error| error.in_file(&location))?;
        upload.write(encoded.take()).await?;
        upload.stage().await
    }
}
