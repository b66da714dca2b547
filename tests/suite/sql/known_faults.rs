//! Wrong answers that users of other formats have reported, each with its right value.

use std::collections::HashMap;
use std::fs::File;
use std::sync::Arc;

use arrow_array::types::{Int8Type, Int32Type};
use arrow_array::{
    ArrayRef, BinaryArray, DictionaryArray, FixedSizeBinaryArray, FixedSizeListArray, Float64Array,
    RecordBatch, StringArray, StructArray, TimestampMicrosecondArray, TimestampMillisecondArray,
    TimestampSecondArray,
};
use arrow_schema::{DataType, Field, Schema};
use pcof::WriteOptions;
use pcof::sql::{PcofContext, PcofReadOptions};

use super::lab::{Lab, Run, batch, cast, grid, ints, pages, texts};

/// A lab whose table `t` has one column, `x`.
async fn column(values: ArrayRef, options: WriteOptions) -> Lab {
    let lab = Lab::new();
    lab.table("t", &[batch([("x", values)])], options).await;
    lab
}

fn floats(values: &[f64], data_type: &DataType) -> ArrayRef {
    cast(Arc::new(Float64Array::from(values.to_vec())), data_type.clone())
}

const FLOATS: [DataType; 3] = [DataType::Float16, DataType::Float32, DataType::Float64];

#[tokio::test]
async fn nans_lie_beyond_the_bounds() {
    for data_type in &FLOATS {
        // With a page a row, one page holds nothing but a NaN.
        for page_rows in [1, 2] {
            let lab = column(floats(&[1.0, f64::NAN], data_type), pages(page_rows)).await;
            lab.expect_count("x > 2", 1).await;
            lab.expect_count("x = 1", 1).await;
            lab.expect("SELECT min(x), max(x) FROM t", &["1.0|NaN"]).await;
            lab.expect("SELECT x FROM t", &["1.0", "NaN"]).await;

            let lab = column(floats(&[-f64::NAN, 1.0], data_type), pages(page_rows)).await;
            lab.expect_count("x < 0", 1).await;
            lab.expect_count("x >= 1", 1).await;
            lab.expect("SELECT min(x), max(x) FROM t", &["-NaN|1.0"]).await;
        }
    }
}

#[tokio::test]
async fn the_zeros_compare_equal_and_keep_their_signs() {
    for data_type in &FLOATS {
        let lab = column(floats(&[-0.0, 0.0], data_type), pages(1)).await;
        for predicate in ["x = 0.0", "x >= 0.0", "x <= -0.0"] {
            lab.expect_count(predicate, 2).await;
        }
        lab.expect_count("x < 0.0", 0).await;
        lab.expect("SELECT x FROM t WHERE x = 0.0", &["-0.0", "0.0"]).await;
        lab.agrees("SELECT x FROM t WHERE x IN (0.0, 1.0, 2.0, 3.0, 4.0)").await;
        lab.agrees("SELECT x FROM t WHERE x NOT IN (0.0, 1.0, 2.0, 3.0, 4.0)").await;
        lab.agrees("SELECT min(x), max(x) FROM t").await;
    }
}

#[tokio::test]
async fn pages_with_some_nulls_are_neither_dropped_nor_taken_whole() {
    for options in [pages(2), grid(2, 2)] {
        let lab = column(ints([None, None, Some(5), None, Some(5), Some(5)]), options).await;
        lab.expect_count("x IS NOT NULL", 3).await;
        lab.expect_count("x IS NULL", 3).await;
        lab.expect_count("x = 5", 3).await;
        lab.expect_count("x <> 5", 0).await;
        lab.expect_count("x IS DISTINCT FROM 5", 3).await;
    }
}

#[tokio::test]
async fn shortened_bounds_still_enclose_long_values() {
    let mut values = vec!["a".repeat(200) + "z", "\u{10FFFF}".repeat(200)];
    values.extend((0..4).map(|shift| "a".repeat(shift) + &"\u{1F600}".repeat(100)));
    let lab = column(texts(&values), pages(1)).await;
    for value in &values {
        lab.expect_count(&format!("x = '{value}'"), 1).await;
        lab.expect_count(&format!("x >= '{value}' AND x LIKE '{value}%'"), 1).await;
    }
    let lab = column(Arc::new(BinaryArray::from_vec(vec![&[0xFF; 200]])), pages(1)).await;
    lab.expect_count(&format!("x = X'{}'", "FF".repeat(200)), 1).await;
}

