//! Which rows of a state constraint the inputs have too little hold on to be chased.
//!
//! A force takes time to move a position, and a valve upstream takes time to change a level. So the
//! first rows of a state constraint may depend on the inputs hardly or not at all. When a
//! disturbance breaks such a row, the exact answer divides the violation by that small lever. In a
//! fitted model the lever may even be nothing but noise, and the huge input then achieves nothing.
//!
//! A row's lever is measured by its compliance `c = aᵀ H⁻¹ a`: to move the row by `v` costs
//! `v² / 2c`. That does not depend on the units of the inputs, and it is compared with the full
//! compliance that the same constraint reaches later in the horizon, which takes out the units of
//! the states.
//!
//! | a leading row is | if its compliance is | and it is |
//! |---|---|---|
//! | dead | rounding, or too small to be told from an error of the fit | left out |
//! | weak | small, while some input is unlimited | met if that costs at most twice the plan |
//! | yielding | under a tenth of the full one, on a state that is only estimated | soft, so that it takes no more input than a row with that tenth would |
//!
//! Noise moves an estimate past its bound all the time. A yielding row lets it come back at the
//! plant's own pace, within the margin that such a state keeps.

use liftline_dynamics::Bounds;
use liftline_feedback::{Constraints, Sensing};
use liftline_models::EquilibriumSearch;

use super::rows_of;
use crate::QpSolver;
use crate::objective::Objective;

/// Shares of the full compliance. They are squares: the levers are 1e-6 and 3% of the full one.
const DEAD: f64 = 1e-12;
const WEAK: f64 = 1e-3;
/// A lever that grows tenfold in one step marks the end of a dead time. A sampled chain of up to
/// three integrators grows more slowly, by 3 or 7. Only rows under this share of the full
/// compliance count.
const SUDDEN_RISE: f64 = 1e-2;
/// A state is beyond the inputs if sweeping them over the data moves it by this share of its range.
const IMMOVABLE: f64 = 1e-4;
/// What a weak row may cost, as a multiple of the plan without it.
const WEAK_BUDGET: f64 = 2.0;
/// The share of the full compliance under which a row on an estimated state yields.
const YIELDING: f64 = 0.1;

#[derive(Clone, Debug)]
pub(super) struct Levers {
    /// For each limit of a stage, its compliance once the inputs have had time to act.
    full: Vec<f64>,
    fitted: Option<Fitted>,
    /// Whether some input has a side with neither a bound nor a rate limit.
    pub(super) has_unlimited_input: bool,
    /// The weak rows, which are left out and may come back.
    weak_rows: Vec<usize>,
}

/// The scales that a model's data gives.
#[derive(Clone, Debug)]
struct Fitted {
    /// Whether the fit has no error but rounding.
    is_exact: bool,
    /// For each limit of a stage, the compliance of a state that is beyond the inputs.
    immovable: Vec<f64>,
}

impl Levers {
    pub(super) fn new(objective: &Objective, constraints: &Constraints, sensing: &Sensing) -> Self {
        let limits = &constraints.limits;
        let is_unlimited = |l: usize| {
            let (lower, upper) = limits.range(l);
            (lower.is_infinite() || upper.is_infinite()) && limits.rate(l).is_infinite()
        };
        Self {
            full: vec![0.0; constraints.stage.len()],
            fitted: Fitted::new(objective, constraints, sensing),
            has_unlimited_input: (0..objective.input_dim).any(is_unlimited),
            weak_rows: Vec::with_capacity(objective.horizon * constraints.on_states().count()),
        }
    }

    /// The full compliance of limit `k`, as of the last [`Self::leave_out_weak_rows`].
    pub(super) fn full_compliance(&self, k: usize) -> f64 {
        self.full[k]
    }

