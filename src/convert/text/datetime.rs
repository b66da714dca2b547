//! Dates and times in their usual spellings.

use arrow_schema::TimeUnit;
use chrono::{Month, NaiveDate};

use super::DateOrder;

const NANOS_PER_SECOND: i64 = 1_000_000_000;

/// A date, a time of day, or both.
#[derive(Clone, Copy)]
pub(super) struct DateOrTime {
    pub date: Option<Date>,
    /// Nanoseconds since midnight.
    pub time: Option<i64>,
    /// Seconds east of UTC.
    pub offset: Option<i64>,
}

/// A date's three numbers as written.
#[derive(Clone, Copy)]
pub(super) struct Date {
    parts: [u32; 3],
    /// The order, if the spelling shows it.
    order: Option<DateOrder>,
    pub short_year: bool,
    /// Whether it is written with dots, which is done only in countries that put the day first.
    pub dotted: bool,
}

impl Date {
    /// Days since 1970, reading the parts in `order` unless the spelling shows another.
    #[inline]
    pub fn days(&self, order: DateOrder) -> Option<i32> {
        let [a, b, c] = self.parts;
        let (year, month, day) = match self.order.unwrap_or(order) {
            DateOrder::DayFirst => (c, b, a),
            DateOrder::MonthFirst => (c, a, b),
            DateOrder::YearFirst if self.order.is_none() && !self.short_year => return None,
            DateOrder::YearFirst => (a, b, c),
        };
        let century = match year {
            _ if !self.short_year => 0,
            69.. => 1900,
            _ => 2000,
        };
        NaiveDate::from_ymd_opt(century + year as i32, month, day).map(|date| date.to_epoch_days())
    }

    /// Whether the spelling shows the order, so that every reading gives the same day.
    pub fn shows_order(&self) -> bool {
        self.order.is_some()
    }
}

impl DateOrTime {
    #[inline]
    pub fn parse(text: &str) -> Option<Self> {
        Self::parse_standard(text.as_bytes()).or_else(|| Self::parse_any(text))
    }

    /// A short cut for `2024-03-14` and `2024-03-14 10:20:30`, which is how programs write them.
    #[inline]
    fn parse_standard(text: &[u8]) -> Option<Self> {
        let pair = |tens: u8, ones: u8| {
            let (tens, ones) = (tens.wrapping_sub(b'0'), ones.wrapping_sub(b'0'));
            ((tens < 10) & (ones < 10)).then(|| u32::from(tens * 10 + ones))
        };
        let [y0, y1, y2, y3, b'-', m0, m1, b'-', d0, d1, ref rest @ ..] = *text else {
            return None;
        };
        let parts = [pair(y0, y1)? * 100 + pair(y2, y3)?, pair(m0, m1)?, pair(d0, d1)?];
        let order = Some(DateOrder::YearFirst);
        let date = Some(Date { parts, order, short_year: false, dotted: false });
        let [b'T' | b' ', h0, h1, b':', m0, m1, b':', s0, s1, ref rest @ ..] = *rest else {
            return rest.is_empty().then_some(Self { date, time: None, offset: None });
        };
        let (hour @ ..24, minute @ ..60, second @ ..60) =
            (pair(h0, h1)?, pair(m0, m1)?, pair(s0, s1)?)
        else {
            return None;
        };
        let offset = match rest {
            b"" => None,
            b"Z" | b"+00" | b"+00:00" => Some(0),
            _ => return None,
        };
        let time = Some(i64::from((hour * 60 + minute) * 60 + second) * NANOS_PER_SECOND);
        Some(Self { date, time, offset })
    }

    fn parse_any(text: &str) -> Option<Self> {
        let mut cursor = Cursor(text);
        let Some(date) = cursor.date() else {
            // `10:30` alone is as likely a score or a duration.
            let mut cursor = Cursor(text);
            let time = cursor.time().filter(|_| cursor.0.is_empty() && text.len() > 5)?;
            return Some(Self { date: None, time: Some(time), offset: None });
        };
        let mut moment = Self { date: Some(date), time: None, offset: None };
        if cursor.take(&["T", " ", ", "]).is_some() {
            moment.time = Some(cursor.time()?);
            if !cursor.0.is_empty() {
                moment.offset = Some(cursor.offset()?);
            }
        }
        cursor.0.is_empty().then_some(moment)
    }

    /// The time since 1970 (or since midnight, with no date), if `unit` holds it exactly.
    #[inline]
    pub fn ticks(&self, order: DateOrder, unit: TimeUnit) -> Option<i64> {
        let days = self.date.map_or(Some(0), |date| date.days(order))?;
        let seconds = i64::from(days) * 86_400 - self.offset.unwrap_or(0);
        let nanos = self.time.unwrap_or(0);
        match unit {
            TimeUnit::Nanosecond => seconds.checked_mul(NANOS_PER_SECOND)?.checked_add(nanos),
            _ => (nanos % 1000 == 0).then_some(seconds * 1_000_000 + nanos / 1000),
        }
    }
}