#[tokio::test]
async fn a_shortened_bound_is_no_answer_to_min_or_max() {
    let long = "m".repeat(200);
    let lab = column(texts([&long]), pages(8)).await;
    lab.expect("SELECT min(x), max(x) FROM t", &[&format!("{long}|{long}")]).await;
}

#[tokio::test]
async fn timestamp_bounds_respect_units_and_zones() {
    let lab = Lab::new();
    let in_2020 = 1_600_000_000;
    let files = [
        batch([("x", Arc::new(TimestampMillisecondArray::from(vec![in_2020 * 1000])))]),
        batch([("x", Arc::new(TimestampMicrosecondArray::from(vec![in_2020 * 1_000_000])))]),
    ];
    lab.table("t", &files, pages(8)).await;
    lab.expect_count("x > '1990-01-01'", 2).await;

    // 05:30, 05:59 and 06:30 UTC on the night that New York's clocks went back.
    let night = [330, 359, 390].map(|minutes| 1_636_243_200 + minutes * 60);
    let night = TimestampSecondArray::from(night.to_vec()).with_timezone("America/New_York");
    let lab = column(Arc::new(night), pages(8)).await;
    lab.expect_count("CAST(x AS TIME) > TIME '01:45:00'", 1).await;
    lab.expect_count("to_local_time(x) > TIMESTAMP '2021-11-07 01:45:00'", 1).await;
}

#[tokio::test]
async fn casts_that_lose_order_do_not_prune() {
    let lab = column(ints([-1, 0, 1]), pages(8)).await;
    lab.expect_count("CAST(x AS BOOLEAN) < true", 1).await;
    let hours = TimestampSecondArray::from(vec![3600, 12 * 3600, 26 * 3600]);
    let lab = column(Arc::new(hours), pages(8)).await;
    lab.expect_count("CAST(x AS TIME) > TIME '11:00:00'", 1).await;
    let lab = column(texts(["05", "5", "10"]), pages(8)).await;
    lab.expect_count("CAST(x AS INT) = 5", 2).await;
    let lab = column(ints([i64::MIN, -5, 5]), pages(8)).await;
    lab.expect_count("TRY_CAST(x AS INT) IS NULL", 1).await;
    lab.expect_count("-x > 0", 1).await;
}

#[tokio::test]
async fn dictionary_statistics_describe_the_logical_values() {
    let dictionary = |keys: Vec<Option<i8>>, entries: Vec<Option<&str>>| {
        let entries = Arc::new(StringArray::from(entries));
        batch([("x", Arc::new(DictionaryArray::<Int8Type>::new(keys.into(), entries)))])
    };
    let batches = [
        dictionary(vec![Some(0), Some(1), None], vec![Some("a"), Some("m"), Some("zz")]),
        dictionary(vec![Some(0), Some(1)], vec![Some("z"), None]),
    ];
    let lab = Lab::new();
    lab.write("t/0.pcof", &batches, pages(8));
    lab.register("t", &batches, PcofReadOptions::new()).await;
    lab.expect_count("x = 'z'", 1).await;
    lab.expect_count("x IS NULL", 2).await;
    lab.expect("SELECT max(x) FROM t", &["z"]).await;
    lab.gives("SELECT count(x) FROM t", &["3"]).await;
}

