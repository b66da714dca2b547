//! The ways to name a table, and what its files may look like.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, StructArray};
use arrow_schema::{DataType, Field, TimeUnit};
use datafusion_physical_expr_adapter::DefaultPhysicalExprAdapterFactory;
use pcof::datafusion::catalog::TableProvider;
use pcof::datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl,
};
use pcof::datafusion::physical_plan::{ExecutionPlanProperties, collect_partitioned};
use pcof::datafusion::prelude::{SessionContext, col, lit};
use pcof::sql::{PcofContext, PcofFormat, PcofReadOptions, PcofTable};

use super::lab::{Lab, Run, batch, cast, grid, ints, no_environment, pages, texts};

fn lab_with_years() -> Lab {
    let lab = Lab::new();
    for (path, x) in [("year=2023/m=1/a", 1), ("year=2024/m=1/b", 2), ("year=2024/m=02/c", 4)] {
        lab.write(&format!("t/{path}.pcof"), &[batch([("x", ints([x]))])], pages(8));
    }
    for stray in ["t/_SUCCESS", "t/README.md", "t/.hidden.pcof"] {
        std::fs::write(lab.path(stray), "not a table").unwrap();
    }
    lab
}

#[tokio::test]
async fn files_directories_and_globs_are_tables() {
    let lab = lab_with_years();
    let locations = [
        ("t/year=2023/m=1/a.pcof", "1"),
        ("t", "7"),
        ("t/", "7"),
        ("t/year=2024", "6"),
        ("t/*/m=1/*.pcof", "3"),
        ("t/**/[ac].pcof", "5"),
    ];
    for (location, sum) in locations {
        lab.gives(&format!("SELECT sum(x) FROM '@/{location}'"), &[sum]).await;
        lab.gives(&format!("SELECT sum(x) FROM 'file://@/{location}'"), &[sum]).await;
        let create = "CREATE OR REPLACE EXTERNAL TABLE t STORED AS PCOF LOCATION";
        lab.run(&format!("{create} '@/{location}'")).await;
        lab.gives("SELECT sum(x) FROM t", &[sum]).await;
    }
}

#[tokio::test]
async fn folders_are_columns_and_pick_files() {
    let lab = lab_with_years();
    let all = ["1|2023|1", "2|2024|1", "4|2024|02"];
    lab.gives("SELECT * FROM '@/t'", &all).await;
    lab.run(
        "CREATE EXTERNAL TABLE t (x BIGINT, year INT, m INT) STORED AS PCOF
         PARTITIONED BY (year, m) LOCATION '@/t'",
    )
    .await;
    lab.gives("SELECT x FROM t WHERE year = 2024 AND m = 2", &["4"]).await;
    lab.gives("SELECT x FROM t WHERE year = 2023 OR x = 4", &["1", "4"]).await;
    lab.gives("SELECT min(m), max(year), count(DISTINCT year) FROM t", &["1|2024|2"]).await;

    std::fs::write(lab.path("t/year=2023/m=1/a.pcof"), "damaged").unwrap();
    lab.gives("SELECT x FROM t WHERE year > 2023", &["2", "4"]).await;
    lab.fails("SELECT x FROM t", "year=2023/m=1/a.pcof").await;
}

#[tokio::test]
async fn bad_locations_are_named() {
    let lab = lab_with_years();
    lab.fails("SELECT * FROM '@/missing.pcof'", "missing.pcof: no such file").await;
    lab.fails("SELECT * FROM '@/t/*/z*.pcof'", "no file matches").await;
    lab.fails("SELECT * FROM missing", "not found").await;
    lab.fails("SELECT * FROM 's3://bucket/a.pcof'", "credentials").await;
    lab.fails("CREATE EXTERNAL TABLE e STORED AS PCOF LOCATION '@/e/'", "no .pcof file").await;
    std::fs::write(lab.path("empty.pcof"), "").unwrap();
    lab.fails("SELECT * FROM '@/empty.pcof'", "empty.pcof").await;
    lab.write("t/loose.pcof", &[batch([("x", ints([8]))])], pages(8));
    lab.fails("SELECT * FROM '@/t'", "loose.pcof: the table is partitioned by year").await;
}

