//! Named numeric arrays, laid side by side as the columns of a table.
//!
//! The two formats are parsed here to keep within the size limits: `matfile` unpacks a variable
//! without a bound, and `npyz` allocates as much for a header as the file claims.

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

/// Longer names are cut, since each is repeated for every column of its array.
const MAX_NAME_CHARS: usize = 256;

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

impl Array {
    /// A name for each column: that of the array, numbered if there are several.
    fn column_names(&self) -> Vec<String> {
        let printable = self.name.chars().filter(|c| !c.is_control());
        let name: String = printable.take(MAX_NAME_CHARS).collect();
        let width = self.shape[1];
        if width == 1 || name.is_empty() {
            return vec![name; width];
        }
        (1..=width)
            .map(|number| format!("{name}_{number}"))
            .collect()
    }
}

/// Where a column of the table comes from.
#[derive(Clone, Copy)]
struct Origin {
    array: usize,
    column: usize,
}

pub(crate) struct ArrayTable<'a> {
    file: &'a str,
    header: Header,
    arrays: Vec<Array>,
    /// Whether each array was a matrix with a sample in each column.
    transposed: Vec<bool>,
    columns: Vec<Origin>,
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
        let mut names = Vec::new();
        let mut columns = Vec::new();
        let mut transposed = Vec::new();
        for (index, array) in arrays.iter_mut().enumerate() {
            // Samples run along the longer side, unless the rows match the longest vector.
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
            columns.extend((0..width).map(|column| Origin {
                array: index,
                column,
            }));
            names.extend(array.column_names());
        }

        Ok(Self {
            file,
            header: Header::new(names),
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
        let length = |column: usize| self.arrays[self.columns[column].array].shape[0];
        if let Some(pair) = used
            .windows(2)
            .find(|pair| length(pair[0]) != length(pair[1]))
        {
            let describe = |column: usize| (self.header.names()[column].clone(), length(column));
            return Err(Error::UnequalLengths {
                file: self.file.to_owned(),
                first: describe(pair[0]),
                second: describe(pair[1]),
            });
        }

        self.rows = used.first().map_or(0, |&column| length(column));
        self.rows_read = 0;
        self.uses_transposed = used
            .iter()
            .any(|&column| self.transposed[self.columns[column].array]);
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
        let Origin { array, column } = self.columns[column];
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
        if !self.uses_transposed {
            return Vec::new();
        }
        let file = self.file.to_owned();
        vec![Note::Transposed { file }]
    }
}
