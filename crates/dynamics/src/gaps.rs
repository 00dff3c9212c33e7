//! Episodes in which some states were not measured on some rows.

use crate::{Episode, Error, Series, check};

impl Episode {
    /// An episode from the readings of `state_dim` states, row after row, of which `None` is
    /// missing.
    ///
    /// In [`Episode::states`] a missing reading repeats the one before it, or else the first that
    /// there is. [`Episode::reading`] tells them apart.
    ///
    /// ```
    /// use liftline_dynamics::{Episode, Series};
    ///
    /// let episode = Episode::with_gaps(1, &[Some(1.0), None, Some(3.0)], Series::blank(3))?;
    /// assert_eq!(episode.states().as_flat(), [1.0, 1.0, 3.0]);
    /// assert_eq!(episode.reading(1, 0), None);
    /// assert_eq!(episode.complete_parts().len(), 2);
    /// # Ok::<(), liftline_dynamics::Error>(())
    /// ```
    pub fn with_gaps(
        state_dim: usize,
        readings: &[Option<f64>],
        inputs: Series,
    ) -> Result<Self, Error> {
        check::at_least_one("the number of states", state_dim)?;
        let expected = state_dim.saturating_mul(inputs.len());
        check::size("the readings of an episode", expected, readings.len())?;

        let mut values = vec![0.0; readings.len()];
        for state in 0..state_dim.min(readings.len()) {
            let column = readings[state..].iter().step_by(state_dim);
            let mut held = column.clone().find_map(|&reading| reading).unwrap_or(0.0);
            for (value, reading) in values[state..].iter_mut().step_by(state_dim).zip(column) {
                held = reading.unwrap_or(held);
                *value = held;
            }
        }

        let mut episode = Self::new(Series::from_flat(state_dim, values)?, inputs)?;
        episode.missing = (0..readings.len())
            .filter(|&k| readings[k].is_none())
            .collect();
        Ok(episode)
    }

    /// Whether any reading is missing.
    pub fn has_gaps(&self) -> bool {
        !self.missing.is_empty()
    }

    /// The reading of `state` in `row`, if there is one.
    #[inline]
    pub fn reading(&self, row: usize, state: usize) -> Option<f64> {
        let value = *self.states().get(row)?.get(state)?;
        let position = row * self.states().dim() + state;
        self.missing
            .binary_search(&position)
            .is_err()
            .then_some(value)
    }

    /// The reading of each state in `row`.
    #[inline]
    pub fn readings(&self, row: usize) -> impl ExactSizeIterator<Item = Option<f64>> {
        (0..self.states().dim()).map(move |state| self.reading(row, state))
    }

    /// Whether every state has a reading in `row`.
    pub fn is_complete(&self, row: usize) -> bool {
        self.readings(row).all(|reading| reading.is_some())
    }

    /// The runs of rows in which every state has a reading.
    pub fn complete_parts(&self) -> Vec<Self> {
        let rows_with_gaps = self
            .missing
            .iter()
            .map(|position| position / self.states().dim());

        let mut parts = Vec::new();
        let mut start = 0;
        for end in rows_with_gaps.chain([self.len()]) {
            if end > start {
                parts.push(self.slice(start..end));
            }
            start = end + 1;
        }
        parts
    }
}
