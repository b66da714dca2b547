//! `--sort-by`, through DataFusion's sort, which spills to disk.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::SortOptions;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{LexOrdering, PhysicalSortExpr};
use datafusion::physical_plan::execute_stream;
use datafusion::physical_plan::sorts::sort::SortExec;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use pcof::SortKey;
use pcof::convert::Source;
use pcof::store::StoreOptions;

use crate::failure::Result;
use crate::session::{self, SessionArguments};

const DEFAULT_MEMORY_LIMIT: usize = 1 << 30;

/// Reads `NAME`, `NAME:asc` or `NAME:desc`, or the same with a space as in SQL.
pub fn keys(source: &Source, names: &[String]) -> Result<Vec<SortKey>> {
    let key = |text: &String| {
        let (name, descending) = match text.rsplit_once([':', ' ']) {
            _ if source.find_column(text).is_ok() => (text.as_str(), false),
            Some((name, way)) if way.eq_ignore_ascii_case("desc") => (name, true),
            Some((name, way)) if way.eq_ignore_ascii_case("asc") => (name, false),
            _ => (text.as_str(), false),
        };
        Ok(SortKey::new(source.find_column(name)?, descending, false))
    };
    names.iter().map(key).collect()
}

pub fn sorted(
    source: &Source,
    keys: &[SortKey],
    limits: SessionArguments,
) -> Result<BoxStream<'static, pcof::Result<RecordBatch>>> {
    let memory_limit = limits.memory_limit.or(Some(DEFAULT_MEMORY_LIMIT));
    let state = SessionArguments { memory_limit, ..limits }.builder(&StoreOptions::new())?.build();
    let expressions = keys.iter().map(|key| {
        let column = Column::new(source.schema().field(key.field).name(), key.field);
        PhysicalSortExpr::new(Arc::new(column), SortOptions::new(key.descending, key.nulls_first))
    });
    let ordering = LexOrdering::new(expressions).expect("there is at least one key");
    let sort = SortExec::new(ordering, session::scan(source.clone(), None)?);
    Ok(execute_stream(Arc::new(sort), state.task_ctx())?.map_err(session::to_library_error).boxed())
}
