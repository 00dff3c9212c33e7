//! Turns the cells of a time column into seconds.

use super::{
    stamp::{DAY, Date, Stamp},
    unit::TimeUnit,
};
use crate::{DateOrder, Error, Result, missing::is_missing, table::Table};

/// Numbers of this size count from the first of them, since their steps would lose digits.
const LARGE_NUMBERS: std::ops::Range<f64> = 1e8..1e30;
/// A date without a year that falls back by this many days has passed the new year.
const NEW_YEAR_FALL: i128 = 300;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Number,
    TimeOfDay,
    Date,
    Duration,
}

/// The first and the latest stamp, in nanoseconds. Seconds since 1970 would lose digits.
#[derive(Clone, Copy)]
struct Span {
    first: i128,
    latest: i128,
}

#[derive(Clone)]
pub(super) struct Clock {
    column: usize,
    /// The column of the dates, if they stand apart from their clock times.
    date_column: Option<usize>,
    date_order: DateOrder,
    pub is_backward: bool,
    /// The unit of numbers. Without one they are seconds.
    pub unit: Option<TimeUnit>,
    /// What the first time was. All others must be the same.
    kind: Option<Kind>,
    /// The first time if it was a number, and the whole number that all of them count from.
    pub first_number: Option<f64>,
    origin: i128,
    /// The first time as it is written, if it was a date or a clock time.
    pub first_moment: Option<String>,
    span: Option<Span>,
    /// How often times of day have wrapped round.
    midnights: i128,
    years: Years,
    pub assumed_hours: bool,
}

impl Clock {
    pub(super) fn new(
        column: usize,
        date_column: Option<usize>,
        date_order: DateOrder,
        unit: Option<TimeUnit>,
    ) -> Self {
        Self {
            column,
            date_column,
            date_order,
            is_backward: false,
            unit,
            kind: None,
            first_number: None,
            origin: 0,
            first_moment: None,
            span: None,
            midnights: 0,
            years: Years::default(),
            assumed_hours: false,
        }
    }

    /// The seconds of the current row since [`Self::origin`]. A missing time is not finite.
    #[inline]
    pub(super) fn read(&mut self, table: &dyn Table) -> Result<f64> {
        if matches!(self.kind, None | Some(Kind::Number)) {
            match table.number(self.column) {
                Ok(number) if !number.is_finite() => return Ok(number),
                Ok(number) => return Ok(self.of_number(number, table)),
                Err(Error::NotANumber { .. }) => {}
                Err(error) => return Err(error),
            }
        }

        self.read_stamp(table)
    }

    /// The same from the `cells` of a row as numbers, unless it takes their text.
    #[inline]
    pub(super) fn of_plain(&self, cells: &[f64]) -> Option<f64> {
        let number = cells[self.column];
        let is_plain = self.kind == Some(Kind::Number) && self.origin == 0;
        is_plain.then(|| self.seconds(number))
    }

    fn read_stamp(&mut self, table: &dyn Table) -> Result<f64> {
        let text = table.text(self.column).unwrap_or_default();
        let mut stamp = Stamp::parse(text);
        if let (Some(stamp), Some(column)) = (&mut stamp, self.date_column) {
            stamp.date = table
                .text(column)
                .and_then(Stamp::parse)
                .and_then(|day| day.date);
            stamp.could_be_minutes = false;
        }
        let is_first = self.kind.is_none();
        match stamp.and_then(|stamp| self.of_stamp(&stamp)) {
            Some(seconds) => {
                if is_first && self.kind != Some(Kind::Duration) {
                    let cells = self.date_column.into_iter().chain([self.column]);
                    let texts: Vec<_> = cells.filter_map(|column| table.text(column)).collect();
                    self.first_moment = Some(String::from_utf8_lossy(&texts.join(&b' ')).into());
                }
                Ok(seconds)
            }
            None if is_missing(text) => Ok(f64::NAN),
            None => Err(Error::NotATime {
                place: table.cell_place(self.column),
                value: String::from_utf8_lossy(text).into_owned(),
            }),
        }
    }

