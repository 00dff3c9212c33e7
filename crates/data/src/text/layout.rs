//! How the rows of one text file are to be read.

use super::{
    decimal::Notation,
    names,
    record::{Record, SPACES},
    sample::{Content, Sample},
    search::Search,
};
use crate::{Error, Note, Place, ReadOptions, Result, Tally, header::Header, table::Row};

pub(super) struct Layout {
    pub delimiter: u8,
    pub header: Header,
    /// The number of lines above the data.
    pub preamble: usize,
    /// The header and the rows that go with it, as written, to know them if they come again.
    pub header_rows: Vec<Vec<u8>>,
    pub notations: Vec<Notation>,
    /// Rows with fewer fields have lost some of their numbers.
    pub fewest_fields: usize,
    /// Rows with more filled fields may have their numbers in the wrong columns.
    pub most_fields: usize,
    /// A column of dates whose clock times follow after a space, which is also the delimiter.
    pub split_stamp: Option<usize>,
    pub notes: Vec<Note>,
}

impl Layout {
    pub(super) fn detect(file: &str, mut sample: Sample, options: &ReadOptions) -> Result<Self> {
        if sample.width == 0 && (sample.error.is_some() || sample.rows.is_empty()) {
            return Err(sample.error.take().unwrap_or(Error::NoTable {
                file: file.to_owned(),
            }));
        }
        let search = Search::new(file, &sample);
        let found = match options.header {
            Some(false) => None,
            Some(true) => search.header().or_else(|| search.forced_header()),
            None => search.unforced_header()?,
        };
        let (mut first_data, mut titles) = (0, 0);
        let (mut names, mut header_rows, mut notes) = (Vec::new(), Vec::new(), Vec::new());
        let mut preamble = 0;
        if let Some(header) = &found {
            titles = sample
                .rows
                .iter()
                .take_while(|row| row.line < header.line)
                .count();
            first_data = sample
                .rows
                .iter()
                .take_while(|row| row.line <= header.line)
                .count();
            names = names::names(header);
            header_rows.push(header.bytes.clone());
            preamble = header.last_line;
            for row in sample
                .rows
                .iter()
                .take(search.solid)
                .skip(first_data)
                .take(3)
            {
                if names::is_units_row(row) {
                    names::add_units(&mut names, row);
                } else if !names::is_rule(row) {
                    break;
                }
                header_rows.push(row.bytes.clone());
                preamble = row.last_line;
                first_data += 1;
            }
        } else if let Some(first) = search.first_without_header() {
            (first_data, titles, preamble) = (first, first, sample.rows[first].line - 1);
        }
        if sample.width == 0 && found.is_none() {
            return Err(Error::NoTable {
                file: file.to_owned(),
            });
        }
        if titles > 0 {
            let first = Place::line(file, sample.rows[0].line);
            notes.push(Note::TitleLines(Tally {
                count: titles,
                first,
            }));
        }
        if header_rows.iter().any(|row| str::from_utf8(row).is_err()) {
            notes.push(Note::AssumedCodePage {
                file: file.to_owned(),
            });
        }
        // A header of numbers cannot be told from data that happens to equal it.
        if found
            .as_ref()
            .is_some_and(|row| row.fields().all(|t| Content::of(t) != Content::Text))
        {
            header_rows.clear();
        }

        let split_stamp = search
            .stamp
            .filter(|_| found.is_none() || names.len() < sample.width);
        let joined = usize::from(split_stamp.is_some());
        let filled = sample
            .typical()
            .map(|(row, _)| row.filled_len())
            .max()
            .unwrap_or(0);
        let width = names.len().max(filled.saturating_sub(joined));
        let fewest_fields = search.numeric_width.saturating_sub(joined);
        let ends_in_free_text = sample.delimiter == SPACES && fewest_fields < width;
        names.resize(width, String::new());
        let rows = &mut sample.rows[first_data..];
        if let Some(column) = split_stamp {
            rows.iter_mut().for_each(|row| row.join(column));
        }
        Ok(Self {
            delimiter: sample.delimiter,
            header: Header::new(names),
            preamble,
            header_rows,
            notations: Notation::of_columns(rows, width, sample.delimiter, options.decimal),
            fewest_fields,
            most_fields: if ends_in_free_text {
                usize::MAX
            } else {
                width.max(sample.width.saturating_sub(joined))
            },
            split_stamp,
            notes,
        })
    }

    /// The row that the text of a comment among the data amounts to, if any.
    pub(super) fn hidden_row(&self, text: &Record) -> Option<Row> {
        if self.header_rows.first() == Some(&text.bytes) {
            return Some(Row::Header);
        }
        let values = text
            .fields()
            .filter(|field| Content::of(field) == Content::Value)
            .count();
        (text.len() >= self.fewest_fields && 2 * values > text.len()).then_some(Row::CommentedOut)
    }
}
