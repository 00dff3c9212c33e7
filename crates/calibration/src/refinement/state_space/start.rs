//! Where descents start: linear models from the subspace method and from lags, their disturbance,
//! fresh units, and first states.

use faer::Mat;
use liftline_models::{Network, eigen};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

use super::Shape;
use super::disturbance::components;
use super::parameters::Parameters;
use super::run::Segment;
use crate::Error;
use crate::subspace::predictor::{Future, Innovations, Predictor};
use crate::subspace::stretch::Stretch;

/// The longer past of the predictor, in rows. It shows slow modes under noise, where the shorter
/// one is steadier on little data.
const LONG_PAST: usize = 40;
/// A simulation may start from a model whose fastest mode grows by this much over a segment.
const MOST_GROWTH: f64 = 100.0;
/// The pole of a hidden state that is added beyond those which the log shows.
const SPARE_POLE: f64 = 0.5;
/// The slowest time constants of the starts from lags, in rows.
const SLOWEST_LAGS: [f64; 2] = [40.0, 6.0];
/// What a disturbance of size 1 adds to an integrating output in a row, in standard deviations.
const RATE_EFFECT: f64 = 0.01;
/// The standard deviation of a fresh unit's argument, and of its offset.
const UNIT_SPREAD: f64 = 1.0;
const UNIT_OFFSET: f64 = 0.7;

/// Linear models of this shape, from several settings of the subspace method.
pub(super) fn linear_models(
    stretches: &[Stretch],
    shape: &Shape,
) -> Result<Vec<Parameters>, Error> {
    // A disturbance's own states will do the filtering, so its plant starts from the free future.
    let futures: &[Future] = if shape.disturbance.terms().is_empty() {
        &[Future::Filtered, Future::Free]
    } else {
        &[Future::Free]
    };
    let order = shape.order - shape.integrators();
    let short_past = 2 * order.div_ceil(shape.integrating.len()) + 2;

    let mut models = Vec::new();
    for past in [LONG_PAST.max(2 * short_past), short_past] {
        let predictor = Predictor::new(stretches, &shape.integrating, past)?;
        for &future in futures {
            let model = shaped(&predictor.model(order, future)?, shape);
            if !models.contains(&model) {
                models.push(model);
            }
        }
    }
    Ok(models)
}

/// The models of the long past alone, for each of these `shapes`. They differ only in their orders.
pub(super) fn of_each_order(
    stretches: &[Stretch],
    shapes: &[Shape],
) -> Result<Vec<Parameters>, Error> {
    let Some(highest) = shapes.iter().max_by_key(|shape| shape.order) else {
        return Ok(Vec::new());
    };
    let past = LONG_PAST.max(2 * highest.order.div_ceil(highest.integrating.len()));
    let predictor = Predictor::new(stretches, &highest.integrating, past)?;

    let model = |shape: &Shape| {
        let plant = predictor.model(shape.order - shape.integrators(), Future::Free)?;
        Ok(shaped(&plant, shape))
    };
    shapes.iter().map(model).collect()
}

/// `model` with the integrators of `shape` before its states, and spare states after them.
fn shaped(model: &Innovations, shape: &Shape) -> Parameters {
    let outputs = shape.integrating.len();
    let integrators = shape.integrators();
    let found = model.gain.nrows();
    let inputs = model.weights.ncols() - found - 1;
    let order = shape.order;

    let mut weights = Mat::zeros(outputs + order, order + inputs + 1);
    let mut gain = Mat::zeros(order, outputs);
    let past_integrators = |index: usize, first: usize| {
        if index < first {
            index
        } else {
            index + integrators
        }
    };
    for i in 0..model.weights.nrows() {
        for j in 0..model.weights.ncols() {
            let column = if j < found {
                integrators + j
            } else {
                order + j - found
            };
            weights[(past_integrators(i, outputs), column)] = model.weights[(i, j)];
        }
    }
    gain.subrows_mut(integrators, found).copy_from(&model.gain);

    // The model predicts the change of an integrating output. Its integrator holds the last value,
    // so both become that value plus the change, and the integrator takes in the whole error.
    let integrating = (0..outputs).filter(|&output| shape.integrating[output]);
    for (state, output) in integrating.enumerate() {
        weights[(output, state)] = 1.0;
        let row = weights.row(output).to_owned();
        weights.row_mut(outputs + state).copy_from(row);
        gain[(state, output)] = 1.0;
    }

    // A spare state follows the others and the inputs, and acts on nothing yet.
    let mut random = ChaCha8Rng::seed_from_u64(shape.seed);
    for state in integrators + found..order {
        for j in (integrators..state).chain(order..order + inputs) {
            weights[(outputs + state, j)] = SPARE_POLE * normal(&mut random);
        }
        weights[(outputs + state, state)] = SPARE_POLE;
    }

    Parameters::of_plant(linear_network(weights, outputs), gain, integrators)
}

fn linear_network(weights: Mat<f64>, outputs: usize) -> Network {
    Network {
        units: Mat::zeros(0, weights.ncols()),
        weights,
        outputs,
    }
}

