//! Converts twelve days of real flights from Parquet and queries one day of them.
//!
//!     cargo run --example quickstart

use pcof::datafusion::physical_plan::metrics::MetricValue;
use pcof::datafusion::physical_plan::{ExecutionPlan, collect};
use pcof::datafusion::prelude::SessionContext;
use pcof::sql::{PcofContext, PcofReadOptions, WithPcof};
use pcof::store::Location;

const PARQUET: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/flights.parquet");

const QUERY: &str = "\
SELECT origin, count(*) AS flights, round(avg(delay), 1) AS mean_delay
FROM flights
WHERE date >= '2001-01-05' AND date < '2001-01-06'
GROUP BY origin ORDER BY flights DESC LIMIT 5";

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let output = Location::from_path(folder.path().join("flights.pcof"))?;
    let written = pcof::convert::convert(&Location::from_path(PARQUET)?, &output).await?;
    let parquet_bytes = std::fs::metadata(PARQUET)?.len();
    println!("{} flights", written.rows);
    println!("Parquet with zstd: {parquet_bytes} bytes");
    let percent = 100 * written.bytes / parquet_bytes;
    println!("pcof:              {} bytes ({percent}%)\n", written.bytes);

    let context = SessionContext::new().with_pcof();
    context.register_pcof("flights", output.to_string(), PcofReadOptions::new()).await?;
    let plan = context.sql(QUERY).await?.create_physical_plan().await?;
    let batches = collect(plan.clone(), context.task_ctx()).await?;
    println!(
        "{QUERY}\n{}",
        pcof::datafusion::arrow::util::pretty::pretty_format_batches(&batches)?
    );

    let (skipped, read) = pages(plan.as_ref());
    println!("The statistics let it skip {skipped} of {} pages.", skipped + read);
    Ok(())
}

/// The pages that the plan's scans skipped and read, as `EXPLAIN ANALYZE` reports them.
fn pages(plan: &dyn ExecutionPlan) -> (usize, usize) {
    let own =
        match plan.metrics().and_then(|metrics| metrics.sum_by_name("page_index_pages_pruned")) {
            Some(MetricValue::PruningMetrics { pruning_metrics, .. }) => {
                (pruning_metrics.pruned(), pruning_metrics.matched())
            }
            _ => (0, 0),
        };
    let below = plan.children().into_iter().map(|child| pages(child.as_ref()));
    below.fold(own, |all, more| (all.0 + more.0, all.1 + more.1))
}
