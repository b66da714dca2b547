//! What `inspect` knows. These structs are the JSON output: fields may be added, never changed.

use std::collections::{BTreeMap, BTreeSet};

use arrow::array::ArrayRef;
use arrow::util::display::array_value_to_string;
use pcof::store::AsyncReader;
use pcof::{Metadata, Statistics};
use serde::Serialize;

use super::distribution::{self, Bucket};
use crate::failure::Result;
use crate::terminal::type_name;

#[derive(Serialize)]
pub struct File {
    pub file: String,
    pub format_version: u32,
    pub written_by: Option<String>,
    /// The oldest release that reads every column.
    pub readable_by: String,
    pub size: u64,
    /// The bytes that are in no row group: the indexes, the footer, and the fixed bytes at both
    /// ends.
    pub metadata_size: u64,
    pub rows: u64,
    pub row_groups: usize,
    /// The number of pages in each column.
    pub pages: usize,
    pub sort_order: Vec<SortKey>,
    pub metadata: BTreeMap<String, String>,
    pub schema_metadata: BTreeMap<String, String>,
    pub columns: Vec<Column>,
}

#[derive(Serialize)]
pub struct SortKey {
    pub column: String,
    pub descending: bool,
    pub nulls_first: bool,
}

#[derive(Serialize)]
pub struct Column {
    pub name: String,
    #[serde(skip)]
    pub own_name: String,
    #[serde(rename = "type")]
    pub arrow_type: String,
    #[serde(skip)]
    pub short_type: String,
    pub nullable: bool,
    /// With its children and Bloom filters.
    pub size: u64,
    pub bloom_filter_size: u64,
    pub bits_per_value: Option<f64>,
    #[serde(flatten)]
    pub values: Values,
    #[serde(flatten)]
    pub storage: Storage,
    pub children: Vec<Column>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub chunks: Option<Vec<Chunk>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub distribution: Option<Vec<Bucket>>,
}

#[derive(Serialize)]
pub struct Values {
    /// Nulls included.
    pub values: u64,
    pub nulls: Option<u64>,
    pub min: Option<String>,
    pub max: Option<String>,
    pub min_exact: bool,
    pub max_exact: bool,
    pub has_nan: bool,
}

#[derive(Serialize)]
pub struct Storage {
    pub encodings: Vec<String>,
    pub predictors: Vec<String>,
    /// The encodings worth mentioning.
    #[serde(skip)]
    pub words: String,
}

#[derive(Serialize)]
pub struct Chunk {
    pub row_group: usize,
    pub first_row: u64,
    pub size: u64,
    pub head_size: u64,
    #[serde(flatten)]
    pub values: Values,
    #[serde(flatten)]
    pub storage: Storage,
    pub pages: Vec<Page>,
}

#[derive(Serialize)]
pub struct Page {
    pub rows: u32,
    pub size: u64,
    #[serde(flatten)]
    pub values: Values,
}

impl File {
    /// Describes all top-level columns, or one column in detail.
    pub async fn read(reader: &AsyncReader, file: String, detailed: Option<usize>) -> Result<Self> {
        let metadata = reader.metadata();
        let nodes = metadata.columns();
        let top_level = (0..nodes.len()).filter(|&column| nodes[column].parent().is_none());
        let roots: Vec<_> = detailed.map_or_else(|| top_level.collect(), |column| vec![column]);
        let mut needed = roots.clone();
        let mut next = 0;
        while let Some(&column) = needed.get(next) {
            needed.extend(nodes[column].children());
            next += 1;
        }
        reader.load_indexes(&needed).await?;
        let describe = |&column: &usize| Column::new(metadata, column, detailed.is_some());
        let mut columns: Vec<_> = roots.iter().map(describe).collect::<Result<_>>()?;
        if let Some(column) = detailed {
            columns[0].distribution = Some(distribution::read(reader, column).await?);
        }

        let row_groups = metadata.row_groups();
        let data_size: u64 =
            row_groups.iter().map(|group| group.byte_range().end - group.byte_range().start).sum();
        let sort_key = |key: &pcof::SortKey| SortKey {
            column: metadata.schema().field(key.field).name().clone(),
            descending: key.descending,
            nulls_first: key.nulls_first,
        };
        Ok(Self {
            file,
            format_version: metadata.format_version(),
            written_by: metadata.written_by().map(str::to_owned),
            readable_by: metadata.readable_by().to_owned(),
            size: metadata.file_size(),
            metadata_size: metadata.file_size() - data_size,
            rows: metadata.row_count(),
            row_groups: row_groups.len(),
            pages: row_groups.iter().map(|group| group.page_rows().len()).sum(),
            sort_order: metadata.sort_order().iter().map(sort_key).collect(),
            metadata: metadata.user_metadata().clone(),
            schema_metadata: metadata.schema().metadata().clone().into_iter().collect(),
            columns,
        })
    }
}

