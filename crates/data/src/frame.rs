//! Tables that another library holds, such as data frames. Only the used columns are asked for, a
//! batch of rows at a time.

use std::{io, ops::Range};

use crate::{
    Error, MAX_COLUMNS, Note, Result, TimeUnit,
    header::Header,
    table::{Row, Table},
    text,
};

/// Batches grow from the first size to the last, so that a look at the first row is cheap.
const FIRST_BATCH_ROWS: usize = 1 << 10;
const LARGEST_BATCH_ROWS: usize = 1 << 16;
/// A batch of many columns has fewer rows, to keep within this many cells.
const BATCH_CELLS: usize = 1 << 20;

/// Named columns in memory, which [`Source::from_frame`](crate::Source::from_frame) reads as it
/// would a file.
///
/// ```
/// use std::{io, ops::Range};
///
/// use liftline_data::{Cells, Frame, ReadOptions, Selection, Source};
///
/// struct Levels(Vec<f64>);
///
/// impl Frame for Levels {
///     fn names(&self) -> Vec<String> {
///         vec!["level".to_owned()]
///     }
///
///     fn rows(&self, _column: usize) -> usize {
///         self.0.len()
///     }
///
///     fn cells(&self, _column: usize, rows: Range<usize>) -> io::Result<Cells> {
///         Ok(Cells::Numbers(self.0[rows].to_vec()))
///     }
/// }
///
/// let frame = Levels(vec![1.0, 2.0, f64::NAN, 4.0]);
/// let source = Source::from_frame("the tank", frame, &ReadOptions::default())?;
/// assert_eq!(source.read(&Selection::new(["level"], [""; 0]))?.episodes.len(), 2);
/// # Ok::<(), liftline_data::Error>(())
/// ```
pub trait Frame: Send + Sync {
    /// The name of each column.
    fn names(&self) -> Vec<String>;

    /// The length of a column. Those that are read together must be equally long.
    fn rows(&self, column: usize) -> usize;

    /// One cell for each of these `rows`. An empty range asks only for the kind of the column,
    /// and for the unit that all of its times have.
    fn cells(&self, column: usize, rows: Range<usize>) -> io::Result<Cells>;
}

/// Consecutive cells of one column of a [`Frame`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Cells {
    /// Numbers, of which a missing one is NaN.
    Numbers(Vec<f64>),
    /// Whole numbers, which keep all their digits as times and as labels. A missing one is `None`.
    Integers(Vec<Option<i64>>),
    /// Dates or durations, as counts of a unit.
    Times {
        /// The unit.
        unit: TimeUnit,
        /// The counts, of which a missing one is `None`.
        counts: Vec<Option<i64>>,
    },
    /// Labels, time stamps or numbers as text. A missing one is empty.
    Text(Vec<String>),
}

impl Cells {
    fn len(&self) -> usize {
        match self {
            Self::Numbers(numbers) => numbers.len(),
            Self::Integers(integers) => integers.len(),
            Self::Times { counts, .. } => counts.len(),
            Self::Text(texts) => texts.len(),
        }
    }
}

pub(crate) struct FrameTable<'a> {
    name: &'a str,
    frame: &'a dyn Frame,
    header: Header,
    /// The number that the frame's first row has in the log.
    first_row: usize,
    used: Vec<usize>,
    /// The length of the used columns.
    rows: usize,
    /// The rows at hand, and their cells in each column.
    batch: Range<usize>,
    cells: Vec<Cells>,
    rows_read: usize,
}

impl<'a> FrameTable<'a> {
    pub(crate) fn open(name: &'a str, frame: &'a dyn Frame, first_row: usize) -> Result<Self> {
        let names = frame.names();
        let file = name.to_owned();
        if names.len() > MAX_COLUMNS {
            return Err(Error::TooManyColumns { file });
        }
        if names.is_empty() {
            return Err(Error::NoTable { file });
        }

        let printable = |name: &String| name.replace(char::is_control, " ").trim().to_owned();
        let mut header = Header::new(names.iter().map(printable).collect());
        header.is_of_arrays = true;
        Ok(Self {
            name,
            frame,
            header,
            first_row,
            used: Vec::new(),
            rows: 0,
            batch: 0..0,
            cells: vec![Cells::Numbers(Vec::new()); names.len()],
            rows_read: 0,
        })
    }

