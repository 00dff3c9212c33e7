//! Delimited text. The layout is detected from the first lines, and the rows then stream.

mod bare;
mod content;
mod decimal;
mod delimiter;
mod layout;
mod lines;
mod names;
mod number;
mod record;
mod sample;
mod search;
mod serial;

use std::{
    cell::Cell,
    io::{self, BufReader, Read},
    rc::Rc,
};

use encoding_rs::Encoding;
use encoding_rs_io::DecodeReaderBytesBuilder;

use self::{decimal::Unreadable, layout::Layout, lines::Lines, record::Record, sample::Head};
use crate::{
    Error, MAX_COLUMNS, Note, ReadOptions, Result,
    encoding::{DETECTION_BYTES, decode, utf16},
    header::Header,
    storage::Storage,
    table::{Row, Table},
};

/// The sweep for bare numbers is given up once it has failed this many times more than it worked.
const SWEEP_CREDIT: usize = 64;

pub(crate) struct TextTable<'a> {
    storage: &'a Storage,
    size: u64,
    encoding: Option<&'static Encoding>,
    layout: Layout,
    lines: Lines<'a, BufReader<Box<dyn Read>>>,
    consumed: Rc<Cell<u64>>,
    record: Record,
    /// How many more failures the sweep for bare numbers is allowed.
    sweep_credit: usize,
}

impl<'a> TextTable<'a> {
    pub(crate) fn open(file: &'a str, storage: &'a Storage, options: &ReadOptions) -> Result<Self> {
        let io_error = |cause| Error::io(file, cause);
        let start = storage.first_bytes(DETECTION_BYTES).map_err(io_error)?;
        let encoding = utf16(&start).or(options.named_encoding()?);
        let consumed = Rc::default();
        let from_the_top = || {
            let reader = open(storage, encoding, Rc::clone(&consumed));
            let mut lines = Lines::new(file, reader.map_err(io_error)?);
            lines.skip(options.skip_lines.unwrap_or(0))?;
            Ok::<_, Error>(lines)
        };

        let mut lines = from_the_top()?;
        let mut head = Head::read(&mut lines)?;
        let mut options = options.clone();
        let mut names = None;
        if let Some(serial) = serial::detect(file, &head, &options)? {
            names = serial.names();
            options.delimiter = Some(serial.delimiter.into());
            options.header = options.header.or(names.as_ref().map(|_| false));
            lines = from_the_top()?;
            lines.serial = Some(Rc::new(serial));
            head = Head::read(&mut lines)?;
        }

        let sample = delimiter::detect(file, &mut head, &options)?;
        let mut layout = Layout::detect(file, sample, &options)?;
        if let Some(mut names) = names {
            names.resize(layout.notations.len(), String::new());
            layout.header = Header::new(names);
            // The first row may begin some lines above the one that ends it.
            layout.preamble = options.skip_lines.unwrap_or(0);
        }
        if layout.header.names().len() > MAX_COLUMNS {
            return Err(Error::TooManyColumns {
                file: file.to_owned(),
            });
        }

        let size = storage.size().map_err(io_error)?;
        Ok(Self {
            storage,
            size,
            encoding,
            layout,
            lines,
            consumed,
            record: Record::default(),
            sweep_credit: 0,
        })
    }

    /// Accepts rows of any width, for text from a sheet, where no cell can shift its neighbours.
    pub(crate) fn with_ragged_rows(mut self) -> Self {
        self.layout.fewest_fields = 0;
        self.layout.most_fields = usize::MAX;
        self
    }

    /// Whether rows of bare numbers would mean just that, and most of their fields are `used`.
    fn suits_sweep(&self, used: &[usize]) -> bool {
        let layout = &self.layout;
        layout
            .notations
            .iter()
            .all(|notation| notation.has_decimal_point())
            && layout.split_stamp.is_none()
            && self.lines.serial.is_none()
            && 2 * used.len() >= layout.notations.len()
    }

    #[inline]
    fn read_record(&mut self) -> Result<bool> {
        let delimiter = self.layout.delimiter;
        if self.sweep_credit > 0 {
            let width = self.layout.notations.len();
            if self.record.read_numbers(&mut self.lines, delimiter, width) {
                self.sweep_credit += 1;
                return Ok(true);
            }
            self.sweep_credit -= 1;
        }
        self.record.read(&mut self.lines, delimiter)
    }

