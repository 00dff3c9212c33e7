//! The columns that may hold the time, where the user named none.

use super::{Stamp, TimeUnit};
use crate::{
    Result,
    cells::Kind,
    name::split_unit,
    table::{Row, Table},
};

/// What time columns are called, before any unit.
const NAMES: [&str; 7] = [
    "time",
    "timestamp",
    "datetime",
    "date/time",
    "date time",
    "tout",
    "x_value",
];
/// The counters of a microcontroller.
const COUNTERS: [&str; 2] = ["millis", "micros"];
/// Only this many columns are searched for stamps.
const SEARCHED_COLUMNS: usize = 64;

/// Whether `name` is that of a time. It may be the field of a struct, or marked with underscores.
pub(crate) fn is_name(name: &str) -> bool {
    let name = name
        .rsplit('.')
        .next()
        .unwrap_or(name)
        .trim_start_matches('_');
    let is_unit =
        |rest: &str| TimeUnit::of_word(rest.trim_start_matches(['_', ' ', '/'])).is_some();
    let lower = name.to_lowercase();
    let is_called = |stem: &&str| {
        (lower.strip_prefix(stem)).is_some_and(|rest| rest.is_empty() || is_unit(rest))
    };

    // A capital `T` is more often a temperature, and so are `t_h` and `t_min`.
    let is_short = matches!(name, "t" | "t_ns" | "t_us" | "t_ms" | "t_sec");
    is_short || NAMES.iter().any(is_called) || COUNTERS.contains(&lower.as_str())
}

/// The columns that show times by their type or their first cell, and a first one with such a unit.
pub(crate) fn evident_columns(table: &mut dyn Table) -> Result<Vec<usize>> {
    let mut columns = Vec::new();
    for column in 0..table.header().names().len().min(SEARCHED_COLUMNS) {
        let unit = split_unit(&table.header().names()[column]).1;
        let has_unit = column == 0 && unit.and_then(TimeUnit::of_word).is_some();
        let is_typed = table.kind(column)?.time_unit().is_some();
        if has_unit || is_typed || first_stamp(table, column)?.is_some() {
            columns.push(column);
        }
    }
    Ok(columns)
}

/// The column before `column`, if it holds the dates of the clock times there.
pub(crate) fn date_column(table: &mut dyn Table, column: usize) -> Result<Option<usize>> {
    let is_clock_time = first_stamp(table, column)?.is_some_and(|time| time.date.is_none());
    let Some(before) = column.checked_sub(1).filter(|_| is_clock_time) else {
        return Ok(None);
    };
    let is_day = |date: &Stamp| date.date.is_some() && date.nanoseconds == 0;
    Ok(first_stamp(table, before)?.filter(is_day).map(|_| before))
}

/// The first cell of `column`, if that is a time stamp. No other column is read.
fn first_stamp(table: &mut dyn Table, column: usize) -> Result<Option<Stamp>> {
    if table.kind(column)? != Kind::Text {
        return Ok(None);
    }
    table.rewind(&[column])?;
    while let Some(row) = table.advance()? {
        if row == Row::Data {
            return Ok(table.text(column).and_then(Stamp::parse));
        }
    }
    Ok(None)
}
