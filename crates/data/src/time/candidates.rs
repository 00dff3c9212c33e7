//! The columns that may hold the time, where the user named none.

use super::{Stamp, TimeUnit};
use crate::{
    header::split_unit,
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
pub(crate) fn evident_columns(table: &mut dyn Table) -> Vec<usize> {
    let count = table.header().names().len().min(SEARCHED_COLUMNS);
    let columns: Vec<usize> = (0..count).collect();
    let mut has_row = table.rewind(&columns).is_ok();
    while has_row {
        match table.advance() {
            Ok(Some(Row::Data)) => break,
            Ok(Some(_)) => {}
            Ok(None) | Err(_) => has_row = false,
        }
    }

    let is_evident = |&column: &usize| {
        let unit = split_unit(&table.header().names()[column]).1;
        let has_unit = column == 0 && unit.and_then(TimeUnit::of_word).is_some();
        let has_stamp = has_row && table.text(column).and_then(Stamp::parse).is_some();
        has_unit || has_stamp || table.time_unit(column).is_some()
    };
    columns.into_iter().filter(is_evident).collect()
}
