//! Random queries over random files, each compared with the same rows in memory.

mod queries;
mod tables;

use std::ops::Range;

use pcof::datafusion::prelude::SessionConfig;
use rand::prelude::*;

use super::lab::{Lab, Run};
use queries::{Generator, Query};

const QUERIES_PER_TABLE: u64 = 50;

#[derive(Debug, Default)]
struct Tally {
    compared: usize,
    /// Queries that fail over memory too, by overflow or a cast.
    refused: usize,
    with_rows: usize,
    pages_pruned: usize,
    pages_read: usize,
    pages_fully_matched: usize,
    by_dynamic_filter: usize,
    by_dictionary_or_bloom_filter: usize,
}

async fn compare(seeds: Range<u64>) {
    let (mut tally, mut failures) = (Tally::default(), Vec::new());
    for seed in seeds {
        let mut rng = StdRng::seed_from_u64(seed);
        let lab = Lab::with_config(random_config(&mut rng));
        let columns = tables::create(&lab, &mut rng).await;
        let files = lab.files.table("t").await.unwrap();
        let memory = lab.memory.table("t").await.unwrap();
        for number in 0..QUERIES_PER_TABLE {
            let rng = StdRng::seed_from_u64(rng.random());
            let generator = || Generator { rng: rng.clone(), columns: &columns };
            let run = async |query: Query| {
                // In a task of its own, since the engine panics on some overflows.
                let run = tokio::spawn(Run::of(query.frame.clone())).await;
                let run =
                    run.map_err(|error| error.to_string())?.map_err(|error| error.to_string())?;
                Ok::<_, String>((comparable(&run, &query), run))
            };
            let expected = match generator().query(memory.clone()) {
                Ok(query) => run(query).await.ok(),
                Err(_) => None,
            };
            let Some((expected, _)) = expected else {
                tally.refused += 1;
                continue;
            };
            let query = generator().query(files.clone()).unwrap();
            let logical = query.frame.logical_plan().clone();
            let problem = match run(query).await {
                Ok((rows, run)) if rows == expected => {
                    tally.add(&run);
                    continue;
                }
                Ok((rows, run)) => format!("{}got {rows:?}\nnot {expected:?}", run.explain()),
                Err(error) => error,
            };
            failures.push(format!("seed {seed}, query {number}:\n{logical}\n{problem}\n"));
        }
    }
    println!("{tally:?}");
    assert!(failures.is_empty(), "{} differ:\n{}", failures.len(), failures.join("\n"));
    assert!(tally.refused * 10 < tally.compared && tally.with_rows * 2 > tally.compared);
    assert!(tally.pages_pruned * 5 > tally.pages_read);
    assert!(tally.pages_fully_matched > 0 && tally.by_dynamic_filter > 0);
    assert!(tally.by_dictionary_or_bloom_filter > 0);
}

impl Tally {
    fn add(&mut self, run: &Run) {
        self.compared += 1;
        self.with_rows += usize::from(!run.rows.is_empty());
        self.pages_pruned += run.metric("page_index_pages_pruned");
        self.pages_read += run.pages_read();
        self.pages_fully_matched += run.metric("page_index_pages_skipped_by_fully_matched");
        self.by_dynamic_filter += run.metric("row_groups_pruned_dynamic_filter");
        self.by_dictionary_or_bloom_filter += run.metric("row_groups_pruned_dictionary")
            + run.metric("row_groups_pruned_bloom_filter");
    }
}

fn random_config(rng: &mut StdRng) -> SessionConfig {
    let mut config = SessionConfig::new()
        .with_target_partitions(rng.random_range(1..5))
        .with_batch_size(*[4, 16, 8192].choose(rng).unwrap())
        .with_repartition_file_min_size(*[1, 1 << 20].choose(rng).unwrap());
    let optimizer = &mut config.options_mut().optimizer;
    if rng.random() {
        optimizer.hash_join_single_partition_threshold = 0;
        optimizer.hash_join_single_partition_threshold_rows = 0;
    }
    if rng.random() {
        optimizer.hash_join_inlist_pushdown_max_distinct_values = 2;
    }
    config
}

fn comparable(run: &Run, query: &Query) -> Vec<String> {
    let mut rows = run.rows.clone();
    if query.either_zero {
        for row in &mut rows {
            *row = row
                .split('|')
                .map(|x| if x == "-0.0" { "0.0" } else { x })
                .collect::<Vec<_>>()
                .join("|");
        }
    }
    if !query.is_ordered {
        rows.sort();
    }
    rows
}

#[tokio::test]
async fn first_thousand_queries_agree_with_memory() {
    compare(0..20).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn second_thousand_queries_agree_with_memory() {
    compare(20..40).await;
}

/// `PCOF_SEEDS=120..121` runs the queries of one table again.
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "takes minutes"]
async fn heavy_hundred_thousand_queries_agree_with_memory() {
    let seeds = std::env::var("PCOF_SEEDS").unwrap_or("40..2140".into());
    let (start, end) = seeds.split_once("..").expect("PCOF_SEEDS is START..END");
    compare(start.parse().unwrap()..end.parse().unwrap()).await;
}
