//! Root mean square errors that can be pooled.

use liftline_dynamics::check;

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
    rows: usize,
}

impl Score {
    /// Adds the error of one row.
    pub fn add(&mut self, predicted: &[f64], measured: &[f64]) -> Result<(), Error> {
        check::vector("the predicted state", measured.len(), predicted)?;
        check::finite("the measured state", measured)?;
        self.pool(predicted.iter().zip(measured).map(|(a, b)| a - b), 1)
    }

    /// Adds all errors of `other`.
    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        if other.rows == 0 {
            return Ok(());
        }
        self.pool(other.norms.iter().copied(), other.rows)
    }

    /// Takes in `rows` rows whose errors have the given norm for each state.
    fn pool(
        &mut self,
        errors: impl ExactSizeIterator<Item = f64>,
        rows: usize,
    ) -> Result<(), Error> {
        if self.rows == 0 {
            self.norms = vec![0.0; errors.len()];
        }
        check::size("the scored state", self.norms.len(), errors.len())?;

        // √(norm² + error²). `hypot` is slow, so it is kept for squares that leave the range.
        for (norm, error) in self.norms.iter_mut().zip(errors) {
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

    /// The root mean square error of each state; empty if nothing was scored.
    pub fn rmse(&self) -> Vec<f64> {
        let root = (self.rows as f64).sqrt();
        self.norms.iter().map(|norm| norm / root).collect()
    }
}
