//! The encodings that release 0.1 lacks, and the option that keeps a file readable by that release.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::*;
use pcof::{Encoding, Predicate, Preset, ReadOptions, Reader, Release, RowSelection, WriteOptions};

use super::generate::Random;
use super::logical::assert_same;
use super::newer_samples::{ROWS, draw, events, options, stamp, words};
use super::{PRESETS, chunk, column, predictors, round_trip, scan, table, write};

fn has(reader: &Reader, name: &str, encoding: Encoding) -> bool {
    chunk(reader, name).encodings().contains(encoding)
}

fn assert_rows_come_back(reader: &Reader, batch: &RecordBatch, step: usize) {
    let rows = (step / 2..batch.num_rows()).step_by(step);
    let selection = RowSelection::from_rows(rows.clone().map(|row| row as u64));
    let expected: Vec<_> = rows.map(|row| batch.slice(row, 1)).collect();
    assert_same(&scan(reader, &ReadOptions::new().with_rows(selection)).unwrap(), &expected);
}

#[test]
fn each_column_gets_the_encoding_that_suits_it() {
    use Encoding::*;
    for preset in [Preset::Default, Preset::Small] {
        let reader = round_trip(&events(), options().with_preset(preset));
        assert!(has(&reader, "message", Template) && has(&reader, "span", Template));
        assert!(has(&reader, "stamp", Template) && has(&reader, "stamp", Sum));
        assert_eq!(predictors(&reader, "stamp"), ["micros"]);
        assert!(has(&reader, "parent span", Quotes) && has(&reader, "link", Quotes));
        assert_eq!(predictors(&reader, "parent span"), ["span"]);
        assert_eq!(predictors(&reader, "link"), ["key", "span"]);
        assert!(has(&reader, "parent key", Reference));
        assert!(has(&reader, "feet", Product) != has(&reader, "metres", Product));
        assert!(has(&reader, "description", Repeats));
        assert!(
            has(&reader, "tags.item.id", WithinItems)
                != has(&reader, "tags.item.name", WithinItems)
        );
        assert_eq!(predictors(&reader, "tags.item.address"), ["tags.item.key"]);
        assert_eq!(predictors(&reader, "children.item"), ["span"]);
        assert!(has(&reader, "reading", Latest) && has(&reader, "total", Latest));
        assert_eq!(predictors(&reader, "total"), ["sensor"]);
        assert!(has(&reader, "step", Sequences));
        assert_eq!(reader.metadata().readable_by(), "0.2");
    }
}

#[test]
fn single_columns_and_scattered_rows_come_back() {
    let batch = events();
    let reader = Reader::from_bytes(write(&batch, options())).unwrap();
    for (at, field) in batch.schema().fields().iter().enumerate() {
        let alone = scan(&reader, &ReadOptions::new().with_columns([field.name().as_str()]));
        assert_same(&alone.unwrap(), &[batch.project(&[at]).unwrap()]);
    }
    // Few quotes are picked from their column, and many are taken from all of it.
    [3, 37, 1001].into_iter().for_each(|step| assert_rows_come_back(&reader, &batch, step));
}

#[test]
fn filters_and_bloom_filters_find_the_rows() {
    let batch = events();
    let names = ["stamp", "message", "parent span", "link", "description"];
    let reader =
        round_trip(&batch, names.into_iter().fold(options(), WriteOptions::with_bloom_filter));
    for name in names {
        let strings = arrow_cast::cast(&batch[name], &arrow_schema::DataType::Utf8).unwrap();
        let strings = strings.as_string::<i32>();
        let wanted = strings.value(2345);
        let rows = (0..ROWS).filter(|&row| strings.is_valid(row) && strings.value(row) == wanted);
        let expected: Vec<_> = rows.map(|row| batch.slice(row, 1)).collect();
        let filter = ReadOptions::new().with_filter(Predicate::equal(name, wanted));
        assert_same(&scan(&reader, &filter).unwrap(), &expected);
    }
}

