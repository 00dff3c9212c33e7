//! The plan that is applied where inputs have levels.
//!
//! The iterations work on continuous inputs, and their plan is also the start of the next step.
//! Once they end, the problem linearised along that plan is [rounded](crate::rounding).

use super::Context;
use super::staged::Staged;
use super::stagewise::{Law, Sizes};
use super::trajectory::Trajectory;
use super::workspace::Workspace;
use crate::problem::Problem;
use crate::rounding::Rounding;

#[derive(Clone, Debug)]
pub(super) struct OnLevels {
    pub(super) rounding: Rounding,
    /// The rounded inputs, and their simulation under a law without feedback.
    nominal: Trajectory,
    open_loop: Law,
    pub(super) plan: Trajectory,
}

impl OnLevels {
    /// `None` if every input is continuous.
    pub(super) fn new(problem: &Problem<'_>) -> Option<Self> {
        let horizon = problem.objective.horizon;
        let sizes = Sizes::of(problem);
        let rounding = Rounding::new(problem)?;
        let plan = Trajectory::zeros(horizon, sizes, problem.constraints);
        Some(Self {
            rounding,
            nominal: plan.clone(),
            open_loop: Law::zeros(horizon, sizes),
            plan,
        })
    }

    /// Rounds the current plan of `workspace`, and says whether the search for that ran to its end.
    /// If not, each input takes its nearest level.
    pub(super) fn round<S: Staged>(
        &mut self,
        workspace: &mut Workspace,
        context: &Context<'_, S>,
    ) -> bool {
        let problem = context.problem;
        let has_program = workspace.solve_whole_program(context);
        let program = &mut workspace.subproblem.program;
        let mut rounded = None;
        if has_program {
            rounded = self.rounding.round(problem, &mut program.solver);
        }

        let is_searched = rounded.is_some();
        let inputs = &mut self.nominal.inputs;
        inputs.copy_from_slice(rounded.unwrap_or(&workspace.current.inputs));
        (problem.constraints).enforce_all(problem.previous, inputs);

        // The inputs stand even if the system refuses them. The states are then the continuous
        // ones.
        let simulated =
            (self.plan).simulate(context, program, &self.nominal, &self.open_loop, 0.0, None);
        if simulated.is_err() {
            self.plan.states.copy_from_slice(&workspace.current.states);
        }
        self.plan.inputs.copy_from_slice(&self.nominal.inputs);
        is_searched
    }
}
