//! The measure by which the line search compares plans:
//!
//! ```text
//! merit = cost + Σ violation² / (2 softness)  +  Σ weight · violation
//!                 over the soft rows             over the hard rows
//! ```
//!
//! Which rows are soft, hard or left out is as the last quadratic program had it, so that the merit
//! and the step pursue the same problem. With weights above the multipliers, the least merit is at
//! the constrained optimum. Each limit has a weight of its own, since each has its own units.

use liftline_feedback::{Constraints, Subject};

use super::trajectory::Trajectory;
use crate::QpSolver;

/// A weight is this many times its multipliers, and falls by at most this factor in an iteration.
const WEIGHT_MARGIN: f64 = 2.0;
/// A violation within this share of the size of its terms is rounding.
const FEASIBILITY: f64 = 1e-8;

#[derive(Clone, Copy)]
pub(super) struct Merit {
    /// The cost, with the penalties of soft rows.
    pub(super) cost: f64,
    /// That, and the weighted violations of hard rows.
    pub(super) total: f64,
}

/// For each limit of a stage, the weight of its violations.
#[derive(Clone, Debug)]
pub(super) struct MeritWeights(Vec<f64>);

impl MeritWeights {
    pub(super) fn zeros(constraints: &Constraints) -> Self {
        Self(vec![0.0; constraints.stage.len()])
    }

    pub(super) fn clear(&mut self) {
        self.0.fill(0.0);
    }

    /// Lets the weights fall, at the start of an iteration.
    pub(super) fn relax(&mut self) {
        for weight in &mut self.0 {
            *weight /= WEIGHT_MARGIN;
        }
    }

    /// Raises the weights above the multipliers of `solver`.
    pub(super) fn exceed_multipliers(&mut self, solver: &QpSolver) {
        for (row, multiplier) in solver.hard_multipliers() {
            let limit = row % self.0.len();
            self.0[limit] = self.0[limit].max(WEIGHT_MARGIN * multiplier);
        }
    }

    pub(super) fn merit(&self, plan: &Trajectory, solver: &QpSolver) -> Merit {
        let mut cost = plan.cost;
        let mut hard = 0.0;

        let rows = solver.rows.iter().zip(self.0.iter().cycle());
        for (&value, (row, weight)) in plan.values.iter().zip(rows) {
            if row.is_ignored {
                continue;
            }
            let violation = row.violation(value);
            if row.is_hard() {
                hard += weight * violation;
            } else {
                cost += 0.5 * violation * violation / row.softness;
            }
        }
        Merit {
            cost,
            total: cost + hard,
        }
    }
}

/// Whether `plan` meets the hard rows of `solver`, up to rounding. `dim` is the length of its
/// states.
pub(super) fn is_feasible(
    plan: &Trajectory,
    dim: usize,
    constraints: &Constraints,
    solver: &QpSolver,
) -> bool {
    let per_stage = constraints.stage.len();
    for (k, limit) in constraints.stage.iter().enumerate() {
        let rows = (k..plan.values.len()).step_by(per_stage);
        let hard = rows.filter(|&i| solver.rows[i].is_hard() && !solver.rows[i].is_ignored);
        let violations = hard.map(|i| solver.rows[i].violation(plan.values[i]));
        let worst = violations.fold(0.0, f64::max);
        if worst == 0.0 {
            continue;
        }

        // The size of the limit's terms, at the stage where they are largest.
        let subjects = match limit.subject {
            Subject::State => plan.states.chunks_exact(dim),
            _ => plan.inputs.chunks_exact(limit.normal.len()),
        };
        let terms = |subject: &[f64]| -> f64 {
            limit
                .normal
                .iter()
                .zip(subject)
                .map(|(a, x)| (a * x).abs())
                .sum()
        };
        if worst > FEASIBILITY * subjects.map(terms).fold(0.0, f64::max) {
            return false;
        }
    }
    true
}
