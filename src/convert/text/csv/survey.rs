//! The first pass over CSV files: checks every row and settles each column's type and nulls.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_schema::Schema;

use super::layout::Layout;
use super::nulls::{NULL_WORDS, SURE_NULL_WORDS, Words};
use super::pipeline::Pipeline;
use super::rows::{Block, Rows};
use super::sniff::Head;
use super::split::Field;
use super::{Column, CsvFile, CsvTable};
use crate::convert::input::Input;
use crate::convert::text::guess::{Guess, Judge, Kind, Syntax, check_text_columns};
use crate::convert::text::{Example, Fault, Place, TextFile, TextOptions};
use crate::{Error, Result};

/// What has been seen of one column. Different threads write to neighbouring columns, so the
/// alignment keeps them off each other's cache lines.
#[derive(Clone, Default)]
#[repr(align(128))]
struct Seen {
    name: String,
    guess: Guess,
    /// The first unquoted use of each null word.
    words: Vec<Example>,
    /// The first value with spaces around it.
    padded: Option<Example>,
    has_values: bool,
    has_unquoted: bool,
    /// Whether it holds any value that is not two capital letters. In a column of such codes, `NA`
    /// means Namibia or North America, and not null.
    beyond_codes: bool,
    /// Whether it holds a value such as `+`, `+/-` or `.`. In such a column, `-` and `?` are values
    /// too, and not nulls.
    has_signs: bool,
}

impl Seen {
    #[inline(always)]
    fn observe(&mut self, field: Field, words: &Words, place: Place) {
        let text = field.trimmed();
        self.has_unquoted |= !field.quoted;
        if text.is_empty() {
            return;
        }
        self.has_values = true;
        if words.contains(text) {
            if !field.quoted && !self.words.iter().any(|word| word.text == text) {
                self.words.push(Example::new(place, text));
            }
            return;
        }
        // One space after every delimiter is layout, and not worth a note.
        let spaces = field.text.len() - text.len();
        if spaces > 0 && !field.quoted && (spaces > 1 || !field.text.starts_with(' ')) {
            self.padded.get_or_insert_with(|| Example::new(place, field.text));
        }
        self.beyond_codes |= !matches!(text.as_bytes(), [b'A'..=b'Z', b'A'..=b'Z']);
        if text.starts_with('+') || text == "." {
            self.has_signs |= text.bytes().all(|byte| byte.is_ascii_punctuation());
        }
        self.guess.observe(text, Kind::ALL, place);
    }

    /// Whether a word that is null among numbers is one of the values that this column holds.
    fn holds_words_like(&self, word: &str) -> bool {
        match word {
            "NA" => !self.beyond_codes,
            "-" | "?" => self.has_signs,
            _ => false,
        }
    }
}

#[derive(Clone, Default)]
struct Survey {
    columns: Vec<Seen>,
    by_name: HashMap<String, usize>,
}

/// One file as it was read under one dialect.
struct Attempt {
    /// All the files so far, with this one.
    survey: Survey,
    file: CsvFile,
    notes: Vec<String>,
    doubts_quotes: bool,
}

impl Survey {
    fn column(&mut self, name: &str) -> usize {
        *self.by_name.entry(name.to_owned()).or_insert_with(|| {
            self.columns.push(Seen { name: name.to_owned(), ..Seen::default() });
            self.columns.len() - 1
        })
    }

    /// Reads a file in the dialect that suits its first rows. If later rows do not fit that, it
    /// tries the rival dialects. If all fail, it returns the error of the one that got furthest into
    /// the file.
    fn read(
        &self,
        text: &TextFile,
        file: usize,
        usual_delimiter: u8,
        options: &TextOptions,
    ) -> Result<Attempt> {
        let head = Head::read(text, usual_delimiter, options)?;
        let attempt = |layout| self.clone().attempt(text, file, Arc::new(layout), options);
        let layout = head.layout()?;
        let chosen = layout.dialect;
        let mut error = match attempt(layout) {
            Ok(first) if first.doubts_quotes => {
                let plain = head.rivals(chosen).find(|rival| rival.dialect.quote.is_none());
                return Ok(plain.and_then(|plain| attempt(plain).ok()).unwrap_or(first));
            }
            Ok(first) => return Ok(first),
            Err(error) => error,
        };
        let Some(Fault::Row { has_quotes, .. }) = Fault::of(&error) else { return Err(error) };
        if !has_quotes && !chosen.runs {
            return Err(error);
        }
        let line_of = |error: &Error| match Fault::of(error) {
            Some(Fault::Row { line, .. }) => line,
            _ => u64::MAX,
        };
        for rival in head.rivals(chosen) {
            // A dialect without quotes has to get at least two lines further to count as better. It
            // cuts a quoted field of several lines apart, and so merely fails on the next line of
            // the same row.
            let has_quotes = rival.dialect.quote.is_some();
            match attempt(rival) {
                Ok(read) => return Ok(read),
                Err(other) if line_of(&other) == u64::MAX => return Err(other),
                Err(other) if line_of(&other) > line_of(&error) + u64::from(!has_quotes) => {
                    error = other;
                }
                Err(_) => {}
            }
        }
        Err(error)
    }

