//! Consecutive rows, and where they came from.

use std::ops::Range;

use liftline_dynamics::Episode;

use crate::Error;

#[derive(Clone, Debug)]
pub(crate) struct Record {
    pub(crate) episode: Episode,
    pub(crate) first_row: usize,
    pub(crate) times: Option<Vec<f64>>,
}

impl Record {
    pub(crate) fn slice(&self, rows: Range<usize>) -> Self {
        Self {
            first_row: self.first_row + rows.start,
            times: (self.times.as_ref()).map(|times| times[rows.clone()].to_vec()),
            episode: self.episode.slice(rows),
        }
    }

    /// Adds the rows that follow directly on these.
    pub(super) fn append(&mut self, later: Self) -> Result<(), Error> {
        self.episode.append(&later.episode)?;
        if let (Some(times), Some(later)) = (&mut self.times, later.times) {
            times.extend(later);
        }
        Ok(())
    }
}
