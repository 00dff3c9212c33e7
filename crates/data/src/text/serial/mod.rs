//! Turns what a serial monitor shows into lines of a table.
//!
//! ```text
//! 12:00:00.100 -> 21.5,40              [12:00:00.100] Temp: 21.5 C  Power: 40
//! ```
//!
//! The monitor may put a stamp before each line, and the device may put a name before each value.

use std::collections::HashMap;

use super::{
    delimiter,
    encoding::decode,
    sample::{Content, Head},
};
use crate::{MAX_COLUMNS, ReadOptions, Result, time::Stamp};

/// A log is of this kind if this share of its lines is.
const USUAL_SHARE: f64 = 0.6;
/// A stamp is within this many bytes of the start of its line.
const MAX_STAMP_BYTES: usize = 48;
/// What may stand between two named values, beside spaces.
const SEPARATORS: &[u8] = b",;|\t";
/// The name of the column of stamps.
const STAMP_NAME: &str = "time";

pub(super) struct Serial {
    has_stamps: bool,
    /// The column of each name among the values, if they have names.
    columns: HashMap<Vec<u8>, usize>,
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

        let columns = named_columns(&messages, usual);
        let delimiter = if !columns.is_empty() {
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
            columns,
            delimiter,
        }))
    }

    /// The names of all columns, if the values have names.
    pub(super) fn names(&self) -> Option<Vec<String>> {
        let mut names = vec![String::new(); self.columns.len()];
        for (name, &column) in &self.columns {
            names[column] = decode(name).into_owned();
        }
        if self.has_stamps {
            let is_taken = names
                .iter()
                .any(|name| name.eq_ignore_ascii_case(STAMP_NAME));
            names.insert(0, if is_taken { "stamp" } else { STAMP_NAME }.to_owned());
        }
        (!self.columns.is_empty()).then_some(names)
    }

    /// `line` as a row of the table. A message without values is a row with too few of them.
    pub(super) fn rewrite(&self, line: &[u8]) -> Vec<u8> {
        let (stamp, message) = split_stamp(line).unwrap_or((b"", line));
        if is_comment_or_empty(message) {
            return message.to_vec();
        }

        let mut cells = vec![message];
        if !self.columns.is_empty() {
            cells = vec![b"nan"; self.columns.len()];
            for (name, value) in named_values(message).unwrap_or_default() {
                if let Some(&column) = self.columns.get(name) {
                    cells[column] = value;
                }
            }
        }

        // The stamp may hold the delimiter, and before a row of names it is no time.
        let quoted = [b"\"", stamp, b"\""].concat();
        if self.has_stamps {
            let is_value = |cell: &[u8]| Content::of(cell.trim_ascii()) == Content::Value;
            let has_values = message.split(|&byte| byte == self.delimiter).any(is_value);
            let is_names = self.columns.is_empty() && !has_values;
            cells.insert(
                0,
                if is_names {
                    STAMP_NAME.as_bytes()
                } else {
                    &quoted
                },
            );
        }
        cells.join(&self.delimiter)
    }
}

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

/// A column for each name that comes again in `messages`, if one comes in a `usual` number of them.
fn named_columns(messages: &[&[u8]], usual: f64) -> HashMap<Vec<u8>, usize> {
    let mut counts: HashMap<&[u8], usize> = HashMap::new();
    let mut columns = HashMap::new();
    for (name, _) in messages
        .iter()
        .filter_map(|line| named_values(line))
        .flatten()
    {
        let count = counts.entry(name).or_default();
        *count += 1;
        if *count == 2 && columns.len() < MAX_COLUMNS {
            columns.insert(name.to_vec(), columns.len());
        }
    }

    if counts.values().all(|&count| (count as f64) < usual) {
        columns.clear();
    }
    columns
}

/// The pairs in `name:value` or `name=value`, if `message` holds no other numbers.
/// A value may be followed by its unit.
fn named_values(message: &[u8]) -> Option<Vec<(&[u8], &[u8])>> {
    let has_digits = |text: &[u8]| text.iter().any(u8::is_ascii_digit);
    let mut pairs = Vec::new();
    let mut rest = message;
    while let Some(mark) = memchr::memchr2(b':', b'=', rest) {
        // A name begins after a separator. Without one, it is the last word after the first value.
        let before = rest[..mark].trim_ascii_end();
        let last_word = || before.iter().rposition(|&byte| byte == b' ');
        let separator = before.iter().rposition(|byte| SEPARATORS.contains(byte));
        let start = match separator {
            Some(_) if pairs.is_empty() => return None,
            None if pairs.is_empty() => 0,
            _ => separator.or_else(last_word)? + 1,
        };
        let name = before[start..].trim_ascii_start();
        if name.first()?.is_ascii_digit() || has_loose_number(&before[..start]) {
            return None;
        }

        let after = rest[mark + 1..].trim_ascii_start();
        let ends_word = |byte: &u8| *byte == b' ' || SEPARATORS.contains(byte);
        let word = &after[..after.iter().position(ends_word).unwrap_or(after.len())];
        let length = fast_float2::parse_partial::<f64, _>(word).map_or(word.len(), |(_, n)| n);
        pairs.push((name, &word[..length]));
        rest = &after[length..];
    }

    let has_number = pairs.iter().any(|(_, value)| has_digits(value));
    (has_number && !has_loose_number(rest)).then_some(pairs)
}

/// Whether a word of `text` is a number. The digit in a unit such as `m/s2` is none.
fn has_loose_number(text: &[u8]) -> bool {
    let mut words = text.split(|byte| *byte == b' ' || SEPARATORS.contains(byte));
    words.any(|word| {
        matches!(
            word,
            [b'0'..=b'9', ..] | [b'-' | b'+' | b'.', b'0'..=b'9', ..]
        )
    })
}
