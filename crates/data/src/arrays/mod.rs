//! Named numeric arrays, laid side by side as the columns of a table.
//!
//! The two formats are parsed here because the crates for them unpack without a bound or
//! allocate what a header claims, and guarding that takes as much code as reading the arrays.

mod element;
mod literal;
pub(crate) mod mat;
pub(crate) mod npy;

use std::rc::Rc;

use self::element::Element;
use crate::{
    Error, MAX_COLUMNS, Note, Result,
    header::Header,
    table::{Row, Table},
};

/// A matrix that views the bytes of its file.
pub(crate) struct Array {
    name: String,
    bytes: Rc<Vec<u8>>,
    element: Element,
    offset: usize,
    shape: [usize; 2],
    /// The bytes from one row to the next, and from one column to the next.
    strides: [usize; 2],
}

pub(crate) struct ArrayTable<'a> {
    file: &'a str,
    header: Header,
    arrays: Vec<Array>,
    /// Whether each array was a matrix with a sample in each column.
    transposed: Vec<bool>,
    /// For each column of the table, its array and its column there.
    columns: Vec<(usize, usize)>,
    rows: usize,
    rows_read: usize,
    uses_transposed: bool,
}

impl<'a> ArrayTable<'a> {
    pub(crate) fn new(file: &'a str, mut arrays: Vec<Array>) -> Result<Self> {
        // Scalars beside the signals are settings, such as a sampling rate.
        arrays.retain(|array| !array.shape.contains(&0) && array.shape != [1, 1]);
        if arrays.is_empty() {
            return Err(Error::Unsupported {
                file: file.to_owned(),
                kind: "a file without real vectors or matrices",
                remedy: "save the signals as plain numeric arrays of one or two dimensions, not as \
                         structs, cells, tables, objects, text or complex numbers",
            });
        }
        let longest_vector = (arrays.iter().filter(|array| array.shape.contains(&1)))
            .map(|array| array.shape[0] * array.shape[1])
            .max();
        let (mut names, mut columns, mut transposed) = (Vec::new(), Vec::new(), Vec::new());
        for (index, array) in arrays.iter_mut().enumerate() {
            let [rows, width] = array.shape;
            let turn = width > rows && Some(rows) != longest_vector;
            if turn {
                array.shape.reverse();
                array.strides.reverse();
            }
            transposed.push(turn && rows > 1);
            let width = array.shape[1];
            if width > MAX_COLUMNS - columns.len() {
                return Err(Error::TooManyColumns {
                    file: file.to_owned(),
                });
            }
            columns.extend((0..width).map(|column| (index, column)));
            let name: String = array
                .name
                .chars()
                .filter(|c| !c.is_control())
                .take(256)
                .collect();
            names.extend((1..=width).map(|number| match width {
                2.. if !name.is_empty() => format!("{name}_{number}"),
                _ => name.clone(),
            }));
        }
        let header = Header::new(names);
        Ok(Self {
            file,
            header,
            arrays,
            transposed,
            columns,
            rows: 0,
            rows_read: 0,
            uses_transposed: false,
        })
    }
}

impl Table for ArrayTable<'_> {
    fn file(&self) -> &str {
        self.file
    }

    fn header(&self) -> &Header {
        &self.header
    }

    fn rewind(&mut self, used: &[usize]) -> Result<()> {
        let length = |column: usize| self.arrays[self.columns[column].0].shape[0];
        if let Some(pair) = used
            .windows(2)
            .find(|pair| length(pair[0]) != length(pair[1]))
        {
            let describe = |column: usize| (self.header.names()[column].clone(), length(column));
            let (first, second) = (describe(pair[0]), describe(pair[1]));
            return Err(Error::UnequalLengths {
                file: self.file.to_owned(),
                first,
                second,
            });
        }
        self.rows = used.first().map_or(0, |&column| length(column));
        self.rows_read = 0;
        self.uses_transposed = used
            .iter()
            .any(|&column| self.transposed[self.columns[column].0]);
        Ok(())
    }

    fn advance(&mut self) -> Result<Option<Row>> {
        if self.rows_read == self.rows {
            return Ok(None);
        }
        self.rows_read += 1;
        Ok(Some(Row::Data))
    }

    fn number(&self, column: usize) -> Result<f64> {
        let (array, column) = self.columns[column];
        let Array {
            bytes,
            element,
            offset,
            strides,
            ..
        } = &self.arrays[array];
        let start = offset + (self.rows_read - 1) * strides[0] + column * strides[1];
        let number = bytes.get(start..).and_then(|bytes| element.read(bytes));
        number.ok_or_else(|| Error::damaged(self.file, "an array ends early"))
    }

    fn text(&self, _column: usize) -> Option<&[u8]> {
        None
    }

    fn line(&self) -> usize {
        self.rows_read
    }

    fn progress(&self) -> f64 {
        self.rows_read as f64 / self.rows.max(1) as f64
    }

    fn notes(&self) -> Vec<Note> {
        Vec::from_iter(self.uses_transposed.then(|| Note::Transposed {
            file: self.file.to_owned(),
        }))
    }
}
