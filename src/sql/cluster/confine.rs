//! All the storage that a worker's plans can reach: the allowed locations, and only to read.
//!
//! Every file source and sink gets its store from the runtime's registry, so one check there covers
//! all formats.

use std::sync::Arc;
use std::{fmt, io};

use async_trait::async_trait;
use datafusion::execution::object_store::ObjectStoreRegistry;
use futures::stream::{self, BoxStream, StreamExt};
use object_store::path::Path;
use object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore,
    PutMultipartOptions, PutOptions, PutPayload, PutResult,
};
use url::Url;

use crate::store::Location;
use crate::store::root::{canonical, shown};
use crate::{Error, Result};

/// A registry that knows the stores of the allowed locations and never makes another.
#[derive(Debug)]
pub struct Confinement(Vec<Arc<ConfinedStore>>);

impl Confinement {
    pub fn new(allowed: impl IntoIterator<Item = Location>) -> Result<Self> {
        let mut stores: Vec<ConfinedStore> = Vec::new();
        for location in allowed {
            if location.glob().is_some() {
                let error = Error::invalid_argument("allow a directory or a file, not a glob");
                return Err(error.in_file(location));
            }
            if let Some(Err(error)) = location.local_path().map(std::fs::metadata) {
                return Err(Error::from(error).in_file(location));
            }
            match stores.iter_mut().find(|store| store.is_at(location.root())) {
                Some(store) => store.0.push(location),
                None => stores.push(ConfinedStore(vec![location])),
            }
        }
        Ok(Self(stores.into_iter().map(Arc::new).collect()))
    }

    /// Fails if a file is not allowed. Checking before the scan starts gives our own error, and not
    /// one that some file source has reworded.
    pub fn check(&self, root: &Url, path: &Path) -> Result<()> {
        let store =
            self.store(root).map_err(|error| error.in_file(format!("{}{path}", shown(root))))?;
        store.serving(path).map(drop)
    }

    fn store(&self, root: &Url) -> Result<&Arc<ConfinedStore>> {
        self.0.iter().find(|store| store.is_at(root)).ok_or_else(not_allowed)
    }
}

impl ObjectStoreRegistry for Confinement {
    fn register_store(&self, _: &Url, _: Arc<dyn ObjectStore>) -> Option<Arc<dyn ObjectStore>> {
        None
    }

    fn get_store(&self, url: &Url) -> datafusion::common::Result<Arc<dyn ObjectStore>> {
        Ok(self.store(url).map_err(|error| error.in_file(shown(url)))?.clone())
    }
}

fn not_allowed() -> Error {
    let message = "the location is not allowed; a worker reads only beneath its --allow locations";
    Error::io(io::ErrorKind::PermissionDenied, message)
}

pub fn read_only() -> Error {
    Error::io(io::ErrorKind::PermissionDenied, "a worker is not allowed to write or list files")
}

fn refusal(error: Error) -> object_store::Error {
    object_store::Error::Generic { store: "worker", source: Box::new(error) }
}

/// The allowed locations of one store. There is at least one.
#[derive(Debug)]
struct ConfinedStore(Vec<Location>);

impl ConfinedStore {
    fn is_at(&self, root: &Url) -> bool {
        canonical(self.0[0].root()) == canonical(root)
    }

    /// The store of the allowed location that holds the path, once links are followed.
    fn serving(&self, path: &Path) -> Result<&Arc<dyn ObjectStore>> {
        let wanted = |allowed: &Location| allowed.with_path(path.clone());
        let allowed = self.0.iter().find(|allowed| allowed.contains(&wanted(allowed)));
        allowed.map(Location::store).ok_or_else(|| not_allowed().in_file(wanted(&self.0[0])))
    }
}

impl fmt::Display for ConfinedStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the allowed part of {}", shown(self.0[0].root()))
    }
}

/// The trait's other methods are implemented in terms of these, so they are confined too.
#[async_trait]
impl ObjectStore for ConfinedStore {
    async fn get_opts(&self, path: &Path, options: GetOptions) -> object_store::Result<GetResult> {
        self.serving(path).map_err(refusal)?.get_opts(path, options).await
    }

    async fn put_opts(
        &self,
        _: &Path,
        _: PutPayload,
        _: PutOptions,
    ) -> object_store::Result<PutResult> {
        Err(refusal(read_only()))
    }

    async fn put_multipart_opts(
        &self,
        _: &Path,
        _: PutMultipartOptions,
    ) -> object_store::Result<Box<dyn MultipartUpload>> {
        Err(refusal(read_only()))
    }

    fn delete_stream(
        &self,
        _: BoxStream<'static, object_store::Result<Path>>,
    ) -> BoxStream<'static, object_store::Result<Path>> {
        stream::iter([Err(refusal(read_only()))]).boxed()
    }

    fn list(&self, _: Option<&Path>) -> BoxStream<'static, object_store::Result<ObjectMeta>> {
        stream::iter([Err(refusal(read_only()))]).boxed()
    }

    async fn list_with_delimiter(&self, _: Option<&Path>) -> object_store::Result<ListResult> {
        Err(refusal(read_only()))
    }

    async fn copy_opts(&self, _: &Path, _: &Path, _: CopyOptions) -> object_store::Result<()> {
        Err(refusal(read_only()))
    }
}

#[cfg(test)]
mod tests {
    use object_store::ObjectStoreExt;

    use super::*;

    #[tokio::test]
    async fn the_store_itself_only_reads_what_is_allowed() {
        let folder = tempfile::tempdir().unwrap();
        let location = |name: &str| Location::from_path(folder.path().join(name)).unwrap();
        std::fs::create_dir(folder.path().join("open")).unwrap();
        for name in ["open/a", "opened"] {
            std::fs::write(folder.path().join(name), "text").unwrap();
        }
        let confinement = Confinement::new([location("open")]).unwrap();
        let store = confinement.get_store(location("open").root()).unwrap();
        let [inside, outside, new] = ["open/a", "opened", "open/b"].map(location);
        let [inside, outside, new] = [&inside, &outside, &new].map(Location::path);

        let refusals = [
            store.get(outside).await.map(drop),
            store.head(outside).await.map(drop),
            store.get_ranges(outside, &[0..1, 2..3]).await.map(drop),
            store.put(new, "text".into()).await.map(drop),
            store.put_multipart(new).await.map(drop),
            store.copy(inside, new).await,
            store.rename(inside, new).await,
            store.delete(inside).await,
            store.list(Some(location("open").path())).next().await.unwrap().map(drop),
        ];
        for refusal in refusals {
            assert!(refusal.unwrap_err().to_string().contains("not allowed"));
        }
        assert_eq!(store.get(inside).await.unwrap().bytes().await.unwrap(), "text");
        assert_eq!(std::fs::read_dir(folder.path().join("open")).unwrap().count(), 1);
    }
}
