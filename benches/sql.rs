//! TPC-H at scale 1 and some selective queries, on pcof, Parquet and memory, on two threads.
//!
//! Every answer is checked: TPC-H's against the published ones, the others against each other.
//! The queries on flights run if `PCOF_TEST_DATA` names a folder with `corpus/flights_3m.parquet`.

#[path = "support/files.rs"]
mod files;
#[path = "support/tpch.rs"]
mod tpch;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use arrow_array::RecordBatchReader;
use clap::{Parser, ValueEnum};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::basic::{Compression, ZstdLevel};
use pcof::datafusion::datasource::MemTable;
use pcof::datafusion::physical_plan::display::DisplayableExecutionPlan;
use pcof::datafusion::prelude::{SessionConfig, SessionContext};
use pcof::sql::{PcofContext, WithPcof};
use tpchgen::q_and_a::answers_sf1;

use tpch::{Result, Rows, rows_of, run};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const THREADS: usize = 2;

const SELECTIVE: [(&str, &str); 8] = [
    ("lineitem-key", "SELECT * FROM lineitem WHERE l_orderkey = 3000001"),
    ("lineitem-day", "SELECT * FROM lineitem WHERE l_shipdate = date '1995-06-17'"),
    ("lineitem-text", "SELECT * FROM lineitem WHERE l_comment = 'egular courts above the'"),
    (
        "lineitem-top",
        "SELECT * FROM lineitem ORDER BY l_shipdate DESC, l_orderkey, l_linenumber LIMIT 10",
    ),
    ("flights-key", "SELECT * FROM flights WHERE date = '2001-04-02 10:53:00' AND origin = 'HPN'"),
    ("flights-day", "SELECT * FROM flights WHERE date >= '2001-03-15' AND date < '2001-03-16'"),
    ("flights-text", "SELECT * FROM flights WHERE origin = 'ACY'"),
    (
        "flights-top",
        "SELECT * FROM flights ORDER BY date DESC, origin, destination, delay LIMIT 10",
    ),
];

