//! The one stage in which controllers differ.

use liftline_dynamics::{self as dynamics, DiscreteSystem, Status};
use liftline_models as models;
use serde_json::Value;

use crate::constraints::Constraints;
use crate::deadline::Deadlines;
use crate::equilibrium::{Forecast, References};
use crate::sensing::Sensing;

/// What a law is told in a period.
#[derive(Clone, Copy)]
pub struct Situation<'a> {
    /// What its state is made of.
    pub sensing: &'a Sensing,
    /// What it has to keep to.
    pub constraints: &'a Constraints,
    /// The estimate of its system's state.
    pub state: &'a [f64],
    /// The chosen inputs that were applied before this period.
    pub previous: &'a [f64],
    /// What is added to that state at every step, if a disturbance is estimated.
    pub disturbance: Option<&'a [f64]>,
    /// How that changes over the horizon, if the model knows.
    pub forecast: Option<&'a Forecast>,
    /// What it is to steer to.
    pub references: &'a References,
    /// Whether it has yet to decide with these targets.
    pub has_new_target: bool,
    /// When it has to be done.
    pub deadlines: Deadlines,
}

/// Why a law is not asked in a period.
#[derive(Debug)]
pub enum Skipped {
    /// The period brought no usable readings.
    Held,
    /// There is no estimate of the state.
    NoEstimate,
    /// The model refused the estimate or a target.
    Failed(models::Error),
}

/// From a situation to an input.
pub trait Law {
    /// The system whose state it takes, if it predicts with one.
    fn system(&self) -> Option<&dyn DiscreteSystem>;

    /// Writes the chosen `input`, and says how its solve ended. `None` if it found no input.
    fn decide(&mut self, situation: &Situation<'_>, input: &mut [f64]) -> Option<Status>;

    /// Passes a period in which the last input is held.
    fn skip(&mut self, _cause: Skipped) {}

    /// Forgets every period so far.
    fn reset(&mut self) {}

    /// What it keeps from one period to the next.
    fn memory(&self) -> Value {
        Value::Null
    }

    /// Goes on from the `memory` of a law of the same design. After an error it is unchanged.
    fn recall(&mut self, _memory: &Value, _sensing: &Sensing) -> Result<(), dynamics::Error> {
        Ok(())
    }
}
