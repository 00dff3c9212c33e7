//! What pandas records of a frame in its Parquet file: the index, the labels, and some types.

use serde::Deserialize;
use serde_json::Value;

use super::meaning::{Meaning, Period};
use crate::TimeUnit;

pub(super) const KEY: &str = "pandas";

/// What Dask calls an index that has no name.
const DASK_NO_NAME: &str = "__null_dask_index__";

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Frame {
    pub index_columns: Vec<Level>,
    pub columns: Vec<Column>,
    /// One for each level of the labels of the columns.
    column_indexes: Vec<Value>,
}

/// A level of the index.
#[derive(Deserialize)]
#[serde(untagged)]
pub(super) enum Level {
    /// The name under which it is stored.
    Stored(String),
    /// One that counts in even steps is not stored.
    Range {
        name: Value,
        start: i64,
        stop: i64,
        step: i64,
    },
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Column {
    name: Value,
    field_name: Option<String>,
    numpy_type: Option<String>,
}

impl Frame {
    /// The label of `column` as a name. The levels of a label are joined by points.
    pub(super) fn label(&self, column: &Column) -> String {
        let label = text_of(&column.name);
        let levels = label.strip_prefix('(').and_then(|l| l.strip_suffix(')'));
        match levels.filter(|_| self.column_indexes.len() > 1) {
            Some(levels) => {
                let levels = levels.split(", ").map(|level| level.trim_matches('\''));
                levels.collect::<Vec<_>>().join(".")
            }
            None => label,
        }
    }
}

/// A label as text, which is empty for none.
pub(super) fn text_of(label: &Value) -> String {
    match label {
        Value::Null => String::new(),
        Value::String(text) if text == DASK_NO_NAME => String::new(),
        Value::String(text) if text.starts_with("__index_level_") => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

impl Column {
    pub(super) fn stored_name(&self) -> Option<&str> {
        self.field_name.as_deref().or(self.name.as_str())
    }

    /// What its whole numbers stand for, if those are durations or periods.
    pub(super) fn meaning(&self) -> Option<Meaning> {
        let (class, parameter) = self
            .numpy_type
            .as_ref()?
            .strip_suffix(']')?
            .split_once('[')?;
        match class {
            "timedelta64" => TimeUnit::of_word(parameter).map(Meaning::Time),
            "period" => of_periods(parameter),
            _ => None,
        }
    }
}

/// Periods of a `frequency` such as `15min` or `Q-MAR` are counted in its unit, whatever the
/// multiple. Those of a year are named after the month in which it ends.
fn of_periods(frequency: &str) -> Option<Meaning> {
    const MONTHS: [&str; 12] = [
        "DEC", "NOV", "OCT", "SEP", "AUG", "JUL", "JUN", "MAY", "APR", "MAR", "FEB", "JAN",
    ];
    let frequency = frequency.trim_start_matches(|c: char| c.is_ascii_digit());
    let (unit, end) = frequency.split_once('-').unwrap_or((frequency, ""));
    let months_early = MONTHS.iter().position(|&own| own == end).unwrap_or(0) as i64;
    let of_months = |length| {
        Meaning::Periods(Period::Months {
            length,
            months_early,
        })
    };

    // The single capitals are those of pandas before 2.2.
    Some(match unit {
        "Y" | "A" => of_months(12),
        "Q" => of_months(3),
        "M" => of_months(1),
        "W" => Meaning::Periods(Period::Weeks),
        "B" => Meaning::Periods(Period::Weekdays),
        "T" => Meaning::Time(TimeUnit::Minutes),
        "L" => Meaning::Time(TimeUnit::Milliseconds),
        "U" => Meaning::Time(TimeUnit::Microseconds),
        "N" => Meaning::Time(TimeUnit::Nanoseconds),
        _ => Meaning::Time(TimeUnit::of_word(unit)?),
    })
}