    /// The number in a field that has only been split off.
    fn parse(&self, column: usize) -> Result<f64> {
        let text = self.record.field(column);
        self.layout.notations[column].read(text).map_err(|cause| {
            let place = self.cell_place(column);
            let value = decode(text).into_owned();
            match cause {
                Unreadable::Text => Error::NotANumber { place, value },
                Unreadable::Ambiguous => Error::AmbiguousNumber { place, value },
            }
        })
    }
}

impl Table for TextTable<'_> {
    fn file(&self) -> &str {
        self.lines.file
    }

    fn header(&self) -> &Header {
        &self.layout.header
    }

    fn rewind(&mut self, used: &[usize]) -> Result<()> {
        self.sweep_credit = if self.suits_sweep(used) {
            SWEEP_CREDIT
        } else {
            0
        };

        let file = self.lines.file;
        let reader = open(self.storage, self.encoding, Rc::clone(&self.consumed));
        let serial = self.lines.serial.take();
        self.lines = Lines::new(file, reader.map_err(|cause| Error::io(file, cause))?);
        self.lines.serial = serial;
        self.lines.skip(self.layout.preamble)
    }

    fn advance(&mut self) -> Result<Option<Row>> {
        while self.read_record()? {
            let Self { record, layout, .. } = self;

            // A comment counts only if it is the header or a row of data.
            if record.is_comment {
                if let Some(text) = record.uncommented(layout.delimiter)
                    && let Some(row) = layout.hidden_row(&text)
                {
                    return Ok(Some(row));
                }
                continue;
            }

            if let Some(column) = layout.split_stamp {
                record.join(column);
            }
            return Ok(Some(match record.filled_len() {
                // This is how a table of one column spells a missing value.
                0 if record.bytes == b"\"\"" => Row::Data,
                0 => Row::Empty,
                _ if layout.header_rows.contains(&record.bytes) => {
                    // Units and rules under a repeated header are passed over.
                    if layout.header_rows[0] != record.bytes {
                        continue;
                    }
                    Row::Header
                }
                _ if layout.is_title(record) => Row::Boundary,
                filled if filled > layout.most_fields => Row::Wide(filled),
                _ if record.len() < layout.fewest_fields => Row::Short,
                _ => Row::Data,
            }));
        }
        Ok(None)
    }

    fn pass_numbers(
        &mut self,
        most: usize,
        accepts: &mut dyn FnMut(&[f64]) -> bool,
        cells: &mut Vec<f64>,
    ) -> usize {
        let layout = &self.layout;
        let width = layout.notations.len();
        let may_be_data = (layout.fewest_fields..=layout.most_fields).contains(&width);
        if self.sweep_credit == 0 || !may_be_data || !layout.title_keys.is_empty() {
            return 0;
        }

        let mut passed = 0;
        while passed < most {
            let first = cells.len();
            let text = self.lines.ahead();
            let keep = |number, _| cells.push(number);
            let line = bare::line(text, layout.delimiter, width, keep).filter(|line| {
                let is_header = |row: &Vec<u8>| row[..] == text[..line.length];
                line.is_finite
                    && cells.len() == first + width
                    && !layout.header_rows.iter().any(is_header)
                    && accepts(&cells[first..])
            });
            let Some(line) = line else {
                cells.truncate(first);
                break;
            };
            self.lines.pass(line.length, line.end);
            passed += 1;
        }

        self.sweep_credit += passed;
        self.record.line = self.lines.count;
        passed
    }

    fn number(&self, column: usize) -> Result<f64> {
        match self.record.numbers.get(column) {
            Some(&number) => Ok(number),
            None => self.parse(column),
        }
    }

    fn numbers(&self) -> &[f64] {
        &self.record.numbers
    }

    fn text(&self, column: usize) -> Option<&[u8]> {
        Some(self.record.field(column))
    }

    fn line(&self) -> usize {
        self.record.line
    }

    fn progress(&self) -> f64 {
        self.consumed.get() as f64 / self.size.max(1) as f64
    }

    fn notes(&self) -> Vec<Note> {
        self.layout.notes.clone()
    }
}

/// Opens the text, and counts in `consumed` the stored bytes that are read.
///
/// Without an encoding the bytes pass unchanged: numbers are ASCII, and only names need decoding.
fn open(
    storage: &Storage,
    encoding: Option<&'static Encoding>,
    consumed: Rc<Cell<u64>>,
) -> io::Result<BufReader<Box<dyn Read>>> {
    consumed.set(0);
    let decoded = DecodeReaderBytesBuilder::new()
        .encoding(encoding)
        .bom_override(true)
        .utf8_passthru(true)
        .strip_bom(true)
        .build(storage.stream(consumed)?);
    Ok(BufReader::with_capacity(1 << 18, Box::new(decoded)))
}
