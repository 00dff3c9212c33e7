//! What a filter needs of a fitted model: a gain to start from, and the covariances of its noise.

use faer::Mat;
use liftline_estimation::{Covariance, NoiseModel, Riccati};
use liftline_models::{Model, StateSpace};

use super::Shape;
use super::parameters::Parameters;
use super::whitening::Statistics;
use crate::Error;
use crate::subspace::stretch::Units;

/// The ratios of process noise to sensor noise, in variance, whose Kalman gains are tried.
const NOISE_RATIOS: [f64; 4] = [1e-4, 1e-2, 1.0, 1e2];
/// No output is taken to be known better than this share of its spread.
const LEAST_DEVIATION: f64 = 1e-9;
/// Every coordinate of the state gets this variance beside what the log shows, so that a filter
/// can start from a state of a kind that the log never had.
const UNSEEN_VARIANCE: f64 = 1e-4;

/// `model` with no gain, and with the Kalman gains for several ratios of noise.
pub(super) fn with_trial_gains(model: &Parameters) -> Vec<Parameters> {
    let network = &model.network;
    let (outputs, order) = (network.outputs, network.order());

    // Linearise at the mean of the log.
    let mut regressors = vec![0.0; network.regressor_dim()];
    let mut next = vec![0.0; outputs + order];
    network.step(
        &vec![0.0; order],
        &vec![0.0; network.inputs()],
        &mut regressors,
        &mut next,
    );
    let mut jacobian = Mat::zeros(outputs + order, order);
    network.jacobian(&regressors, jacobian.as_mut());
    let (c, a) = jacobian.as_ref().split_at_row(outputs);

    let mut models = vec![model.clone()];
    let sensor_noise = Mat::<f64>::identity(outputs, outputs);
    for ratio in NOISE_RATIOS {
        let process_noise = Mat::<f64>::identity(order, order) * ratio;
        if let Ok(steady) = Riccati::filter(a, c, process_noise.as_ref(), sensor_noise.as_ref()) {
            let mut with_gain = model.clone();
            with_gain.gain = a * steady.gain;
            models.push(with_gain);
        }
    }
    models
}

/// The model with these parameters, whose predictions one step ahead have these `statistics`.
pub(super) fn assemble(
    parameters: &Parameters,
    statistics: &Statistics,
    shape: &Shape,
    units: &Units,
) -> Result<Model, Error> {
    let network = &parameters.network;
    let outputs = network.outputs;
    let dim = network.weights.nrows();

    let mut spread = statistics.second_moment.clone();
    for i in 0..dim {
        spread[(i, i)] += UNSEEN_VARIANCE;
    }
    let system = StateSpace::new(network.weights.as_ref(), network.units.as_ref(), outputs)?
        .with_scalings(units.outputs.clone(), units.inputs.clone())?
        .with_dead_times(&shape.dead_times)?
        .with_feedthrough(shape.feedthrough)
        .with_spread(Covariance::new(spread.as_ref())?)?;

    // One innovation e moves the outputs by e and the hidden state by K e. It is all of the noise,
    // so the sensors have none of their own.
    let mut innovations = statistics.errors.clone();
    for i in 0..outputs {
        innovations[(i, i)] += LEAST_DEVIATION.powi(2);
    }
    let innovations = Covariance::new(innovations.as_ref())?;
    let to_outputs = Mat::from_fn(outputs, outputs, |i, j| {
        if i == j {
            units.outputs.scale()[i]
        } else {
            0.0
        }
    });
    let factor = faer::concat![[to_outputs], [parameters.gain]] * innovations.factor();
    let noise = NoiseModel::new(
        Covariance::from_factor(factor.as_ref())?,
        Covariance::from_deviations(&vec![0.0; outputs])?,
    );

    Ok(Model::from_state_space(system, noise)?.with_angles(shape.angles.clone())?)
}
