//! Deciding a table's columns, from its options, its footers and its folders.

use std::collections::{HashMap, HashSet};
use std::pin::pin;
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::{DataType, Field, FieldRef, Fields, Schema, SchemaRef};
use futures::{Stream, TryStreamExt};

use super::listing::no_files;
use super::{DatasetOptions, Merger, partition_value, with_room_for};
use crate::store::{ListedFile, Location};
use crate::{Error, Metadata, Result};

/// The columns of a table: those that are read from the files, and then those from their folders.
#[derive(Clone, Debug)]
pub(crate) struct TableColumns {
    pub schema: SchemaRef,
    /// How many of the last columns come from folders.
    pub partition_count: usize,
}

impl TableColumns {
    /// `footers` are those of `files`, and are awaited only if no schema is declared.
    pub async fn resolve(
        locations: &[Location],
        files: &[ListedFile],
        footers: impl Stream<Item = Result<Arc<Metadata>>>,
        options: &DatasetOptions,
    ) -> Result<Self> {
        let (stored, in_every_file) = match (&options.schema, locations.first()) {
            (Some(schema), _) => (Schema::clone(schema), HashSet::new()),
            (None, None) => return Err(Error::invalid_argument("a table needs a location")),
            (None, Some(first)) if files.is_empty() => return Err(no_files(first)),
            (None, Some(_)) => {
                merge_footers(footers, files.len() > 1 || options.widens_keys_of_one_file).await?
            }
        };
        let partition_columns: Vec<FieldRef> = match &options.partition_columns {
            Some(declared) => declared
                .iter()
                .map(|(name, of)| Field::new(name, of.clone(), true).into())
                .collect(),
            None if options.schema.is_some() && options.partition_type.is_none() => Vec::new(),
            None => {
                let paths = files.iter().map(|file| file.relative_path.as_str());
                let found =
                    options.partition_type.clone().unwrap_or_default().columns(paths).into_iter();
                // A column that every file holds is read from the files, and is no partition. One that
                // only some hold comes from the folders, but keeps the type that it has in the files.
                let typed = |column: FieldRef| match stored.fields().find(column.name()) {
                    Some((_, held)) => Field::clone(held).with_nullable(true).into(),
                    None => column,
                };
                found.filter(|column| !in_every_file.contains(column.name())).map(typed).collect()
            }
        };
        let is_stored = |field: &&FieldRef| {
            partition_columns.iter().all(|column| column.name() != field.name())
        };
        let fields: Fields =
            stored.fields.iter().filter(is_stored).chain(&partition_columns).cloned().collect();
        let schema = Arc::new(Schema::new_with_metadata(fields, stored.metadata));
        Ok(Self { schema, partition_count: partition_columns.len() })
    }

    pub fn partition_columns(&self) -> &[FieldRef] {
        let fields = self.schema.fields();
        &fields[fields.len() - self.partition_count..]
    }
}

/// A file's value for each of the columns, as an array of one row. A missing folder is an error.
pub(crate) fn partition_values(file: &ListedFile, columns: &[FieldRef]) -> Result<Vec<ArrayRef>> {
    let value = |column: &FieldRef| {
        let name = column.name();
        partition_value(&file.relative_path, column)?.ok_or_else(|| {
            Error::invalid_argument(format!(
                "the table is partitioned by {name}, but this is in no {name}= folder"
            ))
        })
    };
    columns.iter().map(value).collect::<Result<_>>().map_err(|error| error.in_file(&file.location))
}

/// The columns of all the files, with the first file's schema metadata, and the names of the
/// columns that every file has. `widens_keys` makes room for all their dictionaries in one.
pub(crate) async fn merge_footers(
    footers: impl Stream<Item = Result<Arc<Metadata>>>,
    widens_keys: bool,
) -> Result<(Schema, HashSet<String>)> {
    let mut footers = pin!(footers);
    let Some(first) = footers.try_next().await? else {
        return Ok((Schema::empty(), HashSet::new()));
    };
    let mut schema = Schema::clone(first.schema());
    let mut in_every_file: HashSet<_> = schema.fields.iter().map(|it| it.name().clone()).collect();
    let mut keys_needed = KeysNeeded::default();
    keys_needed.add(&first)?;
    while let Some(footer) = footers.try_next().await? {
        let fields = footer.schema().fields();
        if fields != first.schema().fields() {
            let names: HashSet<_> = fields.iter().map(|field| field.name()).collect();
            in_every_file.retain(|name| names.contains(name));
            let merged = Merger::FOR_TABLES.merge(&schema.fields, fields);
            schema.fields = merged.map_err(|error| error.in_file(footer.name()))?;
        }
        keys_needed.add(&footer)?;
    }
    if widens_keys {
        schema.fields = schema.fields.iter().map(|field| keys_needed.widen(field)).collect();
    }
    Ok((schema, in_every_file))
}

/// For each top-level column, the most keys or run ends that one array of all its rows could need.
#[derive(Default)]
struct KeysNeeded(HashMap<String, u64>);

impl KeysNeeded {
    fn add(&mut self, footer: &Metadata) -> Result<()> {
        let columns = footer.columns();
        for root in columns.iter().filter(|column| column.parent().is_none()) {
            let mut most = 0;
            for id in root.subtree.clone() {
                let counted = match columns[id].data_type() {
                    // The child holds the entries, or each row's value if they were not kept.
                    DataType::Dictionary(..) => columns[id].children()[0],
                    DataType::RunEndEncoded(..) => id,
                    _ => continue,
                };
                most = most.max(footer.file_statistics(counted)?.value_counts[0]);
            }
            if most > 0 {
                let total = self.0.entry(root.field().name().clone()).or_default();
                *total = total.saturating_add(most);
            }
        }
        Ok(())
    }

    fn widen(&self, field: &FieldRef) -> FieldRef {
        self.0.get(field.name()).map_or_else(|| Arc::clone(field), |&n| with_room_for(field, n))
    }
}
