//! The Gauss–Newton iteration, as an argmin solver.
//!
//! An iteration finds the step of the linearised problem, and with it the decrease of the merit
//! that the step promises. If the promise is a negligible share of the cost, the plan has
//! converged. If not, the [extrapolated](super::extrapolation) plan is tried, and then the step
//! itself, which is halved until its simulation keeps enough of the promise (Armijo's rule):
//!
//! ```text
//! merit(plan) − merit(plan after a step of length α)  ≥  SUFFICIENT · α · promise
//! ```

use argmin::core::{IterState, KV, Problem, Solver, State, TerminationReason};
use liftline_dynamics::Status;

use super::Context;
use super::guess::Score;
use super::merit::is_feasible;
use super::staged::Staged;
use super::workspace::{NoStep, Origin, Workspace};
use crate::Error;

/// A step must bring this share of what it promised.
const SUFFICIENT: f64 = 0.1;
/// The number of lengths that are tried: 1, ½, ¼ and so on.
const LENGTHS: i32 = 20;
/// A step that promises under this share of the cost hardly changes the Hessian.
const NEAR: f64 = 1e-2;
/// The Hessian is renewed all the same if a promise is over this share of the one before it.
const CLOSING_IN: f64 = 0.1;
/// A promise of this share of the cost is the cost's last digit.
const LAST_DIGIT: f64 = 1e-15;
/// If no length keeps a promise this small, the cost can no longer resolve what a step gains. The
/// first is a share of the cost. The second is a cost, for a system that is at its target up to its
/// rounding.
const UNRESOLVED_SHARE: f64 = 1e-11;
const UNRESOLVED_COST: f64 = 1e-24;
/// The share where hard constraints bind. They are met to ten digits, and their multipliers carry
/// that into the promise.
const UNRESOLVED_SHARE_OF_HELD: f64 = 1e-8;

/// How an iteration ended.
enum Progress {
    Improved,
    Converged,
    Stalled,
    Late,
}

pub(super) struct GaussNewton<'a> {
    workspace: &'a mut Workspace,
    tolerance: f64,
    /// A cost this small counts as zero.
    rounding: f64,
    /// What the last step promised.
    last_promise: f64,
    /// How the last iteration ended.
    progress: Progress,
    /// Whether the last linearisation allowed no plan within the hard state constraints.
    is_infeasible: bool,
    /// The last error that was met.
    error: Option<Error>,
}

impl<'a> GaussNewton<'a> {
    pub(super) fn new(workspace: &'a mut Workspace, tolerance: f64, rounding: f64) -> Self {
        Self {
            workspace,
            tolerance,
            rounding,
            last_promise: f64::INFINITY,
            progress: Progress::Improved,
            is_infeasible: false,
            error: None,
        }
    }

    /// Iterates up to `limit` times, and returns how often. argmin's executor would allocate.
    pub(super) fn run<S: Staged>(&mut self, context: Context<'_, S>, limit: usize) -> usize {
        let mut problem = Problem::new(context);
        let mut state = Iterate::new();
        for iterations in 1..=limit {
            match self.next_iter(&mut problem, state) {
                Ok((next, _)) if !next.terminated() => state = next,
                _ => return iterations,
            }
        }
        limit
    }

    pub(super) fn status(&self) -> Status {
        match self.progress {
            Progress::Late => Status::IterationLimit,
            _ if self.is_infeasible => Status::Infeasible,
            Progress::Converged => Status::Converged,
            Progress::Stalled => Status::Stalled,
            Progress::Improved => Status::IterationLimit,
        }
    }

    /// The last error that was met, unless the iterations converged in spite of it.
    pub(super) fn into_failure(self) -> Option<Error> {
        match self.progress {
            Progress::Converged => None,
            Progress::Late => Some(Error::OutOfTime),
            Progress::Improved | Progress::Stalled => self.error,
        }
    }

