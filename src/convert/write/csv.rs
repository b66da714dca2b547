//! Rows as CSV or TSV. A null is an empty field, and text that could pass for one is quoted.

use arrow_array::{Array, RecordBatch};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::Schema;

use super::json::JsonValues;
use super::value_formatter;
use crate::convert::text::is_null_word;
use crate::convert::types::unpacked;
use crate::{Error, Result};

pub(super) struct CsvEncoder {
    delimiter: char,
    escape_formulas: bool,
    /// Held back until there are rows, so that a query that fails at once prints nothing.
    header: String,
}

enum Cells<'a> {
    Plain(ArrayFormatter<'a>),
    Nested(arrow::json::writer::NullableEncoder<'a>),
}

impl CsvEncoder {
    pub fn new(schema: &Schema, delimiter: char, escape_formulas: bool) -> Self {
        let mut encoder = Self { delimiter, escape_formulas, header: String::new() };
        let mut header = String::new();
        for (at, field) in schema.fields().iter().enumerate() {
            header.extend((at > 0).then_some(delimiter));
            encoder.push_text(field.name(), true, &mut header);
        }
        encoder.header = header + "\n";
        encoder
    }

    pub fn encode(&mut self, batch: &RecordBatch) -> Result<String> {
        let (plain, json) = (FormatOptions::new().with_display_error(false), JsonValues::new());
        let mut columns = Vec::new();
        for (field, array) in batch.schema_ref().fields().iter().zip(batch.columns()) {
            let data_type = unpacked(field.data_type());
            let cells = match data_type.is_nested() {
                true => Cells::Nested(json.encoder(field, array)?),
                false => Cells::Plain(value_formatter(field, array, &plain)?),
            };
            columns.push((
                field.name(),
                cells,
                array.logical_nulls(),
                data_type.is_string(),
                data_type.is_numeric(),
            ));
        }
        let (mut out, mut cell, mut nested) =
            (std::mem::take(&mut self.header), String::new(), Vec::new());
        for row in 0..batch.num_rows() {
            let start = out.len();
            for (at, (name, cells, nulls, is_text, is_number)) in columns.iter_mut().enumerate() {
                out.extend((at > 0).then_some(self.delimiter));
                if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
                    continue;
                }
                match cells {
                    Cells::Plain(values) => {
                        cell.clear();
                        let target = if *is_number { &mut out } else { &mut cell };
                        values
                            .value(row)
                            .write(target)
                            .map_err(|error| Error::from(error).in_column(&name))?;
                        if !*is_number {
                            self.push_text(&cell, *is_text, &mut out);
                        }
                    }
                    Cells::Nested(values) => {
                        nested.clear();
                        values.encode(row, &mut nested);
                        self.push_text(&String::from_utf8_lossy(&nested), false, &mut out);
                    }
                }
            }
            // Readers skip a blank line, which would lose the row.
            out.push_str(if out.len() == start { "\"\"\n" } else { "\n" });
        }
        json.check()?;
        Ok(out)
    }

    pub fn finish(self) -> String {
        self.header
    }

    fn push_text(&self, text: &str, is_text: bool, out: &mut String) {
        let is_formula = self.escape_formulas
            && is_text
            && (text.starts_with(['\t', '\r'])
                || text.trim_start().starts_with(['=', '+', '-', '@']));
        let needs_quotes = text.is_empty()
            || text.trim_ascii().len() < text.len()
            || text.bytes().any(|byte| matches!(byte, b'"' | b'\n' | b'\r') || char::from(byte) == self.delimiter)
            || is_null_word(text)
            // A spreadsheet may split at these too, and so start a cell inside this one.
            || (self.escape_formulas && text.contains([',', ';', '\t']));
        out.extend(needs_quotes.then_some('"'));
        out.extend(is_formula.then_some('\''));
        match needs_quotes {
            true => out.extend([&*text.replace('"', "\"\""), "\""]),
            false => out.push_str(text),
        }
    }
}