    /// Has `solver` ignore the dead and the weak rows, and softens the yielding ones.
    pub(super) fn leave_out_weak_rows(&mut self, constraints: &Constraints, solver: &mut QpSolver) {
        self.weak_rows.clear();
        let per_stage = constraints.stage.len();
        let horizon = solver.rows.len() / per_stage;

        for (k, limit) in constraints.on_states() {
            // A heavy terminal weight stiffens the last row, so look at the middle too.
            let last = solver.compliance((horizon - 1) * per_stage + k);
            let full = last.max(solver.compliance(horizon / 2 * per_stage + k));
            self.full[k] = full;

            let doubtful = self.count_doubtful_rows(k, constraints, solver);
            for (t, row) in rows_of(k, constraints, solver).enumerate() {
                if solver.deadline.has_passed() {
                    return;
                }
                let compliance = solver.compliance(row);
                let is_dead = compliance <= DEAD * full || t < doubtful;
                if !is_dead && limit.margin > 0.0 && compliance < YIELDING * full {
                    solver.rows[row].softness = YIELDING * full - compliance;
                    continue;
                }

                let is_weak = self.has_unlimited_input && compliance < WEAK * full;
                if !is_dead && !is_weak {
                    break;
                }

                solver.rows[row].is_ignored = true;
                if !is_dead {
                    self.weak_rows.push(row);
                }
            }
        }
    }

    /// How many leading rows of limit `k` have levers that may be nothing but errors of the fit.
    fn count_doubtful_rows(
        &self,
        k: usize,
        constraints: &Constraints,
        solver: &mut QpSolver,
    ) -> usize {
        let Some(fitted) = &self.fitted else {
            return 0;
        };
        let rows = rows_of(k, constraints, solver);
        if self.full[k] <= fitted.immovable[k] {
            return rows.len();
        }
        if fitted.is_exact {
            return 0;
        }

        let mut doubtful = 0;
        let mut largest_so_far = 0.0f64;
        for (t, row) in rows.enumerate() {
            let compliance = solver.compliance(row);
            if largest_so_far < SUDDEN_RISE * compliance {
                doubtful = t;
            }
            if compliance >= SUDDEN_RISE * self.full[k] || solver.deadline.has_passed() {
                break;
            }
            largest_so_far = largest_so_far.max(compliance);
        }
        doubtful
    }

    /// Brings back the weak rows that can be met at a fair price, from a solution without them
    /// whose half cost is `cost`. Says whether that solution breaks any of those.
    pub(super) fn restore_affordable(&self, cost: f64, solver: &mut QpSolver) -> bool {
        let mut is_broken = false;
        for &index in &self.weak_rows {
            let compliance = solver.compliance(index);
            let row = &solver.rows[index];
            let violation = row.violation(solver.value(index, solver.solution()));

            // The row's multiplier would be λ = v / (c + softness), and the inputs would pay ½ λ²
            // c.
            let multiplier = violation / (compliance + row.softness);
            let price = 0.5 * multiplier * multiplier * compliance;

            if price <= WEAK_BUDGET * cost.max(0.0) {
                solver.rows[index].is_ignored = false;
                is_broken |= violation > 0.0;
            }
        }
        is_broken
    }
}

impl Fitted {
    /// `None` if the model has no record of its data.
    fn new(objective: &Objective, constraints: &Constraints, sensing: &Sensing) -> Option<Self> {
        let states = sensing.data.state_range.as_ref()?;
        let inputs = sensing.data.input_range.as_ref()?;

        // The half cost of one stage that is off by the width of the data, in every state and
        // input.
        let sweep =
            0.5 * (cost_of_widths(&objective.q, states) + cost_of_widths(&objective.r, inputs));

        // At the cost E of such a sweep over the whole horizon, a row moves by √(2 c E).
        let mut immovable = vec![0.0; constraints.stage.len()];
        for (k, limit) in constraints.on_states() {
            let terms = limit.normal.iter().zip(states.ranges());
            let width: f64 = terms.map(|(a, (low, high))| a.abs() * (high - low)).sum();
            immovable[k] = (IMMOVABLE * width).powi(2) / (2.0 * objective.horizon as f64 * sweep);
        }

        Some(Self {
            is_exact: (sensing.model()).is_some_and(EquilibriumSearch::is_exact_fit),
            immovable,
        })
    }
}

/// `Σ Wᵢᵢ widthᵢ²`.
fn cost_of_widths(weight: &[f64], range: &Bounds) -> f64 {
    let mut cost = 0.0;
    for (i, (low, high)) in range.ranges().enumerate() {
        cost += weight[i * range.dim() + i] * (high - low) * (high - low);
    }
    cost
}
