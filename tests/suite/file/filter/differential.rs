//! Random predicates over random files with tiny pages, judged by Arrow's kernels on the same rows.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::*;
use arrow_cast::cast;
use arrow_ord::cmp;
use arrow_schema::{DataType, Field, IntervalUnit};
use arrow_select::take::take;
use bytes::Bytes;
use pcof::{
    FieldPath, FileBytes, Predicate, ReadOptions, Reader, RowSelection, Scan, WriteOptions,
};

use super::row_numbers;
use crate::file::generate::{Random, is_beyond_kernels, leaf_types};
use crate::file::logical::assert_same;
use crate::file::{PRESETS, scan, table, write};

const PREDICATES_PER_TABLE: usize = 50;

/// For each row: true, false or unknown.
type Truths = Vec<Option<bool>>;

/// A column or a struct's field, and its values in a plain array.
struct Target {
    path: Vec<String>,
    values: ArrayRef,
}

/// A column of any type that can be compared, in any layout.
fn random_column(random: &mut Random, name: &str, rows: usize) -> (ArrayRef, Target) {
    use IntervalUnit::{DayTime, MonthDayNano};
    let mut types = leaf_types();
    types.retain(|of| {
        !is_beyond_kernels(of)
            && !matches!(of, DataType::Null | DataType::Interval(DayTime | MonthDayNano))
    });
    types.extend([DataType::Float64, DataType::Float32, DataType::Utf8, DataType::Int64]);
    let distinct = random.one_of(&[3, 20, 120]);
    let field = Field::new(name, random.one_of(&types), true);
    let mut entries = random.array(&field, distinct);
    let mut keys: Vec<i8> = (0..rows).map(|_| random.below(distinct) as i8).collect();
    if random.below(2) == 0 {
        // Sorted values give the pages bounds that can rule them out.
        entries =
            take(&entries, &arrow_ord::sort::sort_to_indices(&entries, None, None).unwrap(), None)
                .unwrap();
        keys.sort_unstable();
    }
    let keys = Int8Array::from(keys);
    let mut values = take(&entries, &keys, None).unwrap();
    let mut path = vec![name.to_owned()];
    let stored: ArrayRef = match random.below(6) {
        0 => Arc::new(DictionaryArray::new(keys, entries)),
        1 => {
            let ends = Int32Array::from_iter_values(1..=rows as i32);
            Arc::new(RunArray::try_new(&ends, &values).unwrap())
        }
        2 => {
            let is_null: BooleanArray = (0..rows).map(|_| Some(random.below(8) == 0)).collect();
            let (fields, nulls) = (vec![field.with_name("x")].into(), !is_null.values());
            let parent = StructArray::new(fields, vec![values.clone()], Some(nulls.into()));
            values = arrow_select::nullif::nullif(&values, &is_null).unwrap();
            path.push("x".to_owned());
            Arc::new(parent)
        }
        _ => values.clone(),
    };
    (stored, Target { path, values })
}

/// Arrow orders floats by their bits, so it is given only one zero and one NaN.
fn for_arrow(values: &ArrayRef) -> ArrayRef {
    if !values.data_type().is_floating() {
        return values.clone();
    }
    let floats = cast(values, &DataType::Float64).unwrap();
    let plain = |x: f64| {
        if x.is_nan() {
            f64::NAN
        } else if x == 0.0 {
            0.0
        } else {
            x
        }
    };
    Arc::new(floats.as_primitive::<Float64Type>().unary::<_, Float64Type>(plain))
}

fn or(a: Truths, b: Truths) -> Truths {
    let one = |pair| match pair {
        (Some(true), _) | (_, Some(true)) => Some(true),
        (Some(false), Some(false)) => Some(false),
        _ => None,
    };
    a.into_iter().zip(b).map(one).collect()
}

fn not(truths: Truths) -> Truths {
    truths.into_iter().map(|truth| truth.map(|truth| !truth)).collect()
}

fn random_predicate(random: &mut Random, targets: &[Target], depth: usize) -> (Predicate, Truths) {
    let choice = random.below(if depth == 0 { 1 } else { 5 });
    let mut part = || random_predicate(random, targets, depth - 1);
    match choice {
        0 | 1 => {
            let target = &targets[random.below(targets.len())];
            random_test(random, target)
        }
        2 => Some(part()).map(|(inner, truths)| (!inner, not(truths))).unwrap(),
        _ => match (part(), part()) {
            ((a, of_a), (b, of_b)) if choice == 3 => (a.or(b), or(of_a, of_b)),
            ((a, of_a), (b, of_b)) => (a.and(b), not(or(not(of_a), not(of_b)))),
        },
    }
}

