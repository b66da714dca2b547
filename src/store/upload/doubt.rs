//! Finds out whether a request to publish a file worked, when the answer does not make that clear.
//!
//! A server may do the work and then fail, or its answer may be lost. If the request is then sent
//! again, it is refused because the file exists or the upload is gone. Reporting such a failure would
//! make the user write the same rows a second time.

use std::io::ErrorKind::{ConnectionAborted, Other, TimedOut};
use std::time::SystemTime;

use bytes::Bytes;
use object_store::{Attribute, Attributes, GetOptions, PutPayload};

use crate::store::errors::{was_repeated, with_remark};
use crate::store::root::fingerprint;
use crate::store::{Fetcher, Location};
use crate::{Error, Result};

/// The name of the metadata that holds a [`Mark`]. Azure allows no hyphen in one.
const MARK_NAME: &str = "pcofupload";

/// A unique value that is stored in the metadata of a multipart upload, by which we can recognise
/// the finished file as ours. Its contents cannot be compared instead, as they are no longer in
/// memory.
pub(super) struct Mark(Option<String>);

impl Mark {
    /// A store that the caller built gets no mark, since it may refuse metadata.
    pub(super) fn for_upload_to(location: &Location) -> Self {
        let unique = fingerprint((SystemTime::now(), std::thread::current().id(), location.path()));
        Self(location.facts().map(|_| format!("{unique:016x}")))
    }

    pub(super) fn as_attributes(&self) -> Attributes {
        self.0.iter().map(|mark| (Attribute::Metadata(MARK_NAME.into()), mark.clone())).collect()
    }

    /// Whether the file at a location has this mark, or `None` if that cannot be told.
    pub(super) async fn is_at(&self, location: &Location) -> Option<bool> {
        let ours = self.0.as_deref()?;
        match location.store().get_opts(location.path(), GetOptions::new().with_head(true)).await {
            Ok(found) => {
                let theirs = found.attributes.get(&Attribute::Metadata(MARK_NAME.into()));
                theirs.map(|theirs| theirs.as_ref() == ours)
            }
            Err(object_store::Error::NotFound { .. }) => Some(false),
            Err(_) => None,
        }
    }
}

/// Whether the file at a location is these bytes, or `None` if that cannot be told.
pub(super) async fn holds(location: &Location, bytes: &PutPayload) -> Option<bool> {
    let size = bytes.content_length() as u64;
    let Some(meta) = location.find().await.ok()?.filter(|meta| meta.size == size) else {
        return Some(false);
    };
    Some(Fetcher::new(location, meta).read(0..size).await.ok()? == Bytes::from(bytes.clone()))
}

/// Takes the error of a request to publish, and returns success if the file is in place after all.
///
/// `is_in_place` is not awaited if the server clearly refused the request at the first try.
pub(super) async fn settle(
    error: Error,
    is_in_place: impl Future<Output = Option<bool>>,
) -> Result<()> {
    // After a broken connection, a timeout or a server error, the server may still publish the file.
    let is_open = matches!(error.io_kind(), Some(ConnectionAborted | Other | TimedOut));
    if !is_open && !was_repeated(&error) {
        return Err(error);
    }
    match is_in_place.await {
        Some(true) => Ok(()),
        Some(false) if !is_open => Err(error),
        _ => Err(with_remark(error, "the file may have been written, but if so it is whole")),
    }
}
