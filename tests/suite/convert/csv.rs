//! CSV as people save it.

use std::io::Write;

use arrow_array::cast::AsArray;
use pcof::convert::{DateOrder, DecimalMark, OutputOptions, TextOptions};
use rand::prelude::*;

use super::*;

const CLEAN: &str = "\
id,name,price,day,zip
1,Zoë Lee,1234.5,2024-03-14,08001
2,Bob,,2024-04-02,10115
3,,-0.25,2023-12-25,75001
";

fn csv(text: impl AsRef<[u8]>) -> Read {
    read_text("t.csv", text, TextOptions::new()).unwrap()
}

fn try_csv(text: impl AsRef<[u8]>) -> pcof::Result<Read> {
    read_text("t.csv", text, TextOptions::new())
}

/// A file whose column `x` holds these values.
fn column_of(values: &[&str], delimiter: char) -> String {
    values
        .iter()
        .fold(format!("key{delimiter}x\n"), |text, value| format!("{text}k{delimiter}{value}\n"))
}

#[test]
fn a_clean_file_gets_its_types() {
    let read = csv(CLEAN);
    read.assert_column("id", "Int64", "1|2|3");
    read.assert_column("name", "Utf8", "Zoë Lee|Bob|∅");
    read.assert_column("price", "Float64", "1234.5|∅|-0.25");
    read.assert_column("day", "Date32", "2024-03-14|2024-04-02|2023-12-25");
    read.assert_column("zip", "Utf8", "08001|10115|75001");
    assert_eq!(read.notes, "");
}

#[test]
fn every_saved_form_gives_the_clean_table() {
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(order).collect::<Vec<_>>()
    };
    let each_line = |change: fn(&str) -> String| {
        CLEAN.lines().map(|line| change(line) + "\n").collect::<String>()
    };
    let european = CLEAN.replace(',', ";").replace('.', ",");
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(CLEAN.as_bytes()).unwrap();
    let dates = |[a, b, c]: [&str; 3]| {
        CLEAN.replace("2024-03-14", a).replace("2024-04-02", b).replace("2023-12-25", c)
    };
    let forms: Vec<(&str, Vec<u8>)> = vec![
        ("byte-order mark", format!("\u{feff}{CLEAN}").into()),
        ("UTF-16LE", utf16(&format!("\u{feff}{}", CLEAN.replace(',', "\t")), u16::to_le_bytes)),
        ("UTF-16BE", utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes)),
        ("UTF-16 with no mark", utf16(CLEAN, u16::to_le_bytes)),
        ("Windows-1252", CLEAN.chars().map(|character| character as u8).collect()),
        ("gzip", gzip.finish().unwrap()),
        ("zstd", zstd::encode_all(CLEAN.as_bytes(), 1).unwrap()),
        ("CRLF", CLEAN.replace('\n', "\r\n").into()),
        ("CR", CLEAN.replace('\n', "\r").into()),
        ("no last line end", CLEAN.trim_end().into()),
        ("pipes", CLEAN.replace(',', "|").into()),
        ("sep line", format!("sep=:\n{}", CLEAN.replace(',', ":")).into()),
        ("decimal commas", european.clone().into()),
        ("thousands points", european.replace("1234", "1.234").into()),
        ("thousands spaces", european.replace("1234", "1\u{a0}234").into()),
        ("thousands commas", CLEAN.replace("1234.5", "\"1,234.5\"").into()),
        ("title", format!("Sales report\n{CLEAN}").into()),
        ("title with a comma", format!("Sales, 2024\n\n{CLEAN}").into()),
        ("padded title", format!("Sales;;;;\n;;;;\n{european}").into()),
        ("comments", format!("# a\n# b, c\n# d\n# e\n# f\n# g\n{CLEAN}").into()),
        ("group names", format!("Who,,What,,\n{CLEAN}").into()),
        ("empty rows", CLEAN.replace('\n', "\n\n,,,,\n  \n").into()),
        ("trailing delimiter", CLEAN.replace('\n', ",\n").into()),
        ("trailing delimiter on data", CLEAN.replace('\n', ",\n").replacen(",\n", "\n", 1).into()),
        ("spaces", CLEAN.replace(',', ", ").into()),
        ("all quoted", each_line(|line| format!("\"{}\"", line.replace(',', "\",\""))).into()),
        ("NULL", CLEAN.replace(",,", ",NULL,").into()),
        ("NA", CLEAN.replace(",,", ",NA,").into()),
        ("backslash N", CLEAN.replace(",,", ",\\N,").into()),
        ("day first", dates(["14/03/2024", "02/04/2024", "25/12/2023"]).into()),
        ("month first", dates(["3/14/2024", "4/2/2024", "12/25/2023"]).into()),
        ("dots", dates(["14.03.2024", "02.04.2024", "25.12.2023"]).into()),
        ("month names", dates(["14 Mar 2024", "\"April 2, 2024\"", "25-DEC-2023"]).into()),
    ];
    let clean = csv(CLEAN).table;
    for (form, bytes) in forms {
        let read = try_csv(bytes).unwrap_or_else(|error| panic!("{form}: {error}"));
        assert_eq!(read.table, clean, "{form}");
    }
}

