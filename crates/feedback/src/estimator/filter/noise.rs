//! The noise that a controller's filter assumes.
//!
//! A fit records the noise of its own log. If that has no part on some hidden state, the filter
//! comes to trust its prediction of that state for good, and an integrating plant drifts away
//! unseen. So the noise has a floor, in the shape of the spread of the hidden state.

use faer::{Mat, MatRef};
use liftline_dynamics::DiscreteSystem;
use liftline_models::estimation::{Covariance, NoiseModel};
use liftline_models::{Error, Model, StateSpace};

use super::load::LoadSettings;
use super::plant::Plant;

/// In a step, the hidden state wanders by at least this share of the noise of the noisiest output,
/// each measured against its spread. That is also about the least gain on an integrator.
const LEAST_WANDER: f64 = 0.03;
/// No noise is under this share of its spread. The filter of an exact model then has as much noise
/// on its state as on its outputs, and follows the readings closely.
const LEAST_NOISE: f64 = 1e-4;
/// By default a load walks by this share of the inputs' standard deviation in a step.
const LOAD_DRIFT: f64 = 0.005;
/// The load also flickers by this many of those steps. So even an exact model takes no more than
/// 0.4 of a miss for a lasting change, which leaves room for what the model does not know.
const LOAD_FLICKER: f64 = 2.0;

/// The `recorded` noise with its floor, on the measured and hidden states and on the sensors.
pub(super) fn for_control(model: &Model, recorded: &NoiseModel) -> Result<NoiseModel, Error> {
    if let Some(system) = model.state_space() {
        return on_hidden_states(system, recorded);
    }

    let spreads = model.spreads()?.states;
    let least: Vec<f64> = spreads.scale().iter().map(|s| LEAST_NOISE * s).collect();
    let floor = Covariance::from_deviations(&least)?;
    let process = with_floor(recorded.process.clone(), floor.factor())?;
    Ok(NoiseModel::new(process, recorded.measurement.clone()))
}

/// The noise on the filter's whole state `[s; θ]`.
pub(super) fn with_load(
    model: &Model,
    own: &NoiseModel,
    plant: &Plant,
    load: Option<&LoadSettings>,
) -> Result<NoiseModel, Error> {
    let sources = own.process.factor().ncols();
    let loads = plant.loads;
    let mut factor = Mat::zeros(plant.dim(), sources + 2 * loads);

    let flicker = plant.effect.subcols(0, loads) * faer::Scale(LOAD_FLICKER * LOAD_DRIFT);
    let on_newest = faer::concat![[own.process.factor(), flicker]];
    (factor.submatrix_mut(0, 0, plant.newest(), sources + loads)).copy_from(on_newest);
    for k in 0..loads {
        let drift = load.map_or(1.0, |load| load.drift);
        factor[(plant.states() + k, sources + loads + k)] = drift * LOAD_DRIFT;
    }

    // The model's disturbance shares the first sources, and has a floor as the hidden state has.
    if let (Some(system), Some(disturbance)) = (model.state_space(), model.disturbance()) {
        let first = plant.states() + loads;
        let shared = disturbance.noise().factor();
        (factor.get_mut(first.., ..shared.ncols())).copy_from(shared);

        let floor = disturbance.spread().factor() * faer::Scale(wander(system, &own.process));
        let floor = faer::concat![[Mat::<f64>::zeros(first, floor.ncols())], [floor]];
        factor = faer::concat![[factor, floor]];
    }

    let process = Covariance::from_factor(factor.as_ref())?;
    Ok(NoiseModel::new(process, own.measurement.clone()))
}

/// For each output, the variance of the part of its process noise that is gone a step later. Only a
/// state-space model has such a part: it is the noise of the sensor.
pub(super) fn white_variances(model: &Model, noise: &NoiseModel) -> Result<Vec<f64>, Error> {
    let outputs = model.structure().state_dim();
    let Some(system) = model.state_space() else {
        return Ok(vec![0.0; outputs]);
    };

    // What lasts is the covariance of the noise on y with its effect C w on the next outputs.
    let c = system.linearization(system.input_scaling().centre())?.c;
    let (on_outputs, on_hidden) = noise.process.factor().split_at_row(outputs);
    let mut lasting = c * on_hidden * on_outputs.transpose();
    if let Some(disturbance) = model.disturbance() {
        let shared = disturbance.noise().factor();
        let on_next_outputs = disturbance.effect().subrows(0, outputs) * shared;
        lasting += on_next_outputs * on_outputs.subcols(0, shared.ncols()).transpose();
    }

    let white = |i: usize| {
        let total = on_outputs.row(i).squared_norm_l2();
        (total - lasting[(i, i)]).clamp(0.0, total)
    };
    Ok((0..outputs).map(white).collect())
}

/// `covariance` with the factor `floor` added, unless it is above that already.
fn with_floor(covariance: Covariance, floor: MatRef<'_, f64>) -> Result<Covariance, Error> {
    let surplus = covariance.matrix() - floor * floor.transpose();
    if Covariance::new(surplus.as_ref()).is_ok() {
        return Ok(covariance);
    }
    let factor = faer::concat![[covariance.factor(), floor]];
    Ok(Covariance::from_factor(factor.as_ref())?)
}

/// The noise of a state-space model, as process noise alone.
fn on_hidden_states(system: &StateSpace, recorded: &NoiseModel) -> Result<NoiseModel, Error> {
    let outputs = system.output_dim();

    // No later state depends on y, so noise on its sensor and noise on y itself tell the same of x.
    // As the latter it leaves y at its reading, which is what offset-free control has to steer.
    let sensors = recorded.measurement.factor();
    let not_on_hidden = Mat::<f64>::zeros(system.order(), sensors.ncols());
    let sensors = faer::concat![[sensors], [not_on_hidden]];
    let factor = faer::concat![[recorded.process.factor(), sensors]];
    let process = Covariance::from_factor(factor.as_ref())?;
    let floor = floor(system, &process);
    let process = with_floor(process, floor.as_ref())?;

    let no_noise = Covariance::from_deviations(&vec![0.0; outputs])?;
    Ok(NoiseModel::new(process, no_noise))
}

/// The share of its spread by which a state that is not measured wanders at least, in a step.
fn wander(system: &StateSpace, process: &Covariance) -> f64 {
    let scale = system.output_scaling().scale();
    let deviations = process.deviations();
    let shares = (0..system.output_dim()).map(|i| deviations[i] / scale[i]);
    (LEAST_WANDER * shares.fold(0.0, f64::max)).max(LEAST_NOISE)
}

/// A factor of the least covariance on `[y; x]`.
fn floor(system: &StateSpace, process: &Covariance) -> Mat<f64> {
    let outputs = system.output_dim();
    let scale = system.output_scaling().scale();

    let hidden_spread = system.spread().factor().get(outputs.., ..);
    let mut floor = Mat::zeros(system.state_dim(), outputs + hidden_spread.ncols());
    for i in 0..outputs {
        floor[(i, i)] = LEAST_NOISE * scale[i];
    }
    let mut on_hidden = floor.get_mut(outputs.., outputs..);
    on_hidden.copy_from(hidden_spread * faer::Scale(wander(system, process)));
    floor
}
