//! The optimal values as a linear program, solved by Clarabel's interior-point method:
//!
//! ```text
//! maximise    Σⱼ V(sⱼ)
//! subject to  V(sⱼ) − λ Σᵢ Pᵢⱼₗ V(sᵢ) ≤ c(sⱼ, aₗ)    for every allowed action aₗ at sⱼ
//! ```
//!
//! One Bellman step from its answer then gives the policy and a bound on the error.

use clarabel::solver::SolverStatus;
use good_lp::{Expression, ProblemVariables, Solution as _, SolverModel, variable};
use liftline_dynamics::{Status, check};

use crate::Error;
use crate::process::Mdp;
use crate::settings::check_discount;
use crate::solution::Solution;

const MAX_STATES: usize = 2_500;
const MAX_PROBABILITIES: usize = 2_000_000;
/// What Clarabel is asked for. The error of the values is up to `1 / (1 − λ)` times as large.
const SOLVER_TOLERANCE: f64 = 1e-11;
/// What its answer, after one Bellman step, is held to.
const TOLERANCE: f64 = 1e-4;

const BREAKDOWN: Error = Error::Breakdown {
    what: "the linear program",
};

impl Mdp {
    /// Solves `max Σ V` subject to `V ≤ c + λ Pᵀ V` for every allowed action, through good_lp.
    ///
    /// The status is converged if the error bound is within 1e-4 of the largest value.
    ///
    /// # Errors
    ///
    /// More than 2,500 states or 2,000,000 probabilities are refused. [`Error::Breakdown`] if the
    /// interior-point method fails.
    pub fn solve_linear_program(&self, discount: f64) -> Result<Solution, Error> {
        check_discount(discount)?;
        let states = self.states();
        let probabilities = self.transitions.nonzeros();
        check::within("the states of a linear program", &[states], MAX_STATES)?;
        check::within(
            "the probabilities of a linear program",
            &[probabilities],
            MAX_PROBABILITIES,
        )?;

        // Some of the solver's tolerances are absolute, so costs are in units of the largest.
        let allowed_costs = self.costs.iter().filter(|cost| cost.is_finite());
        let unit = allowed_costs
            .map(|cost| cost.abs())
            .fold(f64::MIN_POSITIVE, f64::max);

        // The objective.
        let mut variables = ProblemVariables::new();
        let unknowns = variables.add_vector(variable(), states);
        let total: Expression = unknowns.iter().sum();
        let mut problem = variables.maximise(total).using(good_lp::clarabel);
        problem
            .settings()
            .tol_gap_rel(SOLVER_TOLERANCE)
            .tol_gap_abs(SOLVER_TOLERANCE)
            .tol_feas(SOLVER_TOLERANCE);

        // One constraint for each allowed action at each state.
        for action in 0..self.actions() {
            for state in 0..states {
                let column = self.column_index(state, action);
                if self.costs[column].is_infinite() {
                    continue;
                }
                let (rows, probabilities) = self.transitions.column(column);
                let mut excess = Expression::from(unknowns[state]);
                for (&row, probability) in rows.iter().zip(probabilities) {
                    excess.add_mul(-discount * probability, unknowns[row as usize]);
                }
                problem.add_constraint(excess.leq(self.costs[column] / unit));
            }
        }

        // good_lp calls an unbounded program solved, so Clarabel's own status decides.
        let solved = problem.solve().map_err(|_| BREAKDOWN)?;
        if !matches!(
            solved.inner().status,
            SolverStatus::Solved | SolverStatus::AlmostSolved
        ) {
            return Err(BREAKDOWN);
        }

        // The solver has ended, so an answer that misses the tolerance is a stall.
        let mut values: Vec<f64> = unknowns.iter().map(|&v| unit * solved.value(v)).collect();
        let iterations = solved.inner().iterations as usize;
        let mut solution = self.certify(&mut values, discount, TOLERANCE, iterations)?;
        if !solution.status.is_converged() {
            solution.status = Status::Stalled;
        }
        Ok(solution)
    }
}
