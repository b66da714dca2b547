//! The async writer.

use std::fmt;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;

use super::{Location, Task, Upload, UploadOptions};
use crate::{Error, Result, WriteOptions, WriteSummary, Writer};

/// Writes a pcof file to any location, where it appears whole or not at all.
///
/// Encoding runs off the runtime's threads, while earlier row groups upload. After an error the
/// file cannot be finished, and dropping the writer aborts the upload: see
/// [`wait_for_aborts`](super::wait_for_aborts).
///
/// ```
/// use std::sync::Arc;
///
/// use pcof::WriteOptions;
/// use pcof::arrow_array::record_batch;
/// use pcof::object_store::memory::InMemory;
/// use pcof::store::{AsyncWriter, Location, UploadOptions};
///
/// # tokio::runtime::Runtime::new()?.block_on(async {
/// let location = Location::new(Arc::new(InMemory::new()), "delays.pcof".into());
/// let batch = record_batch!(("delay", Int32, [3, -7, 41]))?;
/// let only_if_new = UploadOptions::new().with_overwrite(false);
/// let mut writer =
///     AsyncWriter::create_with(&location, batch.schema(), WriteOptions::new(), &only_if_new).await?;
/// writer.write(&batch).await?;
/// assert!(!location.exists().await?);
/// assert_eq!(writer.finish().await?.rows, 3);
/// assert!(location.exists().await?);
/// # Ok::<(), pcof::Error>(()) })?;
/// # Ok::<(), pcof::Error>(())
/// ```
pub struct AsyncWriter {
    /// It is taken out during a write, and not put back if that fails or is cancelled.
    writer: Option<Box<Writer<Vec<u8>>>>,
    upload: Upload,
    rows_written: u64,
}

impl AsyncWriter {
    /// Begins a file that will replace any file at the location when it is finished.
    ///
    /// # Errors
    ///
    /// As for `AsyncWriter::create_with`.
    pub async fn create(
        location: &Location,
        schema: SchemaRef,
        options: WriteOptions,
    ) -> Result<Self> {
        Self::create_with(location, schema, options, &UploadOptions::new()).await
    }

    /// Begins a file, with a choice of whether to overwrite and of the size of the parts.
    ///
    /// # Errors
    ///
    /// - Any error of `Writer::new`, if the schema or the options are not valid.
    /// - `InvalidArgument` if the location is a glob or the size of a part is out of range.
    /// - `Unsupported` if the location is an HTTP URL.
    /// - `Io` if the location is a directory, if a local file cannot be made, or if the file exists
    ///   and must not be overwritten.
    pub async fn create_with(
        location: &Location,
        schema: SchemaRef,
        options: WriteOptions,
        upload: &UploadOptions,
    ) -> Result<Self> {
        let writer = Box::new(Writer::new(Vec::new(), schema, options)?);
        let upload = Upload::create(location, upload).await?;
        Ok(Self { writer: Some(writer), upload, rows_written: 0 })
    }

    /// Appends rows.
    ///
    /// # Errors
    ///
    /// As for `Writer::write`. It also fails with `Io` if the upload fails, and with `Unsupported`
    /// if the file needs more parts than a store allows. Unlike a `Writer`, it is unusable after any
    /// error, even that of a batch that does not suit the schema, and also after a call is
    /// cancelled.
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
    ///
    /// # Errors
    ///
    /// As for `Writer::finish`. It also fails with `Io` if the upload fails, or if the file must not
    /// be overwritten and has appeared in the meantime.
    pub async fn finish(mut self) -> Result<WriteSummary> {
        let summary = self.write_footer().await?;
        self.upload.finish().await.map(|()| summary)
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
