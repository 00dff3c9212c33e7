//! Turns what a serial monitor shows into lines of a table.
//!
//! ```text
//! 12:00:00.100 -> 21.5,40              [12:00:00.100] Temp: 21.5 C  Power: 40
//! ```
//!
//! The monitor may put a stamp before each line, and the device may put a name before each value.

mod fields;
mod pairs;

use self::{
    fields::{Cells, Fields},
    pairs::SEPARATORS,
};
use super::{
    delimiter,
    sample::{Content, Head},
};
use crate::{ReadOptions, Result, header::split_unit, time::Stamp};

/// A log is of this kind if this share of its lines is.
const USUAL_SHARE: f64 = 0.6;
/// A stamp is within this many bytes of the start of its line.
const MAX_STAMP_BYTES: usize = 48;
/// The name of the column of stamps.
const STAMP_NAME: &str = "time";

pub(super) struct Serial {
    has_stamps: bool,
    /// `None` unless the values have names.
    fields: Option<Fields>,
    pub delimiter: u8,
}

impl Serial {
    /// The way to rewrite the lines of `head`, if they need it.
    pub(super) fn detect(file: &str, head: &Head, options: &ReadOptions) -> Result<Option<Self>> {
        let lines = head.text.split(|&byte| byte == b'\n');
        let lines: Vec<&[u8]> = lines.filter(|line| !is_comment_or_empty(line)).collect();
        let usual = (USUAL_SHARE * lines.len() as f64).max(2.0);

        let stamped = lines.iter().filter_map(|line| split_stamp(line));
        let has_stamps = stamped.count() as f64 >= usual;
        let messages: Vec<&[u8]> = (lines.iter())
            .map(|line| split_stamp(line).map_or(*line, |(_, message)| message))
            .collect();

        let fields = Fields::of(&messages, usual);
        let delimiter = if fields.is_some() {
            b'\t'
        } else if has_stamps {
            let mut without_stamps = Head {
                text: messages.join(&b'\n'),
                skipped: head.skipped,
            };
            delimiter::detect(file, &mut without_stamps, options)?.delimiter
        } else {
            return Ok(None);
        };
        Ok(Some(Self {
            has_stamps,
            fields,
            delimiter,
        }))
    }

    /// The names of all columns, if the values have names.
    pub(super) fn names(&self) -> Option<Vec<String>> {
        let mut names = self.fields.as_ref()?.names();
        if self.has_stamps {
            let is_taken = |name: &String| split_unit(name).0.eq_ignore_ascii_case(STAMP_NAME);
            let name = if names.iter().any(is_taken) {
                "stamp"
            } else {
                STAMP_NAME
            };
            names.insert(0, name.to_owned());
        }
        Some(names)
    }

    /// `line` as a row of the table. If the row is `unfinished`, it is a comment.
    pub(super) fn rewrite(&self, line: &[u8], unfinished: &mut Unfinished) -> Vec<u8> {
        let (stamp, message) = split_stamp(line).unwrap_or((b"", line));
        if is_comment_or_empty(message) {
            return message.to_vec();
        }

        let mut cells = vec![message.to_vec()];
        if let Some(fields) = &self.fields {
            let Some(row) = fields.add(message, &mut unfinished.0) else {
                return b"#".to_vec();
            };
            let or_missing = |cell: Option<Vec<u8>>| cell.unwrap_or_else(|| b"nan".to_vec());
            cells = row.into_iter().map(or_missing).collect();
        }

        // The stamp may hold the delimiter, and before a row of names it is no time.
        if self.has_stamps {
            let is_value = |cell: &[u8]| Content::of(cell.trim_ascii()) == Content::Value;
            let has_values = message.split(|&byte| byte == self.delimiter).any(is_value);
            let is_names = self.fields.is_none() && !has_values;
            let quoted = [b"\"", stamp, b"\""].concat();
            cells.insert(0, if is_names { STAMP_NAME.into() } else { quoted });
        }
        cells.join(&self.delimiter)
    }
}

/// The values of a sample whose last line has yet to come.
#[derive(Default)]
pub(super) struct Unfinished(Cells);

fn is_comment_or_empty(line: &[u8]) -> bool {
    matches!(line.trim_ascii_start().first(), None | Some(b'#' | b'%'))
}

/// Splits `[stamp] message`, `stamp -> message` or `stamp > message`.
fn split_stamp(line: &[u8]) -> Option<(&[u8], &[u8])> {
    let (line, end) = match line.strip_prefix(b"[") {
        Some(rest) => (rest, b']'),
        None => (line, b'>'),
    };
    let at = (line.iter().take(MAX_STAMP_BYTES)).position(|&byte| byte == end)?;
    let stamp = line[..at].strip_suffix(b"-").unwrap_or(&line[..at]);
    let message = line[at + 1..].trim_ascii_start();

    // A bracketed stamp before a delimiter is an ordinary first column.
    let is_column = message
        .first()
        .is_some_and(|byte| SEPARATORS.contains(byte));
    Stamp::parse(stamp.trim_ascii()).filter(|_| !is_column)?;
    Some((stamp.trim_ascii(), message))
}
