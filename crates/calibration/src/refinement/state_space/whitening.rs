//! The statistics of a model's runs, and hidden states with zero mean and unit covariance.
//!
//! Any change of the hidden state's coordinates gives the same model. In whitened ones, random
//! units are neither flat nor saturated, and the descent is well scaled.

use faer::{Mat, Side};

use super::objective::Point;
use super::run::{Run, Segment};

/// A direction of the state with less than this share of the largest variance is not scaled up
/// further, since it may be rounding.
const LEAST_VARIANCE: f64 = 1e-10;

/// Averages over the runs of a model.
#[derive(Clone, Debug)]
pub(super) struct Statistics {
    /// The mean of `s = [y; x⁺]`, and of `s sᵀ`.
    pub(super) mean: Mat<f64>,
    pub(super) second_moment: Mat<f64>,
    /// The mean of `e eᵀ`, each entry over the rows that have it.
    pub(super) errors: Mat<f64>,
    /// `e` itself, a column for each row of all segments. It is zero without a reading.
    pub(super) series: Mat<f64>,
    /// The correlation between successive errors of each output.
    pub(super) persistence: Vec<f64>,
    /// The number of readings of each output.
    pub(super) readings: Vec<f64>,
}

impl Statistics {
    pub(super) fn of(point: &Point, segments: &[Segment<'_>]) -> Self {
        let network = &point.parameters.network;
        let outputs = network.outputs;
        let rows: usize = segments.iter().map(Segment::len).sum();

        let mut states = Mat::zeros(network.weights.nrows(), rows);
        let mut errors = Mat::zeros(outputs, rows);
        let mut readings = vec![0.0; outputs];
        let mut column = 0;
        for (index, segment) in segments.iter().enumerate() {
            let first_state = point.first_states.col_as_slice(index);
            let mut run = Run::new(&point.parameters, segment, first_state);
            for row in 0..segment.len() {
                run.advance(segment, row);
                let (measured, hidden) = states.col_as_slice_mut(column).split_at_mut(outputs);
                for i in 0..outputs {
                    measured[i] = run.predicted[i] + run.errors[i];
                    readings[i] += f64::from(!segment.outputs[(i, row)].is_nan());
                }
                hidden.copy_from_slice(&run.hidden);
                errors.col_as_slice_mut(column).copy_from_slice(&run.errors);
                column += 1;
            }
        }

        let products = &errors * errors.transpose();
        let persistence = |i: usize| {
            let successive = (1..rows).map(|k| errors[(i, k)] * errors[(i, k - 1)]);
            successive.sum::<f64>() / products[(i, i)].max(f64::MIN_POSITIVE)
        };
        let per_reading = |i: usize| f64::max(readings[i], 1.0).sqrt().recip();
        Self {
            mean: &states * Mat::full(rows, 1, 1.0 / rows as f64),
            second_moment: &states * states.transpose() / rows as f64,
            errors: Mat::from_fn(outputs, outputs, |i, j| {
                products[(i, j)] * per_reading(i) * per_reading(j)
            }),
            persistence: (0..outputs).map(persistence).collect(),
            readings,
            series: errors,
        }
    }
}

/// Changes to the coordinates `x′ = T (x − μ)` in which the hidden states are white over
/// `segments`. The disturbance and the integrators stay as they are, and so does a model whose runs
/// overflow.
pub(super) fn whiten(point: &mut Point, segments: &[Segment<'_>]) {
    let statistics = Statistics::of(point, segments);
    let first = point.parameters.fixed_states();
    let network = &mut point.parameters.network;
    let count = network.order() - first;
    let first_row = network.outputs + first;

    // With the covariance U Λ Uᵀ, T = U Λ^−½ Uᵀ is the whitening that turns the states least.
    let mean = statistics.mean.subrows(first_row, count);
    let moment = (statistics.second_moment).submatrix(first_row, first_row, count, count);
    let covariance = moment - mean * mean.transpose();
    if count == 0 || !covariance.is_all_finite() {
        return;
    }
    let Ok(eigen) = covariance.self_adjoint_eigen(Side::Lower) else {
        return;
    };
    let least = LEAST_VARIANCE * eigen.S()[count - 1];
    if !least.is_normal() {
        return;
    }
    let power = |exponent: f64| {
        let scaled =
            |i: usize, k: usize| eigen.U()[(i, k)] * eigen.S()[k].max(least).powf(exponent);
        Mat::from_fn(count, count, scaled) * eigen.U().transpose()
    };
    let to_white = power(-0.5);
    let from_white = power(0.5);

    // What reads the state now reads x = T⁻¹ x′ + μ.
    let constant = network.affine_dim() - 1;
    for matrix in [&mut network.weights, &mut network.units] {
        let on_state = matrix.subcols(first, count).to_owned();
        let offsets = matrix.subcols(constant, 1) + &on_state * mean;
        matrix.subcols_mut(constant, 1).copy_from(offsets);
        matrix
            .subcols_mut(first, count)
            .copy_from(on_state * &from_white);
    }

    // What writes the state now writes T (x − μ).
    let mut rows = network.weights.subrows_mut(first_row, count);
    let offsets = rows.as_ref().subcols(constant, 1) - mean;
    rows.as_mut().subcols_mut(constant, 1).copy_from(offsets);
    let whitened = &to_white * rows.as_ref();
    rows.copy_from(whitened);

    let gain = &to_white * point.parameters.gain.subrows(first, count);
    point
        .parameters
        .gain
        .subrows_mut(first, count)
        .copy_from(gain);
    let means = mean * Mat::<f64>::ones(1, point.first_states.ncols());
    let first_states = &to_white * (point.first_states.subrows(first, count) - means);
    point
        .first_states
        .subrows_mut(first, count)
        .copy_from(first_states);
}
