//! The first rows of a text file under one delimiter, and what they hold.

use std::{collections::BTreeMap, io::BufRead};

use super::{
    content::{Content, count},
    lines::Lines,
    record::Record,
};
use crate::{Error, Result};

/// The sample ends at this many lines or bytes, not counting comments and empty lines.
const SAMPLE_LINES: usize = 1000;
const SAMPLE_BYTES: usize = 1 << 18;
/// It also ends at this many with them.
const MAX_LINES: usize = 50 * SAMPLE_LINES;
const MAX_BYTES: usize = 32 * SAMPLE_BYTES;
/// However long the lines are, a title, a header and some data must fit.
const FEWEST_LINES: usize = 8;

/// The lines from which the layout is detected.
pub(super) struct Head {
    pub text: Vec<u8>,
    /// The number of lines above them.
    pub skipped: usize,
}

impl Head {
    pub(super) fn read(lines: &mut Lines<impl BufRead>) -> Result<Self> {
        let mut head = Self {
            text: Vec::new(),
            skipped: lines.count,
        };

        let mut line = Vec::new();
        let mut kept = 0;
        let mut bytes = 0;
        while (kept < FEWEST_LINES || kept < SAMPLE_LINES && bytes < SAMPLE_BYTES)
            && lines.count - head.skipped < MAX_LINES
            && head.text.len() < MAX_BYTES
            && lines.append_to(&mut line)?
        {
            // A long preamble of comments must not crowd out the data.
            if !matches!(line.trim_ascii().first(), None | Some(b'#' | b'%')) {
                kept += 1;
                bytes += line.len();
            }
            head.text.append(&mut line);
            head.text.push(b'\n');
        }
        Ok(head)
    }
}

pub(super) struct Sample {
    pub delimiter: u8,
    /// The rows that are neither empty nor comments.
    pub rows: Vec<Record>,
    /// What each field of each row holds.
    pub contents: Vec<Vec<Content>>,
    pub comments: Vec<Record>,
    /// The number of fields in the rows that hold most of the values; zero without values.
    pub width: usize,
    /// What ended the sample early.
    pub error: Option<Error>,
}

impl Sample {
    pub(super) fn new(file: &str, head: &Head, delimiter: u8) -> Self {
        let mut lines = Lines::new(file, head.text.as_slice());
        lines.count = head.skipped;

        // Split the lines, up to their end or the first error.
        let mut rows = Vec::new();
        let mut comments = Vec::new();
        let mut record = Record::default();
        let error = loop {
            match record.read(&mut lines, delimiter) {
                Ok(true) if record.is_comment => comments.push(record.clone()),
                Ok(true) if record.filled_len() > 0 => rows.push(record.clone()),
                Ok(true) => {}
                end => break end.err(),
            }
        };
        let contents: Vec<Vec<_>> = rows
            .iter()
            .map(|row| row.fields().map(Content::of).collect())
            .collect();

        // Each value is a vote for the width of its row.
        let mut values_by_width = BTreeMap::new();
        for row in contents.iter().filter(|row| row.contains(&Content::Value)) {
            *values_by_width.entry(row.len()).or_insert(0) += count(row, Content::Value);
        }
        let width = values_by_width
            .into_iter()
            .max_by_key(|&(_, values)| values)
            .map_or(0, |(width, _)| width);

        Self {
            delimiter,
            rows,
            contents,
            comments,
            width,
            error,
        }
    }

    /// The rows of the usual width that hold a value.
    pub(super) fn typical(&self) -> impl Iterator<Item = (&Record, &[Content])> {
        let rows = self
            .rows
            .iter()
            .zip(self.contents.iter().map(Vec::as_slice));
        rows.filter(|(_, row)| row.len() == self.width && row.contains(&Content::Value))
    }

    /// For each column, whether it holds values rather than text or nothing.
    pub(super) fn numeric_columns(&self) -> Vec<bool> {
        let mut values = vec![0; self.width];
        let mut rows: usize = 0;
        for (_, row) in self.typical() {
            rows += 1;
            for (count, content) in values.iter_mut().zip(row) {
                *count += usize::from(*content == Content::Value);
            }
        }

        // Half of the rows are enough, or as many as the fullest column has if channels take turns.
        let enough = values
            .iter()
            .copied()
            .max()
            .unwrap_or(0)
            .min(rows.div_ceil(2));
        values.into_iter().map(|count| count >= enough).collect()
    }
}
