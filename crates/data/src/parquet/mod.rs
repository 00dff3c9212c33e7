//! Parquet files. Only the used columns are decoded, a batch of rows at a time.

mod column;
mod pages;

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use parquet::{
    errors::ParquetError,
    file::metadata::{ParquetMetaData, ParquetMetaDataReader},
};

use self::{
    column::{Cell, Column},
    pages::Chunks,
};
use crate::{
    Error, MAX_COLUMNS, Note, PassedOver, Result, TimeUnit,
    header::Header,
    storage::Storage,
    table::{Row, Table},
    text,
};

const BATCH_ROWS: usize = 1024;

pub(crate) struct ParquetTable<'a> {
    file: &'a str,
    chunks: Arc<Chunks>,
    metadata: ParquetMetaData,
    header: Header,
    columns: Vec<Column>,
    used: Vec<usize>,
    /// The row groups that have been opened, and the rows of the last that are still to be decoded.
    groups_opened: usize,
    rows_left_in_group: usize,
    /// The rows in the batch, and how many of them have been read.
    batch_rows: usize,
    rows_read_of_batch: usize,
    rows_read: usize,
}

impl<'a> ParquetTable<'a> {
    pub(crate) fn open(file: &'a str, storage: &Storage) -> Result<Self> {
        let chunks = Arc::new(Chunks::new(storage).map_err(|cause| Error::io(file, cause))?);
        let metadata = guarded(file, || {
            ParquetMetaDataReader::new().parse_and_finish(&*chunks)
        })?;
        let schema = metadata.file_metadata().schema_descr();
        if schema.num_columns() > MAX_COLUMNS {
            let file = file.to_owned();
            return Err(Error::TooManyColumns { file });
        }

        let mut names = Vec::new();
        let mut columns = Vec::new();
        let mut passed_over = Vec::new();
        for (leaf, description) in schema.columns().iter().enumerate() {
            let path = description.path().parts();
            match Column::new(leaf, description) {
                Ok(column) => {
                    names.push(path.join(".").replace(char::is_control, " "));
                    columns.push(column);
                }
                Err(reason) => {
                    let name = path.first().cloned().unwrap_or_default();
                    passed_over.push(PassedOver { name, reason });
                }
            }
        }
        let mut header = Header::new(names);
        header.passed_over = passed_over;

        Ok(Self {
            file,
            chunks,
            metadata,
            header,
            columns,
            used: Vec::new(),
            groups_opened: 0,
            rows_left_in_group: 0,
            batch_rows: 0,
            rows_read_of_batch: 0,
            rows_read: 0,
        })
    }

    /// Decodes the next batch, and says whether there was one.
    fn read_batch(&mut self) -> Result<bool, ParquetError> {
        while self.rows_left_in_group == 0 {
            let Some(group) = self.metadata.row_groups().get(self.groups_opened) else {
                return Ok(false);
            };
            self.groups_opened += 1;
            self.rows_left_in_group = usize::try_from(group.num_rows())?;
            for &column in &self.used {
                self.columns[column].open(&self.chunks, group)?;
            }
        }

        self.batch_rows = self.rows_left_in_group.min(BATCH_ROWS);
        self.rows_left_in_group -= self.batch_rows;
        self.rows_read_of_batch = 0;
        for &column in &self.used {
            self.columns[column].read(self.batch_rows)?;
        }
        Ok(true)
    }

    fn cell(&self, column: usize) -> &Cell {
        &self.columns[column].cells[self.rows_read_of_batch - 1]
    }
}

/// The outcome of `work`. The decoder panics on some damaged files, which is then an error too.
fn guarded<T>(file: &str, work: impl FnOnce() -> Result<T, ParquetError>) -> Result<T> {
    match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(outcome)) => Ok(outcome),
        Ok(Err(ParquetError::NYI(_))) => Err(Error::Unsupported {
            file: file.to_owned(),
            kind: "a Parquet file with a rare compression or encoding",
            remedy: "write it with Snappy, Zstandard, gzip or LZ4",
        }),
        Ok(Err(cause)) => Err(Error::damaged(file, cause)),
        Err(_) => Err(Error::damaged(file, "a Parquet page cannot be decoded")),
    }
}

impl Table for ParquetTable<'_> {
    fn file(&self) -> &str {
        self.file
    }

    fn header(&self) -> &Header {
        &self.header
    }

    fn rewind(&mut self, used: &[usize]) -> Result<()> {
        self.used = used.to_vec();
        self.groups_opened = 0;
        self.rows_left_in_group = 0;
        self.batch_rows = 0;
        self.rows_read_of_batch = 0;
        self.rows_read = 0;
        Ok(())
    }

    fn advance(&mut self) -> Result<Option<Row>> {
        let file = self.file;
        if self.rows_read_of_batch == self.batch_rows && !guarded(file, || self.read_batch())? {
            return Ok(None);
        }
        self.rows_read_of_batch += 1;
        self.rows_read += 1;
        Ok(Some(Row::Data))
    }

    fn number(&self, column: usize) -> Result<f64> {
        match self.cell(column) {
            Cell::Number(number) => Ok(*number),
            Cell::Integer(integer) => Ok(*integer as f64),
            Cell::Text(text) if text::is_missing(text) => Ok(f64::NAN),
            Cell::Text(text) => {
                fast_float2::parse(text.trim_ascii()).map_err(|_| Error::NotANumber {
                    place: self.cell_place(column),
                    value: String::from_utf8_lossy(text).into_owned(),
                })
            }
        }
    }

    fn text(&self, column: usize) -> Option<&[u8]> {
        match self.cell(column) {
            Cell::Text(text) => Some(text),
            _ => None,
        }
    }

    fn integer(&self, column: usize) -> Option<i128> {
        match self.cell(column) {
            Cell::Integer(integer) => Some(*integer),
            _ => None,
        }
    }

    fn time_unit(&self, column: usize) -> Option<TimeUnit> {
        self.columns[column].time_unit()
    }

    fn line(&self) -> usize {
        self.rows_read
    }

    fn progress(&self) -> f64 {
        self.rows_read as f64 / self.metadata.file_metadata().num_rows().max(1) as f64
    }

    fn notes(&self) -> Vec<Note> {
        Vec::new()
    }
}
