//! Peak memory and time as tables grow. Linux only: each step is a process that reads its own peak.
//!
//! ```text
//! cargo bench --no-default-features --bench scale -- [FOLDER for about 1.5 GB of files]
//! ```

mod support;

use std::fs::File;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow_array::{ArrayRef, Float64Array, RecordBatch};
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::properties::WriterProperties;
use pcof::{FileWriter, ReadOptions, Reader, WriteOptions};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use tpchgen::generators::LineItemGenerator;
use tpchgen_arrow::LineItemArrow;

fn main() {
    let arguments = support::arguments();
    if let [step, size, path] = &arguments[..] {
        let time = run_step(step, size.parse().unwrap(), Path::new(path));
        return println!("{} {}", peak_mebibytes(), time.as_secs_f64());
    }
    let folder = arguments.first().map_or_else(tempfile::tempdir, tempfile::tempdir_in).unwrap();
    let measure = |step: &str, size: usize| -> [f64; 2] {
        let mut command = Command::new(std::env::current_exe().unwrap());
        let output = command
            .args([step, &size.to_string()])
            .arg(folder.path().join("table"))
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let figures = String::from_utf8(output.stdout).unwrap();
        let figures: Vec<f64> =
            figures.split_whitespace().map(|figure| figure.parse().unwrap()).collect();
        println!("{step:14} {size:5}: peak {:6.0} MiB, {:7.2} s", figures[0], figures[1]);
        [figures[0], figures[1]]
    };
    let [ours, theirs] = ["wide", "wide-parquet"].map(|step| measure(step, 2000));
    println!("2,000 columns: {:.2} of Parquet's peak memory", ours[0] / theirs[0]);
    let steps = ["write", "write-alone", "scan"];
    let [small, large] = [1, 10].map(|scale| steps.map(|step| measure(step, scale)));
    for (step, (small, large)) in steps.iter().zip(small.iter().zip(large)) {
        println!(
            "{step}, scale 10 over scale 1: memory {:.2}, time {:.1}",
            large[0] / small[0],
            large[1] / small[1]
        );
    }
}

/// Returns the time that was not spent on making the data.
fn run_step(step: &str, size: usize, path: &Path) -> Duration {
    let lineitem =
        || LineItemArrow::new(LineItemGenerator::new(size as f64, 1, 1)).map(Result::unwrap);
    match step {
        "wide" => write(wide_table(size), path, WriteOptions::new()),
        "write" => write(lineitem(), path, WriteOptions::new()),
        // Other threads would work while the data is made, and so off the clock.
        "write-alone" => write(lineitem(), path, WriteOptions::new().with_threads(1)),
        "wide-parquet" => {
            let mut batches = wide_table(size).peekable();
            let zstd = Compression::ZSTD(ZstdLevel::try_new(3).unwrap());
            // As many rows as pcof's budget holds.
            let rows = (128 << 20) / (8 * size);
            let properties = WriterProperties::builder()
                .set_compression(zstd)
                .set_max_row_group_row_count(Some(rows))
                .build();
            let (file, schema) = (File::create(path).unwrap(), batches.peek().unwrap().schema());
            let mut writer = ArrowWriter::try_new(file, schema, Some(properties)).unwrap();
            batches.map(|batch| timed(|| writer.write(&batch).unwrap())).sum::<Duration>()
                + timed(|| writer.close().unwrap())
        }
        // As many rows at either scale, so that both meet the machine's moods alike.
        _ => {
            let scans = (20 / size).max(1) as u32;
            timed(|| (0..scans).for_each(|_| scan(path))) / scans
        }
    }
}

fn scan(path: &Path) {
    let reader = Reader::open(path).unwrap();
    let batches = reader.scan(&ReadOptions::new()).unwrap();
    let rows: usize = batches.map(|batch| batch.unwrap().num_rows()).sum();
    assert_eq!(rows as u64, reader.metadata().row_count());
}

fn write(
    batches: impl Iterator<Item = RecordBatch>,
    path: &Path,
    options: WriteOptions,
) -> Duration {
    let mut batches = batches.peekable();
    let mut writer = FileWriter::create(path, batches.peek().unwrap().schema(), options).unwrap();
    batches.map(|batch| timed(|| writer.write(&batch).unwrap())).sum::<Duration>()
        + timed(|| writer.finish().unwrap())
}

/// 200,000 rows of floats, half of the columns prices and half noise.
fn wide_table(columns: usize) -> impl Iterator<Item = RecordBatch> {
    let mut random = SmallRng::seed_from_u64(1);
    (0..200).map(move |_| {
        let column = |number: usize| {
            let value = |_| {
                if number.is_multiple_of(2) {
                    random.random()
                } else {
                    f64::from(random.random_range(0..99_999)) / 100.0
                }
            };
            (
                format!("c{number}"),
                Arc::new(Float64Array::from_iter_values((0..1000).map(value))) as ArrayRef,
            )
        };
        RecordBatch::try_from_iter((0..columns).map(column)).unwrap()
    })
}

fn timed<T>(work: impl FnOnce() -> T) -> Duration {
    let start = Instant::now();
    work();
    start.elapsed()
}

fn peak_mebibytes() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").expect("this benchmark needs Linux");
    let line = status.lines().find(|line| line.starts_with("VmHWM")).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() / 1024.0
}
