//! A column's type: every reading is kept until a value rules it out.

use arrow_schema::{DataType, TimeUnit};

use super::DateOrder::{self, DayFirst, MonthFirst, YearFirst};
use super::DecimalMark::{self, Comma, Point};
use super::datetime::Moment;
use super::number::{Number, Range};
use super::{Example, Place, TextOptions};
use crate::{Error, Result};

/// A column known to be text is still examined for this many values, to say why it is text.
const SAMPLE: u64 = 100;
const UNITS: [char; 6] = ['$', '€', '£', '¥', '₹', '%'];
const ORDERS: [DateOrder; 3] = [DayFirst, MonthFirst, YearFirst];

/// The sorts of value other than text.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Boolean,
    Number,
    Moment,
}

impl Kind {
    pub const ALL: &[Self] = &[Self::Boolean, Self::Number, Self::Moment];

    pub fn of(text: &str) -> Option<Self> {
        let mut number = Number::default();
        if parse_boolean(text).is_some() {
            Some(Self::Boolean)
        } else if number.read(text, Point) || number.read(text, Comma) {
            Some(Self::Number)
        } else {
            Moment::parse(text).map(|_| Self::Moment)
        }
    }
}

pub(super) fn parse_boolean(text: &str) -> Option<bool> {
    let is_true = text.eq_ignore_ascii_case("true");
    (is_true || text.eq_ignore_ascii_case("false")).then_some(is_true)
}

/// How the values of a column are to be read.
#[derive(Clone)]
pub(super) struct Reading {
    pub data_type: DataType,
    pub mark: DecimalMark,
    pub order: DateOrder,
}

impl Reading {
    pub const TEXT: Self = Self { data_type: DataType::Utf8, mark: Point, order: DayFirst };

    pub fn is_text(&self) -> bool {
        self.data_type == DataType::Utf8
    }
}

/// What the dates and times of a column need.
#[derive(Clone, Default)]
struct Moments {
    ruled_out: [bool; 3],
    with_date: bool,
    without_date: bool,
    with_time: bool,
    with_offset: bool,
    without_offset: bool,
    beyond_micros: bool,
    beyond_nanos: bool,
    short_year: Option<Example>,
    /// A date that names different days when read day first and month first.
    two_way: Option<Example>,
    dotted: bool,
}

impl Moments {
    /// Says whether one type still holds them all.
    fn include(&mut self, moment: &Moment, example: impl Fn() -> Example) -> bool {
        self.with_date |= moment.date.is_some();
        self.without_date |= moment.date.is_none();
        self.with_time |= moment.time.is_some();
        self.with_offset |= moment.offset.is_some();
        self.without_offset |= moment.offset.is_none();
        self.beyond_micros |= moment.time.is_some_and(|nanos| nanos % 1000 != 0);
        if let Some(date) = moment.date {
            let days = ORDERS.map(|order| date.days(order));
            for (ruled_out, days) in self.ruled_out.iter_mut().zip(days) {
                *ruled_out |= days.is_none();
            }
            self.beyond_nanos |= days.iter().flatten().any(|days| days.abs() > 106_749);
            self.dotted |= date.dotted;
            if date.short_year {
                self.short_year.get_or_insert_with(&example);
            }
            if days[0] != days[1] {
                self.two_way.get_or_insert_with(&example);
            }
        }
        self.ruled_out.contains(&false)
            && !(self.with_date && self.without_date)
            && !(self.with_offset && self.without_offset)
            && !(self.beyond_micros && self.beyond_nanos)
    }

    /// The order that this column's own values prove.
    fn proven_order(&self) -> Option<DateOrder> {
        match self.ruled_out {
            _ if self.short_year.is_some() => None,
            [false, true, _] => Some(DayFirst),
            [true, false, _] => Some(MonthFirst),
            _ => None,
        }
    }

    fn data_type(&self) -> DataType {
        let unit = if self.beyond_micros { TimeUnit::Nanosecond } else { TimeUnit::Microsecond };
        match (self.with_date, self.with_time) {
            (true, true) => DataType::Timestamp(unit, self.with_offset.then(|| "UTC".into())),
            (true, false) => DataType::Date32,
            (false, _) => DataType::Time64(unit),
        }
    }
}

/// The readings of a column that no value has ruled out yet.
#[derive(Clone)]
pub(super) struct Guess {
    boolean: bool,
    point: Option<Range>,
    comma: Option<Range>,
    moments: Option<Moments>,
    /// The first number with a point or a comma in it.
    punctuated: Option<Example>,
    values: u64,
    /// How many of the first values were something other than text.
    typed_in_sample: u64,
    /// The value that made the column text.
    spoiler: Option<Example>,
}

