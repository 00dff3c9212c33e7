use clarabel::solver::SolverStatus;
use good_lp::{Expression, ProblemVariables, Solution as _, SolverModel, variable};
use liftline_dynamics::{Status, check};

use crate::iteration::check_discount;
use crate::{Error, Mdp, Solution};

const MAX_STATES: usize = 2_500;
const MAX_PROBABILITIES: usize = 2_000_000;
/// What an interior-point answer, after one Bellman step, is held to.
const TOLERANCE: f64 = 1e-4;

impl Mdp {
    /// Solves `max Σ V` subject to `V ≤ c + λ Pᵀ V` for every allowed action, through good_lp.
    ///
    /// At most 2,500 states and 2,000,000 probabilities. The status is converged if the error bound
    /// is within 1e-4 of the largest value.
    pub fn solve_linear_program(&self, discount: f64) -> Result<Solution, Error> {
        check_discount(discount)?;
        let states = check::within(
            "the states of a linear program",
            &[self.states()],
            MAX_STATES,
        )?;
        check::within(
            "the probabilities of a linear program",
            &[self.transitions.nonzeros()],
            MAX_PROBABILITIES,
        )?;
        let allowed = || {
            self.costs
                .iter()
                .enumerate()
                .filter(|(_, cost)| cost.is_finite())
        };
        let unit = allowed()
            .map(|(_, cost)| cost.abs())
            .fold(f64::MIN_POSITIVE, f64::max);
        let mut variables = ProblemVariables::new();
        let values = variables.add_vector(variable(), states);
        let mut problem = variables
            .maximise(values.iter().sum::<Expression>())
            .using(good_lp::clarabel);
        problem
            .settings()
            .tol_gap_rel(1e-11)
            .tol_gap_abs(1e-11)
            .tol_feas(1e-11);
        for (column, cost) in allowed() {
            let (rows, probabilities) = self.transitions.column(column);
            let mut excess = Expression::from(values[column % states]);
            rows.iter()
                .zip(probabilities)
                .for_each(|(&row, p)| excess.add_mul(-discount * p, values[row as usize]));
            problem.add_constraint(excess.leq(cost / unit));
        }
        // good_lp calls an unbounded program solved, so the inner status decides.
        let solved = problem.solve().ok().filter(|solved| {
            matches!(
                solved.inner().status,
                SolverStatus::Solved | SolverStatus::AlmostSolved
            )
        });
        let solved = solved.ok_or(Error::Breakdown {
            what: "the linear program",
        })?;
        let mut values: Vec<f64> = values
            .iter()
            .map(|&value| unit * solved.value(value))
            .collect();
        let solution = self.certify(
            &mut values,
            discount,
            TOLERANCE,
            solved.inner().iterations as usize,
        )?;
        Ok(Solution {
            status: if solution.status.is_converged() {
                Status::Converged
            } else {
                Status::Stalled
            },
            ..solution
        })
    }
}
