//! A whole file from an HTTP server, kept in a temporary file.

use std::fs::File;
use std::io;
use std::sync::{Arc, Mutex};

use chrono::{DateTime, Utc};
use futures::{StreamExt, TryStreamExt, stream};
use http::{HeaderMap, header};
use object_store::client::{HttpError, HttpErrorKind, HttpResponse};
use object_store::path::Path;
use object_store::{GetOptions, GetResult, GetResultPayload, ObjectMeta};
use tokio::io::AsyncWriteExt;
use xxhash_rust::xxh3::Xxh3;

use crate::ReadAt;
use crate::store::Task;
use crate::store::connect::client::final_error;
use crate::store::connect::transport::header;
use crate::store::ranges::RangePolicy;
use crate::threads::lock;

/// The prefix of the ETags that we compute from a file's bytes when its server sends none.
const MADE_UP: &str = "\"pcof-download-";

pub(super) fn is_made_up(e_tag: &str) -> bool {
    e_tag.starts_with(MADE_UP)
}

pub(super) fn last_modified(headers: &HeaderMap) -> Option<DateTime<Utc>> {
    Some(DateTime::parse_from_rfc2822(header(headers, header::LAST_MODIFIED)?).ok()?.to_utc())
}

/// A place for a download to be left in. It is attached to a request as an extension, which
/// `object_store` passes on, so that the HTTP layer beneath it can hand a whole file back to us.
#[derive(Clone, Default)]
pub(super) struct Downloaded(Arc<Mutex<Option<Arc<Download>>>>);

impl Downloaded {
    pub(super) fn set(&self, download: Download) {
        *lock(&self.0) = Some(Arc::new(download));
    }

    pub(super) fn take(&self) -> Option<Arc<Download>> {
        lock(&self.0).take()
    }
}

pub(super) struct Download {
    file: File,
    size: u64,
    e_tag: String,
    last_modified: Option<DateTime<Utc>>,
}

impl Download {
    pub(super) async fn receive(response: HttpResponse) -> Result<Self, HttpError> {
        let no_room = |error: io::Error| {
            let message = format!("cannot write a temporary file: {error}; TMPDIR chooses where");
            final_error(error.kind(), message)
        };
        // `object_store` retries a request that failed with the kind `Interrupted`.
        let broken = |error: HttpError| match error.kind() {
            HttpErrorKind::Timeout => error,
            _ => HttpError::new(HttpErrorKind::Interrupted, error),
        };
        let (head, body) = response.into_parts();
        let mut file = tokio::fs::File::from_std(tempfile::tempfile().map_err(no_room)?);
        let (mut body, mut size, mut digest) = (body.bytes_stream(), 0, Xxh3::new());
        while let Some(bytes) = body.try_next().await.map_err(broken)? {
            file.write_all(&bytes).await.map_err(no_room)?;
            size += bytes.len() as u64;
            digest.update(&bytes);
        }
        file.flush().await.map_err(no_room)?;
        let made_up = || format!("{MADE_UP}{:x}\"", digest.digest128());
        Ok(Self {
            file: file.into_std().await,
            size,
            e_tag: header(&head.headers, header::ETAG).map_or_else(made_up, str::to_owned),
            last_modified: last_modified(&head.headers),
        })
    }

    /// Whether this is surely the version that the server has just described.
    pub(super) fn is_of(&self, meta: &ObjectMeta) -> bool {
        meta.size == self.size && meta.e_tag.as_ref() == Some(&self.e_tag)
    }

    /// Answers a request as a server with ranges would.
    pub(super) fn serve(
        self: &Arc<Self>,
        path: &Path,
        options: &GetOptions,
    ) -> object_store::Result<GetResult> {
        let failure = |source| object_store::Error::Generic { store: "HTTP", source };
        let meta = ObjectMeta {
            location: path.clone(),
            last_modified: self.last_modified.unwrap_or_default(),
            size: self.size,
            e_tag: Some(self.e_tag.clone()),
            version: None,
        };
        options.check_preconditions(&meta)?;
        let range = match &options.range {
            Some(range) => range.as_range(self.size).map_err(|error| failure(error.into()))?,
            None => 0..self.size,
        };
        let download = Arc::clone(self);
        let pieces = stream::iter(RangePolicy::REMOTE.split(range.clone())).then(move |piece| {
            let download = Arc::clone(&download);
            Task::blocking(move || download.file.read_range(piece))
        });
        let payload = GetResultPayload::Stream(pieces.map_err(move |e| failure(e.into())).boxed());
        Ok(GetResult { payload, meta, range, attributes: Default::default() })
    }
}
