//! How the rows of one text file are to be read.

use super::{
    content::Content,
    decimal::Notation,
    names,
    record::{Record, SPACES},
    sample::Sample,
    search::Search,
};
use crate::{Error, Note, Place, ReadOptions, Result, Tally, header::Header, table::Row};

/// The most rows of units and rules between the names and the data.
const MAX_ROWS_UNDER_NAMES: usize = 3;

pub(super) struct Layout {
    pub delimiter: u8,
    pub header: Header,
    /// The number of lines above the data.
    pub preamble: usize,
    /// The header and the rows that go with it, as written, to know them if they come again.
    pub header_rows: Vec<Vec<u8>>,
    /// The first fields of the lines above the header, to know those too if they come again.
    pub title_keys: Vec<Vec<u8>>,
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

        // Find the header, and with it where the data begins.
        let search = Search::new(file, &sample);
        let found = match options.header {
            Some(false) => None,
            Some(true) => search.header().or_else(|| search.forced_header()),
            None => search.unforced_header()?,
        };
        let mut top = match &found {
            Some(header) => Top::with_header(header, &sample, &search),
            None if sample.width > 0 => Top::without_header(&sample, &search),
            None => {
                let file = file.to_owned();
                return Err(Error::NoTable { file });
            }
        };
        let notes = top.notes(file, &sample);

        // A header of numbers cannot be told from data that happens to equal it.
        if let Some(header) = &found
            && header
                .fields()
                .all(|text| Content::of(text) != Content::Text)
        {
            top.header_rows.clear();
        }

        // A date and its time are one column, unless the header names them apart.
        let split_stamp = search
            .stamp
            .filter(|_| found.is_none() || top.names.len() < sample.width);
        let joined = usize::from(split_stamp.is_some());

        // Count the columns. Words of a last column of text may pass for further fields.
        let filled = sample.typical().map(|(row, _)| row.filled_len()).max();
        let width = top
            .names
            .len()
            .max(filled.unwrap_or(0).saturating_sub(joined));
        let fewest_fields = search.numeric_width.saturating_sub(joined);
        let most_fields = if sample.delimiter == SPACES && fewest_fields < width {
            usize::MAX
        } else {
            width.max(sample.width.saturating_sub(joined))
        };
        top.names.resize(width, String::new());

        // Where the data has text in its first column, that could equal a key.
        let starts_with_text = |row: &Vec<Content>| row.first() == Some(&Content::Text);
        let (titles, data) = (
            &sample.contents[..top.titles],
            &sample.contents[top.first_data..],
        );
        let mut title_keys = Vec::new();
        if found.is_some() && !data.first().is_some_and(starts_with_text) {
            let keyed = sample
                .rows
                .iter()
                .zip(titles)
                .filter(|(_, row)| starts_with_text(row));
            title_keys.extend(keyed.map(|(row, _)| row.field(0).to_vec()));
        }

        let rows = &mut sample.rows[top.first_data..];
        if let Some(column) = split_stamp {
            for row in rows.iter_mut() {
                row.join(column);
            }
        }
        Ok(Self {
            delimiter: sample.delimiter,
            header: Header::new(top.names),
            preamble: top.lines,
            header_rows: top.header_rows,
            title_keys,
            notations: Notation::of_columns(rows, width, sample.delimiter, options.decimal),
            fewest_fields,
            most_fields,
            split_stamp,
            notes,
        })
    }

    /// Whether `row` is one of the lines above the header, which has come again.
    pub(super) fn is_title(&self, row: &Record) -> bool {
        let is_word = || {
            row.field(0)
                .first()
                .is_some_and(|byte| !byte.is_ascii_digit())
        };
        !self.title_keys.is_empty()
            && is_word()
            && self.title_keys.iter().any(|key| key == row.field(0))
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

/// What stands above the data.
#[derive(Default)]
struct Top {
    /// The number of rows above the header, or without one above the data.
    titles: usize,
    names: Vec<String>,
    header_rows: Vec<Vec<u8>>,
    /// The first row of the sample that is data.
    first_data: usize,
    /// The number of lines, empty ones and comments included.
    lines: usize,
}

impl Top {
    fn with_header(header: &Record, sample: &Sample, search: &Search) -> Self {
        let rows = &sample.rows;
        let mut top = Self {
            titles: rows.partition_point(|row| row.line < header.line),
            names: names::names(header),
            header_rows: vec![header.bytes.clone()],
            first_data: rows.partition_point(|row| row.line <= header.line),
            lines: header.last_line,
        };

        // Units and rules may follow the names.
        let above_data = rows.iter().take(search.solid);
        for row in above_data.skip(top.first_data).take(MAX_ROWS_UNDER_NAMES) {
            if names::is_units_row(row, search.filled_width) {
                names::add_units(&mut top.names, row, search.filled_width);
            } else if !names::is_rule(row) {
                break;
            }
            top.header_rows.push(row.bytes.clone());
            top.lines = row.last_line;
            top.first_data += 1;
        }
        top
    }

    fn without_header(sample: &Sample, search: &Search) -> Self {
        let Some(first) = search.first_without_header() else {
            return Self::default();
        };
        Self {
            titles: first,
            first_data: first,
            lines: sample.rows[first].line - 1,
            ..Self::default()
        }
    }

    fn notes(&self, file: &str, sample: &Sample) -> Vec<Note> {
        let mut notes = Vec::new();
        if self.titles > 0 {
            notes.push(Note::TitleLines(Tally {
                count: self.titles,
                first: Place::line(file, sample.rows[0].line),
            }));
        }
        if self
            .header_rows
            .iter()
            .any(|row| str::from_utf8(row).is_err())
        {
            let file = file.to_owned();
            notes.push(Note::AssumedCodePage { file });
        }
        notes
    }
}
