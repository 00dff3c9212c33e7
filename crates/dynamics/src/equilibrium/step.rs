//! One Gauss–Newton step: the goals of the search, linearised and in the problem's own units.
//!
//! The variables are `[d; c; e]`, each within bounds:
//!
//! | | what it is | its bounds |
//! |---|---|---|
//! | `d` | the change of `[x; u]` | those of the inputs |
//! | `c` | for each constraint, an admissible change of its value | those of the constraint |
//! | `e` | for each state, its drift as a share of what is allowed, if any is | ±1 |

use faer::{Col, Mat, Side};

use super::priorities::{self, Goal};
use super::{Linearization, Problem, RestConstraint, units};

/// A change or a residual counts as zero within this share of the values that it comes from, plus
/// the second share of the largest value of all.
const OWN_TOLERANCE: f64 = 1e-7;
const SHARED_TOLERANCE: f64 = 1e-10;
/// An eigenvalue of a weight with a unit diagonal is zero under this.
const NO_WEIGHT: f64 = 1e-12;
/// The root of a soft penalty counts at most this many times that of `Q`, to keep rounding small.
const MAX_PENALTY_ROOT: f64 = 1e5;

pub(super) struct Step {
    /// The change of `[x; u]`, in the user's units.
    pub(super) change: Col<f64>,
    /// The units in which the step was found.
    pub(super) units: Vec<f64>,
    pub(super) is_negligible: bool,
    /// Whether the linearised system rests after the step, within the hard constraints.
    pub(super) reaches_rest: bool,
}

impl Step {
    /// `None` if the numbers overflow.
    pub(super) fn towards_rest(problem: &Problem<'_>, here: &Linearization) -> Option<Self> {
        let scaled = Scaled::new(problem, here);
        let goals = [
            scaled.rest(),
            scaled.hard_constraints(),
            scaled.near_target()?,
            scaled.least_drift(),
            scaled.near_input_target()?,
            scaled.near_all_targets(),
        ];
        let (lower, upper) = scaled.bounds();
        let solution = priorities::solve(&goals, &lower, &upper)?;

        // What counts as zero in each entry of `d`.
        let unknowns = here.point.len();
        let size = |j: usize| here.point[j].abs().max(problem.wanted[j].abs()) / scaled.units[j];
        let shared = SHARED_TOLERANCE * (0..unknowns).map(size).fold(1.0, f64::max);
        let tolerance = |j: usize| OWN_TOLERANCE * size(j) + shared;

        let is_met = |goal: &Goal| {
            let residual = goal.residual(&solution);
            (0..residual.nrows()).all(|i| {
                let terms = (0..unknowns).map(|j| goal.matrix[(i, j)].abs() * tolerance(j));
                residual[i].abs() <= shared + terms.sum::<f64>()
            })
        };

        Some(Self {
            change: Col::from_fn(unknowns, |j| solution[j] * scaled.units[j]),
            is_negligible: (0..unknowns).all(|j| solution[j].abs() <= tolerance(j)),
            reaches_rest: is_met(&goals[0]) && is_met(&goals[1]),
            units: scaled.units,
        })
    }
}

/// The linearised problem with its units `S`, from which the goals are written.
struct Scaled<'a> {
    problem: &'a Problem<'a>,
    here: &'a Linearization,
    units: Vec<f64>,
    /// Where `c` and `e` start among the variables, and the number of all variables.
    first_constraint: usize,
    first_drift: usize,
    variables: usize,
}

impl<'a> Scaled<'a> {
    fn new(problem: &'a Problem<'a>, here: &'a Linearization) -> Self {
        let first_constraint = here.point.len();
        let first_drift = first_constraint + problem.conditions.constraints.len();
        Self {
            problem,
            here,
            units: units::choose(problem, here),
            first_constraint,
            first_drift,
            variables: first_drift + problem.conditions.drift.map_or(0, <[f64]>::len),
        }
    }

    /// The entry of `d` that would bring variable `j` to its target.
    fn to_target(&self, j: usize) -> f64 {
        (self.problem.wanted[j] - self.here.point[j]) / self.units[j]
    }

    /// The unit of a constraint's value: the most that one unit of a variable changes it.
    fn constraint_unit(&self, constraint: &RestConstraint) -> f64 {
        let terms = constraint.normal.iter().zip(&self.units);
        terms.fold(f64::MIN_POSITIVE, |most, (a, unit)| {
            most.max(a.abs() * unit)
        })
    }

    /// The lower and the upper bounds of the variables.
    fn bounds(&self) -> (Vec<f64>, Vec<f64>) {
        let point = &self.here.point;
        let mut lower = vec![-1.0; self.variables];
        let mut upper = vec![1.0; self.variables];

        for (j, value) in point.iter().enumerate() {
            lower[j] = (self.problem.lower[j] - value) / self.units[j];
            upper[j] = (self.problem.upper[j] - value) / self.units[j];
        }

        for (k, constraint) in self.problem.conditions.constraints.iter().enumerate() {
            let value: f64 = constraint
                .normal
                .iter()
                .zip(point)
                .map(|(a, p)| a * p)
                .sum();
            let unit = self.constraint_unit(constraint);
            lower[self.first_constraint + k] = (constraint.lower - value) / unit;
            upper[self.first_constraint + k] = (constraint.upper - value) / unit;
        }
        (lower, upper)
    }

