//! The L1 and L∞ losses, as linear programs through good_lp and Clarabel.
//!
//! With `rᵢₖ` for entry `i` of the residual `W φ − z⁺` of sample `k`, and `wₖ` for its weight:
//!
//! ```text
//! L1:  minimise Σᵢₖ tᵢₖ   subject to −tᵢₖ ≤ wₖ rᵢₖ ≤ tᵢₖ
//! L∞:  minimise t         subject to −t ≤ wₖ rᵢₖ ≤ t
//! ```
//!
//! A Markov model adds `W ≥ 0` and columns that sum to 1, which ties all rows into one program.
//! Each row of a Koopman model is a program of its own. Its regressors, targets and sample weights
//! are scaled to a size of 1, so that the solver's tolerances mean the same in any units.

use std::ops::Range;

use clarabel::solver::{IPSolver, SolverStatus};
use faer::{Mat, Scale};
use good_lp::solvers::clarabel::ClarabelProblem;
use good_lp::{Expression, ProblemVariables, SolverModel, Variable, variable};
use liftline_dynamics::{Status, check};
use liftline_models::Structure;
use rayon::prelude::*;

use super::least_squares::independent_regressors;
use super::{Solution, squared_fit};
use crate::Error;
use crate::moments::{Block, Moments, Samples};
use crate::settings::{FitSettings, Loss};

/// The most samples × features × regressors.
const MAX_COEFFICIENTS: usize = 5_000_000;
/// The most weights of a Markov model, whose column sums tie them into one dense system.
const MAX_COUPLED_WEIGHTS: usize = 4096;
/// Clarabel is asked for this share of the tolerance, as its own gap is that of the scaled program.
const TOLERANCE_SHARE: f64 = 1e-2;

const BREAKDOWN: Error = Error::Breakdown {
    what: "the linear program",
};

/// Refuses a program that is too large, before anything is allocated for it.
pub(crate) fn check_size(structure: &Structure, samples: usize) -> Result<(), Error> {
    let features = structure.feature_dim();
    let regressors = structure.regressor_dim();

    let what = "samples × features × regressors of a linear program";
    check::within(what, &[samples, features, regressors], MAX_COEFFICIENTS)?;
    if structure.kind().is_markov() {
        let what = "the Markov weights of a linear program";
        check::within(what, &[features, regressors], MAX_COUPLED_WEIGHTS)?;
    }
    Ok(())
}

/// Fits `samples`, whose moments are `moments`, by the L1 or the L∞ loss.
pub(crate) fn solve(
    moments: &Moments,
    samples: Samples<'_>,
    settings: &FitSettings,
) -> Result<Solution, Error> {
    // The squared fit supplies the conditioning, and the weights of what is never visited.
    let Solution {
        mut weights,
        mut report,
    } = squared_fit(moments)?;
    let program = Program::new(moments.structure(), samples, &report.unvisited, settings)?;

    // Solve the groups of rows that are independent of each other.
    let features = weights.nrows();
    let group_size = if program.stochastic { features } else { 1 };
    let groups: Vec<Range<usize>> = Block::runs(0..features, group_size).collect();
    let parts: Vec<Part> = groups
        .into_par_iter()
        .map(|rows| program.solve(rows))
        .collect::<Result<_, _>>()?;
    for part in &parts {
        for (k, column) in program.columns.iter().enumerate() {
            for (offset, i) in part.rows.clone().enumerate() {
                weights[(i, column.regressor)] = part.weights[(offset, k)];
            }
        }
    }

    // The loss is taken from the weights themselves, and its lower bound from the duals.
    let bounds = parts.iter().map(|part| part.lower_bound);
    let lower_bound = if program.is_summed() {
        bounds.sum()
    } else {
        bounds.fold(0.0, f64::max)
    };
    report.loss = program.loss(&weights);
    report.gram_too_poor = false;
    report.iterations = parts.iter().map(|part| part.iterations).max().unwrap_or(0);
    match parts.iter().find(|part| !part.status.is_converged()) {
        Some(unfinished) => {
            report.status = unfinished.status;
            report.gap = None;
        }
        None => {
            report.status = Status::Converged;
            report.gap = Some((report.loss - lower_bound).max(0.0));
        }
    }
    Ok(Solution { weights, report })
}

/// What the programs of all rows have in common.
struct Program<'a> {
    samples: Samples<'a>,
    /// The regressors and targets of all samples, without their weights.
    lifted: Block,
    mean_weight: f64,
    columns: Vec<Column>,
    /// Whether the weights are transition probabilities.
    stochastic: bool,
    settings: &'a FitSettings,
}

/// A regressor that takes part.
struct Column {
    regressor: usize,
    /// What it is divided by.
    unit: f64,
}

/// The solution for some rows of the weights.
struct Part {
    rows: Range<usize>,
    /// A column for each of the program's.
    weights: Mat<f64>,
    /// A lower bound on the loss of these rows, from the dual.
    lower_bound: f64,
    status: Status,
    iterations: usize,
}

impl<'a> Program<'a> {
    fn new(
        structure: &Structure,
        samples: Samples<'a>,
        unvisited: &[usize],
        settings: &'a FitSettings,
    ) -> Result<Self, Error> {
        let stochastic = structure.kind().is_markov();
        let mut lifted = Block::new(structure, samples.len());
        lifted.fill(structure, samples.unweighted(), 0..samples.len())?;

        // Probabilities have a scale already, and must keep it to sum to 1.
        let mut columns = Vec::new();
        for regressor in 0..independent_regressors(structure) {
            if unvisited.binary_search(&regressor).is_err() {
                let largest = lifted.regressors().row(regressor).norm_max();
                let unit = if stochastic { 1.0 } else { largest };
                columns.push(Column { regressor, unit });
            }
        }

        Ok(Self {
            samples,
            lifted,
            mean_weight: samples.total_weight() / samples.len() as f64,
            columns,
            stochastic,
            settings,
        })
    }

