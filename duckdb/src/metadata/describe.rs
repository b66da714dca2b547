//! The rows of `pcof_metadata`.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow_array::builder::{ListBuilder, MapBuilder, StringBuilder};
use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, StringViewArray};
use arrow_cast::display::array_value_to_string;
use pcof::{Chunk, Encodings, Metadata, Statistics};

/// What each row describes. The last two describe that part of one column.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Detail {
    File,
    Column,
    RowGroup,
    Page,
}

/// Describes files. Unless `detail` is `File`, all their indexes must be loaded.
pub fn describe(files: &[&Metadata], detail: Detail) -> pcof::Result<RecordBatch> {
    let columns = match detail {
        Detail::File => describe_files(files)?,
        _ => {
            let by_file = files.iter().map(|file| spans(file, detail));
            describe_spans(&by_file.collect::<pcof::Result<Vec<_>>>()?.concat(), detail)
        }
    };
    Ok(RecordBatch::try_from_iter_with_nullable(
        columns.into_iter().map(|(name, values)| (name, values, true)),
    )?)
}

fn describe_files(files: &[&Metadata]) -> pcof::Result<Vec<(&'static str, ArrayRef)>> {
    let data_size = |file: &Metadata| -> u64 {
        file.row_groups()
            .iter()
            .map(|group| group.byte_range().end - group.byte_range().start)
            .sum()
    };
    let sort_order = |file: &&Metadata| {
        let key = |key: &pcof::SortKey| {
            let direction = if key.descending { "DESC" } else { "ASC" };
            let nulls = if key.nulls_first { "FIRST" } else { "LAST" };
            format!("{} {direction} NULLS {nulls}", file.schema().field(key.field).name())
        };
        file.sort_order().iter().map(key).collect()
    };
    Ok(vec![
        ("file", texts(files, |file| Some(file.name().into()))),
        ("format_version", numbers(files, |file| file.format_version().into())),
        ("written_by", texts(files, |file| file.written_by().map(str::to_owned))),
        ("readable_by", texts(files, |file| Some(file.readable_by().into()))),
        ("size", numbers(files, |file| file.file_size())),
        ("metadata_size", numbers(files, |file| file.file_size() - data_size(file))),
        ("row_count", numbers(files, |file| file.row_count())),
        ("row_groups", numbers(files, |file| file.row_groups().len() as u64)),
        (
            "pages",
            numbers(files, |file| {
                file.row_groups().iter().map(|it| it.page_rows().len() as u64).sum()
            }),
        ),
        ("sort_order", lists(files, sort_order)),
        ("metadata", maps(files.iter().map(|file| file.user_metadata().iter().collect()))?),
        (
            "schema_metadata",
            maps(files.iter().map(|file| file.schema().metadata().iter().collect()))?,
        ),
    ])
}

/// One column in a whole file, in a row group or in a page.
#[derive(Clone)]
struct Span<'a> {
    file: &'a Metadata,
    column: usize,
    row_group: usize,
    page: usize,
    first_row: u64,
    row_count: u64,
    /// Its bytes, including those of the column's children.
    size: u64,
    /// The chunks that it lies in.
    chunks: Arc<[Chunk]>,
    statistics: Arc<Statistics>,
    /// Its place in `statistics`.
    at: usize,
}

/// In order of column, row group and page.
fn spans(file: &Metadata, detail: Detail) -> pcof::Result<Vec<Span<'_>>> {
    let groups = file.row_groups();
    let mut by_column = vec![Vec::<Span>::new(); file.columns().len()];
    // A column's children come after it, so going backwards they are done first.
    for column in (0..by_column.len()).rev() {
        let chunks = (0..groups.len()).map(|group| file.chunk(column, group));
        let chunks = chunks.collect::<pcof::Result<Arc<[_]>>>()?;
        let whole = Span {
            file,
            column,
            row_group: 0,
            page: 0,
            first_row: 0,
            row_count: file.row_count(),
            size: chunks.iter().map(Chunk::size).sum(),
            statistics: Arc::new(match detail {
                Detail::RowGroup => file.row_group_statistics(column)?,
                _ => file.file_statistics(column)?,
            }),
            chunks,
            at: 0,
        };
        let mut spans = Vec::new();
        for (row_group, group) in groups.iter().enumerate().filter(|_| detail > Detail::Column) {
            let chunk = &whole.chunks[row_group];
            let mut span = Span {
                row_group,
                first_row: group.first_row(),
                row_count: group.row_count() as u64,
                size: chunk.size(),
                chunks: [chunk.clone()].into(),
                at: row_group,
                ..whole.clone()
            };
            if detail == Detail::RowGroup {
                spans.push(span);
                continue;
            }
            span.statistics = Arc::new(file.page_statistics(column, row_group)?);
            for (page, (stored, &rows)) in chunk.pages().iter().zip(group.page_rows()).enumerate() {
                spans.push(Span {
                    page,
                    row_count: rows.into(),
                    size: stored.size(),
                    at: page,
                    ..span.clone()
                });
                span.first_row += u64::from(rows);
            }
        }
        spans.extend((detail == Detail::Column).then_some(whole));
        for &child in file.columns()[column].children() {
            spans.iter_mut().zip(&by_column[child]).for_each(|(own, below)| own.size += below.size);
        }
        by_column[column] = spans;
    }
    Ok(by_column.concat())
}