impl Default for Guess {
    fn default() -> Self {
        Self {
            boolean: true,
            point: Some(Range::default()),
            comma: Some(Range::default()),
            moments: Some(Moments::default()),
            punctuated: None,
            values: 0,
            typed_in_sample: 0,
            spoiler: None,
        }
    }
}

impl Guess {
    /// Takes in a value that is not null and that may be of the given kinds, or text.
    pub fn observe(&mut self, text: &str, kinds: &[Kind], place: Place, number: &mut Number) {
        self.values += 1;
        if self.values <= SAMPLE && Kind::of(text).is_some_and(|kind| kinds.contains(&kind)) {
            self.typed_in_sample += 1;
        }
        if self.spoiler.is_some() {
            return;
        }
        let example = || Example::new(place, text);
        self.boolean =
            self.boolean && kinds.contains(&Kind::Boolean) && parse_boolean(text).is_some();
        if !kinds.contains(&Kind::Number) {
            (self.point, self.comma) = (None, None);
        }
        let punctuated = text.bytes().any(|byte| byte == b'.' || byte == b',');
        let mut is_number = None;
        for (mark, slot) in [(Point, &mut self.point), (Comma, &mut self.comma)] {
            let Some(range) = slot else { continue };
            if punctuated || is_number.is_none() {
                is_number = Some(number.read(text, mark));
            }
            match is_number {
                Some(true) => range.include(number),
                _ => *slot = None,
            }
        }
        if punctuated {
            self.punctuated.get_or_insert_with(example);
        }
        self.moments.take_if(|moments| {
            let moment = Moment::parse(text).filter(|_| kinds.contains(&Kind::Moment));
            !moment.is_some_and(|moment| moments.include(&moment, example))
        });
        if !self.boolean && self.point.is_none() && self.comma.is_none() && self.moments.is_none() {
            self.spoiler = Some(example());
        }
    }

    /// The decimal mark that this column's own values prove.
    fn proven_mark(&self) -> Option<DecimalMark> {
        match (&self.point, &self.comma) {
            (Some(range), None) if range.has_mark => Some(Point),
            (None, Some(range)) if range.has_mark => Some(Comma),
            _ => None,
        }
    }
}

/// Settles columns, using what the others prove where a column's own values leave it open.
pub(super) struct Judge<'a> {
    options: &'a TextOptions,
    files: &'a [String],
    marks: Vec<DecimalMark>,
    orders: Vec<DateOrder>,
    /// Semicolons between fields suggest a country that writes decimal commas.
    semicolons: bool,
    pub notes: Vec<String>,
}

impl<'a> Judge<'a> {
    pub fn new<'g>(
        options: &'a TextOptions,
        files: &'a [String],
        guesses: impl IntoIterator<Item = &'g Guess>,
        semicolons: bool,
    ) -> Self {
        let (mut marks, mut orders) = (Vec::new(), Vec::new());
        for guess in guesses {
            marks.extend(guess.proven_mark());
            orders.extend(guess.moments.as_ref().and_then(Moments::proven_order));
        }
        marks.dedup();
        orders.dedup();
        Self { options, files, marks, orders, semicolons, notes: Vec::new() }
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
            self.decimal_mark(column, guess)?.and_then(|mark| {
                let range = if mark == Point { &guess.point } else { &guess.comma };
                Some(Reading { data_type: range.as_ref()?.data_type()?, mark, order: DayFirst })
            })
        };
        Ok(settled.unwrap_or(Reading::TEXT))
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
        match (&guess.point, &guess.comma) {
            (_, None) => Ok(Some(Point)),
            // Beside decimal points, `1,2` is a list, and `192.168.100.200` is no number anywhere.
            (None, Some(_)) if self.semicolons && commas => Ok(Some(Comma)),
            (None, Some(_)) if commas && !points => {
                self.note(column, example, "is read with a decimal comma (see --decimal-mark)");
                Ok(Some(Comma))
            }
            (None, Some(_)) => Ok(None),
            _ if points != commas => Ok(Some(if points { Point } else { Comma })),
            (Some(range), _) if range.has_mark && !self.semicolons => Ok(Some(Point)),
            _ => Err(self.ambiguous(
                column,
                example,
                "may be a fraction or thousands; pass --decimal-mark point or --decimal-mark comma",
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
pub(super) fn check_text_columns(options: &TextOptions, names: &[&str]) -> Result<()> {
    match options.text_columns.iter().find(|name| *name != "*" && !names.contains(&name.as_str())) {
        Some(name) => Err(crate::convert::no_such_column(name, names)),
        None => Ok(()),
    }
}