#[test]
fn each_column_gets_a_type_that_loses_nothing() {
    let zoned = "Timestamp(µs, \"UTC\")";
    for (values, data_type, expected) in [
        (&["TRUE", "false", "n/a"][..], "Boolean", "true|false|∅"),
        (&["-9223372036854775808", "+5"], "Int64", "-9223372036854775808|5"),
        (&["18446744073709551615", "1"], "UInt64", "18446744073709551615|1"),
        (&["9999999999999999999", "+1"], "UInt64", "9999999999999999999|1"),
        (&["18446744073709551615", "-1"], "Decimal128(38, 0)", "18446744073709551615|-1"),
        (&["9007199254740993", "0.5"], "Decimal128(38, 1)", "9007199254740993.0|0.5"),
        (&["99999999999999.99", "1"], "Decimal128(38, 2)", "99999999999999.99|1.00"),
        (
            &["0.30000000000000004", "1e-7", "NaN", "-inf"],
            "Float64",
            "0.30000000000000004|1e-7|NaN|-inf",
        ),
        (&["1e999", "1"], "Utf8", "1e999|1"),
        (&["+4930123456", "+4930123457"], "Utf8", "+4930123456|+4930123457"),
        (&["192.168.100.200", "172.217.168.110"], "Utf8", "192.168.100.200|172.217.168.110"),
        (&["1.2.10", "2.1.11"], "Utf8", "1.2.10|2.1.11"),
        (&["NA", "DE"], "Utf8", "NA|DE"),
        (&["None", "\"NULL\"", "\"\"", "\" a \""], "Utf8", "None|NULL|| a "),
        (&["2024-02-30", "2024-02-01"], "Utf8", "2024-02-30|2024-02-01"),
        (
            &["2024-01-02", "2024-01-02 1:04 PM"],
            "Timestamp(µs)",
            "2024-01-02T00:00:00|2024-01-02T13:04:00",
        ),
        (
            &["2024-01-02T05:30:00+05:30", "2024-01-02 00:00:00Z"],
            zoned,
            "2024-01-02T00:00:00Z|2024-01-02T00:00:00Z",
        ),
        (&["1969-12-31 23:59:59.123456789"], "Timestamp(ns)", "1969-12-31T23:59:59.123456789"),
        (&["2024-01-02 00:00Z", "2024-01-02 00:00"], "Utf8", "2024-01-02 00:00Z|2024-01-02 00:00"),
        (&["9999-12-31 23:59:59"], "Timestamp(µs)", "9999-12-31T23:59:59"),
        (&["10:20:30", "12:00 AM"], "Time64(µs)", "10:20:30|00:00:00"),
    ] {
        csv(column_of(values, ',')).assert_column("x", data_type, expected);
    }
}

