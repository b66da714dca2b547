//! Partitioned trees.

use arrow_array::{BooleanArray, StringArray};
use arrow_schema::DataType::*;
use pcof::dataset::internal::with_format;
use pcof::dataset::{DatasetWriteOptions, DatasetWriter, WrittenFile};
use pcof::object_store::memory::InMemory;

use super::*;

fn by(names: &[&str]) -> DatasetWriteOptions {
    DatasetWriteOptions::new()
        .with_partition_columns(names.iter().copied())
        .with_write_options(quick())
}

async fn write(
    to: &Location,
    batches: &[RecordBatch],
    options: DatasetWriteOptions,
) -> Result<Vec<WrittenFile>> {
    let mut writer = DatasetWriter::new(to, batches[0].schema(), options)?;
    for batch in batches {
        writer.write(batch).await?;
    }
    writer.finish().await
}

fn sorted(mut rows: Vec<String>) -> Vec<String> {
    rows.sort();
    rows
}

#[tokio::test]
async fn partition_values_read_back_as_written() {
    let awkward = vec![Some("a/b c"), Some(""), None, Some("%41+&=é"), Some(".."), Some("a/b c")];
    let awkward: ArrayRef = Arc::new(StringArray::from(awkward));
    let instant = Timestamp(arrow_schema::TimeUnit::Millisecond, Some("+02:00".into()));
    let columns = [
        cast(awkward.clone(), &dictionary(Int8, Utf8)),
        awkward,
        Arc::new(BooleanArray::from(vec![Some(true), None, Some(false), Some(true), None, None])),
        cast(ints([0, -1, 7, 7, 0, 1500]), &instant),
        cast(ints([0, -1, 7, 7, 0, 1500]), &Decimal128(9, 2)),
        cast(texts(["0.1", "-0.0", "0.0", "inf", "1e300", "0.1"]), &Float64),
    ];
    for column in columns {
        let (folder, of) = (Folder::new(), column.data_type().clone());
        let table = [batch([("x", ints(0..6)), ("a/b c", column)]).slice(1, 5)];
        write(&folder.at(""), &table, by(&["a/b c"])).await.unwrap();
        let declared = DatasetOptions::new().with_partition_columns(vec![("a/b c".into(), of)]);
        assert_eq!(sorted(rows(&folder.open(&declared).await.unwrap()).await), rows_of(&table));
    }
}

#[tokio::test]
async fn many_partitions_get_a_file_each_or_more_under_a_memory_limit() {
    let part = |start: i64| {
        let ids = start..start + 600;
        batch([("id", ints(ids.clone())), ("p", ints(ids.map(|id| id % 150)))])
    };
    let batches = [0, 600, 1200, 1800].map(part);
    for (limit, files) in [(usize::MAX, 150), (15_000, 300)] {
        let location = Location::new(Arc::new(InMemory::new()), "t".into());
        let written =
            write(&location, &batches, by(&["p"]).with_memory_limit(limit)).await.unwrap();
        assert_eq!((written.len(), written.iter().map(|file| file.rows).sum()), (files, 2400));
        let dataset = Dataset::open(&[location], &DatasetOptions::new()).await.unwrap();
        let read = rows(&dataset).await;
        assert_eq!(read[..16], Vec::from_iter((0..16).map(|n| format!("{}|0", n * 150))));
        assert_eq!(sorted(read), sorted(rows_of(&batches)));
    }
}

#[tokio::test]
async fn text_behind_views_counts_against_the_memory_limit() {
    let long = cast(texts(["a", "b"].map(|letter| letter.repeat(10_000))), &Utf8View);
    let batches = vec![batch([("text", long), ("p", ints([0, 1]))]); 3];
    let written =
        write(&Folder::new().at(""), &batches, by(&["p"]).with_memory_limit(15_000)).await;
    assert_eq!(written.unwrap().len(), 6);
}

