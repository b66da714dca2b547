//! Writing a file so that it appears whole or not at all.

mod blocking;
mod doubt;
mod local;
mod pending;
mod remote;
mod staged;

use std::collections::VecDeque;
use std::fmt;

use bytes::Bytes;

pub use blocking::BlockingUpload;
use local::LocalUpload;
pub use pending::{abort_uploads, wait_for_aborts};
use remote::RemoteUpload;
pub use staged::StagedFile;

use super::Location;
use super::connect::read_only;
use super::errors::{already_exists, with_remark};
use crate::{Error, Result};

/// Stores allow 10,000 parts, so this is enough for a file of 312 GiB.
const DEFAULT_PART_BYTES: usize = 32 << 20;
const LEAST_PART_BYTES: usize = 5 << 20;
const MOST_PART_BYTES: u64 = 5 << 30;
/// Small writes are gathered up to this size before they cross to another thread.
const GATHER_BYTES: usize = 1 << 20;
/// When a remote file of up to this size is staged, it stays in memory until it is published. The
/// size is small enough for thousands of files to wait in that way.
const STAGED_IN_MEMORY_BYTES: usize = 256 << 10;

/// How an [`AsyncWriter`](super::AsyncWriter) puts its file in place.
#[derive(Clone, Debug)]
pub struct UploadOptions {
    overwrite: bool,
    part_bytes: Option<usize>,
}

impl Default for UploadOptions {
    fn default() -> Self {
        Self { overwrite: true, part_bytes: None }
    }
}

impl UploadOptions {
    /// Options that replace a file that is there.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether to replace a file that is there, as by default, or to fail with
    /// [`AlreadyExists`](std::io::ErrorKind::AlreadyExists).
    pub fn with_overwrite(mut self, overwrite: bool) -> Self {
        self.overwrite = overwrite;
        self
    }

    /// The size of each part of a remote upload, from 5 MiB to 5 GiB. The default is the store's
    /// option `part_bytes`, or else 32 MiB.
    ///
    /// A file may have 10,000 parts, and an upload holds five in memory.
    pub fn with_part_bytes(mut self, bytes: usize) -> Self {
        self.part_bytes = Some(bytes);
        self
    }
}

/// A file of any format on its way to a location, where nothing shows until it is published.
///
/// An error aborts the upload and leaves any earlier file as it was. So does dropping it: see
/// [`wait_for_aborts`].
pub struct Upload {
    location: Location,
    target: Target,
    overwrite: bool,
    part_bytes: usize,
    unsent: Unsent,
    bytes_written: u64,
    /// Set while a step is under way, so it stays set if the step fails or is cancelled.
    is_broken: bool,
}

enum Target {
    Local(LocalUpload),
    Remote(RemoteUpload),
}

impl Upload {
    /// Begins an upload. Missing local folders are made, and removed again if it is aborted.
    ///
    /// # Errors
    ///
    /// - `InvalidArgument` if the location is a glob or the size of a part is out of range.
    /// - `Unsupported` if the location is an HTTP URL.
    /// - `Io` if the location is a directory, if a local file cannot be made, or if the file exists
    ///   and must not be overwritten.
    pub async fn create(location: &Location, options: &UploadOptions) -> Result<Self> {
        location.expect_file()?;
        let part_bytes = options.part_bytes.or_else(|| location.facts()?.part_bytes);
        let part_bytes = part_bytes.unwrap_or(DEFAULT_PART_BYTES);
        let target = if location.is_http() {
            Err(read_only())
        } else if part_bytes < LEAST_PART_BYTES || part_bytes as u64 > MOST_PART_BYTES {
            Err(Error::invalid_argument("part_bytes must lie between 5 MiB and 5 GiB"))
        } else if !options.overwrite && location.find_unless_denied().await?.is_some() {
            Err(already_exists())
        } else if let Some(path) = location.local_path() {
            LocalUpload::create(path.to_owned()).await.map(Target::Local)
        } else {
            RemoteUpload::new(location).map(Target::Remote)
        };
        Ok(Self {
            location: location.clone(),
            target: target.map_err(|error| location.error(error))?,
            overwrite: options.overwrite,
            part_bytes,
            unsent: Unsent::default(),
            bytes_written: 0,
            is_broken: false,
        })
    }

    /// Appends bytes. It waits only if several earlier parts are still being uploaded.
    ///
    /// # Errors
    ///
    /// `Io` if the store or the disk fails, or the upload has been aborted. `Unsupported` if the
    /// file needs more parts than a store allows.
    pub async fn write(&mut self, bytes: Bytes) -> Result<()> {
        self.push(bytes);
        self.step(Step::SendParts).await
    }

