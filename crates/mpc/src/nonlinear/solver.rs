//! The Gauss–Newton iteration, as an argmin solver.
//!
//! An iteration finds the step of the linearised problem, and with it the decrease of the merit
//! that the step promises. If the promise is a negligible share of the cost, the plan has
//! converged. If not, the step is halved until its simulation keeps enough of the promise (Armijo's
//! rule):
//!
//! ```text
//! merit(plan) − merit(plan after a step of length α)  ≥  SUFFICIENT · α · promise
//! ```

use argmin::core::{IterState, KV, Problem, Solver, State, TerminationReason};
use liftline_dynamics::{DiscreteSystem, Status};

use super::Context;
use super::merit::is_feasible;
use super::workspace::{NoStep, Workspace};
use crate::Error;

/// A step must bring this share of what it promised.
const SUFFICIENT: f64 = 0.1;
/// The number of lengths that are tried: 1, ½, ¼ and so on.
const LENGTHS: i32 = 20;
/// A promise of this share of the cost is the cost's last digit.
const LAST_DIGIT: f64 = 1e-15;
/// If no length keeps a promise this small, the cost can no longer resolve what a step gains. The
/// first is a share of the cost. The second is a cost, for a system that is at its target up to its
/// rounding.
const UNRESOLVED_SHARE: f64 = 1e-11;
const UNRESOLVED_COST: f64 = 1e-24;

/// How an iteration ended.
enum Progress {
    Improved,
    Converged,
    Stalled,
}

pub(super) struct GaussNewton<'a> {
    workspace: &'a mut Workspace,
    tolerance: f64,
    /// A cost this small counts as zero.
    rounding: f64,
    /// How the last iteration ended. It is kept here, since argmin lets a time-out overwrite its
    /// record.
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
            progress: Progress::Improved,
            is_infeasible: false,
            error: None,
        }
    }

    pub(super) fn status(&self) -> Status {
        match self.progress {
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
            Progress::Improved | Progress::Stalled => self.error,
        }
    }

    fn iterate<S: DiscreteSystem>(&mut self, context: &Context<'_, S>) -> Progress {
        let forecast = match self.workspace.find_step(context) {
            Ok(forecast) => forecast,
            Err(NoStep::Breakdown) => return Progress::Stalled,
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
            self.take_step_if_sufficient(context, 1.0, merit.total, promise);
            return Progress::Converged;
        }

        for halvings in 0..LENGTHS {
            let length = 0.5f64.powi(halvings);
            if self.take_step_if_sufficient(context, length, merit.total, promise) {
                return Progress::Improved;
            }
        }

        if promises_under(UNRESOLVED_SHARE) || promise <= UNRESOLVED_COST {
            Progress::Converged
        } else {
            Progress::Stalled
        }
    }

    /// Armijo's rule for one length; says whether the step was taken.
    fn take_step_if_sufficient<S: DiscreteSystem>(
        &mut self,
        context: &Context<'_, S>,
        length: f64,
        merit: f64,
        promise: f64,
    ) -> bool {
        if let Err(error) = self.workspace.try_step(context, length) {
            self.error = Some(error.into());
            return false;
        }

        let gain = merit - self.workspace.merit(&self.workspace.trial).total;
        let is_sufficient = gain >= SUFFICIENT * length * promise.max(0.0);
        if is_sufficient {
            self.workspace.accept_trial();
        }
        is_sufficient
    }

    fn is_feasible<S: DiscreteSystem>(&self, context: &Context<'_, S>) -> bool {
        is_feasible(
            &self.workspace.current,
            context.system.state_dim(),
            &context.feedback.constraints,
            &self.workspace.subproblem.program.solver,
        )
    }
}

/// The plan stays in the workspace, so that no iteration allocates; argmin sees only its cost.
type Iterate = IterState<(), (), (), (), (), f64>;

impl<S: DiscreteSystem> Solver<Context<'_, S>, Iterate> for GaussNewton<'_> {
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
            Progress::Stalled => {
                state.terminate_with(TerminationReason::SolverExit("no descent".to_owned()))
            }
        };
        Ok((state, None))
    }
}
