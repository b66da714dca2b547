//! The report for people, within 80 columns or the terminal's width if that is more.

use console::{Alignment, measure_text_width, pad_str, style};

use super::distribution::Bucket;
use super::report::{Column, File, Storage, Values};
use crate::terminal::{count, counted, cut, escape, size};

const BAR: usize = 12;
/// On a terminal, a longer list of chunks or pages is cut.
const MOST_CHUNKS: usize = 12;
const MOST_PAGES: usize = 8;

pub fn file(file: &File, width: usize) -> String {
    let width = width.clamp(80, 120);
    let mut rows = Vec::new();
    flatten(&file.columns, 0, &mut rows);
    let label = |depth: usize, column: &Column| "  ".repeat(depth) + &escape(&column.own_name);
    let names = rows.iter().map(|(depth, column)| measure_text_width(&label(*depth, column)));
    let kinds = rows.iter().map(|(_, column)| column.short_type.len());
    let kind_width = kinds.max().unwrap_or(0).clamp(4, 15);
    let name_width = names.max().unwrap_or(0).clamp(9, width - kind_width - BAR - 35);
    let largest = rows.iter().map(|(_, column)| column.size).fold(file.metadata_size, u64::max);
    let sized = |bytes: u64| {
        let bar = bar(bytes as f64 / largest as f64, BAR);
        format!("{:>7} {bar} {:>4}", size(bytes), percent(bytes as f64 / file.size as f64))
    };
    let line = |name: &str, kind: &str, sized: &str, bits: &str, nulls: &str| {
        let (name, kind) = (left(name, name_width), left(kind, kind_width));
        format!("{name}  {kind}  {sized} {bits:>10} {nulls:>6}").trim_end().to_owned()
    };

    let mut lines = heading(file, width);
    let size_title = left("   size", BAR + 13);
    let titles = line("column", "type", &size_title, "bits/value", "nulls");
    lines.extend([String::new(), style(titles).bold().to_string()]);
    for &(depth, column) in &rows {
        let (name, sized) = (label(depth, column), sized(column.size));
        let bits = column.bits_per_value.map(bits).unwrap_or_default();
        lines.push(line(&name, &column.short_type, &sized, &bits, &nulls(&column.values)));
        // A list or a struct stores only lengths and nulls; its members tell the rest.
        if column.children.is_empty() {
            let indent = "  ".repeat((depth + 1).min(20));
            let details = details(column, width - indent.len());
            lines.extend(details.iter().map(|detail| format!("{indent}{}", style(detail).dim())));
        }
    }
    lines.push(line("(indexes)", "", &sized(file.metadata_size), "", ""));
    lines.join("\n") + "\n"
}

/// A column's range and how it is stored, on one line if they fit.
fn details(column: &Column, width: usize) -> Vec<String> {
    let (range, mut storage) = (range(&column.values, width.min(62)), storage(&column.storage));
    if column.bloom_filter_size > 0 {
        storage += &format!("; Bloom filter {}", size(column.bloom_filter_size));
    }
    let both = format!("{range} · {storage}");
    if range.is_empty() || storage.is_empty() || measure_text_width(&both) > width {
        return [wrap(&range, width), wrap(&storage, width)].concat();
    }
    vec![both]
}

/// `screen` is the terminal's width. Without one, every chunk and page is listed.
pub fn column(file: &File, screen: Option<usize>) -> String {
    let width = screen.unwrap_or(80).clamp(80, 120);
    let mut lines = heading(file, width);
    let mut columns = Vec::new();
    flatten(&file.columns, 0, &mut columns);
    let (most_chunks, most_pages) =
        screen.map_or((usize::MAX, usize::MAX), |_| (MOST_CHUNKS, MOST_PAGES));
    let mut is_cut = false;
    for (_, column) in columns {
        let title = format!("{}: {}", escape(&column.name), escape(&column.arrow_type));
        lines.extend([String::new(), style(cut(&title, width)).bold().to_string()]);
        let each = column
            .bits_per_value
            .map(|each| format!(", {} bits per value", bits(each)))
            .unwrap_or_default();
        let nulls_text = column
            .values
            .nulls
            .map(|nulls| format!(", {}", counted(nulls, "null")))
            .unwrap_or_default();
        lines.push(format!("{}{each}{nulls_text}", size(column.size)));
        lines.extend(details(column, width));
        if let Some(buckets) = &column.distribution {
            lines.push(String::new());
            lines.extend(histogram(buckets));
        }
        let line = |place: &str, count: &str, size: &str, bits: &str, nulls: &str, range: &str| {
            format!("{place:<10} {count:>7} {size:>7} {bits:>5} {nulls:>5}  {range}")
                .trim_end()
                .to_owned()
        };
        let row = |place: String, bytes: u64, values: &Values| {
            let each = values.bits_each(bytes).map(bits).unwrap_or_default();
            line(
                &place,
                &count(values.values),
                &size(bytes),
                &each,
                &nulls(values),
                &range(values, width - 40),
            )
        };
        lines.extend([
            String::new(),
            style(line("", "values", "size", "bits", "nulls", "range")).bold().to_string(),
        ]);
        let chunks = column.chunks.as_deref().unwrap_or_default();
        for chunk in chunks.iter().take(most_chunks) {
            lines.push(row(format!("chunk {}", chunk.row_group), chunk.size, &chunk.values));
            let head = format!("head {}; {}", size(chunk.head_size), storage(&chunk.storage));
            lines.extend(
                wrap(&head, width - 2).iter().map(|head| format!("  {}", style(head).dim())),
            );
            // On a terminal, the first chunk's pages stand for all.
            let shown = if screen.is_some() && chunk.row_group > 0 { 0 } else { most_pages };
            let pages = chunk.pages.iter().enumerate().take(shown);
            lines.extend(
                pages.map(|(at, page)| row(format!("  page {at}"), page.size, &page.values)),
            );
            is_cut |= chunk.pages.len() > shown;
        }
    }
    if is_cut {
        lines.push(
            style("Pipe this to a pager, or pass --json, for every chunk and page.")
                .dim()
                .to_string(),
        );
    }
    lines.join("\n") + "\n"
}