/// Lags side by side, on which the inputs do not act yet. They need no past, as the subspace method
/// does, and so serve where the only step is in the first rows.
pub(super) fn lags(shape: &Shape) -> Vec<Parameters> {
    let (outputs, inputs) = (shape.integrating.len(), shape.dead_times.len());
    let order = shape.order - shape.integrators();
    let groups = order.min(outputs).max(1);

    let with_slowest = |slowest: f64| {
        let mut weights = Mat::zeros(outputs + order, order + inputs + 1);
        for state in 0..order {
            // The lags of an output are spread evenly in their logarithm, down towards one row.
            let share = 1.0 - (state / groups) as f64 / order.div_ceil(groups) as f64;
            weights[(outputs + state, state)] = (-1.0 / slowest.powf(share)).exp();
            for output in (state % groups..outputs).step_by(groups) {
                weights[(output, state)] = 1.0;
            }
        }
        let gain = Mat::zeros(order, outputs);
        shaped(&Innovations { weights, gain }, shape)
    };
    SLOWEST_LAGS.map(with_slowest).into()
}

/// The linear `plant` behind the disturbance of `shape`, and with no gain.
pub(super) fn with_disturbance(plant: &Parameters, shape: &Shape) -> Parameters {
    let outputs = plant.network.outputs;
    let disturbance = components(&shape.disturbance, outputs);
    let added = disturbance.last().map_or(0, |last| last.states.end);

    let zeros = Mat::<f64>::zeros;
    let (of_outputs, of_states) = plant.network.weights.split_at_row(outputs);
    let mut weights = faer::concat![
        [zeros(outputs, added), of_outputs],
        [zeros(added, added), zeros(added, of_states.ncols())],
        [zeros(of_states.nrows(), added), of_states]
    ];

    // An integrator holds its output, so there the disturbance adds to the change in each row.
    let mut integrator = outputs + added;
    for (output, &integrates) in shape.integrating.iter().enumerate() {
        for component in &disturbance {
            let shown = component.shown_state(output);
            weights[(output, shown)] = if integrates { RATE_EFFECT } else { 1.0 };
            if integrates {
                weights[(integrator, shown)] = RATE_EFFECT;
            }
        }
        integrator += usize::from(integrates);
    }

    let mut model = Parameters {
        gain: zeros(weights.nrows() - outputs, outputs),
        network: linear_network(weights, outputs),
        disturbance,
        has_process_noise: shape.disturbance.has_process,
        ..*plant
    };
    model.write_transition();
    model
}

/// A linear model without its gain, and with its poles drawn in if a simulation over `segment`
/// rows would run away.
pub(super) fn for_simulation(model: &Parameters, segment: usize) -> Parameters {
    let mut model = model.clone();
    model.gain.fill(0.0);

    let first = model.fixed_states();
    let network = &mut model.network;
    let count = network.order() - first;
    let mut dynamics =
        (network.weights).submatrix_mut(network.outputs + first, first, count, count);
    if let Ok(radius) = eigen::spectral_radius(dynamics.as_ref())
        && radius.powf(segment as f64) > MOST_GROWTH
    {
        // Reflection in the unit circle keeps how long the mode lasts.
        dynamics *= faer::Scale(radius.powi(-2));
    }
    model
}

/// `model` with `count` units in all. The new ones look in random directions, and have no effect
/// yet, so the model does what it did. Each `draw` gives other directions.
pub(super) fn with_units(model: &Parameters, count: usize, seed: u64, draw: u64) -> Parameters {
    let fixed = model.fixed_states();
    let mut model = Parameters {
        starts_at_rest: false,
        ..model.clone()
    };
    let network = &mut model.network;
    let old_count = network.unit_count();
    let affine = network.affine_dim();
    network.units.resize_with(count, affine, |_, _| 0.0);
    let rows = network.weights.nrows();
    network
        .weights
        .resize_with(rows, affine + count, |_, _| 0.0);

    let mut random = ChaCha8Rng::seed_from_u64(seed);
    random.set_stream(((count as u64) << 32) + draw);
    let seen = fixed..affine - 1;
    let spread = UNIT_SPREAD / (seen.len().max(1) as f64).sqrt();
    for unit in old_count..count {
        for j in seen.clone() {
            network.units[(unit, j)] = spread * normal(&mut random);
        }
        network.units[(unit, affine - 1)] = UNIT_OFFSET * normal(&mut random);
    }
    model
}

/// A first guess at the first state of each segment: the mean, with each integrator at its output.
pub(super) fn guessed_first_states(model: &Parameters, segments: &[Segment<'_>]) -> Mat<f64> {
    let network = &model.network;
    let mut first_states = Mat::zeros(network.order(), segments.len());

    for state in model.disturbance_states()..model.fixed_states() {
        let is_its_own = |&output: &usize| network.weights[(output, state)] != 0.0;
        let Some(output) = (0..network.outputs).find(is_its_own) else {
            continue;
        };
        for (index, segment) in segments.iter().enumerate() {
            let first_reading = segment.outputs.row(output).iter().find(|y| !y.is_nan());
            first_states[(state, index)] = first_reading.copied().unwrap_or(0.0);
        }
    }
    first_states
}

fn normal(random: &mut ChaCha8Rng) -> f64 {
    StandardNormal.sample(random)
}