    /// Whether the loss is L1, and not L∞.
    fn is_summed(&self) -> bool {
        self.settings.loss == Loss::L1
    }

    /// The weighted mean of `‖r‖₁`, or the largest `w ‖r‖∞`.
    fn loss(&self, weights: &Mat<f64>) -> f64 {
        let residuals = weights * self.lifted.regressors() - self.lifted.targets();
        let residuals = residuals.col_iter().enumerate();
        if self.is_summed() {
            let errors = residuals.map(|(k, r)| self.samples.weight(k) * r.norm_l1());
            errors.sum::<f64>() / self.samples.total_weight()
        } else {
            let errors = residuals.map(|(k, r)| self.samples.weight(k) * r.norm_max());
            errors.fold(0.0, f64::max)
        }
    }

    fn solve(&self, rows: Range<usize>) -> Result<Part, Error> {
        let targets = self.lifted.targets().subrows(rows.start, rows.len());
        let largest = targets.norm_max();
        let target_unit = if largest.is_normal() && !self.stochastic {
            largest
        } else {
            1.0
        };

        // good_lp's own `solve` drops an unfinished iterate, and calls an unbounded program solved.
        let problem = self.formulate(rows.clone(), target_unit);
        let mut solver = problem.try_into_solver().map_err(|_| BREAKDOWN)?;
        solver.solve();
        let solution = &solver.solution;
        let status = match solution.status {
            SolverStatus::Solved => Status::Converged,
            SolverStatus::MaxIterations => Status::IterationLimit,
            SolverStatus::AlmostSolved | SolverStatus::InsufficientProgress => Status::Stalled,
            _ => return Err(BREAKDOWN),
        };

        // The weights are the first unknowns, row after row. Undo their scaling.
        let width = self.columns.len();
        let mut weights = Mat::from_fn(rows.len(), width, |i, k| {
            solution.x[i * width + k] * target_unit / self.columns[k].unit
        });
        if self.stochastic {
            put_on_simplex(&mut weights);
        }

        // Undo the scaling of the objective, in which the sample weights have a mean of 1.
        let to_loss = if self.is_summed() {
            (self.samples.len() as f64).recip()
        } else {
            self.mean_weight
        };
        Ok(Part {
            rows,
            weights,
            lower_bound: solution.obj_val_dual * target_unit * to_loss,
            status,
            iterations: solution.iterations as usize,
        })
    }

    /// The program for `rows` of the weights, with their targets divided by `target_unit`.
    fn formulate(&self, rows: Range<usize>, target_unit: f64) -> ClarabelProblem {
        let count = self.samples.len();

        // The unknowns: the weights, then the bounds t on the residuals.
        let mut variables = ProblemVariables::new();
        let definition = if self.stochastic {
            variable().min(0)
        } else {
            variable()
        };
        let weights: Vec<Vec<Variable>> = rows
            .clone()
            .map(|_| variables.add_vector(definition.clone(), self.columns.len()))
            .collect();
        let bound_count = if self.is_summed() {
            count * rows.len()
        } else {
            1
        };
        let bounds = variables.add_vector(variable(), bound_count);

        let objective: Expression = bounds.iter().sum();
        let mut problem = variables.minimise(objective).using(good_lp::clarabel);
        let max_iterations = u32::try_from(self.settings.max_iterations()).unwrap_or(u32::MAX);
        let tolerance = TOLERANCE_SHARE * self.settings.tolerance();
        problem
            .settings()
            .max_iter(max_iterations)
            .tol_gap_rel(tolerance)
            .tol_gap_abs(tolerance);

        // −t ≤ wₖ rᵢₖ ≤ t
        for (offset, row) in weights.iter().enumerate() {
            for k in 0..count {
                let residual = self.residual(row, rows.start + offset, k, target_unit);
                let bound = if self.is_summed() {
                    bounds[offset * count + k]
                } else {
                    bounds[0]
                };
                problem.add_constraint(residual.clone().leq(bound));
                problem.add_constraint((-residual).leq(bound));
            }
        }

        // Σᵢ Wᵢⱼ = 1
        if self.stochastic {
            for column in 0..self.columns.len() {
                let sum: Expression = weights.iter().map(|row| row[column]).sum();
                problem.add_constraint(sum.eq(1));
            }
        }
        problem
    }

    /// The scaled `wₖ rᵢₖ`, in the unknowns `row` for row `i` of the weights.
    fn residual(&self, row: &[Variable], i: usize, k: usize, target_unit: f64) -> Expression {
        let share = self.samples.weight(k) / self.mean_weight;
        let mut residual = Expression::from(-share * self.lifted.targets()[(i, k)] / target_unit);
        for (&unknown, column) in row.iter().zip(&self.columns) {
            let regressor = self.lifted.regressors()[(column.regressor, k)];
            if regressor != 0.0 {
                residual.add_mul(share * regressor / column.unit, unknown);
            }
        }
        residual
    }
}

/// Makes each column a distribution, which an interior point is only to its tolerance.
fn put_on_simplex(weights: &mut Mat<f64>) {
    for mut column in weights.col_iter_mut() {
        for probability in column.as_mut().iter_mut() {
            *probability = probability.max(f64::MIN_POSITIVE);
        }
        column /= Scale(column.sum());
    }
}