fn random_test(random: &mut Random, Target { path, values }: &Target) -> (Predicate, Truths) {
    type Kernel = fn(&dyn Datum, &dyn Datum) -> Result<BooleanArray, arrow_schema::ArrowError>;
    type Build = fn(FieldPath, Scalar<ArrayRef>) -> Predicate;
    let column = if random.below(2) == 0 { FieldPath::new(path) } else { path.join(".").into() };
    let judge = |kernel: Kernel, constant: &ArrayRef| -> Truths {
        kernel(&for_arrow(values), &Scalar::new(for_arrow(constant))).unwrap().iter().collect()
    };
    let constants = |random: &mut Random, count: usize| match random.below(4) {
        0 => random.array(&Field::new("", values.data_type().clone(), true), count),
        _ => {
            let rows = (0..count).map(|_| random.below(values.len()) as u32);
            take(values, &UInt32Array::from_iter_values(rows), None).unwrap()
        }
    };
    let as_bytes =
        cast(values, &DataType::Binary).ok().filter(|_| !values.data_type().is_primitive());
    match (random.below(10), as_bytes) {
        (0, _) => {
            let truths = (0..values.len()).map(|row| Some(values.is_null(row)));
            (Predicate::is_null(column), truths.collect())
        }
        (1 | 2, _) => {
            let count = 1 + random.below(6);
            let list = constants(random, count);
            let truths = (0..count).map(|at| judge(cmp::eq, &list.slice(at, 1))).reduce(or);
            (Predicate::is_in(column, list), truths.unwrap())
        }
        (3 | 4, Some(bytes)) => {
            let bytes = bytes.as_binary::<i32>();
            let whole = bytes.value(random.below(bytes.len()));
            let prefix = &whole[..random.below(whole.len() + 1)];
            let truths = bytes.iter().map(|value| Some(value?.starts_with(prefix)));
            (Predicate::starts_with(column, prefix), truths.collect())
        }
        (5, _) => {
            let is_valid = |columns: &RecordBatch| {
                let nulls = columns.column(0).logical_nulls();
                let valid = |row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
                Ok((0..columns.num_rows()).map(|row| valid(row).then_some(true)).collect())
            };
            let truths = (0..values.len()).map(|row| values.is_valid(row).then_some(true));
            (Predicate::custom([column], is_valid), truths.collect())
        }
        _ => {
            let (build, kernel): (Build, Kernel) = random.one_of(&[
                (Predicate::equal as Build, cmp::eq as Kernel),
                (Predicate::equal, cmp::eq),
                (Predicate::not_equal, cmp::neq),
                (Predicate::less, cmp::lt),
                (Predicate::less_or_equal, cmp::lt_eq),
                (Predicate::greater, cmp::gt),
                (Predicate::greater_or_equal, cmp::gt_eq),
            ]);
            let constant = constants(random, 1);
            (build(column, Scalar::new(constant.clone())), judge(kernel, &constant))
        }
    }
}

/// Reads with a [`Scan`], which is given only the bytes that it asks for.
fn scan_by_hand(reader: &Reader, file: &Bytes, options: &ReadOptions) -> Vec<RecordBatch> {
    let fetch = |ranges: Vec<Range<u64>>| {
        let mut fetched = FileBytes::default();
        for range in ranges {
            fetched.insert(range.start, file.slice(range.start as usize..range.end as usize));
        }
        fetched
    };
    let scan = Scan::new(reader.metadata().clone(), options).unwrap();
    let indexes = fetch(scan.index_ranges());
    let row_groups = scan.row_groups(&indexes).unwrap().map(Result::unwrap);
    let batches = row_groups.flat_map(|row_group| {
        let pages = fetch(row_group.ranges());
        row_group.decode(pages)
    });
    batches.map(Result::unwrap).collect()
}

#[cfg(feature = "store")]
fn scan_async(file: &Bytes, options: &ReadOptions) -> Vec<RecordBatch> {
    use pcof::futures::TryStreamExt;
    use pcof::object_store::{ObjectStoreExt, memory::InMemory};
    use pcof::store::{AsyncReader, Location};

    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async {
        let location = Location::new(Arc::new(InMemory::new()), "t.pcof".into());
        location.store().put(location.path(), file.clone().into()).await.unwrap();
        let reader = AsyncReader::open(&location).await.unwrap();
        reader.scan(options).unwrap().try_collect().await.unwrap()
    })
}

