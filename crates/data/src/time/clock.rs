//! Turns the cells of a time column into seconds.

use super::stamp::{DAY, Stamp};
use crate::{
    DateOrder, Error, Result,
    header::{Header, split_unit},
    table::Table,
    text,
};

/// The day numbers that a spreadsheet gives to the years 1990 to 2049.
const SERIAL_DATES: std::ops::Range<f64> = 32_874.0..54_789.0;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Number,
    TimeOfDay,
    Date,
}

/// Seconds per unit as a fraction, because dividing by 1000 is exact where 0.001 is not.
#[derive(Clone, Copy)]
struct Unit {
    seconds: f64,
    per: f64,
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
    date_order: DateOrder,
    unit: Option<Unit>,
    /// What the first time was. All others must be the same.
    kind: Option<Kind>,
    span: Option<Span>,
    /// How often times of day have wrapped round.
    midnights: i128,
    pub assumed_hours: bool,
    pub assumed_seconds: bool,
}

impl Clock {
    pub(super) fn new(header: &Header, column: usize, date_order: DateOrder) -> Self {
        let unit = seconds_per_unit(&header.names()[column]);
        Self {
            column,
            date_order,
            unit,
            kind: None,
            span: None,
            midnights: 0,
            assumed_hours: false,
            assumed_seconds: false,
        }
    }

    pub(super) fn read(&mut self, table: &dyn Table) -> Result<f64> {
        let text = table.text(self.column).unwrap_or_default();
        if matches!(self.kind, None | Some(Kind::Number)) {
            match table.number(self.column) {
                Ok(number) if !number.is_finite() => return Ok(number),
                Ok(number) => {
                    if self.kind.replace(Kind::Number).is_none() {
                        self.assumed_seconds =
                            self.unit.is_none() && SERIAL_DATES.contains(&number);
                    }
                    return Ok(match self.unit {
                        Some(unit) => number * unit.seconds / unit.per,
                        None => number,
                    });
                }
                Err(Error::NotANumber { .. }) => {}
                Err(error) => return Err(error),
            }
        }

        match Stamp::parse(text).and_then(|stamp| self.seconds(&stamp)) {
            Some(seconds) => Ok(seconds),
            None if text::is_missing(text) => Ok(f64::NAN),
            None => Err(Error::NotATime {
                place: table.cell_place(self.column),
                value: String::from_utf8_lossy(text).into_owned(),
            }),
        }
    }

    /// The seconds since the first stamp, or `None` if this one is invalid or of another kind.
    fn seconds(&mut self, stamp: &Stamp) -> Option<f64> {
        let kind = if stamp.date.is_some() {
            Kind::Date
        } else {
            Kind::TimeOfDay
        };
        if *self.kind.get_or_insert(kind) != kind {
            return None;
        }
        self.assumed_hours |= stamp.could_be_minutes;

        let days = match stamp.date {
            Some(date) => date.days(self.date_order)?,
            None => self.midnights,
        };
        let mut now = days * DAY + stamp.nanoseconds;

        // A time of day that falls back by half a day or more has passed midnight.
        if let Some(span) = self.span
            && kind == Kind::TimeOfDay
            && (DAY / 2..DAY).contains(&(span.latest - now))
        {
            self.midnights += 1;
            now += DAY;
        }

        let first = self.span.map_or(now, |span| span.first);
        self.span = Some(Span { first, latest: now });
        Some((now - first) as f64 / 1e9)
    }
}

/// Reads the unit of names such as `t (ms)`, `time_ms` and `time/ms`.
fn seconds_per_unit(name: &str) -> Option<Unit> {
    let (_, bracketed) = split_unit(name);
    let suffix = name.rsplit_once(['_', '/', ' ']).map(|(_, suffix)| suffix);

    let (seconds, per) = match bracketed.or(suffix)?.to_lowercase().as_str() {
        "ns" | "nanoseconds" => (1.0, 1e9),
        "us" | "µs" | "μs" | "usec" | "microseconds" => (1.0, 1e6),
        "ms" | "msec" | "millis" | "milliseconds" => (1.0, 1e3),
        "s" | "sec" | "seconds" => (1.0, 1.0),
        "min" | "mins" | "minutes" => (60.0, 1.0),
        "h" | "hr" | "hrs" | "hours" => (3600.0, 1.0),
        "d" | "days" => (86_400.0, 1.0),
        _ => return None,
    };
    Some(Unit { seconds, per })
}
