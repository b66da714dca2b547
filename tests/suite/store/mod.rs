//! Object stores: locations, credentials, ranged reads and uploads.

pub mod counting;
mod credentials;
mod faults;
mod fetching;
mod identity;
mod links;
mod locations;
pub mod mocks;
mod publishing;
#[cfg(feature = "sql")]
mod queries;
mod reading;
pub mod server;
mod uploads;

use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use arrow_select::concat::concat_batches;
use futures::TryStreamExt;
use pcof::store::internal::Fetcher;
use pcof::store::{AsyncReader, Location, StoreOptions};
use pcof::{ReadOptions, WriteOptions, Writer};
use rand::rngs::StdRng;
use rand::{Rng, RngCore, SeedableRng};

use server::S3Server;

const MIB: usize = 1 << 20;

fn no_environment() -> StoreOptions {
    StoreOptions::new().with_environment([])
}

/// A key on the server, for a client that gives up quickly.
fn impatient(server: &S3Server, key: &str, timeout: &str, retries: usize) -> Location {
    let options = server.options().with_option("timeout", timeout);
    let options = options.with_option("max_retries", retries.to_string());
    Location::parse(&server.url(key), &options).unwrap()
}

/// Bytes in which a shift or a swap of parts shows.
fn noise(size: usize, seed: u64) -> Vec<u8> {
    let mut block = vec![0; 65_521];
    StdRng::seed_from_u64(seed).fill_bytes(&mut block);
    let mut bytes = block.repeat(size.div_ceil(block.len()));
    bytes.truncate(size);
    bytes
}

/// A rising `id`, eight bytes of `noise` and a `tag` of few values.
fn table(rows: usize, seed: u64) -> RecordBatch {
    let mut random = StdRng::seed_from_u64(seed);
    let ids = Int64Array::from_iter_values(0..rows as i64);
    let noise = Int64Array::from_iter_values((0..rows).map(|_| random.random()));
    let tags = (0..rows).map(|_| ["red", "green", "blue"][random.random_range(0..3)]);
    let tags = StringArray::from_iter_values(tags);
    let columns: [(_, ArrayRef); 3] =
        [("id", Arc::new(ids)), ("noise", Arc::new(noise)), ("tag", Arc::new(tags))];
    RecordBatch::try_from_iter(columns).unwrap()
}

fn layout(row_group_rows: usize, page_rows: usize) -> WriteOptions {
    WriteOptions::new().with_row_group_rows(row_group_rows).with_page_rows(page_rows)
}

fn encode(batch: &RecordBatch, options: WriteOptions) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new(), batch.schema(), options).unwrap();
    writer.write(batch).unwrap();
    writer.finish().unwrap().0
}

async fn scan(reader: &AsyncReader, options: &ReadOptions) -> pcof::Result<RecordBatch> {
    let stream = reader.scan(options)?;
    let schema = Arc::clone(stream.schema());
    Ok(concat_batches(&schema, &stream.try_collect::<Vec<_>>().await?)?)
}

async fn contents(location: &Location) -> Vec<u8> {
    let fetcher = Fetcher::open(location).await.unwrap();
    fetcher.read(0..fetcher.meta().size).await.unwrap().into()
}

/// Asserts a failure whose message holds each of the phrases.
#[track_caller]
fn assert_fails<T>(result: pcof::Result<T>, phrases: &[&str]) -> pcof::Error {
    let Err(error) = result else { panic!("no error, where {phrases:?} was expected") };
    for phrase in phrases {
        assert!(error.to_string().contains(phrase), "{phrase:?} is missing from: {error}");
    }
    error
}
