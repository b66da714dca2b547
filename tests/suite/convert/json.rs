//! JSON arrays and JSON Lines.

use super::*;

fn json(text: &str) -> pcof::Result<Read> {
    read_text("t.json", text, TextOptions::new())
}

#[test]
fn arrays_and_lines_give_one_table_with_keys_from_every_row() {
    let rows = [
        r#"{"id": 1, "at": "2024-03-14", "tags": [], "geo": null}"#,
        r#"{"at": null, "id": 2.5, "tags": ["a", null], "geo": {"x": 1}, "zip": "10115"}"#,
        r#"{"id": NaN, "geo": {"name": "a\"]}\u00e9 NaN"}}"#,
    ];
    let lines = json(&rows.join("\n")).unwrap();
    lines.assert_column("id", "Float64", "1.0|2.5|NaN");
    lines.assert_column("at", "Date32", "2024-03-14|∅|∅");
    lines.assert_column("tags", "List(Utf8)", "[]|[a, ∅]|∅");
    lines.assert_column("zip", "Utf8", "∅|10115|∅");
    assert_eq!(lines.column("geo").1, "∅|{x: 1, name: ∅}|{x: ∅, name: a\"]}é NaN}");
    for form in [
        format!("[{}]", rows.join(",")),
        format!("\u{feff}[\r\n{}\r\n]\r\n\r\n", rows.join(" ,\r\n")),
        rows.join("\r\r"),
    ] {
        assert_eq!(json(&form).unwrap().table, lines.table, "{form}");
    }
}

#[test]
fn no_number_is_rounded_and_no_value_dropped() {
    let read = json(r#"{"big": 123456789012345678901234567890, "mixed": 1, "odd": {"a": 1}} {"big": 1, "mixed": "x", "odd": [2]}"#).unwrap();
    read.assert_column("big", "Decimal128(38, 0)", "123456789012345678901234567890|1");
    read.assert_column("mixed", "Utf8", "1|x");
    read.assert_column("odd", "Utf8", "{\"a\": 1}|[2]");
    assert!(read.notes.contains("\"odd\""), "{}", read.notes);
    json("[1, 2, null]").unwrap().assert_column("value", "Int64", "1|2|∅");
}

#[test]
fn faults_are_reported_with_their_line() {
    assert_fails(json("{\"a\": 1}\n{\"a\": }\n"), &["t.json", "line 2"]);
    assert_fails(json("{\"a\": 1}\n{\"a\": \"x\n{\"a\": 3}\n"), &["line 2"]);
    assert_fails(json("[\n{\"a\": 1},\n{\n\"a\": tru\n}]"), &["line 4"]);
    assert_fails(json("[{\"a\": 1},\n{\"a\": 2}"), &["line 2", "ends before"]);
    assert_fails(json("[{\"a\": 1},\n]"), &["line 2", "comma"]);
    assert_fails(json("[{\"a\": 1}]\n[{\"a\": 2}]"), &["line 2", "follows the array"]);
    assert_fails(json("[]"), &["no rows"]);
}

#[test]
fn each_line_may_be_an_array() {
    let lines = |text| read_text("t.jsonl", text, TextOptions::new()).unwrap().shown();
    assert_eq!(lines("[1,2]\nnull\n[]\n[3]\n"), "value List(Int64) [1, 2]|∅|[]|[3]");
    assert_eq!(lines("[]\n[\"a\", 1]"), "value List(Utf8) []|[a, 1]");
    assert!(lines("[{\"a\": 1}]\n[{\"a\": 2}]").ends_with("[{a: 1}]|[{a: 2}]"));
    assert_eq!(lines("[{\"a\": 1}, {\"a\": 2}]\n"), "a Int64 1|2");
    assert_eq!(json("[1]\n[2, 3]").unwrap().shown(), "value List(Int64) [1]|[2, 3]");
    assert_fails(json("[1]\n[2, 3]\n[4,"), &["line 3"]);
}

#[test]
fn half_a_surrogate_pair_is_replaced_with_a_note() {
    let read =
        json(r#"{"a\udc00": ["\ud83d", "\uDE00x", "\ud83d\ud83d\ude00", "\ud83d\n"]}"#).unwrap();
    assert_eq!(read.shown(), "a� List(Utf8) [�, �x, �😀, �\n]");
    assert!(read.notes.contains("line 1: half of a surrogate pair"), "{}", read.notes);
    let read = json(r#"{"a": "\ud83d\ude00 \\ud83d"}"#).unwrap();
    assert_eq!((&*read.shown(), &*read.notes), ("a Utf8 😀 \\ud83d", ""));
}

#[test]
fn the_last_value_of_a_repeated_key_counts() {
    let read = json(r#"{"a": [1], "b": {"c": "x", "c": 2}, "a": 3}"#).unwrap();
    read.assert_column("a", "Int64", "3");
    assert_eq!(read.column("b").1, "{c: 2}");
    assert!(read.notes.contains("\"a\": \"[1]\" is dropped") && read.notes.contains("\"b.c\""));
    assert_eq!(json(r#"{"a": 1, "a": 1}"#).unwrap().notes, "");
}

#[test]
fn a_string_that_may_be_either_of_two_dates_stays_text() {
    let text = r#"{"a": "03/04/2024", "version": 3.10, "b": 12E1}"#;
    let read = json(text).unwrap();
    assert_eq!(read.shown(), "a Utf8 03/04/2024; version Float64 3.1; b Float64 120.0");
    assert!(read.notes.contains("--date-order") && read.notes.lines().count() == 1);
    let day_first = TextOptions::new().with_date_order(pcof::convert::DateOrder::DayFirst);
    read_text("t.json", text, day_first).unwrap().assert_column("a", "Date32", "2024-04-03");
}

#[test]
fn deep_nesting_is_kept_as_text() {
    let deep = format!("{{\"a\": {}1{}}}", "[".repeat(5000), "]".repeat(5000));
    assert!(json(&deep).unwrap().notes.contains("JSON text"));
}
