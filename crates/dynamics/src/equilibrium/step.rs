//! One Gauss–Newton step: the goals of the search, linearised and in the problem's own units.
//!
//! The variables are `[d; c; e]`, each within bounds:
//!
//! | | what it is | its bounds |
//! |---|---|---|
//! | `d` | the change of `[x; u]` | those of the inputs |
//! | `c` | for each constraint, an admissible change of its value | those of the constraint |
//! | `e` | for each state, its drift as a share of what is allowed, if any is | ±1 |
//!
//! While the constraints or the drift do not count, their variables are held at zero.

use super::priorities::{Goal, Priorities};
use super::problem::{EquilibriumConstraint, EquilibriumProblem, Linearization, Weight};
use super::units::Units;

/// A change or a residual counts as zero within this share of the values that it comes from, plus
/// the second share of the largest value of all.
const OWN_TOLERANCE: f64 = 1e-7;
const SHARED_TOLERANCE: f64 = 1e-10;
/// The root of a soft penalty counts at most this many times that of `Q`, to keep rounding small.
const MAX_PENALTY_ROOT: f64 = 1e5;

#[derive(Clone, Debug)]
pub(super) struct Step {
    /// The change of `[x; u]`, in the user's units.
    pub(super) change: Vec<f64>,
    /// The units in which the step was found.
    pub(super) units: Units,
    /// In the order of their priority.
    goals: [Goal; 6],
    priorities: Priorities,
}

pub(super) struct Outcome {
    pub(super) is_negligible: bool,
    /// Whether the linearised system rests after the step, within the hard constraints.
    pub(super) reaches_equilibrium: bool,
}

impl Step {
    pub(super) fn new(problem: &EquilibriumProblem) -> Self {
        let unknowns = problem.wanted.len();
        let constraints = problem.constraints.len();
        let variables = unknowns + constraints + problem.drift.len();

        let rows = [
            problem.state_dim,
            constraints,
            problem.q.factor.nrows() + constraints,
            2 * problem.drift.len(),
            problem.r.factor.nrows(),
            unknowns,
        ];
        let goals = rows.map(|rows| Goal::blank(rows, variables));
        Self {
            change: vec![0.0; unknowns],
            units: Units::new(unknowns),
            priorities: Priorities::new(&goals, variables),
            goals,
        }
    }

    /// Finds the change from `here`. It fails if the numbers overflow.
    pub(super) fn towards_equilibrium(
        &mut self,
        problem: &EquilibriumProblem,
        here: &Linearization,
    ) -> Option<Outcome> {
        self.units.choose(problem, here);
        let units = &self.units.values[..];
        let scaled = Scaled::new(problem, here, units);

        self.goals.iter_mut().for_each(Goal::clear);
        let [rest, hard, target, drift, input_target, all_targets] = &mut self.goals;
        scaled.write_rest(rest);
        scaled.write_hard_constraints(hard);
        scaled.write_near_target(target);
        scaled.write_least_drift(drift);
        scaled.write_distance(&problem.r, problem.state_dim, input_target);
        scaled.write_near_all_targets(all_targets);
        scaled.write_bounds(&mut self.priorities.lower, &mut self.priorities.upper);

        let solution = self.priorities.solve(&self.goals)?;
        for (j, change) in self.change.iter_mut().enumerate() {
            *change = solution[j] * units[j];
        }

        // What counts as zero in each entry of `d`.
        let unknowns = units.len();
        let size = |j: usize| here.point[j].abs().max(problem.wanted[j].abs()) / units[j];
        let shared = SHARED_TOLERANCE * (0..unknowns).map(size).fold(1.0, f64::max);
        let tolerance = |j: usize| OWN_TOLERANCE * size(j) + shared;

        let is_met = |goal: &Goal| {
            (0..goal.wanted.len()).all(|i| {
                let terms = (0..unknowns).map(|j| goal.matrix[(i, j)].abs() * tolerance(j));
                goal.residual(i, solution).abs() <= shared + terms.sum::<f64>()
            })
        };
        let is_negligible = (0..unknowns).all(|j| solution[j].abs() <= tolerance(j));
        Some(Outcome {
            is_negligible,
            reaches_equilibrium: is_negligible && is_met(&self.goals[0]) && is_met(&self.goals[1]),
        })
    }
}

/// The linearised problem with its units `S`, from which the goals are written.
struct Scaled<'a> {
    problem: &'a EquilibriumProblem,
    here: &'a Linearization,
    units: &'a [f64],
    /// The constraints and the drifts that count in this search.
    constraints: &'a [EquilibriumConstraint],
    drift: &'a [f64],
    /// Where `c` and `e` start among the variables.
    first_constraint: usize,
    first_drift: usize,
}

impl<'a> Scaled<'a> {
    fn new(problem: &'a EquilibriumProblem, here: &'a Linearization, units: &'a [f64]) -> Self {
        let mut scaled = Self {
            problem,
            here,
            units,
            constraints: &[],
            drift: &[],
            first_constraint: units.len(),
            first_drift: units.len() + problem.constraints.len(),
        };
        if problem.is_constrained {
            scaled.constraints = &problem.constraints;
        }
        if problem.allows_drift {
            scaled.drift = &problem.drift;
        }
        scaled
    }

