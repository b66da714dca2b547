//! The first pass over CSV files: checks every row and settles each column's type and nulls.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_schema::Schema;

use super::layout::Layout;
use super::rows::Field;
use super::{Column, CsvFile, CsvTable, NULL_WORDS, Shape};
use crate::Result;
use crate::convert::input::Input;
use crate::convert::text::guess::{Guess, Judge, Kind, check_text_columns};
use crate::convert::text::number::Number;
use crate::convert::text::{Example, Place, TextFile, TextOptions};

/// The first of `NULL_WORDS`, up to `n/a`, are never anyone's name, code or category.
const SURE_NULL_WORDS: usize = 8;

/// What has been seen of one column.
#[derive(Clone, Default)]
struct Seen {
    name: String,
    guess: Guess,
    /// The first unquoted use of each null word.
    words: Vec<Example>,
    /// The first value with spaces around it.
    padded: Option<Example>,
    has_values: bool,
    has_unquoted: bool,
    /// Whether it holds anything but two capitals, among which `NA` is Namibia or North America.
    beyond_codes: bool,
}

impl Seen {
    fn observe(&mut self, field: &Field, words: &[&str], place: Place, number: &mut Number) {
        let text = field.trimmed();
        self.has_unquoted |= !field.quoted;
        if text.is_empty() {
            return;
        }
        self.has_values = true;
        if words.contains(&text) {
            if !field.quoted && !self.words.iter().any(|word| word.text == text) {
                self.words.push(Example::new(place, text));
            }
            return;
        }
        // One space after every delimiter is layout, and not worth a note.
        if !field.quoted && field.text.strip_prefix(' ').unwrap_or(&field.text) != text {
            self.padded.get_or_insert_with(|| Example::new(place, &field.text));
        }
        self.beyond_codes |= !matches!(text.as_bytes(), [b'A'..=b'Z', b'A'..=b'Z']);
        self.guess.observe(text, Kind::ALL, place, number);
    }
}

#[derive(Clone, Default)]
struct Survey {
    columns: Vec<Seen>,
    by_name: HashMap<String, usize>,
    notes: Vec<String>,
}

impl Survey {
    fn column(&mut self, name: &str) -> usize {
        *self.by_name.entry(name.to_owned()).or_insert_with(|| {
            self.columns.push(Seen { name: name.to_owned(), ..Seen::default() });
            self.columns.len() - 1
        })
    }

    fn read(
        &mut self,
        text: &TextFile,
        file: usize,
        usual_delimiter: u8,
        options: &TextOptions,
    ) -> Result<CsvFile> {
        let mut layout = Layout::detect(text, usual_delimiter, options)?;
        let mut notes = std::mem::take(&mut layout.notes);
        let named = layout.names.iter().rposition(|name| !name.is_empty());
        let least_width = named.map_or(layout.names.len(), |last| last + 1);
        let known = self.columns.len();
        let mut columns = Vec::new();
        for (at, name) in layout.names.iter().enumerate() {
            let mut name = name.clone();
            if name.is_empty() {
                name = format!("column{}", at + 1);
                while layout.names.contains(&name) {
                    name.push('_');
                }
            }
            columns.push(Some(self.column(&name)));
        }
        let shape = Shape { layout, least_width, keep_empty_rows: options.keep_empty_rows };

        let words = null_words(options);
        let mut rows = shape.rows(text)?;
        let mut number = Number::default();
        let (mut count, mut first_skipped, mut total_line) = (0, None, None);
        while let Some(row) = rows.next_row()? {
            if !shape.admits(&row)? {
                // Blank lines are plainly not rows, unless the table has one column.
                if row.width() > 1 || columns.len() == 1 {
                    first_skipped.get_or_insert(row.line);
                }
                continue;
            }
            let place = Place { file, line: row.line };
            for (field, column) in row.fields().zip(columns.iter().flatten()) {
                self.columns[*column].observe(&field, &words, place, &mut number);
            }
            let is_total = |field: Field| field.trimmed().eq_ignore_ascii_case("total");
            total_line = row.fields().next().is_some_and(is_total).then_some(row.line);
            count += 1;
        }
        notes.extend(first_skipped.map(|line| {
            format!("rows with no values were skipped, from line {line} (see --keep-empty-rows)")
        }));
        notes.extend(
            total_line.map(|line| format!("line {line} looks like a total, and is kept as a row")),
        );
        self.notes.extend(notes.iter().map(|note| format!("{}: {note}", text.name())));

        // A delimiter at the end of every line makes no column.
        for column in columns[least_width..].iter_mut().rev() {
            let last = self.columns.len() - 1;
            if *column == Some(last) && last >= known && !self.columns[last].has_values {
                self.by_name.remove(&self.columns[last].name);
                self.columns.pop();
                *column = None;
            }
        }
        Ok(CsvFile { text: text.clone(), shape, columns, rows: count })
    }
}