#[tokio::test]
async fn values_under_a_null_struct_stay_hidden() {
    // DataFusion's own field access shows them, so memory is no reference here.
    for nullable in [true, false] {
        let field = Arc::new(Field::new("a", DataType::Int64, nullable));
        let validity = Some(vec![true, false].into());
        let lab = column(
            Arc::new(StructArray::new(vec![field].into(), vec![ints([1, 2])], validity)),
            pages(8),
        )
        .await;
        lab.gives("SELECT count(*) FROM t WHERE x['a'] IS NULL", &["1"]).await;
        lab.gives("SELECT count(*) FROM t WHERE x['a'] = 2", &["0"]).await;
        lab.gives("SELECT x['a'] FROM t", &["1", "NULL"]).await;
    }
    let field = Arc::new(Field::new("a", DataType::Int64, true));
    let nulls = vec![ints([None, None])];
    let structs = StructArray::new(vec![field].into(), nulls, Some(vec![true, false].into()));
    let lab = column(Arc::new(structs), pages(1)).await;
    lab.expect_count("x IS NULL", 1).await;
    lab.expect("SELECT x FROM t", &["{a: NULL}", "NULL"]).await;
}

#[tokio::test]
async fn each_file_is_pruned_by_its_own_columns() {
    let lab = Lab::new();
    let files = [
        batch([("a", cast(ints([1]), DataType::Int32)), ("b", ints([100]))]),
        batch([("b", ints([1])), ("a", ints([1 << 40])), ("c", texts(["x"]))]),
    ];
    lab.table("t", &files, pages(8)).await;
    lab.expect_count("a = 1", 1).await;
    lab.expect_count("a > 2147483648", 1).await;
    lab.expect_count("c IS NULL", 1).await;
    lab.expect("SELECT c FROM t", &["NULL", "x"]).await;
    lab.expect("SELECT min(a), max(a), count(c), max(c) FROM t", &["1|1099511627776|1|x"]).await;
}

#[tokio::test]
async fn a_filter_is_applied_to_a_file_that_needs_casting() {
    let structs = |data_type: DataType| {
        let field = Arc::new(Field::new("x", data_type.clone(), true));
        let values = cast(ints([100, 200, 300]), data_type);
        batch([("s", Arc::new(StructArray::from(vec![(field, values)])))])
    };
    let lab = Lab::new();
    lab.write("t/0.pcof", &[structs(DataType::Int32)], pages(8));
    let declared = structs(DataType::Int64);
    let options = PcofReadOptions::new().with_schema(declared.schema());
    lab.register("t", &[declared], options).await;
    lab.expect("SELECT s FROM t WHERE s['x'] = 200", &["{x: 200}"]).await;
}

#[tokio::test]
async fn a_limit_counts_rows_after_the_filter() {
    let lab = Lab::with_partitions(2);
    let files = [0, 100, 200].map(|start| batch([("x", ints(start..start + 100))]));
    lab.table("t", &files, pages(8)).await;
    lab.expect("SELECT x FROM t WHERE x = 299 LIMIT 1", &["299"]).await;
    lab.expect("SELECT x FROM t WHERE x % 300 = 299 LIMIT 1", &["299"]).await;
}

#[tokio::test]
async fn filters_and_limits_void_the_file_statistics() {
    let lab = column(ints(1..=100), pages(8)).await;
    lab.expect("SELECT count(*), min(x) FROM t WHERE x > 90", &["10|91"]).await;
    lab.expect("SELECT count(*) FROM (SELECT * FROM t LIMIT 5)", &["5"]).await;
    lab.expect("SELECT count(x), max(x) FROM (SELECT * FROM t LIMIT 5)", &["5|5"]).await;
}

#[tokio::test]
async fn top_k_keeps_nulls_and_repeats_no_row() {
    let lab = Lab::new();
    let keys = ints([Some(0), Some(1), Some(2), None, Some(100), Some(101), Some(200)]);
    lab.table("t", &[batch([("k", keys), ("id", ints(0..7))])], grid(3, 3)).await;
    lab.expect("SELECT k FROM t ORDER BY k NULLS FIRST LIMIT 1", &["NULL"]).await;
    lab.expect("SELECT k FROM t ORDER BY k DESC NULLS LAST LIMIT 1", &["200"]).await;
    let sql = "SELECT id FROM t WHERE id % 6 < 3 ORDER BY k DESC LIMIT 5";
    lab.expect(sql, &["6", "2", "1", "0"]).await;
}

