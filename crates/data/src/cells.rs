//! Consecutive cells of one column, as frames and arrays hand them over.

use crate::{Error, Place, Result, TimeUnit, missing::is_missing};

/// Batches grow by this factor from a single row, so that a look at the first row is cheap.
const BATCH_GROWTH: usize = 32;
const LARGEST_BATCH_ROWS: usize = 1 << 16;
/// A batch of many columns has fewer rows, to keep within this many cells.
const BATCH_CELLS: usize = 1 << 20;

/// What a column holds, as far as its type says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Numbers,
    /// Dates or durations, as counts of this unit.
    Times(TimeUnit),
    Text,
    /// Cells too long to be time stamps, such as images. Even one may be costly to read.
    #[cfg_attr(not(feature = "parquet"), expect(dead_code))]
    Bulk,
}

impl Kind {
    pub(crate) fn time_unit(self) -> Option<TimeUnit> {
        match self {
            Self::Times(unit) => Some(unit),
            _ => None,
        }
    }
}

/// Consecutive cells of one column of a [`Frame`](crate::Frame).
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
    /// Whole numbers that may be too large for [`Cells::Integers`], such as hashes.
    Unsigned(Vec<Option<u64>>),
}

impl Cells {
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Numbers(numbers) => numbers.len(),
            Self::Integers(counts) | Self::Times { counts, .. } => counts.len(),
            Self::Text(texts) => texts.len(),
            Self::Unsigned(counts) => counts.len(),
        }
    }

    pub(crate) fn kind(&self) -> Kind {
        match self {
            Self::Numbers(_) | Self::Integers(_) | Self::Unsigned(_) => Kind::Numbers,
            Self::Times { unit, .. } => Kind::Times(*unit),
            Self::Text(_) => Kind::Text,
        }
    }

    /// The number in a `row`, which is NaN if it is missing.
    #[inline]
    pub(crate) fn number(&self, row: usize, place: impl FnOnce() -> Place) -> Result<f64> {
        match self {
            Self::Numbers(numbers) => Ok(numbers[row]),
            Self::Text(texts) => parse_number(texts[row].as_bytes(), place),
            _ => Ok(self.integer(row).map_or(f64::NAN, |whole| whole as f64)),
        }
    }

    pub(crate) fn text(&self, row: usize) -> Option<&[u8]> {
        match self {
            Self::Text(texts) => Some(texts[row].as_bytes()),
            _ => None,
        }
    }

    pub(crate) fn integer(&self, row: usize) -> Option<i128> {
        match self {
            Self::Integers(counts) | Self::Times { counts, .. } => counts[row].map(i128::from),
            Self::Unsigned(counts) => counts[row].map(i128::from),
            _ => None,
        }
    }
}

/// The number in a cell of text that a program wrote, and so has a decimal point.
pub(crate) fn parse_number(text: &[u8], place: impl FnOnce() -> Place) -> Result<f64> {
    if is_missing(text) {
        return Ok(f64::NAN);
    }
    fast_float2::parse(text.trim_ascii()).map_err(|_| Error::NotANumber {
        place: place(),
        value: String::from_utf8_lossy(text).into_owned(),
    })
}

/// The rows of the batch that follows one of `last` rows, if each row has `width` cells.
pub(crate) fn next_batch_rows(last: usize, width: usize) -> usize {
    let largest = LARGEST_BATCH_ROWS.min(BATCH_CELLS / width.max(1) + 1);
    (BATCH_GROWTH * last).clamp(1, largest)
}
