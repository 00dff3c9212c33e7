//! The quadratic program over the horizon, and what gives way when its state constraints ask too
//! much.
//!
//! It has one row for each limit of each stage, stage after stage. Input constraints always hold.
//! State constraints are pursued in this order:
//!
//! 1. Inputs are kept within reach of the model's data ([`Constraints::reach`]).
//! 2. The first rows of a state constraint, on which the inputs have next to no effect yet, are
//!    left out, and come back only if they can be met at a fair price ([`levers`]).
//! 3. If the remaining hard rows cannot all be met, or only at a price beyond reason, they are made
//!    soft at a steep penalty, which gives the plan that breaks them least.

mod levers;

use liftline_dynamics::{Status, check};
use liftline_feedback::{Constraints, Subject};

use self::levers::Levers;
use crate::problem::Problem;
use crate::qp::{MAX_CONSTRAINTS, Row};
use crate::{Error, QpSolver};

/// Breaking a hard constraint that cannot be met costs this many times what the inputs pay to move
/// it as far. So the plan breaks it least, to about one part in this many.
const ELASTIC_PENALTY: f64 = 1e6;
/// A row that was left out counts as met within this share of its size.
const NEGLIGIBLE_VIOLATION: f64 = 1e-7;

#[derive(Clone, Debug)]
pub(crate) struct Program {
    pub(crate) solver: QpSolver,
    levers: Levers,
    /// For each input, its bounds in this control step.
    reach: Vec<(f64, f64)>,
    /// The reach is set once in a control step, so that all its iterations solve one problem.
    reach_is_set: bool,
}

impl Program {
    /// A program with the bounds of every stage in place. Without `has_hessian`, `H` is the
    /// identity.
    pub(crate) fn new(problem: &Problem<'_>, has_hessian: bool) -> Result<Self, Error> {
        let Problem {
            objective,
            constraints,
            ..
        } = problem;
        let horizon = objective.horizon;
        let given = constraints.stage.iter().filter(|limit| limit.restricts());
        let factors = [horizon, given.count()];
        check::within("the number of constraints", &factors, MAX_CONSTRAINTS)?;

        let rows = horizon * constraints.stage.len();
        let mut solver = QpSolver::with_size(horizon * objective.input_dim, rows)?;
        if has_hessian {
            solver = solver.with_hessian();
        }
        if has_hessian && rows > 0 && constraints.only_bound_inputs() {
            solver = solver.with_only_bounds();
        }
        for (row, limit) in solver.rows.iter_mut().zip(constraints.stage.iter().cycle()) {
            row.lower = limit.lower;
            row.upper = limit.upper;
        }

        let ranges = (0..objective.input_dim).map(|l| constraints.limits.range(l));
        let mut program = Self {
            solver,
            levers: Levers::new(objective, constraints, problem.sensing),
            reach: ranges.collect(),
            reach_is_set: false,
        };
        program.withdraw_concessions(constraints);
        Ok(program)
    }

    /// Takes the deadline of a new control step, and gives the inputs their own bounds back.
    #[inline]
    pub(crate) fn begin_step(&mut self, problem: &Problem<'_>) {
        let constraints = problem.constraints;
        self.solver.deadline = problem.deadlines.search;
        if !std::mem::take(&mut self.reach_is_set) {
            return;
        }
        for (k, limit) in constraints.stage.iter().enumerate() {
            if let Subject::OneInput(l) = limit.subject {
                self.bound_input(constraints, k, l, (limit.lower, limit.upper));
            }
        }
    }

    /// The value nearest to `value` within the reach of input `l`.
    #[inline(always)]
    pub(crate) fn within_reach(&self, l: usize, value: f64) -> f64 {
        let (lower, upper) = self.reach[l];
        if value > upper {
            upper
        } else if value < lower {
            lower
        } else {
            value
        }
    }

    /// Makes every state constraint what the settings say again.
    pub(crate) fn withdraw_concessions(&mut self, constraints: &Constraints) {
        let softness = constraints.penalty.map_or(0.0, f64::recip);
        for (k, _) in constraints.on_states() {
            for row in rows_of(k, constraints, &self.solver) {
                self.solver.rows[row].softness = softness;
                self.solver.rows[row].is_ignored = false;
            }
        }
    }

    /// Solves the program, where `cost_at` gives the half cost of the free minimum. That takes
    /// work, and is seldom asked for.
    ///
    /// The status is `Converged`, or `Infeasible` if a hard state constraint had to give way.
    /// `IterationLimit` means that time ran out, at a point that may break any constraint, and
    /// `None` that there is no solution at all.
    pub(crate) fn solve(
        &mut self,
        problem: &Problem<'_>,
        cost_at: impl FnOnce(&[f64]) -> f64,
    ) -> Option<Status> {
        let constraints = problem.constraints;
        if !constraints.has(Subject::State) {
            let status = self.solver.run();
            return (status.is_converged() || self.solver.is_late(status)).then_some(status);
        }

        self.withdraw_concessions(constraints);
        if self.solver.try_free() {
            return Some(Status::Converged);
        }
        if !self.reach_is_set {
            self.set_reach(problem);
        }

        // Solve without the weak rows, and again with those that are worth their price.
        self.levers
            .leave_out_weak_rows(constraints, &mut self.solver);
        let mut status = self.solver.run();
        if status.is_converged()
            && !self.levers.has_unlimited_input
            && !self.has_let_a_row_break(constraints)
        {
            return Some(status);
        }

        let free_cost = cost_at(&self.solver.free);
        if status.is_converged() {
            let cost = free_cost + self.solver.price();
            if self.levers.restore_affordable(cost, &mut self.solver) {
                status = self.solver.run();
            }
        }

        if self.solver.is_late(status) {
            return Some(status);
        }

        let is_hard = constraints.penalty.is_none();
        if status.is_converged() && !(is_hard && self.costs_beyond_reason(constraints, free_cost)) {
            let gave_way = is_hard && self.breaks_a_row_let_go(constraints, free_cost);
            return Some(if gave_way { Status::Infeasible } else { status });
        }
        if !is_hard {
            return None;
        }

        self.make_elastic(constraints);
        let status = self.solver.run();
        if self.solver.is_late(status) {
            return Some(status);
        }
        status.is_converged().then_some(Status::Infeasible)
    }

