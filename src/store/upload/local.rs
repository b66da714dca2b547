//! Uploads to the local file system: a temporary file that is synced and then renamed.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use bytes::Bytes;

use super::pending::{Leftovers, Pending, aborted};
use crate::Result;
use crate::store::task::Task;
use crate::threads::lock;
use crate::write::AtomicFile;

pub(super) struct LocalUpload {
    slot: Pending<Slot>,
    temporary_path: PathBuf,
}

/// Empty once the file is published or discarded.
struct Slot(Mutex<Option<Unpublished>>);

/// The order of the fields matters: the temporary file is dropped first, so that its folders are
/// empty and can be removed.
struct Unpublished {
    file: AtomicFile,
    _folders: NewFolders,
}

impl Leftovers for Slot {
    fn discard(self: Arc<Self>) {
        *lock(&self.0) = None;
    }
}

impl LocalUpload {
    pub(super) async fn create(path: PathBuf) -> Result<Self> {
        Task::blocking(move || {
            let slot = Pending::new(Slot(Mutex::new(None)))?;
            let mut unpublished = lock(&slot.0);
            let folders = NewFolders::above(&path)?;
            let file = AtomicFile::create(&path)?;
            let temporary_path = file.temporary_path().to_owned();
            *unpublished = Some(Unpublished { file, _folders: folders });
            drop(unpublished);
            Ok(Self { slot, temporary_path })
        })
        .await
    }

    pub(super) fn temporary_path(&self) -> &Path {
        &self.temporary_path
    }

    pub(super) async fn write(&self, pieces: impl IntoIterator<Item = Bytes>) -> Result<()> {
        let pieces: Vec<Bytes> = pieces.into_iter().collect();
        self.with_file(move |file| Ok(pieces.iter().try_for_each(|piece| file.write_all(piece))?))
            .await
    }

    pub(super) async fn sync(&self) -> Result<()> {
        self.with_file(AtomicFile::sync).await
    }

    pub(super) async fn publish(&self, overwrite: bool) -> Result<()> {
        let slot = Arc::clone(&self.slot);
        Task::blocking(move || {
            let mut slot = lock(&slot.0);
            slot.take().ok_or_else(aborted)?.file.publish(overwrite)
        })
        .await
    }

    pub(super) fn abort(&self) {
        Arc::clone(&self.slot).discard();
    }

    async fn with_file(
        &self,
        work: impl FnOnce(&mut AtomicFile) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let slot = Arc::clone(&self.slot);
        Task::blocking(move || work(&mut lock(&slot.0).as_mut().ok_or_else(aborted)?.file)).await
    }
}

/// For each folder made for an upload, the number of uploads beneath it.
static NEW_FOLDERS: Mutex<BTreeMap<PathBuf, usize>> = Mutex::new(BTreeMap::new());

/// The folders above a file that exist only for uploads, outermost first. The last upload to
/// leave one removes it if it is empty.
struct NewFolders(Vec<PathBuf>);

impl NewFolders {
    fn above(file: &Path) -> io::Result<Self> {
        let mut folders = Self(Vec::new());
        // Declared second, so that on an error it is unlocked before `folders` is dropped.
        let mut users = lock(&NEW_FOLDERS);
        let is_new = |folder: &&Path| users.contains_key(*folder) || !folder.exists();
        let new: Vec<&Path> = file.ancestors().skip(1).take_while(is_new).collect();
        for folder in new.into_iter().rev() {
            std::fs::create_dir_all(folder)?;
            *users.entry(folder.to_owned()).or_default() += 1;
            folders.0.push(folder.to_owned());
        }
        Ok(folders)
    }
}

impl Drop for NewFolders {
    fn drop(&mut self) {
        let mut users = lock(&NEW_FOLDERS);
        for folder in self.0.iter().rev() {
            let count = users.remove(folder).unwrap_or(1) - 1;
            if count > 0 {
                users.insert(folder.clone(), count);
            } else {
                // This fails, as it should, if a file was published in it.
                let _ = std::fs::remove_dir(folder);
            }
        }
    }
}