#[test]
fn row_groups_may_differ_and_threads_change_nothing() {
    // The second row group has no lists and no spans, so its plans cannot be those of the first.
    let batch = events();
    let emptied =
        |(field, array): (&Arc<arrow_schema::Field>, &ArrayRef)| match field.name().as_str() {
            "span" | "tags" | "micros" => new_null_array(field.data_type(), ROWS),
            _ => array.clone(),
        };
    let arrays = batch.schema_ref().fields().iter().zip(batch.columns()).map(emptied).collect();
    let emptied = RecordBatch::try_new(batch.schema(), arrays).unwrap();
    let batches = [batch.slice(0, 1000), emptied.slice(1000, 1000), batch.slice(2000, 1000)];
    let options = options().with_row_group_rows(1000);
    super::round_trip_with(&batch.schema(), &batches, options.clone());
    let file = |threads| {
        super::write_with(&batch.schema(), &batches, options.clone().with_threads(threads))
    };
    assert!(file(1) == file(3));
}

#[test]
fn an_independent_column_quotes_nothing() {
    let options = options().with_independent_column("link").with_independent_column("tags");
    let reader = Reader::from_bytes(write(&events(), options)).unwrap();
    for name in ["link", "tags.item.id", "tags.item.name", "tags.item.address"] {
        assert_eq!(predictors(&reader, name), [""; 0]);
    }
    assert_eq!(predictors(&reader, "parent span"), ["span"]);
}

#[test]
fn a_file_for_the_first_release_has_only_its_encodings() {
    for preset in PRESETS {
        let options = options().with_preset(preset).with_readable_by(Release::V0_1);
        let reader = round_trip(&events(), options);
        let metadata = reader.metadata();
        assert_eq!(metadata.readable_by(), "0.1");
        assert_eq!(metadata.written_by(), Some(concat!("pcof ", env!("CARGO_PKG_VERSION"))));
        for column in metadata.columns() {
            let chunk = chunk(&reader, column.path());
            assert!(chunk.encodings().iter().all(|encoding| encoding as u32 <= 17));
            assert!(column.is_row_aligned() || chunk.predictors().is_empty());
        }
    }
    assert_eq!("0.1".parse::<Release>().unwrap(), Release::V0_1);
    assert!("0.3".parse::<Release>().unwrap_err().to_string().contains("choose 0.1 or 0.2"));
}

#[test]
fn a_template_inside_a_dictionary_needs_the_newer_release_too() {
    let ids = (0..ROWS)
        .map(|row| draw(3, row) as usize % 900)
        .map(|id| format!("id-{}-{}", draw(1, id) % 999, draw(2, id)));
    let reader = round_trip(&column(StringArray::from_iter_values(ids)), options());
    assert!(has(&reader, "x", Encoding::Dictionary) && has(&reader, "x", Encoding::Template));
    assert_eq!(reader.metadata().readable_by(), "0.2");
}

#[test]
fn times_of_every_century_take_no_more_than_their_numbers() {
    // From 1678 to 2261, in steps that meet every day of the year, leap days included.
    let step = (61 * 86_400 + 3723) * 1_000_000 + 7;
    let times = (0..3490).map(|row| stamp(-9_214_000_000_000_001 + row * step));
    let reader = round_trip(&column(StringArray::from_iter_values(times)), WriteOptions::new());
    assert!(chunk(&reader, "x").size() < 200, "{}", chunk(&reader, "x").size());
}

#[test]
fn a_time_is_split_from_the_free_text_after_it() {
    let time = |row| stamp(1_700_000_000_000_000 + (draw(1, row) >> 20) as i64);
    let message = |row| {
        [(); 5].iter().zip(2..).map(|(_, seed)| words(draw(seed, row) % 9, 1)).collect::<String>()
    };
    let lines = (0..ROWS).map(|row| {
        if row % 100 == 0 { message(row) } else { format!("[{}] {}", time(row), message(row)) }
    });
    let batch = column(StringArray::from_iter_values(lines));
    let reader = round_trip(&batch, options());
    assert!(has(&reader, "x", Encoding::Template) && has(&reader, "x", Encoding::Zstd));
    assert_rows_come_back(&reader, &batch, 50);
}

