//! Directories and globs.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int32Array, Int64Array, StringArray};
use pcof::convert::internal::open_each;

use super::*;

#[test]
fn a_directory_is_one_table_with_its_partitions_as_columns() {
    let folder = TempDir::new().unwrap();
    put(&folder, "year=2023/city=New%20York+/a.csv", "zip,price\n10115,1\n");
    put(
        &folder,
        "year=2024/city=__HIVE_DEFAULT_PARTITION__/a.csv",
        "price;zip;note\n1,5;08001;x\n",
    );
    put(&folder, "_SUCCESS", "");
    put(&folder, "README.md", "Sales");
    let all = read(folder.path());
    assert_eq!(all.names(), ["zip", "price", "note", "year", "city"]);
    all.assert_column("zip", "Utf8", "10115|08001");
    all.assert_column("price", "Float64", "1.0|1.5");
    all.assert_column("note", "Utf8", "∅|x");
    all.assert_column("year", "Int64", "2023|2024");
    all.assert_column("city", "Utf8", "New York+|∅");
    assert!(all.notes.contains("README.md"), "{}", all.notes);
    read(&folder.path().join("*3/**/*.csv")).assert_column("year", "Int64", "2023");
}

#[test]
fn types_widen_between_files_or_are_refused() {
    let folder = TempDir::new().unwrap();
    let write = |name: &str, array: ArrayRef| {
        let batch = RecordBatch::try_from_iter([("x", array)]).unwrap();
        write_with(&[batch], &folder.path().join(name), OutputOptions::new()).unwrap();
    };
    write("a.parquet", Arc::new(Int32Array::from(vec![1])));
    write("b.parquet", Arc::new(Int64Array::from(vec![1 << 40])));
    read(folder.path()).assert_column("x", "Int64", "1|1099511627776");
    write("c.parquet", Arc::new(StringArray::from(vec!["x"])));
    assert_fails(
        read_with(folder.path(), TextOptions::new()),
        &["c.parquet", "column \"x\"", "Utf8", "Int64"],
    );
    put(&folder, "d.csv", "x\n1\n");
    assert_fails(read_with(folder.path(), TextOptions::new()), &["both Parquet and CSV"]);
}

#[test]
fn a_conversion_merges_as_a_dataset_does_but_prefers_a_stored_type() {
    use arrow_schema::DataType::*;
    let categories = Dictionary(Int8.into(), Utf8.into());
    let cases = [
        (Int32, UInt32, "Int64"),
        (Int16, Float32, "Float32"),
        (Utf8, Utf8View, "Utf8View"),
        (categories.clone(), categories, "Dictionary(Int32, Utf8)"),
    ];
    for (a, b, merged) in cases {
        let folder = TempDir::new().unwrap();
        for (name, values, of) in [("a.arrow", 0..90, a), ("b.arrow", 90..180, b)] {
            let array = arrow_cast::cast(&Int64Array::from_iter_values(values), &of).unwrap();
            let batch = RecordBatch::try_from_iter([("x", array)]).unwrap();
            write_with(&[batch], &folder.path().join(name), OutputOptions::new()).unwrap();
        }
        let point = if merged == "Float32" { ".0" } else { "" };
        let values: Vec<_> = (0..180).map(|value| format!("{value}{point}")).collect();
        read(folder.path()).assert_column("x", merged, &values.join("|"));
    }
}

#[test]
fn files_opened_apart_share_types_only_with_the_same_columns() {
    let folder = TempDir::new().unwrap();
    put(&folder, "a.csv", "id,day\n1,03/04/2024\n");
    put(&folder, "b.csv", "id,day\n1.5,25/04/2024\n");
    put(&folder, "other.csv", "id\n1\n");
    let location = Location::from_path(folder.path()).unwrap();
    let sources = block_on(open_each(&location, &SourceOptions::new())).unwrap();
    let types = sources
        .iter()
        .map(|(path, source)| format!("{path} {}", source.schema().field(0).data_type()));
    assert_eq!(types.collect::<Vec<_>>(), ["a.csv Float64", "b.csv Float64", "other.csv Int64"]);
}
