//! What a log says for a fitted model, and of its steady gains.
//!
//! Models are compared by the Bayesian information criterion of their errors one step ahead,
//!
//! ```text
//! BIC = Σ over outputs Nᵢ ln σᵢ²  +  k ln N  +  Σ over segments ln det(I + S H₀ / σ²)
//! ```
//!
//! for `N` readings and `k` parameters. Those errors are what is left after the disturbance has
//! been predicted, so it cannot dominate them, and feedback does not bias them.
//!
//! The last term is the price of the first states, each a draw from the spread `S` of the state and
//! fitted with the curvature `H₀`. A predictor that never forgets them pays most.

use faer::linalg::solvers::Solve;
use faer::{Mat, MatRef};
use liftline_models::{DisturbanceKind, Network, eigen};

use super::Shape;
use super::criterion::{Errors, output_weights};
use super::disturbance::Component;
use super::objective::{Objective, Point, Reduced};
use super::parameters::{Dynamics, Free, Layout, Parameters};
use super::run::Segment;
use super::whitening::Statistics;

/// Errors under this, in standard deviations of the outputs, count as equal.
pub(super) const EXACT_ERROR: f64 = 1e-6;
/// A plant is stable unless the log shows otherwise. So a mode that does not fade within the log
/// counts as this many more parameters.
const LASTING_MODE: f64 = 1.5;
/// Feedthrough has to lower the errors by this factor. A small gain is more likely the logger's
/// timing than the plant's, and it misleads a controller.
pub(crate) const FEEDTHROUGH_SURCHARGE: f64 = 1.1;

/// A gain is open if its standard error is over this share of its size, or of that of a weak gain,
/// in standard deviations of the outputs for one of the input.
const OPEN_SHARE: f64 = 0.25;
const WEAK_GAIN: f64 = 0.2;
/// The damping that stands in for a prior on what the log leaves wholly open.
const VAGUE: f64 = 1e-9;
/// Errors are taken to have this variance at least, or rounding would seem to settle any gain.
const LEAST_VARIANCE: f64 = 1e-7;

/// The BIC for each reading, so that fits to a few rows more or less compare. Lower is better.
pub(super) fn criterion(
    point: &Point,
    shape: &Shape,
    segments: &[Segment<'_>],
    statistics: &Statistics,
) -> f64 {
    let parameters = &point.parameters;
    let network = &parameters.network;
    let outputs = network.outputs;
    let readings: f64 = statistics.readings.iter().sum();
    let rows: usize = segments.iter().map(Segment::len).sum();

    // Every unknown takes up the errors of about one reading.
    let plant = shape.weights(network.unit_count()) - outputs * shape.integrators();
    let first_states = |segment: &Segment<'_>| match segment.starts_at_rest(parameters) {
        true => parameters.fixed_states(),
        false => network.order(),
    };
    let first_states: usize = segments.iter().map(first_states).sum();
    let unknowns = plant + outputs * parameters.noisy_states().len() + first_states;
    let freedom = readings - unknowns as f64;
    if freedom < 1.0 {
        return f64::INFINITY;
    }

    let mut misfit = 0.0;
    for (i, count) in statistics.readings.iter().enumerate() {
        let variance = statistics.errors[(i, i)] * readings / freedom;
        misfit += count * (variance + EXACT_ERROR.powi(2)).ln();
    }
    if shape.feedthrough {
        misfit += 2.0 * readings * FEEDTHROUGH_SURCHARGE.ln();
    }

    let of_process = usize::from(parameters.has_process_noise) * (outputs * shape.order + 1);
    let of_disturbance = (parameters.disturbance.iter()).map(|own| parameter_count(own, network));
    let count = (plant + of_process) as f64
        + of_disturbance.sum::<f64>()
        + LASTING_MODE * lasting_modes(parameters, rows) as f64;

    // The rows that a dead time takes still count, so that a short one gains nothing by them.
    let longest_lag = shape.lags().into_iter().max().unwrap_or(0);
    let taken = longest_lag * segments.iter().filter(|own| own.begins_episode).count();
    let all_readings = readings * (rows + taken) as f64 / rows as f64;
    let penalty = count * all_readings.ln()
        + price_of_first_states(point, segments, statistics)
        + price_of_quiet(parameters);
    let criterion = misfit / readings + penalty / all_readings;
    if criterion.is_nan() {
        f64::INFINITY
    } else {
        criterion
    }
}

/// The parameters that a component counts as: its size on each output, and its rates. How its noise
/// is shared among the outputs is free, so that one drift of all outputs is not taken for a mode of
/// the plant.
fn parameter_count(component: &Component, network: &Network) -> f64 {
    let (outputs, inputs) = (network.outputs as f64, network.inputs() as f64);
    match component.kind {
        // A level takes the place of the plant's constant on each output, so a walk costs nothing
        // more. An offset is the simpler of the two, and gets half a parameter back to win a tie.
        DisturbanceKind::Offset => -0.5 * outputs,
        DisturbanceKind::Walk => 0.0,
        DisturbanceKind::Trend => f64::from(component.follows_errors) * outputs,
        // A sinusoid's frequency is the best of as many as there are rows, and is found that sharply.
        DisturbanceKind::Periodic => outputs + 2.0,
        // A resonance of the plant looks the same until a controller excites it. So a cycle is only
        // one parameter cheaper than those two states and their noise.
        DisturbanceKind::Cycle => 2.0 * (2.0 * outputs + inputs) - 1.0,
        // Coloured noise has its sizes and its pole.
        _ => outputs + 1.0,
    }
}