#[test]
fn text_that_only_looks_like_fields_keeps_its_bytes() {
    let awkward = [
        "0",
        "00",
        "007",
        "7",
        "-0",
        "1.",
        "1.0",
        "1.50",
        "01.5",
        ".5",
        "1.2.3",
        "1e5",
        "0x1F",
        "999999999.999999999",
        "1000000000.5",
        "1.0000000001",
        "9999999999999999999",
        "18446744073709551615",
        "000000000000000000000000000000000000000001",
        "2024-02-29",
        "2023-02-29",
        "1900-02-29",
        "2024-13-01",
        "2024-00-10",
        "2024-01-00",
        "2024-01-32",
        "0000-01-01",
        "1677-09-21",
        "1678-01-01",
        "2261-12-31 23:59:59.999999999",
        "2262-04-12",
        "9999-12-31",
        "12024-01-01",
        "2024-01-011",
        "2024-01-01T24:00:00",
        "2016-12-31T23:59:60Z",
        "1969-12-31T23:59:59.5",
        "2024-01-01T00:00:00.",
        "2024-01-01T00:00",
        "2024-01-01 00:00:00.0000000001",
        "deadbeef",
        "DeadBeef01",
        "c0ffee0",
        "C0FFEE0",
        "ffffffffffffffff1",
        "0123456789abcdef0123456789abcdef01234567",
        "00000000-0000-0000-0000-000000000000",
        "ABCDEF01-2345-6789-ABCD-EF0123456789",
        "abcdef01-2345-6789-ABCD-ef0123456789",
        "abcdef01-2345-6789-abcd-ef012345678",
        "٣",
        "",
    ];
    // The random numbers make a template pay, and each awkward piece comes often enough to be in it.
    let strings =
        (0..ROWS).map(|row| format!("at {}: {}", draw(1, row) >> 8, awkward[row % awkward.len()]));
    let batch = column(StringArray::from_iter_values(strings));
    let reader = round_trip(&batch, options().with_preset(Preset::Small));
    assert!(has(&reader, "x", Encoding::Template));
    assert_rows_come_back(&reader, &batch, 7);
}

#[test]
fn random_mixtures_of_digits_and_signs_keep_their_bytes() {
    let pieces = [
        "0",
        "00",
        "1",
        "9",
        "12",
        "2024",
        "-",
        "-02-",
        ".",
        ":",
        "T",
        " ",
        "a",
        "F",
        "x",
        "c0ffee",
        "2024-03-01",
        "T10:20:30",
    ];
    for seed in 0..8 {
        let random = &mut Random(seed);
        let mut mixture =
            |_| (0..random.below(9)).map(|_| random.one_of(&pieces)).collect::<String>();
        let mixtures: Vec<String> = (0..100).map(&mut mixture).collect();
        let strings =
            (0..1000).map(|row| format!("{}_{}", mixtures[row % 100], draw(seed, row) >> 1));
        let reader = round_trip(
            &column(StringArray::from_iter_values(strings)),
            options().with_preset(Preset::Small),
        );
        assert!(has(&reader, "x", Encoding::Template), "seed {seed}");
    }
}

#[test]
fn products_keep_the_bits_of_awkward_floats() {
    let odd = [f32::NAN, -f32::NAN, f32::INFINITY, -0.0, f32::MAX, f32::from_bits(1)];
    let base = |row: usize| {
        if row.is_multiple_of(40) {
            odd[row / 40 % 6]
        } else {
            (draw(1, row) as f32).sqrt() * 1e-24
        }
    };
    let batch = table([
        ("base", Arc::new(Float32Array::from_iter_values((0..ROWS).map(base))) as ArrayRef),
        ("scaled", Arc::new(Float32Array::from_iter_values((0..ROWS).map(|row| base(row) * -2.7)))),
    ]);
    let reader = round_trip(&batch, options());
    assert!(has(&reader, "base", Encoding::Product) || has(&reader, "scaled", Encoding::Product));
}

#[test]
fn repeated_values_fill_several_blocks() {
    let batch = column(StringArray::from_iter_values((0..1200).map(|row| words(row % 800, 100))));
    let reader = round_trip(&batch, WriteOptions::new().with_page_rows(400));
    assert!(has(&reader, "x", Encoding::Repeats));
    assert_rows_come_back(&reader, &batch, 97);
}

