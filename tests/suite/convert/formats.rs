//! Round trips through each format, and what each refuses.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::builder::{Int32Builder, MapBuilder};
use arrow_array::types::{Float32Type, Int8Type};
use arrow_array::*;
use arrow_schema::{DataType, Field, Schema};
use pcof::convert::Format;
use pcof::convert::internal::FormatWriter;

use super::*;

fn table(columns: Vec<(&str, ArrayRef)>) -> RecordBatch {
    RecordBatch::try_from_iter(columns).unwrap()
}

fn text(batch: &RecordBatch, format: Format, options: OutputOptions) -> pcof::Result<String> {
    let mut writer = FormatWriter::new(Vec::new(), format, batch.schema(), &options)?;
    writer.write(batch)?;
    Ok(String::from_utf8(writer.finish()?).unwrap())
}

#[test]
fn metadata_extension_types_and_zones_survive_every_binary_format() {
    let labels = |key: &str, value: &str| HashMap::from([(key.to_owned(), value.to_owned())]);
    let inner =
        Arc::new(Field::new("inner", DataType::Int32, true).with_metadata(labels("unit", "m")));
    let columns: Vec<ArrayRef> = vec![
        Arc::new(FixedSizeBinaryArray::try_from_iter([[1; 16], [2; 16]].into_iter()).unwrap()),
        Arc::new(TimestampMillisecondArray::from(vec![0, 1]).with_timezone("Europe/Oslo")),
        Arc::new(FixedSizeListArray::from_iter_primitive::<Float32Type, _, _>(
            [Some([Some(1.0), None]), None],
            2,
        )),
        Arc::new(StructArray::from(vec![(
            inner,
            Arc::new(Int32Array::from(vec![1, 2])) as ArrayRef,
        )])),
    ];
    let field = |name, at: usize| Field::new(name, columns[at].data_type().clone(), at > 0);
    let uuid = field("id", 0).with_metadata(labels("ARROW:extension:name", "arrow.uuid"));
    let schema = Schema::new(vec![uuid, field("at", 1), field("vector", 2), field("nested", 3)]);
    let original =
        RecordBatch::try_new(Arc::new(schema.with_metadata(labels("owner", "sales"))), columns)
            .unwrap();

    let folder = TempDir::new().unwrap();
    let mut input = folder.path().join("a.parquet");
    write_with(std::slice::from_ref(&original), &input, OutputOptions::new().with_verify(true))
        .unwrap();
    for name in ["b.pcof", "c.arrow", "d.pcof", "e.arrows", "f.pcof", "g.parquet"] {
        let output = folder.path().join(name);
        assert_eq!(convert(&input, &output).unwrap().rows, 2);
        assert_eq!(read(&output).table, original, "{name}");
        input = output;
    }
    assert_eq!(crate::support::read_parquet(&input).1[0].columns(), original.columns());
}

#[test]
fn an_arrow_file_takes_dictionaries_that_change() {
    let batch = |words: &[String]| {
        let array: DictionaryArray<Int8Type> =
            words.iter().map(|word| Some(word.as_str())).chain([None]).collect();
        let nested =
            StructArray::try_from(vec![("word", Arc::new(array.clone()) as ArrayRef)]).unwrap();
        table(vec![("word", Arc::new(array)), ("nested", Arc::new(nested))])
    };
    let words = |range: std::ops::Range<i32>| {
        range.rev().map(|number| format!("w{number}")).collect::<Vec<_>>()
    };
    let folder = TempDir::new().unwrap();
    let (path, batches) = (
        folder.path().join("t.arrow"),
        [batch(&words(0..3)), batch(&words(2..5)), batch(&words(0..2))],
    );
    write_with(&batches, &path, OutputOptions::new().with_verify(true)).unwrap();
    let found =
        arrow_ipc::reader::FileReader::try_new(std::fs::File::open(&path).unwrap(), None).unwrap();
    assert_eq!(found.map(Result::unwrap).collect::<Vec<_>>(), batches);

    let too_many = [batch(&words(0..100)), batch(&words(100..200))];
    assert_fails(
        write_with(&too_many, &folder.path().join("u.arrow"), OutputOptions::new()),
        &["word", ".arrows"],
    );
}