    /// `([∂F/∂x  ∂F/∂u] − [I 0]) S d − drift · e = x − F(x, u)`.
    fn rest(&self) -> Goal {
        let Linearization {
            point,
            next,
            jacobian,
        } = self.here;
        let mut goal = Goal::blank(next.len(), self.variables);

        for i in 0..next.len() {
            let slope = |j: usize| (jacobian[(i, j)] - f64::from(i == j)) * self.units[j];

            // A large row is scaled down. A small one is not scaled up, since it may be rounding.
            let slopes = (0..point.len()).map(|j| slope(j).abs());
            let row_unit = slopes.fold(self.units[i], f64::max);

            for j in 0..point.len() {
                goal.matrix[(i, j)] = slope(j) / row_unit;
            }
            if let Some(drift) = self.problem.conditions.drift {
                goal.matrix[(i, self.first_drift + i)] = -drift[i] / row_unit;
            }
            goal.wanted[i] = (point[i] - next[i]) / row_unit;
        }
        goal
    }

    /// Writes `weight · (normal · S d − cₖ) = 0` for constraint `k` into `row` of `goal`.
    fn write_constraint(&self, k: usize, weight: f64, goal: &mut Goal, row: usize) {
        let constraint = &self.problem.conditions.constraints[k];
        let unit = self.constraint_unit(constraint);
        for (j, a) in constraint.normal.iter().enumerate() {
            goal.matrix[(row, j)] = weight * (a * self.units[j] / unit);
        }
        goal.matrix[(row, self.first_constraint + k)] = -weight;
    }

    fn hard_constraints(&self) -> Goal {
        let constraints = self.problem.conditions.constraints;
        let mut goal = Goal::blank(constraints.len(), self.variables);
        for (k, constraint) in constraints.iter().enumerate() {
            if constraint.penalty.is_none() {
                self.write_constraint(k, 1.0, &mut goal, k);
            }
        }
        goal
    }

    /// `√Q (x + S d − x̄) = 0`, and each soft constraint at the root of its penalty.
    fn near_target(&self) -> Option<Goal> {
        let n = self.problem.state_dim;
        let constraints = self.problem.conditions.constraints;
        let mut goal = Goal::blank(n + constraints.len(), self.variables);
        let divisor = self.write_distance(self.problem.cost.q(), 0, &mut goal)?;

        for (k, constraint) in constraints.iter().enumerate() {
            if let Some(penalty) = constraint.penalty {
                let weight = penalty.sqrt() * self.constraint_unit(constraint) / divisor;
                self.write_constraint(k, weight.min(MAX_PENALTY_ROOT), &mut goal, n + k);
            }
        }
        Some(goal)
    }

    /// `e = 0`, against keeping the states near their targets. Without that, a state that has no
    /// weight would wander along the errors of the model.
    fn least_drift(&self) -> Goal {
        let drifts = self.variables - self.first_drift;
        let mut goal = Goal::blank(2 * drifts, self.variables);
        for i in 0..drifts {
            goal.matrix[(i, self.first_drift + i)] = 1.0;
            goal.matrix[(drifts + i, i)] = 1.0;
            goal.wanted[drifts + i] = self.to_target(i);
        }
        goal
    }

    /// `√R (u + S d − ū) = 0`.
    fn near_input_target(&self) -> Option<Goal> {
        let weight = self.problem.cost.r();
        let mut goal = Goal::blank(weight.nrows(), self.variables);
        self.write_distance(weight, self.problem.state_dim, &mut goal)?;
        Some(goal)
    }

    /// `[x; u] + S d = [x̄; ū]`, which settles whatever is still open.
    fn near_all_targets(&self) -> Goal {
        let unknowns = self.here.point.len();
        Goal {
            matrix: Mat::identity(unknowns, self.variables),
            wanted: Col::from_fn(unknowns, |j| self.to_target(j)),
        }
    }

    /// Writes into the first rows of `goal` that the variables from `first` on be at their targets,
    /// as weighed by `weight`. The rows are divided so that their entries are at most about 1, and
    /// the divisor is returned.
    fn write_distance(
        &self,
        weight: faer::MatRef<'_, f64>,
        first: usize,
        goal: &mut Goal,
    ) -> Option<f64> {
        let size = weight.nrows();
        let roots: Vec<f64> = (0..size).map(|j| weight[(j, j)].max(0.0).sqrt()).collect();
        let scaled_root = |j: usize| roots[j] * self.units[first + j];
        let divisor = (0..size).map(scaled_root).fold(f64::MIN_POSITIVE, f64::max);

        // W = D V Λ Vᵀ D, where D holds the roots of the diagonal, so that Λ is free of units.
        let correlation = Mat::from_fn(size, size, |i, j| {
            if roots[i] > 0.0 && roots[j] > 0.0 {
                weight[(i, j)] / roots[i] / roots[j]
            } else {
                0.0
            }
        });
        let eigen = correlation.self_adjoint_eigen(Side::Lower).ok()?;

        // The rows are those of √Λ Vᵀ D S.
        for row in (0..size).filter(|&row| eigen.S()[row] > NO_WEIGHT) {
            for j in 0..size {
                let entry =
                    eigen.S()[row].sqrt() * eigen.U()[(j, row)] * (scaled_root(j) / divisor);
                goal.matrix[(row, first + j)] = entry;
                goal.wanted[row] += entry * self.to_target(first + j);
            }
        }
        Some(divisor)
    }
}
