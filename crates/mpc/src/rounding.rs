//! From the best plan with continuous inputs to a good one on their levels.
//!
//! About the solution of the quadratic program, a change `δ` of the plan costs
//!
//! ```text
//! ½ δᵀ H δ − Σ yᵢ δᵢ
//! ```
//!
//! where `yᵢ` is the multiplier of row `i`, and `δᵢ` the change of its value. Let `C Cᵀ` be the
//! Cholesky factorisation of the inputs' part of `H⁻¹`, in the order of time. With `δ = C w` the
//! first term is `½ ‖w‖²`, and each input depends only on the `w` up to its own. So a choice of the
//! first inputs has a price that already counts the best continuous answer of all later ones.
//!
//! The method is a beam search on that price. Input after input, every kept plan branches to the
//! two levels around its best value, and the cheapest branches are kept. Both choices of the very
//! first input keep a beam of their own to the end, and so does the plan of the last period. It is
//! exact while no branch is dropped, and otherwise a heuristic.

use faer::Mat;
use liftline_feedback::stages::shift;
use liftline_feedback::{Constraints, Subject};
use liftline_models::kernels::add_scaled;

use crate::QpSolver;
use crate::problem::Problem;
use crate::warm_start::refill;

/// The plans that are kept for each choice of the first input.
const BEAM: usize = 16;
/// Breaking a hard state constraint costs this many times what the inputs pay to move it as far.
const HARD_PENALTY: f64 = 1e4;

#[derive(Clone, Debug)]
pub(crate) struct Rounding {
    /// The rows of the program whose values the search follows: in each stage those of the inputs,
    /// and then those of the states.
    rows: Vec<Followed>,
    rows_per_stage: usize,
    /// For each input, how a unit of its `w` moves those values.
    factor: Mat<f64>,
    plans: Vec<Partial>,
    next_plans: Vec<Partial>,
    branches: Vec<Branch>,
    /// The result, which is the last period's until the search ends.
    inputs: Vec<f64>,
    has_last_plan: bool,
}

#[derive(Clone, Copy, Debug, Default)]
struct Followed {
    row: usize,
    /// Its value and its multiplier at the solution.
    solved: f64,
    multiplier: f64,
    /// A violation `v` costs `v² / (2 softness)`.
    softness: f64,
}

/// A plan whose first inputs are chosen.
#[derive(Clone, Debug)]
struct Partial {
    family: Family,
    price: f64,
    /// The followed rows: as chosen, and then the best continuous ones.
    values: Vec<f64>,
}

/// Plans compete only within their family, until the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Family {
    LastPlan,
    Undecided,
    FirstBelow,
    FirstAbove,
}

/// One value for the next input of a plan.
#[derive(Clone, Copy, Debug)]
struct Branch {
    parent: usize,
    family: Family,
    value: f64,
    price: f64,
}

impl Rounding {
    /// `None` if every input is continuous.
    pub(crate) fn new(problem: &Problem<'_>) -> Option<Self> {
        let limits = &problem.constraints.stage;
        if problem.constraints.levels.is_empty() {
            return None;
        }

        let is_input = |k: &usize| matches!(limits[*k].subject, Subject::OneInput(_));
        let on_states = problem.constraints.on_states().map(|(k, _)| k);
        let of_a_stage: Vec<usize> = (0..limits.len())
            .filter(is_input)
            .chain(on_states)
            .collect();
        let mut rows = Vec::new();
        for t in 0..problem.objective.horizon {
            rows.extend(of_a_stage.iter().map(|k| Followed {
                row: t * limits.len() + k,
                ..Followed::default()
            }));
        }

        let variables = problem.objective.inputs.len();
        let plan = Partial {
            family: Family::Undecided,
            price: 0.0,
            values: vec![0.0; rows.len()],
        };
        let plans = vec![plan; 3 * BEAM];
        Some(Self {
            factor: Mat::zeros(rows.len(), variables),
            rows_per_stage: of_a_stage.len(),
            rows,
            branches: Vec::with_capacity(2 * plans.len()),
            next_plans: plans.clone(),
            plans,
            inputs: vec![0.0; variables],
            has_last_plan: false,
        })
    }

