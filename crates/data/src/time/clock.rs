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

#[derive(Clone)]
pub(super) struct Clock {
    column: usize,
    date_order: DateOrder,
    /// Seconds per unit as a fraction, because dividing by 1000 is exact where 0.001 is not.
    unit: Option<(f64, f64)>,
    kind: Option<Kind>,
    /// The first and the latest stamp, in nanoseconds. Seconds since 1970 would lose digits.
    span: Option<(i128, i128)>,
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
                    let (seconds, units) = self.unit.unwrap_or((1.0, 1.0));
                    return Ok(number * seconds / units);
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
        let days = stamp
            .date
            .map_or(Some(self.midnights), |date| date.days(self.date_order))?;
        let mut now = days * DAY + stamp.nanoseconds;
        let (first, latest) = self.span.unwrap_or((now, now));
        if kind == Kind::TimeOfDay && (DAY / 2..DAY).contains(&(latest - now)) {
            self.midnights += 1;
            now += DAY;
        }
        self.span = Some((first, now));
        Some((now - first) as f64 / 1e9)
    }
}

/// Reads the unit of names such as `t (ms)`, `time_ms` and `time/ms`.
fn seconds_per_unit(name: &str) -> Option<(f64, f64)> {
    let suffix = || name.rsplit_once(['_', '/', ' ']).map(|(_, suffix)| suffix);
    Some(
        match split_unit(name)
            .1
            .or_else(suffix)
            .unwrap_or_default()
            .to_lowercase()
            .as_str()
        {
            "ns" | "nanoseconds" => (1.0, 1e9),
            "us" | "µs" | "μs" | "usec" | "microseconds" => (1.0, 1e6),
            "ms" | "msec" | "millis" | "milliseconds" => (1.0, 1e3),
            "s" | "sec" | "seconds" => (1.0, 1.0),
            "min" | "mins" | "minutes" => (60.0, 1.0),
            "h" | "hr" | "hrs" | "hours" => (3600.0, 1.0),
            "d" | "days" => (86_400.0, 1.0),
            _ => return None,
        },
    )
}
