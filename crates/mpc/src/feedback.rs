//! What every controller does around its solver, once in each control period.
//!
//! [`Feedback::observe`] sets up the problem of the period:
//!
//! 1. The readings join the history, which may filter them, and become the state of the
//!    controller's system ([`sensing`]).
//! 2. For offset-free control, they correct the estimate of a constant disturbance ([`offset`]).
//!    A model with a disturbance of its own also has a [`forecast`] of it.
//! 3. The [`measured`] inputs and the [`references`] over the horizon move on. Where it is asked
//!    for, the reference of the input is the one that holds the system at its target ([`steady`]).
//!
//! The controller then solves that problem, and [`Feedback::act`] ends the period:
//!
//! 4. The first input of the plan, or with no plan the last input, is made to meet its limits
//!    exactly.
//! 5. It is recorded for the next period, until the user says that another one was applied.

mod disturbance;
mod forecast;
mod glitches;
mod measured;
mod offset;
mod references;
mod sensing;
mod steady;

use std::time::Duration;

use liftline_dynamics::{self as dynamics, DiscreteSystem, Series, Status, check};
use liftline_models::{self as models, History, Tracking};

pub(crate) use self::forecast::Forecast;
pub(crate) use self::measured::MeasuredInputs;
use self::offset::Offset;
use self::references::{References, Situation};
pub(crate) use self::sensing::Sensing;
use crate::constraints::Constraints;
use crate::deadline::Deadlines;
use crate::objective::Objective;
use crate::stages::stage;
use crate::{Error, MpcSettings};

