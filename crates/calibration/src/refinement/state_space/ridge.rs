//! The ridge on the units, as a prior belief about their size.
//!
//! If the errors have the variance `σ²` and a parameter is believed to be of size `τ`, the most
//! probable model has the ridge `σ² / τ²`. So units are held back on noisy logs, and are free on
//! precise ones, with no setting to search. Errors that persist for `c` rows count as `c` times
//! fewer, which multiplies `σ²` by `c`.

use faer::Mat;

use super::objective::{Objective, Point};
use super::parameters::Layout;
use super::whitening::Statistics;

/// A unit is believed to move the outputs by about this many times the error of the linear model.
const UNIT_EFFECT: f64 = 2.0;
/// The least believed size of a column of `V`, and of its offsets.
const LEAST_SLOPE: f64 = 0.02;
const LEAST_OFFSET: f64 = 1.0;
/// Errors are taken to persist for this many rows at most.
const LONGEST_PERSISTENCE: f64 = 100.0;

/// What is believed of the units.
pub(super) struct Prior {
    layout: Layout,
    /// `1 / τ²` for each entry of `θ` that is a weight on a unit, and 0 for the others.
    on_weights: Vec<f64>,
}

impl Prior {
    /// The prior at `point`, for a log on which the linear model's weighted errors have the mean
    /// square `linear_error`.
    pub(super) fn new(objective: &Objective<'_>, point: &Point, linear_error: f64) -> Self {
        let layout = &objective.layout;
        let mut prior = Self {
            layout: layout.clone(),
            on_weights: vec![0.0; layout.len()],
        };
        if layout.units.is_empty() {
            return prior;
        }
        let Some(normal) = objective.normal_equations(point) else {
            return prior;
        };

        // A weight on a unit moves the outputs about as much as one on a state or an input in the
        // same row of M does. The least of those is taken, since a unit adds only what they lack.
        let curvatures = normal.curvatures();
        let affine = layout.units.width;
        let rows: usize = objective.segments.iter().map(|part| part.len()).sum();
        let errors = (rows * point.parameters.network.outputs) as f64;
        let believed_effect = UNIT_EFFECT.powi(2) * linear_error * errors;
        for (_, entries) in layout.weights.rows() {
            let effects = curvatures[entries.clone()][..affine].iter().copied();
            let effect = effects.fold(f64::INFINITY, f64::min);
            prior.on_weights[entries][affine..].fill(effect / believed_effect);
        }
        prior
    }

    /// The ridges for the errors that `statistics` describes.
    ///
    /// With `units`, each column of `V` is believed to be as large as it is now. That lets a steep
    /// unit stay steep, as dry friction needs, and drives out a state or an input that no unit
    /// needs. Fresh units get no such ridge: they have no effect yet, and it would only erase them.
    pub(super) fn ridges(
        &self,
        statistics: &Statistics,
        output_weights: &[f64],
        units: Option<&Mat<f64>>,
    ) -> Vec<f64> {
        let mut precisions = self.on_weights.clone();
        let block = &self.layout.units;
        if let Some(units) = units {
            for j in 0..block.width {
                let least = if j + 1 == block.width {
                    LEAST_OFFSET
                } else {
                    LEAST_SLOPE
                };
                let column = units.col(block.first_column + j);
                let size_squared = column.squared_norm_l2() / units.nrows() as f64 + least * least;
                for (_, places) in block.rows() {
                    precisions[places.start + j] = size_squared.recip();
                }
            }
        }

        let variance = statistics.lasting_variance(output_weights);
        precisions
            .iter()
            .map(|precision| variance * precision)
            .collect()
    }
}

impl Statistics {
    /// The mean square of the weighted errors, times the rows for which they persist.
    pub(super) fn lasting_variance(&self, output_weights: &[f64]) -> f64 {
        self.lasting_rows() * self.mean_square(output_weights)
    }

    /// Errors whose successive correlation is `r` persist for `(1 + r) / (1 − r)` rows.
    pub(super) fn lasting_rows(&self) -> f64 {
        let outputs = self.persistence.len() as f64;
        let correlation = (self.persistence.iter().sum::<f64>() / outputs).clamp(0.0, 1.0);
        ((1.0 + correlation) / (1.0 - correlation)).min(LONGEST_PERSISTENCE)
    }

    /// The mean square of the weighted errors.
    pub(super) fn mean_square(&self, output_weights: &[f64]) -> f64 {
        let mut sum = 0.0;
        for (i, weight) in output_weights.iter().enumerate() {
            sum += weight * weight * self.errors[(i, i)] * self.readings[i];
        }
        sum / self.readings.iter().sum::<f64>().max(1.0)
    }
}
