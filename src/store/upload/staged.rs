//! Files that are complete but not yet visible.

use std::path::Path;

use futures::future::join_all;
use object_store::ObjectStoreExt;

use super::{Step, Target, Upload};
use crate::Result;
use crate::store::Location;
use crate::store::errors::with_remark;

const PUBLISHED_AT_ONCE: usize = 16;

/// A complete file that is not yet visible. Dropping it discards it.
///
/// A job with many outputs stages them all, and publishes them only once nothing else can fail.
#[derive(Debug)]
pub struct StagedFile(pub(super) Upload);

impl StagedFile {
    /// Where it will appear.
    pub fn location(&self) -> &Location {
        &self.0.location
    }

    /// Its size in bytes.
    pub fn size(&self) -> u64 {
        self.0.bytes_written
    }

    /// Where a local file can be read meanwhile. A remote one cannot be.
    pub fn temporary_path(&self) -> Option<&Path> {
        match &self.0.target {
            Target::Local(file) => Some(file.temporary_path()),
            Target::Remote(_) => None,
        }
    }

    /// Makes it visible, in one step.
    ///
    /// # Errors
    ///
    /// `Io` if the store or the disk fails, if the upload has been aborted, or if the file must not
    /// be overwritten and has appeared in the meantime.
    pub async fn publish(mut self) -> Result<()> {
        self.0.step(Step::Publish).await
    }

    /// Discards it, as dropping does, and waits for that.
    pub async fn abort(self) {
        self.0.abort().await;
    }

    /// Publishes files one by one, since no store can publish several in one step.
    ///
    /// # Errors
    ///
    /// Returns the first error of `publish`. The remaining files are then aborted. Those already
    /// published are deleted again if they were not allowed to overwrite, since only then are they
    /// known to be new. The error says how many published files remain.
    pub async fn publish_all(files: Vec<Self>) -> Result<()> {
        let total = files.len();
        let mut waiting = files.into_iter();
        let mut published = Vec::new();
        let mut failure = None;
        while waiting.len() > 0 && failure.is_none() {
            let round = waiting.by_ref().take(PUBLISHED_AT_ONCE).map(Self::publish_undoably);
            for result in join_all(round.collect::<Vec<_>>()).await {
                match result {
                    Ok(new) => published.push(new),
                    Err(error) => failure = failure.or(Some(error)),
                }
            }
        }
        let Some(error) = failure else { return Ok(()) };

        join_all(waiting.map(Self::abort)).await;
        let mut staying = published.len();
        for new in published.into_iter().flatten() {
            staying -= usize::from(new.store().delete(new.path()).await.is_ok());
        }
        Err(match staying {
            0 => error,
            _ => with_remark(error, format_args!("{staying} of {total} files were published")),
        })
    }

    /// Publishes the file. Returns its location if the file is known to be new, so that deleting it
    /// would undo the publication.
    async fn publish_undoably(self) -> Result<Option<Location>> {
        let new = (!self.0.overwrite).then(|| self.location().clone());
        self.publish().await.map(|()| new)
    }
}
