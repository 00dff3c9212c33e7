//! The estimator in front of a controller.
//!
//! It is a Kalman filter, the extended one if the model is nonlinear. Its state is the part `s` of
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
//! | [`settled`] | how uncertain the filter is in the long run |
//! | [`start`], [`resting`] | the state to start from, so that there is no bump |
//! | [`gate`] | keeps wild readings out, and tells when the filter has lost the plant |

mod gate;
mod load;
mod noise;
mod plant;
mod resting;
mod settled;
mod start;

use liftline_dynamics::Angles;
use liftline_estimation::{KalmanFilter, LinearSensor};

use self::gate::{Gate, Verdict};
pub use self::load::LoadSettings;
use self::plant::Plant;
pub use self::resting::RestingState;
use self::settled::Settled;
use self::start::Start;
use crate::{Error, Model};

/// A filter's step costs the cube of its state, so it takes this many delayed states at most.
const MAX_DELAYED_STATES: usize = 128;
/// Noise under this share of a state's spread is not worth filtering.
const NEGLIGIBLE_NOISE: f64 = 1e-3;
/// A plant that was taken to rest did not, if an early reading is this many deviations off.
const NOT_AT_REST: f64 = 5.0;
/// That is looked for in this many readings more than determine the state.
const EXTRA_CHECKS: usize = 3;

/// What the state that a controller is given rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tracking {
    /// There is no estimate: no reading has come yet, or the numbers overflowed.
    Lost,
    /// There have been too few readings since the start to determine the hidden state.
    Starting,
    /// A reading was missing or wild, so the estimate is a prediction.
    Coasting,
    /// Every reading was taken in.
    Following,
}

impl Model {
    /// Whether a controller can put a Kalman filter in front of this model. That takes its
    /// [noise](Model::noise), and at most 128 measured states with their delays.
    pub fn allows_filter(&self) -> bool {
        let structure = self.structure();
        let delayed = (structure.delays().states() + 1) * structure.state_dim();
        self.noise().is_some() && (self.state_space().is_some() || delayed <= MAX_DELAYED_STATES)
    }

    /// Whether such a filter knows more than the readings say: there are hidden states, or sensors
    /// whose noise is more than a thousandth of their spread.
    pub fn gains_by_filter(&self) -> bool {
        let (Some(noise), Ok(spreads)) = (self.noise(), self.spreads()) else {
            return false;
        };
        let deviations = noise.measurement.deviations();
        let mut sensors = deviations.iter().zip(spreads.states.scale());
        let is_noisy = sensors.any(|(noise, spread)| *noise > NEGLIGIBLE_NOISE * spread);
        self.allows_filter() && (self.state_space().is_some() || is_noisy)
    }
}

/// What happened in one period.
#[derive(Clone, Copy)]
pub(crate) struct Period<'a> {
    /// The inputs of the periods before it, newest first, as far as the model keeps them.
    pub(crate) stored_inputs: &'a [f64],
    pub(crate) input: &'a [f64],
    /// What was read at its end.
    pub(crate) readings: &'a [Option<f64>],
}

/// Estimates `[s; θ]` from the readings and the inputs. No step fails, and none allocates.
#[derive(Clone, Debug)]
pub(crate) struct Observer {
    filter: KalmanFilter<()>,
    plant: Plant,
    start: Start,
    gate: Gate,
    angles: Angles,
    tracking: Tracking,
    /// The number of readings that are still to come before the hidden state is determined.
    readings_to_settle: usize,
    /// The number that are still to confirm that the plant was at rest.
    readings_to_check: usize,
    /// The variance of the noise that the filter has on each output, though it is the sensor's.
    white_variances: Vec<f64>,
    uncertainty: Vec<f64>,
    /// The readings that are taken in.
    readings: Vec<Option<f64>>,
    estimate: Vec<f64>,
    /// `D θ`.
    disturbance: Vec<f64>,
}

impl Observer {
    pub(crate) fn new(model: &Model, load: Option<&LoadSettings>) -> Result<Self, Error> {
        let Some(recorded) = model.noise().filter(|_| model.allows_filter()) else {
            return Err(Error::NoFilter);
        };
        let outputs = model.structure().state_dim();
        let plant = Plant::new(model, load)?;
        let own_noise = noise::for_control(model, recorded)?;
        let noise = noise::with_load(model, &own_noise, &plant, load)?;

        let sensor = LinearSensor::leading(outputs, plant.dim())?;
        let filter = KalmanFilter::without_system(sensor, noise)?;
        let settled = Settled::of(&filter, &plant, outputs);
        let white_variances = noise::white_variances(model, &own_noise)?;
        let beyond_white = |i: usize| settled.deviations[i].powi(2) - white_variances[i];
        let has_theta = plant.dim() > plant.states();
        let disturbed = if has_theta { plant.newest() } else { 0 };

        Ok(Self {
            gate: Gate::new(model, &own_noise)?,
            uncertainty: (0..outputs)
                .map(|i| beyond_white(i).max(0.0).sqrt())
                .collect(),
            start: Start::new(model, &plant, settled.covariance)?,
            filter,
            plant,
            angles: model.structure().angles().clone(),
            tracking: Tracking::Lost,
            readings_to_settle: 0,
            readings_to_check: 0,
            white_variances,
            readings: vec![None; outputs],
            estimate: vec![0.0; outputs],
            disturbance: vec![0.0; disturbed],
        })
    }