fn describe_spans(spans: &[Span], detail: Detail) -> Vec<(&'static str, ArrayRef)> {
    let node = |span: &Span| span.file.columns()[span.column].clone();
    let path = |span: &Span, column: usize| span.file.columns()[column].path().to_owned();
    let value_count = |span: &Span| span.statistics.value_counts[span.at];
    let bits = |span: &Span| {
        (value_count(span) > 0).then(|| span.size as f64 * 8.0 / value_count(span) as f64)
    };
    let null_count = |span: &Span| {
        span.statistics.null_counts_exact.then(|| span.statistics.null_counts[span.at] as i64)
    };
    let bound = |bounds: &ArrayRef, at| {
        let is_known = bounds.logical_nulls().is_none_or(|nulls| nulls.is_valid(at));
        is_known.then(|| array_value_to_string(bounds, at).ok())?
    };
    let encodings = |span: &Span| {
        let all = span.chunks.iter().map(Chunk::encodings).reduce(Encodings::union);
        all.iter().flat_map(|all| all.iter()).map(|encoding| encoding.to_string()).collect()
    };
    let predictors = |span: &Span| {
        let all: BTreeSet<_> = span.chunks.iter().flat_map(Chunk::predictors).collect();
        all.into_iter().map(|&column| path(span, column)).collect()
    };

    let mut columns = vec![
        ("file", texts(spans, |span| Some(span.file.name().into()))),
        ("name", texts(spans, |span| Some(path(span, span.column)))),
    ];
    if detail == Detail::Column {
        columns.extend([
            ("parent", texts(spans, |span| Some(path(span, node(span).parent()?)))),
            ("arrow_type", texts(spans, |span| Some(node(span).field().data_type().to_string()))),
            ("nullable", flags(spans, |span| node(span).field().is_nullable())),
        ]);
    } else {
        columns.push(("row_group", numbers(spans, |span| span.row_group as u64)));
        columns.extend(
            (detail == Detail::Page).then(|| ("page", numbers(spans, |span| span.page as u64))),
        );
        columns.push(("first_row", numbers(spans, |span| span.first_row)));
        columns.push(("row_count", numbers(spans, |span| span.row_count)));
    }
    columns.extend([
        ("size", numbers(spans, |span| span.size)),
        ("bits_per_value", Arc::new(Float64Array::from_iter(spans.iter().map(bits)))),
        ("value_count", numbers(spans, value_count)),
        ("null_count", Arc::new(Int64Array::from_iter(spans.iter().map(null_count)))),
        ("min", texts(spans, |span| bound(&span.statistics.min, span.at))),
        ("max", texts(spans, |span| bound(&span.statistics.max, span.at))),
        ("min_exact", flags(spans, |span| span.statistics.min_exact[span.at])),
        ("max_exact", flags(spans, |span| span.statistics.max_exact[span.at])),
        (
            "has_nan",
            flags(spans, |span| {
                span.statistics.has_negative_nan[span.at]
                    || span.statistics.has_positive_nan[span.at]
            }),
        ),
    ]);
    if detail != Detail::Page {
        columns.extend([
            ("encodings", lists(spans, encodings)),
            ("predictors", lists(spans, predictors)),
            (
                "bloom_filter_size",
                numbers(spans, |span| span.chunks.iter().map(Chunk::bloom_filter_size).sum()),
            ),
        ]);
    }
    columns
}

fn texts<T>(rows: &[T], value: impl Fn(&T) -> Option<String>) -> ArrayRef {
    Arc::new(StringViewArray::from_iter(rows.iter().map(value)))
}

fn numbers<T>(rows: &[T], value: impl Fn(&T) -> u64) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(rows.iter().map(|row| value(row) as i64)))
}

fn flags<T>(rows: &[T], value: impl Fn(&T) -> bool) -> ArrayRef {
    Arc::new(BooleanArray::from_iter(rows.iter().map(|row| Some(value(row)))))
}

fn lists<T>(rows: &[T], items: impl Fn(&T) -> Vec<String>) -> ArrayRef {
    let mut lists = ListBuilder::new(StringBuilder::new());
    lists.extend(rows.iter().map(|row| Some(items(row).into_iter().map(Some))));
    Arc::new(lists.finish())
}

fn maps<'a>(
    rows: impl Iterator<Item = BTreeSet<(&'a String, &'a String)>>,
) -> pcof::Result<ArrayRef> {
    let mut maps = MapBuilder::new(None, StringBuilder::new(), StringBuilder::new());
    for pairs in rows {
        for (key, value) in pairs {
            maps.keys().append_value(key);
            maps.values().append_value(value);
        }
        maps.append(true)?;
    }
    Ok(Arc::new(maps.finish()))
}