#[tokio::test]
async fn a_damaged_page_is_an_error_and_not_a_value() {
    let lab = Lab::new();
    let noise =
        ints((0..4000).map(|row: i64| row.wrapping_mul(0x2545_F491_4F6C_DD1D) >> (row % 7)));
    lab.table("t", &[batch([("x", noise)])], pages(500)).await;
    let mut bytes = std::fs::read(lab.path("t/0.pcof")).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    std::fs::write(lab.path("t/0.pcof"), bytes).unwrap();
    lab.fails("SELECT x FROM t", "checksum").await;
    lab.fails("SELECT count(*) FROM t WHERE x % 2 = 0", "checksum").await;
}

#[tokio::test]
async fn columns_widen_to_a_type_that_holds_every_file() {
    use DataType::*;
    let milliseconds = Timestamp(TimeUnit::Millisecond, None);
    let cases = [
        (Int8, Int64, Int64),
        (UInt32, Int16, Int64),
        (UInt64, Int64, Decimal128(20, 0)),
        (Float32, Float64, Float64),
        (Int32, Float32, Float64),
        (Decimal128(10, 2), Decimal128(9, 4), Decimal128(12, 4)),
        (Utf8, LargeUtf8, Utf8View),
        (Dictionary(Box::new(Int8), Box::new(Utf8)), Utf8, Utf8View),
        (Timestamp(TimeUnit::Second, None), milliseconds.clone(), milliseconds),
    ];
    let lab = Lab::new();
    for (a, b, wide) in cases {
        let files = [(1, a), (2, b)].map(|(x, of)| batch([("x", cast(ints([x]), of))]));
        lab.table("t", &files, pages(8)).await;
        let run = lab.agrees("SELECT x FROM t").await;
        assert_eq!(run.batches[0].column(0).data_type(), &wide);
        lab.agrees("SELECT min(x), max(x) FROM t").await;
        lab.agrees("SELECT x FROM t WHERE x > (SELECT min(x) FROM t)").await;
    }

    lab.write("u/0.pcof", &[batch([("x", ints([1]))])], pages(8));
    lab.write("u/1.pcof", &[batch([("x", Arc::new(Float64Array::from(vec![0.5])))])], pages(8));
    lab.fails("SELECT * FROM '@/u'", "1.pcof: column \"x\": it is Float64 here and Int64").await;
    lab.run("CREATE EXTERNAL TABLE u (x DOUBLE) STORED AS PCOF LOCATION '@/u'").await;
    lab.gives("SELECT x FROM u", &["1.0", "0.5"]).await;
    lab.run("CREATE EXTERNAL TABLE v (y INT NOT NULL) STORED AS PCOF LOCATION '@/u'").await;
    lab.fails("SELECT y FROM v", "column \"y\": the file lacks this column").await;
}

#[tokio::test]
async fn categories_of_several_files_can_be_sorted_together() {
    let lab = Lab::with_partitions(2);
    let narrow = DataType::Dictionary(DataType::Int8.into(), DataType::Utf8.into());
    let parts = [100, 190].map(|from| {
        let c = cast(cast(ints(from..from + 90), DataType::Utf8), narrow.clone());
        let s = Arc::new(StructArray::from(batch([("c", Arc::clone(&c))])));
        batch([("c", c), ("s", s)])
    });
    lab.write("t/0.pcof", &parts[..1], pages(32));
    lab.write("t/1.pcof", &parts[1..], pages(32));
    lab.write("one.pcof", &parts, grid(30, 90));
    let expected: Vec<_> = (100..280).rev().map(|n| format!("{n}|{{c: {n}}}")).collect();
    for table in ["t", "one.pcof"] {
        let sql = format!("SELECT c, s FROM '@/{table}' ORDER BY c DESC");
        assert_eq!(lab.run(&sql).await.rows, expected);
    }
}

