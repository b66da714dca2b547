//! The corners of Parquet.

use std::fs::File;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::*;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::data_type::{Int96, Int96Type};
use parquet::file::metadata::{ParquetMetaDataReader, SortingColumn};
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterPropertiesBuilder};
use parquet::file::writer::SerializedFileWriter;
use pcof::{Preset, Reader, SortKey, WriteOptions};

use super::*;

fn write_parquet(
    path: &Path,
    batches: impl IntoIterator<Item = RecordBatch>,
    properties: WriterPropertiesBuilder,
) {
    let mut batches = batches.into_iter().peekable();
    let schema = batches.peek().unwrap().schema();
    let mut writer =
        ArrowWriter::try_new(File::create(path).unwrap(), schema, Some(properties.build()))
            .unwrap();
    batches.for_each(|batch| writer.write(&batch).unwrap());
    writer.close().unwrap();
}

fn numbers(values: &[i32]) -> RecordBatch {
    let member = || Arc::new(Int32Array::from(values.to_vec())) as ArrayRef;
    let pair = StructArray::try_from(vec![("a", member()), ("b", member())]).unwrap();
    RecordBatch::try_from_iter([("pair", Arc::new(pair) as ArrayRef), ("key", member())]).unwrap()
}

#[test]
fn every_compression_is_read() {
    let folder = TempDir::new().unwrap();
    let (path, table) = (folder.path().join("t.parquet"), numbers(&[3, 1, 2]));
    for name in ["uncompressed", "snappy", "gzip(6)", "brotli(1)", "lz4", "lz4_raw", "zstd(3)"] {
        let compression: Compression = name.parse().unwrap();
        write_parquet(
            &path,
            [table.clone()],
            WriterProperties::builder().set_compression(compression),
        );
        assert_eq!(read(&path).table, table, "{name}");
    }
}

#[test]
fn a_sort_order_is_kept_only_if_it_holds_for_the_whole_file() {
    let folder = TempDir::new().unwrap();
    let key = SortingColumn { column_idx: 2, descending: true, nulls_first: false };
    for (name, values, is_sorted) in
        [("whole", [4, 3, 2, 1], true), ("groups", [2, 1, 4, 3], false)]
    {
        let path = |extension| folder.path().join(name).with_extension(extension);
        let properties = WriterProperties::builder().set_sorting_columns(Some(vec![key.clone()]));
        write_parquet(
            &path("pq"),
            [numbers(&values)],
            properties.set_max_row_group_row_count(Some(2)),
        );
        let notes = convert(&path("pq"), &path("pcof")).unwrap().notes;
        let expected = Vec::from_iter(is_sorted.then_some(SortKey::new(1, true, false)));
        assert_eq!(Reader::open(path("pcof")).unwrap().metadata().sort_order(), expected);
        assert_eq!(notes.is_empty(), is_sorted);

        convert(&path("pcof"), &path("parquet")).unwrap();
        let back = ParquetMetaDataReader::new()
            .parse_and_finish(&File::open(path("parquet")).unwrap())
            .unwrap();
        assert_eq!(
            back.row_group(0).sorting_columns().cloned(),
            is_sorted.then(|| vec![key.clone()])
        );
    }
}

/// Reads a file of INT96 timestamps, given as Julian days and nanoseconds of the day.
fn int96(values: &[(u32, u64)]) -> pcof::Result<Read> {
    let schema =
        parquet::schema::parser::parse_message_type("message m { required int96 at; }").unwrap();
    let mut writer =
        SerializedFileWriter::new(Vec::new(), Arc::new(schema), Default::default()).unwrap();
    let mut row_group = writer.next_row_group().unwrap();
    let mut column = row_group.next_column().unwrap().unwrap();
    let values: Vec<_> = values
        .iter()
        .map(|&(day, nanos)| Int96::from(vec![nanos as u32, (nanos >> 32) as u32, day]))
        .collect();
    column.typed::<Int96Type>().write_batch(&values, None, None).unwrap();
    column.close().unwrap();
    row_group.close().unwrap();
    read_text("t.parquet", writer.into_inner().unwrap(), TextOptions::new())
}

#[test]
fn int96_years_are_kept_or_refused_and_never_wrapped() {
    let (first_of_1970, last_of_9999) = (2_440_588, 5_373_484);
    int96(&[(first_of_1970, 1)]).unwrap().assert_column(
        "at",
        "Timestamp(ns)",
        "1970-01-01T00:00:00.000000001",
    );
    let far = int96(&[(first_of_1970, 1000), (last_of_9999, 0)]).unwrap();
    far.assert_column("at", "Timestamp(µs)", "1970-01-01T00:00:00.000001|9999-12-31T00:00:00");
    assert_fails(int96(&[(first_of_1970, 1), (last_of_9999, 0)]), &["column \"at\"", "INT96"]);
}

#[test]
fn an_encrypted_footer_is_called_encrypted() {
    assert_fails(
        read_text("t.parquet", b"PARE\x01\x02\x03\x04\x04\0\0\0PARE", TextOptions::new()),
        &["encrypted"],
    );
}

/// Converts one row group of `lengths.len()` values, and checks each on the way back.
fn convert_large_values(lengths: &[usize], properties: WriterPropertiesBuilder) {
    let value = |row: usize| vec![(row % 3) as u8; lengths[row]];
    let batch = |first: usize| {
        let values = (first..lengths.len().min(first + 10)).map(value);
        let blobs: ArrayRef = Arc::new(BinaryArray::from_iter_values(values));
        RecordBatch::try_from_iter([("blob", blobs)]).unwrap()
    };
    let folder = TempDir::new().unwrap();
    let (parquet, pcof) = (folder.path().join("t.parquet"), folder.path().join("t.pcof"));
    let properties = properties
        .set_compression("zstd(1)".parse().unwrap())
        .set_statistics_enabled(EnabledStatistics::None);
    write_parquet(&parquet, (0..lengths.len()).step_by(10).map(batch), properties);
    block_on(async {
        let source = Source::open(&Location::from_path(parquet)?, &SourceOptions::new()).await?;
        // The other presets try tokens, which unoptimised take ten minutes over this much.
        let fast = WriteOptions::new().with_preset(Preset::Fast);
        let (output, options) =
            (Location::from_path(&pcof)?, OutputOptions::new().with_write_options(fast));
        pcof::convert::write(source.stream(), source.schema().clone(), &output, &options).await
    })
    .unwrap();
    let mut row = 0;
    for batch in Reader::open(pcof).unwrap().scan(&pcof::ReadOptions::new()).unwrap() {
        for found in batch.unwrap().column(0).as_binary::<i32>() {
            assert!(found == Some(&value(row)[..]), "row {row}");
            row += 1;
        }
    }
    assert_eq!(row, lengths.len());
}

#[test]
#[ignore = "converts 2.5 GB twice"]
fn heavy_500_values_of_5_mb_convert() {
    let lengths = [5_000_000; 500];
    convert_large_values(&lengths, WriterProperties::builder().set_dictionary_enabled(false));
    convert_large_values(
        &lengths,
        WriterProperties::builder().set_dictionary_page_size_limit(1 << 30),
    );
}

#[test]
#[ignore = "converts 2.5 GB"]
fn heavy_large_values_hidden_among_small_ones_convert() {
    // A batch sized by the mean holds all the large values, and so overflows its offsets.
    let lengths = [vec![1; 100_000], vec![5_000_000; 500]].concat();
    convert_large_values(&lengths, WriterProperties::builder().set_dictionary_enabled(false));
}
