//! Writes a partitioned table with SQL, adds to it and queries it: `cargo run --example sql`.

use pcof::datafusion::prelude::{SessionContext, col, lit};
use pcof::sql::{PcofContext, PcofReadOptions, WithPcof};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let temporary = tempfile::tempdir()?;
    let folder = temporary.path().join("readings").display().to_string();
    let context = SessionContext::new().with_pcof();

    let statements = format!(
        "COPY (SELECT to_timestamp_seconds(1700000000 + value) AS time,
                      round(20 + 5 * sin(value / 9000.0), 1) AS celsius,
                      CASE WHEN value % 2 = 0 THEN 'north' ELSE 'south' END AS site
               FROM range(200000) ORDER BY time)
         TO '{folder}' STORED AS PCOF PARTITIONED BY (site) OPTIONS (page_rows 4096);

         CREATE EXTERNAL TABLE readings STORED AS PCOF LOCATION '{folder}';

         INSERT INTO readings VALUES ('2023-11-18 00:00:00', 31.5, 'west');

         SELECT site, count(*), max(celsius) FROM readings GROUP BY site ORDER BY site"
    );
    for statement in statements.split(';') {
        let result = context.sql(statement).await?;
        if statement.trim_start().starts_with("SELECT") {
            result.show().await?;
        } else {
            result.collect().await?;
        }
    }

    // The same files from Rust. This reads one page of one file.
    context
        .read_pcof(&folder, PcofReadOptions::new())
        .await?
        .filter(col("site").eq(lit("north")))?
        .sort(vec![col("time").sort(false, false)])?
        .show_limit(3)
        .await?;
    Ok(())
}
