//! The Kalman filter in front of a law, the extended one if the model is nonlinear.
//!
//! Its state is the part `s` of
//! the embedded state that is not known for sure, and `θ`: for offset-free control the size of a
//! load, which stays, and then the state of the model's own disturbance, if it has one.
//!
//! ```text
//! s⁺ = F(s, u) + D θ + noise,        θ⁺ = Φ θ + noise
//! ```
//!
//! `s` is `[y; x]` for a state-space model, and otherwise the measured states with their delays.
//!
//! | file | its part |
//! |---|---|
//! | [`plant`] | the step `F` |
//! | [`load`] | the directions `D`, such that the readings determine `θ` |
//! | [`noise`] | the model's noise, with a floor so that the filter never stops listening |
//! | [`start`] | the state to start from, so that there is no bump |

mod load;
mod noise;
mod plant;
mod start;

use faer::Mat;
use liftline_dynamics::Angles;
use liftline_models::estimation::{Covariance, KalmanFilter, LinearSensor, NoiseModel, Riccati};
use liftline_models::{Error, Model};

pub(crate) use self::load::LoadSettings;
use self::plant::{Interval, Plant};
use self::start::Start;
use crate::state::{Estimate, Tracking};

/// A plant that was taken to rest did not, if an early reading is this many deviations off.
const NOT_AT_REST: f64 = 5.0;
/// That is looked for in this many readings more than determine the state.
const EXTRA_CHECKS: usize = 3;
/// The filter counts as settled after 2¹¹ periods. A load beside a model's own offset never is,
/// since the readings show only their sum.
const SETTLING_DOUBLINGS: usize = 11;

/// The filter in the long run, on the model linearised at the mean of its data. Its state is the
/// embedded one without the past inputs, then the load, and then the model's own disturbance.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SteadyFilter {
    /// The derivative of a step by that state.
    pub transition: Mat<f64>,
    /// `K` of the update `x̂ + K (y − ŷ)`, where `ŷ` are the first entries of `x̂`.
    pub gain: Mat<f64>,
    /// The covariance of the error before an update.
    pub covariance: Mat<f64>,
}

impl SteadyFilter {
    /// `None` if the error has no bound.
    fn of(plant: &Plant, noise: &NoiseModel) -> Option<Self> {
        let transition = plant.typical_jacobian().ok()?;
        let sensors = Mat::identity(noise.measurement.dim(), plant.dim());
        let steady = Riccati::filter_from_certainty(
            transition.as_ref(),
            sensors.as_ref(),
            noise.process.matrix().as_ref(),
            noise.measurement.matrix().as_ref(),
            Some(SETTLING_DOUBLINGS),
        );
        let Riccati { solution, gain, .. } = steady.ok()?;
        Some(Self {
            transition,
            gain,
            covariance: solution,
        })
    }
}

/// Estimates `[s; θ]` from the readings and the inputs. No step fails, and none allocates.
#[derive(Clone, Debug)]
pub(crate) struct Filter {
    /// It is given the estimate at the start of each period, and keeps nothing from one to the
    /// next.
    kalman: KalmanFilter<()>,
    plant: Plant,
    start: Start,
    angles: Angles,
    pub(crate) steady: Option<SteadyFilter>,
    /// The variance of the noise that the filter has on each output, though it is the sensor's.
    white_variances: Vec<f64>,
    /// For each output, the standard deviation of the noise on it and on its sensor.
    pub(crate) noise_deviations: Vec<f64>,
    /// Room for the first readings.
    first_readings: Vec<Option<f64>>,
}

impl Filter {
    pub(crate) fn new(model: &Model, load: Option<&LoadSettings>) -> Result<Self, Error> {
        let Some(recorded) = model.noise().filter(|_| model.allows_filter()) else {
            return Err(Error::NoFilter);
        };
        let outputs = model.structure().state_dim();
        let plant = Plant::new(model, load)?;
        let own_noise = noise::for_control(model, recorded)?;
        let noise = noise::with_load(model, &own_noise, &plant, load)?;

        let steady = SteadyFilter::of(&plant, &noise);
        let settled = (steady.as_ref()).map(|own| Covariance::nearest(own.covariance.as_ref()));
        let sensors = own_noise.measurement.deviations().into_iter();
        let noises = sensors.zip(own_noise.process.deviations());
        let sensor = LinearSensor::leading(outputs, plant.dim())?;
        Ok(Self {
            kalman: KalmanFilter::without_system(sensor, noise)?,
            start: Start::new(model, &plant, settled.transpose()?)?,
            plant,
            angles: model.structure().angles().clone(),
            steady,
            white_variances: noise::white_variances(model, &own_noise)?,
            noise_deviations: noises.map(|(sensor, process)| sensor + process).collect(),
            first_readings: vec![None; outputs],
        })
    }

    /// The length of `[s; θ]`.
    pub(crate) fn dim(&self) -> usize {
        self.plant.dim()
    }

    /// For each output, the standard deviation of its true next value about the prediction, once
    /// the filter has settled. It is empty if that has no bound.
    pub(crate) fn uncertainty(&self) -> Vec<f64> {
        let Some(steady) = &self.steady else {
            return Vec::new();
        };
        let whites = self.white_variances.iter().enumerate();
        let beyond_white = whites.map(|(i, white)| steady.covariance[(i, i)] - white);
        beyond_white.map(|rest| rest.max(0.0).sqrt()).collect()
    }

