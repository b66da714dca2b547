//! What the planner is told about files: counts, bounds and order.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef};
use arrow_schema::{Field, Schema, SortOptions};
use datafusion::common::stats::Precision;
use datafusion::common::{ColumnStatistics, Result, ScalarValue, Statistics};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{LexOrdering, PhysicalSortExpr};
use datafusion_datasource::PartitionedFile;
use datafusion_datasource::file_format::FileMeta;
use datafusion_datasource::file_groups::FileGroup;

use crate::Metadata;
use crate::column::{same_values, value_type};
use crate::dataset::cast_exactly;
use crate::read::filter::{Bounds, NanOrder};

/// A file's statistics and order, in terms of the columns that a table's files share.
pub(super) fn describe(metadata: &Metadata, schema: &Schema) -> Result<FileMeta> {
    let rows = usize::try_from(metadata.row_count()).map_or(Precision::Absent, Precision::Exact);
    let stored = metadata.schema().fields().iter().enumerate().rev();
    let numbers: hashbrown::HashMap<&str, usize> =
        stored.map(|(number, field)| (field.name().as_str(), number)).collect();
    let mut column_statistics = Vec::with_capacity(schema.fields().len());
    for field in schema.fields() {
        let column = numbers.get(field.name().as_str()).and_then(|&at| metadata.column_at(&[at]));
        column_statistics.push(match column {
            Some(column) => describe_column(&metadata.file_statistics(column)?, field),
            None if field.is_nullable() => ColumnStatistics::new_unknown().with_null_count(rows),
            None => ColumnStatistics::new_unknown(),
        });
    }
    let statistics =
        Statistics { num_rows: rows, total_byte_size: Precision::Absent, column_statistics };
    Ok(FileMeta::new(statistics).with_ordering(recorded_order(metadata, schema)))
}

fn describe_column(stored: &crate::Statistics, field: &Field) -> ColumnStatistics {
    let bounds = Bounds::from_statistics(stored, field.data_type(), NanOrder::BySign);
    let bound = |bound: &ArrayRef, exact: bool| {
        let known = bound.logical_null_count() == 0;
        let value = ScalarValue::try_from_array(bound, 0).ok().filter(|_| known);
        let value = value.and_then(|value| match field.data_type() {
            of if value_type(of) == of => Some(value),
            of => value.cast_to(of).ok(),
        });
        match value {
            Some(value) if exact => Precision::Exact(value),
            Some(value) => Precision::Inexact(value),
            None => Precision::Absent,
        }
    };
    // A bound that would be rounded in the table's type is not exact. Otherwise `MIN` or `MAX` would
    // be answered with the rounded value, where reading that value has to fail.
    let survives = |bound: &ArrayRef| cast_exactly(bound, value_type(field.data_type())).is_ok();
    let nulls = usize::try_from(stored.null_counts[0]).ok().filter(|_| stored.null_counts_exact);
    ColumnStatistics::new_unknown()
        .with_null_count(nulls.map_or(Precision::Absent, Precision::Exact))
        .with_min_value(bound(&bounds.min, stored.min_exact[0] && survives(&stored.min)))
        .with_max_value(bound(&bounds.max, stored.max_exact[0] && survives(&stored.max)))
}

/// The leading keys of the file's order that the table has unchanged.
fn recorded_order(metadata: &Metadata, schema: &Schema) -> Option<LexOrdering> {
    LexOrdering::new(metadata.sort_order().iter().map_while(|key| {
        let stored = metadata.schema().fields().get(key.field)?;
        let (index, field) = schema.fields().find(stored.name())?;
        let options = SortOptions { descending: key.descending, nulls_first: key.nulls_first };
        same_values(stored.data_type(), field.data_type())
            .then(|| PhysicalSortExpr::new(Arc::new(Column::new(field.name(), index)), options))
    }))
}

/// The statistics of several files together.
pub(super) fn combine<'a>(
    files: impl IntoIterator<Item = &'a PartitionedFile>,
    schema: &Schema,
) -> Statistics {
    let mut total = Statistics::new_unknown(schema).with_num_rows(Precision::Exact(0));
    total.column_statistics.iter_mut().for_each(|column| column.null_count = Precision::Exact(0));
    let mut has_values = vec![false; schema.fields().len()];
    for file in files {
        let Some(file) = &file.statistics else { return Statistics::new_unknown(schema) };
        total.num_rows = total.num_rows.add(&file.num_rows);
        let columns = total.column_statistics.iter_mut().zip(&file.column_statistics);
        for ((total, column), has_values) in columns.zip(&mut has_values) {
            total.null_count = total.null_count.add(&column.null_count);
            if file.num_rows.is_exact() == Some(true) && column.null_count == file.num_rows {
                continue;
            }
            (total.min_value, total.max_value) = match std::mem::replace(has_values, true) {
                true => {
                    (total.min_value.min(&column.min_value), total.max_value.max(&column.max_value))
                }
                false => (column.min_value.clone(), column.max_value.clone()),
            };
        }
    }
    total
}

/// Marks the bounds as estimates; see [`super::rules`].
pub(super) fn with_inexact_bounds(mut statistics: Statistics) -> Statistics {
    // The planner fails on a bound that it cannot negate, so a type's least value is dropped.
    let estimate = |bound: &mut Precision<ScalarValue>| {
        let is_least = |value: &ScalarValue| {
            ScalarValue::min(&value.data_type()).is_some_and(|least| least == *value)
        };
        *bound = match std::mem::take(bound) {
            bound if bound.get_value().is_some_and(is_least) => Precision::Absent,
            bound => bound.to_inexact(),
        };
    };
    for column in &mut statistics.column_statistics {
        estimate(&mut column.min_value);
        estimate(&mut column.max_value);
        column.distinct_count = column.distinct_count.to_inexact();
    }
    statistics
}

/// The order that all the files record.
pub(super) fn common_order(files: &[PartitionedFile]) -> Option<LexOrdering> {
    let mut common = files.first()?.ordering.as_ref()?.to_vec();
    for file in files {
        let keys = file.ordering.as_ref()?.iter();
        let shared = common.iter().zip(keys).take_while(|(a, b)| a == b).count();
        common.truncate(shared);
    }
    LexOrdering::new(common)
}

/// Of the orders that hold in each file, those that the engine can safely be told.
pub(super) fn usable_orders(
    orders: &[LexOrdering],
    groups: &[FileGroup],
    may_chain: bool,
) -> Vec<LexOrdering> {
    let files = || groups.iter().flat_map(FileGroup::iter);
    let has_no_nulls = |key: &PhysicalSortExpr| {
        key.expr.downcast_ref::<Column>().is_some_and(|column| {
            files().all(|file| {
                let of = file.statistics.as_ref();
                let of = of.and_then(|of| of.column_statistics.get(column.index()));
                of.is_some_and(|of| of.null_count == Precision::Exact(0))
            })
        })
    };
    // DataFusion decides from the files' bounds whether reading one after another keeps the order.
    // Bounds say nothing about nulls, so with several files a key is usable only if it has none.
    let single_file = files().count() == 1;
    let usable = |order: &LexOrdering| {
        let keys = order.iter().take_while(|key| single_file || may_chain && has_no_nulls(key));
        LexOrdering::new(keys.cloned())
    };
    orders.iter().filter_map(usable).collect()
}
