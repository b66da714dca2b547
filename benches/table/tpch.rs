//! TPC-H at scale 1: size, scattered rows, and a second thread.

use std::hint::black_box;

use arrow_array::RecordBatch;
use bytes::Bytes;
use parquet::arrow::arrow_reader::{
    ArrowReaderOptions, ParquetRecordBatchReaderBuilder, RowSelection,
};
use parquet::file::metadata::PageIndexPolicy;
use pcof::{Preset, ReadOptions, Reader};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use tpchgen::generators::*;
use tpchgen_arrow::*;

use crate::formats::{check, read_pcof, write_parquet, write_pcof};
use crate::support::fastest;

macro_rules! tables {
    ($($name:literal: $arrow:ident $generator:ident),*) => {
        [$(($name, (|| $arrow::new($generator::new(1.0, 1, 1)).map(Result::unwrap).collect()) as fn() -> Vec<RecordBatch>)),*]
    };
}

pub fn run(rounds: usize, columns: bool) {
    let tables = tables!(
        "region": RegionArrow RegionGenerator, "nation": NationArrow NationGenerator,
        "supplier": SupplierArrow SupplierGenerator, "customer": CustomerArrow CustomerGenerator,
        "part": PartArrow PartGenerator, "partsupp": PartSuppArrow PartSuppGenerator,
        "orders": OrderArrow OrderGenerator, "lineitem": LineItemArrow LineItemGenerator
    );
    let (mut ours, mut theirs) = (0, 0);
    for (name, generate) in tables {
        let batches = generate();
        let (pcof, parquet) = (write_pcof(&batches, Preset::Default, 2), write_parquet(&batches));
        check(&batches, read_pcof(&pcof, 2));
        println!("{name:10} pcof {:10} bytes, Parquet {:10}", pcof.len(), parquet.len());
        (ours, theirs) = (ours + pcof.len(), theirs + parquet.len());
        if columns {
            crate::print_columns(std::slice::from_ref(&pcof));
        }
        if name == "lineitem" {
            println!("size of all tables: {:.3} of Parquet", ours as f64 / theirs as f64);
            scattered_rows(
                &pcof,
                &parquet,
                batches.iter().map(RecordBatch::num_rows).sum(),
                rounds,
            );
            second_thread(&batches, &pcof, rounds);
        }
    }
}

/// Both sides open the file each time.
fn scattered_rows(pcof: &Bytes, parquet: &Bytes, row_count: usize, rounds: usize) {
    let mut random = StdRng::seed_from_u64(1);
    let mut rows: Vec<u64> = (0..10).map(|_| random.random_range(0..row_count as u64)).collect();
    rows.sort_unstable();
    let ours =
        || Reader::from_bytes(pcof.clone()).unwrap().take(&rows, &ReadOptions::new()).unwrap();
    let theirs = || {
        let options = ArrowReaderOptions::new().with_offset_index_policy(PageIndexPolicy::Required);
        let ranges = rows.iter().map(|&row| row as usize..row as usize + 1);
        let builder =
            ParquetRecordBatchReaderBuilder::try_new_with_options(parquet.clone(), options)
                .unwrap();
        let reader =
            builder.with_row_selection(RowSelection::from_consecutive_ranges(ranges, row_count));
        reader.build().unwrap().map(Result::unwrap).collect::<Vec<_>>()
    };
    check(&theirs(), ours().into_iter());
    let times = fastest(
        4 * rounds,
        &mut [Box::new(|| drop(black_box(ours()))), Box::new(|| drop(black_box(theirs())))],
    );
    println!(
        "ten scattered rows: {:.2} ms, Parquet {:.2} ms, {:.1} times faster",
        times[0] * 1e3,
        times[1] * 1e3,
        times[1] / times[0]
    );
}

fn second_thread(batches: &[RecordBatch], pcof: &Bytes, rounds: usize) {
    let write = |threads| drop(black_box(write_pcof(batches, Preset::Default, threads)));
    let read = |threads| read_pcof(pcof, threads).for_each(|batch| drop(black_box(batch)));
    scaling("write", rounds, &write);
    scaling("read", 9 * rounds, &read);
}

/// Two one-thread runs side by side show the most that this machine gives a second thread.
///
/// Each figure is the median of the rounds' own ratios. The fastest times would favour one thread,
/// which needs only one core to be undisturbed.
fn scaling(name: &str, rounds: usize, run: &(dyn Fn(usize) + Sync)) {
    let side_by_side = || {
        std::thread::scope(|scope| {
            scope.spawn(|| run(1));
            run(1);
        })
    };
    let round =
        |_| fastest(1, &mut [Box::new(|| run(1)), Box::new(|| run(2)), Box::new(side_by_side)]);
    let times: Vec<_> = (0..rounds).map(round).collect();
    let median = |figure: fn(&Vec<f64>) -> f64| {
        let mut figures: Vec<f64> = times.iter().map(figure).collect();
        figures.sort_by(f64::total_cmp);
        figures[figures.len() / 2]
    };
    println!(
        "{name}: one thread {:.3} s; two are {:.2} times as fast, and two runs side by side {:.2}",
        median(|times| times[0]),
        median(|times| times[0] / times[1]),
        median(|times| 2.0 * times[0] / times[2])
    );
}