fn null_words(options: &TextOptions) -> Vec<&str> {
    match &options.null_words {
        Some(words) => words.iter().map(String::as_str).collect(),
        None => NULL_WORDS.to_vec(),
    }
}

impl CsvTable {
    /// Reads the files through. `delimiter` is the one that their extension stands for.
    pub fn survey(
        inputs: &[Input],
        delimiter: u8,
        options: &TextOptions,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let mut survey = Survey::default();
        let mut files = Vec::new();
        for (at, input) in inputs.iter().enumerate() {
            let (further, file) = TextFile::survey(input, options, notes, |text| {
                let mut further = survey.clone();
                let file = further.read(text, at, delimiter, options)?;
                Ok((further, file))
            })?;
            survey = further;
            notes.append(&mut survey.notes);
            files.push(file);
        }
        let seen = survey.columns;
        check_text_columns(options, &seen.iter().map(|seen| &*seen.name).collect::<Vec<_>>())?;

        let names: Vec<_> = files.iter().map(|file| file.text.name().to_owned()).collect();
        let semicolons = files.iter().any(|file| file.shape.layout.dialect.delimiter == b';');
        let mut judge =
            Judge::new(options, &names, seen.iter().map(|seen| &seen.guess), semicolons);
        let readings: Vec<_> =
            seen.iter().map(|seen| judge.settle(&seen.name, &seen.guess)).collect::<Result<_>>()?;
        let typed = || seen.iter().zip(&readings).filter(|(_, reading)| !reading.is_text());
        let quotes_matter = typed().next().is_none() || seen.iter().any(|seen| seen.has_unquoted);
        let proven: Vec<_> = typed().flat_map(|(seen, _)| &seen.words).map(|w| &*w.text).collect();

        let (mut fields, mut columns) = (Vec::new(), Vec::new());
        for (seen, reading) in seen.iter().zip(&readings) {
            let mut words = null_words(options);
            if reading.is_text() && options.null_words.is_none() {
                // Other words are null among text only if the file uses them so among numbers.
                words.retain(|word| {
                    NULL_WORDS[..SURE_NULL_WORDS].contains(word)
                        || (proven.contains(word) && (*word != "NA" || seen.beyond_codes))
                });
                if let Some(word) = seen.words.iter().find(|word| words.contains(&&*word.text)) {
                    judge.note(&seen.name, word, "is read as null; --null '' keeps such words");
                }
            }
            if let Some(padded) =
                seen.padded.as_ref().filter(|_| reading.is_text() && !options.keep_spaces)
            {
                judge.note(
                    &seen.name,
                    padded,
                    "loses the spaces around it; --keep-spaces keeps them",
                );
            }
            fields.push(arrow_schema::Field::new(&seen.name, reading.data_type.clone(), true));
            let null_words = words.into_iter().map(str::to_owned).collect();
            columns.push(Column { reading: reading.clone(), null_words, quotes_matter });
        }
        notes.append(&mut judge.notes);
        let schema = Arc::new(Schema::new(fields));
        Ok(Self { schema, files, columns, keep_spaces: options.keep_spaces })
    }
}
