//! The noise that a controller's filter assumes.
//!
//! A fit records the noise of its own log. If that has no part on some hidden state, the filter
//! comes to trust its prediction of that state for good, and an integrating plant drifts away
//! unseen. So the noise has a floor, in the shape of the spread of the hidden state.

use faer::Mat;
use liftline_dynamics::DiscreteSystem;
use liftline_estimation::{Covariance, NoiseModel};

use crate::{Error, StateSpace};

/// In a step, the hidden state wanders by at least this share of the noise of the noisiest output,
/// each measured against its spread. That is also about the least gain on an integrator.
const LEAST_WANDER: f64 = 0.03;
/// No noise is under this share of its spread. The filter of an exact model then has as much noise
/// on its state as on its outputs, and follows the readings closely.
const LEAST_NOISE: f64 = 1e-4;

/// The `recorded` noise as process noise alone, with the floor added unless it is above it already.
pub(super) fn for_control(system: &StateSpace, recorded: &NoiseModel) -> Result<NoiseModel, Error> {
    let outputs = system.output_dim();

    // No later state depends on y, so noise on its sensor and noise on y itself tell the same of x.
    // As the latter it leaves y at its reading, which is what offset-free control has to steer.
    let sensors = recorded.measurement.factor();
    let not_on_hidden = Mat::<f64>::zeros(system.order(), sensors.ncols());
    let sensors = faer::concat![[sensors], [not_on_hidden]];
    let factor = faer::concat![[recorded.process.factor(), sensors]];
    let mut process = Covariance::from_factor(factor.as_ref())?;

    let floor = floor(system, &process);
    let surplus = process.matrix() - &floor * floor.transpose();
    if Covariance::new(surplus.as_ref()).is_err() {
        process = Covariance::from_factor(faer::concat![[factor, floor]].as_ref())?;
    }

    let no_noise = Covariance::from_deviations(&vec![0.0; outputs])?;
    Ok(NoiseModel::new(process, no_noise))
}

/// A factor of the least covariance on `[y; x]`.
fn floor(system: &StateSpace, process: &Covariance) -> Mat<f64> {
    let outputs = system.output_dim();
    let scale = system.output_scaling().scale();
    let deviations = process.deviations();
    let shares = (0..outputs).map(|i| deviations[i] / scale[i]);
    let wander = (LEAST_WANDER * shares.fold(0.0, f64::max)).max(LEAST_NOISE);

    let hidden_spread = system.spread().factor().get(outputs.., ..);
    let mut floor = Mat::zeros(system.state_dim(), outputs + hidden_spread.ncols());
    for i in 0..outputs {
        floor[(i, i)] = LEAST_NOISE * scale[i];
    }
    let mut on_hidden = floor.get_mut(outputs.., outputs..);
    on_hidden.copy_from(hidden_spread * faer::Scale(wander));
    floor
}