#[test]
fn pco_files_are_the_reference_implementations() {
    let numbers: Vec<f32> = (0..5000).map(|number| number as f32 / 8.0).collect();
    let folder = TempDir::new().unwrap();
    let theirs = pco::standalone::simple_compress(&numbers, &pco::ChunkConfig::default()).unwrap();
    let (pcof, ours) = (folder.path().join("t.pcof"), folder.path().join("ours.pco"));
    convert(&put(&folder, "theirs.pco", theirs), &pcof).unwrap();
    convert(&pcof, &ours).unwrap();
    assert_eq!(
        pco::standalone::simple_decompress::<f32>(&std::fs::read(ours).unwrap()).unwrap(),
        numbers
    );

    for (csv, words) in
        [("a,b\n1,2\n", "--columns"), ("a\nx\n", "not Utf8"), ("a\n1\nNULL\n", "nulls")]
    {
        assert_fails(convert(&put(&folder, "t.csv", csv), &folder.path().join("no.pco")), &[words]);
    }
    assert!(!folder.path().join("no.pco").exists());
}

#[test]
fn text_formats_keep_every_value() {
    let mut map = MapBuilder::new(None, Int32Builder::new(), Int32Builder::new());
    map.keys().append_value(1);
    map.values().append_null();
    [true, false].into_iter().for_each(|valid| map.append(valid).unwrap());
    let batch = table(vec![
        ("a \"b\"", Arc::new(StringArray::from(vec![Some("x,\n\u{1b}"), None]))),
        ("float", Arc::new(Float64Array::from(vec![f64::NAN, f64::NEG_INFINITY]))),
        ("map", Arc::new(map.finish())),
    ]);
    assert_eq!(
        text(&batch, Format::Csv, OutputOptions::new()).unwrap(),
        "\"a \"\"b\"\"\",float,map\n\"x,\n\u{1b}\",NaN,\"{\"\"1\"\":null}\"\n,-inf,\n"
    );
    let rows = serde_json::json!([
        {"a \"b\"": "x,\n\u{1b}", "float": "NaN", "map": {"1": null}},
        {"a \"b\"": null, "float": "-Infinity", "map": null},
    ]);
    let array = text(&batch, Format::Json, OutputOptions::new()).unwrap();
    assert_eq!(serde_json::from_str::<serde_json::Value>(&array).unwrap(), rows);
    assert_eq!(
        text(&batch, Format::JsonLines, OutputOptions::new()).unwrap(),
        format!("{}\n{}\n", rows[0], rows[1])
    );
    assert_eq!(text(&batch.slice(0, 0), Format::Json, OutputOptions::new()).unwrap(), "[]\n");

    let far = table(vec![("at", Arc::new(TimestampSecondArray::from(vec![i64::MAX])))]);
    for format in [Format::Csv, Format::Json] {
        assert_fails(text(&far, format, OutputOptions::new()), &["column \"at\""]);
    }
}

#[test]
fn formulas_are_neutralised_only_on_request() {
    let batch = table(vec![
        ("=name", Arc::new(StringArray::from(vec!["=1+1", "@x", "a;=b"]))),
        ("number", Arc::new(Int32Array::from(vec![-1, 2, 3]))),
    ]);
    assert_eq!(
        text(&batch, Format::Csv, OutputOptions::new()).unwrap(),
        "=name,number\n=1+1,-1\n@x,2\na;=b,3\n"
    );
    let safe = text(&batch, Format::Csv, OutputOptions::new().with_escape_formulas(true)).unwrap();
    assert_eq!(safe, "'=name,number\n'=1+1,-1\n'@x,2\n\"a;=b\",3\n");
}

#[test]
fn compressed_text_is_written_by_extension() {
    let folder = TempDir::new().unwrap();
    let input = put(&folder, "t.csv", "a,b\n1,x\n");
    for (name, first_byte) in [("t.csv.gz", 0x1f), ("t.jsonl.zst", 0x28)] {
        let output = folder.path().join(name);
        convert(&input, &output).unwrap();
        assert_eq!(std::fs::read(&output).unwrap()[0], first_byte);
        assert_eq!(read(&output).table, read(&input).table);
    }
}

#[test]
fn a_misnamed_file_is_called_what_it_is() {
    let folder = TempDir::new().unwrap();
    let input = put(&folder, "t.csv", "a,b\n1,x\n");
    for (format, name) in [("parquet", "Parquet"), ("pcof", "pcof"), ("arrow", "Arrow")] {
        let real = folder.path().join(format!("t.{format}"));
        convert(&input, &real).unwrap();
        let bytes = std::fs::read(real).unwrap();
        for wrong in ["parquet", "pcof", "arrow", "csv", "json", "pco"]
            .into_iter()
            .filter(|wrong| *wrong != format)
        {
            assert_fails(
                read_text(&format!("x.{wrong}"), &bytes, TextOptions::new()),
                &[&format!("are {name}")],
            );
        }
        assert_eq!(
            read_text("unnamed", &bytes, TextOptions::new()).unwrap().table,
            read(&input).table
        );
    }
}