#[tokio::test]
async fn files_of_different_extension_types_make_no_table() {
    let lab = Lab::new();
    for (file, system) in ["EPSG:4326", "EPSG:3857"].into_iter().enumerate() {
        let label = [
            ("ARROW:extension:name".to_owned(), "geoarrow.wkt".to_owned()),
            ("ARROW:extension:metadata".to_owned(), format!(r#"{{"crs":"{system}"}}"#)),
        ];
        let field = Field::new("g", DataType::Utf8, true).with_metadata(label.into());
        let shapes = StructArray::from(vec![(Arc::new(field), texts(["POINT (1 2)"]))]);
        lab.write(&format!("t/{file}.pcof"), &[shapes.into()], pages(8));
    }
    lab.fails("SELECT * FROM '@/t'", r#"{"crs":"EPSG:3857"} here"#).await;
}

#[tokio::test]
async fn a_declared_type_that_would_cut_a_value_is_an_error() {
    let lab = Lab::new();
    let times = cast(ints([1000, 1500]), DataType::Timestamp(TimeUnit::Millisecond, None));
    lab.write("t/0.pcof", &[batch([("t", times)])], pages(8));
    lab.run("CREATE EXTERNAL TABLE t (t TIMESTAMP(0)) STORED AS PCOF LOCATION '@/t'").await;
    for sql in ["SELECT t FROM t", "SELECT max(t) FROM t"] {
        lab.fails(sql, "the value 1970-01-01T00:00:01.500 would be changed").await;
    }
}

#[tokio::test]
async fn struct_fields_may_come_and_go() {
    let structs = |fields: &[(&str, i64)]| {
        let fields = fields.iter().map(|&(name, value)| -> (_, ArrayRef) {
            (Arc::new(Field::new(name, DataType::Int64, false)), ints([value]))
        });
        batch([("s", Arc::new(StructArray::from(fields.collect::<Vec<_>>())))])
    };
    let lab = Lab::new();
    lab.write("t/0.pcof", &[structs(&[("a", 1), ("b", 2)])], pages(8));
    lab.write("t/1.pcof", &[structs(&[("c", 3), ("a", 4)])], pages(8));
    lab.gives("SELECT s FROM '@/t'", &["{a: 1, b: 2, c: NULL}", "{a: 4, b: NULL, c: 3}"]).await;
    lab.gives("SELECT s['a'], s['c'] FROM '@/t' WHERE s['b'] IS NULL", &["4|3"]).await;
}

#[tokio::test]
async fn one_of_two_columns_with_one_name_never_stands_for_the_other() {
    let lab = Lab::new();
    lab.write("a.pcof", &[batch([("x", ints([1])), ("x", ints([2])), ("y", ints([3]))])], pages(8));
    let table = PcofTable::open(lab.path("a.pcof"), &no_environment(), Default::default()).await;
    let table = table.unwrap();
    let read = async |column: usize| {
        let plan = table.scan(&lab.files.state(), Some(&vec![column]), &[], None).await?;
        collect_partitioned(plan, lab.files.task_ctx()).await
    };
    assert!(read(1).await.unwrap_err().to_string().contains("more than one column"));
    assert_eq!(read(2).await.unwrap().concat(), [batch([("y", ints([3]))])]);

    let twins = |of: DataType| {
        let field = |x| (Arc::new(Field::new("a", of.clone(), true)), cast(ints([x]), of.clone()));
        batch([("s", Arc::new(StructArray::from(vec![field(1), field(2)])))])
    };
    lab.write("t/0.pcof", &[twins(DataType::Int64)], pages(8));
    lab.gives("SELECT s FROM '@/t'", &["{a: 1, a: 2}"]).await;
    lab.write("t/1.pcof", &[twins(DataType::Int32)], pages(8));
    lab.fails("SELECT s FROM '@/t'", "more than one field").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn one_row_group_spreads_over_all_partitions() {
    let lab = Lab::with_partitions(4);
    lab.table("t", &[batch([("x", ints(0..800))])], pages(100)).await;
    let frame = lab.files.sql("SELECT x FROM t WHERE x % 2 = 0").await.unwrap();
    let plan = frame.create_physical_plan().await.unwrap();
    assert_eq!((plan.name(), plan.output_partitioning().partition_count()), ("DataSourceExec", 4));
    let partitions = collect_partitioned(plan, lab.files.task_ctx()).await.unwrap();
    let rows = partitions.iter().flatten().map(|batch| batch.num_rows());
    assert_eq!(rows.clone().sum::<usize>(), 400);
    assert!(rows.max().unwrap() <= 150);
}

#[tokio::test]
async fn rows_know_their_file_and_number() {
    let lab = Lab::with_partitions(3);
    lab.table("t", &[batch([("x", ints(1000..1100))])], grid(7, 21)).await;
    let sql = "SELECT x, file_row_index() FROM t WHERE x % 45 = 0";
    lab.gives(sql, &["1035|35", "1080|80"]).await;
    let names = lab.run("SELECT DISTINCT input_file_name() FROM t").await.rows;
    assert!(matches!(names.as_slice(), [name] if name.ends_with("t/0.pcof")), "{names:?}");
}

#[tokio::test]
async fn text_comes_as_views_unless_asked_otherwise() {
    let lab = Lab::new();
    lab.write("a.pcof", &[batch([("s", texts(["a"]))])], pages(8));
    for (views, expected) in [(true, DataType::Utf8View), (false, DataType::Utf8)] {
        let options = PcofReadOptions::new().with_views(views);
        let frame = lab.files.read_pcof(lab.path("a.pcof"), options).await.unwrap();
        assert_eq!(frame.collect().await.unwrap()[0].column(0).data_type(), &expected);
    }
}

#[tokio::test]
async fn files_without_rows_or_columns_are_tables() {
    let lab = Lab::with_partitions(2);
    let rows = batch([("x", ints(0..5))]);
    lab.table("t", &[rows.slice(0, 0)], pages(8)).await;
    lab.expect("SELECT count(*), max(x) FROM t", &["0|NULL"]).await;
    lab.expect("SELECT x FROM t WHERE x > 0 ORDER BY x LIMIT 1", &[]).await;
    lab.write("none.pcof", &[rows.project(&[]).unwrap()], pages(2));
    lab.gives("SELECT sum(2) FROM '@/none.pcof'", &["10"]).await;
}

#[tokio::test]
async fn a_self_contained_table_prunes_without_an_optimiser() {
    let lab = Lab::new();
    lab.write("a.pcof", &[batch([("x", ints(0..100)), ("y", ints(100..200))])], pages(10));
    let stores = no_environment();
    let table = PcofTable::open(lab.path("a.pcof"), &stores, PcofReadOptions::new());
    let (table, plain) = (table.await.unwrap(), SessionContext::new());
    let filters = [col("x").gt(lit(41i64)), (col("x") % lit(2i64)).eq(lit(1i64))];
    let plan = table.scan(&plain.state(), Some(&vec![1]), &filters, Some(2)).await.unwrap();
    let batches = collect_partitioned(Arc::clone(&plan), plain.task_ctx()).await.unwrap().concat();
    assert_eq!(batches, [batch([("y", ints([143, 145]))])]);
    assert_eq!(Run { rows: vec![], batches, plan }.metric("page_index_pages_pruned"), 4);
}

#[tokio::test]
async fn a_listing_table_may_bring_its_own_adapter() {
    let lab = lab_with_years();
    let options = ListingOptions::new(Arc::new(PcofFormat::new()))
        .with_table_partition_cols(vec![("m".into(), DataType::Int32)]);
    let schema = batch([("x", cast(ints([0]), DataType::Float64)), ("y", ints([0]))]).schema();
    let config = ListingTableConfig::new(ListingTableUrl::parse(lab.path("t/year=2024")).unwrap())
        .with_listing_options(options)
        .with_schema(schema)
        .with_expr_adapter_factory(Arc::new(DefaultPhysicalExprAdapterFactory));
    lab.files.register_table("t", Arc::new(ListingTable::try_new(config).unwrap())).unwrap();
    lab.gives("SELECT * FROM t WHERE x > m + 1", &["4.0|NULL|2"]).await;
}
