//! Parquet files, and folders of them, as one table.
//!
//! | files | their job |
//! |---|---|
//! | `folder` | the files of a table, and the columns that their folders name |
//! | `arrow`, `pandas`, `schema` | the columns of a file, as its frame had them |
//! | `pages`, `meaning`, `leaf`, `file` | from bytes to cells, and from those to rows |

mod arrow;
mod file;
mod folder;
mod leaf;
mod meaning;
mod pages;
mod pandas;
mod schema;

use std::borrow::Cow;

pub(crate) use self::folder::{Part, parts_of};
use self::{file::File, meaning::Cell};
use crate::{
    Error, Note, Result,
    cells::{Kind, parse_number},
    header::Header,
    table::{Row, Table},
};

pub(crate) struct ParquetTable<'a> {
    name: &'a str,
    parts: Cow<'a, [Part]>,
    header: Header,
    /// The first part with any rows, whose columns are the table's, and its place among the parts.
    first: File,
    first_part: usize,
    /// The part that is being read, and its file if it is a later one.
    part: usize,
    later: Option<File>,
    used: Vec<usize>,
    /// For each used column of the table, its place in the file that is being read.
    places: Vec<usize>,
    rows_read: usize,
}

impl<'a> ParquetTable<'a> {
    /// The table of these `parts`, of which there is at least one.
    pub(crate) fn open(name: &'a str, parts: Cow<'a, [Part]>) -> Result<Self> {
        let mut first_part = 0;
        let mut first = File::open(&parts[0])?;
        while first.rows() == 0 && first_part + 1 < parts.len() {
            first_part += 1;
            first = File::open(&parts[first_part])?;
        }

        Ok(Self {
            name,
            parts,
            header: first.schema.header(),
            first,
            first_part,
            part: first_part,
            later: None,
            used: Vec::new(),
            places: Vec::new(),
            rows_read: 0,
        })
    }

    /// Opens the next part, and finds the used columns in it.
    fn open_next(&mut self) -> Result<()> {
        self.part += 1;
        let part = &self.parts[self.part];
        let mut file = File::open(part)?;

        let used = if file.rows() == 0 {
            &[][..]
        } else {
            &self.used
        };
        for &column in used {
            let place = (file.schema).place_of(&self.first.schema.columns[column], column);
            self.places[column] = place.ok_or_else(|| Error::Unsupported {
                file: part.name.clone(),
                kind: "a part with other columns or units than the first in its folder",
                remedy: "name the files one by one",
            })?;
        }
        file.rewind(used.iter().map(|&column| self.places[column]));
        self.later = Some(file);
        Ok(())
    }

    fn current(&self) -> &File {
        self.later.as_ref().unwrap_or(&self.first)
    }

    fn cell(&self, column: usize) -> &Cell {
        self.current().cell(self.places[column])
    }
}

impl Table for ParquetTable<'_> {
    fn file(&self) -> &str {
        self.name
    }

    fn header(&self) -> &Header {
        &self.header
    }

    fn rewind(&mut self, used: &[usize]) -> Result<()> {
        self.first.rewind(used.iter().copied());
        self.part = self.first_part;
        self.later = None;
        self.used = used.to_vec();
        self.places = (0..self.header.names().len()).collect();
        self.rows_read = 0;
        Ok(())
    }

    fn advance(&mut self) -> Result<Option<Row>> {
        while !self.later.as_mut().unwrap_or(&mut self.first).advance()? {
            if self.part + 1 == self.parts.len() {
                return Ok(None);
            }
            self.open_next()?;
            if !self.parts[self.part].continues {
                return Ok(Some(Row::Seam));
            }
        }
        self.rows_read += 1;
        Ok(Some(Row::Data))
    }

    fn number(&self, column: usize) -> Result<f64> {
        match self.cell(column) {
            Cell::Number(number) => Ok(*number),
            Cell::Integer(integer) => Ok(*integer as f64),
            Cell::Text(text) => parse_number(text.data(), || self.cell_place(column)),
        }
    }

    fn text(&self, column: usize) -> Option<&[u8]> {
        match self.cell(column) {
            Cell::Text(text) => Some(text.data()),
            _ => None,
        }
    }

    fn integer(&self, column: usize) -> Option<i128> {
        match self.cell(column) {
            Cell::Integer(integer) => Some(*integer),
            _ => None,
        }
    }

    fn kind(&self, column: usize) -> Result<Kind> {
        Ok(self.first.schema.columns[column].kind)
    }

    fn line(&self) -> usize {
        self.rows_read
    }

    fn progress(&self) -> f64 {
        (self.part as f64 + self.current().share_read()) / self.parts.len() as f64
    }

    fn notes(&self) -> Vec<Note> {
        Vec::new()
    }
}