#[test]
fn damage_to_other_formats_is_never_a_panic() {
    let folder = TempDir::new().unwrap();
    let input = put(&folder, "t.csv", "a,b\n1,x\n2,y\n");
    let path = folder.path().join("t.parquet");
    convert(&input, &path).unwrap();
    let whole = std::fs::read(&path).unwrap();
    let mut errors = 0;
    for at in (0..whole.len()).step_by(3) {
        let mut bytes = whole.clone();
        bytes[at] ^= 0x41;
        errors += usize::from(read_text("t.parquet", bytes, TextOptions::new()).is_err());
        assert!(read_text("t.parquet", &whole[..at], TextOptions::new()).is_err());
    }
    assert!(errors > 0);
}

#[test]
fn a_failed_input_leaves_the_old_output_and_nothing_else() {
    let folder = TempDir::new().unwrap();
    let batch = table(vec![("x", Arc::new(Int32Array::from_iter_values(0..100)))]);
    for name in ["t.pcof", "t.parquet", "t.csv"] {
        let path = put(&folder, name, "old");
        let batches = [Ok(batch.clone()), Ok(batch.clone()), Err(pcof::Error::corrupt("batch 3"))];
        let options = OutputOptions::new().with_overwrite(true).with_row_group_rows(10);
        let location = Location::from_path(&path).unwrap();
        let written = block_on(pcof::convert::write(
            futures::stream::iter(batches),
            batch.schema(),
            &location,
            &options,
        ));
        assert_fails(written, &["batch 3"]);
        assert_eq!(std::fs::read(&path).unwrap(), b"old");
        std::fs::remove_file(path).unwrap();
        assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
    }
}

#[test]
#[ignore = "reads PCOF_TEST_DATA"]
fn shared_data_every_arrow_type_is_verified_and_can_leave_again() {
    let folder = TempDir::new().unwrap();
    let verified = OutputOptions::new().with_overwrite(true).with_verify(true);
    for input in crate::support::shared_files("arrow-testing", "arrow") {
        let reader =
            arrow_ipc::reader::FileReader::try_new(std::fs::File::open(&input).unwrap(), None)
                .unwrap();
        let mut batches = vec![RecordBatch::new_empty(reader.schema())];
        batches.extend(reader.map(Result::unwrap));
        for name in ["t.pcof", "t.arrow", "t.arrows", "t.parquet"] {
            if let Err(error) = write_with(&batches, &folder.path().join(name), verified.clone()) {
                let lacks_type = error.kind() == pcof::ErrorKind::Unsupported;
                assert!(name == "t.parquet" && lacks_type, "{input:?}: {error}");
            }
        }
        let json = folder.path().join(input.file_name().unwrap()).with_extension("json");
        let rows = convert(&folder.path().join("t.pcof"), &json).unwrap().rows;
        let parsed: Vec<serde_json::Value> =
            serde_json::from_slice(&std::fs::read(json).unwrap()).unwrap();
        assert_eq!(parsed.len() as u64, rows);
    }
}

#[test]
#[ignore = "reads PCOF_TEST_DATA"]
fn shared_data_corpus_goes_through_pcof_to_arrow_bit_for_bit() {
    let folder = TempDir::new().unwrap();
    for input in crate::support::shared_files("corpus", "parquet") {
        let pcof = folder.path().join(input.file_name().unwrap()).with_extension("pcof");
        let arrow = pcof.with_extension("arrow");
        convert(&input, &pcof).unwrap();
        convert(&pcof, &arrow).unwrap();
        let (schema, expected) = crate::support::read_parquet(&input);
        let found =
            arrow_ipc::reader::FileReader::try_new(std::fs::File::open(&arrow).unwrap(), None)
                .unwrap();
        assert_eq!(found.schema().fields(), schema.fields());
        let found: Vec<_> = found.map(Result::unwrap).collect();
        assert!(
            concat_batches(&schema, &found).unwrap() == concat_batches(&schema, &expected).unwrap(),
            "{input:?}"
        );
    }
}