#[tokio::test]
async fn files_are_cut_at_a_number_of_rows() {
    let folder = Folder::new();
    let batches = [batch([("x", ints(0..25))]), batch([("x", ints(25..32))])];
    let written = write(&folder.at("new"), &batches, by(&[]).with_file_rows(10)).await.unwrap();
    assert_eq!(Vec::from_iter(written.iter().map(|file| file.rows)), [10, 10, 10, 2]);
    assert_eq!(written[0].location.head().await.unwrap().size, written[0].bytes);
    assert_eq!(rows(&folder.dataset().await).await, numbers(0..32));
}

#[tokio::test]
async fn a_failure_leaves_nothing() {
    let folder = Folder::new();
    let good = batch([("x", ints([1, 2])), ("p", texts(["a", "b"]))]);
    let bad = [
        (batch([("x", ints([1])), ("p", texts(["__HIVE_DEFAULT_PARTITION__"]))]), "read back"),
        (batch([("y", ints([1])), ("p", texts(["a"]))]), "\"y\""),
        (batch([("x", ints([1])), ("p", ints([1]))]), "Int64"),
        (batch([("x", ints([1])), ("p", texts(["long".repeat(100)]))]), "too long"),
    ];
    for (bad, cause) in bad {
        let options = by(&["p"]).with_memory_limit(0);
        let mut writer = DatasetWriter::new(&folder.at("t"), good.schema(), options).unwrap();
        writer.write(&good).await.unwrap();
        assert!(!folder.entries().is_empty());
        assert_fails(folder.open(&DatasetOptions::new()).await, &["no .pcof file"]);
        assert_fails(writer.write(&bad).await, &[cause]);
        assert_fails(writer.finish().await, &["an earlier write failed"]);
        assert_eq!(folder.entries(), Vec::<PathBuf>::new());
    }
    let refused = [
        (by(&["P"]), "did you mean"),
        (by(&["p", "p"]), "twice"),
        (by(&[]).with_file_rows(0), "at least 1"),
        (by(&["p"]).with_write_options(quick().with_bloom_filter("p")), "no column"),
    ];
    for (options, cause) in refused {
        assert_fails(DatasetWriter::new(&folder.at("t"), good.schema(), options), &[cause]);
    }
}

#[tokio::test]
async fn another_format_can_be_written() {
    let folder = Folder::new();
    let options =
        with_format(by(&["p"]).with_keep_partition_columns(true), "arrows", |sink, schema| {
            Ok(arrow_ipc::writer::StreamWriter::try_new(sink, &schema)?)
        });
    let table = batch([("x", ints([1, 2, 3])), ("p", ints([8, 7, 8]))]);
    let written = write(&folder.at(""), &[table], options).await.unwrap();
    let path = written[1].location.local_path().unwrap();
    assert!(path.starts_with(folder.path("p=8")) && path.extension().unwrap() == "arrows");
    let reader = arrow_ipc::reader::StreamReader::try_new(std::fs::File::open(path).unwrap(), None);
    assert_eq!(rows_of(&Vec::from_iter(reader.unwrap().map(Result::unwrap))), ["1|8", "3|8"]);
}

#[tokio::test]
async fn a_template_numbers_the_files_of_each_folder_and_replaces_their_namesakes() {
    let folder = Folder::new();
    let named = |template: &str| by(&["k"]).with_file_rows(2).with_file_names(template);
    for first in [0, 10] {
        let table = [batch([("x", ints(first..first + 4)), ("k", ints([1, 1, 2, 1]))])];
        let written = write(&folder.at(""), &table, named("p-{i}.pcof")).await.unwrap();
        let names = ["k=1/p-0.pcof", "k=1/p-1.pcof", "k=2/p-0.pcof"];
        let paths: Vec<_> = written.iter().map(|file| file.location.path().clone()).collect();
        assert_eq!(paths, names.map(|name| folder.at(name).path().clone()));
    }
    let dataset = Dataset::open(&[folder.at("")], &DatasetOptions::new()).await.unwrap();
    assert_eq!(dataset.row_count().await.unwrap(), 4);
    for template in ["p.pcof", "p-{i}.parquet", "a/{i}.pcof", "_{i}.pcof"] {
        let refused = write(&folder.at(""), &[batch([("k", ints([1]))])], named(template)).await;
        assert!(refused.unwrap_err().to_string().contains(template));
    }
}
