//! Size, write time and read time against arrow-rs Parquet with zstd, in memory on one thread.
//!
//! ```text
//! cargo bench --no-default-features --bench table -- DIR [--only TABLE] [--preset NAME] [--rounds N] [--columns]
//! cargo bench --no-default-features --bench table -- --tpch
//! ```
//!
//! `--kernels avx2` makes the one-thread reads use those kernels, on a processor that has better ones.

mod formats;
#[path = "../support/mod.rs"]
mod support;
mod tpch;

use std::hint::black_box;
use std::path::Path;

use arrow_array::RecordBatch;
use bytes::Bytes;
use formats::{check, read_parquet, read_pcof, write_parquet, write_pcof};
use pcof::codec::KernelPath;
use pcof::{Encodings, Preset, Reader};
use support::{fastest, geometric_mean};

fn main() {
    let arguments = support::arguments();
    let kernels = match arguments.iter().skip_while(|argument| *argument != "--kernels").nth(1) {
        Some(name) => KernelPath::available().find(|path| path.to_string() == *name),
        None => Some(KernelPath::current()),
    };
    kernels.expect("this processor has no kernels of that name").force(|| run(&arguments));
}

fn run(arguments: &[String]) {
    let has = |flag: &str| arguments.iter().any(|argument| argument == flag);
    let value = |flag: &str| arguments.iter().skip_while(|argument| *argument != flag).nth(1);
    let rounds =
        value("--rounds").map_or(5, |rounds| rounds.parse().expect("--rounds takes a number"));
    if has("--tpch") {
        return tpch::run(rounds, has("--columns"));
    }
    let Some(folder) = arguments.first() else {
        return eprintln!("give a folder of Parquet files, or --tpch");
    };
    let presets = match value("--preset") {
        Some(name) => vec![name.parse().unwrap()],
        None => vec![Preset::Fast, Preset::Default, Preset::Small],
    };

    println!(
        "{:24} {:>10} {:>9} {:>8}   pcof / Parquet: size, write, read",
        "", "Parquet kB", "write ms", "read ms"
    );
    let mut ratios = vec![Vec::new(); presets.len()];
    for path in support::parquet_files(Path::new(folder)) {
        let name = path.file_stem().unwrap().to_string_lossy();
        let batches = support::read_parquet(&path);
        if !batches.is_empty() && value("--only").is_none_or(|only| name.contains(only)) {
            let compared = compare(&name, &batches, &presets, rounds, has("--columns"));
            ratios.iter_mut().zip(compared).for_each(|(all, ratios)| all.push(ratios));
        }
    }
    let means = |preset: usize| {
        [0, 1, 2].map(|measure| geometric_mean(ratios[preset].iter().map(|table| table[measure])))
    };
    let cells: Vec<_> =
        presets.iter().enumerate().map(|(at, preset)| cell(*preset, means(at))).collect();
    println!("{:54}{}", "geometric mean", cells.concat());
    let [size, write, read] =
        means(presets.iter().position(|preset| *preset == Preset::Default).unwrap_or(0));
    println!(
        r#"{{"size_ratio": {size:.4}, "read_time_ratio": {read:.4}, "write_time_ratio": {write:.4}}}"#
    );
}

fn cell(preset: Preset, [size, write, read]: [f64; 3]) -> String {
    format!("   {preset} {size:.3} {write:.2} {read:.2}")
}

/// For each preset: its size, write time and read time over Parquet's.
fn compare(
    name: &str,
    batches: &[RecordBatch],
    presets: &[Preset],
    rounds: usize,
    columns: bool,
) -> Vec<[f64; 3]> {
    let parquet = write_parquet(batches);
    check(batches, read_parquet(&parquet));
    let files: Vec<Bytes> = presets.iter().map(|&preset| write_pcof(batches, preset, 1)).collect();
    files.iter().for_each(|file| check(batches, read_pcof(file, 1)));

    let mut writes: Vec<Box<dyn FnMut()>> =
        vec![Box::new(|| drop(black_box(write_parquet(batches))))];
    let mut reads: Vec<Box<dyn FnMut()>> =
        vec![Box::new(|| read_parquet(&parquet).for_each(|batch| drop(black_box(batch))))];
    for (&preset, file) in presets.iter().zip(&files) {
        writes.push(Box::new(move || drop(black_box(write_pcof(batches, preset, 1)))));
        reads.push(Box::new(move || read_pcof(file, 1).for_each(|batch| drop(black_box(batch)))));
    }
    let (writes, reads) = (fastest(rounds, &mut writes), fastest(3 * rounds, &mut reads));
    let ratios: Vec<_> = (0..presets.len())
        .map(|at| {
            [
                files[at].len() as f64 / parquet.len() as f64,
                writes[at + 1] / writes[0],
                reads[at + 1] / reads[0],
            ]
        })
        .collect();
    let cells: Vec<_> =
        presets.iter().zip(&ratios).map(|(preset, ratios)| cell(*preset, *ratios)).collect();
    println!(
        "{name:24} {:10} {:9.1} {:8.2}{}",
        parquet.len() / 1000,
        writes[0] * 1e3,
        reads[0] * 1e3,
        cells.concat()
    );
    if columns {
        print_columns(&files);
    }
    ratios
}

/// Each column's bytes and encodings, in each of `files`.
fn print_columns(files: &[Bytes]) {
    let readers: Vec<_> =
        files.iter().map(|file| Reader::from_bytes(file.clone()).unwrap()).collect();
    let columns = readers[0].metadata().columns();
    for (id, column) in columns.iter().enumerate() {
        print!("    {:24}", column.path());
        for reader in &readers {
            reader.load_indexes(&[id]).unwrap();
            let metadata = reader.metadata();
            let chunks = || {
                (0..metadata.row_groups().len())
                    .map(|row_group| metadata.chunk(id, row_group).unwrap())
            };
            let encodings =
                chunks().fold(Encodings::default(), |all, chunk| all.union(chunk.encodings()));
            let predictors = chunks().take(1).flat_map(|chunk| chunk.predictors().to_vec());
            let predictors: String =
                predictors.map(|predictor| format!(" <{}", columns[predictor].path())).collect();
            print!(
                " {:9} {:40}",
                chunks().map(|chunk| chunk.size()).sum::<u64>(),
                format!("{encodings}{predictors}")
            );
        }
        println!();
    }
}
