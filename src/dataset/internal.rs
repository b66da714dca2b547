//! What the Python package and the DuckDB extension need beyond the public API. It may change in any
//! release.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow_schema::{DataType, Field, Schema};

pub use super::shared_scan::{Part, SharedScan};
use super::{Dataset, DatasetFile};
use crate::store::root::{is_http, root_of};
use crate::store::{AsyncReader, Location, StoreOptions};
use crate::{Metadata, Result};

/// Parses each text. Files of one bucket share a store, and so its connections and credentials.
///
/// It fails where [`Location::parse`] does.
pub fn parse_all(texts: &[String], options: &StoreOptions) -> Result<Vec<Location>> {
    let mut stores = HashMap::new();
    let mut store_for = |url: &url::Url| match stores.get(&root_of(url)) {
        Some(known) if !is_http(url) => Ok(Arc::clone(known)),
        _ => {
            let store = options.build_store(url)?;
            stores.insert(root_of(url), Arc::clone(&store));
            Ok(store)
        }
    };
    texts.iter().map(|text| Location::parse_with(text, &mut store_for)).collect()
}

/// For each HTTP server of the files, one of the `texts` that leads there. It has the login and
/// query that [`Dataset::to_bytes`] leaves out.
pub fn links(dataset: &Dataset, texts: &[String]) -> HashMap<String, String> {
    let roots: HashSet<_> = dataset.files().iter().map(|file| file.location().root()).collect();
    let link = |text: &String| {
        let root = root_of(&url::Url::parse(text).ok().filter(is_http)?);
        roots.contains(&root).then(|| (root.into(), text.clone()))
    };
    texts.iter().filter_map(link).collect()
}

/// As [`Dataset::from_bytes`], with the sender's [`links`].
pub fn from_bytes_with_links(
    bytes: &[u8],
    links: &HashMap<String, String>,
    stores: &StoreOptions,
) -> Result<Dataset> {
    Dataset::decode(bytes, |root| Location::parse(links.get(root).map_or(root, |it| it), stores))
}

/// A reader of the version that was listed. It fails if the footer cannot be read.
pub async fn reader(file: &DatasetFile) -> Result<AsyncReader> {
    file.reader().await
}

/// A number that tells versions of a file apart, since the footer's checksums cover every byte.
pub fn footer_checksum(footer: &Metadata) -> u32 {
    footer.footer_checksum
}

/// The same files and footers, with another type for the column at this position. Each file's or
/// folder's values are cast to it.
pub fn with_column_type(dataset: &Dataset, column: usize, data_type: DataType) -> Dataset {
    let (mut dataset, schema) = (dataset.clone(), dataset.schema());
    let mut fields = schema.fields().to_vec();
    fields[column] = Arc::new(Field::clone(&fields[column]).with_data_type(data_type));
    dataset.columns.schema = Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()));
    dataset
}
