//! Guesses a column's type. Every way of reading its values stays possible until some value rules it
//! out.

mod codes;
mod judge;

use arrow_schema::{DataType, TimeUnit};

use self::codes::Spelling;
pub(super) use self::judge::{Judge, Syntax, check_text_columns};
use super::DateOrder::{self, DayFirst, MonthFirst, YearFirst};
use super::DecimalMark::{self, Comma, Point};
use super::datetime::DateOrTime;
use super::number::{Number, Range};
use super::{Example, Place};

/// This many of a column's first values are classified even once it is known to be text. If most of
/// them are not text, the user is told which value made the column text.
const SAMPLE: u64 = 100;
const ORDERS: [DateOrder; 3] = [DayFirst, MonthFirst, YearFirst];

/// The sorts of value other than text.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Boolean,
    Number,
    DateOrTime,
}

impl Kind {
    pub const ALL: &[Self] = &[Self::Boolean, Self::Number, Self::DateOrTime];

    pub fn of(text: &str) -> Option<Self> {
        if parse_boolean(text).is_some() {
            Some(Self::Boolean)
        } else if Number::parse(text, Point).is_some() || Number::parse(text, Comma).is_some() {
            Some(Self::Number)
        } else {
            DateOrTime::parse(text).map(|_| Self::DateOrTime)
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

/// What has been seen of the dates and times in a column, which decides their type and the order of
/// their parts.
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
    /// Takes in a value. Returns whether there is still one type that holds all the values.
    fn include(&mut self, moment: &DateOrTime, example: impl Fn() -> Example) -> bool {
        self.with_date |= moment.date.is_some();
        self.without_date |= moment.date.is_none();
        self.with_time |= moment.time.is_some();
        self.with_offset |= moment.offset.is_some();
        self.without_offset |= moment.offset.is_none();
        self.beyond_micros |= moment.time.is_some_and(|nanos| nanos % 1000 != 0);
        if let Some(date) = moment.date {
            let days = match date.shows_order() {
                true => [date.days(YearFirst); 3],
                false => ORDERS.map(|order| date.days(order)),
            };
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
    spelling: Spelling,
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
            spelling: Spelling::default(),
            punctuated: None,
            values: 0,
            typed_in_sample: 0,
            spoiler: None,
        }
    }
}

impl Guess {
    /// Takes in a value that is not null and that may be of the given kinds, or text.
    #[inline(always)]
    pub fn observe(&mut self, text: &str, kinds: &[Kind], place: Place) {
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
        if kinds.contains(&Kind::Number) {
            self.observe_number(text, example);
        } else {
            (self.point, self.comma) = (None, None);
        }
        if let Some(moments) = &mut self.moments {
            let moment = DateOrTime::parse(text).filter(|_| kinds.contains(&Kind::DateOrTime));
            if !moment.is_some_and(|moment| moments.include(&moment, example)) {
                self.moments = None;
            }
        }
        if self.point.is_none() && self.comma.is_none() && self.moments.is_none() && !self.boolean {
            self.spoiler = Some(example());
        }
    }

    #[inline(always)]
    fn observe_number(&mut self, text: &str, example: impl Fn() -> Example + Copy) {
        if let Some(range) = &mut self.point {
            if let Some(number) = Number::parse(text, Point) {
                range.include(number);
                self.spelling.include(number, example);
                // With no point or comma in it, it is the same number under either mark.
                if !number.has_mark && !number.grouped {
                    return self.comma.iter_mut().for_each(|range| range.include(number));
                }
            } else {
                self.point = None;
            }
        }
        if let Some(range) = &mut self.comma {
            match Number::parse(text, Comma) {
                Some(number) => range.include(number),
                None => self.comma = None,
            }
        }
        let is_number = self.point.is_some() || self.comma.is_some();
        if self.punctuated.is_none() && is_number && text.contains(['.', ',']) {
            self.punctuated = Some(example());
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
