//! Chooses among the readings that are left, and says what it assumed.

use arrow_schema::DataType;

use super::codes::Doubt;
use super::{Guess, Kind, Moments, ORDERS, Reading, SAMPLE};
use crate::column::no_such_column;
use crate::convert::text::DateOrder::{self, DayFirst};
use crate::convert::text::DecimalMark::{self, Comma, Point};
use crate::convert::text::{Example, TextOptions};
use crate::{Error, Result};

const UNITS: [char; 6] = ['$', '€', '£', '¥', '₹', '%'];

/// What the files are, as far as it bears on how their values are written.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::convert::text) enum Syntax {
    /// Commas between fields suggest a country that writes decimal points.
    Commas,
    /// Semicolons suggest one that writes decimal commas.
    Semicolons,
    OtherDelimiter,
    /// JSON says itself which values are numbers, and which are strings.
    Json,
}

/// Decides the type of each column. Where a column's own values leave the decimal mark or the order
/// of dates open, it uses what the other columns prove.
pub(in crate::convert::text) struct Judge<'a> {
    options: &'a TextOptions,
    files: &'a [String],
    marks: Vec<DecimalMark>,
    orders: Vec<DateOrder>,
    syntax: Syntax,
    pub notes: Vec<String>,
}

impl<'a> Judge<'a> {
    pub fn new<'g>(
        options: &'a TextOptions,
        files: &'a [String],
        guesses: impl IntoIterator<Item = &'g Guess>,
        syntax: Syntax,
    ) -> Self {
        let (mut marks, mut orders) = (Vec::new(), Vec::new());
        for guess in guesses {
            marks.extend(guess.proven_mark());
            orders.extend(guess.moments.as_ref().and_then(Moments::proven_order));
        }
        marks.dedup();
        orders.dedup();
        Self { options, files, marks, orders, syntax, notes: Vec::new() }
    }

    pub fn settle(&mut self, column: &str, guess: &Guess) -> Result<Reading> {
        let settled = if guess.values == 0 || self.options.keeps_as_text(column) {
            None
        } else if let Some(spoiler) = &guess.spoiler {
            let is_code = spoiler.text.starts_with(['0', '+'])
                && spoiler.text.bytes().skip(1).all(|byte| byte.is_ascii_digit());
            if guess.typed_in_sample * 2 > guess.values.min(SAMPLE) && !is_code {
                self.note(column, spoiler, "is unlike the other values, so the column is text");
            } else if spoiler.text.contains(UNITS)
                && Kind::of(spoiler.text.trim_matches(UNITS).trim()) == Some(Kind::Number)
            {
                self.note(column, spoiler, "has a unit, so the column is text");
            }
            None
        } else if guess.boolean {
            Some(Reading { data_type: DataType::Boolean, ..Reading::TEXT })
        } else if let Some(moments) = &guess.moments {
            let order = self.date_order(column, moments)?;
            order.map(|order| Reading { data_type: moments.data_type(), order, mark: Point })
        } else {
            self.numbers(column, guess)?
        };
        Ok(settled.unwrap_or(Reading::TEXT))
    }

    fn numbers(&mut self, column: &str, guess: &Guess) -> Result<Option<Reading>> {
        let Some(mark) = self.decimal_mark(column, guess)? else { return Ok(None) };
        let Some(range) = (if mark == Point { &guess.point } else { &guess.comma }) else {
            return Ok(None);
        };
        let may_be_code =
            self.syntax != Syntax::Json && (mark == Point || guess.punctuated.is_none());
        let doubt = guess.spelling.doubt(column, range).filter(|_| may_be_code);
        if let Some(Doubt { example, instead, is_likely }) = doubt {
            if is_likely && self.options.decimal_mark.is_none() {
                let remark = format!(
                    "looks like {instead}, so the column is text; --decimal-mark point reads numbers"
                );
                self.note(column, example, &remark);
                return Ok(None);
            }
            let remark = format!(
                "is read as a number; if it is {instead}, --text-columns keeps it as it is"
            );
            self.note(column, example, &remark);
        }
        Ok(range.data_type().map(|data_type| Reading { data_type, mark, order: DayFirst }))
    }

    fn date_order(&mut self, column: &str, moments: &Moments) -> Result<Option<DateOrder>> {
        let Some(example) = moments.short_year.as_ref().or(moments.two_way.as_ref()) else {
            return Ok(Some(DayFirst));
        };
        if let Some(order) = self.options.date_order {
            let mut readings = ORDERS.iter().zip(moments.ruled_out);
            if readings.any(|(&other, ruled_out)| other == order && ruled_out) {
                let remark =
                    "is in a column whose dates do not all fit --date-order, so it is text";
                self.note(column, example, remark);
                return Ok(None);
            }
            return Ok(Some(order));
        }
        if moments.short_year.is_some() {
            let remark =
                "stays text; for dates with two-digit years pass --date-order dmy, mdy or ymd";
            self.note(column, example, remark);
            return Ok(None);
        }
        match (moments.proven_order(), &self.orders[..]) {
            (Some(order), _) => Ok(Some(order)),
            _ if moments.dotted => Ok(Some(DayFirst)),
            (_, &[order]) => Ok(Some(order)),
            _ if self.syntax == Syntax::Json => {
                let remark = "stays text; to read it as a date pass --date-order dmy or mdy";
                self.note(column, example, remark);
                Ok(None)
            }
            _ => Err(self.ambiguous(
                column,
                example,
                "may have the day or the month first; pass --date-order dmy or --date-order mdy",
            )),
        }
    }

    fn decimal_mark(&mut self, column: &str, guess: &Guess) -> Result<Option<DecimalMark>> {
        let Some(example) = &guess.punctuated else { return Ok(Some(Point)) };
        if let Some(mark) = self.options.decimal_mark {
            if (if mark == Point { &guess.point } else { &guess.comma }).is_none() {
                let remark = "is in a column that does not fit --decimal-mark, so it is text";
                self.note(column, example, remark);
            }
            return Ok(Some(mark));
        }
        let (points, commas) = (self.marks.contains(&Point), self.marks.contains(&Comma));
        let semicolons = self.syntax == Syntax::Semicolons;
        match (&guess.point, &guess.comma) {
            (_, None) => Ok(Some(Point)),
            // Only a decimal comma makes numbers of these values. That is accepted only if some
            // column proves it, since `192.168.100.200` would pass too. And if other columns have
            // decimal points, `1,2` is more likely a list.
            (None, Some(_)) if semicolons && commas => Ok(Some(Comma)),
            (None, Some(_)) if commas && !points => {
                let remark = "is read with a decimal comma (see --decimal-mark and --text-columns)";
                self.note(column, example, remark);
                Ok(Some(Comma))
            }
            (None, Some(_)) => Ok(None),
            _ if points != commas => Ok(Some(if points { Point } else { Comma })),
            (Some(range), _) if range.has_mark && !semicolons => Ok(Some(Point)),
            (Some(range), _) if self.syntax == Syntax::Commas => {
                if !guess.spelling.doubt(column, range).is_some_and(|doubt| doubt.is_likely) {
                    let remark = "is read with a comma between thousands (see --decimal-mark)";
                    self.note(column, example, remark);
                }
                Ok(Some(Point))
            }
            _ => Err(self.ambiguous(
                column,
                example,
                "may be a fraction or thousands; pass --decimal-mark point or --decimal-mark comma, \
                 or --text-columns if it is neither",
            )),
        }
    }

    fn describe(column: &str, example: &Example, remark: &str) -> String {
        format!("line {}, column {column:?}: {:?} {remark}", example.place.line, example.text)
    }

    pub fn note(&mut self, column: &str, example: &Example, remark: &str) {
        let file = &self.files[example.place.file];
        self.notes.push(format!("{file}: {}", Self::describe(column, example, remark)));
    }

    fn ambiguous(&self, column: &str, example: &Example, remark: &str) -> Error {
        Error::invalid_argument(Self::describe(column, example, remark))
            .in_file(&self.files[example.place.file])
    }
}

/// Checks that each column named to stay text exists.
pub(in crate::convert::text) fn check_text_columns(
    options: &TextOptions,
    names: &[&str],
) -> Result<()> {
    match options.text_columns.iter().find(|name| *name != "*" && !names.contains(&name.as_str())) {
        Some(name) => Err(no_such_column(name, names.iter().copied())),
        None => Ok(()),
    }
}