#[test]
fn a_fraction_in_row_200_001_widens_the_column() {
    let read = csv(format!("x\n{}0.5\n", "7\n".repeat(200_000)));
    let values = read.table.column(0).as_primitive::<arrow_array::types::Float64Type>();
    assert_eq!((values.len(), values.value(0), values.value(200_000)), (200_001, 7.0, 0.5));
}

#[test]
fn an_ambiguous_value_names_the_flag_that_settles_it() {
    let dates = column_of(&["03/04/2024", "05/06/2024"], ',');
    assert_fails(try_csv(&dates), &["t.csv", "line 2", "03/04/2024", "--date-order"]);
    for (order, expected) in [
        (DateOrder::DayFirst, "2024-04-03|2024-06-05"),
        (DateOrder::MonthFirst, "2024-03-04|2024-05-06"),
    ] {
        read_text("t.csv", &dates, TextOptions::new().with_date_order(order))
            .unwrap()
            .assert_column("x", "Date32", expected);
    }
    csv("a,b\n03/04/2024,25/04/2024\n").assert_column("a", "Date32", "2024-04-03");

    let numbers = column_of(&["1.234", "12"], ';');
    assert_fails(try_csv(&numbers), &["line 2", "1.234", "--decimal-mark"]);
    let commas = TextOptions::new().with_decimal_mark(DecimalMark::Comma);
    read_text("t.csv", &numbers, commas).unwrap().assert_column("x", "Int64", "1234|12");
    csv("a;b\n1.234;0,5\n").assert_column("a", "Int64", "1234");
    csv(column_of(&["1.234"], ',')).assert_column("x", "Float64", "1.234");

    let short = column_of(&["3/14/24"], ',');
    assert!(csv(&short).notes.contains("--date-order"));
    let month_first = TextOptions::new().with_date_order(DateOrder::MonthFirst);
    read_text("t.csv", &short, month_first).unwrap().assert_column("x", "Date32", "2024-03-14");
}

#[test]
fn other_code_pages_are_not_taken_for_windows_1252() {
    let cyrillic = b"id,name\n1,\xcc\xee\xf1\xea\xe2\xe0\n";
    assert_fails(try_csv(cyrillic), &["line 2", "--encoding"]);
    let options = TextOptions::new().with_encoding("windows-1251");
    read_text("t.csv", cyrillic, options).unwrap().assert_column("name", "Utf8", "Москва");
    assert_fails(try_csv(b"id,name\n1,Zo\xc3\xab\n2,Zo\xeb\n"), &["line 3", "UTF-8"]);
}

#[test]
fn a_bad_row_is_reported_with_its_line() {
    assert_fails(try_csv("a,b\n1,\"x\ny\"\n2,y\n3\n4,z\n"), &["line 5", "1 field", "has 2"]);
    assert_fails(try_csv("a,b\r1,x\r2,y,z\r3,z\r"), &["line 3", "3 fields"]);
    assert_fails(try_csv("a,b\n1,x\n2,\"y\n3,z\n"), &["line 3", "never closed"]);
    assert_fails(try_csv("a,b\n1,x\n2,\"y\" z\n"), &["line 3", "--no-quotes"]);
    // Each row has a field more than the header, which must not be dropped as a title.
    assert_fails(try_csv("a,b\n1,2,3\n4,5,6\n7,8,9\n"), &["line 2", "3 fields"]);
    assert_fails(try_csv("name\nLee, Ann\nRay, Bob\nFox, Di\n"), &["line 2", "2 fields"]);
    assert_fails(try_csv(""), &["empty"]);
    assert_fails(try_csv(b"Obj\x01\x04\x02avro\x02\xff"), &["not text"]);
    let packed = zstd::encode_all(CLEAN.repeat(50).as_bytes(), 1).unwrap();
    assert_fails(try_csv(&packed[..packed.len() - 5]), &["cut short"]);
}