    /// Bounds each input by its reach, given what the free minimum and the references ask of it.
    fn set_reach(&mut self, problem: &Problem<'_>) {
        let constraints = problem.constraints;
        let references = problem.objective.inputs.chunks_exact(self.reach.len());

        for (k, limit) in constraints.stage.iter().enumerate() {
            let Subject::OneInput(l) = limit.subject else {
                continue;
            };
            let mut least = f64::INFINITY;
            let mut most = f64::NEG_INFINITY;
            for (row, reference) in rows_of(k, constraints, &self.solver).zip(references.clone()) {
                let free = self.solver.value(row, &self.solver.free);
                least = least.min(free).min(reference[l]);
                most = most.max(free).max(reference[l]);
            }

            // Holding the last input must stay possible, or a rate limit could leave no plan.
            let (lower, upper) = constraints.reach(l, least, most);
            let previous = problem.previous[l];
            self.bound_input(
                constraints,
                k,
                l,
                (lower.min(previous), upper.max(previous)),
            );
        }
        self.reach_is_set = true;
    }

    /// Sets the bounds of input `l`, whose limit is number `k` of each stage.
    fn bound_input(&mut self, constraints: &Constraints, k: usize, l: usize, range: (f64, f64)) {
        self.reach[l] = range;
        for row in rows_of(k, constraints, &self.solver) {
            let row = &mut self.solver.rows[row];
            (row.lower, row.upper) = range;
        }
    }

    /// Whether unlimited inputs have met the state constraints only at a far higher price than
    /// breaking them would have. Holding the output of a plant with an unstable zero can take
    /// inputs that grow with every step.
    fn costs_beyond_reason(&self, constraints: &Constraints, free_cost: f64) -> bool {
        if !self.levers.has_unlimited_input {
            return false;
        }

        // What it would cost to mend each row that the free minimum breaks, with a firm hold on it.
        let mut plain_price = 0.0;
        for (k, _) in constraints.on_states() {
            for index in rows_of(k, constraints, &self.solver) {
                let row = &self.solver.rows[index];
                let violation = row.violation(self.solver.value(index, &self.solver.free));
                if violation > 0.0 && !row.is_ignored {
                    plain_price += 0.5 * violation * violation / self.levers.full_compliance(k);
                }
            }
        }
        plain_price > 0.0 && self.solver.price() > ELASTIC_PENALTY * (free_cost + plain_price)
    }

    /// Whether a hard constraint has a row that was left out or yields, and is broken at all.
    fn has_let_a_row_break(&self, constraints: &Constraints) -> bool {
        let solver = &self.solver;
        let is_broken = |(index, row): (usize, &Row)| {
            let is_let_go = row.is_ignored || !row.is_hard();
            is_let_go && row.violation(solver.value(index, solver.solution())) > 0.0
        };
        constraints.penalty.is_none() && solver.rows.iter().enumerate().any(is_broken)
    }

    /// Whether a row that was left out, or that yields, is broken by more than its margin.
    fn breaks_a_row_let_go(&self, constraints: &Constraints, free_cost: f64) -> bool {
        let cost = (free_cost + self.solver.price()).max(0.0);
        for (k, limit) in constraints.on_states() {
            // A bound may be zero, so its size includes how far the plan's cost could move it.
            let movement = (2.0 * cost * self.levers.full_compliance(k)).sqrt();
            for index in rows_of(k, constraints, &self.solver) {
                let row = &self.solver.rows[index];
                if row.is_ignored || !row.is_hard() {
                    let value = self.solver.value(index, self.solver.solution());
                    let rounding = NEGLIGIBLE_VIOLATION * (value.abs() + movement);
                    if row.violation(value) > limit.margin + rounding {
                        return true;
                    }
                }
            }
        }
        false
    }

    /// Makes the state constraints soft. Each is weighed by its own compliance, which takes the
    /// units out of the sum of their violations.
    fn make_elastic(&mut self, constraints: &Constraints) {
        for (k, _) in constraints.on_states() {
            let rows = rows_of(k, constraints, &self.solver);
            let mut compliance = 0.0f64;
            let deadline = self.solver.deadline;
            for row in rows.clone().take_while(|_| !deadline.has_passed()) {
                compliance = compliance.max(self.solver.compliance(row));
            }
            for row in rows {
                let softness = &mut self.solver.rows[row].softness;
                *softness = softness.max(compliance / ELASTIC_PENALTY);
            }
        }
    }
}

/// The rows of limit `k`, one for each stage.
fn rows_of(
    k: usize,
    constraints: &Constraints,
    solver: &QpSolver,
) -> std::iter::StepBy<std::ops::Range<usize>> {
    (k..solver.rows.len()).step_by(constraints.stage.len())
}
