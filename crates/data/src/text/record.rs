//! Splits lines into fields.
//!
//! The `csv` and `csv-core` crates have no runs of spaces as a delimiter and no quotes after
//! padding, and logs need both.

use std::{io::BufRead, ops::Range};

use super::{bare, lines::Lines};
use crate::{Error, MAX_COLUMNS, Place, Result, missing::is_missing};

/// The delimiter that stands for any run of spaces and tabs.
pub(super) const SPACES: u8 = b' ';

#[derive(Clone, Default)]
pub(super) struct Record {
    pub bytes: Vec<u8>,
    fields: Vec<Range<usize>>,
    /// The number in each field, if the record was [read as numbers](Self::read_numbers).
    pub numbers: Vec<f64>,
    /// The 1-based lines on which the record begins and ends.
    pub line: usize,
    pub last_line: usize,
    /// A comment has no fields until it is [uncommented](Self::uncommented).
    pub is_comment: bool,
}

impl Record {
    /// Replaces this record with the next one, and returns whether there was one.
    pub(super) fn read(&mut self, lines: &mut Lines<impl BufRead>, delimiter: u8) -> Result<bool> {
        self.bytes.clear();
        self.fields.clear();
        self.numbers.clear();
        if !lines.append_to(&mut self.bytes)? {
            return Ok(false);
        }
        self.line = lines.count;
        // Joined files leave byte-order marks inside, and DOS programs end theirs with Ctrl-Z.
        if self.bytes.starts_with(b"\xEF\xBB\xBF") {
            self.bytes.drain(..3);
        }
        if self.bytes.last() == Some(&0x1A) {
            self.bytes.pop();
        }
        self.is_comment = is_comment(&self.bytes, delimiter);
        if !self.is_comment {
            self.split(lines, delimiter)?;
        }
        self.last_line = lines.count;
        Ok(true)
    }

    /// The same for a line of at most `width` bare numbers with decimal points, which one sweep both
    /// splits and parses. Any other line is left to [`Self::read`], and the answer is then no.
    #[inline]
    pub(super) fn read_numbers(
        &mut self,
        lines: &mut Lines<impl BufRead>,
        delimiter: u8,
        width: usize,
    ) -> bool {
        self.fields.clear();
        self.numbers.clear();
        let text = lines.ahead();

        let mut start = 0;
        let keep = |number, end: usize| {
            self.fields.push(start..end);
            self.numbers.push(number);
            start = end + 1;
        };
        let Some(line) = bare::line(text, delimiter, width, keep) else {
            return false;
        };

        self.bytes.clear();
        self.bytes.extend_from_slice(&text[..line.length]);
        lines.pass(line.length, line.end);
        self.line = lines.count;
        self.last_line = lines.count;
        self.is_comment = false;
        true
    }

    /// The text of a comment as a record, since NumPy and Octave write their headers so.
    pub(super) fn uncommented(&self, delimiter: u8) -> Option<Self> {
        let text = self.bytes.trim_ascii_start();
        let marks = text.iter().take_while(|byte| b"#%/".contains(byte)).count();
        self.split_anew(&text[marks..], delimiter)
    }

    /// The same text, split at another delimiter.
    pub(super) fn split_again(&self, delimiter: u8) -> Option<Self> {
        self.split_anew(&self.bytes, delimiter)
    }

    fn split_anew(&self, text: &[u8], delimiter: u8) -> Option<Self> {
        let mut record = Self {
            bytes: text.to_vec(),
            fields: Vec::new(),
            numbers: Vec::new(),
            ..*self
        };
        record.split(&mut Lines::new("", &[][..]), delimiter).ok()?;
        Some(record)
    }

    pub(super) fn len(&self) -> usize {
        self.fields.len()
    }

    /// The number of fields without the empty ones at the end.
    pub(super) fn filled_len(&self) -> usize {
        self.fields
            .iter()
            .rposition(|field| !field.is_empty())
            .map_or(0, |last| last + 1)
    }

    /// A field without its padding and quotes; empty past the end of the record.
    pub(super) fn field(&self, column: usize) -> &[u8] {
        self.fields
            .get(column)
            .map_or(&[], |field| &self.bytes[field.clone()])
    }

