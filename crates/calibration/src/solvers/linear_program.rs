//! The L1 and L∞ losses, as linear programs through good_lp and Clarabel.

use std::ops::Range;

use clarabel::solver::{IPSolver, SolverStatus};
use faer::Mat;
use good_lp::{Expression, ProblemVariables, SolverModel, Variable, variable};
use liftline_dynamics::{Status, check};
use liftline_models::Structure;
use rayon::prelude::*;

use super::least_squares::independent_regressors;
use super::Solution;
use crate::moments::{Block, Samples};
use crate::{Error, FitSettings, Loss, Moments};

const MAX_COEFFICIENTS: usize = 5_000_000;
/// The column sums of a Markov model tie all its weights into one dense system.
const MAX_COUPLED_WEIGHTS: usize = 4096;

pub(crate) fn check_size(structure: &Structure, samples: usize) -> Result<(), Error> {
    let (features, regressors) = (structure.feature_dim(), structure.regressor_dim());
    let what = "samples × features × regressors of a linear program";
    check::within(what, &[samples, features, regressors], MAX_COEFFICIENTS)?;
    if structure.kind().is_markov() {
        check::within(
            "the Markov weights of a linear program",
            &[features, regressors],
            MAX_COUPLED_WEIGHTS,
        )?;
    }
    Ok(())
}

struct Program<'a> {
    lifted: Block,
    samples: Samples<'a>,
    /// The regressors that take part, each with its largest magnitude.
    columns: Vec<(usize, f64)>,
    stochastic: bool,
    settings: &'a FitSettings,
}

/// Some rows of the weights.
struct Part {
    weights: Mat<f64>,
    /// A lower bound on the loss of these rows, from the dual.
    bound: f64,
    status: Status,
    iterations: usize,
}

pub(crate) fn solve(
    moments: &Moments,
    samples: Samples<'_>,
    settings: &FitSettings,
) -> Result<Solution, Error> {
    let structure = moments.structure();
    let (features, stochastic) = (structure.feature_dim(), structure.kind().is_markov());
    // The squared fit supplies the conditioning, and the weights of what is never visited.
    let start = moments.fit(&FitSettings::default())?;
    let (mut report, mut weights) = (start.report, start.model.weights()?);
    let mut lifted = Block::new(structure, samples.len());
    lifted.fill(structure, samples.unweighted(), 0..samples.len())?;
    let used = (0..independent_regressors(structure))
        .filter(|j| report.unvisited.binary_search(j).is_err());
    let columns = used
        .map(|j| {
            (
                j,
                if stochastic {
                    1.0
                } else {
                    lifted.regressors().row(j).norm_max()
                },
            )
        })
        .collect();
    let program = Program {
        lifted,
        samples,
        columns,
        stochastic,
        settings,
    };
    // The rows of a Koopman model are independent programs.
    let groups: Vec<Range<usize>> =
        Block::runs(0..features, if stochastic { features } else { 1 }).collect();
    let parts: Vec<Part> = groups
        .par_iter()
        .map(|rows| program.solve(rows.clone()))
        .collect::<Result<_, _>>()?;
    for (rows, part) in groups.iter().zip(&parts) {
        for (k, &(j, _)) in program.columns.iter().enumerate() {
            weights
                .col_mut(j)
                .subrows_mut(rows.start, rows.len())
                .copy_from(part.weights.col(k));
        }
    }
    let residuals = &weights * program.lifted.regressors() - program.lifted.targets();
    let (residuals, bounds) = (
        residuals.col_iter().enumerate(),
        parts.iter().map(|part| part.bound),
    );
    let (loss, bound) = match settings.loss {
        Loss::L1 => (
            residuals
                .map(|(k, r)| samples.weight(k) * r.norm_l1())
                .sum::<f64>()
                / moments.weight(),
            bounds.sum(),
        ),
        _ => (
            residuals
                .map(|(k, r)| samples.weight(k) * r.norm_max())
                .fold(0.0, f64::max),
            bounds.fold(0.0, f64::max),
        ),
    };
    let proven = parts.iter().all(|part| part.status.is_converged());
    (report.loss, report.gap) = (loss, proven.then_some((loss - bound).max(0.0)));
    report.status = parts
        .iter()
        .map(|part| part.status)
        .find(|status| !status.is_converged())
        .unwrap_or(Status::Converged);
    report.iterations = parts.iter().map(|part| part.iterations).max().unwrap_or(0);
    Ok(Solution { weights, report })
}

