//! Tables that another library holds, such as data frames. Only the used columns are asked for, a
//! batch of rows at a time.

use std::{io, ops::Range};

use crate::{
    Cells, Error, MAX_COLUMNS, Note, Result,
    cells::{Kind, next_batch_rows},
    header::Header,
    table::{Row, Table},
};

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

    /// How many of the last columns are the levels of an index, as pandas has one. Their names may
    /// be empty. See [`Selection::use_index`](crate::Selection::use_index).
    fn index_levels(&self) -> usize {
        0
    }
}

/// The `cells` that the owner of the table with this `name` gave when it was asked for `count`.
pub(crate) fn handed_over(name: &str, cells: io::Result<Cells>, count: usize) -> Result<Cells> {
    let cells = cells.map_err(|cause| Error::io(name, cause))?;
    if cells.len() != count {
        let cause = io::Error::other("a column changed its length while it was read");
        return Err(Error::io(name, cause));
    }
    Ok(cells)
}

fn kind_of(name: &str, frame: &dyn Frame, column: usize) -> Result<Kind> {
    let cells = frame.cells(column, 0..0);
    Ok(cells.map_err(|cause| Error::io(name, cause))?.kind())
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

        let mut levels = Vec::new();
        for column in names.len().saturating_sub(frame.index_levels())..names.len() {
            levels.push((column, kind_of(name, frame, column)?));
        }
        Ok(Self {
            name,
            frame,
            header: Header::of_frame(&names, &levels),
            first_row,
            used: Vec::new(),
            rows: 0,
            batch: 0..0,
            cells: vec![Cells::Numbers(Vec::new()); names.len()],
            rows_read: 0,
        })
    }

    fn read_batch(&mut self) -> Result<()> {
        let length = next_batch_rows(self.batch.len(), self.used.len());
        self.batch = self.batch.end..self.rows.min(self.batch.end + length);

        for &column in &self.used {
            let cells = self.frame.cells(column, self.batch.clone());
            self.cells[column] = handed_over(self.name, cells, self.batch.len())?;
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
        self.cells[column].number(self.current(), || self.cell_place(column))
    }

    fn text(&self, column: usize) -> Option<&[u8]> {
        self.cells[column].text(self.current())
    }

    fn integer(&self, column: usize) -> Option<i128> {
        self.cells[column].integer(self.current())
    }

    fn kind(&self, column: usize) -> Result<Kind> {
        kind_of(self.name, self.frame, column)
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