#[test]
fn an_arrow_dictionary_whose_entries_are_the_text_of_some_rows_comes_back() {
    // A kept dictionary lies in page 0 and serves every page, so what it quotes must come with it.
    let id = |row| format!("{:016x}", draw(2, row));
    let entries = Arc::new(StringArray::from_iter_values((0..600).map(id)));
    let keys = Int32Array::from_iter_values((0..ROWS).map(|row| (draw(1, row) % 600) as i32));
    let batch = table([
        ("id", Arc::new(StringArray::from_iter_values((0..ROWS).map(id))) as ArrayRef),
        ("other", Arc::new(DictionaryArray::new(keys, entries))),
    ]);
    let reader = round_trip(&batch, options());
    assert_eq!(predictors(&reader, "other.values"), ["id"]);
    assert_rows_come_back(&reader, &batch, 1801);
    let options = ReadOptions::new().with_columns(["other"]);
    let last = scan(&reader, &options.with_rows(RowSelection::from_rows([2999]))).unwrap();
    assert_same(&last, &[batch.project(&[1]).unwrap().slice(2999, 1)]);
}

#[test]
fn sequences_of_every_width_come_back_from_the_ends_of_their_range() {
    for (width, range) in [(1, 2), (2, 4), (4, 16), (8, 256), (16, 300)] {
        for base in [i64::MIN, -3, i64::MAX - (range - 1)] {
            let value = |row: usize| base + (draw(1, row % 1024) >> 1) as i64 % range;
            let batch = column(Int64Array::from_iter_values((0..20_003).map(value)));
            let reader = round_trip(&batch, WriteOptions::new().with_page_rows(10_001));
            assert!(has(&reader, "x", Encoding::Sequences), "{width} bits from {base}");
            assert!(chunk(&reader, "x").size() < 20_003 * width / 8 / 4);
            assert_rows_come_back(&reader, &batch, 4001);
        }
    }
}

#[test]
fn sequences_among_a_decimal_s_patches_need_the_newer_release_too() {
    // The patches stand at gaps that come again, and nothing else does.
    let is_patched = |row: usize| draw(1, row % 700).is_multiple_of(4);
    let float = |row| if is_patched(row) { f64::NAN } else { (draw(2, row) >> 30) as f64 / 100.0 };
    let batch = column(Float64Array::from_iter_values((0..16_000).map(float)));
    let reader = round_trip(&batch, WriteOptions::new());
    assert!(has(&reader, "x", Encoding::Decimal) && has(&reader, "x", Encoding::Sequences));
    assert_eq!(reader.metadata().readable_by(), "0.2");
}

#[test]
fn series_with_wide_keys_and_values_that_wrap_come_back() {
    let series = |row| draw(1, row) as usize % 30;
    let mut latest = [i64::MAX - 2000; 30];
    latest.iter_mut().step_by(2).zip(0..).for_each(|(start, at)| *start = draw(2, at) as i64);
    let values = (0..ROWS).map(|row| {
        latest[series(row)] = latest[series(row)].wrapping_add(97);
        latest[series(row)]
    });
    let keys = (0..ROWS).map(|row| draw(3, series(row)) as i64);
    let batch = table([
        ("key", Arc::new(Int64Array::from_iter_values(keys)) as ArrayRef),
        ("value", Arc::new(Int64Array::from_iter_values(values))),
    ]);
    let reader = round_trip(&batch, options());
    assert!(has(&reader, "value", Encoding::Latest));
    assert_rows_come_back(&reader, &batch, 401);
}

#[test]
fn scattered_nulls_take_less_than_a_bit_each_unless_the_first_release_must_read_them() {
    let values = (0..16_003).map(|row| (!draw(1, row).is_multiple_of(10)).then_some(7));
    let batch = column(Int32Array::from_iter(values));
    let reader = round_trip(&batch, WriteOptions::new());
    assert!(chunk(&reader, "x").size() < 16_003 / 8 * 3 / 4);
    assert_eq!(reader.metadata().readable_by(), "0.2");
    assert_rows_come_back(&reader, &batch, 4001);
    let reader = round_trip(&batch, WriteOptions::new().with_readable_by(Release::V0_1));
    assert!(chunk(&reader, "x").size() > 16_003 / 8);
}
