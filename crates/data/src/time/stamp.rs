//! Parses dates, clock times and durations, in the spellings of loggers and spreadsheets.

use super::calendar;
use crate::DateOrder;

const SECOND: i128 = 1_000_000_000;
pub(super) const DAY: i128 = 86_400 * SECOND;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// The year of a date that has none. It is a leap year, so that every day is in it.
const NO_YEAR: u32 = 0;

/// A date, a time of day, both, or a duration.
pub(crate) struct Stamp {
    pub date: Option<Date>,
    /// Since midnight, in UTC if an offset is given.
    pub nanoseconds: i128,
    /// Whether the stamp is like `12:30`, which a stopwatch might mean as minutes and seconds.
    pub could_be_minutes: bool,
    /// Whether it is a duration with its days, as in `1 days 02:00:00`.
    pub counts_days: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Date {
    year: u32,
    /// The day and the month, in the order in which they are written.
    parts: (u32, u32),
    /// The order, where the spelling fixes it.
    order: Option<DateOrder>,
}

impl Stamp {
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        let mut stamp = Self {
            date: None,
            nanoseconds: 0,
            could_be_minutes: false,
            counts_days: false,
        };

        // What stands before the time: a date, one without a year, a number of days, or nothing.
        let mut rest = Cursor(text);
        if let Some(date) = rest.attempt(Cursor::date) {
            stamp.date = Some(date);
            if rest.0.is_empty() {
                return Some(stamp);
            }
            rest.one_of(b"Tt_,/:- ")?;
        } else if let Some(date) = rest.attempt(Cursor::date_without_year) {
            stamp.date = Some(date);
        } else if let Some(days) = rest.attempt(Cursor::days) {
            stamp.nanoseconds = days * DAY;
            stamp.counts_days = true;
            if rest.0.is_empty() {
                return Some(stamp);
            }
        }
        if rest.0.len() < text.len() {
            rest.spaces();
        }

        let (nanoseconds, could_be_minutes) = rest.time_of_day(rest.0.len() < text.len())?;
        stamp.nanoseconds += nanoseconds - rest.offset()?;
        stamp.could_be_minutes = could_be_minutes;
        rest.0.is_empty().then_some(stamp)
    }
}

impl Date {
    pub(super) fn evident_order(self) -> Option<DateOrder> {
        match self.parts {
            _ if self.order.is_some() => self.order,
            (13.., _) => Some(DateOrder::DayFirst),
            (_, 13..) => Some(DateOrder::MonthFirst),
            _ => None,
        }
    }

    pub(super) fn has_year(self) -> bool {
        self.year != NO_YEAR
    }

    /// The number of a date without a year, from 1 to 366.
    pub(super) fn day_of_leap_year(self, order: DateOrder) -> Option<i128> {
        let new_year = Self {
            parts: (1, 1),
            ..self
        };
        Some(self.days(order)? - new_year.days(order)? + 1)
    }

    /// Days since the start of 1970, or `None` if the calendar has no such date.
    pub(super) fn days(self, order: DateOrder) -> Option<i128> {
        let (day, month) = match self.order.unwrap_or(order) {
            DateOrder::DayFirst => self.parts,
            DateOrder::MonthFirst => (self.parts.1, self.parts.0),
        };

        let months = 12 * (i64::from(self.year) - 1970) + i64::from(month) - 1;
        let days = calendar::days_to_month(months) + i64::from(day) - 1;
        let exists =
            (1..=12).contains(&month) && day >= 1 && days < calendar::days_to_month(months + 1);
        exists.then_some(days.into())
    }
}