#[derive(Parser)]
struct Arguments {
    /// Queries to run, such as q6 or flights-day; `tpch` and `selective` name the two groups.
    queries: Vec<String>,
    /// Keep the generated files here, and use those that are here already.
    #[arg(long)]
    data: Option<PathBuf>,
    /// Timed runs of each query on each format. The fastest counts.
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    #[arg(long, value_delimiter = ',', default_value = "zstd,pcof,snappy,memory")]
    formats: Vec<Format>,
    /// Print each plan with its metrics.
    #[arg(long)]
    explain: bool,
    /// Passed by Cargo.
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Format {
    /// Parquet with zstd level 3, which the others are measured against.
    Zstd,
    Pcof,
    /// Parquet with snappy.
    Snappy,
    Memory,
}

struct Query {
    name: String,
    sql: String,
    published: Option<&'static str>,
}

fn tpch_query(number: i32) -> Query {
    let sql = tpch::query(number);
    Query { name: format!("q{number}"), sql, published: answers_sf1::answer(number) }
}

fn flights_source() -> Option<PathBuf> {
    Some(Path::new(&std::env::var_os("PCOF_TEST_DATA")?).join("corpus/flights_3m.parquet"))
}

fn generate(table: &str) -> Result<Box<dyn RecordBatchReader>> {
    if let Some(batches) = tpch::generate(table, 1.0) {
        return Ok(batches);
    }
    let file = File::open(flights_source().ok_or("PCOF_TEST_DATA is not set")?)?;
    Ok(Box::new(ParquetRecordBatchReaderBuilder::try_new(file)?.build()?))
}

/// The file of a table in a format, written if it is not there yet.
fn file_of(folder: &Path, table: &str, format: Format) -> Result<String> {
    let (suffix, compression) = match format {
        Format::Pcof => ("pcof", None),
        Format::Zstd => ("zstd.parquet", Some(Compression::ZSTD(ZstdLevel::try_new(3)?))),
        Format::Snappy | Format::Memory => ("snappy.parquet", Some(Compression::SNAPPY)),
    };
    let path = folder.join(format!("{table}.{suffix}"));
    files::write_if_missing(&path, compression, || generate(table))?;
    Ok(path.display().to_string())
}

/// The sessions of a format. Parquet has two, with and without filters pushed into its decoder.
async fn sessions(folder: &Path, tables: &[&str], format: Format) -> Result<Vec<SessionContext>> {
    let is_parquet = matches!(format, Format::Zstd | Format::Snappy);
    let mut sessions = Vec::new();
    for pushdown in [false, true].into_iter().filter(|&pushdown| is_parquet || !pushdown) {
        let mut config = SessionConfig::from_env()?.with_target_partitions(THREADS);
        let options = config.options_mut();
        // TPC-H's literals are exact: 0.06 + 0.01 must be 0.07.
        options.sql_parser.parse_float_as_decimal = true;
        options.execution.parquet.pushdown_filters = pushdown;
        options.execution.parquet.reorder_filters = pushdown;
        let mut session = SessionContext::new_with_config(config);
        if format == Format::Pcof {
            session = session.with_pcof();
        }
        for &table in tables {
            let path = file_of(folder, table, format)?;
            match format {
                Format::Pcof => session.register_pcof(table, path, Default::default()).await?,
                Format::Memory => {
                    let frame = session.read_parquet(path, Default::default()).await?;
                    let schema = Arc::clone(frame.schema().inner());
                    let memory = MemTable::try_new(schema, frame.collect_partitioned().await?)?;
                    session.register_table(table, Arc::new(memory))?;
                }
                _ => session.register_parquet(table, path, Default::default()).await?,
            }
        }
        sessions.push(session);
    }
    Ok(sessions)
}

/// Stricter than TPC-H, which allows sums to be off by 100 and averages by 1%.
fn check_published(name: &str, rows: &Rows, published: &str) -> Result<()> {
    let lines: Vec<&str> = published.trim().lines().skip(1).collect();
    if lines.len() != rows.len() {
        return Err(format!("{name} gave {} rows, not {}", rows.len(), lines.len()).into());
    }
    for (row, line) in rows.iter().zip(lines) {
        let expected: Vec<&str> = line.split('|').map(str::trim).collect();
        let agrees = |(column, (value, expected)): (usize, (&String, &&str))| {
            match (value.parse::<f64>(), expected.parse::<f64>()) {
                // The published keys of this query have lost their last two digits.
                (Ok(key), Ok(cut)) if name == "q11" && column == 0 => (key / 100.0).floor() == cut,
                (Ok(value), Ok(exact)) if expected.contains('.') => {
                    (value - exact).abs() <= 0.0051 + exact.abs() * 1e-7
                }
                _ => value.trim() == *expected,
            }
        };
        if row.len() != expected.len() || !row.iter().zip(&expected).enumerate().all(agrees) {
            return Err(format!("{name} gave {row:?}, not {expected:?}").into());
        }
    }
    Ok(())
}

/// Milliseconds per format. The formats take turns, after a first run that checks their answers.
async fn measure(
    query: &Query,
    formats: &[Vec<SessionContext>],
    arguments: &Arguments,
) -> Result<Vec<f64>> {
    let mut first_answer = None;
    for session in formats.iter().flatten() {
        let (batches, plan) = run(session, &query.sql).await?;
        if arguments.explain {
            println!("{}", DisplayableExecutionPlan::with_metrics(plan.as_ref()).indent(false));
        }
        let mut rows = rows_of(&batches)?;
        if let Some(published) = query.published {
            check_published(&query.name, &rows, published)?;
        }
        rows.sort();
        if rows.is_empty() || *first_answer.get_or_insert_with(|| rows.clone()) != rows {
            return Err(
                format!("{} has no rows, or not the same in each format", query.name).into()
            );
        }
    }
    let mut best = vec![f64::INFINITY; formats.len()];
    let runs = if query.published.is_some() { arguments.runs } else { arguments.runs * 3 };
    for _ in 0..runs {
        for (sessions, best) in formats.iter().zip(&mut best) {
            for session in sessions {
                let start = Instant::now();
                run(session, &query.sql).await?;
                *best = best.min(start.elapsed().as_secs_f64() * 1e3);
            }
        }
    }
    Ok(best)
}

fn print_row(name: &str, milliseconds: &[f64]) {
    let cell = |time: &f64| format!("{time:>10.2} {:>5.2}", time / milliseconds[0]);
    println!("{name:<16}{}", milliseconds.iter().map(cell).collect::<String>());
}

async fn benchmark(arguments: Arguments) -> Result<()> {
    let selective = SELECTIVE
        .iter()
        .filter(|(name, _)| !name.starts_with("flights") || flights_source().is_some())
        .map(|(name, sql)| Query { name: name.to_string(), sql: sql.to_string(), published: None });
    let chosen = |group: &str, query: &Query| {
        let names = &arguments.queries;
        names.is_empty() || names.iter().any(|name| name == group || *name == query.name)
    };
    let tpch: Vec<_> = (1..=22).map(tpch_query).filter(|query| chosen("tpch", query)).collect();
    let selective: Vec<_> = selective.filter(|query| chosen("selective", query)).collect();
    let is_used = |table: &&str| tpch.iter().chain(&selective).any(|it| it.sql.contains(table));
    let tables: Vec<&str> = tpch::TABLES.into_iter().chain(["flights"]).filter(is_used).collect();
    if tables.is_empty() {
        return Err("no query has such a name".into());
    }

    let temporary = tempfile::tempdir()?;
    let folder = arguments.data.as_deref().unwrap_or(temporary.path());
    std::fs::create_dir_all(folder)?;
    let mut formats = Vec::new();
    for &format in &arguments.formats {
        formats.push(sessions(folder, &tables, format).await?);
    }
    let titles =
        arguments.formats.iter().map(|format| format!("{:>10} ratio", format!("{format:?}")));
    println!("{:<16}{}", "milliseconds", titles.collect::<String>());

    let mut total = vec![0.0; formats.len()];
    for query in &tpch {
        let times = measure(query, &formats, &arguments).await?;
        print_row(&query.name, &times);
        total.iter_mut().zip(times).for_each(|(total, time)| *total += time);
    }
    if !tpch.is_empty() {
        print_row("total", &total);
    }
    let mut mean = vec![1.0; formats.len()];
    for query in &selective {
        let times = measure(query, &formats, &arguments).await?;
        print_row(&query.name, &times);
        let share = 1.0 / selective.len() as f64;
        mean.iter_mut().zip(times).for_each(|(mean, time)| *mean *= time.powf(share));
    }
    if !selective.is_empty() {
        print_row("geometric mean", &mean);
    }
    Ok(())
}

fn main() -> Result<()> {
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(THREADS).enable_all().build()?;
    runtime.block_on(benchmark(Arguments::parse()))
}
