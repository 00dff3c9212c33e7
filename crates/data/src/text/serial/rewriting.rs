//! Rewrites each line of a serial log as a row of a table.

use super::{
    fields::{Cells, Fields},
    pairs::SEPARATORS,
};
use crate::{name::split_unit, text::content::Content, time::Stamp};

/// A stamp is within this many bytes of the start of its line.
const MAX_STAMP_BYTES: usize = 48;
/// The name of the column of stamps.
const STAMP_NAME: &str = "time";

pub(in crate::text) struct Serial {
    pub(super) has_stamps: bool,
    /// `None` unless the values have names.
    pub(super) fields: Option<Fields>,
    pub delimiter: u8,
}

impl Serial {
    /// The names of all columns, if the values have names.
    pub(in crate::text) fn names(&self) -> Option<Vec<String>> {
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
    pub(in crate::text) fn rewrite(&self, line: &[u8], unfinished: &mut Unfinished) -> Vec<u8> {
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
pub(in crate::text) struct Unfinished(Cells);

pub(super) fn is_comment_or_empty(line: &[u8]) -> bool {
    matches!(line.trim_ascii_start().first(), None | Some(b'#' | b'%'))
}

/// Splits `[stamp] message`, `stamp -> message` or `stamp > message`.
pub(super) fn split_stamp(line: &[u8]) -> Option<(&[u8], &[u8])> {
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
