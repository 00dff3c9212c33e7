//! What the charts over time have in common.

use liftline_data::{TimeAxis, TimeUnit};
use liftline_plot::{Chart, Color, Trace};

use crate::data::Record;

/// Times without a unit of their own get the largest of which they span this many.
const LEAST_UNITS: f64 = 3.0;
const UNITS: [(TimeUnit, &str); 7] = [
    (TimeUnit::Days, "days"),
    (TimeUnit::Hours, "h"),
    (TimeUnit::Minutes, "min"),
    (TimeUnit::Seconds, "s"),
    (TimeUnit::Milliseconds, "ms"),
    (TimeUnit::Microseconds, "µs"),
    (TimeUnit::Nanoseconds, "ns"),
];

/// The label of an axis that counts the steps of a run, in seconds if their period `dt` is known.
pub(crate) fn time_label(dt: Option<f64>) -> &'static str {
    if dt.is_some() { "time (s)" } else { "step" }
}

/// The chart of an input that holds each value until the next, within each of its `stretches`.
pub(crate) fn of_input(
    time_label: &str,
    name: &str,
    stretches: impl IntoIterator<Item = Vec<(f64, f64)>>,
) -> Chart {
    let trace = |points| Trace::steps(name, points).color(Color::Blue);
    Chart::new(time_label, name).traces(stretches.into_iter().map(trace))
}

/// Where the rows of some records stand on a chart.
pub(crate) struct LogAxis {
    pub(crate) label: String,
    /// For each record, the place of each of its rows.
    pub(crate) places: Vec<Vec<f64>>,
}

impl LogAxis {
    /// The log's own times as `written`, or else its row numbers. Records that would then overlap
    /// are laid one after another, with the period `dt`.
    pub(crate) fn new(records: &[&Record], written: Option<&TimeAxis>, dt: Option<f64>) -> Self {
        let own = match written {
            Some(written) => Self::of_times(records, written),
            None => Some(Self::of_rows(records)),
        };
        let advances = |axis: &Self| axis.places.iter().flatten().is_sorted_by(|a, b| a < b);
        own.filter(advances)
            .unwrap_or_else(|| Self::in_turn(records, dt))
    }

    fn of_times(records: &[&Record], written: &TimeAxis) -> Option<Self> {
        let times = records.iter().map(|record| record.times.clone());
        let mut places: Vec<Vec<f64>> = times.collect::<Option<_>>()?;

        let span = places.last()?.last()? - places.first()?.first()?;
        let suits = |&(unit, _): &(TimeUnit, &str)| match written.unit {
            Some(own) => unit == own,
            None => span >= unit.seconds(LEAST_UNITS),
        };
        let (unit, symbol) = UNITS.into_iter().find(suits)?;
        for place in places.iter_mut().flatten() {
            *place = (*place - written.origin) / unit.seconds(1.0);
        }

        let label = match &written.start {
            Some(start) => format!("time ({symbol}) from {start}"),
            None => format!("time ({symbol})"),
        };
        Some(Self { label, places })
    }

    fn of_rows(records: &[&Record]) -> Self {
        let rows = |record: &&Record| {
            let rows = record.first_row..record.first_row + record.episode.len();
            rows.map(|row| row as f64).collect()
        };
        Self {
            label: "row".to_owned(),
            places: records.iter().map(rows).collect(),
        }
    }

    fn in_turn(records: &[&Record], dt: Option<f64>) -> Self {
        let mut times = (0..).map(|step: u64| step as f64 * dt.unwrap_or(1.0));
        let of_record = |record: &&Record| times.by_ref().take(record.episode.len()).collect();
        Self {
            label: format!("{}, one episode after another", time_label(dt)),
            places: records.iter().map(of_record).collect(),
        }
    }
}