struct Cursor<'a>(&'a str);

impl Cursor<'_> {
    #[inline(always)]
    fn take(&mut self, choices: &[&'static str]) -> Option<&'static str> {
        let choice = choices.iter().find(|choice| self.0.starts_with(**choice))?;
        self.0 = &self.0[choice.len()..];
        Some(choice)
    }

    /// A run of at most `longest` digits: its value and its length.
    #[inline(always)]
    fn number(&mut self, longest: usize) -> Option<(u32, usize)> {
        let digits = self.0.bytes().take(longest).take_while(u8::is_ascii_digit);
        let (value, length) = digits.fold((0, 0), |(value, length), digit| {
            (value * 10 + u32::from(digit - b'0'), length + 1)
        });
        self.0 = &self.0[length..];
        (length > 0).then_some((value, length))
    }

    fn two_digits(&mut self, below: u32) -> Option<i64> {
        let (value, length) = self.number(2)?;
        (length == 2 && value < below).then_some(value.into())
    }

    fn month_name(&mut self) -> Option<u32> {
        let length = self.0.bytes().take_while(u8::is_ascii_alphabetic).count();
        let name = &self.0[..length];
        let month = if name == "Sept" { Month::September } else { name.parse().ok()? };
        self.0 = &self.0[length..];
        Some(month.number_from_month())
    }

    fn date(&mut self) -> Option<Date> {
        let Some((first, first_length)) = self.number(4) else {
            let month = self.month_name()?;
            self.take(&[" ", ". "])?;
            let (day, _) = self.number(2)?;
            self.take(&[", ", " "])?;
            let (year, _) = self.number(4).filter(|&(_, length)| length == 4)?;
            let order = Some(DateOrder::MonthFirst);
            return Some(Date {
                parts: [month, day, year],
                order,
                short_year: false,
                dotted: false,
            });
        };
        let separator = self.take(&["-", "/", ".", " "])?;
        let digits = self.number(2);
        let named = digits.is_none();
        let (second, second_length) = digits.or_else(|| Some((self.month_name()?, 2)))?;
        self.take(&[separator]).filter(|_| named || separator != " ")?;
        let (third, third_length) = self.number(4)?;
        let (order, short_year) = match (first_length, second_length, third_length) {
            (4, _, 1 | 2) => (Some(DateOrder::YearFirst), false),
            (1 | 2, _, 4) => (named.then_some(DateOrder::DayFirst), false),
            // With a two-digit year, dots and dashes are accepted only if every part has two digits
            // or the month is named. Something like `1.2.10` is more likely a version number or a
            // code.
            (2, 2, 2) => (named.then_some(DateOrder::DayFirst), true),
            (1 | 2, _, 2) if named || separator == "/" => {
                (named.then_some(DateOrder::DayFirst), true)
            }
            _ => return None,
        };
        Some(Date { parts: [first, second, third], order, short_year, dotted: separator == "." })
    }

    fn time(&mut self) -> Option<i64> {
        let mut hour = i64::from(self.number(2)?.0);
        self.take(&[":"])?;
        let minute = self.two_digits(60)?;
        let mut nanos = 0;
        if self.take(&[":"]).is_some() {
            nanos = self.two_digits(60)? * NANOS_PER_SECOND;
            if self.take(&[".", ","]).is_some() {
                let (fraction, length) = self.number(9)?;
                nanos += i64::from(fraction) * 10i64.pow(9 - length as u32);
            }
        }
        if let Some(half) = self.take(&[" AM", " PM", " am", " pm", "AM", "PM", "am", "pm"]) {
            if !(1..=12).contains(&hour) {
                return None;
            }
            hour = hour % 12 + if half.contains(['P', 'p']) { 12 } else { 0 };
        }
        (hour < 24).then_some((hour * 60 + minute) * 60 * NANOS_PER_SECOND + nanos)
    }

    fn offset(&mut self) -> Option<i64> {
        self.take(&[" "]);
        if self.take(&["Z", "z", "UTC", "GMT"]).is_some() {
            return Some(0);
        }
        let sign = if self.take(&["+", "-"])? == "-" { -1 } else { 1 };
        let hours = self.two_digits(24)?;
        let has_minutes = self.take(&[":"]).is_some() || !self.0.is_empty();
        let minutes = if has_minutes { self.two_digits(60)? } else { 0 };
        Some(sign * (hours * 60 + minutes) * 60)
    }
}
