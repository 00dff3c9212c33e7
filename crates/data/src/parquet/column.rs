//! Decodes one column of a Parquet file to numbers or text.

use std::sync::Arc;

use bytes::Bytes;
use parquet::{
    basic::{self, ConvertedType, LogicalType, Type},
    column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader},
    data_type::DataType,
    errors::{ParquetError, Result},
    file::metadata::RowGroupMetaData,
    schema::types::{ColumnDescPtr, ColumnDescriptor},
};

use super::pages::{self, Chunks};
use crate::{TimeUnit, arrays::half};

#[derive(Clone)]
pub(super) enum Cell {
    /// A missing one is NaN.
    Number(f64),
    Integer(i128),
    /// A missing one is empty.
    Text(Bytes),
}

/// What the stored values stand for.
#[derive(Clone, Copy, PartialEq)]
enum Meaning {
    Themselves,
    Unsigned,
    Time(TimeUnit),
    /// Whole numbers that are to be divided by this.
    Decimal(f64),
    HalfPrecision,
    Text,
}

pub(super) struct Column {
    /// Its place among the columns of the file.
    leaf: usize,
    description: ColumnDescPtr,
    meaning: Meaning,
    reader: Option<ColumnReader>,
    /// The batch that was read last.
    pub cells: Vec<Cell>,
}

impl Column {
    /// The error says what the column is, if it cannot be read.
    pub(super) fn new(leaf: usize, description: &ColumnDescPtr) -> Result<Self, &'static str> {
        if description.max_rep_level() > 0 {
            return Err("a list in each row");
        }
        Ok(Self {
            leaf,
            description: Arc::clone(description),
            meaning: Meaning::of(description),
            reader: None,
            cells: Vec::new(),
        })
    }

    pub(super) fn time_unit(&self) -> Option<TimeUnit> {
        match self.meaning {
            Meaning::Time(unit) => Some(unit),
            _ => None,
        }
    }

    /// Goes to the start of a row group.
    pub(super) fn open(&mut self, chunks: &Arc<Chunks>, group: &RowGroupMetaData) -> Result<()> {
        let rows = usize::try_from(group.num_rows())?;
        let pages = pages::open(chunks, group.column(self.leaf), rows)?;
        self.reader = Some(get_column_reader(Arc::clone(&self.description), pages));
        Ok(())
    }

    /// Decodes the next `rows` cells.
    pub(super) fn read(&mut self, rows: usize) -> Result<()> {
        let meaning = self.meaning;
        let batch = Batch {
            rows,
            present_level: self.description.max_def_level(),
            missing: match meaning {
                Meaning::Text => Cell::Text(Bytes::new()),
                _ => Cell::Number(f64::NAN),
            },
        };

        self.cells = match self.reader.as_mut().ok_or_else(ends_early)? {
            ColumnReader::BoolColumnReader(from) => batch.read(from, |v| Cell::Integer(v.into())),
            ColumnReader::Int32ColumnReader(from) => {
                batch.read(from, |v| meaning.of_integer(v.into(), 32))
            }
            ColumnReader::Int64ColumnReader(from) => {
                batch.read(from, |v| meaning.of_integer(v.into(), 64))
            }
            ColumnReader::Int96ColumnReader(from) => {
                batch.read(from, |v| Cell::Integer(v.to_nanos().into()))
            }
            ColumnReader::FloatColumnReader(from) => batch.read(from, |v| Cell::Number(v.into())),
            ColumnReader::DoubleColumnReader(from) => batch.read(from, Cell::Number),
            ColumnReader::ByteArrayColumnReader(from) => {
                batch.read(from, |v| meaning.of_bytes(v.data()))
            }
            ColumnReader::FixedLenByteArrayColumnReader(from) => {
                batch.read(from, |v| meaning.of_bytes(v.data()))
            }
        }?;
        Ok(())
    }
}

struct Batch {
    rows: usize,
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
        let mut levels = Vec::new();
        let mut values = Vec::new();
        let (rows, ..) = reader.read_records(self.rows, Some(&mut levels), None, &mut values)?;
        if rows != self.rows {
            return Err(ends_early());
        }

        // A column that must have values stores no levels.
        levels.resize(rows, self.present_level);
        let mut values = values.into_iter().map(cell);
        let of_level = |level| {
            if level == self.present_level {
                values.next().ok_or_else(ends_early)
            } else {
                Ok(self.missing.clone())
            }
        };
        levels.into_iter().map(of_level).collect()
    }
}

fn ends_early() -> ParquetError {
    ParquetError::EOF("a column ends early".to_owned())
}

impl Meaning {
    fn of(column: &ColumnDescriptor) -> Self {
        use ConvertedType as Old;
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(time) | LogicalType::Time(time)), _) => {
                Self::Time(match time.unit {
                    basic::TimeUnit::MILLIS => TimeUnit::Milliseconds,
                    basic::TimeUnit::MICROS => TimeUnit::Microseconds,
                    basic::TimeUnit::NANOS => TimeUnit::Nanoseconds,
                })
            }
            (Some(LogicalType::Float16), _) => Self::HalfPrecision,
            (_, Old::TIMESTAMP_MILLIS | Old::TIME_MILLIS) => Self::Time(TimeUnit::Milliseconds),
            (_, Old::TIMESTAMP_MICROS | Old::TIME_MICROS) => Self::Time(TimeUnit::Microseconds),
            (_, Old::DATE) => Self::Time(TimeUnit::Days),
            (_, Old::DECIMAL) => Self::Decimal(10f64.powi(column.type_scale())),
            (_, Old::UINT_32 | Old::UINT_64) => Self::Unsigned,
            _ => match column.physical_type() {
                Type::INT96 => Self::Time(TimeUnit::Nanoseconds),
                Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY => Self::Text,
                _ => Self::Themselves,
            },
        }
    }

    /// The cell that is stored as a signed `integer` of this many `bits`.
    fn of_integer(self, integer: i128, bits: u32) -> Cell {
        match self {
            Self::Unsigned => Cell::Integer(integer.rem_euclid(1 << bits)),
            Self::Decimal(divisor) => Cell::Number(integer as f64 / divisor),
            _ => Cell::Integer(integer),
        }
    }

    fn of_bytes(self, bytes: &[u8]) -> Cell {
        match (self, bytes) {
            (Self::HalfPrecision, &[low, high]) => {
                Cell::Number(half(u16::from_le_bytes([low, high]).into()))
            }
            // Two's complement, with the highest byte first.
            (Self::Decimal(divisor), &[first, ..]) if bytes.len() <= size_of::<i128>() => {
                let sign = -i128::from(first >> 7);
                let integer = (bytes.iter()).fold(sign, |high, &byte| high << 8 | i128::from(byte));
                Cell::Number(integer as f64 / divisor)
            }
            _ => Cell::Text(Bytes::copy_from_slice(bytes)),
        }
    }
}
