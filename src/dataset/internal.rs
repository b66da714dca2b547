//! What the `pcof` command, the Python package and the DuckDB extension need beyond the public API. It
//! may change in any release.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::Dataset;
pub use super::shared_scan::{Part, SharedScan};
pub use super::write::with_format;
use crate::store::root::{is_http, root_of};
use crate::store::{Location, StoreOptions};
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

/// A number that tells versions of a file apart, since the footer's checksums cover every byte.
pub fn footer_checksum(footer: &Metadata) -> u32 {
    footer.footer_checksum
}
