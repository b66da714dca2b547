//! Damage gives an error that says where it is, never a wrong value.

use arrow_array::{Int64Array, RecordBatch};
use bytes::Bytes;
use pcof::{ErrorKind, ReadOptions, Reader, WriteOptions};

use super::logical::assert_same;
use super::{chunk, column, samples, scan, write};

fn small_file() -> (RecordBatch, Bytes) {
    let batch = samples::shapes().project(&[0, 4, 6, 9, 12]).unwrap().slice(0, 40);
    let options =
        WriteOptions::new().with_page_rows(12).with_row_group_rows(24).with_bloom_filter("sparse");
    let file = write(&batch, options);
    (batch, file)
}

fn flipped(file: &Bytes, at: usize, bits: u8) -> pcof::Result<Reader> {
    let mut bytes = file.to_vec();
    bytes[at] ^= bits;
    Reader::new("small.pcof", Bytes::from(bytes))
}

#[test]
fn every_flipped_byte_is_noticed_or_harmless() {
    let (batch, file) = small_file();
    for at in 0..file.len() {
        let reader = flipped(&file, at, 1 << (at % 8));
        assert!(
            reader.iter().all(|reader| !reader.verify().unwrap().is_empty()),
            "verify missed byte {at}"
        );
        match reader.and_then(|reader| scan(&reader, &ReadOptions::new())) {
            Ok(read) => assert_same(&read, std::slice::from_ref(&batch)),
            Err(error) => {
                assert!(
                    matches!(error.kind(), ErrorKind::Corrupt | ErrorKind::Unsupported),
                    "byte {at}: {error:?}"
                );
                assert_eq!(error.file(), Some("small.pcof"));
            }
        }
    }
}

#[test]
fn every_cut_is_an_error_that_names_the_file() {
    let (_, file) = small_file();
    for size in 0..file.len() {
        for cut in [file.slice(..size), file.slice(file.len() - size..)] {
            let error = Reader::new("small.pcof", cut).unwrap_err();
            assert_eq!((error.kind(), error.file()), (ErrorKind::Corrupt, Some("small.pcof")));
        }
    }
}

#[test]
fn a_damaged_page_is_named_and_spoils_nothing_else() {
    let (_, file) = small_file();
    let sound = Reader::from_bytes(file.clone()).unwrap();
    let first = chunk(&sound, "delta");
    let second_page = 4 + first.head_size() + first.pages()[0].size();
    let reader = flipped(&file, second_page as usize, 1).unwrap();
    let error = scan(&reader, &ReadOptions::new()).unwrap_err();
    assert_eq!(
        (error.column(), error.row_group(), error.page()),
        (Some("delta"), Some(0), Some(1))
    );
    assert_eq!(
        reader.verify().unwrap().iter().map(ToString::to_string).collect::<Vec<_>>(),
        [error.to_string()]
    );
    scan(&reader, &ReadOptions::new().with_columns(["zstd"])).unwrap();
    scan(&reader, &ReadOptions::new().with_limit(12)).unwrap();
}

#[test]
fn a_parquet_file_is_called_what_it_is() {
    let batch = column(Int64Array::from(vec![1]));
    let mut writer =
        parquet::arrow::ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    writer.write(&batch).unwrap();
    let error = Reader::new("x.pcof", Bytes::from(writer.into_inner().unwrap())).unwrap_err();
    assert!(error.to_string().starts_with("x.pcof: this is a Parquet file"), "{error}");
}

#[test]
fn a_later_format_version_is_unsupported() {
    let (_, file) = small_file();
    let error = flipped(&file, file.len() - 8, 3).unwrap_err();
    assert!(
        error.kind() == ErrorKind::Unsupported && error.message().contains("version 2"),
        "{error}"
    );
}
