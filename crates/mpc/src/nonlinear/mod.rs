//! Nonlinear MPC by Gauss–Newton steps, with exact derivatives and the problem's structure in time.

mod riccati;
mod solver;
mod subproblem;
mod trajectory;

use argmin::core::{Executor, State};
use liftline_dynamics::{self as dynamics, Controller, DiscreteSystem, Series, Status, check};
use liftline_models::{Model, Relifted};

use self::solver::{GaussNewton, Workspace};
use self::trajectory::Context;
use crate::feedback::{Feedback, Sensing};
use crate::{Error, Lifted, MpcSettings, Plan};

/// MPC on a nonlinear system, warm-started from its last plan.
///
/// Each iteration linearises along the plan and solves the linear-quadratic problem by a Riccati
/// recursion (iLQR). Only if that step breaks a constraint does a quadratic program correct it, in
/// coordinates where the recursion's feedback is closed, so that unstable plants stay well
/// conditioned. The result is a local optimum.
#[derive(Debug)]
pub struct NonlinearMpc<S> {
    system: S,
    feedback: Feedback,
    workspace: Workspace,
    tolerance: f64,
    max_iterations: usize,
    time_limit: Option<std::time::Duration>,
    /// The iterations of the last plan, if there is one.
    planned: Option<usize>,
}

impl NonlinearMpc<Relifted> {
    /// A controller on the re-lifted dynamics of any model with inputs. With delays, it keeps the
    /// history itself and takes only the measured states.
    pub fn on_model(model: &Model, settings: &MpcSettings) -> Result<Self, Error> {
        Self::build(
            model.relifted().clone(),
            Sensing::of(model, false),
            settings,
        )
    }
}

impl NonlinearMpc<Lifted> {
    /// A controller on a linear or bilinear model in its lifted space. Where [`LiftedMpc`] freezes
    /// the bilinear terms, this linearises them along the predicted trajectory.
    ///
    /// [`LiftedMpc`]: crate::LiftedMpc
    pub fn on_features(model: &Model, settings: &MpcSettings) -> Result<Self, Error> {
        Self::build(Lifted::new(model)?, Sensing::of(model, true), settings)
    }
}

impl<S: DiscreteSystem> NonlinearMpc<S> {
    /// A controller on `system`, all of whose states are measured.
    pub fn new(system: S, settings: &MpcSettings) -> Result<Self, Error> {
        let states = system.state_dim();
        Self::build(system, Sensing::direct(states), settings)
    }

    fn build(system: S, sensing: Sensing, settings: &MpcSettings) -> Result<Self, Error> {
        let (dim, m) = (system.state_dim(), system.input_dim());
        check::within(
            "the Jacobians over the horizon",
            &[settings.horizon, dim, dim.saturating_add(m)],
            check::MAX_VALUES / 4,
        )?;
        // In a lifted space the recursion's cubes of the features cost more than condensing does.
        let condense = sensing.is_lifted();
        let feedback = Feedback::new(&system, sensing, settings)?;
        let workspace = Workspace::new(&feedback, condense)?;
        let MpcSettings {
            tolerance,
            max_iterations,
            time_limit,
            ..
        } = *settings;
        Ok(Self {
            system,
            feedback,
            workspace,
            tolerance,
            max_iterations,
            time_limit,
            planned: None,
        })
    }

    /// Follows a reference that varies in time. Row 0 is for the next call, and the last row holds.
    ///
    /// Without `inputs` the input target stays that of the settings.
    pub fn set_reference(&mut self, states: &Series, inputs: Option<&Series>) -> Result<(), Error> {
        self.feedback.follow(states, inputs)
    }

    /// The plan of the last step, if it had one.
    pub fn plan(&self) -> Option<Plan> {
        let path = &self.workspace.current;
        self.feedback.plan(
            &path.inputs,
            path.states.chunks_exact(self.system.state_dim()).skip(1),
            self.planned?,
        )
    }

    /// How the solve ended, and its iterations; `None` if there is no plan.
    fn solve(&mut self, warm: bool) -> Option<(Status, usize)> {
        let context = Context {
            system: &self.system,
            feedback: &self.feedback,
        };
        self.workspace.start(&context, warm)?;
        let solver = GaussNewton::new(&mut self.workspace, self.tolerance);
        let mut executor = Executor::new(context, solver)
            .configure(|state| state.max_iters(self.max_iterations as u64))
            .ctrlc(false);
        if let Some(limit) = self.time_limit {
            executor = executor.timeout(limit);
        }
        let result = executor.run().ok()?;
        let status = result.solver.status();
        Some((status, result.state.get_iter() as usize))
    }
}

impl<S: DiscreteSystem> Controller for NonlinearMpc<S> {
    fn state_dim(&self) -> usize {
        self.feedback.objective.dims.0
    }

    fn input_dim(&self) -> usize {
        self.feedback.objective.dims.1
    }

    fn control_into(
        &mut self,
        state: &[f64],
        input: &mut [f64],
    ) -> Result<Status, dynamics::Error> {
        let usable = self.feedback.observe(&self.system, state, input)?;
        let (status, iterations) = usable
            .then(|| self.solve(self.planned.is_some()))
            .flatten()
            .unzip();
        self.planned = iterations;
        self.workspace.trusted = status == Some(Status::Converged);
        self.feedback.act(
            &self.system,
            status.map(|_| &self.workspace.current.inputs[..]),
            input,
        )?;
        Ok(status.unwrap_or(Status::Stalled))
    }

    fn fallback_into(&mut self, input: &mut [f64]) -> Result<(), dynamics::Error> {
        self.planned = None;
        self.feedback.hold(input)
    }

    fn reset(&mut self) {
        self.feedback.reset();
        self.planned = None;
    }
}
