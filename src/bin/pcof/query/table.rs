//! Rows drawn as a table. On a terminal it is fitted to the screen; elsewhere nothing is cut.

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use arrow::util::display::FormatOptions;
use console::{Alignment, measure_text_width, pad_str, style};
use pcof::convert::internal::value_formatter;

use crate::failure::Result;
use crate::terminal::{count, counted, cut, escape, type_name};

/// Widths are taken from this many rows; a wider value after them pushes its row's borders out.
const MEASURED_ROWS: usize = 1000;
/// Text is narrowed to this before whole columns are left out.
const NARROWEST_TEXT: usize = 16;

/// How much of a result fits in the terminal.
#[derive(Clone, Copy)]
pub struct Screen {
    pub width: usize,
    pub rows: usize,
    /// How the user changes the number of rows.
    pub setting: &'static str,
}

/// `None` is null.
type Row = Vec<Option<String>>;

pub struct Table {
    schema: SchemaRef,
    screen: Option<Screen>,
    waiting: Vec<Row>,
    /// The width of each column that is shown. It is set when the heading is drawn.
    widths: Option<Vec<usize>>,
    rows: usize,
}

impl Table {
    pub fn new(schema: SchemaRef, screen: Option<Screen>) -> Self {
        Self { schema, screen, waiting: Vec::new(), widths: None, rows: 0 }
    }

    /// Takes in rows, and gives whatever can be printed so far.
    pub fn push(&mut self, batch: &RecordBatch) -> Result<String> {
        let most = self.screen.map_or(usize::MAX, |screen| screen.rows);
        let shown = batch.num_rows().min(most.saturating_sub(self.rows));
        self.rows += batch.num_rows();
        let first = self.waiting.len();
        self.waiting.resize(first + shown, Vec::new());
        let options = FormatOptions::new().with_null("NULL");
        for (field, array) in self.schema.fields().iter().zip(batch.columns()).filter(|_| shown > 0)
        {
            let (values, nulls) = (value_formatter(field, array, &options)?, array.logical_nulls());
            for (at, row) in self.waiting[first..].iter_mut().enumerate() {
                let is_valid = nulls.as_ref().is_none_or(|nulls| nulls.is_valid(at));
                row.push(is_valid.then(|| escape(&values.value(at).to_string()).into_owned()));
            }
        }
        Ok(if self.rows >= most.min(MEASURED_ROWS) { self.draw_waiting() } else { String::new() })
    }

    pub fn finish(mut self) -> String {
        let mut out = self.draw_waiting();
        let widths = self.widths.as_deref().unwrap_or_default();
        out += &self.rule(widths, ['└', '┴', '┘']);
        let Some(screen) = self.screen else { return out };
        let columns = self.schema.fields().len();
        let mut summary = counted(self.rows as u64, "row");
        if self.rows > screen.rows {
            summary += &format!(" ({} shown)", count(screen.rows as u64));
        }
        if widths.len() < columns {
            summary += &format!(", {} ({} shown)", counted(columns as u64, "column"), widths.len());
        }
        if self.rows > screen.rows || widths.len() < columns {
            summary += &format!("; {} 0 shows all", screen.setting);
        }
        out + &format!("{}\n", style(summary).dim())
    }

    fn draw_waiting(&mut self) -> String {
        let mut out = String::new();
        let widths = self.widths.take().unwrap_or_else(|| {
            let widths = self.measure();
            out = self.heading(&widths);
            widths
        });
        for row in std::mem::take(&mut self.waiting) {
            let cells =
                row.iter().zip(self.schema.fields()).zip(&widths).map(|((cell, field), &width)| {
                    let side = if field.data_type().is_numeric() {
                        Alignment::Right
                    } else {
                        Alignment::Left
                    };
                    match cell {
                        Some(text) => self.fit(text, width, side),
                        None => self.faint(self.fit("NULL", width, side)),
                    }
                });
            out += &self.line(cells);
        }
        self.widths = Some(widths);
        out
    }

    fn measure(&self) -> Vec<usize> {
        let fields = self.schema.fields().iter().enumerate();
        let sizes = fields.map(|(at, field)| {
            let values = self
                .waiting
                .iter()
                .map(|row| row[at].as_deref().map_or(4, measure_text_width))
                .max()
                .unwrap_or(0);
            let kind = self.screen.map_or(0, |_| type_name(field.data_type()).len());
            let wanted = values.max(kind).max(measure_text_width(&escape(field.name())));
            // Half a number or half a date would mislead.
            let is_whole = field.data_type().is_primitive();
            (wanted, wanted.min(NARROWEST_TEXT).max(if is_whole { values } else { 0 }))
        });
        let (mut widths, least): (Vec<_>, Vec<_>) = sizes.unzip();
        let Some(screen) = self.screen else { return widths };
        let total = |widths: &[usize]| widths.iter().map(|width| width + 3).sum::<usize>() + 1;
        let fitting = (1..=least.len())
            .take_while(|&columns| total(&least[..columns]) <= screen.width)
            .count();
        widths.truncate(fitting.max(1));
        widths.iter_mut().for_each(|width| *width = screen.width.min(*width));
        while total(&widths) > screen.width {
            let shrinkable =
                widths.iter_mut().zip(&least).filter(|(width, least)| **width > **least);
            let Some((widest, _)) = shrinkable.max_by_key(|(width, _)| **width) else { break };
            *widest -= 1;
        }
        widths
    }

    fn heading(&self, widths: &[usize]) -> String {
        let columns = || self.schema.fields().iter().zip(widths);
        let names = columns().map(|(field, &width)| {
            let name = self.fit(&escape(field.name()), width, Alignment::Left);
            if self.screen.is_some() { style(name).bold().to_string() } else { name }
        });
        let mut out = self.rule(widths, ['┌', '┬', '┐']) + &self.line(names);
        if self.screen.is_some() {
            let kinds = columns().map(|(field, &width)| {
                self.faint(self.fit(&type_name(field.data_type()), width, Alignment::Left))
            });
            out += &self.line(kinds);
        }
        if self.rows > 0 {
            out += &self.rule(widths, ['├', '┼', '┤']);
        }
        out
    }

    fn fit(&self, text: &str, width: usize, side: Alignment) -> String {
        let is_cut =
            side == Alignment::Left && self.screen.is_some_and(|screen| screen.width < usize::MAX);
        pad_str(&cut(text, if is_cut { width } else { usize::MAX }), width, side, None).into_owned()
    }

    fn faint(&self, text: String) -> String {
        if self.screen.is_some() { style(text).dim().to_string() } else { text }
    }

    fn line(&self, cells: impl Iterator<Item = String>) -> String {
        let bar = self.faint("│".into());
        format!("{bar} {} {bar}\n", cells.collect::<Vec<_>>().join(&format!(" {bar} ")))
    }

    fn rule(&self, widths: &[usize], [left, middle, right]: [char; 3]) -> String {
        let runs: Vec<_> = widths.iter().map(|width| "─".repeat(width + 2)).collect();
        self.faint(format!("{left}{}{right}", runs.join(&middle.to_string()))) + "\n"
    }
}
