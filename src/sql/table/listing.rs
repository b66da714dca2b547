//! Finds a table's files and the partition values in their paths.

use arrow_schema::{DataType, Fields};
use datafusion::common::{Result, ScalarValue};
use datafusion_datasource::PartitionedFile;

use crate::Error;
use crate::sql::{EXTENSION, NULL_PARTITION};
use crate::store::{ListedFile, Location};

/// The extension of a location's last segment, unless it is known to be a directory.
pub fn extension(location: &Location) -> Option<&str> {
    let name = location.file_name().filter(|_| !location.is_directory())?;
    name.rsplit_once('.').map(|(_, extension)| extension).filter(|it| !it.contains(['*', '=']))
}

/// Whether files could be added beneath a location.
pub fn may_be_directory(location: &Location) -> bool {
    let is_file = location.local_path().is_some_and(|path| path.is_file());
    location.glob().is_none() && !is_file && extension(location).is_none()
}

/// The pcof files at the locations. They are listed anew each time, so nothing goes stale.
pub async fn list(locations: &[Location]) -> Result<Vec<ListedFile>> {
    let mut files = Vec::new();
    for location in locations {
        let listed = match may_be_directory(location) {
            // A table may be declared before its first file is written.
            true => location.list_or_empty().await?,
            false => location.list().await?,
        };
        let wanted = location.glob().and_then(|_| extension(location));
        files.extend(listed.into_iter().filter(|file| {
            let found = file.meta.location.extension().unwrap_or_default();
            file.meta.location == *location.path()
                || found.eq_ignore_ascii_case(EXTENSION)
                || wanted == Some(found)
        }));
    }
    files.sort_by(|a, b| a.meta.location.cmp(&b.meta.location));
    files.dedup_by(|a, b| a.meta.location == b.meta.location);
    Ok(files)
}

/// The `name=value` folders above a file, decoded.
fn folders(file: &ListedFile) -> Vec<(String, String)> {
    let decode = |text: &str| {
        let escaped = text.replace('+', "%2B").replace('&', "%26").replace('=', "%3D");
        url::form_urlencoded::parse(escaped.as_bytes()).map(|(text, _)| text).collect::<String>()
    };
    let folders = file.relative_path.rsplit_once('/').map_or("", |(folders, _)| folders);
    let pairs = folders.split('/').filter_map(|folder| folder.split_once('='));
    pairs.map(|(name, value)| (decode(name), decode(value))).collect()
}

/// The partition columns that the paths show, as the text type that DataFusion gives them.
pub fn infer_partition_columns(files: &[ListedFile]) -> Vec<(String, DataType)> {
    let mut names: Vec<String> = Vec::new();
    for (name, _) in files.iter().flat_map(folders) {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    names.into_iter().map(|name| (name, inferred_partition_type())).collect()
}

pub fn inferred_partition_type() -> DataType {
    DataType::Dictionary(Box::new(DataType::UInt16), Box::new(DataType::Utf8))
}

pub fn with_partition_values(file: &ListedFile, columns: &Fields) -> Result<PartitionedFile> {
    let fail = |cause: String| Error::invalid_argument(cause).in_file(&file.location);
    let folders = if columns.is_empty() { Vec::new() } else { folders(file) };
    let mut values = Vec::with_capacity(columns.len());
    for column in columns {
        let (name, data_type) = (column.name(), column.data_type());
        let (_, text) = folders.iter().find(|(found, _)| found == name).ok_or_else(|| {
            fail(format!("the table is partitioned by {name}, but this is in no {name}= folder"))
        })?;
        values.push(match text.as_str() {
            NULL_PARTITION => ScalarValue::try_new_null(data_type)?,
            text => ScalarValue::try_from_string(text.to_owned(), data_type)
                .map_err(|_| fail(format!("the folder {name}={text} holds no {data_type}")))?,
        });
    }
    Ok(PartitionedFile::new_from_meta(file.meta.clone()).with_partition_values(values))
}
