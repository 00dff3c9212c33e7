//! How a log writes its times, so that a chart can show them in the same way.

use serde::{Deserialize, Serialize};

use super::{TimeUnit, calendar, unit::EPOCH_SECONDS};

/// How the times of a [`Piece`](crate::Piece) relate to those that the first file shows.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TimeAxis {
    /// The unit of the column, if it holds plain numbers that are no dates.
    pub unit: Option<TimeUnit>,
    /// The date or clock time of the first row, if the column holds such.
    pub start: Option<String>,
    /// The time of that row in seconds; 0 without a `start`.
    pub origin: f64,
}

impl TimeAxis {
    /// The axis of numbers of which the first is `first` seconds. A column of durations has no
    /// `written` unit, since its user never sees the one that it is stored in.
    pub(super) fn of_numbers(first: f64, written: Option<TimeUnit>) -> Self {
        if !EPOCH_SECONDS.contains(&first) {
            return Self {
                unit: written,
                ..Self::default()
            };
        }

        let origin = first.floor();
        let (days, seconds) = (origin as i64 / 86_400, origin as i64 % 86_400);
        let (year, month, day) = calendar::date_of(days);
        let (hour, minute, second) = (seconds / 3600, seconds / 60 % 60, seconds % 60);
        let start = format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}");
        Self {
            unit: None,
            start: Some(start),
            origin,
        }
    }
}