    fn attempt(
        mut self,
        text: &TextFile,
        file: usize,
        layout: Arc<Layout>,
        options: &TextOptions,
    ) -> Result<Attempt> {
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

        let words = Words::new(&null_words(options));
        let take = |&column: &Option<usize>| Some(std::mem::take(&mut self.columns[column?]));
        let mut seen: Vec<_> = columns.iter().filter_map(take).enumerate().collect();
        let mut pipeline = Pipeline::new(Rows::new(text, &layout, options)?)?;
        let observe = |(position, seen): &mut (usize, Seen), block: &Block| {
            for (line, field) in block.column(*position) {
                seen.observe(field, &words, Place { file, line });
            }
            Ok(())
        };
        while pipeline.step(&mut seen, observe)?.is_some() {}
        for ((_, seen), &column) in seen.into_iter().zip(columns.iter().flatten()) {
            self.columns[column] = seen;
        }
        let mut tally = pipeline.rows.into_tally();
        let notes = tally.notes(&layout)?;

        // A delimiter at the end of every line makes no column.
        for column in columns[layout.profile.least_width..].iter_mut().rev() {
            let last = self.columns.len() - 1;
            if *column == Some(last) && last >= known && !self.columns[last].has_values {
                self.by_name.remove(&self.columns[last].name);
                self.columns.pop();
                *column = None;
            }
        }
        let doubts_quotes = tally.doubts_quotes(&layout);
        let file = CsvFile { text: text.clone(), layout, columns, rows: tally.rows };
        Ok(Attempt { survey: self, file, notes, doubts_quotes })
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
        options.check_characters()?;
        let mut survey = Survey::default();
        let mut files = Vec::new();
        for (at, input) in inputs.iter().enumerate() {
            let read = |text: &TextFile| survey.read(text, at, delimiter, options);
            let read = TextFile::survey(input, options, notes, read)?;
            notes.extend(read.notes.iter().map(|note| format!("{}: {note}", input.name())));
            survey = read.survey;
            files.push(read.file);
        }
        let seen = survey.columns;
        check_text_columns(options, &seen.iter().map(|seen| &*seen.name).collect::<Vec<_>>())?;

        let names: Vec<_> = files.iter().map(|file| file.text.name().to_owned()).collect();
        let mut delimiters = files.iter().map(|file| file.layout.dialect.delimiter);
        let syntax = if delimiters.clone().any(|delimiter| delimiter == b';') {
            Syntax::Semicolons
        } else if delimiters.all(|delimiter| delimiter == b',') {
            Syntax::Commas
        } else {
            Syntax::OtherDelimiter
        };
        let mut judge = Judge::new(options, &names, seen.iter().map(|seen| &seen.guess), syntax);
        let readings: Vec<_> =
            seen.iter().map(|seen| judge.settle(&seen.name, &seen.guess)).collect::<Result<_>>()?;
        let typed = || seen.iter().zip(&readings).filter(|(_, reading)| !reading.is_text());
        let quotes_matter = typed().next().is_none() || seen.iter().any(|seen| seen.has_unquoted);
        let proven: Vec<_> = typed().flat_map(|(seen, _)| &seen.words).map(|w| &*w.text).collect();

        let (mut fields, mut columns) = (Vec::new(), Vec::new());
        for (seen, reading) in seen.iter().zip(&readings) {
            let mut words = null_words(options);
            if reading.is_text() && options.null_words.is_none() {
                // The other words mean null in a column of text only if the file also uses them in a
                // column of numbers or dates.
                words.retain(|word| {
                    SURE_NULL_WORDS.contains(word)
                        || (proven.contains(word) && !seen.holds_words_like(word))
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
            let null_words = Words::new(&words);
            columns.push(Column { reading: reading.clone(), null_words, quotes_matter });
        }
        notes.append(&mut judge.notes);
        let schema = Arc::new(Schema::new(fields));
        Ok(Self { schema, files, columns, options: options.clone() })
    }
}
