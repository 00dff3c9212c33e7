//! Nonlinear MPC by Gauss–Newton steps, with exact derivatives and the problem's structure in time.
//!
//! Each control step solves the paper's (38), with nonlinear dynamics and linear constraints:
//!
//! ```text
//! minimise  Σ ‖xₜ₊₁ − x̄‖²_Q + ‖uₜ − ū‖²_R   with   xₜ₊₁ = F(xₜ, uₜ)
//! ```
//!
//! | file | its part |
//! |---|---|
//! | [`planner`] | the course of one solve |
//! | [`staged`] | the system under its measured inputs |
//! | [`guess`] | makes a first plan, from the last one if there is one |
//! | [`solver`] | improves the plan step by step, and says when to stop |
//! | [`workspace`] | linearises along the plan, and finds the step |
//! | [`extrapolation`] | looks ahead from the steps so far |
//! | [`riccati`] | the step without constraints |
//! | [`subproblem`] | the correction of that step for the constraints |
//! | [`on_levels`] | rounds the plan, where inputs have levels |
//! | [`merit`] | judges a plan by its cost and its violations |
//! | [`holds`] | the step where only inputs are bounded |
//! | [`trajectory`] | a plan, and its simulation |
//! | [`stagewise`] | the Jacobians and the feedback law of each stage |
//!
//! Every plan is a simulation, so the dynamics always hold, and a solve can be cut short at any
//! iteration. All costs in these files are half those of (38), as in the quadratic subproblems.

mod extrapolation;
mod guess;
mod holds;
mod merit;
mod on_levels;
mod planner;
mod riccati;
mod small;
mod solver;
mod staged;
mod stagewise;
mod subproblem;
mod trajectory;
mod workspace;

use std::cell::RefCell;

use faer::Mat;
use liftline_dynamics::{
    self as dynamics, Controller, DiscreteSystem, OutputFeedback, Series, Status, check,
};
use liftline_models::{Model, Relifted};

use self::planner::Planner;
use self::staged::{Extended, Plain};
use self::stagewise::Sizes;
use crate::feedback::{Feedback, Readings, Sensing};
use crate::{Error, Lifted, MpcSettings, Plan};

/// MPC on a nonlinear system, warm-started from its last plan.
///
/// Each iteration linearises along the plan and solves the linear-quadratic problem by a Riccati
/// recursion (iLQR). Bounds on the inputs are met within that recursion. Only if the step breaks
/// another constraint does a quadratic program correct it, in
/// coordinates where the recursion's feedback is closed, so that unstable plants stay well
/// conditioned. The result is a local optimum.
///
/// ```
/// use liftline_mpc::dynamics::{Controller, QuadraticCost, Sampled, plants::Pendulum};
/// use liftline_mpc::{MpcSettings, NonlinearMpc};
///
/// let settings = MpcSettings::new(QuadraticCost::diagonal(&[1.0, 1.0], &[0.5])?, 50);
/// let mut controller = NonlinearMpc::new(Sampled::new(Pendulum, 0.1)?, &settings)?;
/// let (input, status) = controller.control(&[1.0, 0.0])?;
/// assert!(status.is_converged() && input[0] < 0.0);
///
/// // The plan ends upright.
/// assert!(controller.plan().is_some_and(|plan| plan.states[49][0].abs() < 0.1));
/// # Ok::<(), liftline_mpc::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct NonlinearMpc<S> {
    system: S,
    feedback: Feedback,
    planner: Planner,
    /// Room for the system's own Jacobian, if the solver sees an extended one.
    slopes: Mat<f64>,
}

/// The problem of one control step.
struct Context<'a, S> {
    system: &'a S,
    feedback: &'a Feedback,
}

impl NonlinearMpc<Relifted> {
    /// A controller on the re-lifted dynamics of any model with inputs. With delays, it keeps the
    /// history itself and takes only the measured states. [Hidden states](crate#hidden-states) it
    /// estimates.
    ///
    /// # Errors
    ///
    /// As [`NonlinearMpc::new`].
    pub fn on_model(model: &Model, settings: &MpcSettings) -> Result<Self, Error> {
        let sensing = Sensing::embedded(model, settings)?;
        let mut controller = Self::build(model.relifted().clone(), sensing, settings)?;
        controller.planner.allow_linearizing_ahead();
        Ok(controller)
    }
}

impl NonlinearMpc<Lifted> {
    /// A controller on a linear or bilinear model in its lifted space. Where [`LiftedMpc`] freezes
    /// the bilinear terms, this linearises them along the predicted trajectory.
    ///
    /// It takes a state-space model too, whose lifted space is its embedded state.
    ///
    /// # Errors
    ///
    /// As [`NonlinearMpc::new`], and a model of any other kind.
    ///
    /// [`LiftedMpc`]: crate::LiftedMpc
    pub fn on_features(model: &Model, settings: &MpcSettings) -> Result<Self, Error> {
        let system = Lifted::new(model, settings)?;
        let sensing = Sensing::lifted(model, &system, settings)?;
        let mut controller = Self::build(system, sensing, settings)?;
        controller.planner.allow_linearizing_ahead();
        Ok(controller)
    }
}

impl<S: DiscreteSystem> NonlinearMpc<S> {
    /// A controller on `system`, all of whose states are measured.
    ///
    /// # Errors
    ///
    /// Besides settings that do not suit the system, [`Error::NoAdmissibleInput`] if the
    /// constraints on the input contradict each other. With a steady input, also the system's own
    /// error if it cannot be evaluated at the target.
    pub fn new(system: S, settings: &MpcSettings) -> Result<Self, Error> {
        let sensing = Sensing::direct(&system, settings)?;
        Self::build(system, sensing, settings)
    }

