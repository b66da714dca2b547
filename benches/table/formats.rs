//! Writing and reading a table in memory, as pcof and as Parquet.

use arrow_array::RecordBatch;
use bytes::Bytes;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::properties::WriterProperties;
use pcof::{Preset, ReadOptions, Reader, WriteOptions, Writer};

const BATCH_ROWS: usize = 16_384;

pub fn write_pcof(batches: &[RecordBatch], preset: Preset, threads: usize) -> Bytes {
    let options = WriteOptions::new().with_preset(preset).with_threads(threads);
    let mut writer = Writer::new(Vec::new(), batches[0].schema(), options).unwrap();
    batches.iter().for_each(|batch| writer.write(batch).unwrap());
    writer.finish().unwrap().0.into()
}

pub fn read_pcof(file: &Bytes, threads: usize) -> impl Iterator<Item = RecordBatch> + use<> {
    let options = ReadOptions::new().with_batch_rows(BATCH_ROWS).with_threads(threads);
    Reader::from_bytes(file.clone()).unwrap().scan(&options).unwrap().map(Result::unwrap)
}

/// With zstd at level 3, and otherwise arrow-rs's defaults, which include the page index.
pub fn write_parquet(batches: &[RecordBatch]) -> Bytes {
    let zstd = Compression::ZSTD(ZstdLevel::try_new(3).unwrap());
    let properties = WriterProperties::builder().set_compression(zstd).build();
    let mut writer =
        ArrowWriter::try_new(Vec::new(), batches[0].schema(), Some(properties)).unwrap();
    batches.iter().for_each(|batch| writer.write(batch).unwrap());
    writer.into_inner().unwrap().into()
}

pub fn read_parquet(file: &Bytes) -> impl Iterator<Item = RecordBatch> + use<> {
    let builder = ParquetRecordBatchReaderBuilder::try_new(file.clone()).unwrap();
    builder.with_batch_size(BATCH_ROWS).build().unwrap().map(Result::unwrap)
}

/// Panics unless `read` holds exactly the rows of `written`, however they are batched.
pub fn check(written: &[RecordBatch], read: impl Iterator<Item = RecordBatch>) {
    let (mut written, mut left) = (written.iter(), None::<RecordBatch>);
    for mut batch in read {
        while batch.num_rows() > 0 {
            let expected =
                left.take().filter(|left| left.num_rows() > 0).or_else(|| written.next().cloned());
            let expected = expected.expect("more rows were read than written");
            let rows = batch.num_rows().min(expected.num_rows());
            assert!(
                batch.slice(0, rows).columns() == expected.slice(0, rows).columns(),
                "the values differ"
            );
            batch = batch.slice(rows, batch.num_rows() - rows);
            left = Some(expected.slice(rows, expected.num_rows() - rows));
        }
    }
    assert!(
        written.chain(&left).all(|batch| batch.num_rows() == 0),
        "fewer rows were read than written"
    );
}