    pub(super) fn fields(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|column| self.field(column))
    }

    /// Makes one field of the field at `column` and the one after it.
    pub(super) fn join(&mut self, column: usize) {
        if column + 1 < self.fields.len() {
            self.fields[column].end = self.fields.remove(column + 1).end;
        }
    }

    /// Makes one field of each field and those after it for which `belongs(gap, field)` holds.
    pub(super) fn join_where(&mut self, belongs: impl Fn(&[u8], &[u8]) -> bool) {
        self.fields.dedup_by(|field, before| {
            let joins = belongs(
                &self.bytes[before.end..field.start],
                &self.bytes[field.clone()],
            );
            if joins {
                before.end = field.end;
            }
            joins
        });
    }

    fn split(&mut self, lines: &mut Lines<impl BufRead>, delimiter: u8) -> Result<()> {
        let is_padding = |byte: &u8| *byte == b' ' || *byte == b'\t' && delimiter != b'\t';
        let past_padding = |bytes: &[u8], from: usize| {
            from + bytes[from..]
                .iter()
                .take_while(|byte| is_padding(byte))
                .count()
        };

        let mut start = 0;
        loop {
            start = past_padding(&self.bytes, start);
            if delimiter == SPACES && start == self.bytes.len() {
                return Ok(());
            }
            if self.fields.len() > MAX_COLUMNS {
                return Err(Error::TooManyColumns {
                    file: lines.file.to_owned(),
                });
            }

            // The field ends at the next delimiter outside its quotes.
            let quoted = self.bytes.get(start) == Some(&b'"');
            let close = if quoted {
                Some(self.closing_quote(lines, start + 1)?)
            } else {
                None
            };
            let from = close.map_or(start, |close| close + 1);
            let rest = &self.bytes[from..];
            let length = match delimiter {
                SPACES => memchr::memchr2(b' ', b'\t', rest),
                _ => memchr::memchr(delimiter, rest),
            };
            let end = from + length.unwrap_or(rest.len());

            // The quotes are dropped if only padding follows them.
            let field = match close {
                Some(close) if past_padding(&self.bytes, from) >= end => start + 1..close,
                // A stray quote has swallowed whole rows, up to some other field's quote.
                Some(_) if lines.count > self.line => return Err(self.open_quote(lines.file)),
                _ => start..end,
            };
            let text = self.bytes[field.clone()].trim_ascii_start();
            let begin = field.end - text.len();
            self.fields.push(begin..begin + text.trim_ascii_end().len());

            if end == self.bytes.len() {
                return Ok(());
            }
            start = end + 1;
        }
    }

    /// Finds the quote that ends a field, and reads further lines if it must.
    fn closing_quote(&mut self, lines: &mut Lines<impl BufRead>, mut from: usize) -> Result<usize> {
        loop {
            match memchr::memchr(b'"', &self.bytes[from..]).map(|offset| from + offset) {
                Some(quote) if self.bytes.get(quote + 1) == Some(&b'"') => from = quote + 2,
                Some(quote) => return Ok(quote),
                None => {
                    from = self.bytes.len();
                    self.bytes.push(b'\n');
                    match lines.append_to(&mut self.bytes) {
                        Ok(true) => {}
                        Ok(false) | Err(Error::LineTooLong(_)) => {
                            return Err(self.open_quote(lines.file));
                        }
                        Err(error) => return Err(error),
                    }
                }
            }
        }
    }

    fn open_quote(&self, file: &str) -> Error {
        Error::OpenQuote(Place::line(file, self.line))
    }
}

fn is_comment(line: &[u8], delimiter: u8) -> bool {
    let start = line.iter().take_while(|&&byte| byte == b' ').count();
    match line[start..] {
        [first, ..] if first == delimiter => false,
        // A spreadsheet's #N/A in the first column is a missing value.
        [b'#', ..] => {
            let mut fields = line[start..].split(|&byte| byte == delimiter || byte == b'\t');
            !fields
                .next()
                .is_some_and(|field| is_missing(field.trim_ascii()))
        }
        [b'%', ..] | [b'/', b'/', ..] => true,
        _ => false,
    }
}
