//! The estimator in front of a controller on a state-space model.
//!
//! It is a Kalman filter on `[y; x]`, the extended one if the model has units, with what a loop
//! that has to go on needs around it:
//!
//! | file | its part |
//! |---|---|
//! | [`noise`] | the model's noise, with a floor so that the filter never stops listening |
//! | [`resting`] | the state to start from, so that there is no bump |
//! | [`gate`] | keeps wild readings out, and tells when the filter has lost the plant |

mod gate;
mod noise;
mod resting;

use liftline_dynamics::DiscreteSystem;
use liftline_estimation::{Covariance, KalmanFilter, LinearSensor, NoiseModel};

use self::gate::{Gate, Verdict};
pub use self::resting::RestingState;
use crate::{Error, StateSpace};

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

/// Estimates `[y; x]` from the outputs and the inputs. No step fails, and none allocates.
#[derive(Clone, Debug)]
pub(crate) struct Observer {
    filter: KalmanFilter<StateSpace>,
    resting: RestingState,
    /// The covariance of the error of the state that the filter starts from.
    first_uncertainty: Covariance,
    gate: Gate,
    tracking: Tracking,
    /// The number of readings that are still to come before the hidden state is determined.
    readings_to_settle: usize,
    /// Room for the readings that are taken in.
    readings: Vec<Option<f64>>,
}

impl Observer {
    pub(crate) fn new(system: &StateSpace, recorded: &NoiseModel) -> Result<Self, Error> {
        let outputs = system.output_dim();
        let noise = noise::for_control(system, recorded)?;
        let sensor = LinearSensor::leading(outputs, system.state_dim())?;
        let readings = vec![None; outputs];

        // Factored anew it has no more sources than states, so a start needs no more room.
        let (_, uncertainty) = system.first_guess(&readings)?;
        let first_uncertainty = Covariance::new(uncertainty.matrix().as_ref())?;

        Ok(Self {
            gate: Gate::new(system, &noise),
            filter: KalmanFilter::new(system.clone(), sensor, noise)?,
            resting: RestingState::new(system)?,
            first_uncertainty,
            tracking: Tracking::Lost,
            readings_to_settle: 0,
            readings,
        })
    }

    pub(crate) fn system(&self) -> &StateSpace {
        self.filter.system()
    }

    /// The estimate of `[y; x]`. It is finite, but means nothing while the plant is lost.
    pub(crate) fn state(&self) -> &[f64] {
        self.filter.state()
    }

    pub(crate) fn tracking(&self) -> Tracking {
        self.tracking
    }

    /// Passes a period in which the inputs `arriving` acted, and at whose end nothing was read.
    pub(crate) fn coast(&mut self, arriving: &[f64]) {
        if self.tracking != Tracking::Lost {
            self.tracking = match self.filter.predict(arriving) {
                Ok(()) => Tracking::Coasting,
                Err(_) => Tracking::Lost,
            };
        }
    }

    /// Passes a period in which the inputs `arriving` acted, and at whose end `outputs` were read.
    pub(crate) fn observe(&mut self, arriving: &[f64], outputs: &[f64]) {
        self.coast(arriving);
        if self.tracking != Tracking::Lost {
            self.tracking = self.correct(outputs).unwrap_or(Tracking::Lost);
        }
        if self.tracking == Tracking::Lost && self.start(arriving, outputs).is_ok() {
            self.tracking = Tracking::Starting;
        }
    }

    pub(crate) fn reset(&mut self) {
        self.tracking = Tracking::Lost;
        self.gate.reset();
    }

    /// Corrects the prediction by those of `outputs` that can be believed.
    fn correct(&mut self, outputs: &[f64]) -> Result<Tracking, Error> {
        let predicted = &self.filter.state()[..outputs.len()];
        let verdict = self.gate.screen(outputs, predicted, &mut self.readings);
        if verdict == Verdict::FilterIsWrong {
            return Ok(Tracking::Lost);
        }
        self.filter.update(&self.readings)?;

        if verdict == Verdict::Glitch {
            Ok(Tracking::Coasting)
        } else if self.readings_to_settle > 0 {
            self.readings_to_settle -= 1;
            Ok(Tracking::Starting)
        } else {
            Ok(Tracking::Following)
        }
    }

    /// Starts one period back, from the state that leads to `outputs` and is nearest to rest.
    fn start(&mut self, arriving: &[f64], outputs: &[f64]) -> Result<(), Error> {
        let before = self.resting.find(outputs, arriving)?;
        self.filter.start(before, &self.first_uncertainty)?;
        self.filter.predict(arriving)?;

        for (reading, &output) in self.readings.iter_mut().zip(outputs) {
            *reading = Some(output);
        }
        self.filter.update(&self.readings)?;
        self.readings_to_settle = self.system().order();
        Ok(())
    }
}