/// The text that is yet to be read. Each method takes what it reads off the front.
struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    /// What `read` finds. If that is nothing, nothing is taken.
    fn attempt<T>(&mut self, read: fn(&mut Self) -> Option<T>) -> Option<T> {
        let text = self.0;
        let found = read(self);
        if found.is_none() {
            self.0 = text;
        }
        found
    }

    fn take_while(&mut self, test: impl Fn(&u8) -> bool) -> &'a [u8] {
        let (taken, rest) = self
            .0
            .split_at(self.0.iter().take_while(|byte| test(byte)).count());
        self.0 = rest;
        taken
    }

    fn one_of(&mut self, bytes: &[u8]) -> Option<u8> {
        let (&first, rest) = self
            .0
            .split_first()
            .filter(|(first, _)| bytes.contains(first))?;
        self.0 = rest;
        Some(first)
    }

    fn word(&mut self, word: &str) -> bool {
        match self.0.split_at_checked(word.len()) {
            Some((start, rest)) if start.eq_ignore_ascii_case(word.as_bytes()) => {
                self.0 = rest;
                true
            }
            _ => false,
        }
    }

    fn spaces(&mut self) {
        while self.word(" ") || self.word("\t") || self.word("\u{a0}") || self.word("\u{202f}") {}
    }

    /// A whole number and its count of digits.
    fn number(&mut self) -> Option<(u32, usize)> {
        let digits = self.take_while(u8::is_ascii_digit);
        if !(1..=8).contains(&digits.len()) {
            return None;
        }
        let append = |value: u32, digit: &u8| 10 * value + u32::from(digit - b'0');
        Some((digits.iter().fold(0, append), digits.len()))
    }

    /// A part of a date. A month's name has no digits.
    fn date_part(&mut self) -> Option<(u32, usize)> {
        let name = self.take_while(u8::is_ascii_alphabetic);
        if name.is_empty() {
            return self.number();
        }
        let begins = |month: &&str| {
            month
                .as_bytes()
                .get(..name.len())
                .is_some_and(|start| start.eq_ignore_ascii_case(name))
        };
        let month = MONTHS.iter().position(begins).filter(|_| name.len() >= 3)?;
        Some((month as u32 + 1, 0))
    }

    fn date(&mut self) -> Option<Date> {
        use DateOrder::{DayFirst, MonthFirst};
        let (first, first_digits) = self.date_part()?;

        // 20240131T…
        if first_digits == 8 && self.0.starts_with(b"T") {
            let parts = (first / 100 % 100, first % 100);
            return Some(Date {
                year: first / 10_000,
                parts,
                order: Some(MonthFirst),
            });
        }

        // Three parts with one separator. A comma may follow the day, as in Jan 31, 2024.
        let separator = self.one_of(b"-/. ")?;
        let (second, second_digits) = self.date_part()?;
        if first_digits == 0 {
            self.word(",");
        }
        self.one_of(&[separator])?;
        let (third, third_digits) = self.number()?;

        // In `Jan 31 12:00` the third part is the hour.
        if third_digits == 2 && separator == b' ' && self.0.starts_with(b":") {
            return None;
        }
        let year = if third_digits == 2 {
            2000 + third
        } else {
            third
        };

        // The numbers of digits tell the parts apart.
        let (year, parts, order) = match (first_digits, second_digits, third_digits) {
            (1.., 1.., _) if separator == b' ' => return None,
            // 2024-01-31
            (4, 0..=2, 1..=2) => (first, (second, third), Some(MonthFirst)),
            // Jan 31 2024
            (0, 1..=2, 2 | 4) => (year, (first, second), Some(MonthFirst)),
            // 31 Jan 2024
            (1..=2, 0, 2 | 4) => (year, (first, second), Some(DayFirst)),
            // 01/02/2024 is open, but those who write 01.02.2024 put the day first.
            (1..=2, 1..=2, 2 | 4) => (
                year,
                (first, second),
                (separator == b'.' && second <= 12).then_some(DayFirst),
            ),
            _ => return None,
        };
        Some(Date { year, parts, order })
    }

    /// A day and a month before a time: `01/31 `, `31.01. ` or `Jan 31 `.
    fn date_without_year(&mut self) -> Option<Date> {
        let (first, first_digits) = self.date_part()?;
        let separator = self.one_of(b"-/. ")?;
        self.spaces();
        let (second, second_digits) = self.date_part()?;
        if separator == b'.' {
            self.one_of(b".")?;
        }
        self.one_of(b" T")?;

        let order = match (first_digits, second_digits, separator) {
            (0, 1..=2, _) => Some(DateOrder::MonthFirst),
            (1..=2, 0, _) | (1..=2, 1..=2, b'.') => Some(DateOrder::DayFirst),
            (1..=2, 1..=2, b'-' | b'/') => None,
            _ => return None,
        };
        Some(Date {
            year: NO_YEAR,
            parts: (first, second),
            order,
        })
    }

    /// The days of a duration, as pandas and Python write them: `0 days`, `-1 days +` or `1 day,`.
    fn days(&mut self) -> Option<i128> {
        let sign = if self.word("-") { -1 } else { 1 };
        let (days, _) = self.number()?;
        if !self.word(" day") {
            return None;
        }
        for optional in ["s", ",", " +"] {
            self.word(optional);
        }
        Some(sign * i128::from(days))
    }

    /// The nanoseconds since midnight, and whether the time could be minutes and seconds instead.
    fn time_of_day(&mut self, dated: bool) -> Option<(i128, bool)> {
        let (first, _) = self.number()?;
        self.one_of(b":")?;
        let sixtieths = |(value, digits)| (digits <= 2 && value <= 60).then_some(value);
        let second = self.number().and_then(sixtieths)?;
        let third = match self.one_of(b":") {
            Some(_) => Some(self.number().and_then(sixtieths)?),
            None => None,
        };

        // The decimals, padded or cut to nine, are nanoseconds.
        let fraction = self.one_of(b".,").map(|_| {
            let digits = self
                .take_while(u8::is_ascii_digit)
                .iter()
                .chain(&[b'0'; 9])
                .take(9);
            digits.fold(0, |value, digit| 10 * value + i128::from(digit - b'0'))
        });

        // Two parts with decimals, as in 12:30.5, are minutes and seconds.
        let (mut hours, minutes, seconds) = match (third, fraction) {
            (None, Some(_)) if !dated => (0, first, second),
            (None, Some(_)) => return None,
            _ => (first, second, third.unwrap_or(0)),
        };

        self.spaces();
        let morning = self.word("am");
        let afternoon = self.word("pm");
        if morning || afternoon {
            if hours > 12 {
                return None;
            }
            hours = hours % 12 + if afternoon { 12 } else { 0 };
        }

        let seconds = i128::from(hours) * 3600 + i128::from(minutes) * 60 + i128::from(seconds);
        let could_be_minutes =
            !(dated || morning || afternoon) && third.is_none() && fraction.is_none();
        Some((seconds * SECOND + fraction.unwrap_or(0), could_be_minutes))
    }

    /// The offset from UTC in nanoseconds, which is zero where none is written.
    fn offset(&mut self) -> Option<i128> {
        self.spaces();
        let _ = self.word("z") || self.word("utc") || self.word("gmt");
        let Some(sign) = self.one_of(b"+-") else {
            return Some(0);
        };
        let minutes = match self.number()? {
            (both, 4) => both / 100 * 60 + both % 100,
            (hours, 1..=2) if self.word(":") => hours * 60 + self.number()?.0,
            (hours, 1..=2) => hours * 60,
            _ => return None,
        };
        Some(i128::from(minutes) * 60 * SECOND * if sign == b'-' { -1 } else { 1 })
    }
}
