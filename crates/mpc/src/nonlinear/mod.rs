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
//! | [`law`] | a period, and what is kept of it |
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
mod law;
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

use std::sync::Arc;

use liftline_dynamics::{DiscreteSystem, InputRoles, Series, check};
use liftline_features::Delays;
use liftline_feedback::{Feedback, Lifting, Period, Sensing};
use liftline_models::{Model, Relifted};

use self::law::NonlinearLaw;
use crate::problem::{self, Problem};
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
    feedback: Feedback,
    law: NonlinearLaw<S>,
}

liftline_feedback::impl_loop!(NonlinearMpc<S> where S: DiscreteSystem);

/// The problem of one control step.
struct Context<'a, S> {
    system: &'a S,
    problem: &'a Problem<'a>,
}

impl NonlinearMpc<Relifted> {
    /// A controller on the re-lifted dynamics of any model with inputs. With delays, it keeps the
    /// history itself and takes only the measured states. [Hidden states](crate#the-estimator) it
    /// estimates.
    ///
    /// # Errors
    ///
    /// As [`NonlinearMpc::new`].
    pub fn on_model(model: &Model, settings: &MpcSettings) -> Result<Self, Error> {
        let sensing = Sensing::of(Arc::new(model.clone()), &settings.measured, Lifting::None)?;
        let mut controller = Self::build(model.relifted().clone(), sensing, settings)?;
        controller.law.planner.allow_linearizing_ahead();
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
        let sensing = system.sensing(model, settings)?;
        let mut controller = Self::build(system, sensing, settings)?;
        controller.law.planner.allow_linearizing_ahead();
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
        let roles = InputRoles::new(system.input_dim(), &settings.measured)?;
        let sensing = Sensing::direct(system.state_dim(), Delays::default(), roles)?;
        Self::build(system, sensing, settings)
    }

    fn build(system: S, sensing: Sensing, settings: &MpcSettings) -> Result<Self, Error> {
        let dim = system.state_dim();
        let factors = [
            settings.task.horizon.unwrap_or(0),
            dim,
            dim.saturating_add(system.input_dim()),
        ];
        check::within(
            "the Jacobians over the horizon",
            &factors,
            check::MAX_VALUES / 4,
        )?;

        let (feedback, objective) = problem::design(&system, sensing, settings)?;
        let law = NonlinearLaw::new(system, objective, &feedback.situation(), settings)?;
        Ok(Self { feedback, law })
    }

    /// Follows a reference that varies in time. Row 0 is for the next call, and the last row holds.
    ///
    /// Without `inputs` the input target stays that of the settings.
    ///
    /// # Errors
    ///
    /// A series that is empty, or whose rows have the wrong length.
    pub fn set_reference(&mut self, states: &Series, inputs: Option<&Series>) -> Result<(), Error> {
        let mut news = Period::default();
        (news.target, news.input_target) = (Some(states), inputs);
        Ok(self.feedback.tell(news)?)
    }

    /// Gives the [measured inputs](MpcSettings::with_measured_inputs), as far ahead as they are
    /// known. Row 0 is for the next call, and the last row holds.
    ///
    /// # Errors
    ///
    /// A series that is empty, or whose rows have the wrong length.
    pub fn set_measured(&mut self, inputs: &Series) -> Result<(), Error> {
        let mut news = Period::default();
        news.measured = Some(inputs);
        Ok(self.feedback.tell(news)?)
    }

    /// The plan of the last step, if it had one.
    pub fn plan(&self) -> Option<Plan> {
        self.law.plan(&self.feedback.decided()?)
    }

    /// The error that kept the last step from converging, if it was an error.
    ///
    /// A step must give an input whatever happens, so an error of the system shows only in its
    /// status, mostly as `Stalled`. The error itself is kept here until the next step, as
    /// [`Error::Dynamics`]. A solve that converges has none, even if the system refused some plan
    /// that was tried.
    pub fn failure(&self) -> Option<&Error> {
        self.law.failure.as_ref()
    }
}