fn heading(file: &File, width: usize) -> Vec<String> {
    let groups = counted(file.row_groups as u64, "row group");
    let shape = format!(
        "{}, {} in {groups} and {}",
        size(file.size),
        counted(file.rows, "row"),
        counted(file.pages as u64, "page")
    );
    let mut lines = vec![style(cut(&escape(&file.file), width)).bold().to_string(), shape];
    // Release 0.1 is the only one that does not record its version.
    let writer = file.written_by.as_deref().unwrap_or("pcof 0.1");
    let releases = format!("written by {writer}, readable by pcof {} and later", file.readable_by);
    lines.push(cut(&escape(&releases), width).to_string());
    let keys: Vec<_> = file
        .sort_order
        .iter()
        .map(|key| format!("{}{}", key.column, if key.descending { " (descending)" } else { "" }))
        .collect();
    if !keys.is_empty() {
        lines.extend(wrap(&escape(&format!("sorted by {}", keys.join(", "))), width));
    }
    let entries = file.schema_metadata.iter().chain(&file.metadata);
    lines.extend(entries.map(|(key, value)| {
        style(cut(&escape(&format!("{key} = {value}")), width)).dim().to_string()
    }));
    lines
}

fn flatten<'a>(columns: &'a [Column], depth: usize, rows: &mut Vec<(usize, &'a Column)>) {
    for column in columns {
        rows.push((depth, column));
        flatten(&column.children, depth + 1, rows);
    }
}

fn histogram(buckets: &[Bucket]) -> Vec<String> {
    if buckets.is_empty() {
        return vec![
            style("No distribution: the bins of this encoding do not describe the values.")
                .dim()
                .to_string(),
        ];
    }
    let label = |(at, bucket): (usize, &Bucket)| match &bucket.from {
        None => "less".into(),
        Some(from) if at + 1 == buckets.len() => format!("≥ {from}"),
        Some(from) => from.clone(),
    };
    let labels: Vec<_> = buckets.iter().enumerate().map(label).collect();
    let width = labels.iter().map(|label| label.chars().count()).max().unwrap_or(0).min(32);
    let tallest = buckets.iter().map(|bucket| bucket.share).fold(0.0, f64::max);
    let lines = labels.iter().zip(buckets).map(|(label, bucket)| {
        format!(
            "{:>width$} {} {:>4}",
            cut(label, width),
            bar(bucket.share / tallest, 40),
            percent(bucket.share)
        )
    });
    [style("distribution, estimated from the Pco bins").bold().to_string()]
        .into_iter()
        .chain(lines)
        .collect()
}

fn storage(storage: &Storage) -> String {
    match storage.predictors.is_empty() {
        true => storage.words.clone(),
        false => format!(
            "predicted from {} ({})",
            escape(&storage.predictors.join(" and ")),
            storage.words
        ),
    }
}

fn range(values: &Values, width: usize) -> String {
    let nan = if values.has_nan { ", NaN" } else { "" };
    let (Some(min), Some(max)) = (&values.min, &values.max) else {
        return nan.trim_start_matches(", ").into();
    };
    let each = (width - nan.len() - 2) / 2;
    let shown = |bound: &str| {
        if bound.is_empty() { "\"\"".into() } else { cut(&escape(bound), each).into_owned() }
    };
    match min == max {
        true => format!("{}{nan}", shown(min)),
        false => format!(
            "{}{}{}{nan}",
            shown(min),
            if min.len() + max.len() + nan.len() + 4 > width { ".." } else { " .. " },
            shown(max)
        ),
    }
}

fn nulls(values: &Values) -> String {
    match values.nulls {
        None => "?".into(),
        Some(nulls @ 0..10_000) => count(nulls),
        Some(nulls) => percent(nulls as f64 / values.values as f64),
    }
}

fn percent(share: f64) -> String {
    match share * 100.0 {
        ..=0.0 => "0%".into(),
        ..1.0 => "<1%".into(),
        99.0..100.0 => "99%".into(),
        percent => format!("{percent:.0}%"),
    }
}

fn bits(bits: f64) -> String {
    format!("{bits:.*}", usize::from(bits < 99.95) + usize::from(bits < 0.995))
}

/// A bar of `width` cells, filled to `share` in eighths.
fn bar(share: f64, width: usize) -> String {
    let eighths = (share * width as f64 * 8.0).round() as usize;
    let mut bar = "█".repeat(eighths / 8);
    bar.extend((eighths % 8).checked_sub(1).and_then(|part| "▏▎▍▌▋▊▉".chars().nth(part)));
    style(format!("{bar:<width$}")).cyan().to_string()
}

fn left(text: &str, width: usize) -> String {
    pad_str(&cut(text, width), width, Alignment::Left, None).into_owned()
}

/// Breaks text at spaces.
fn wrap(text: &str, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ').filter(|_| !text.is_empty()) {
        match lines.last_mut() {
            Some(line) if measure_text_width(line) + 1 + measure_text_width(word) <= width => {
                *line += &format!(" {word}")
            }
            _ => lines.push(cut(word, width).into_owned()),
        }
    }
    lines
}