/// `Σ ln det(I + S H₀ / σ²)`.
fn price_of_first_states(point: &Point, segments: &[Segment<'_>], statistics: &Statistics) -> f64 {
    let parameters = &point.parameters;
    let (outputs, order) = (parameters.network.outputs, parameters.network.order());
    let weights = output_weights(statistics, Errors::of_prediction(Dynamics::Fixed));
    let variance = statistics.mean_square(&weights) + EXACT_ERROR.powi(2);
    let objective = Objective::new(segments, Layout::new(parameters, Free::NOTHING), weights);
    let Some(normal) = objective.normal_equations(point) else {
        return f64::INFINITY;
    };

    // The plant's constants take the means of its states and of a level. The rest of the
    // disturbance is drawn about zero.
    let mut mean = statistics.mean.subrows(outputs, order).to_owned();
    let of_disturbance = parameters.levels()..parameters.disturbance_states();
    mean.get_mut(of_disturbance, ..).fill(0.0);
    let moment = (statistics.second_moment).submatrix(outputs, outputs, order, order);
    let spread = (moment - &mean * mean.transpose()) / variance;

    let identity = Mat::<f64>::identity(order, order);
    let price = |curvature: Mat<f64>| log_determinant(&identity + &spread * curvature);
    normal.first_state_curvatures().map(price).sum()
}

/// The price of noise that is said to be quiet at low frequencies.
///
/// The gains and the constants take up the slow part of the errors. A noise model `H` can mistake
/// that for noise without a slow part, and would then know those unknowns `1 / H(1)` times better
/// than the rows allow. The restricted likelihood charges `−2 ln H(1)` for each of them.
fn price_of_quiet(parameters: &Parameters) -> f64 {
    let (outputs, order) = (parameters.network.outputs, parameters.network.order());
    let slopes = parameters.slopes();
    let (c, a) = slopes.subcols(0, order).split_at_row(outputs);
    let predictor = a - &parameters.gain * c;

    // det H(1) = det(I − A + K C) / det(I − A), among the states that the noise moves.
    let noisy = parameters.noisy_states();
    let at_one = |matrix: MatRef<'_, f64>| {
        let entry = |i: usize, j: usize| f64::from(i == j) - matrix[(noisy[i], noisy[j])];
        log_determinant(Mat::from_fn(noisy.len(), noisy.len(), entry))
    };
    let quiet = at_one(a) - at_one(predictor.as_ref());
    2.0 * (parameters.network.inputs() + 1) as f64 * quiet.max(0.0)
}

/// `ln |det matrix|`.
fn log_determinant(matrix: Mat<f64>) -> f64 {
    let factor = matrix.partial_piv_lu();
    let pivots = factor.U().diagonal().column_vector().iter();
    pivots.map(|pivot| pivot.abs().ln()).sum()
}

/// The number of modes that do not fade by a factor e within `rows`: of the plant, and of the
/// components that should. Such noise is a walk or a sinusoid, and the constants cannot be told
/// from it.
fn lasting_modes(parameters: &Parameters, rows: usize) -> usize {
    let slopes = parameters.slopes();
    let poles = eigen::eigenvalues(parameters.free_dynamics(slopes.as_ref())).unwrap_or_default();
    let fading = parameters.disturbance.iter().filter(|own| own.fades());
    let moduli = (poles.iter().map(|pole| pole.norm())).chain(fading.map(|own| own.modulus));

    let lasts = |modulus: &f64| modulus.ln() * rows as f64 > -1.0;
    parameters.integrators + moduli.filter(lasts).count()
}

/// The inputs whose steady gains `G` are open at the minimum `point` of `objective`. With its
/// curvature `H`, the variance of a gain is `σ² ∇Gᵀ H⁻¹ ∇G`.
pub(super) fn undetermined_gains(
    objective: &Objective<'_>,
    point: &Point,
    statistics: &Statistics,
) -> Vec<usize> {
    let parameters = &point.parameters;
    let (outputs, inputs) = (parameters.network.outputs, parameters.network.inputs());
    let reduced = (objective.normal_equations(point))
        .and_then(|normal| Reduced::new(&normal, VAGUE, &normal.curvatures()));
    let Some(reduced) = reduced else {
        return Vec::new();
    };

    let noise = statistics.lasting_variance(&objective.output_weights);
    let slopes = objective.layout.differences(parameters, steady_gains);
    let solved = reduced.curvature.solve(&slopes);
    let variance =
        |k: usize| noise.max(LEAST_VARIANCE) * (slopes.col(k).transpose() * solved.col(k));

    let gains = steady_gains(parameters);
    let is_open = |&l: &usize| {
        let variance: f64 = (l * outputs..(l + 1) * outputs).map(variance).sum();
        variance.sqrt() > OPEN_SHARE * gains.col(l).norm_l2().max(WEAK_GAIN)
    };
    (0..inputs).filter(is_open).collect()
}

/// `C (I − A)⁻¹ B + D`. For an output that integrates it is the gain of its change.
fn steady_gains(parameters: &Parameters) -> Mat<f64> {
    let (outputs, order) = (parameters.network.outputs, parameters.network.order());
    let fixed = parameters.fixed_states();
    let slopes = parameters.slopes();

    let c = slopes.get(..outputs, fixed..order);
    let b = slopes.get(outputs + fixed.., order..);
    c * parameters.settling(slopes.as_ref()) * b + slopes.get(..outputs, order..)
}
