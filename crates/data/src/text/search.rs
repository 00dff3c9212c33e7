//! Finds the header and the first data row among titles, comments and units.

use std::collections::HashSet;

use super::{
    content::{Content, count},
    names,
    record::{Record, SPACES},
    sample::Sample,
};
use crate::{Error, Place, Result, time::Stamp};

/// The search for the header of a sample.
pub(super) struct Search<'a> {
    file: &'a str,
    sample: &'a Sample,
    /// Whether each column holds values.
    numeric: Vec<bool>,
    /// The number of columns up to the last numeric one.
    pub numeric_width: usize,
    /// The number of columns up to the last that any row of data fills.
    pub filled_width: usize,
    /// The first row that is data beyond doubt. The header is above it.
    pub solid: usize,
    /// A column of dates that a space separates from a column of clock times.
    pub stamp: Option<usize>,
}

impl<'a> Search<'a> {
    pub(super) fn new(file: &'a str, sample: &'a Sample) -> Self {
        let numeric = sample.numeric_columns();
        let numeric_width = numeric
            .iter()
            .rposition(|&is| is)
            .map_or(0, |last| last + 1);
        let wanted = numeric.iter().filter(|&&is| is).count();
        let mut search = Self {
            file,
            sample,
            numeric,
            numeric_width,
            filled_width: numeric_width,
            solid: 0,
            stamp: None,
        };

        // A solid row has no text in the numeric columns, and values in most of them. If the data
        // leaves its first column empty, a row with text there is a key with its values.
        let last_row = sample.typical().last();
        let has_keys =
            last_row.is_some_and(|(row, _)| row.field(0).is_empty()) && !search.numeric[0];
        let is_solid = |&row: &usize| {
            let is_key = has_keys && sample.contents[row].first() == Some(&Content::Text);
            let has_values = 2 * search.count(row, Content::Value) > wanted;
            search.count(row, Content::Text) == 0 && has_values && !is_key
        };
        search.solid = (0..sample.rows.len())
            .find(is_solid)
            .unwrap_or(sample.rows.len());
        let filled = sample.rows[search.solid..].iter().map(Record::filled_len);
        search.filled_width = filled.max().unwrap_or(usize::MAX);

        if sample.delimiter == SPACES
            && let Some(row) = sample.rows.get(search.solid)
        {
            let has_date = |column| Stamp::parse(row.field(column)).map(|s| s.date.is_some());
            search.stamp = (0..row.len())
                .find(|&c| has_date(c) == Some(true) && has_date(c + 1) == Some(false));
        }
        search
    }

    /// How many cells of a row hold this content in the numeric columns.
    fn count(&self, row: usize, content: Content) -> usize {
        let cells = self.sample.contents[row].iter().zip(&self.numeric);
        cells
            .filter(|&(&cell, &numeric)| numeric && cell == content)
            .count()
    }

    /// The row as a header, if it has a field for each numeric column.
    fn fitted(&self, row: &Record) -> Option<Record> {
        let width = self.sample.width;
        if self.sample.delimiter == SPACES && width > 0 {
            // The names may be a list with commas, whatever separates the numbers.
            let mut listed = [b',', b';']
                .into_iter()
                .filter_map(|mark| row.split_again(mark));
            if let Some(names) = listed.find(|names| names.len() == width && width > 1) {
                return Some(names);
            }

            let narrower = self.stamp.map(|_| width - 1);
            [width]
                .into_iter()
                .chain(narrower)
                .find_map(|width| names::regroup(row, width))
        } else {
            let fits =
                row.len() >= self.numeric_width && 2 * row.filled_len() >= self.numeric_width;
            fits.then(|| row.clone())
        }
    }

    /// The row above the data with the most distinct names; of equals, the lowest.
    pub(super) fn header(&self) -> Option<Record> {
        let rows = &self.sample.rows;
        if self.sample.width == 0 {
            return rows.first().cloned();
        }

        let mut best = None;
        let mut best_index = None;
        let mut most_names = 0;
        for (index, row) in rows.iter().enumerate().take(self.solid) {
            // Pass over rows without text, rules, and the units of the row above.
            let is_under_best = best_index.is_some_and(|best: usize| best + 1 == index);
            let holds_units = is_under_best
                && names::is_units_row(row, self.filled_width)
                && !self.is_lone_title(index - 1);
            if self.count(index, Content::Text) == 0 || names::is_rule(row) || holds_units {
                continue;
            }
            let Some(row) = self.fitted(row) else {
                continue;
            };

            let names = self.distinct_names(&row);
            if names >= most_names {
                best = Some(row);
                best_index = Some(index);
                most_names = names;
            }
        }
        best.or_else(|| self.commented_header())
    }

