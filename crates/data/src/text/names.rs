//! Reads column names and units from the rows above the data.

use super::record::Record;
use crate::{encoding::decode, name::split_unit};

const UNITS: &[&str] = &[
    "-", "1", "%", "s", "sec", "seconds", "ms", "us", "µs", "ns", "min", "h", "hz", "khz", "m",
    "mm", "cm", "km", "µm", "in", "ft", "rad", "deg", "°", "rpm", "v", "mv", "kv", "volt", "volts",
    "a", "ma", "w", "kw", "mw", "kwh", "j", "kj", "n", "kn", "nm", "pa", "hpa", "kpa", "mpa",
    "bar", "mbar", "psi", "k", "c", "°c", "°f", "degc", "degf", "g", "kg", "l", "ml", "mol", "ppm",
    "ohm", "db", "unit", "units", "secs", "minutes", "hours", "meters", "metres", "degrees",
    "radians", "amps", "watts", "celsius", "kelvin", "deg c", "percent", "counts", "second",
    "minute", "hour", "msec", "usec", "nsec", "ampere", "amp", "watt", "sequence", "value",
];

pub(super) fn names(row: &Record) -> Vec<String> {
    row.fields().take(row.filled_len()).map(tidy).collect()
}

fn tidy(field: &[u8]) -> String {
    let text = decode(field)
        .replace("\"\"", "\"")
        .replace(['\u{feff}', '\u{200b}'], "");
    let bare = text
        .strip_prefix('\'')
        .and_then(|text| text.strip_suffix('\''))
        .unwrap_or(&text);
    let words = bare.split(|c: char| c.is_whitespace() || c.is_control());
    words
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join(" ")
}

fn unbracketed(text: &str) -> Option<&str> {
    let inside = |open, close| text.strip_prefix(open)?.strip_suffix(close);
    inside('(', ')').or_else(|| inside('[', ']'))
}

/// Whether most of the filled cells among the first `width` are units, and none is a measurement.
/// Those past the table may hold anything, such as an instrument's settings.
pub(super) fn is_units_row(row: &Record, width: usize) -> bool {
    let is_simple = |unit: &str| {
        let base = unit.trim_end_matches(['^', '2', '3', '²', '³']);
        UNITS.contains(&base.to_lowercase().as_str())
    };
    let is_unit =
        |text: &&String| unbracketed(text).is_some() || text.split(['/', '*', '·']).all(is_simple);
    let cells: Vec<_> = names(row)
        .into_iter()
        .take(width)
        .filter(|cell| !cell.is_empty())
        .collect();
    let is_measurement =
        |cell: &String| cell != "1" && cell.replace(',', ".").parse::<f64>().is_ok();
    2 * cells.iter().filter(is_unit).count() > cells.len()
        && !cells.iter().any(is_measurement)
        && !cells.iter().all(|cell| cell == "-" || cell == "1")
}

/// Whether the row is a line of dashes that underlines the names.
pub(super) fn is_rule(row: &Record) -> bool {
    row.bytes.iter().all(|byte| b"-=_+|:,; \t".contains(byte))
        && row
            .bytes
            .windows(4)
            .any(|run| run == b"----" || run == b"====")
}

pub(super) fn add_units(names: &mut [String], units: &Record, width: usize) {
    for (name, unit) in names.iter_mut().zip(self::names(units)).take(width) {
        let unit = unbracketed(&unit).unwrap_or(&unit);
        if !name.is_empty() && !matches!(unit, "" | "-") && split_unit(name).1.is_none() {
            *name = format!("{name} ({unit})");
        }
    }
}

/// Regroups the words of a space-separated row into `width` names, if that can be done.
pub(super) fn regroup(row: &Record, width: usize) -> Option<Record> {
    type Joins = fn(&[u8], &[u8]) -> bool;

    // Join nothing, then a unit in brackets to its name, then words that are one space apart.
    let rules: [Joins; 3] = [
        |_, _| false,
        |_, word| matches!(word.first(), Some(b'(' | b'[')),
        |gap, _| gap == b" ",
    ];
    rules.into_iter().find_map(|rule| {
        let mut row = row.clone();
        row.join_where(rule);
        (row.len() == width).then_some(row)
    })
}
