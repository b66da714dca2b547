//! The async writer.

use std::fmt;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;

use super::{Location, StagedFile, Task, Upload, UploadOptions};
use crate::{Error, Result, WriteOptions, WriteSummary, Writer};

/// Writes a pcof file to any location, where it appears whole or not at all.
///
/// Encoding runs off the runtime's threads, while earlier row groups upload. After an error the
/// file cannot be finished, and dropping the writer aborts the upload: see
/// [`wait_for_aborts`](super::wait_for_aborts). [`AsyncReader`](super::AsyncReader) has an example.
pub struct AsyncWriter {
    /// Away during a write, and gone for good if that fails or is cancelled.
    writer: Option<Box<Writer<Vec<u8>>>>,
    upload: Upload,
    rows_written: u64,
}

impl AsyncWriter {
    /// Begins a file that will replace any at the location.
    pub async fn create(
        location: &Location,
        schema: SchemaRef,
        options: WriteOptions,
    ) -> Result<Self> {
        Self::new(Upload::create(location, &UploadOptions::new()).await?, schema, options)
    }

    /// Writes into an upload that is still empty.
    pub fn new(upload: Upload, schema: SchemaRef, options: WriteOptions) -> Result<Self> {
        if upload.bytes_written() > 0 {
            return Err(Error::invalid_argument("the upload already holds bytes"));
        }
        let writer = Box::new(Writer::new(Vec::new(), schema, options)?);
        Ok(Self { writer: Some(writer), upload, rows_written: 0 })
    }

    /// Appends rows.
    pub async fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let (mut writer, batch) = (self.take_writer()?, batch.clone());
        let mut writer = Task::blocking(move || writer.write(&batch).map(|()| writer)).await?;
        self.upload.write(std::mem::take(writer.sink_mut()).into()).await?;
        self.rows_written = writer.rows_written();
        self.writer = Some(writer);
        Ok(())
    }

    /// Adds a key and a value to the footer.
    pub fn set_metadata(&mut self, key: impl Into<String>, value: impl Into<String>) {
        if let Some(writer) = &mut self.writer {
            writer.set_metadata(key, value);
        }
    }

    /// The rows given so far.
    pub fn rows_written(&self) -> u64 {
        self.rows_written
    }

    /// Ends the file and publishes it.
    pub async fn finish(mut self) -> Result<WriteSummary> {
        let summary = self.write_footer().await?;
        self.upload.finish().await.map(|()| summary)
    }

    /// Ends the file, and leaves publishing it to the caller.
    pub async fn stage(mut self) -> Result<(StagedFile, WriteSummary)> {
        let summary = self.write_footer().await?;
        Ok((self.upload.stage().await?, summary))
    }

    /// Discards all that was written, as dropping does, and waits for that.
    pub async fn abort(self) {
        self.upload.abort().await;
    }

    async fn write_footer(&mut self) -> Result<WriteSummary> {
        let writer = self.take_writer()?;
        let (rest, summary) = Task::blocking(move || writer.finish()).await?;
        self.upload.write(rest.into()).await.map(|()| summary)
    }

    fn take_writer(&mut self) -> Result<Box<Writer<Vec<u8>>>> {
        let gone = || Error::invalid_argument("an earlier write failed or was cancelled");
        self.writer.take().ok_or_else(gone)
    }
}

impl fmt::Debug for AsyncWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AsyncWriter").field(&self.upload).finish()
    }
}