fn compare(seeds: Range<u64>) {
    let (mut with_rows, mut with_skips, mut all) = (0, 0, 0);
    for seed in seeds {
        let random = &mut Random(seed);
        let rows = 1 + random.below(400);
        let mut columns =
            vec![("row", Arc::new(UInt32Array::from_iter_values(0..rows as u32)) as _)];
        let mut targets = Vec::new();
        let mut options = WriteOptions::new()
            .with_preset(random.one_of(&PRESETS))
            .with_page_rows(random.one_of(&[3, 16, 50]))
            .with_row_group_rows(random.one_of(&[40, 150, 1000]));
        for name in ["a", "b", "c"] {
            let (stored, target) = random_column(random, name, rows);
            let is_plain = stored.data_type() == target.values.data_type();
            if is_plain && *stored.data_type() != DataType::Boolean && random.below(2) == 0 {
                options = options.with_bloom_filter(name);
            }
            columns.push((name, stored));
            targets.push(target);
        }
        let whole = table(columns);
        let file = write(&whole, options);
        let reader = Reader::from_bytes(file.clone()).unwrap();

        for number in 0..PREDICATES_PER_TABLE {
            let (predicate, truths) = random_predicate(random, &targets, 3);
            let selected = match random.below(4) {
                0 => random.below(rows / 2 + 1)..rows - random.below(rows / 2 + 1),
                _ => 0..rows,
            };
            let matches = selected.clone().filter(|&row| truths[row] == Some(true));
            let mut expected: Vec<u32> = matches.map(|row| row as u32).collect();
            let selection = std::iter::once(selected.start as u64..selected.end as u64);
            let batch_rows = random.one_of(&[7, 64, 16_384]);
            let output = &[0, 1, 2, 3][..random.one_of(&[1, 2, 4])];
            let options = ReadOptions::new()
                .with_columns(output.iter().map(|&at| whole.schema_ref().field(at).name()))
                .with_rows(RowSelection::from_ranges(selection))
                .with_batch_rows(batch_rows)
                .with_threads(random.one_of(&[1, 1, 1, 3]));
            let context = format!("seed {seed}, predicate {number}: {predicate:?}");

            let skipping = options.clone().with_skipping(predicate.clone());
            let coarse = row_numbers(&scan(&reader, &skipping).expect(&context));
            assert!(expected.iter().all(|row| coarse.binary_search(row).is_ok()), "{context}");
            with_skips += usize::from(coarse.len() < selected.len());
            with_rows += usize::from(!expected.is_empty());
            all += 1;

            let mut options = options.with_filter(predicate);
            let way = random.below(4);
            if way > 0 && random.below(4) == 0 {
                let limit = random.below(30);
                expected.truncate(limit);
                options = options.with_limit(limit as u64);
            }
            let batches = match way {
                0 => scan_by_hand(&reader, &file, &options),
                #[cfg(feature = "store")]
                1 => scan_async(&file, &options),
                _ => scan(&reader, &options).expect(&context),
            };
            assert_eq!(row_numbers(&batches), expected, "{context}");
            assert!(batches.iter().all(|batch| (1..=batch_rows).contains(&batch.num_rows())));
            if number % 10 == 0 {
                let whole = whole.project(output).unwrap();
                let rows = expected.iter().map(|&row| whole.slice(row as usize, 1));
                assert_same(&batches, &rows.collect::<Vec<_>>());
            }
        }
    }
    assert!(with_rows * 3 > all && with_skips * 3 > all, "{with_rows} and {with_skips} of {all}");
}

#[test]
fn two_thousand_predicates_agree_with_arrow() {
    compare(0..40);
}

#[test]
fn a_null_entry_of_a_dictionary_is_not_empty_text() {
    let entries = Arc::new(arrow_array::StringArray::from(vec![None, Some(""), Some("a")]));
    let texts: ArrayRef = Arc::new(DictionaryArray::new(Int8Array::from(vec![0, 1, 2]), entries));
    let rows = Arc::new(UInt32Array::from(vec![0, 1, 2]));
    let whole = table(vec![("row", rows as _), ("text", texts.clone())]);
    let reader = Reader::from_bytes(write(&whole, WriteOptions::new())).unwrap();
    let matches = |predicate| {
        row_numbers(&scan(&reader, &ReadOptions::new().with_filter(predicate)).unwrap())
    };
    // A second column keeps the condition from being judged once for each entry.
    let with_row = |predicate: Predicate| matches(predicate.or(Predicate::is_null("row")));
    assert_eq!(with_row(Predicate::starts_with("text", "")), [1, 2]);
    assert_eq!(with_row(Predicate::is_null("text")), [0]);
    assert_eq!(matches(Predicate::is_in("text", texts.slice(0, 1))), [0; 0]);
}

#[test]
#[ignore = "takes minutes unoptimised"]
fn heavy_hundred_thousand_predicates_agree_with_arrow() {
    compare(40..2040);
}