    fn build(system: S, sensing: Sensing, settings: &MpcSettings) -> Result<Self, Error> {
        let dim = system.state_dim();
        let factors = [
            settings.horizon,
            dim,
            dim.saturating_add(system.input_dim()),
        ];
        check::within(
            "the Jacobians over the horizon",
            &factors,
            check::MAX_VALUES / 4,
        )?;

        let feedback = Feedback::new(&system, sensing, settings)?;
        let rows = if Extended::is_needed(&feedback) {
            dim
        } else {
            0
        };
        Ok(Self {
            planner: Planner::new(&feedback, settings)?,
            slopes: Mat::zeros(rows, dim + system.input_dim()),
            system,
            feedback,
        })
    }

    /// Follows a reference that varies in time. Row 0 is for the next call, and the last row holds.
    ///
    /// Without `inputs` the input target stays that of the settings.
    ///
    /// # Errors
    ///
    /// A series that is empty, or whose rows have the wrong length.
    pub fn set_reference(&mut self, states: &Series, inputs: Option<&Series>) -> Result<(), Error> {
        self.feedback.follow(states, inputs)?;
        self.feedback.renew_terminal_cost(&self.system);
        Ok(())
    }

    /// Gives the [measured inputs](MpcSettings::with_measured_inputs), as far ahead as they are
    /// known. Row 0 is for the next call, and the last row holds.
    ///
    /// # Errors
    ///
    /// A series that is empty, or whose rows have the wrong length.
    pub fn set_measured(&mut self, inputs: &Series) -> Result<(), Error> {
        self.feedback.measured.follow(inputs)
    }

    /// The plan of the last step, if it had one.
    pub fn plan(&self) -> Option<Plan> {
        let solved = self.planner.solved.filter(|solved| solved.is_simulated)?;
        let plan = self.planner.plan();
        let objective = &self.feedback.objective;
        let sizes = Sizes::of(&self.feedback);

        let last = plan.state(objective.horizon, sizes);
        let beyond = objective
            .beyond
            .as_ref()
            .map_or(0.0, |cost| cost.cost(last));
        let predicted = plan.states.chunks_exact(sizes.dim).skip(1);
        Plan::new(
            &self.feedback,
            &plan.inputs,
            predicted,
            beyond,
            solved.iterations,
        )
    }

    /// The error that kept the last step from converging, if it was an error.
    ///
    /// A step must give an input whatever happens, so an error of the system shows only in its
    /// status, mostly as `Stalled`. The error itself is kept here until the next step, as
    /// [`Error::Dynamics`]. A solve that converges has none, even if the system refused some plan
    /// that was tried.
    pub fn failure(&self) -> Option<&Error> {
        self.feedback.failure.as_ref()
    }

    fn step(
        &mut self,
        readings: Readings<'_>,
        input: &mut [f64],
    ) -> Result<Status, dynamics::Error> {
        if self.feedback.observe(&self.system, readings, input)? {
            self.feedback.failure = self.make_plan().err();
        } else {
            self.planner.solved = None;
        }

        let solved = self.planner.solved;
        let planned = solved.map(|_| &self.planner.plan().inputs[..]);
        self.feedback.act(&self.system, planned, input)?;
        Ok(self.feedback.status(solved.map(|solved| solved.status)))
    }

    /// Plans for the problem that the feedback has set up. The error is what kept that from
    /// converging.
    fn make_plan(&mut self) -> Result<(), Error> {
        if self.planner.solved.is_some() {
            // A stage of this plan is the next one of the last.
            let sizes = Sizes::of(&self.feedback);
            let horizon = self.feedback.objective.horizon;
            let plan = self.planner.plan();
            let turned = (self.feedback).follow_turns(|t| plan.state(horizon.min(t + 2), sizes));
            turned.inspect_err(|_| self.planner.reset())?;
        }

        let feedback = &self.feedback;
        if Extended::is_needed(feedback) {
            let system = &Extended {
                system: &self.system,
                feedback,
                slopes: RefCell::new(&mut self.slopes),
            };
            self.planner.solve(Context { system, feedback })
        } else {
            let system = &Plain(&self.system);
            self.planner.solve(Context { system, feedback })
        }
    }
}

impl<S: DiscreteSystem> Controller for NonlinearMpc<S> {
    fn state_dim(&self) -> usize {
        self.feedback.objective.state_dim
    }

    fn input_dim(&self) -> usize {
        self.feedback.objective.input_dim
    }

    fn control_into(
        &mut self,
        state: &[f64],
        input: &mut [f64],
    ) -> Result<Status, dynamics::Error> {
        self.step(Readings::All(state), input)
    }

    fn fallback_into(&mut self, input: &mut [f64]) -> Result<(), dynamics::Error> {
        self.planner.reset();
        self.feedback.hold(input)
    }

    fn reset(&mut self) {
        self.feedback.reset();
        self.planner.reset();
    }
}

impl<S: DiscreteSystem> OutputFeedback for NonlinearMpc<S> {
    fn control_from(
        &mut self,
        readings: &[Option<f64>],
        input: &mut [f64],
    ) -> Result<Status, dynamics::Error> {
        self.step(Readings::Some(readings), input)
    }

    fn set_applied(&mut self, input: &[f64]) -> Result<(), dynamics::Error> {
        self.feedback.set_applied(&self.system, input)
    }

    fn estimate(&self) -> Option<&[f64]> {
        self.feedback.estimate()
    }
}
