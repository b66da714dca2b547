//! Values in CSV that look like numbers or nulls, and may not be.

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use pcof::convert::DecimalMark;
use rand::prelude::*;

use super::dialects::{check, check_with};
use super::*;

#[test]
fn versions_and_codes_stay_text_or_get_a_note() {
    let flag = "--text-columns";
    check("version\n3.1\n3.10\n", "version Utf8 3.1|3.10", "looks like a version");
    check("AppVersion\n3.10\n3.11\n", "AppVersion Utf8 3.10|3.11", "looks like a version");
    check("icd_code\n250.0\n250.00\n", "icd_code Utf8 250.0|250.00", "looks like a version");
    check("x\n3.1\n3.10\n", "x Float64 3.1|3.1", flag);
    check("turnover\n3.10\n2.50\n4\n", "turnover Float64 3.1|2.5|4.0", "");
    check("version\n1.0\n2.5\n", "version Float64 1.0|2.5", "");
    check("x\n-3.1\n3.10\n", "x Float64 -3.1|3.1", "");

    check("x\n12E10\n1234\n", "x Utf8 12E10|1234", "looks like a code");
    check("x\n1E2\n531e24\n", "x Utf8 1E2|531e24", "looks like a code");
    check("x\n1E2\n7\n", "x Float64 100.0|7.0", flag);
    check("x\n1e2\n7\n", "x Float64 100.0|7.0", "");
    check("x\n12E2\n0.5\n", "x Float64 1200.0|0.5", "");
    check("x\n12E2\n5E-1\n", "x Float64 1200.0|0.5", "");
    let points = TextOptions::new().with_decimal_mark(DecimalMark::Point);
    check_with(points, "x\n12E2\n", "x Float64 1200.0", flag);
}

#[test]
fn thousands_are_told_from_lists() {
    check("x\n\"20,256\"\n900\n", "x Int64 20256|900", "between thousands");
    check("x\n\"120,000\"\n\"250,500\"\n", "x Int64 120000|250500", "between thousands");
    check("x\n\"120,256\"\n\"304,773\"\n", "x Int64 120256|304773", "--text-columns");
    check("x\n\"1,203,005\"\n\"101,102\"\n", "x Int64 1203005|101102", "");
    check("x,y\n\"654,321\",0.5\n", "x Int64 654321; y Float64 0.5", "--text-columns");
    check("x\n\"101,102.5\"\n", "x Float64 101102.5", "");

    check("x\n\"101,102\"\n207\n", "x Utf8 101,102|207", "looks like a list");
    check(
        "x\ty\n305,203\t1\n410,203,305\t2\n",
        "x Utf8 305,203|410,203,305; y Int64 1|2",
        "a list",
    );
    let ambiguous = read_text("t.tsv", "x\ty\n20,256\t1\n", TextOptions::new());
    assert_fails(ambiguous, &["--decimal-mark", "--text-columns"]);
}

#[test]
fn a_dash_among_signs_is_a_value() {
    check("s,n\n+,1\n-,-\n?,?\n", "s Utf8 +|-|?; n Int64 1|∅|∅", "");
    check("s,n\n-,-\n++,1\nweak,2\n", "s Utf8 -|++|weak; n Int64 ∅|1|2", "");
    check("s,n\nred,1\n-,-\n", "s Utf8 red|∅; n Int64 1|∅", "--null");
}

#[test]
fn floats_are_those_that_rust_parses() {
    let mut random = StdRng::seed_from_u64(3);
    let texts: Vec<_> = (0..5000)
        .map(|_| {
            let size = 10f64.powi(random.random_range(-3..9));
            let decimals = random.random_range(0..9);
            format!("{:.decimals$}", random.random_range(-size..size))
        })
        .collect();
    let points = format!("k;x\nk;{}\n", texts.join("\nk;"));
    for text in [points.replace('.', ","), points] {
        let read = read_text("t.csv", text, TextOptions::new()).unwrap();
        let found = read.table.column(1).as_primitive::<Float64Type>().values().iter();
        let expected = texts.iter().map(|text| text.parse::<f64>().unwrap().to_bits());
        assert!(found.map(|value| value.to_bits()).eq(expected));
    }
}
