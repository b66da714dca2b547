//! Uploads to an object store: one PUT, or a multipart upload that is completed or aborted.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use object_store::{MultipartUpload, PutMode, PutPayload};
use tokio::runtime::Handle;
use tokio::sync::{Mutex, watch};

use super::doubt::{self, Mark};
use super::pending::{Leftovers, Pending, abort_under_way, aborted};
use crate::store::connect::completing_only_if_new;
use crate::store::errors::{already_exists, with_remark};
use crate::store::{Location, Task};
use crate::{Error, Result};

const PARTS_IN_FLIGHT: usize = 4;
/// S3's limit, and the lowest among the clouds.
const MOST_PARTS: usize = 10_000;
/// A process that is ending waits no longer than this for a store that has gone away.
const ABORT_TIME: Duration = Duration::from_secs(20);

pub(super) struct RemoteUpload {
    multipart: Pending<Multipart>,
    in_flight: VecDeque<Task<Result<()>>>,
    part_count: usize,
    mark: Mark,
}

/// The requests that begin, complete and abort the upload each run in a task that holds the lock and
/// is never cancelled. If one were cut short, the store could be left with an open upload that
/// nobody knows of.
struct Multipart {
    upload: Mutex<Option<Box<dyn MultipartUpload>>>,
    is_aborted: watch::Sender<bool>,
    runtime: Handle,
}

impl Multipart {
    async fn abort(self: Arc<Self>) -> Result<()> {
        self.is_aborted.send_replace(true);
        let abort = async {
            let mut upload = self.upload.lock().await;
            let Some(mut open) = upload.take() else { return Ok(()) };
            Ok(open.abort().await?)
        };
        let timed_out = |_| Error::io(io::ErrorKind::TimedOut, "the store did not answer");
        tokio::time::timeout(ABORT_TIME, abort).await.map_err(timed_out)?
    }

    fn detach<F>(&self, work: F) -> impl Future<Output = Result<()>> + use<F>
    where
        F: Future<Output = Result<()>> + Send + 'static,
    {
        self.runtime.spawn(work).map(|result| result.unwrap_or_else(|_| Err(aborted())))
    }

    fn start_abort(self: Arc<Self>) -> impl Future<Output = Result<()>> {
        self.is_aborted.send_replace(true);
        let under_way = abort_under_way();
        self.detach(Arc::clone(&self).abort().inspect(|_| drop(under_way)))
    }

    fn check_not_aborted(&self) -> Result<()> {
        if *self.is_aborted.borrow() { Err(aborted()) } else { Ok(()) }
    }
}

impl Leftovers for Multipart {
    fn discard(self: Arc<Self>) {
        self.is_aborted.send_replace(true);
        if !self.upload.try_lock().is_ok_and(|upload| upload.is_none()) {
            drop(self.start_abort());
        }
    }
}

impl RemoteUpload {
    pub(super) fn new(location: &Location) -> Result<Self> {
        let multipart = Pending::new(Multipart {
            upload: Mutex::new(None),
            is_aborted: watch::Sender::new(false),
            runtime: Handle::current(),
        })?;
        Ok(Self {
            multipart,
            in_flight: VecDeque::new(),
            part_count: 0,
            mark: Mark::for_upload_to(location),
        })
    }

    pub(super) fn has_parts(&self) -> bool {
        self.part_count > 0
    }

    /// Starts to send a part, once there is room for it.
    pub(super) async fn send_part(&mut self, location: &Location, part: PutPayload) -> Result<()> {
        if self.part_count == MOST_PARTS {
            return Err(Error::unsupported(format!(
                "the file needs more than {MOST_PARTS} parts; raise the store option `part_bytes`"
            )));
        }
        if self.part_count == 0 {
            self.begin(location.clone()).await?;
        }
        self.settle(PARTS_IN_FLIGHT - 1).await?;
        let mut upload = self.multipart.upload.lock().await;
        let request = upload.as_mut().ok_or_else(aborted)?.put_part(part);
        let mut is_aborted = self.multipart.is_aborted.subscribe();
        self.in_flight.push_back(Task::spawn(async move {
            tokio::select! {
                sent = send(request) => sent,
                _ = is_aborted.wait_for(|is_aborted| *is_aborted) => Err(aborted()),
            }
        }));
        self.part_count += 1;
        Ok(())
    }

