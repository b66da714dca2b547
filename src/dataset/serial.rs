//! A dataset as bytes, for another process.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore};
use prost::Message;

use super::{Dataset, DatasetFile, TableColumns};
use crate::format::schema;
use crate::store::{ListedFile, Location, StoreOptions};
use crate::{Error, Result};

const VERSION: &str = env!("CARGO_PKG_VERSION");

#[derive(Message)]
struct DatasetMessage {
    #[prost(string, tag = "1")]
    pcof_version: String,
    #[prost(bytes, tag = "2")]
    schema: Vec<u8>,
    #[prost(uint32, tag = "3")]
    partition_count: u32,
    #[prost(message, repeated, tag = "4")]
    files: Vec<FileMessage>,
    /// Last and never left out, so that bytes which are cut short cannot pass for fewer files.
    #[prost(uint64, optional, tag = "5")]
    file_count: Option<u64>,
}

#[derive(Message)]
struct FileMessage {
    /// The URL of the store, which holds no password and no query.
    #[prost(string, tag = "1")]
    root: String,
    #[prost(string, tag = "2")]
    path: String,
    /// The part of the path in which partitions are looked for.
    #[prost(string, tag = "3")]
    relative_path: String,
    #[prost(uint64, tag = "4")]
    size: u64,
    /// As RFC 3339 spells it.
    #[prost(string, tag = "5")]
    last_modified: String,
    #[prost(string, optional, tag = "6")]
    e_tag: Option<String>,
    #[prost(string, optional, tag = "7")]
    version: Option<String>,
    /// The first row and the one after the last, or nothing for the whole file.
    #[prost(uint64, repeated, tag = "8")]
    rows: Vec<u64>,
}

impl Dataset {
    /// The columns, files, versions and rows as bytes, which the same release of pcof can read.
    ///
    /// They hold no credentials and no store settings: not even the login or query of an HTTP URL.
    ///
    /// # Errors
    ///
    /// The schema is not one that Arrow can serialise.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let files = self.files.iter().map(|file| {
            let meta = file.object_meta();
            FileMessage {
                root: file.location().root().to_string(),
                path: file.location().path().to_string(),
                relative_path: file.listed.relative_path.clone(),
                size: meta.size,
                last_modified: meta.last_modified.to_rfc3339(),
                e_tag: meta.e_tag.clone(),
                version: meta.version.clone(),
                rows: file.rows().map_or_else(Vec::new, |rows| vec![rows.start, rows.end]),
            }
        });
        let message = DatasetMessage {
            pcof_version: VERSION.to_owned(),
            schema: schema::to_bytes(self.schema())?,
            partition_count: self.columns.partition_count as u32,
            files: files.collect(),
            file_count: Some(self.files.len() as u64),
        };
        Ok(message.encode_to_vec())
    }

    /// The dataset of [`to_bytes`](Self::to_bytes), with stores built from `stores`. No request is
    /// sent. The bytes can name any file, so take them only from a sender that you trust.
    ///
    /// # Errors
    ///
    /// The bytes are not a dataset of this release, or a store cannot be built. For a store that
    /// came without a URL, or an HTTP URL with a login or a query, use [`from_bytes_in`](Self::from_bytes_in).
    pub fn from_bytes(bytes: &[u8], stores: &StoreOptions) -> Result<Self> {
        Self::decode(bytes, |root| {
            // A tag in the place of the user stands for a login or a query that was left out.
            if root.starts_with("http") && root.contains('@') {
                return Err(Error::unsupported(
                    "the dataset's URL had a login or a query, which its bytes do not hold",
                ));
            }
            Location::parse(root, stores)
        })
    }

    /// As [`from_bytes`](Self::from_bytes), with every file in the store that is given.
    ///
    /// # Errors
    ///
    /// The bytes are not a dataset of this release.
    pub fn from_bytes_in(bytes: &[u8], store: Arc<dyn ObjectStore>) -> Result<Self> {
        Self::decode(bytes, |_| Ok(Location::new(Arc::clone(&store), Path::default())))
    }

    /// `open_root` is called once for each store.
    pub(super) fn decode(
        bytes: &[u8],
        open_root: impl Fn(&str) -> Result<Location>,
    ) -> Result<Self> {
        let malformed = || Error::corrupt("these bytes are not a pcof dataset");
        let message = DatasetMessage::decode(bytes).map_err(|_| malformed())?;
        if message.file_count != Some(message.files.len() as u64) {
            return Err(malformed());
        }
        if message.pcof_version != VERSION {
            return Err(Error::unsupported(format!(
                "the dataset comes from pcof {:?}, and this is {VERSION}",
                message.pcof_version
            )));
        }
        let schema = Arc::new(schema::parse(&message.schema)?);
        let partition_count = message.partition_count as usize;
        if partition_count > schema.fields().len() {
            return Err(malformed());
        }

        let (mut roots, mut files) = (HashMap::new(), Vec::new());
        for file in message.files {
            let root = match roots.entry(file.root) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(new) => {
                    let root = open_root(new.key())?;
                    new.insert(root)
                }
            };
            let location = root.with_path(Path::parse(&file.path).map_err(|_| malformed())?);
            let meta = ObjectMeta {
                location: location.path().clone(),
                last_modified: file.last_modified.parse().map_err(|_| malformed())?,
                size: file.size,
                e_tag: file.e_tag,
                version: file.version,
            };
            let mut decoded =
                DatasetFile::new(ListedFile { location, relative_path: file.relative_path, meta });
            decoded.rows = match file.rows[..] {
                [] => None,
                [start, end] if start <= end => Some(start..end),
                _ => return Err(malformed()),
            };
            files.push(decoded);
        }
        let columns = TableColumns { schema, partition_count };
        Ok(Self { columns, files: files.into(), search: None })
    }
}