    /// Writes `D θ`: what the load and the model's disturbance add to the measured and hidden
    /// states in the next step.
    pub(crate) fn write_disturbance(&self, estimate: &Estimate, disturbance: &mut [f64]) {
        (self.plant).write_disturbance(&estimate.mean, disturbance);
    }

    /// The state of the model's own disturbance.
    pub(crate) fn disturbance_state<'a>(&self, estimate: &'a Estimate) -> &'a [f64] {
        &estimate.mean[self.plant.states() + self.plant.loads..]
    }

    /// Moves on by a period, and returns the state that is expected, outputs first.
    pub(super) fn predict(&mut self, estimate: &Estimate) -> Option<&[f64]> {
        if estimate.tracking == Tracking::Lost {
            return None;
        }
        let interval = Interval {
            stored_inputs: &estimate.embedded[self.plant.states()..],
            input: &estimate.input,
            readings: &[],
        };
        (self.kalman.resume(&estimate.mean, &estimate.square_root)).ok()?;
        self.plant.predict(&mut self.kalman, interval).ok()?;
        Some(self.kalman.state())
    }

    /// Corrects that prediction by the readings that were `believed`. Where there is none to
    /// correct, or it proves wrong, the filter starts anew from all `readings`.
    pub(super) fn correct(
        &mut self,
        estimate: &mut Estimate,
        readings: &[Option<f64>],
        believed: Option<&[Option<f64>]>,
    ) {
        // At first, every input on its way is the first input.
        let states = self.plant.states();
        if !estimate.has_started {
            let stored_inputs = estimate.embedded[states..].iter_mut();
            for (stored, input) in stored_inputs.zip(estimate.input.iter().cycle()) {
                *stored = *input;
            }
        }

        let followed = believed.and_then(|readings| self.follow(estimate, readings).ok());
        estimate.tracking = followed.unwrap_or(Tracking::Lost);
        let has_reading = readings.iter().any(Option::is_some);
        if estimate.tracking == Tracking::Lost
            && has_reading
            && self.begin(estimate, readings).is_ok()
        {
            estimate.tracking = Tracking::Starting;
        }
        estimate.has_started = true;

        if estimate.tracking != Tracking::Lost {
            estimate.was_running = false;
            estimate.mean.copy_from_slice(self.kalman.state());
            (estimate.square_root).copy_from_slice(self.kalman.square_root());
            estimate.embedded[..states].copy_from_slice(&estimate.mean[..states]);
        }
        let (stored_inputs, input) = (&mut estimate.embedded[states..], &estimate.input);
        if let Some(kept) = stored_inputs.len().checked_sub(input.len()) {
            stored_inputs.copy_within(..kept, input.len());
            stored_inputs[..input.len()].copy_from_slice(input);
        }
    }

    fn follow(
        &mut self,
        estimate: &mut Estimate,
        readings: &[Option<f64>],
    ) -> Result<Tracking, Error> {
        let whites = &self.white_variances;
        let distance = update(&mut self.kalman, whites, readings, &mut estimate.outputs)?;
        if estimate.readings_to_check > 0 {
            estimate.readings_to_check -= 1;
            if distance > NOT_AT_REST {
                return Ok(Tracking::Lost);
            }
        }

        if readings.contains(&None) {
            Ok(Tracking::Coasting)
        } else if estimate.readings_to_settle > 0 {
            estimate.readings_to_settle -= 1;
            Ok(Tracking::Starting)
        } else {
            Ok(Tracking::Following)
        }
    }

    /// Starts on `readings`. A plant that has long been running under its input is taken to rest.
    fn begin(&mut self, estimate: &mut Estimate, readings: &[Option<f64>]) -> Result<(), Error> {
        let (kalman, plant) = (&mut self.kalman, &mut self.plant);
        self.first_readings.copy_from_slice(readings);
        (self.start).choose_branches(&self.angles, &mut self.first_readings);
        let interval = Interval {
            stored_inputs: &estimate.embedded[plant.states()..],
            input: &estimate.input,
            readings: &self.first_readings,
        };

        if estimate.was_running && self.start.at_rest(kalman, plant, interval) {
            estimate.readings_to_check = plant.memory() + EXTRA_CHECKS;
        } else {
            estimate.readings_to_check = 0;
            self.start.anywhere(kalman, plant, interval)?;
        }
        estimate.readings_to_settle = plant.hidden();

        let whites = &self.white_variances;
        update(kalman, whites, interval.readings, &mut estimate.outputs)?;
        Ok(())
    }
}

/// Takes in the readings and writes the `outputs` without their noise. Returns the root mean square
/// of the misses, in deviations.
fn update(
    kalman: &mut KalmanFilter<()>,
    white_variances: &[f64],
    readings: &[Option<f64>],
    outputs: &mut [f64],
) -> Result<f64, Error> {
    // The filter takes an output of a state-space model all the way to its reading. The estimate
    // leaves out the share of the miss that is the sensor's noise.
    for (i, noise) in outputs.iter_mut().enumerate() {
        let miss = readings[i].map_or(0.0, |reading| reading - kalman.state()[i]);
        let share = white_variances[i] / kalman.deviation(i).powi(2);
        *noise = if share > 0.0 {
            share.min(1.0) * miss
        } else {
            0.0
        };
    }

    let innovation = kalman.update(readings)?;
    for (estimate, output) in outputs.iter_mut().zip(kalman.state()) {
        *estimate = output - *estimate;
    }
    Ok((innovation.squared_distance / innovation.readings.max(1) as f64).sqrt())
}