#[test]
fn what_is_assumed_is_said() {
    for (text, words) in [
        ("a,b\n1,2\n3,4\n5,oops\n", "line 4, column \"b\": \"oops\""),
        ("Report\n\na,b\n1,2\n", "starts on line 3"),
        ("a,b\nx,2\nTotal,2\n", "line 3 looks like a total"),
        ("a,b\nx ,2\n", "--keep-spaces"),
        ("a,b\nN/A,2\nx,3\n", "--null"),
        ("a,b\n1,2\n,\n3,4\n", "--keep-empty-rows"),
        ("a,a\n1,2\n", "a_2"),
        ("People\nname;city\nAnn;Oslo\nBob;Bern\n", "read as one column"),
        ("a,b\nx,$1.50\n", "has a unit"),
        ("1,x\n2,y\n", "--header"),
    ] {
        let notes = csv(text).notes;
        assert!(notes.contains(words), "{text:?}: {notes}");
    }
}

#[test]
fn the_header_is_told_from_data() {
    assert_eq!(csv("1,x\n2,y\n").names(), ["column1", "column2"]);
    assert_eq!(csv("country,2020,2021\nOz,1,2\n").names(), ["country", "2020", "2021"]);
    assert_eq!(csv(",a\n0,x\n1,y\n").names(), ["column1", "a"]);
    assert_eq!(csv("a,b\n").names(), ["a", "b"]);
    for title in ["Our people\n", "People\n\n"] {
        assert_eq!(
            csv(format!("{title}name;city\nAnn;Oslo\nBob;Bern\n")).names(),
            ["name", "city"]
        );
    }
    csv("tags\na|b\nc|d\ne|f\n").assert_column("tags", "Utf8", "a|b|c|d|e|f");
}

#[test]
fn options_override_detection() {
    let options = TextOptions::new()
        .with_skip_lines(1)
        .with_delimiter(b' ')
        .with_quotes(false)
        .with_null_words(["-999"])
        .with_text_column("b")
        .with_keep_empty_rows(true);
    let read = read_text("t.csv", "x y z\na b c\n-999 1 \"q\n  \n2 2 NULL\n", options).unwrap();
    read.assert_column("a", "Int64", "∅|∅|2");
    read.assert_column("b", "Utf8", "1|∅|2");
    read.assert_column("c", "Utf8", "\"q|∅|NULL");
    assert_fails(
        read_text("t.csv", CLEAN, TextOptions::new().with_text_column("ZIP")),
        &["did you mean \"zip\""],
    );
}

/// Long enough that rows, quotes and characters straddle the reader's buffers.
#[test]
fn awkward_text_survives_our_writer_and_arrows() {
    let mut random = StdRng::seed_from_u64(8);
    let pieces = [
        "\"",
        ",",
        "\n",
        "\r",
        "\r\n",
        " ",
        ";",
        "\t",
        "é",
        "👩",
        "NULL",
        "NA",
        "words and more words",
    ];
    let mut text = || {
        let length = random.random_range(0..6);
        random
            .random_bool(0.9)
            .then(|| (0..length).map(|_| *pieces.choose(&mut random).unwrap()).collect::<String>())
    };
    let rows = 40_000;
    let texts: arrow_array::StringArray = (0..rows).map(|_| text()).collect();
    let ids = arrow_array::Int64Array::from_iter_values(0..rows);
    let columns = [
        ("id", std::sync::Arc::new(ids) as _, true),
        ("text", std::sync::Arc::new(texts.clone()) as _, true),
    ];
    let table = RecordBatch::try_from_iter_with_nullable(columns).unwrap();
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("t.csv");
    write_with(std::slice::from_ref(&table), &path, OutputOptions::new()).unwrap();
    assert!(read(&path).table == table);

    let theirs = arrow::csv::ReaderBuilder::new(table.schema())
        .with_header(true)
        .with_batch_size(rows as usize);
    let theirs =
        theirs.build(std::fs::File::open(&path).unwrap()).unwrap().next().unwrap().unwrap();
    let found = theirs.column(1).as_string::<i32>().iter();
    assert!(found.eq(texts.iter().map(|text| text.filter(|text| !text.is_empty()))));
}
