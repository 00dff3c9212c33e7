//! The plan that the iterations start from. There are three candidates:
//!
//! 1. the last plan, moved on by one step, under its feedback;
//! 2. the reference inputs, without feedback;
//! 3. the regulator of the system linearised at the references, which keeps an unstable plant in
//!    hand.
//!
//! The first is taken at once if its solve converged and its cost has not leapt. Otherwise the best
//! of the three is.

use liftline_feedback::Constraints;

use super::Context;
use super::staged::Staged;
use super::stagewise::Sizes;
use super::trajectory::Trajectory;
use super::workspace::{Origin, Workspace};
use crate::Error;

/// A cost that grows by more than this factor means a new situation, where the old plan may be a
/// trap.
const LEAP: f64 = 4.0;
/// A guess that breaks a hard constraint by a thousandth of its size counts as twice as costly.
const VIOLATION_WEIGHT: f64 = 1e6;

/// What the last control step left in the workspace.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum LastPlan {
    None,
    Unconverged,
    Converged,
}

/// Makes the first plan of a control step the current one. A cost under `rounding` counts as zero.
///
/// If no candidate can be simulated, the error is that of the reference inputs.
pub(super) fn first_plan<S: Staged>(
    workspace: &mut Workspace,
    context: &Context<'_, S>,
    last_plan: LastPlan,
    rounding: f64,
) -> Result<(), Error> {
    let constraints = context.problem.constraints;
    let sizes = context.system.sizes();
    let mut best = BestSoFar::default();
    workspace.begin_step(context.problem, last_plan != LastPlan::None);

    // 1. The last plan.
    if last_plan != LastPlan::None {
        let last_cost = workspace.current.cost;
        workspace.current.shift(sizes);
        workspace.law.shift(sizes);
        if workspace
            .try_likely_plan(context, Origin::Step(0.0))
            .is_ok()
        {
            best.consider(workspace, constraints);
            let has_leapt = workspace.current.cost > LEAP * last_cost + rounding;
            if last_plan == LastPlan::Converged && !has_leapt {
                return Ok(());
            }
        }
    }

    if context.problem.deadlines.search.has_passed() && best.score.is_some() {
        return Ok(());
    }

    // 2. The reference inputs.
    let has_states = write_references(context, &mut workspace.aim);
    workspace.law.clear();
    let open_loop = workspace.try_plan(context, Origin::Aim);
    if open_loop.is_ok() {
        best.consider(workspace, constraints);
    }

    // 3. The regulator.
    if has_states && workspace.regulate(context) && workspace.try_plan(context, Origin::Aim).is_ok()
    {
        best.consider(workspace, constraints);
    }

    match best.score {
        Some(_) => Ok(()),
        None => open_loop,
    }
}

/// Writes the references as a trajectory. If the model cannot encode their states, it writes zeros
/// for those and returns `false`.
fn write_references<S: Staged>(context: &Context<'_, S>, plan: &mut Trajectory) -> bool {
    let problem = context.problem;
    plan.inputs.copy_from_slice(&problem.objective.inputs);

    // `xₜ` belongs to stage `t − 1`, and `x₀` borrows the reference of the first stage.
    let Sizes { dim, m } = context.system.sizes();
    for t in 0..=problem.objective.horizon {
        let stage = t.saturating_sub(1);
        let (earlier, later) = plan.states.split_at_mut(t * dim);
        let state = &mut later[..dim];

        if t > 0 && (problem.objective).has_same_references(t.saturating_sub(2), stage) {
            state.copy_from_slice(&earlier[(t - 1) * dim..]);
            continue;
        }

        let (own, last_input) = state.split_at_mut(problem.state.len());
        last_input.copy_from_slice(&plan.inputs[stage * m..][..last_input.len()]);
        if problem.resting_state_into(stage, own).is_err() {
            plan.states.fill(0.0);
            return false;
        }
    }
    true
}

#[derive(Default)]
struct BestSoFar {
    score: Option<Score>,
}

impl BestSoFar {
    /// Makes the workspace's trial its current plan, if no better one has been considered.
    fn consider(&mut self, workspace: &mut Workspace, constraints: &Constraints) {
        let score = Score::of(&workspace.trial, constraints);
        if self.score.is_none_or(|best| score.beats(best)) {
            self.score = Some(score);
            workspace.accept_trial();
        }
    }
}

/// The cost of a guess, with its violations of the state constraints.
#[derive(Clone, Copy)]
pub(super) struct Score {
    /// With the penalties of soft constraints.
    cost: f64,
    /// The sum of the squared violations of hard ones. There are no multipliers yet to weigh those
    /// by, so each is taken relative to the largest value of its limit.
    violation: f64,
}

impl Score {
    pub(super) fn of(plan: &Trajectory, constraints: &Constraints) -> Self {
        let mut squares = 0.0;
        let mut relative_squares = 0.0;

        for (k, limit) in constraints.on_states() {
            let values = plan.values[k..].iter().step_by(constraints.stage.len());
            let worst = values
                .clone()
                .map(|&v| limit.violation(v))
                .fold(0.0, f64::max);
            let size = values.clone().map(|v| v.abs()).fold(worst, f64::max);
            if worst > 0.0 {
                for &value in values {
                    let violation = limit.violation(value);
                    squares += violation * violation;
                    relative_squares += (violation / size).powi(2);
                }
            }
        }

        match constraints.penalty {
            Some(penalty) => Self {
                cost: plan.cost + 0.5 * penalty * squares,
                violation: 0.0,
            },
            None => Self {
                cost: plan.cost,
                violation: relative_squares,
            },
        }
    }

    /// Violations are priced by the larger of the two costs, so that even a plan which costs
    /// nothing pays for its own.
    pub(super) fn beats(self, other: Self) -> bool {
        let price = VIOLATION_WEIGHT * self.cost.max(other.cost);
        self.cost + price * self.violation < other.cost + price * other.violation
    }
}
