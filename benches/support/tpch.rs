//! TPC-H's tables and queries, for the benchmarks and tests that run them in SQL.

use std::sync::{Arc, LazyLock};

use arrow::util::display::array_value_to_string;
use arrow_array::{RecordBatch, RecordBatchReader};
use pcof::datafusion::physical_plan::{ExecutionPlan, collect};
use pcof::datafusion::prelude::SessionContext;
use tpchgen::distribution::Distributions;
use tpchgen::generators::*;
use tpchgen::q_and_a::queries;
use tpchgen::text::TextPool;
use tpchgen_arrow::*;

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;
pub type Rows = Vec<Vec<String>>;

pub const TABLES: [&str; 8] =
    ["lineitem", "orders", "customer", "part", "partsupp", "supplier", "nation", "region"];

/// The values with which the TPC-H specification validates each query, a line for each.
const PARAMETERS: &str = include_str!("tpch_parameters.txt");

/// The statements of a query, from 1 to 22.
pub fn query(number: i32) -> String {
    let mut sql = queries::query(number).expect("a TPC-H query").to_owned();
    let line = PARAMETERS.lines().nth(number as usize - 1).expect("a line for each query");
    let parameters: Vec<&str> = line.split(',').collect();
    for (at, value) in parameters.iter().enumerate().rev() {
        sql = sql.replace(&format!(":{}", at + 1), value);
    }
    sql = sql.replace("day (3)", "day").replace("revenue:s", "revenue0");
    let limits = [(2, 100), (3, 10), (10, 20), (18, 100), (21, 100)];
    if let Some((_, limit)) = limits.iter().find(|(limited, _)| *limited == number) {
        sql = sql.replace(';', &format!(" limit {limit}"));
    }
    sql
}

/// Below scale 1 its comments come from a small pool: TPC-H's own takes a minute unoptimised.
pub fn generate(table: &str, scale: f64) -> Option<Box<dyn RecordBatchReader>> {
    static SMALL_POOL: LazyLock<TextPool> =
        LazyLock::new(|| TextPool::new(1 << 20, Distributions::static_default()));
    let text = if scale < 1.0 { &*SMALL_POOL } else { TextPool::get_or_init_default() };
    let values = Distributions::static_default();
    macro_rules! batches {
        ($arrow:ident, $rows:ident, $($argument:expr),*) => {
            Box::new($arrow::new($rows::new_with_distributions_and_text_pool($($argument),*)))
        };
    }
    Some(match table {
        "lineitem" => batches!(LineItemArrow, LineItemGenerator, scale, 1, 1, values, text),
        "orders" => batches!(OrderArrow, OrderGenerator, scale, 1, 1, values, text),
        "customer" => batches!(CustomerArrow, CustomerGenerator, scale, 1, 1, values, text),
        "part" => batches!(PartArrow, PartGenerator, scale, 1, 1, values, text),
        "partsupp" => {
            Box::new(PartSuppArrow::new(PartSuppGenerator::new_with_text_pool(scale, 1, 1, text)))
        }
        "supplier" => batches!(SupplierArrow, SupplierGenerator, scale, 1, 1, values, text),
        "nation" => batches!(NationArrow, NationGenerator, values, text),
        "region" => batches!(RegionArrow, RegionGenerator, values, text),
        _ => return None,
    })
}

/// Plans and runs the statements, and returns the result and plan of the one that selects.
pub async fn run(
    session: &SessionContext,
    sql: &str,
) -> Result<(Vec<RecordBatch>, Arc<dyn ExecutionPlan>)> {
    let mut result = None;
    for statement in sql.split(';').map(str::trim).filter(|statement| !statement.is_empty()) {
        let plan = session.sql(statement).await?.create_physical_plan().await?;
        let batches = collect(Arc::clone(&plan), session.task_ctx()).await?;
        if statement.to_lowercase().starts_with("select") {
            result = Some((batches, plan));
        }
    }
    Ok(result.ok_or("no statement selects")?)
}

pub fn rows_of(batches: &[RecordBatch]) -> Result<Rows> {
    let mut rows = Vec::new();
    for batch in batches {
        for row in 0..batch.num_rows() {
            let values = batch.columns().iter().map(|column| array_value_to_string(column, row));
            rows.push(values.collect::<std::result::Result<_, _>>()?);
        }
    }
    Ok(rows)
}