#[tokio::test]
async fn join_filters_spare_the_nulls_that_matter() {
    let lab = Lab::new();
    let not_in = "SELECT x FROM a WHERE x NOT IN (SELECT x FROM b)";
    let intersect = "SELECT x FROM a INTERSECT SELECT x FROM b";
    let cases: [(ArrayRef, ArrayRef, &str, &[&str]); 3] = [
        (ints([Some(5), None]), ints([2, 3]), not_in, &["5"]),
        (ints([1, 2, 3]), ints([Some(2), None]), not_in, &[]),
        (ints([None, Some(1)]), ints([None, Some(2)]), intersect, &["NULL"]),
    ];
    for (a, b, sql, rows) in cases {
        lab.table("a", &[batch([("x", a)])], pages(1)).await;
        lab.table("b", &[batch([("x", b)])], pages(1)).await;
        lab.expect(sql, rows).await;
    }
}

#[tokio::test]
async fn the_provider_and_its_batches_keep_the_whole_schema() {
    let tag = |key: &str, value: &str| HashMap::from([(key.to_owned(), value.to_owned())]);
    let inner = Field::new("n", DataType::Int64, false).with_metadata(tag("unit", "metres"));
    let columns: Vec<ArrayRef> = vec![
        Arc::new(FixedSizeBinaryArray::try_from_iter([[7; 16]].into_iter()).unwrap()),
        Arc::new(TimestampSecondArray::from(vec![0]).with_timezone("Asia/Tokyo")),
        Arc::new(FixedSizeListArray::from_iter_primitive::<Int32Type, _, _>(
            [Some([Some(1); 2])],
            2,
        )),
        Arc::new(StructArray::from(vec![(Arc::new(inner), ints([1]))])),
        texts(["{}"]),
    ];
    let field = |at: usize| Field::new(format!("c{at}"), columns[at].data_type().clone(), at > 1);
    let extension = |at, name| field(at).with_metadata(tag("ARROW:extension:name", name));
    let fields =
        vec![extension(0, "arrow.uuid"), field(1), field(2), field(3), extension(4, "arrow.json")];
    let schema = Arc::new(Schema::new_with_metadata(fields, tag("origin", "test")));
    let written = RecordBatch::try_new(Arc::clone(&schema), columns).unwrap();

    let lab = Lab::new();
    lab.write("a.pcof", std::slice::from_ref(&written), pages(8));
    lab.run("COPY (SELECT * FROM '@/a.pcof') TO '@/b.pcof'").await;
    for name in ["a.pcof", "b.pcof"] {
        let frame = lab.files.read_pcof(lab.path(name), PcofReadOptions::new()).await.unwrap();
        assert_eq!(frame.schema().inner(), &schema);
        assert_eq!(Run::of(frame).await.unwrap().batches, std::slice::from_ref(&written));
    }
}

#[tokio::test]
async fn replaced_and_added_files_are_seen_at_once() {
    let lab = column(ints([101, 102, 103]), pages(8)).await;
    let summary = "SELECT count(*), max(x) FROM t";
    lab.gives(summary, &["3|103"]).await;
    lab.gives("SELECT x FROM t WHERE x > 102", &["103"]).await;

    // The file is overwritten with one of the same size, and gets its old time back, as by `cp -p`.
    let (path, next) = (lab.path("t/0.pcof"), lab.path("next.pcof"));
    let before = std::fs::metadata(&path).unwrap();
    let write = |greatest: i64| {
        lab.write("next.pcof", &[batch([("x", ints(greatest - 2..=greatest))])], pages(8));
        std::fs::metadata(&next).unwrap().len()
    };
    let greatest =
        (104..200).find(|&greatest| write(greatest) == before.len()).unwrap().to_string();
    std::fs::write(&path, std::fs::read(&next).unwrap()).unwrap();
    // Windows does not record that such a file has changed.
    if cfg!(unix) {
        let replaced = File::options().write(true).open(&path).unwrap();
        replaced.set_modified(before.modified().unwrap()).unwrap();
    }
    lab.gives(summary, &[&format!("3|{greatest}")]).await;
    lab.gives(&format!("SELECT x FROM t WHERE x >= {greatest}"), &[&greatest]).await;

    lab.write("t/1.pcof", &[batch([("x", ints([999]))])], pages(8));
    lab.gives(summary, &["4|999"]).await;
}
