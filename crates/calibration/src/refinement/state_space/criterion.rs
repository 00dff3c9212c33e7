//! Which errors a descent lowers, and how it weighs those of different outputs.

use super::parameters::{Dynamics, Free};
use super::whitening::Statistics;

/// A drift or a periodic load shows only over many rows, so a predictor's segments are long.
pub(super) const PREDICTION_SEGMENT: usize = 4096;
/// A simulation starts on segments this many times shorter, whose errors have fewer local minima.
const SHORTENING: usize = 16;
const SHORTEST_SEGMENT: usize = 32;
/// Errors of this size, in standard deviations of the outputs, are rounding.
pub(super) const ROUNDING: f64 = 1e-13;
/// Errors under this may be those of a descent, and not noise.
pub(super) const NEARLY_EXACT: f64 = 3e-3;
/// No output is weighted more than this many times as much as another.
const WEIGHT_RATIO: f64 = 1e3;

/// Which errors a descent lowers.
#[derive(Clone, Copy, Debug)]
pub(super) struct Errors {
    pub(super) free: Free,
    pub(super) segment: usize,
}

impl Errors {
    /// Those of predictions one step ahead, with this much of the `dynamics` free.
    pub(super) fn of_prediction(dynamics: Dynamics) -> Self {
        let free = Free {
            dynamics,
            gain: true,
        };
        Self {
            free,
            segment: PREDICTION_SEGMENT,
        }
    }

    pub(super) fn of_simulation(segment: usize) -> Self {
        let free = Free {
            dynamics: Dynamics::All,
            gain: false,
        };
        Self { free, segment }
    }

    pub(super) fn shortened(self) -> Self {
        if self.free.gain {
            self
        } else {
            Self {
                segment: (self.segment / SHORTENING)
                    .max(SHORTEST_SEGMENT)
                    .min(self.segment),
                ..self
            }
        }
    }
}

/// Errors of prediction are weighted by their own sizes, which is maximum likelihood. Errors of
/// simulation are mostly not noise, and count in standard deviations of their outputs.
pub(super) fn output_weights(statistics: &Statistics, errors: Errors) -> Vec<f64> {
    let outputs = statistics.readings.len();
    let deviations: Vec<f64> = (0..outputs)
        .map(|i| statistics.errors[(i, i)].sqrt())
        .collect();
    let largest = deviations.iter().copied().fold(0.0, f64::max);
    if !errors.free.gain || !largest.is_normal() {
        return vec![1.0; outputs];
    }
    (deviations.iter())
        .map(|deviation| (largest / deviation).min(WEIGHT_RATIO))
        .collect()
}

/// The criterion that those weights stand for; infinite if the run diverged.
pub(super) fn misfit(statistics: &Statistics, errors: Errors) -> f64 {
    let variances = (0..statistics.readings.len()).map(|i| statistics.errors[(i, i)]);
    let misfit: f64 = if errors.free.gain {
        variances
            .map(|variance| (variance + ROUNDING.powi(2)).ln())
            .sum()
    } else {
        variances.sum()
    };
    if misfit.is_finite() {
        misfit
    } else {
        f64::INFINITY
    }
}