/// What was read at the start of a period.
#[derive(Clone, Copy)]
pub(crate) enum Readings<'a> {
    All(&'a [f64]),
    Some(&'a [Option<f64>]),
}

#[derive(Clone, Debug)]
pub(crate) struct Feedback {
    pub(crate) objective: Objective,
    pub(crate) constraints: Constraints,
    pub(crate) sensing: Sensing,
    pub(crate) measured: MeasuredInputs,
    /// The state of the controller's system, as of the last measurement.
    pub(crate) state: Vec<f64>,
    /// Set whenever anything but the state changes the problem, for a solver that keeps what the
    /// rest implies.
    pub(crate) has_changed: bool,
    /// The error that kept this period's solve from converging, if it was an error.
    pub(crate) failure: Option<Error>,
    pub(crate) deadlines: Deadlines,
    time_limit: Option<Duration>,
    history: History,
    references: References,
    offset: Offset,
    forecast: Option<Box<Forecast>>,
    /// The chosen inputs that were applied before this period.
    previous: Vec<f64>,
    /// Room for all inputs of the system.
    all_inputs: Vec<f64>,
}

impl Feedback {
    pub(crate) fn new(
        system: &impl DiscreteSystem,
        sensing: Sensing,
        settings: &MpcSettings,
    ) -> Result<Self, Error> {
        let m = sensing.roles.chosen().len();
        let objective = Objective::new(settings, sensing.measured, m)?;
        check::positive("the tolerance", settings.tolerance)?;
        check::at_least_one("the iteration limit", settings.max_iterations)?;

        let history = sensing.history(settings)?;
        let margins = sensing.margins(history.uncertainty());
        let constraints = Constraints::new(settings, &sensing.data, &margins)?;
        let offset = Offset::new(settings, system.state_dim(), &sensing)?;
        let mut forecast = None;
        if offset.is_filtered() {
            forecast = Forecast::new(&sensing, &objective)?.map(Box::new);
        }

        let mut feedback = Self {
            measured: MeasuredInputs::new(&sensing, settings.horizon)?,
            references: References::new(settings, &sensing, &constraints)?,
            offset,
            forecast,
            state: vec![0.0; system.state_dim()],
            has_changed: true,
            failure: None,
            deadlines: Deadlines::default(),
            time_limit: settings.time_limit,
            previous: vec![0.0; m],
            all_inputs: vec![0.0; system.input_dim()],
            objective,
            constraints,
            sensing,
            history,
        };

        feedback.write_references(system, false)?;
        if settings.has_terminal_cost {
            feedback.solve_terminal_cost(system)?;
        }
        feedback.set_first_input(settings)?;
        feedback.sensing.warm_up();
        Ok(feedback)
    }

    /// The input before the first period is the one given, or else the first reference.
    fn set_first_input(&mut self, settings: &MpcSettings) -> Result<(), Error> {
        let m = self.objective.input_dim;
        let wanted = match &settings.first_input {
            Some(input) => input,
            None => &self.objective.inputs[..m],
        };
        check::vector("the first input", m, wanted)?;

        self.previous = self.constraints.nearest_input(wanted)?;
        (self.measured).join_now(&self.previous, &mut self.all_inputs);
        let is_known = settings.first_input_is_known;
        Ok(self.history.set_first_input(&self.all_inputs, is_known)?)
    }

    /// Takes in the readings, and says whether a plan can be made from them.
    ///
    /// An error means that the arguments were unusable, and leaves everything as it was. `input` is
    /// only checked here, so that [`Self::act`] cannot refuse it halfway through the period.
    #[inline]
    pub(crate) fn observe(
        &mut self,
        system: &impl DiscreteSystem,
        readings: Readings<'_>,
        input: &[f64],
    ) -> Result<bool, dynamics::Error> {
        check::size("the input", self.objective.input_dim, input.len())?;
        self.deadlines = Deadlines::from_now(self.time_limit);
        self.complete_last_input()?;
        if self.history.lacks_past() {
            self.guess_past_input(system, readings)?;
        }
        match readings {
            Readings::All(state) => self.history.observe(state)?,
            Readings::Some(readings) => self.history.observe_some(readings)?,
        }

        self.failure = self.set_up_period(system).err();
        Ok(self.failure.is_none())
    }

    /// Notes the chosen inputs of the last period. Its measured ones are those of now, if there was
    /// no such period or if they act on the readings at once.
    #[inline]
    fn complete_last_input(&mut self) -> Result<(), models::Error> {
        let last = self.history.input();
        for (value, &l) in self.previous.iter_mut().zip(self.sensing.roles.chosen()) {
            *value = last[l];
        }

        let measured = &self.measured;
        if !measured.is_empty() && (measured.act_at_once() || !self.history.has_started()) {
            measured.join_now(&self.previous, &mut self.all_inputs);
            self.history.apply(&self.all_inputs)?;
        }
        Ok(())
    }

    /// Takes the plant to have run under the input that holds it nearest to its first readings.
    /// Under any other, a model with memory would conclude that a strong disturbance is holding it
    /// there.
    fn guess_past_input(
        &mut self,
        system: &impl DiscreteSystem,
        readings: Readings<'_>,
    ) -> Result<(), models::Error> {
        let state: Inputs = match readings {
            Readings::All(state) => state.into(),
            Readings::Some(readings) => readings.iter().map(|r| r.unwrap_or(f64::NAN)).collect(),
        };
        if check::vector("the state", self.sensing.measured, &state).is_err() {
            return Ok(());
        }

        self.references.is_stale |= self.measured.write_stages();
        let situation = Situation {
            sensing: &self.sensing,
            constraints: &self.constraints,
            measured: &self.measured,
            state: None,
            disturbance: None,
            forecast: None,
            deadline: self.deadlines.search,
        };
        if let Some(input) = self.references.holding(system, &situation, &state) {
            self.measured.join_now(input, &mut self.all_inputs);
            self.history.apply(&self.all_inputs)?;
        }
        Ok(())
    }

    #[inline]
    fn set_up_period(&mut self, system: &impl DiscreteSystem) -> Result<(), Error> {
        let inputs_moved = self.measured.write_stages();
        self.references.is_stale |= inputs_moved;
        if self.history.tracking() == Tracking::Lost {
            return Err(Error::NoEstimate);
        }
        self.sensing
            .lift_into(self.history.embedded(), &mut self.state)?;
        self.offset
            .correct(&self.history, &self.sensing, &self.state);
        if let Some(forecast) = &mut self.forecast {
            forecast.renew(self.history.disturbance_state(), self.history.disturbance());
        }

        // With a fixed target and nothing to estimate, the references never change.
        let follows_state = self.offset.is_estimated() || !self.sensing.angles.is_empty();
        if follows_state || self.references.is_stale {
            self.write_references(system, true)?;
            self.has_changed = true;
        }
        self.has_changed |= !self.objective.change.is_empty();
        Ok(())
    }

    fn write_references(
        &mut self,
        system: &impl DiscreteSystem,
        has_state: bool,
    ) -> Result<(), Error> {
        let situation = Situation {
            sensing: &self.sensing,
            constraints: &self.constraints,
            measured: &self.measured,
            state: has_state.then_some(&self.state),
            disturbance: match &self.forecast {
                Some(forecast) => Some(forecast.lasting()),
                None => self.offset.disturbance(),
            },
            forecast: self.forecast.as_deref(),
            deadline: self.deadlines.search,
        };
        (self.references).write(system, &situation, &mut self.objective)?;
        self.write_terminal_reference()
    }

    /// Gives the cost beyond the horizon its reference: the rest of the last stage.
    fn write_terminal_reference(&mut self) -> Result<(), Error> {
        let objective = &mut self.objective;
        let Some(beyond) = &mut objective.beyond else {
            return Ok(());
        };
        let last = objective.horizon - 1;
        let input = stage(&objective.inputs, last, objective.input_dim);
        self.measured.join(last, input, &mut self.all_inputs);

        let (state, last_input) = beyond.reference.split_at_mut(self.state.len());
        last_input.copy_from_slice(&input[..last_input.len()]);
        let rest = self.references.rest(last);
        Ok(self.sensing.rest_into(rest, &self.all_inputs, state)?)
    }

    /// Solves for the cost beyond the horizon, at the rest of the last stage.
    fn solve_terminal_cost(&mut self, system: &impl DiscreteSystem) -> Result<(), Error> {
        let last = self.objective.horizon - 1;
        let input = stage(&self.objective.inputs, last, self.objective.input_dim);
        self.measured.join(last, input, &mut self.all_inputs);

        let rest = self.references.rest(last);
        let beyond = (self.sensing).beyond(system, rest, &self.all_inputs, &self.objective)?;
        self.objective.beyond = Some(beyond);
        self.references.note_terminal_target(&self.objective);
        self.write_terminal_reference()
    }

    /// Solves for the cost beyond the horizon again, if a new reference has moved away from where
    /// a nonlinear system was linearised. Where there is no solution, the last one stays.
    pub(crate) fn renew_terminal_cost(&mut self, system: &impl DiscreteSystem) {
        let is_due = self.objective.beyond.is_some()
            && !self.sensing.is_affine()
            && (self.references).has_left_terminal_target(&self.sensing, self.objective.horizon);
        self.deadlines = Deadlines::default();
        if is_due && self.write_references(system, false).is_ok() {
            self.failure = self.solve_terminal_cost(system).err();
            self.references.is_stale = true;
        }
    }

    /// Moves each reference of an angle to the branch that a plan passes at its stage, which makes
    /// the cost come round with the angle. `planned` gives the measured states of a stage.
    pub(crate) fn follow_turns<'a>(
        &mut self,
        planned: impl Fn(usize) -> &'a [f64],
    ) -> Result<(), Error> {
        if self.sensing.angles.is_empty() || self.sensing.state_space().is_some() {
            return Ok(());
        }
        (self.references).follow_turns(&self.sensing.angles, planned, &mut self.objective);
        self.write_terminal_reference()
    }

    /// Writes the input to apply: the first of the `planned` ones, or without a plan the last one.
    #[inline]
    pub(crate) fn act(
        &mut self,
        system: &impl DiscreteSystem,
        planned: Option<&[f64]>,
        input: &mut [f64],
    ) -> Result<(), dynamics::Error> {
        input.copy_from_slice(&planned.unwrap_or(&self.previous)[..input.len()]);
        self.end_period(input)?;

        match planned {
            Some(_) => self.offset.predict(system, &self.state, &self.all_inputs),
            None => self.offset.discard_period(),
        }
        Ok(())
    }

    /// Makes `input` meet its limits, records it, and moves the time on.
    #[inline]
    fn end_period(&mut self, input: &mut [f64]) -> Result<(), models::Error> {
        self.constraints.enforce(&self.previous, input);
        self.measured.join(0, input, &mut self.all_inputs);
        self.history.apply(&self.all_inputs)?;
        self.references.advance();
        self.measured.advance();
        Ok(())
    }

    /// The status of the period, given that of its solve. A plan is no better than its references.
    #[inline]
    pub(crate) fn status(&self, solved: Option<Status>) -> Status {
        match solved {
            Some(Status::Converged) => self.references.status(),
            Some(other) => other,
            None => Status::Stalled,
        }
    }

    /// Passes a period without a measurement, in which the last input is held.
    pub(crate) fn hold(&mut self, input: &mut [f64]) -> Result<(), dynamics::Error> {
        check::size("the input", self.objective.input_dim, input.len())?;
        self.complete_last_input()?;
        self.history.skip()?;
        self.references.is_stale |= self.measured.write_stages();
        self.failure = None;
        self.offset.discard_period();

        input.copy_from_slice(&self.previous);
        Ok(self.end_period(input)?)
    }

    /// Replaces the input of the last period by the one that was really `applied`.
    pub(crate) fn set_applied(
        &mut self,
        system: &impl DiscreteSystem,
        applied: &[f64],
    ) -> Result<(), dynamics::Error> {
        check::vector("the applied input", self.objective.input_dim, applied)?;
        self.all_inputs.copy_from_slice(self.history.input());
        (self.sensing.roles).join(applied, &[], &mut self.all_inputs);
        self.history.correct_input(&self.all_inputs)?;

        if !self.history.has_started() && self.offset.is_filtered() {
            self.references.prefer(applied);
        }
        (self.offset).predict_again(system, &self.state, &self.all_inputs);
        Ok(())
    }

    pub(crate) fn reset(&mut self) {
        self.history.reset();
        self.references.restart();
        self.measured.restart();
        self.offset.reset();
        self.has_changed = true;
        self.failure = None;
    }

    /// Follows a reference that varies in time, from the next period on.
    pub(crate) fn follow(&mut self, states: &Series, inputs: Option<&Series>) -> Result<(), Error> {
        self.references.follow(states, inputs)
    }

    /// The chosen inputs that were applied before this period.
    #[inline]
    pub(crate) fn previous_input(&self) -> &[f64] {
        &self.previous
    }

    /// The measured states, without their noise if there is a filter.
    pub(crate) fn estimate(&self) -> Option<&[f64]> {
        self.history.estimate()
    }

    /// What is added to the system's state at every step, if a disturbance is estimated.
    #[inline]
    pub(crate) fn disturbance(&self) -> Option<&[f64]> {
        self.offset.disturbance()
    }

    /// How that changes over the horizon, if the model knows.
    #[inline]
    pub(crate) fn forecast(&self) -> Option<&Forecast> {
        self.forecast.as_deref()
    }

    /// A cost this small is rounding.
    pub(crate) fn rounding(&self) -> f64 {
        let state_range = self.sensing.data.state_range.as_ref();
        self.objective.rounding(state_range)
    }

    /// Writes the system's state when the plant rests at the references of stage `t`.
    pub(crate) fn rest_into(&self, t: usize, state: &mut [f64]) -> Result<(), models::Error> {
        let objective = &self.objective;
        let mut inputs = Inputs::from_slice(&self.all_inputs);
        let chosen = stage(&objective.inputs, t, objective.input_dim);
        self.measured.join(t, chosen, &mut inputs);

        let newest = match self.sensing.state_space() {
            Some(_) => self.references.rest(t),
            None => stage(&objective.states, t, objective.state_dim),
        };
        self.sensing.rest_into(newest, &inputs, state)
    }
}

/// Room for all inputs of a system, which stays on the stack for any usual number of them.
pub(crate) type Inputs = smallvec::SmallVec<[f64; 32]>;
