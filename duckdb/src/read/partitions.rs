//! Columns from `name=value` folders, found as DuckDB finds them for Parquet.

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use arrow_array::types::Date32Type;
use arrow_cast::parse::Parser;
use pcof::Result;
use pcof::arrow_schema::DataType;
use pcof::dataset::internal::with_column_type;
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
        let of = if finds_types { PartitionType::Inferred } else { PartitionType::Text };
        let options = DatasetOptions::new().with_whole_paths(true).with_partition_type(of);
        let dataset = Dataset::open(locations, &options).await?;
        let values = dataset.files().iter().map(|file| dataset.partition_values(file));
        match values.collect::<Result<Vec<_>>>() {
            Ok(by_file) if finds_types => return Ok(with_dates(dataset, &by_file)),
            Ok(_) => return Ok(dataset),
            Err(error) if is_partitioned.is_some() => return Err(error),
            Err(_) => {}
        }
    }
    Dataset::open(locations, &DatasetOptions::new().with_partition_columns(Vec::new())).await
}

/// Makes a column of dates from each partition column whose values are all spelled as dates.
fn with_dates(mut dataset: Dataset, by_file: &[Vec<ArrayRef>]) -> Dataset {
    let is_date =
        |text: &str| text.len() == "2024-01-31".len() && Date32Type::parse(text).is_some();
    let count = dataset.partition_columns().len();
    let first = dataset.schema().fields().len() - count;
    for column in 0..count {
        let texts = by_file.iter().filter_map(|values| values[column].as_string_opt::<i32>());
        let mut texts = texts.flatten().flatten().peekable();
        if texts.peek().is_some() && texts.all(is_date) {
            dataset = with_column_type(&dataset, first + column, DataType::Date32);
        }
    }
    dataset
}