    /// The plan of the last period; empty if there is none.
    pub(crate) fn last_plan(&self) -> &[f64] {
        if self.has_last_plan {
            &self.inputs
        } else {
            &[]
        }
    }

    /// Replaces it. One of another length counts as none.
    pub(crate) fn set_last_plan(&mut self, inputs: &[f64]) {
        self.has_last_plan = refill(&mut self.inputs, inputs);
    }

    /// The inputs of a plan on the levels, near the solution of `solver`. `None` if time ran out,
    /// or the program is too badly conditioned.
    pub(crate) fn round(&mut self, problem: &Problem<'_>, solver: &mut QpSolver) -> Option<&[f64]> {
        let m = problem.objective.input_dim;
        let has_last_plan = std::mem::take(&mut self.has_last_plan);
        shift(&mut self.inputs, m);
        self.factorize(problem, solver)?;

        let mut count = 1 + usize::from(has_last_plan);
        for (plan, family) in (self.plans.iter_mut()).zip([Family::Undecided, Family::LastPlan]) {
            plan.family = family;
            plan.price = 0.0;
            for (value, row) in plan.values.iter_mut().zip(&self.rows) {
                *value = row.solved;
            }
        }

        for variable in 0..self.inputs.len() {
            let width = if problem.deadlines.finish.has_passed() {
                1
            } else {
                BEAM
            };
            self.branch(variable, count, problem);
            count = self.keep_cheapest(variable, m, width);
            if (variable + 1) % m == 0 {
                self.charge_states(variable / m, m, count, solver);
            }
        }

        let best = (self.plans[..count].iter()).min_by(|a, b| a.price.total_cmp(&b.price))?;
        for variable in 0..self.inputs.len() {
            self.inputs[variable] = best.values[self.place(variable, m)];
        }
        self.has_last_plan = best.price.is_finite();
        self.has_last_plan.then_some(&self.inputs)
    }

    /// The place of an input of the horizon among the followed rows.
    fn place(&self, variable: usize, m: usize) -> usize {
        variable / m * self.rows_per_stage + variable % m
    }

    /// Notes the solution, and writes `C` with the rows of the states among its own.
    fn factorize(&mut self, problem: &Problem<'_>, solver: &mut QpSolver) -> Option<()> {
        let m = problem.objective.input_dim;
        for followed in &mut self.rows {
            problem.deadlines.finish.check().ok()?;
            let compliance = solver.compliance(followed.row);
            let softness = solver.rows[followed.row].softness;
            followed.solved = solver.value(followed.row, solver.solution());
            followed.multiplier = solver.multiplier(followed.row);
            followed.softness = softness.max(compliance / HARD_PENALTY);
        }

        for variable in 0..self.inputs.len() {
            problem.deadlines.finish.check().ok()?;
            let place = self.place(variable, m);
            let own_row = self.rows[place].row;
            for (k, followed) in self.rows.iter().enumerate().skip(place) {
                self.factor[(k, variable)] = solver.coupling(followed.row, own_row);
            }

            // Take off what the earlier inputs explain.
            for earlier in 0..variable {
                let share = self.factor[(place, earlier)];
                for k in place..self.rows.len() {
                    self.factor[(k, variable)] -= share * self.factor[(k, earlier)];
                }
            }

            let column = &mut self.factor.col_as_slice_mut(variable)[place..];
            let pivot = column[0].sqrt();
            if !pivot.is_normal() {
                return None;
            }
            for entry in column {
                *entry /= pivot;
            }
        }
        Some(())
    }

