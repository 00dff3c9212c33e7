//! The gains from which the fit of a predictor starts.

use faer::Mat;
use liftline_estimation::Riccati;

use super::parameters::Parameters;

/// The ratios of process noise to sensor noise, in variance, whose Kalman gains are tried.
const NOISE_RATIOS: [f64; 4] = [1e-4, 1e-2, 1.0, 1e2];
/// The ratio where only one is tried. A walk then has a gain of 0.1.
pub(super) const USUAL_NOISE_RATIO: f64 = 1e-2;

/// `model` with no gain, and with the Kalman gains for several ratios of noise.
pub(super) fn with_trial_gains(model: &Parameters) -> Vec<Parameters> {
    let with_gains = NOISE_RATIOS.into_iter();
    let with_gains = with_gains.filter_map(|ratio| with_kalman_gain(model, ratio));
    [model.clone()].into_iter().chain(with_gains).collect()
}

/// `model` with the Kalman gain for this `ratio` of noise on each state that has any.
pub(super) fn with_kalman_gain(model: &Parameters, ratio: f64) -> Option<Parameters> {
    let (outputs, order) = (model.network.outputs, model.network.order());
    let slopes = model.slopes();
    let (c, a) = slopes.subcols(0, order).split_at_row(outputs);

    let sensor_noise = Mat::<f64>::identity(outputs, outputs);
    let mut process_noise = Mat::zeros(order, order);
    for state in model.noisy_states() {
        process_noise[(state, state)] = ratio;
    }

    let (q, r) = (process_noise.as_ref(), sensor_noise.as_ref());
    let steady = Riccati::filter_from_certainty(a, c, q, r, None).ok()?;
    Some(Parameters {
        gain: a * steady.gain,
        ..model.clone()
    })
}
