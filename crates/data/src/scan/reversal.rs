//! Hands out the rows of a file that runs backwards, oldest first.

use super::rows::{Position, Rows};
use crate::{Error, MAX_LOG_BYTES, Result};

/// All usable rows of a file, to be taken from the end.
pub(super) struct Reversal {
    positions: Vec<Position>,
    values: Vec<f64>,
    /// The number of the oldest row, and the time that all others count from.
    oldest_row: usize,
    origin: f64,
    /// Whether the row that was taken last continued the one above it in the file.
    is_linked: bool,
}

impl Reversal {
    pub(super) fn of(rows: &mut Rows<'_, '_>, width: usize) -> Result<Self> {
        let mut positions = Vec::new();
        let mut values = Vec::new();
        let mut row = vec![0.0; width];
        while let Some(position) = rows.next(&mut row)? {
            positions.push(position);
            values.extend_from_slice(&row);
            if (size_of_val(&positions[..]) + size_of_val(&values[..])) as u64 > MAX_LOG_BYTES {
                return Err(Error::LogTooLarge);
            }
        }

        let is_numeric = (rows.timeline.as_ref()).is_some_and(|timeline| timeline.is_numeric());
        let oldest = positions.last();
        Ok(Self {
            oldest_row: oldest.map_or(0, |oldest| oldest.row),
            origin: (oldest.filter(|_| !is_numeric)).map_or(0.0, |oldest| oldest.time),
            positions,
            values,
            is_linked: false,
        })
    }

    pub(super) fn next(&mut self, values: &mut [f64]) -> Option<Position> {
        let position = self.positions.pop()?;
        let start = self.values.len() - values.len();
        values.copy_from_slice(&self.values[start..]);
        self.values.truncate(start);

        Some(Position {
            row: self.oldest_row - position.row,
            continues: std::mem::replace(&mut self.is_linked, position.continues),
            time: position.time - self.origin,
        })
    }
}