    /// Lists the choices of `variable` for each of the first `count` plans.
    fn branch(&mut self, variable: usize, count: usize, problem: &Problem<'_>) {
        let m = problem.objective.input_dim;
        let l = variable % m;
        let place = self.place(variable, m);
        let followed = self.rows[place];
        let is_in_last_plan = variable + m < self.inputs.len();

        self.branches.clear();
        for (parent, plan) in self.plans[..count].iter().enumerate() {
            let previous = match place.checked_sub(self.rows_per_stage) {
                Some(earlier) => plan.values[earlier],
                None => problem.previous[l],
            };
            let best = plan.values[place];
            let wanted = match plan.family {
                Family::LastPlan if is_in_last_plan => self.inputs[variable],
                _ => best,
            };
            let [below, above] = neighbours(problem.constraints, l, previous, wanted);

            let choices = [(below, Family::FirstBelow), (above, Family::FirstAbove)];
            for &(value, first) in &choices[..1 + usize::from(above != below)] {
                let w = (value - best) / self.factor[(place, variable)];
                let pull = followed.multiplier * (value - followed.solved);
                self.branches.push(Branch {
                    parent,
                    family: match plan.family {
                        Family::Undecided => first,
                        family => family,
                    },
                    value,
                    price: plan.price + 0.5 * w * w - pull,
                });
            }
        }
    }

    /// Makes plans of the `width` cheapest branches of each family, and returns their number.
    fn keep_cheapest(&mut self, variable: usize, m: usize, width: usize) -> usize {
        let place = self.place(variable, m);
        let column = &self.factor.col_as_slice(variable)[place..];
        (self.branches)
            .sort_unstable_by(|a, b| a.family.cmp(&b.family).then(a.price.total_cmp(&b.price)));

        let mut count = 0;
        for family in self.branches.chunk_by(|a, b| a.family == b.family) {
            for branch in family.iter().take(width) {
                let plan = &mut self.next_plans[count];
                plan.family = branch.family;
                plan.price = branch.price;
                plan.values
                    .copy_from_slice(&self.plans[branch.parent].values);

                let w = (branch.value - plan.values[place]) / column[0];
                add_scaled(&mut plan.values[place..], w, column);
                plan.values[place] = branch.value;
                count += 1;
            }
        }
        std::mem::swap(&mut self.plans, &mut self.next_plans);
        count
    }

    /// Adds the price of the states of stage `t`, whose inputs are all chosen.
    fn charge_states(&mut self, t: usize, m: usize, count: usize, solver: &QpSolver) {
        for place in t * self.rows_per_stage + m..(t + 1) * self.rows_per_stage {
            let followed = self.rows[place];
            let row = &solver.rows[followed.row];
            if row.is_ignored || followed.softness <= 0.0 {
                continue;
            }

            for plan in &mut self.plans[..count] {
                let value = plan.values[place];
                let violation = row.violation(value);
                plan.price += 0.5 * violation * violation / followed.softness;
                plan.price -= followed.multiplier * (value - followed.solved);
            }
        }
    }
}

/// The values of input `l` that are next below and next above `wanted`, among those that it may
/// take after `previous`. They are the same if there is no choice.
fn neighbours(constraints: &Constraints, l: usize, previous: f64, wanted: f64) -> [f64; 2] {
    let Constraints { limits, levels, .. } = constraints;
    let within = limits.clamp(l, previous, wanted);
    let own = levels.of(l);
    let below = own.iter().copied().rfind(|&level| level <= within);
    let above = own.iter().copied().find(|&level| level >= within);

    // Past the outermost level, the next one inwards is the other choice.
    let pair = match (own, below, above) {
        ([lowest, second, ..], ..) if wanted < *lowest => [*lowest, *second],
        ([.., second, highest], ..) if wanted > *highest => [*second, *highest],
        (_, Some(below), Some(above)) => [below, above],
        _ => [within, within],
    };
    pair.map(|value| levels.nearest(l, limits, previous, value))
}
