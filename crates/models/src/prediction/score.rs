//! Root mean square errors that can be pooled.

use liftline_dynamics::{Episode, check};

use crate::Error;

/// Prediction errors, summed state by state so that episodes can be pooled.
///
/// ```
/// let mut score = liftline_models::Score::default();
/// score.add(&[1.0], &[0.0])?;
/// score.add(&[7.0], &[0.0])?;
/// assert!((score.rmse()[0] - 5.0).abs() < 1e-14);
/// # Ok::<(), liftline_models::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Score {
    /// The root of the sum of squares, which unlike the sum itself cannot overflow.
    norms: Vec<f64>,
    /// The number of errors of each state, which is less than `rows` where readings are missing.
    counts: Vec<usize>,
    rows: usize,
}

impl Score {
    /// Adds the error of one row.
    pub fn add(&mut self, predicted: &[f64], measured: &[f64]) -> Result<(), Error> {
        check::vector("the predicted state", measured.len(), predicted)?;
        check::finite("the measured state", measured)?;
        self.pool(predicted.iter().zip(measured).map(|(a, b)| (a - b, 1)), 1)
    }

    /// Adds the errors of those states that have a reading in this `row` of `episode`.
    pub(super) fn add_readings(
        &mut self,
        predicted: &[f64],
        episode: &Episode,
        row: usize,
    ) -> Result<(), Error> {
        if episode.readings(row).all(|reading| reading.is_none()) {
            return Ok(());
        }
        let error = |(value, reading): (&f64, Option<f64>)| match reading {
            Some(reading) => (value - reading, 1),
            None => (0.0, 0),
        };
        self.pool(predicted.iter().zip(episode.readings(row)).map(error), 1)
    }

    /// Adds all errors of `other`.
    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        if other.rows == 0 {
            return Ok(());
        }
        self.pool(
            other
                .norms
                .iter()
                .copied()
                .zip(other.counts.iter().copied()),
            other.rows,
        )
    }

    /// Takes in `rows` rows whose errors have the given norm and count for each state.
    fn pool(
        &mut self,
        errors: impl ExactSizeIterator<Item = (f64, usize)>,
        rows: usize,
    ) -> Result<(), Error> {
        if self.rows == 0 {
            self.norms = vec![0.0; errors.len()];
            self.counts = vec![0; errors.len()];
        }
        check::size("the scored state", self.norms.len(), errors.len())?;

        // √(norm² + error²). `hypot` is slow, so it is kept for squares that leave the range.
        let totals = self.norms.iter_mut().zip(&mut self.counts);
        for ((norm, total), (error, count)) in totals.zip(errors) {
            *total += count;
            let squares = *norm * *norm + error * error;
            *norm = if squares.is_normal() {
                squares.sqrt()
            } else {
                norm.hypot(error)
            };
        }
        self.rows += rows;

        Ok(check::finite("the prediction error", &self.norms)?)
    }

    /// The number of rows scored.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of readings of each state that were scored; empty if nothing was.
    pub fn readings(&self) -> &[usize] {
        &self.counts
    }

    /// The root mean square error of each state; empty if nothing was scored. It is 0 for a state
    /// without [`readings`](Self::readings).
    pub fn rmse(&self) -> Vec<f64> {
        let rmse = |(norm, &count): (&f64, &usize)| norm / (count.max(1) as f64).sqrt();
        self.norms.iter().zip(&self.counts).map(rmse).collect()
    }
}
