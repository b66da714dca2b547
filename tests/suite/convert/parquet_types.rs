//! Parquet's types and footers that DuckDB, Polars and pyarrow do not write. Those that they do are
//! judged by them, in `tests/python/test_types.py`.

use std::fs::File;
use std::sync::Arc;

use arrow_array::types::Int8Type;
use arrow_array::*;
use arrow_schema::{DataType, Field, Schema, TimeUnit};
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::arrow::{ArrowWriter, encode_arrow_schema};
use parquet::basic::ConvertedType;
use parquet::data_type::{ByteArray, ByteArrayType};
use parquet::file::metadata::{KeyValue, ParquetMetaDataReader};
use parquet::file::properties::{WriterProperties, WriterPropertiesBuilder};
use parquet::file::writer::SerializedFileWriter;

use super::*;

fn table(columns: Vec<(&str, ArrayRef)>) -> RecordBatch {
    RecordBatch::try_from_iter(columns).unwrap()
}

/// The file that the `parquet` crate makes, as release 0.1 did.
fn by_the_crate(batch: &RecordBatch, options: ArrowWriterOptions) -> Vec<u8> {
    let mut writer =
        ArrowWriter::try_new_with_options(Vec::new(), batch.schema(), options).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

fn without_hint(properties: WriterPropertiesBuilder) -> ArrowWriterOptions {
    ArrowWriterOptions::new().with_skip_arrow_metadata(true).with_properties(properties.build())
}

fn read_bytes(bytes: Vec<u8>) -> pcof::Result<Read> {
    read_text("t.parquet", bytes, TextOptions::new())
}

#[test]
fn a_hint_is_followed_only_where_it_fits() {
    let price = Decimal128Array::from(vec![125]).with_precision_and_scale(9, 2).unwrap();
    let batch = table(vec![
        ("wait", Arc::new(Int64Array::from(vec![90]))),
        ("price", Arc::new(price)),
        ("at", Arc::new(TimestampNanosecondArray::from(vec![1500]))),
        ("new", Arc::new(StringArray::from(vec!["x"]))),
    ]);
    let stale = Schema::new(vec![
        Field::new("gone", DataType::Boolean, true),
        Field::new("price", DataType::Decimal64(9, 0), true),
        Field::new("at", DataType::Timestamp(TimeUnit::Second, None), true),
        Field::new("wait", DataType::Duration(TimeUnit::Second), true),
        Field::new_list("new", Field::new_list_field(DataType::Utf8, true), true),
    ]);
    for (hint, wait) in
        [(encode_arrow_schema(&stale), ("Duration(s)", "PT90S")), ("junk".into(), ("Int64", "90"))]
    {
        let metadata = Some(vec![KeyValue::new("ARROW:schema".into(), hint)]);
        let options = without_hint(WriterProperties::builder().set_key_value_metadata(metadata));
        let found = read_bytes(by_the_crate(&batch, options)).unwrap();
        found.assert_column("wait", wait.0, wait.1);
        assert_eq!(found.table.columns()[1..], batch.columns()[1..]);
    }
}

#[test]
fn the_crates_own_forms_are_read_as_they_were_written() {
    let codes = FixedSizeBinaryArray::try_from_iter([b"ab", b"cd"].into_iter()).unwrap();
    let day_time = arrow_buffer::IntervalDayTime::new(-3, -5);
    let batch = table(vec![
        ("at", Arc::new(TimestampSecondArray::from(vec![1]).with_timezone("+02:00"))),
        ("time", Arc::new(Time32SecondArray::from(vec![1]))),
        ("date", Arc::new(Date64Array::from(vec![1]))),
        ("months", Arc::new(IntervalYearMonthArray::from(vec![-14]))),
        ("days", Arc::new(IntervalDayTimeArray::from(vec![day_time]))),
        ("code", Arc::new(DictionaryArray::new(Int8Array::from(vec![1]), Arc::new(codes)))),
    ]);
    assert_eq!(read_bytes(by_the_crate(&batch, ArrowWriterOptions::new())).unwrap().table, batch);
}

#[test]
fn each_unit_of_interval_comes_back() {
    let batch = table(vec![
        ("months", Arc::new(IntervalYearMonthArray::from(vec![Some(-14), None]))),
        (
            "days",
            Arc::new(IntervalDayTimeArray::from(vec![
                Some(arrow_buffer::IntervalDayTime::new(3, 5)),
                None,
            ])),
        ),
    ]);
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("t.parquet");
    write_with(std::slice::from_ref(&batch), &path, OutputOptions::new()).unwrap();
    assert_eq!(read(&path).table, batch);
    assert_eq!(crate::support::read_parquet(&path).1[0].columns(), batch.columns());
}

#[test]
fn a_row_group_may_have_more_categories_than_its_keys_can_number() {
    let words: Vec<_> = (0..300).map(|number| format!("w{number}")).collect();
    let batch = |words: &[String]| {
        let array: DictionaryArray<Int8Type> = words.iter().map(String::as_str).collect();
        table(vec![("word", Arc::new(array))])
    };
    let folder = TempDir::new().unwrap();
    let (parquet, csv) = (folder.path().join("t.parquet"), folder.path().join("t.csv"));
    write_with(&Vec::from_iter(words.chunks(100).map(batch)), &parquet, OutputOptions::new())
        .unwrap();
    convert(&parquet, &csv).unwrap();
    assert_eq!(std::fs::read_to_string(csv).unwrap(), format!("word\n{}\n", words.join("\n")));
}

/// A file of one row, in which each leaf has the one value.
fn of_bytes(schema: &str, value: &[u8]) -> Vec<u8> {
    let schema = Arc::new(parquet::schema::parser::parse_message_type(schema).unwrap());
    let mut writer = SerializedFileWriter::new(Vec::new(), schema, Default::default()).unwrap();
    let mut row_group = writer.next_row_group().unwrap();
    while let Some(mut column) = row_group.next_column().unwrap() {
        let typed = column.typed::<ByteArrayType>();
        let present = [typed.get_descriptor().max_def_level()];
        typed.write_batch(&[ByteArray::from(value.to_vec())], Some(&present), Some(&[0])).unwrap();
        column.close().unwrap();
    }
    row_group.close().unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn enum_bson_and_json_keep_their_annotations_in_the_old_lists_too() {
    let schema = "message m {
        optional binary suit (ENUM);
        optional binary record (BSON);
        repeated binary documents (JSON);
        optional group suits (LIST) { repeated binary array (ENUM); }
    }";
    let folder = TempDir::new().unwrap();
    let original = put(&folder, "t.parquet", of_bytes(schema, b"1"));
    let (pcof, back) = (folder.path().join("t.pcof"), folder.path().join("back.parquet"));
    convert(&original, &pcof).unwrap();
    convert(&pcof, &back).unwrap();
    read(&pcof).assert_column("suit", "Utf8", "1");
    assert_eq!(read(&back).table, read(&original).table);

    let footer = ParquetMetaDataReader::new().parse_and_finish(&File::open(back).unwrap()).unwrap();
    let leaves = footer.file_metadata().schema_descr().columns().iter();
    let annotations: Vec<_> = leaves.map(|leaf| leaf.converted_type()).collect();
    use ConvertedType::{BSON, ENUM, JSON};
    assert_eq!(annotations, [ENUM, BSON, JSON, ENUM]);
    assert_fails(read_bytes(of_bytes(schema, b"\xff")), &["UTF-8"]);
}

#[test]
fn a_footer_field_of_the_wrong_type_is_passed_over() {
    let batch = table(vec![("x", Arc::new(Int32Array::from(vec![7])))]);
    let properties = WriterProperties::builder().set_bloom_filter_enabled(true);
    let mut bytes = by_the_crate(&batch, without_hint(properties));
    let parse = |bytes: &[u8]| {
        ParquetMetaDataReader::new().parse_and_finish(&bytes::Bytes::copy_from_slice(bytes))
    };
    let length = parse(&bytes).unwrap().row_group(0).column(0).bloom_filter_length().unwrap();

    // In Thrift, the Bloom filter's length becomes a list of one struct with a number in it.
    let (number, list) = ([0x15, length as u8 * 2], [0x19, 0x1c, 0x15, 0x02, 0x00]);
    let at = bytes.windows(2).rposition(|pair| pair == number).unwrap();
    bytes.splice(at..at + 2, list);
    let footer_length = bytes.len() - 8;
    bytes[footer_length] += (list.len() - number.len()) as u8;
    assert!(parse(&bytes).is_err());
    assert_eq!(read_bytes(bytes).unwrap().table, batch);
}

#[test]
#[ignore = "reads PCOF_TEST_DATA"]
fn shared_data_files_that_pyarrow_reads_are_read() {
    let files = crate::support::shared_files("inputs", "parquet");
    let file = |name: &str| read(files.iter().find(|path| path.ends_with(name)).unwrap());
    file("arrow-schema-hint.parquet").assert_column("town", "Utf8", "Ely|Rye");
    file("old-dremio-footer.parquet").assert_column("l_partkey", "Int32", &["1552"; 39].join("|"));
    file("interval-months.parquet").assert_column(
        "term",
        "Interval(MonthDayNano)",
        "14 mons 3 days|1 mons",
    );
}
