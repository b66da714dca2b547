//! Callers spawn the futures of public functions, so those must stay `Send`. No signature says so,
//! and a change to a function's body can end it. These checks need only compile.

#![expect(dead_code, reason = "the compiler does the checking")]

use datafusion::execution::SessionStateBuilder;
use pcof::arrow_array::RecordBatch;
use pcof::convert::{self, OutputOptions, Source, SourceOptions};
use pcof::dataset::{Dataset, DatasetOptions, DatasetWriter};
use pcof::sql::cluster::{Cluster, Worker};
use pcof::sql::{PcofReadOptions, PcofTable};
use pcof::store::{self, AsyncReader, AsyncWriter, Location, StoreOptions, UploadOptions};
use pcof::{Predicate, ReadOptions, Result, WriteOptions};

fn all_are_send(
    at: &[Location],
    batch: &RecordBatch,
    writers: [DatasetWriter; 2],
    cluster: Cluster,
    worker: Worker,
) {
    fn is_send(_: impl Send) {}
    is_send(stores(&at[0], batch));
    is_send(datasets(at, batch, writers));
    is_send(conversions(&at[0]));
    is_send(queries(cluster, worker));
}

async fn stores(at: &Location, batch: &RecordBatch) -> Result<()> {
    at.list().await?;
    at.exists().await?;
    AsyncReader::open(at).await?;
    let reader = AsyncReader::open_listed(at, at.head().await?).await?;
    reader.load_indexes(&[]).await?;
    reader.distribution(0, 0).await?;
    reader.take(&[], &ReadOptions::new()).await?;
    reader.verify().await?;

    AsyncWriter::create(at, batch.schema(), WriteOptions::new()).await?.abort().await;
    let (options, upload) = (WriteOptions::new(), UploadOptions::new());
    let mut writer = AsyncWriter::create_with(at, batch.schema(), options, &upload).await?;
    writer.write(batch).await?;
    writer.finish().await?;
    store::abort_uploads().await;
    store::wait_for_aborts().await;
    Ok(())
}

async fn datasets(
    at: &[Location],
    batch: &RecordBatch,
    [mut finished, aborted]: [DatasetWriter; 2],
) -> Result<()> {
    let dataset = Dataset::open(at, &DatasetOptions::new()).await?;
    dataset.relist().await?;
    dataset.row_count().await?;
    dataset.matching(&Predicate::is_null("x")).await?;
    dataset.pieces(1).await?;
    dataset.take(&[], &ReadOptions::new()).await?;
    dataset.files()[0].metadata().await?;
    dataset.files()[0].reader().await?;

    finished.write(batch).await?;
    finished.finish().await?;
    aborted.abort().await;
    Ok(())
}

async fn conversions(at: &Location) -> Result<()> {
    let source = Source::open(at, &SourceOptions::new()).await?;
    convert::write(source.stream(), source.schema().clone(), at, &OutputOptions::new()).await?;
    convert::convert(at, at).await?;
    Ok(())
}

async fn queries(cluster: Cluster, worker: Worker) {
    let _ = PcofTable::open("", &StoreOptions::new(), PcofReadOptions::new()).await;
    let _ = cluster.connect(SessionStateBuilder::new()).await;
    let _ = worker.serve("", |_| {}).await;
}
