//! What a model's errors one step ahead still hold.
//!
//! The errors of the true model are independent of each other, and of everything that came before.
//! Each test here looks for one way in which they might not be.

use std::f64::consts::TAU;

use faer::Mat;
use liftline_models::kernels::dot;

use super::criterion::{Errors, output_weights};
use super::objective::{Objective, Point};
use super::parameters::{Dynamics, Layout};
use super::run::Segment;
use super::start;
use super::whitening::Statistics;
use crate::design::SHORTEST_PERIOD;
use crate::refinement::levenberg_marquardt::LeastSquares;

/// The lags at which the errors are tested for correlation, and those for their squares.
const LAGS: usize = 20;
const LAGS_OF_SQUARES: usize = 3;
/// The number of fresh units that look for a nonlinearity.
const TRIAL_UNITS: usize = 6;
/// The damping of the steps whose gains are compared.
const SLIGHT_DAMPING: f64 = 1e-8;
/// A peak of the spectrum counts if chance would make one in this share of all logs.
const PEAK_CHANCE: f64 = 0.01;

/// Whether `statistic` is more than a χ² variable with this `freedom` reaches by chance, which it
/// does about once in a thousand times.
fn is_significant(statistic: f64, freedom: usize) -> bool {
    let freedom = freedom as f64;
    statistic > freedom + 3.0 * (2.0 * freedom).sqrt() + 6.0
}

/// Whether the errors of any output, or their squares, correlate with their own past: the tests of
/// Box and Pierce, and of McLeod and Li. A misfit that is not noise shows in one or the other.
pub(super) fn are_dependent(statistics: &Statistics) -> bool {
    let is_correlated = |values: Vec<f64>, lags: usize| {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        let values: Vec<f64> = values.iter().map(|value| value - mean).collect();
        let lags = lags.min(values.len() / 4);

        // N Σ rₖ²
        let correlation = |lag: usize| dot(&values, &values[lag..]) / dot(&values, &values);
        let sum: f64 = (1..=lags).map(|lag| correlation(lag).powi(2)).sum();
        is_significant(values.len() as f64 * sum, lags)
    };

    statistics.series.row_iter().any(|errors| {
        // A row without a reading has an error of zero.
        let errors: Vec<f64> = errors.iter().copied().filter(|&e| e != 0.0).collect();
        let squares = errors.iter().map(|error| error * error).collect();
        is_correlated(errors, LAGS) || is_correlated(squares, LAGS_OF_SQUARES)
    })
}

/// Whether more tanh units would explain part of the errors at `point`: Rao's score test, which
/// takes one Gauss–Newton step in place of a fit.
pub(super) fn are_nonlinear(
    point: &Point,
    segments: &[Segment<'_>],
    statistics: &Statistics,
    seed: u64,
) -> bool {
    let errors = Errors::of_prediction(Dynamics::All);
    let weights = output_weights(statistics, errors);
    let own_units = point.parameters.network.unit_count();

    let gain_with = |units: usize| {
        let point = Point {
            parameters: start::with_units(&point.parameters, units, seed, 0),
            first_states: point.first_states.clone(),
        };
        let layout = Layout::new(&point.parameters, errors.free);
        let objective = Objective::new(segments, layout, weights.clone());
        let normal = objective.normal_equations(&point)?;
        let step = objective.step(&point, &normal, SLIGHT_DAMPING, &normal.curvatures())?;
        Some(step.expected_gain)
    };

    // What is not known to be linear is searched further.
    let Some((more, same)) = gain_with(own_units + TRIAL_UNITS).zip(gain_with(own_units)) else {
        return true;
    };
    let rows = point.parameters.network.weights.nrows() - point.parameters.disturbance_states();
    let statistic = (more - same) / statistics.mean_square(&weights);
    is_significant(statistic, TRIAL_UNITS * rows)
}

/// The period, in rows, at which the spectrum of the errors peaks beyond chance: Fisher's test.
pub(super) fn period(statistics: &Statistics, segments: &[Segment<'_>]) -> Option<f64> {
    // Two frequencies for each that the longest segment resolves, from two periods in it on.
    let longest = segments.iter().map(Segment::len).max()?;
    let periods = (4..longest).map(|k| 2.0 * longest as f64 / k as f64);
    let periods: Vec<f64> = periods.filter(|&rows| rows > SHORTEST_PERIOD).collect();

    // The power of white errors is exponential with a mean of 1, in each output and segment.
    let mut power = vec![0.0; periods.len()];
    let mut terms = 0.0;
    let mut first = 0;
    for segment in segments {
        if 2 * segment.len() > longest {
            let errors = statistics.series.subcols(first, segment.len()).to_owned();
            add_periodograms(&errors, &periods, &mut power);
            terms += errors.nrows() as f64;
        }
        first += segment.len();
    }

    // A sum of such terms passes terms + √(2 (terms − 1) t) + t with a chance of about e⁻ᵗ.
    let rarity = (periods.len() as f64 / PEAK_CHANCE).ln();
    let chance = terms + (2.0 * (terms - 1.0) * rarity).sqrt() + rarity;
    let peak = (0..power.len()).max_by(|&a, &b| power[a].total_cmp(&power[b]))?;
    (power[peak] > chance).then_some(periods[peak])
}

/// Adds `|Σ eₖ e^{−iωk}|² / Σ eₖ²` for each output and period, by Goertzel's recursion.
fn add_periodograms(errors: &Mat<f64>, periods: &[f64], power: &mut [f64]) {
    let twice_cosines: Vec<f64> = (periods.iter())
        .map(|rows| 2.0 * (TAU / rows).cos())
        .collect();

    for errors in errors.row_iter() {
        // sₖ = eₖ + 2 cos ω sₖ₋₁ − sₖ₋₂
        let mut last = vec![0.0; periods.len()];
        let mut before = last.clone();
        for error in errors.iter() {
            for ((before, last), factor) in before.iter_mut().zip(&last).zip(&twice_cosines) {
                *before = error + factor * last - *before;
            }
            std::mem::swap(&mut last, &mut before);
        }

        let energy = errors.squared_norm_l2().max(f64::MIN_POSITIVE);
        for (k, power) in power.iter_mut().enumerate() {
            let (a, b) = (last[k], before[k]);
            *power += (a * a + b * b - twice_cosines[k] * a * b) / energy;
        }
    }
}