    /// Uploads or syncs all that is left, but publishes nothing yet.
    ///
    /// # Errors
    ///
    /// As for `write`.
    pub async fn stage(mut self) -> Result<StagedFile> {
        self.step(Step::SendAll { keep_up_to: STAGED_IN_MEMORY_BYTES }).await?;
        Ok(StagedFile(self))
    }

    /// Publishes the file. A remote one smaller than a part takes a single request.
    ///
    /// # Errors
    ///
    /// As for `write`. It also fails with `Io` if the file must not be overwritten and has appeared
    /// in the meantime.
    pub async fn finish(mut self) -> Result<()> {
        self.step(Step::SendAll { keep_up_to: self.part_bytes }).await?;
        self.step(Step::Publish).await
    }

    /// Discards all that was written, as dropping does, and waits for that.
    pub async fn abort(mut self) {
        // There is nothing more to try if the store refuses.
        let _ = self.discard().await;
    }

    fn push(&mut self, bytes: Bytes) {
        self.bytes_written += bytes.len() as u64;
        self.unsent.push(bytes);
    }

    /// Takes a step, and aborts if it fails.
    async fn step(&mut self, step: Step) -> Result<()> {
        let was_broken = std::mem::replace(&mut self.is_broken, true);
        let result = if was_broken { Err(pending::aborted()) } else { self.attempt(step).await };
        let Err(error) = result else {
            self.is_broken = false;
            return Ok(());
        };
        let error = match self.discard().await {
            Ok(()) => error,
            Err(also) => {
                with_remark(error, format_args!("nor could the upload be aborted: {also}"))
            }
        };
        Err(self.location.error(error))
    }

    async fn attempt(&mut self, step: Step) -> Result<()> {
        let Self { location, unsent, part_bytes, overwrite, .. } = self;
        match (&mut self.target, step) {
            (Target::Local(_), Step::SendParts) if unsent.length < GATHER_BYTES => Ok(()),
            (Target::Local(file), Step::SendParts) => file.write(unsent.take_all()).await,
            (Target::Local(file), Step::SendAll { .. }) => {
                file.write(unsent.take_all()).await?;
                file.sync().await
            }
            (Target::Local(file), Step::Publish) => file.publish(*overwrite).await,
            (Target::Remote(upload), Step::Publish) => {
                upload.publish(location, unsent.take_all().into_iter().collect(), *overwrite).await
            }
            (Target::Remote(upload), step) => {
                let rest_to_keep = |upload: &RemoteUpload| match step {
                    Step::SendAll { .. } if upload.has_parts() => 0,
                    Step::SendAll { keep_up_to } => keep_up_to,
                    _ => *part_bytes - 1,
                };
                while unsent.length > rest_to_keep(upload) {
                    let part = unsent.take(*part_bytes).into_iter().collect();
                    upload.send_part(location, part).await?;
                }
                upload.settle(if matches!(step, Step::SendParts) { usize::MAX } else { 0 }).await
            }
        }
    }

    async fn discard(&mut self) -> Result<()> {
        self.unsent = Unsent::default();
        match &mut self.target {
            Target::Local(file) => file.abort(),
            Target::Remote(upload) => upload.abort().await?,
        }
        Ok(())
    }
}

impl fmt::Debug for Upload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Upload").field(&self.location).finish()
    }
}

#[derive(Clone, Copy)]
enum Step {
    SendParts,
    /// A remote file of up to `keep_up_to` bytes stays in memory, for a single PUT.
    SendAll {
        keep_up_to: usize,
    },
    Publish,
}

/// Bytes that wait for their part to fill. They are never copied.
#[derive(Default)]
struct Unsent {
    pieces: VecDeque<Bytes>,
    length: usize,
}

impl Unsent {
    fn push(&mut self, bytes: Bytes) {
        self.length += bytes.len();
        self.pieces.extend(Some(bytes).filter(|bytes| !bytes.is_empty()));
    }

    fn take(&mut self, mut most: usize) -> Vec<Bytes> {
        let mut taken = Vec::new();
        while most > 0
            && let Some(mut piece) = self.pieces.pop_front()
        {
            if piece.len() > most {
                self.pieces.push_front(piece.split_off(most));
            }
            most -= piece.len();
            self.length -= piece.len();
            taken.push(piece);
        }
        taken
    }

    fn take_all(&mut self) -> Vec<Bytes> {
        self.take(self.length)
    }
}
