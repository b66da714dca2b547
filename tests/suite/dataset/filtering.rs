//! Filters on a table whose files differ.

use std::collections::HashMap;

use arrow_array::{Int32Array, TimestampMillisecondArray, TimestampSecondArray};
use arrow_schema::TimeUnit;
use pcof::Predicate;
use pcof::dataset::PartitionType;

use super::*;

async fn matches(dataset: &Dataset, predicate: Predicate) -> Result<Vec<String>> {
    let options = ReadOptions::new().with_columns(["id"]).with_filter(predicate);
    Ok(rows_of(&scan(dataset, &options).await?))
}

/// Ids 0 to 299 in three years. The first file has narrower ids, and lacks `s.b`.
async fn years(folder: &Folder) -> Dataset {
    let narrow = Arc::new(Int32Array::from_iter_values(0..100));
    folder.put("year=09/a.pcof", &batch([("id", narrow), ("s", structs([("a", ints(0..100))]))]));
    for (year, start) in [(10, 100), (11, 200)] {
        let fields = structs([("a", ints(0..100)), ("b", ints(0..100))]);
        let rows = batch([("id", ints(start..start + 100)), ("s", fields)]);
        folder.put(&format!("year={year}/a.pcof"), &rows);
    }
    folder.open(&DatasetOptions::new().with_partition_type(PartitionType::Text)).await.unwrap()
}

#[tokio::test]
async fn a_filter_sees_cast_missing_and_partition_columns_as_the_table_has_them() {
    let folder = Folder::new();
    let dataset = years(&folder).await;
    let cases = [
        (Predicate::greater("id", 98).and(Predicate::less("id", 101)), vec![99, 100]),
        (Predicate::equal("id", 1_i64 << 40), vec![]),
        (Predicate::equal("s.b", 7), vec![107, 207]),
        (Predicate::is_null("s.b").and(Predicate::equal("s.a", 7)), vec![7]),
        (Predicate::equal("year", "10").and(Predicate::less("s.a", 2)), vec![100, 101]),
        (
            Predicate::starts_with("year", "1").or(Predicate::equal("id", 3)),
            [3].into_iter().chain(100..300).collect(),
        ),
    ];
    for (predicate, ids) in cases {
        assert_eq!(matches(&dataset, predicate.clone()).await.unwrap(), numbers(ids.clone()));
        let mut by_piece = Vec::new();
        for piece in dataset.matching(&predicate).await.unwrap().pieces(100).await.unwrap() {
            by_piece.extend(matches(&piece, predicate.clone()).await.unwrap());
        }
        assert_eq!(by_piece, numbers(ids));
    }
    let last_of_each =
        ReadOptions::new().with_columns(["id"]).with_filter(Predicate::equal("s.a", 99));
    assert_eq!(
        rows_of(&scan(&dataset, &last_of_each.clone().with_limit(2)).await.unwrap()),
        ["99", "199"]
    );
    assert_fails(dataset.take(&[0], &last_of_each).await, &["cannot be filtered"]);
    assert_fails(matches(&dataset, Predicate::equal("year", 10)).await, &["year", "Int32"]);
}

#[tokio::test]
async fn files_are_ruled_out_by_their_folders_unopened_and_then_by_their_footers() {
    let folder = Folder::new();
    let dataset = years(&folder).await;
    let late = dataset.matching(&Predicate::greater("id", 150)).await.unwrap();
    assert_eq!(late.row_count().await.unwrap(), 200);

    std::fs::write(folder.path("year=09/a.pcof"), "not pcof").unwrap();
    let dataset = dataset.relist().await.unwrap();
    let wanted = Predicate::equal("year", "11").and(Predicate::equal("s.a", 5));
    assert_eq!(matches(&dataset, wanted.clone()).await.unwrap(), ["205"]);
    assert_eq!(dataset.matching(&wanted).await.unwrap().files().len(), 1);
    assert_fails(matches(&dataset, Predicate::equal("s.a", 5)).await, &["year=09"]);
}

#[tokio::test]
async fn statistics_do_not_hide_a_value_that_the_table_cannot_hold() {
    let folder = Folder::new();
    let times = Arc::new(TimestampMillisecondArray::from(vec![1000, 1500]));
    folder.put("a.pcof", &batch([("id", ints([0, 1])), ("time", times)]));
    let id = Field::new("id", DataType::Int64, true);
    let seconds = Field::new("time", DataType::Timestamp(TimeUnit::Second, None), true);
    let dataset = folder.open(&declaring([id, seconds])).await.unwrap();
    let one_second = Predicate::equal("time", TimestampSecondArray::new_scalar(1));
    assert_fails(matches(&dataset, one_second).await, &["time", "01.500"]);
}

#[tokio::test]
async fn a_column_that_only_the_filter_reads_must_have_the_tables_extension_type() {
    let unit = |name: &str| {
        let label = HashMap::from([("ARROW:extension:name".to_owned(), name.to_owned())]);
        Field::new("length", DataType::Int64, true).with_metadata(label)
    };
    let folder = Folder::new();
    folder.put("a.pcof", &column_of(&unit("feet"), ints([3])));
    let id = Field::new("id", DataType::Int64, true);
    let dataset = folder.open(&declaring([id, unit("metres")])).await.unwrap();
    assert_fails(matches(&dataset, Predicate::equal("length", 3)).await, &["feet", "metres"]);
}