    async fn begin(&self, location: Location) -> Result<()> {
        let multipart = Arc::clone(&self.multipart);
        let options = self.mark.as_attributes().into();
        let begin = async move {
            let mut upload = multipart.upload.lock().await;
            multipart.check_not_aborted()?;
            *upload = Some(location.store().put_multipart_opts(location.path(), options).await?);
            Ok(())
        };
        self.multipart.detach(begin).await
    }

    /// Waits until at most this many parts are in flight, and reports any that failed.
    pub(super) async fn settle(&mut self, most: usize) -> Result<()> {
        while self.in_flight.len() > most || self.in_flight.iter().any(Task::is_finished) {
            let (sent, index, _) = futures::future::select_all(&mut self.in_flight).await;
            self.in_flight.remove(index);
            sent?;
        }
        self.multipart.check_not_aborted()
    }

    /// Publishes the parts sent, or if there are none, the `whole` file.
    pub(super) async fn publish(
        &self,
        location: &Location,
        whole: PutPayload,
        overwrite: bool,
    ) -> Result<()> {
        self.multipart.check_not_aborted()?;
        if self.has_parts() {
            return self.complete(location, overwrite).await;
        }
        if !overwrite {
            match put(location, &whole, PutMode::Create).await {
                // The store has no conditional PUT. The best that can be done is to check that the
                // file is not there, and then write it.
                Err(error) if error.kind() == crate::ErrorKind::Unsupported => {}
                result => return result,
            }
            check_is_new(location).await?;
        }
        put(location, &whole, PutMode::Overwrite).await
    }

    async fn complete(&self, location: &Location, overwrite: bool) -> Result<()> {
        // Few servers accept a condition on completing an upload. So we normally check first that
        // the file is not there, and use the condition only if our role is not allowed to check.
        let has_condition = location.facts().is_some_and(|facts| facts.completes_on_condition);
        let needs_condition = !overwrite
            && match check_is_new(location).await {
                Err(error) if has_condition && is_denial(&error) => true,
                checked => checked.map(|()| false)?,
            };
        let multipart = Arc::clone(&self.multipart);
        let complete = async move {
            let mut upload = multipart.upload.lock().await;
            multipart.check_not_aborted()?;
            let request = upload.as_mut().ok_or_else(aborted)?.complete();
            if needs_condition { completing_only_if_new(request).await } else { request.await }?;
            *upload = None;
            Ok(())
        };
        let Err(error) = self.multipart.detach(complete).await else { return Ok(()) };
        self.multipart.check_not_aborted()?;
        doubt::settle(error, self.mark.is_at(location)).await
    }

    pub(super) async fn abort(&mut self) -> Result<()> {
        self.in_flight.clear();
        Arc::clone(&self.multipart).start_abort().await
    }
}

async fn put(location: &Location, bytes: &PutPayload, mode: PutMode) -> Result<()> {
    let (to, payload) = (location.clone(), bytes.clone());
    let put = async move { to.store().put_opts(to.path(), payload, mode.into()).await.map(drop) };
    let Err(error) = send(put.boxed()).await else { return Ok(()) };
    doubt::settle(error, doubt::holds(location, bytes)).await
}

async fn check_is_new(location: &Location) -> Result<()> {
    match location.exists().await {
        Ok(false) => Ok(()),
        Ok(true) => Err(already_exists()),
        Err(error) if is_denial(&error) => Err(with_remark(
            error,
            "so there is no telling whether the file exists; allow listing, or allow overwriting",
        )),
        Err(error) => Err(error),
    }
}

fn is_denial(error: &Error) -> bool {
    error.io_kind() == Some(io::ErrorKind::PermissionDenied)
}

/// Runs a request that carries a body. The first poll of the request hashes the body for the
/// signature, which takes long enough that it is done off the runtime's threads.
async fn send(mut request: BoxFuture<'static, object_store::Result<()>>) -> Result<()> {
    Ok(match Task::blocking(|| ((&mut request).now_or_never(), request)).await {
        (Some(result), _) => result,
        (None, request) => request.await,
    }?)
}
