//! What text comes wrapped in, what is not text at all, and the shared samples of real trouble.

use std::io::Write;

use serde_json::Value;

use super::*;
use crate::support::shared_files;

#[test]
fn bzip2_and_xz_are_read_and_written() {
    let bzip2 = |text: &str| {
        let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
        encoder.write_all(text.as_bytes()).unwrap();
        encoder.finish().unwrap()
    };
    let xz = |text: &str| liblzma::encode_all(text.as_bytes(), 1).unwrap();
    let folder = TempDir::new().unwrap();
    for (extension, pack) in [("bz2", &bzip2 as &dyn Fn(&str) -> Vec<u8>), ("xz", &xz)] {
        let joined = [pack("a,b\n1,x\n"), pack("2,y\n")].concat();
        let input = put(&folder, &format!("t.csv.{extension}"), &joined);
        let output = folder.path().join(format!("t.jsonl.{extension}"));
        convert(&input, &output).unwrap();
        assert_eq!(std::fs::read(&output).unwrap()[..3], joined[..3]);
        for path in [input, output, put(&folder, "unnamed", &joined)] {
            assert_eq!(read(&path).shown(), "a Int64 1|2; b Utf8 x|y");
        }
        let cut = read_text("t.csv", &joined[..joined.len() - 5], TextOptions::new());
        assert_fails(cut, &["cut short"]);
    }
}

#[test]
fn a_format_that_is_not_read_is_named() {
    let tar = [&[0; 257][..], b"ustar"].concat();
    for (bytes, name) in [
        (&b"FEA1\0\0\0\0\x01\0\0\0"[..], "Feather version 1"),
        (b"ORC\x11\0\0\x0a\x06", "ORC"),
        (b"Obj\x01\x04\x14avro.codec", "Avro"),
        (b"PK\x03\x04\x14\0\0\0sales.csv", "zip"),
        (b"PK\x03\x04\x14\0\0\0[Content_Types].xml", "xlsx"),
        (&zstd::encode_all(&tar[..], 1).unwrap(), "tar"),
    ] {
        for file in ["t", "t.csv", "t.json"] {
            assert_fails(read_text(file, bytes, TextOptions::new()), &[name]);
        }
    }
    for file in ["t.feather", "t.parquet", "t.pcof"] {
        assert_fails(read_text(file, b"FEA1\0\0\0\0\x01\0\0\0", TextOptions::new()), &["Feather"]);
    }
    for header in ["ORCID", "FEA1", "BZh9"] {
        let read = read_text("t", format!("{header},n\nx,1\n"), TextOptions::new()).unwrap();
        assert_eq!(read.names(), [header, "n"]);
    }
}

/// The rows of a table as JSON arrays, by way of Arrow's own writer.
fn rows_of(table: &RecordBatch) -> Value {
    let builder = arrow::json::WriterBuilder::new().with_explicit_nulls(true);
    let mut writer = builder.build::<_, arrow::json::writer::JsonArray>(Vec::new());
    writer.write(table).and_then(|()| writer.finish()).unwrap();
    let rows: Vec<serde_json::Map<String, Value>> =
        serde_json::from_slice(&writer.into_inner()).unwrap();
    rows.into_iter().map(|row| row.into_values().collect::<Value>()).collect()
}

#[test]
#[ignore = "reads PCOF_TEST_DATA"]
fn shared_data_text_inputs_are_read_right_with_no_option() {
    let list = &shared_files("inputs", "json")[0];
    let expected: serde_json::Map<String, Value> =
        serde_json::from_slice(&std::fs::read(list).unwrap()).unwrap();
    for (name, expected) in expected.iter().filter(|(name, _)| !name.ends_with(".parquet")) {
        let outcome = read_with(&list.with_file_name(name), TextOptions::new());
        if let Some(word) = expected["or_message_names"].as_str() {
            match outcome {
                Ok(read) => assert_eq!(read.table.num_rows(), 1, "{name}"),
                Err(error) => assert!(error.message().contains(word), "{name}: {error}"),
            }
            continue;
        }
        let read = outcome.unwrap();
        let type_name = |name: &&str| match &*read.column(name).0 {
            "Utf8" => "string".to_owned(),
            "Float64" => "double".to_owned(),
            "List(Int64)" => "list<item: int64>".to_owned(),
            other => other.to_lowercase(),
        };
        assert_eq!(Value::from(read.names()), expected["columns"], "{name}");
        assert_eq!(
            read.names().iter().map(type_name).collect::<Value>(),
            expected["types"],
            "{name}"
        );
        assert_eq!(rows_of(&read.table), expected["rows"], "{name}");
    }
}