    /// The entry of `d` that would bring variable `j` to its target.
    fn to_target(&self, j: usize) -> f64 {
        (self.problem.wanted[j] - self.here.point[j]) / self.units[j]
    }

    /// The unit of a constraint's value: the most that one unit of a variable changes it.
    fn constraint_unit(&self, constraint: &EquilibriumConstraint) -> f64 {
        let terms = constraint.normal.iter().zip(self.units);
        terms.fold(f64::MIN_POSITIVE, |most, (a, unit)| {
            most.max(a.abs() * unit)
        })
    }

    fn write_bounds(&self, lower: &mut [f64], upper: &mut [f64]) {
        let point = &self.here.point;
        lower.fill(0.0);
        upper.fill(0.0);

        for (j, value) in point.iter().enumerate() {
            lower[j] = (self.problem.lower[j] - value) / self.units[j];
            upper[j] = (self.problem.upper[j] - value) / self.units[j];
        }

        for (k, constraint) in self.constraints.iter().enumerate() {
            let value = constraint.value(point);
            let unit = self.constraint_unit(constraint);
            lower[self.first_constraint + k] = (constraint.lower - value) / unit;
            upper[self.first_constraint + k] = (constraint.upper - value) / unit;
        }

        for i in 0..self.drift.len() {
            lower[self.first_drift + i] = -1.0;
            upper[self.first_drift + i] = 1.0;
        }
    }

    /// `([∂F/∂x  ∂F/∂u] − [I 0]) S d − drift · e = x − F(x, u)`.
    fn write_rest(&self, goal: &mut Goal) {
        let Linearization {
            point,
            next,
            jacobian,
        } = self.here;

        for i in 0..next.len() {
            let slope = |j: usize| (jacobian[(i, j)] - f64::from(i == j)) * self.units[j];

            // A large row is scaled down. A small one is not scaled up, since it may be rounding.
            let slopes = (0..point.len()).map(|j| slope(j).abs());
            let row_unit = slopes.fold(self.units[i], f64::max);

            for j in 0..point.len() {
                goal.matrix[(i, j)] = slope(j) / row_unit;
            }
            if let Some(drift) = self.drift.get(i) {
                goal.matrix[(i, self.first_drift + i)] = -drift / row_unit;
            }
            goal.wanted[i] = (point[i] - next[i]) / row_unit;
        }
    }

    /// Writes `weight · (normal · S d − cₖ) = 0` for constraint `k` into `row` of `goal`.
    fn write_constraint(&self, k: usize, weight: f64, goal: &mut Goal, row: usize) {
        let constraint = &self.constraints[k];
        let unit = self.constraint_unit(constraint);
        for (j, a) in constraint.normal.iter().enumerate() {
            goal.matrix[(row, j)] = weight * (a * self.units[j] / unit);
        }
        goal.matrix[(row, self.first_constraint + k)] = -weight;
    }

    fn write_hard_constraints(&self, goal: &mut Goal) {
        for (k, constraint) in self.constraints.iter().enumerate() {
            if constraint.penalty.is_none() {
                self.write_constraint(k, 1.0, goal, k);
            }
        }
    }

    /// `√Q (x + S d − x̄) = 0`, and each soft constraint at the root of its penalty.
    fn write_near_target(&self, goal: &mut Goal) {
        let divisor = self.write_distance(&self.problem.q, 0, goal);

        let first_row = self.problem.q.factor.nrows();
        for (k, constraint) in self.constraints.iter().enumerate() {
            if let Some(penalty) = constraint.penalty {
                let weight = penalty.sqrt() * self.constraint_unit(constraint) / divisor;
                self.write_constraint(k, weight.min(MAX_PENALTY_ROOT), goal, first_row + k);
            }
        }
    }

    /// `e = 0`, against keeping the states near their targets. Without that, a state that has no
    /// weight would wander along the errors of the model.
    fn write_least_drift(&self, goal: &mut Goal) {
        let drifts = self.drift.len();
        for i in 0..drifts {
            goal.matrix[(i, self.first_drift + i)] = 1.0;
            goal.matrix[(drifts + i, i)] = 1.0;
            goal.wanted[drifts + i] = self.to_target(i);
        }
    }

    /// `[x; u] + S d = [x̄; ū]`, which settles whatever is still open.
    fn write_near_all_targets(&self, goal: &mut Goal) {
        for j in 0..self.units.len() {
            goal.matrix[(j, j)] = 1.0;
            goal.wanted[j] = self.to_target(j);
        }
    }

    /// Writes into the first rows of `goal` that the variables from `first` on be at their targets,
    /// as weighed by `weight`. The rows are divided so that their entries are at most about 1, and
    /// the divisor is returned.
    fn write_distance(&self, weight: &Weight, first: usize, goal: &mut Goal) -> f64 {
        let size = weight.roots.len();
        let scaled_root = |j: usize| weight.roots[j] * self.units[first + j];
        let divisor = (0..size).map(scaled_root).fold(f64::MIN_POSITIVE, f64::max);

        // The rows are those of C D S.
        for j in 0..size {
            let share = scaled_root(j) / divisor;
            let to_target = self.to_target(first + j);
            for (row, entry) in weight.factor.col_as_slice(j).iter().enumerate() {
                goal.matrix[(row, first + j)] = entry * share;
                goal.wanted[row] += entry * share * to_target;
            }
        }
        divisor
    }
}