    fn iterate<S: Staged>(&mut self, context: &Context<'_, S>) -> Progress {
        let forecast = match self.workspace.find_step(context) {
            Ok(forecast) => forecast,
            Err(NoStep::Breakdown) => return Progress::Stalled,
            Err(NoStep::Late { has_step }) => {
                if has_step {
                    self.take_unfinished_step(context);
                }
                return Progress::Late;
            }
            Err(NoStep::Failed(error)) => {
                self.error = Some(error);
                return Progress::Stalled;
            }
        };
        self.is_infeasible = forecast.is_infeasible;

        let merit = self.workspace.merit(&self.workspace.current);
        let promise = merit.total - forecast.cost;
        if !promise.is_finite() {
            return Progress::Stalled;
        }
        let rounding = self.rounding;
        let promises_under = |share: f64| promise <= share * merit.cost + rounding;

        // Stop if the promise is within the tolerance and the plan is feasible, or if the promise
        // is mere rounding. The step is already computed, so it is still taken if it helps.
        if promises_under(self.tolerance)
            && (promises_under(LAST_DIGIT) || self.is_feasible(context))
        {
            let tried = self.workspace.try_plan(context, Origin::Step(1.0));
            self.accept_if_sufficient(tried, merit.total, promise);
            return Progress::Converged;
        }

        let is_closing_in = promise <= CLOSING_IN * self.last_promise;
        self.workspace.keeps_hessian = is_closing_in && promises_under(NEAR);
        self.last_promise = promise;

        if forecast.binds_others {
            self.workspace.extrapolation.forget();
        }
        if self.take_extrapolated_plan(context, merit.total, promise) {
            return Progress::Improved;
        }

        for halvings in 0..LENGTHS {
            let length = 0.5f64.powi(halvings);
            let tried = match halvings {
                0 => self
                    .workspace
                    .try_likely_plan(context, Origin::Step(length)),
                _ => self.workspace.try_plan(context, Origin::Step(length)),
            };
            if self.accept_if_sufficient(tried, merit.total, length * promise) {
                return Progress::Improved;
            }
            self.workspace.keeps_hessian = false;
            if context.problem.deadlines.finish.has_passed() {
                return Progress::Late;
            }
        }

        let is_held = self.workspace.is_constrained() && self.is_feasible(context);
        let unresolved = if is_held {
            UNRESOLVED_SHARE_OF_HELD
        } else {
            UNRESOLVED_SHARE
        };
        if promises_under(unresolved) || promise <= UNRESOLVED_COST {
            Progress::Converged
        } else {
            Progress::Stalled
        }
    }

    /// Takes the plan that the steps so far point to, if it keeps the `promise` of the latest, and
    /// says whether it did. That plan may be far out, so an error on it means nothing.
    fn take_extrapolated_plan<S: Staged>(
        &mut self,
        context: &Context<'_, S>,
        merit: f64,
        promise: f64,
    ) -> bool {
        let has_aim = self.workspace.extrapolate(context.system.sizes().m);
        if !has_aim || context.problem.deadlines.search.has_passed() {
            return false;
        }

        let is_simulated = self.workspace.try_likely_plan(context, Origin::Aim).is_ok();
        let is_taken = is_simulated && self.accept_if_sufficient(Ok(()), merit, promise);
        if !is_taken {
            self.workspace.extrapolation.keep_latest();
        }
        is_taken
    }

    /// Takes as much of a step as helps, in the time that is left. Its program was not solved, so
    /// it promises nothing, and plans are compared as first guesses are.
    fn take_unfinished_step<S: Staged>(&mut self, context: &Context<'_, S>) {
        let constraints = context.problem.constraints;
        let workspace = &mut *self.workspace;
        let to_beat = Score::of(&workspace.current, constraints);

        for halvings in 0..LENGTHS {
            match workspace.try_plan(context, Origin::Step(0.5f64.powi(halvings))) {
                Ok(()) if Score::of(&workspace.trial, constraints).beats(to_beat) => {
                    return workspace.accept_trial();
                }
                Err(Error::OutOfTime) => return,
                _ => {}
            }
        }
    }

    /// Armijo's rule for the step that was just `tried`; says whether it was taken.
    fn accept_if_sufficient(&mut self, tried: Result<(), Error>, merit: f64, promise: f64) -> bool {
        if let Err(error) = tried {
            self.error = Some(error);
            return false;
        }

        let gain = merit - self.workspace.merit(&self.workspace.trial).total;
        let is_sufficient = gain >= SUFFICIENT * promise.max(0.0);
        if is_sufficient {
            self.workspace.accept_trial();
        }
        is_sufficient
    }

    fn is_feasible<S: Staged>(&self, context: &Context<'_, S>) -> bool {
        is_feasible(
            &self.workspace.current,
            context.system.sizes().dim,
            context.problem.constraints,
            &self.workspace.subproblem.program.solver,
        )
    }
}

/// The plan stays in the workspace, so that no iteration allocates; argmin sees only its cost.
type Iterate = IterState<(), (), (), (), (), f64>;

impl<S: Staged> Solver<Context<'_, S>, Iterate> for GaussNewton<'_> {
    fn name(&self) -> &str {
        "Gauss-Newton"
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<Context<'_, S>>,
        state: Iterate,
    ) -> Result<(Iterate, Option<KV>), argmin::core::Error> {
        self.progress = match &problem.problem {
            Some(context) => self.iterate(context),
            None => Progress::Stalled,
        };

        let state = state.cost(2.0 * self.workspace.current.cost);
        let state = match self.progress {
            Progress::Improved => state,
            Progress::Converged => state.terminate_with(TerminationReason::SolverConverged),
            // The reason is in `progress`, and an empty one does not allocate.
            Progress::Stalled => state.terminate_with(TerminationReason::SolverExit(String::new())),
            Progress::Late => state.terminate_with(TerminationReason::Timeout),
        };
        Ok((state, None))
    }
}
