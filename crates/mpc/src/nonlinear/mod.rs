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
//! | [`guess`] | makes a first plan, from the last one if there is one |
//! | [`solver`] | improves the plan step by step, and says when to stop |
//! | [`workspace`] | linearises along the plan, and finds the step |
//! | [`riccati`] | the step without constraints |
//! | [`subproblem`] | the correction of that step for the constraints |
//! | [`merit`] | judges a plan by its cost and its violations |
//! | [`trajectory`] | a plan, and its simulation |
//! | [`stagewise`] | the Jacobians and the feedback law of each stage |
//!
//! Every plan is a simulation, so the dynamics always hold, and a solve can be cut short at any
//! iteration. All costs in these files are half those of (38), as in the quadratic subproblems.

mod guess;
mod merit;
mod riccati;
mod solver;
mod stagewise;
mod subproblem;
mod trajectory;
mod workspace;

use std::time::Duration;

use argmin::core::{Executor, State};
use liftline_dynamics::{self as dynamics, Controller, DiscreteSystem, Series, Status, check};
use liftline_models::{Model, Relifted};

use self::guess::LastPlan;
use self::solver::GaussNewton;
use self::workspace::Workspace;
use crate::feedback::{Feedback, Sensing};
use crate::{Error, Lifted, MpcSettings, Plan};

/// MPC on a nonlinear system, warm-started from its last plan.
///
/// Each iteration linearises along the plan and solves the linear-quadratic problem by a Riccati
/// recursion (iLQR). Only if that step breaks a constraint does a quadratic program correct it, in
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
#[derive(Debug)]
pub struct NonlinearMpc<S> {
    system: S,
    feedback: Feedback,
    workspace: Workspace,
    tolerance: f64,
    max_iterations: usize,
    time_limit: Option<Duration>,
    /// How the last step's solve ended, if it left a plan in the workspace.
    solved: Option<Solved>,
}

#[derive(Clone, Copy, Debug)]
struct Solved {
    status: Status,
    iterations: usize,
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
        Self::build(model.relifted().clone(), Sensing::embedded(model), settings)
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
        Self::build(Lifted::new(model)?, Sensing::lifted(model), settings)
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
        let sensing = Sensing::direct(system.state_dim());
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
        Ok(Self {
            workspace: Workspace::new(&feedback)?,
            system,
            feedback,
            tolerance: settings.tolerance,
            max_iterations: settings.max_iterations,
            time_limit: settings.time_limit,
            solved: None,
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
        self.feedback.follow(states, inputs)
    }

    /// The plan of the last step, if it had one.
    pub fn plan(&self) -> Option<Plan> {
        let iterations = self.solved?.iterations;
        let plan = &self.workspace.current;
        let predicted = plan.states.chunks_exact(self.system.state_dim()).skip(1);
        Plan::new(&self.feedback, &plan.inputs, predicted, iterations)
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

    /// Solves the problem that the feedback has set up. `None` if there is no plan.
    fn solve(&mut self) -> Option<Solved> {
        let context = Context {
            system: &self.system,
            feedback: &self.feedback,
        };
        let last_plan = match self.solved {
            None => LastPlan::None,
            Some(solved) if solved.status.is_converged() => LastPlan::Converged,
            Some(_) => LastPlan::Unconverged,
        };
        let rounding = self.feedback.rounding();
        if let Err(error) = guess::first_plan(&mut self.workspace, &context, last_plan, rounding) {
            self.feedback.failure = Some(error.into());
            return None;
        }

        let solver = GaussNewton::new(&mut self.workspace, self.tolerance, rounding);
        let mut executor = Executor::new(context, solver)
            .configure(|state| state.max_iters(self.max_iterations as u64))
            .ctrlc(false);
        if let Some(limit) = self.time_limit {
            executor = executor.timeout(limit);
        }
        let result = executor.run().ok()?;

        let solved = Solved {
            status: result.solver.status(),
            iterations: result.state.get_iter() as usize,
        };
        self.feedback.failure = result.solver.into_failure();
        Some(solved)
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
        let can_plan = self.feedback.observe(&self.system, state, input)?;
        self.solved = if can_plan { self.solve() } else { None };

        let planned = self.solved.map(|_| &self.workspace.current.inputs[..]);
        self.feedback.act(&self.system, planned, input)?;
        Ok(self
            .feedback
            .status(self.solved.map(|solved| solved.status)))
    }

    fn fallback_into(&mut self, input: &mut [f64]) -> Result<(), dynamics::Error> {
        self.solved = None;
        self.feedback.hold(input)
    }

    fn reset(&mut self) {
        self.feedback.reset();
        self.solved = None;
    }
}