    fn read_batch(&mut self) -> Result<()> {
        let largest = LARGEST_BATCH_ROWS.min(BATCH_CELLS / self.used.len().max(1) + 1);
        let length = (4 * self.batch.len()).max(FIRST_BATCH_ROWS).min(largest);
        self.batch = self.batch.end..self.rows.min(self.batch.end + length);

        for &column in &self.used {
            let cells = (self.frame.cells(column, self.batch.clone()))
                .map_err(|cause| Error::io(self.name, cause))?;
            if cells.len() != self.batch.len() {
                let cause = io::Error::other("a column changed its length while it was read");
                return Err(Error::io(self.name, cause));
            }
            self.cells[column] = cells;
        }
        Ok(())
    }

    /// The place of the current row in the batch.
    fn current(&self) -> usize {
        self.rows_read - 1 - self.batch.start
    }
}

impl Table for FrameTable<'_> {
    fn file(&self) -> &str {
        self.name
    }

    fn header(&self) -> &Header {
        &self.header
    }

    fn rewind(&mut self, used: &[usize]) -> Result<()> {
        let first = used.first().copied().unwrap_or(0);
        self.rows = self.frame.rows(first);
        if let Some(&other) = used.iter().find(|&&c| self.frame.rows(c) != self.rows) {
            let names = self.header.names();
            return Err(Error::UnequalLengths {
                file: self.name.to_owned(),
                first: (names[first].clone(), self.rows),
                second: (names[other].clone(), self.frame.rows(other)),
            });
        }

        self.used = used.to_vec();
        self.batch = 0..0;
        self.rows_read = 0;
        Ok(())
    }

    fn advance(&mut self) -> Result<Option<Row>> {
        if self.rows_read == self.rows {
            return Ok(None);
        }
        if self.rows_read == self.batch.end {
            self.read_batch()?;
        }
        self.rows_read += 1;
        Ok(Some(Row::Data))
    }

    fn number(&self, column: usize) -> Result<f64> {
        let row = self.current();
        match &self.cells[column] {
            Cells::Numbers(numbers) => Ok(numbers[row]),
            Cells::Integers(counts) | Cells::Times { counts, .. } => {
                Ok(counts[row].map_or(f64::NAN, |count| count as f64))
            }
            Cells::Text(texts) if text::is_missing(texts[row].as_bytes()) => Ok(f64::NAN),
            Cells::Text(texts) => {
                fast_float2::parse(texts[row].trim()).map_err(|_| Error::NotANumber {
                    place: self.cell_place(column),
                    value: texts[row].clone(),
                })
            }
        }
    }

    fn text(&self, column: usize) -> Option<&[u8]> {
        match &self.cells[column] {
            Cells::Text(texts) => Some(texts[self.current()].as_bytes()),
            _ => None,
        }
    }

    fn integer(&self, column: usize) -> Option<i128> {
        match &self.cells[column] {
            Cells::Integers(counts) | Cells::Times { counts, .. } => {
                counts[self.current()].map(i128::from)
            }
            _ => None,
        }
    }

    fn time_unit(&self, column: usize) -> Option<TimeUnit> {
        match self.frame.cells(column, 0..0) {
            Ok(Cells::Times { unit, .. }) => Some(unit),
            _ => None,
        }
    }

    fn first_row(&self) -> usize {
        self.first_row
    }

    fn line(&self) -> usize {
        self.first_row + self.rows_read
    }

    fn progress(&self) -> f64 {
        self.rows_read as f64 / self.rows.max(1) as f64
    }

    fn notes(&self) -> Vec<Note> {
        Vec::new()
    }
}
