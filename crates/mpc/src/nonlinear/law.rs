//! Nonlinear MPC as the law of a period.

use std::cell::RefCell;

use faer::Mat;
use liftline_dynamics::{self as dynamics, DiscreteSystem, Status, check};
use liftline_feedback::{Law, Sensing, Situation, Skipped};
use liftline_models::Model;
use serde_json::Value;

use super::Context;
use super::planner::Planner;
use super::staged::{Extended, Plain};
use super::stagewise::Sizes;
use crate::objective::Objective;
use crate::problem::Problem;
use crate::warm_start::WarmStart;
use crate::{Error, MpcSettings, Plan};

#[derive(Clone, Debug)]
pub(super) struct NonlinearLaw<S> {
    system: S,
    objective: Objective,
    /// Whether there is a terminal cost that depends on where the system is linearised.
    has_local_terminal_cost: bool,
    pub(super) planner: Planner,
    /// Room for the system's own Jacobian, if the solver sees an extended one.
    slopes: Mat<f64>,
    /// The error that kept the last step from converging, if it was an error.
    pub(super) failure: Option<Error>,
}

impl<S: DiscreteSystem> NonlinearLaw<S> {
    pub(super) fn new(
        system: S,
        objective: Objective,
        first: &Situation<'_>,
        settings: &MpcSettings,
    ) -> Result<Self, Error> {
        let problem = Problem::new(&objective, first);
        let dim = system.state_dim();
        let rows = usize::from(Extended::is_needed(&problem)) * dim;
        let is_affine = first.sensing.model().is_some_and(Model::is_affine);
        Ok(Self {
            has_local_terminal_cost: objective.terminal.is_some() && !is_affine,
            planner: Planner::new(&problem, settings)?,
            slopes: Mat::zeros(rows, dim + system.input_dim()),
            failure: None,
            system,
            objective,
        })
    }

    /// The plan that was last made, in the situation `then`.
    pub(super) fn plan(&self, then: &Situation<'_>) -> Option<Plan> {
        let solved = self.planner.solved.filter(|solved| solved.is_simulated)?;
        let problem = Problem::new(&self.objective, then);
        let (plan, sizes) = (self.planner.plan(), Sizes::of(&problem));

        let last = plan.state(self.objective.horizon, sizes);
        let terminal = (self.objective.terminal.as_ref()).map_or(0.0, |own| own.cost(last));
        let predicted = plan.states.chunks_exact(sizes.dim).skip(1);
        Plan::new(
            &problem,
            &plan.inputs,
            predicted,
            terminal,
            solved.iterations,
        )
    }

    /// Brings the objective up to `now`. Where a new target has no terminal cost, the last one
    /// stays.
    fn follow(&mut self, now: &Situation<'_>) -> Result<(), Error> {
        let objective = &mut self.objective;
        if self.has_local_terminal_cost
            && now.has_new_target
            && let Some(point) = objective.new_operating_point(now)
        {
            self.failure = (objective.solve_terminal_cost(&self.system, now.sensing, point)).err();
        }
        objective.follow(now)?;

        if let Some(plan) = self.planner.last_plan() {
            // A stage of this plan is the next one of the last.
            let (sizes, horizon) = (Sizes::of(&Problem::new(objective, now)), objective.horizon);
            objective.follow_turns(now, |t| plan.state(horizon.min(t + 2), sizes))?;
        }
        Ok(())
    }

    /// The error is what kept the solve from converging.
    fn make_plan(&mut self, now: &Situation<'_>) -> Result<(), Error> {
        self.follow(now).inspect_err(|_| self.planner.reset())?;

        let problem = &Problem::new(&self.objective, now);
        if Extended::is_needed(problem) {
            let system = &Extended {
                system: &self.system,
                problem,
                slopes: RefCell::new(&mut self.slopes),
            };
            self.planner.solve(Context { system, problem })
        } else {
            let system = &Plain(&self.system);
            self.planner.solve(Context { system, problem })
        }
    }
}

impl<S: DiscreteSystem> Law for NonlinearLaw<S> {
    fn system(&self) -> Option<&dyn DiscreteSystem> {
        Some(&self.system)
    }

    fn decide(&mut self, now: &Situation<'_>, input: &mut [f64]) -> Option<Status> {
        self.failure = None;
        if let Err(error) = self.make_plan(now) {
            self.failure = Some(error);
        }
        input.copy_from_slice(&self.planner.plan().inputs[..input.len()]);
        self.planner.solved.map(|solved| solved.status)
    }

    fn skip(&mut self, cause: Skipped) {
        self.planner.reset();
        self.failure = Error::of_skipped(cause);
    }

    fn reset(&mut self) {
        self.skip(Skipped::Held);
    }

    fn memory(&self) -> Value {
        let terminal = (self.objective.terminal.as_ref()).filter(|_| self.has_local_terminal_cost);
        let start = WarmStart {
            operating_point: terminal.map(|own| own.point.clone()),
            ..self.planner.warm_start()
        };
        start.into_value()
    }

    fn recall(&mut self, memory: &Value, sensing: &Sensing) -> Result<(), dynamics::Error> {
        let mut start = WarmStart::from_value(memory)?;
        if self.has_local_terminal_cost
            && let Some(point) = start.operating_point.take()
        {
            check::vector("the saved target", sensing.outputs, &point.target)?;
            check::vector("the saved equilibrium", sensing.newest_dim, &point.state)?;
            check::vector("a saved input", sensing.roles.input_dim(), &point.inputs)?;
            let solved = (self.objective).solve_terminal_cost(&self.system, sensing, point);
            solved.map_err(dynamics::Error::external)?;
        }
        self.planner.start_from(&start);
        self.failure = None;
        Ok(())
    }
}