    /// The seconds that all readings count from.
    pub(super) fn origin(&self) -> f64 {
        self.seconds(self.origin as f64)
    }

    fn seconds(&self, count: f64) -> f64 {
        self.unit.map_or(count, |unit| unit.seconds(count))
    }

    fn of_number(&mut self, number: f64, table: &dyn Table) -> f64 {
        if self.kind.replace(Kind::Number).is_none() {
            self.first_number = Some(number);
            if LARGE_NUMBERS.contains(&number) {
                self.origin = number as i128;
            }
        }
        if self.origin == 0 {
            return self.seconds(number);
        }

        let digits = match table.text(self.column) {
            Some(text) => all_digits(text, number),
            None => table.integer(self.column).map(|whole| (whole, 0.0)),
        };
        self.seconds(match digits {
            Some((whole, fraction)) => (whole - self.origin) as f64 + fraction,
            None => number - self.origin as f64,
        })
    }

    /// The seconds since the first stamp, or `None` if this one is invalid or of another kind.
    fn of_stamp(&mut self, stamp: &Stamp) -> Option<f64> {
        let mut kind = match stamp.date {
            Some(_) => Kind::Date,
            None if stamp.counts_days => Kind::Duration,
            None => Kind::TimeOfDay,
        };

        // Python leaves the days out of a duration until there is a whole one.
        match (self.kind, kind) {
            (Some(Kind::TimeOfDay), Kind::Duration) if self.midnights == 0 => {}
            (Some(Kind::Duration), Kind::TimeOfDay) => kind = Kind::Duration,
            (Some(first), _) if first != kind => return None,
            _ => {}
        }

        let days = match stamp.date {
            Some(date) if date.has_year() => date.days(self.date_order)?,
            Some(date) => self.years.days(date, self.date_order)?,
            None => self.midnights,
        };
        let mut now = days * DAY + stamp.nanoseconds;
        self.kind = Some(kind);
        self.assumed_hours |= stamp.could_be_minutes;

        // A time of day that falls back by half a day or more has passed midnight.
        let direction = if self.is_backward { -1 } else { 1 };
        if let Some(span) = self.span
            && kind == Kind::TimeOfDay
            && (DAY / 2..DAY).contains(&(direction * (span.latest - now)))
        {
            self.midnights += direction;
            now += direction * DAY;
        }

        let first = self.span.map_or(now, |span| span.first);
        self.span = Some(Span { first, latest: now });
        Some((now - first) as f64 / 1e9)
    }
}

/// The whole part and the fraction of `text`, if it spells `number` in plain digits.
fn all_digits(text: &[u8], number: f64) -> Option<(i128, f64)> {
    let mut parts = str::from_utf8(text).ok()?.splitn(2, ['.', ',']);
    let whole: u64 = parts.next()?.parse().ok()?;

    let mut fraction = 0.0;
    for digit in parts.next().unwrap_or("").chars().rev() {
        fraction = (fraction + f64::from(digit.to_digit(10)?)) / 10.0;
    }
    let agrees = (whole as f64 + fraction - number).abs() <= 1e-12 * number;
    agrees.then_some((whole.into(), fraction))
}

/// Counts the days of dates that have no year. A year is a leap year if its leap day shows up.
#[derive(Clone, Copy, Default)]
struct Years {
    days_of_earlier_years: i128,
    has_leap_day: bool,
    latest_day: i128,
}

impl Years {
    fn days(&mut self, date: Date, order: DateOrder) -> Option<i128> {
        const LEAP_DAY: i128 = 60;
        let day = date.day_of_leap_year(order)?;
        if self.latest_day - day > NEW_YEAR_FALL {
            self.days_of_earlier_years += 365 + i128::from(self.has_leap_day);
            self.has_leap_day = false;
        }
        self.latest_day = day;
        self.has_leap_day |= day == LEAP_DAY;

        let skips_leap_day = day > LEAP_DAY && !self.has_leap_day;
        Some(self.days_of_earlier_years + day - i128::from(skips_leap_day))
    }
}