impl Program<'_> {
    fn solve(&self, rows: Range<usize>) -> Result<Part, Error> {
        let (phi, targets) = (
            self.lifted.regressors(),
            self.lifted.targets().subrows(rows.start, rows.len()),
        );
        let unit = Some(targets.norm_max())
            .filter(|size| size.is_normal() && !self.stochastic)
            .unwrap_or(1.0);
        let (count, mean_weight) = (
            self.samples.len(),
            self.samples.total_weight() / self.samples.len() as f64,
        );
        let mut variables = ProblemVariables::new();
        let weight = if self.stochastic {
            variable().min(0)
        } else {
            variable()
        };
        let unknowns: Vec<Vec<Variable>> = rows
            .map(|_| variables.add_vector(weight.clone(), self.columns.len()))
            .collect();
        let summed = self.settings.loss == Loss::L1;
        let slacks =
            variables.add_vector(variable(), if summed { count * unknowns.len() } else { 1 });
        let mut problem = variables
            .minimise(slacks.iter().sum::<Expression>())
            .using(good_lp::clarabel);
        problem.settings().max_iter(
            self.settings
                .max_iterations()
                .try_into()
                .unwrap_or(u32::MAX),
        );
        let tolerance = 1e-2 * self.settings.tolerance();
        problem
            .settings()
            .tol_gap_rel(tolerance)
            .tol_gap_abs(tolerance);
        for (i, row) in unknowns.iter().enumerate() {
            for k in 0..count {
                let share = self.samples.weight(k) / mean_weight;
                let mut residual = Expression::from(-share * targets[(i, k)] / unit);
                for (&unknown, &(j, size)) in row
                    .iter()
                    .zip(&self.columns)
                    .filter(|(_, column)| phi[(column.0, k)] != 0.0)
                {
                    residual.add_mul(share * phi[(j, k)] / size, unknown);
                }
                let slack = slacks[if summed { i * count + k } else { 0 }];
                problem.add_constraint(residual.clone().leq(slack));
                problem.add_constraint((-residual).leq(slack));
            }
        }
        for column in (0..self.columns.len()).filter(|_| self.stochastic) {
            problem.add_constraint(
                unknowns
                    .iter()
                    .map(|row| row[column])
                    .sum::<Expression>()
                    .eq(1),
            );
        }
        // good_lp's own solve drops an unfinished iterate, and calls an unbounded program solved.
        let failure = Error::Breakdown {
            what: "the linear program",
        };
        let mut solver = problem.try_into_solver().map_err(|_| failure.clone())?;
        solver.solve();
        let solved = &solver.solution;
        let status = match solved.status {
            SolverStatus::Solved => Status::Converged,
            SolverStatus::MaxIterations => Status::IterationLimit,
            SolverStatus::AlmostSolved | SolverStatus::InsufficientProgress => Status::Stalled,
            _ => return Err(failure),
        };
        let width = self.columns.len();
        let mut weights = Mat::from_fn(unknowns.len(), width, |i, k| {
            solved.x[i * width + k] * unit / self.columns[k].1
        });
        for mut column in weights.col_iter_mut().filter(|_| self.stochastic) {
            // An interior point meets its constraints only to its tolerance.
            column
                .as_mut()
                .iter_mut()
                .for_each(|p| *p = p.max(f64::MIN_POSITIVE));
            column /= faer::Scale(column.sum());
        }
        let bound = solved.obj_val_dual
            * unit
            * if summed {
                (count as f64).recip()
            } else {
                mean_weight
            };
        Ok(Part {
            weights,
            bound,
            status,
            iterations: solved.iterations as usize,
        })
    }
}
