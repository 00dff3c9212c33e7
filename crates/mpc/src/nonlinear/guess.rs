//! The plan that the iterations start from. There are three candidates:
//!
//! 1. the last plan, moved on by one step, under its feedback;
//! 2. the reference inputs, without feedback;
//! 3. the regulator of the system linearised at the references, which keeps an unstable plant in
//!    hand.
//!
//! The first is taken at once if its solve converged and its cost has not leapt. Otherwise the best
//! of the three is.

use liftline_dynamics::{self as dynamics, DiscreteSystem};

use super::Context;
use super::stagewise::Sizes;
use super::trajectory::Trajectory;
use super::workspace::Workspace;
use crate::constraints::Constraints;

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
pub(super) fn first_plan<S: DiscreteSystem>(
    workspace: &mut Workspace,
    context: &Context<'_, S>,
    last_plan: LastPlan,
    rounding: f64,
) -> Result<(), dynamics::Error> {
    let constraints = &context.feedback.constraints;
    let sizes = Sizes::of(context.system);
    let mut best = BestSoFar::default();
    workspace.begin_step(constraints, last_plan != LastPlan::None);

    // 1. The last plan.
    if last_plan != LastPlan::None {
        let last_cost = workspace.current.cost;
        workspace.current.shift(sizes);
        workspace.law.shift(sizes);
        if workspace.try_step(context, 0.0).is_ok() {
            best.consider(workspace, constraints);
            let has_leapt = workspace.current.cost > LEAP * last_cost + rounding;
            if last_plan == LastPlan::Converged && !has_leapt {
                return Ok(());
            }
        }
    }

    // 2. The reference inputs.
    let mut references = workspace.current.clone();
    let has_states = write_references(context, &mut references);
    workspace.law.clear();
    let open_loop = workspace.try_about(context, &references);
    if open_loop.is_ok() {
        best.consider(workspace, constraints);
    }

    // 3. The regulator.
    if has_states
        && workspace.regulate(context, &references)
        && workspace.try_about(context, &references).is_ok()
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
fn write_references<S: DiscreteSystem>(context: &Context<'_, S>, plan: &mut Trajectory) -> bool {
    let feedback = context.feedback;
    plan.inputs.copy_from_slice(&feedback.objective.inputs);

    // `xₜ` belongs to stage `t − 1`, and `x₀` borrows the reference of the first stage.
    let dim = context.system.state_dim();
    for t in 0..=feedback.objective.horizon {
        let stage = t.saturating_sub(1);
        let (earlier, later) = plan.states.split_at_mut(t * dim);
        let state = &mut later[..dim];

        // Hidden states take a search, so make one only where the references change.
        if t > 0 && (feedback.objective).has_same_references(t.saturating_sub(2), stage) {
            state.copy_from_slice(&earlier[(t - 1) * dim..]);
        } else if feedback.rest_into(stage, state).is_err() {
            plan.states.fill(0.0);
            return false;
        }
    }
    true
}

#[derive(Default)]
struct BestSoFar {
    score: Option<f64>,
}

impl BestSoFar {
    /// Makes the workspace's trial its current plan, if no better one has been considered.
    fn consider(&mut self, workspace: &mut Workspace, constraints: &Constraints) {
        let score = score(&workspace.trial, constraints);
        if self.score.is_none_or(|best| score < best) {
            self.score = Some(score);
            workspace.accept_trial();
        }
    }
}

/// The cost of a guess, with its violations of the state constraints. There are no multipliers yet
/// to weigh hard ones by, so each is taken relative to the largest value of its limit.
fn score(plan: &Trajectory, constraints: &Constraints) -> f64 {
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
        Some(penalty) => plan.cost + 0.5 * penalty * squares,
        None => plan.cost * (1.0 + VIOLATION_WEIGHT * relative_squares),
    }
}