impl Column {
    fn new(metadata: &Metadata, column: usize, detailed: bool) -> Result<Self> {
        let node = &metadata.columns()[column];
        let children: Vec<_> = node
            .children()
            .iter()
            .map(|&child| Self::new(metadata, child, detailed))
            .collect::<Result<_>>()?;
        let chunks: Vec<_> = (0..metadata.row_groups().len())
            .map(|group| metadata.chunk(column, group))
            .collect::<Result<_, _>>()?;
        let size = chunks
            .iter()
            .map(|chunk| chunk.size())
            .chain(children.iter().map(|child| child.size))
            .sum();
        let values = Values::new(&metadata.file_statistics(column)?, 0);
        Ok(Self {
            name: node.path().to_owned(),
            own_name: node.field().name().clone(),
            arrow_type: node.field().data_type().to_string(),
            short_type: type_name(node.field().data_type()),
            nullable: node.field().is_nullable(),
            size,
            bloom_filter_size: chunks.iter().map(|chunk| chunk.bloom_filter_size()).sum(),
            bits_per_value: values.bits_each(size),
            values,
            storage: Storage::new(metadata, &chunks),
            children,
            chunks: detailed.then(|| Chunk::all(metadata, column, &chunks)).transpose()?,
            distribution: None,
        })
    }
}

impl Chunk {
    fn all(metadata: &Metadata, column: usize, chunks: &[pcof::Chunk]) -> Result<Vec<Self>> {
        let by_row_group = metadata.row_group_statistics(column)?;
        let describe = |(row_group, (chunk, group)): (usize, (&pcof::Chunk, &pcof::RowGroup))| {
            let by_page = metadata.page_statistics(column, row_group)?;
            let pages = chunk.pages().iter().zip(group.page_rows()).enumerate();
            Ok(Self {
                row_group,
                first_row: group.first_row(),
                size: chunk.size(),
                head_size: chunk.head_size(),
                values: Values::new(&by_row_group, row_group),
                storage: Storage::new(metadata, std::slice::from_ref(chunk)),
                pages: pages
                    .map(|(at, (page, &rows))| Page {
                        rows,
                        size: page.size(),
                        values: Values::new(&by_page, at),
                    })
                    .collect(),
            })
        };
        chunks.iter().zip(metadata.row_groups()).enumerate().map(describe).collect()
    }
}

impl Values {
    fn new(statistics: &Statistics, at: usize) -> Self {
        let bound = |bounds: &ArrayRef| {
            let is_known = bounds.logical_nulls().is_none_or(|nulls| nulls.is_valid(at));
            is_known.then(|| array_value_to_string(bounds, at).ok()).flatten()
        };
        Self {
            values: statistics.value_counts[at],
            nulls: statistics.null_counts_exact.then(|| statistics.null_counts[at]),
            min: bound(&statistics.min),
            max: bound(&statistics.max),
            min_exact: statistics.min_exact[at],
            max_exact: statistics.max_exact[at],
            has_nan: statistics.has_negative_nan[at] || statistics.has_positive_nan[at],
        }
    }

    pub fn bits_each(&self, size: u64) -> Option<f64> {
        (self.values > 0).then(|| size as f64 * 8.0 / self.values as f64)
    }
}

impl Storage {
    fn new(metadata: &Metadata, chunks: &[pcof::Chunk]) -> Self {
        let encodings = chunks.iter().map(|chunk| chunk.encodings()).reduce(pcof::Encodings::union);
        let predictors: BTreeSet<_> = chunks.iter().flat_map(|chunk| chunk.predictors()).collect();
        Self {
            encodings: encodings
                .iter()
                .flat_map(|all| all.iter())
                .map(|encoding| encoding.to_string())
                .collect(),
            predictors: predictors
                .into_iter()
                .map(|&column| metadata.columns()[column].path().to_owned())
                .collect(),
            words: encodings.map(|encodings| encodings.to_string()).unwrap_or_default(),
        }
    }
}