    /// The estimate of `s`. It is finite, but means nothing while the plant is lost.
    pub(crate) fn states(&self) -> &[f64] {
        &self.filter.state()[..self.plant.states()]
    }

    /// The measured states without the noise of their sensors.
    pub(crate) fn estimate(&self) -> &[f64] {
        &self.estimate
    }

    pub(crate) fn disturbance(&self) -> &[f64] {
        &self.disturbance
    }

    /// The estimate of the state of the model's own disturbance.
    pub(crate) fn disturbance_state(&self) -> &[f64] {
        &self.filter.state()[self.plant.states() + self.plant.loads..]
    }

    pub(crate) fn uncertainty(&self) -> &[f64] {
        &self.uncertainty
    }

    pub(crate) fn tracking(&self) -> Tracking {
        self.tracking
    }

    /// Passes a period. If the plant `was_running` under its input for long, a start takes the
    /// plant to be at rest.
    pub(crate) fn observe(&mut self, period: Period<'_>, was_running: bool) {
        if self.tracking != Tracking::Lost {
            self.tracking = self.follow(period).unwrap_or(Tracking::Lost);
        }

        let has_reading = period.readings.iter().any(Option::is_some);
        if self.tracking == Tracking::Lost && has_reading && self.begin(period, was_running).is_ok()
        {
            self.tracking = Tracking::Starting;
        }
        (self.plant).write_disturbance(self.filter.state(), &mut self.disturbance);
    }

    pub(crate) fn reset(&mut self) {
        self.tracking = Tracking::Lost;
        self.gate.reset();
    }

    /// Predicts through `period`, and corrects by those of its readings that can be believed.
    fn follow(&mut self, period: Period<'_>) -> Result<Tracking, Error> {
        self.plant.predict(&mut self.filter, period)?;

        let predicted = self.filter.state();
        for (i, reading) in self.readings.iter_mut().enumerate() {
            *reading = period.readings[i].map(|value| self.angles.near(i, value, predicted[i]));
        }
        if self.gate.screen(predicted, &mut self.readings) == Verdict::FilterIsWrong {
            return Ok(Tracking::Lost);
        }

        let distance = self.correct()?;
        if self.readings_to_check > 0 {
            self.readings_to_check -= 1;
            if distance > NOT_AT_REST {
                return Ok(Tracking::Lost);
            }
        }

        if self.readings.contains(&None) {
            Ok(Tracking::Coasting)
        } else if self.readings_to_settle > 0 {
            self.readings_to_settle -= 1;
            Ok(Tracking::Starting)
        } else {
            Ok(Tracking::Following)
        }
    }

    /// Starts the filter on the readings of `period`.
    fn begin(&mut self, period: Period<'_>, was_running: bool) -> Result<(), Error> {
        self.readings.copy_from_slice(period.readings);
        self.start.choose_branches(&self.angles, &mut self.readings);
        let period = Period {
            readings: &self.readings,
            ..period
        };

        let is_at_rest = was_running
            && self
                .start
                .at_rest(&mut self.filter, &mut self.plant, period);
        if is_at_rest {
            self.readings_to_check = self.plant.memory() + EXTRA_CHECKS;
        } else {
            self.readings_to_check = 0;
            self.start
                .anywhere(&mut self.filter, &mut self.plant, period)?;
        }

        self.readings_to_settle = self.plant.hidden();
        self.correct()?;
        Ok(())
    }

    /// Takes in the readings, and returns the root mean square of their misses in deviations.
    fn correct(&mut self) -> Result<f64, Error> {
        // The filter takes an output of a state-space model all the way to its reading. The
        // estimate leaves out the share of the miss that is the sensor's noise.
        for (i, noise) in self.estimate.iter_mut().enumerate() {
            let miss = self.readings[i].map_or(0.0, |reading| reading - self.filter.state()[i]);
            let share = self.white_variances[i] / self.filter.deviation(i).powi(2);
            *noise = if share > 0.0 {
                share.min(1.0) * miss
            } else {
                0.0
            };
        }

        let innovation = self.filter.update(&self.readings)?;
        for (estimate, output) in self.estimate.iter_mut().zip(self.filter.state()) {
            *estimate = output - *estimate;
        }
        Ok((innovation.squared_distance / innovation.readings.max(1) as f64).sqrt())
    }
}
