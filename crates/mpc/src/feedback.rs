//! What every controller does around its solver, once in each control period.
//!
//! [`Feedback::observe`] sets up the problem of the period:
//!
//! 1. The measurement joins the history, and becomes the state of the controller's system
//!    ([`sensing`]). Where states are hidden, the history estimates them.
//! 2. For offset-free control, it corrects the estimate of a constant disturbance
//!    ([`disturbance`]).
//! 3. The references over the horizon move on ([`references`]). Where it is asked for, the
//!    reference of the input is the one that holds the system at its target ([`steady`]).
//!
//! The controller then solves that problem, and [`Feedback::act`] ends the period:
//!
//! 4. The first input of the plan, or with no plan the last input, is made to meet its limits
//!    exactly.
//! 5. The next state is predicted from that input, for step 2 of the next period.

mod disturbance;
mod glitches;
mod references;
mod sensing;
mod steady;

use liftline_dynamics::{self as dynamics, DiscreteSystem, Series, Status, check};
use liftline_models::{self as models, History, Tracking};

use self::disturbance::DisturbanceEstimate;
use self::references::References;
pub(crate) use self::sensing::Sensing;
use crate::constraints::Constraints;
use crate::objective::Objective;
use crate::stages::stage;
use crate::{Error, MpcSettings};

#[derive(Debug)]
pub(crate) struct Feedback {
    pub(crate) objective: Objective,
    pub(crate) constraints: Constraints,
    pub(crate) sensing: Sensing,
    /// The state of the controller's system, as of the last measurement.
    pub(crate) state: Vec<f64>,
    /// Set whenever the references or the disturbance change, for a solver that keeps what they
    /// imply.
    pub(crate) has_changed: bool,
    /// The error that kept this period's solve from converging, if it was an error.
    pub(crate) failure: Option<Error>,
    history: History,
    references: References,
    /// `None` without offset-free control.
    estimate: Option<DisturbanceEstimate>,
}

impl Feedback {
    pub(crate) fn new(
        system: &impl DiscreteSystem,
        sensing: Sensing,
        settings: &MpcSettings,
    ) -> Result<Self, Error> {
        let n = sensing.measured;
        let m = system.input_dim();
        let mut objective = Objective::new(settings, n, m)?;
        let constraints = Constraints::new(settings, &sensing.data)?;
        let estimate = match settings.disturbance_gain {
            Some(gain) => Some(DisturbanceEstimate::new(
                gain,
                system.state_dim(),
                &sensing,
            )?),
            None => None,
        };
        check::positive("the tolerance", settings.tolerance)?;
        check::at_least_one("the iteration limit", settings.max_iterations)?;

        let mut references = References::new(settings, &constraints);
        references.write(system, &sensing, &constraints, None, &mut objective)?;

        // The input before the first period: the one given, or else the first reference.
        let wanted = match &settings.first_input {
            Some(input) => input,
            None => &objective.inputs[..m],
        };
        check::vector("the first input", m, wanted)?;
        let history = sensing.history(&constraints.nearest_input(wanted)?)?;

        Ok(Self {
            objective,
            constraints,
            sensing,
            state: vec![0.0; system.state_dim()],
            has_changed: true,
            failure: None,
            history,
            references,
            estimate,
        })
    }

    /// Takes in a measurement, and says whether a plan can be made from it.
    ///
    /// An error means that the arguments were unusable, and leaves everything as it was. `input` is
    /// only checked here, so that [`Self::act`] cannot refuse it halfway through the period.
    #[inline]
    pub(crate) fn observe(
        &mut self,
        system: &impl DiscreteSystem,
        measured: &[f64],
        input: &[f64],
    ) -> Result<bool, dynamics::Error> {
        check::size("the input", self.objective.input_dim, input.len())?;
        self.history.observe(measured)?;
        self.failure = self.set_up_period(system).err();
        Ok(self.failure.is_none())
    }

    #[inline]
    fn set_up_period(&mut self, system: &impl DiscreteSystem) -> Result<(), Error> {
        self.sensing
            .lift_into(self.history.embedded(), &mut self.state)?;

        let tracking = self.history.tracking();
        if tracking == Tracking::Lost {
            let what = "the estimate of the state";
            return Err(dynamics::Error::NotFinite { what }.into());
        }

        // What a filter corrects while it is still finding the plant is no disturbance.
        if let Some(estimate) = &mut self.estimate {
            match tracking {
                Tracking::Following => estimate.correct(&self.state),
                // The reading was missing or wild, so the estimate stays.
                Tracking::Coasting => {}
                Tracking::Starting | Tracking::Lost => estimate.reset(),
            }
        }

        // With a fixed target and no estimate, the references never change.
        if self.estimate.is_some() || self.references.vary() {
            self.has_changed = true;
            self.references.write(
                system,
                &self.sensing,
                &self.constraints,
                self.estimate.as_ref().map(DisturbanceEstimate::value),
                &mut self.objective,
            )?;
        }
        Ok(())
    }

    /// Writes the input to apply: the first of the `planned` ones, or without a plan the last one.
    #[inline]
    pub(crate) fn act(
        &mut self,
        system: &impl DiscreteSystem,
        planned: Option<&[f64]>,
        input: &mut [f64],
    ) -> Result<(), dynamics::Error> {
        match planned {
            Some(inputs) => input.copy_from_slice(&inputs[..input.len()]),
            None => input.copy_from_slice(self.history.input()),
        }
        self.constraints.enforce(self.history.input(), input);
        self.history.apply(input)?;
        self.references.advance();

        if let Some(estimate) = &mut self.estimate {
            match planned {
                Some(_) => estimate.predict(system, &self.state, input),
                None => estimate.discard_period(),
            }
        }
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
        self.history.hold_into(input)?;
        self.references.advance();
        self.failure = None;
        if let Some(estimate) = &mut self.estimate {
            estimate.discard_period();
        }
        Ok(())
    }

    pub(crate) fn reset(&mut self) {
        self.history.reset();
        self.references.restart();
        self.has_changed = true;
        self.failure = None;
        if let Some(estimate) = &mut self.estimate {
            estimate.reset();
        }
    }

    /// Follows a reference that varies in time, from the next period on.
    pub(crate) fn follow(&mut self, states: &Series, inputs: Option<&Series>) -> Result<(), Error> {
        self.references.follow(states, inputs)
    }

    /// The input that was last applied.
    #[inline]
    pub(crate) fn previous_input(&self) -> &[f64] {
        self.history.input()
    }

    /// What is added to the system's state at every step, if a disturbance is estimated.
    #[inline]
    pub(crate) fn disturbance(&self) -> Option<&[f64]> {
        self.estimate.as_ref().map(DisturbanceEstimate::value)
    }

    /// A cost this small is rounding.
    pub(crate) fn rounding(&self) -> f64 {
        let state_range = self.sensing.data.state_range.as_ref();
        self.objective.rounding(state_range)
    }

    /// Writes the system's state when the plant rests at the references of stage `t`.
    pub(crate) fn rest_into(&self, t: usize, state: &mut [f64]) -> Result<(), models::Error> {
        let objective = &self.objective;
        let embedded = self.sensing.resting(
            stage(&objective.states, t, objective.state_dim),
            stage(&objective.inputs, t, objective.input_dim),
        )?;
        self.sensing.lift_into(&embedded, state)
    }
}
