//! Columns from `name=value` folders, found as DuckDB finds them for Parquet.

use pcof::Result;
use pcof::arrow_schema::DataType;
use pcof::dataset::{Dataset, DatasetOptions, PartitionType};
use pcof::store::Location;

/// Opens the files as a dataset. If `is_partitioned` is `None`, folders become columns only if all
/// the files have folders of the same names.
pub async fn open(
    locations: &[Location],
    is_partitioned: Option<bool>,
    finds_types: bool,
) -> Result<Dataset> {
    if is_partitioned != Some(false) {
        let types = if finds_types { vec![DataType::Int64, DataType::Date32] } else { Vec::new() };
        let options = DatasetOptions::new()
            .with_whole_paths(true)
            .with_partition_type(PartitionType::FirstOf(types));
        let dataset = Dataset::open(locations, &options).await?;
        match dataset.files().iter().try_for_each(|file| dataset.partition_values(file).map(drop)) {
            Ok(()) => return Ok(dataset),
            Err(error) if is_partitioned.is_some() => return Err(error),
            Err(_) => {}
        }
    }
    Dataset::open(locations, &DatasetOptions::new().with_partition_columns(Vec::new())).await
}
