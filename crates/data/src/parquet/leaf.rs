//! Decodes one stored column of a Parquet file, which has a value or a list of them in each row.

use std::sync::Arc;

use parquet::{
    column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader},
    data_type::DataType,
    errors::{ParquetError, Result},
    file::metadata::RowGroupMetaData,
    schema::types::ColumnDescPtr,
};

use super::{
    meaning::{Cell, Meaning},
    pages::{self, Chunks},
};

pub(super) struct Leaf {
    /// Its place among the stored columns.
    place: usize,
    description: ColumnDescPtr,
    meaning: Meaning,
    /// The number of values in a row.
    width: usize,
    reader: Option<ColumnReader>,
    /// The batch that was read last, row after row.
    cells: Vec<Cell>,
}

/// The error of a list that is not as long as the others.
#[derive(Debug, thiserror::Error)]
#[error("the lists of a column differ in length")]
pub(super) struct Ragged;

impl Leaf {
    pub(super) fn new(
        place: usize,
        description: &ColumnDescPtr,
        meaning: Meaning,
        width: usize,
    ) -> Self {
        Self {
            place,
            description: Arc::clone(description),
            meaning,
            width,
            reader: None,
            cells: Vec::new(),
        }
    }

    /// Goes to the start of a row group.
    pub(super) fn open(&mut self, chunks: &Chunks, group: &RowGroupMetaData) -> Result<()> {
        let rows = usize::try_from(group.num_rows())?;
        let pages = pages::open(chunks, group.column(self.place), rows)?;
        self.reader = Some(get_column_reader(Arc::clone(&self.description), pages));
        Ok(())
    }

    /// Lets go of the pages at hand.
    pub(super) fn close(&mut self) {
        self.reader = None;
        self.cells = Vec::new();
    }

    pub(super) fn width(&self) -> usize {
        self.width
    }

    /// An `entry` of a `row` of the batch.
    pub(super) fn cell(&self, row: usize, entry: usize) -> &Cell {
        &self.cells[row * self.width + entry]
    }

    /// Decodes the next `rows` rows.
    pub(super) fn read(&mut self, rows: usize) -> Result<()> {
        let meaning = self.meaning;
        let batch = Batch {
            rows,
            width: self.width,
            present_level: self.description.max_def_level(),
            missing: meaning.missing(),
        };

        self.cells = match self.reader.as_mut().ok_or_else(ends_early)? {
            ColumnReader::BoolColumnReader(from) => batch.read(from, |v| Cell::Integer(v.into())),
            ColumnReader::Int32ColumnReader(from) => {
                batch.read(from, |v| meaning.of_integer(v.into(), 32))
            }
            ColumnReader::Int64ColumnReader(from) => {
                batch.read(from, |v| meaning.of_integer(v, 64))
            }
            ColumnReader::Int96ColumnReader(from) => {
                batch.read(from, |v| Cell::Integer(v.to_nanos().into()))
            }
            ColumnReader::FloatColumnReader(from) => batch.read(from, |v| Cell::Number(v.into())),
            ColumnReader::DoubleColumnReader(from) => batch.read(from, Cell::Number),
            ColumnReader::ByteArrayColumnReader(from) => batch.read(from, |v| meaning.of_bytes(v)),
            ColumnReader::FixedLenByteArrayColumnReader(from) => {
                batch.read(from, |v| meaning.of_bytes(v.into()))
            }
        }?;
        Ok(())
    }
}

struct Batch {
    rows: usize,
    width: usize,
    /// The level of a cell that has a value. Only those are stored.
    present_level: i16,
    missing: Cell,
}

impl Batch {
    fn read<T: DataType>(
        &self,
        reader: &mut ColumnReaderImpl<T>,
        cell: impl Fn(T::T) -> Cell,
    ) -> Result<Vec<Cell>> {
        let (mut levels, mut repeats, mut values) = (Vec::new(), Vec::new(), Vec::new());
        let (rows, _, count) = reader.read_records(
            self.rows,
            Some(&mut levels),
            Some(&mut repeats),
            &mut values,
        )?;

        // A column that must have values stores no levels, and one without lists no repeats.
        levels.resize(count, self.present_level);
        repeats.resize(count, 0);
        let mut levels = levels.into_iter();
        let mut values = values.into_iter().map(cell);

        let mut cells = Vec::with_capacity(rows * self.width);
        for list in repeats.chunk_by(|_, &repeat| repeat > 0) {
            let mut has_value = false;
            for level in levels.by_ref().take(list.len()) {
                has_value |= level == self.present_level;
                cells.push(match level == self.present_level {
                    true => values.next().ok_or_else(ends_early)?,
                    false => self.missing.clone(),
                });
            }

            // A list that is missing as a whole is stored as one missing value.
            if list.len() == 1 && !has_value {
                cells.resize(cells.len() + self.width - 1, self.missing.clone());
            } else if list.len() != self.width {
                return Err(ParquetError::External(Box::new(Ragged)));
            }
        }

        if cells.len() != self.rows * self.width {
            return Err(ends_early());
        }
        Ok(cells)
    }
}

fn ends_early() -> ParquetError {
    ParquetError::EOF("a column ends early".to_owned())
}