    /// The number of different texts that `row` has in the numeric columns.
    fn distinct_names(&self, row: &Record) -> usize {
        let mut names = HashSet::new();
        for (text, &numeric) in row.fields().zip(&self.numeric) {
            if numeric && Content::of(text) == Content::Text {
                names.insert(text);
            }
        }
        names.len()
    }

    /// A title that a spreadsheet has padded to the width of the table.
    fn is_lone_title(&self, row: usize) -> bool {
        self.sample.rows[row].filled_len() == 1 && self.numeric_width > 1
    }

    /// Names in one of the last three comments above the data.
    fn commented_header(&self) -> Option<Record> {
        let data_line = self.sample.rows.get(self.solid)?.line;
        let above = self
            .sample
            .comments
            .iter()
            .rev()
            .filter(|comment| comment.line < data_line);
        above
            .take(3)
            .filter_map(|comment| self.split_comment(comment))
            .find_map(|row| {
                let row = self.fitted(&row)?;
                let is_name = |text| Content::of(text) != Content::Value && !text.ends_with(b":");
                let fits = row.filled_len() <= self.sample.width && row.fields().all(is_name);
                (fits && !names::is_rule(&row)).then_some(row)
            })
    }

    /// The text of a comment as fields. If it has none of the data's delimiters, any that gives a
    /// word for each column will do.
    fn split_comment(&self, comment: &Record) -> Option<Record> {
        let text = comment.uncommented(self.sample.delimiter)?;
        if text.len() > 1 || self.sample.width < 2 {
            return Some(text);
        }
        let mut splits = [b',', b';', SPACES]
            .into_iter()
            .filter_map(|mark| text.split_again(mark));
        let fitting = splits.find(|names| names.len() == self.sample.width);
        fitting.or(Some(text))
    }

    /// The user says that there is a header, so it may look like data or lack names.
    pub(super) fn forced_header(&self) -> Option<Record> {
        let rows = &self.sample.rows;
        let above = self
            .solid
            .checked_sub(1)
            .map(|row| &rows[row])
            .filter(|row| row.len() > 1);
        above.or(rows.get(self.solid)).cloned()
    }

    /// The header if there plainly is one, and an error if that is in doubt.
    pub(super) fn unforced_header(&self) -> Result<Option<Record>> {
        let place = |row: &Record| Place::line(self.file, row.line);
        let Sample {
            rows,
            contents,
            delimiter,
            ..
        } = self.sample;

        // A header of mostly numbers could be data, unless it numbers channels, as in `t,1,2`.
        if let Some(header) = self.header() {
            let cells: Vec<_> = header.fields().map(Content::of).collect();
            let numbers_channels = cells.first() == Some(&Content::Text)
                && header
                    .fields()
                    .skip(1)
                    .all(|text| text.iter().all(u8::is_ascii_digit));
            if count(&cells, Content::Value) >= count(&cells, Content::Text) && !numbers_channels {
                return Err(Error::AmbiguousHeader(place(&header)));
            }
            return Ok(Some(header));
        }

        // Names directly above the data that do not fit it point to a wrong delimiter or row.
        if let Some(above) = self.solid.checked_sub(1)
            && let Some(data) = rows.get(self.solid)
            && *delimiter != SPACES
            && rows[above].last_line + 1 == data.line
            && count(&contents[above], Content::Text) == rows[above].len().max(2)
        {
            return Err(Error::FieldCount {
                place: place(data),
                found: data.filled_len(),
                expected: rows[above].len(),
            });
        }

        match rows.get(self.solid..) {
            Some([first, second, ..]) if numbers_its_columns(first, second) => {
                Err(Error::AmbiguousHeader(place(first)))
            }
            _ => Ok(None),
        }
    }

    /// Rows just above the first solid one are data too if they only lack values or hold a typo.
    pub(super) fn first_without_header(&self) -> Option<usize> {
        let is_data = |&row: &usize| {
            let values = self.count(row, Content::Value);
            let texts = self.count(row, Content::Text);
            self.sample.rows[row].len() == self.sample.width && values >= texts
        };
        let first = (0..self.solid)
            .rev()
            .take_while(is_data)
            .last()
            .unwrap_or(self.solid);
        (first < self.sample.rows.len()).then_some(first)
    }
}

/// Whether a row reads `0,1,2` above fractions, as pandas names columns that have no names.
fn numbers_its_columns(first: &Record, second: &Record) -> bool {
    let index = usize::from(first.field(0).is_empty());
    let mut cells = first.fields().zip(second.fields()).skip(index).enumerate();
    first.len() >= 3
        && cells.all(|(column, (name, below))| {
            name == column.to_string().as_bytes() && !below.iter().all(u8::is_ascii_digit)
        })
}
