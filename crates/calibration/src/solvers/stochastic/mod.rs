//! The Markov fit, (7) and (26): least squares over column-stochastic matrices.
//!
//! # Problem
//!
//! ```text
//! minimise  mean ‖z⁺ − P φ‖² + ridge ‖P‖²   over P ≥ 0 whose columns each sum to 1.
//! ```
//!
//! [`problem`] scales the regressors so that their Gram matrix `G` has a unit diagonal. With `qᵢ`
//! for row `i` of the scaled `P`, and `cᵢ` for the scaled cross moments of next feature `i`, it is
//!
//! ```text
//! minimise  f(q) = energy + Σᵢ (qᵢᵀ G qᵢ − 2 cᵢᵀ qᵢ)   over qᵢ ≥ 0 with Σᵢ qᵢ = d.
//! ```
//!
//! Here `dⱼ = √(mean φⱼ² + ridge)`, `qᵢⱼ = Pᵢⱼ dⱼ` and `energy = mean ‖z⁺‖²`. The regressors `φ`
//! are the features `z`, once for each action and weighted by it.
//!
//! # Method
//!
//! Three loops, from the inside out:
//!
//! 1. Only `Σᵢ qᵢ = d` couples the rows. Given a multiplier `μ` for it, each row is a small
//!    non-negative least-squares problem of its own: [`nonnegative`].
//! 2. Newton's method on `μ` makes the columns sum to `d`, in ten or twenty steps: [`dual`], with its
//!    [`line_search`] and the [`envelope`] of its Hessian.
//! 3. Overlapping kernels make `G` nearly singular, and the rows would then jump about with `μ`.
//!    So `ρ ‖q − q̄‖²` is added to `f`. Whenever Newton's method has nearly solved that problem,
//!    the centre `q̄` moves to its solution and the weight `ρ` shrinks. This is the proximal point
//!    method, and [`Solver::run`] is its loop.
//!
//! The iterates meet the column sums only in the limit. The result is an iterate with its columns
//! rescaled, and its Frank–Wolfe gap bounds how far it is above the optimum.

mod condition;
mod dual;
mod envelope;
mod line_search;
mod nonnegative;
mod problem;

use liftline_dynamics::Status;
use liftline_models::Structure;
use liftline_models::kernels::dot;

use self::dual::Dual;
use self::problem::{Candidate, Problem};
use super::Solution;
use crate::Error;
use crate::moments::{Gram, Moments};
use crate::settings::FitSettings;

/// The first weight `ρ`, against the unit diagonal of `G`.
const FIRST_PROXIMITY: f64 = 0.1;
/// The largest weight.
const STRONGEST_PROXIMITY: f64 = 0.3;
/// The first weight when the solver starts from the solution of a similar problem.
const WARM_PROXIMITY: f64 = 1e-3;
/// The factor on the weight from one centre to the next.
const SHRINKAGE: f64 = 0.3;
/// The same after a centre that took a single step.
const QUICK_SHRINKAGE: f64 = 0.1;
/// The least weight. The rows are solved to about `ε / ρ`, so a weaker one leaves too few digits.
const LAST_PROXIMITY: f64 = 1e-10;
/// The weight that follows the least. Its rounding, `ε / ρ`, is well under [`GAP_ROUNDING`].
const RESTART_PROXIMITY: f64 = 3e-4;
/// The factor on the weight after a Newton step that found no ascent.
const STALL_GROWTH: f64 = 30.0;
/// The solver gives up after more such steps than this in a row.
const MAX_STALLS: usize = 8;
/// The centre moves on once the column sums are off by less than this share of the step from it.
const ACCURACY: f64 = 0.3;
/// The column sums carry a relative rounding error of about this, divided by `ρ`.
const SUM_ROUNDING: f64 = 1e-15;
/// An iterate is worth the cost of a certificate once its column sums are this close, relatively.
const NEARLY_FEASIBLE: f64 = 1e-4;
/// A gap this small against the energy of the targets is rounding.
const GAP_ROUNDING: f64 = 1e-10;

/// Fits a Markov model to `moments` by the squared loss.
pub(crate) fn solve(moments: &Moments, settings: &FitSettings) -> Result<Solution, Error> {
    let mut solver = Solver::new(moments.structure(), &moments.means()?, settings.ridge, None);
    let Solution {
        weights,
        mut report,
    } = solver.run(settings.tolerance(), settings.max_iterations())?;

    // The solver's objective includes the ridge term, and the reported loss does not.
    report.loss = (report.loss - settings.ridge * weights.squared_norm_l2()).max(0.0);
    report.condition = condition::estimate(&solver.problem.gram);
    Ok(Solution { weights, report })
}

/// A problem, and the state of the method on it.
pub(super) struct Solver {
    problem: Problem,
    dual: Dual,
}

impl Solver {
    /// A solver for the moments `means`. `warm` is one that has run on similar moments.
    pub(super) fn new(structure: &Structure, means: &Gram, ridge: f64, warm: Option<Self>) -> Self {
        let problem = Problem::new(structure, means, ridge);
        let mut dual = Dual::new(&problem, FIRST_PROXIMITY);
        if let Some(warm) = warm
            && warm.problem.visited == problem.visited
        {
            dual.take_over(&problem, warm.dual, &warm.problem);
            dual.recentre(&problem, WARM_PROXIMITY);
        }
        Self { problem, dual }
    }

    /// Iterates until the gap is within `tolerance` of the objective. An iteration is one Newton
    /// step. The loss in the report is the objective, with its ridge term.
    pub(super) fn run(&mut self, tolerance: f64, max_iterations: usize) -> Result<Solution, Error> {
        let Self { problem, dual } = self;
        let size_of_totals = norm(&problem.totals);
        let mut best: Option<Candidate> = None;
        let mut iterations = 0;
        let mut stalls = 0;
        let mut steps_at_centre = 0;

        dual.solve_rows(problem);
        loop {
            let shortfall = norm(&dual.shortfall(problem));
            let out_of_iterations = iterations == max_iterations;

            // Certify the iterate, keep the one with the least gap, and see whether to stop.
            if shortfall <= NEARLY_FEASIBLE * size_of_totals || out_of_iterations || stalls > 0 {
                let candidate = problem.make_feasible(dual.rows());
                let allowed_gap = tolerance * candidate.objective + GAP_ROUNDING * problem.energy;
                let outcome = if candidate.gap <= allowed_gap {
                    Some(Status::Converged)
                } else if stalls > MAX_STALLS {
                    Some(Status::Stalled)
                } else if out_of_iterations {
                    Some(Status::IterationLimit)
                } else {
                    None
                };

                let leader = match best {
                    Some(earlier) if earlier.gap <= candidate.gap => earlier,
                    _ => candidate,
                };
                if let Some(status) = outcome {
                    return Ok(problem.solution(&leader, status, iterations));
                }
                best = Some(leader);
            }
            iterations += 1;

            // Move the centre if this proximal problem is solved, or can be solved no further.
            let proximity = dual.proximity();
            let rounding = SUM_ROUNDING / proximity * size_of_totals;
            if stalls > 0 {
                dual.recentre(problem, (STALL_GROWTH * proximity).min(STRONGEST_PROXIMITY));
                steps_at_centre = 0;
                dual.solve_rows(problem);
            } else if shortfall <= ACCURACY * dual.distance_from_centre(problem) + rounding {
                dual.recentre(problem, next_proximity(proximity, steps_at_centre));
                steps_at_centre = 0;
                dual.solve_rows(problem);
            }

            // One step on the multipliers.
            steps_at_centre += 1;
            dual.cover_empty_columns(problem);
            if dual.newton_step(problem)? {
                stalls = 0;
            } else {
                stalls += 1;
            }
        }
    }
}

/// The weight `ρ` for the next centre, after so many Newton `steps` at this one.
///
/// A weak term lets the iterate travel far where `f` is flat, but leaves rounding errors in it.
/// So after the weakest comes a stronger one, which removes them, and the descent begins again.
fn next_proximity(proximity: f64, steps: usize) -> f64 {
    let shrinkage = if steps <= 1 {
        QUICK_SHRINKAGE
    } else {
        SHRINKAGE
    };
    let weaker = shrinkage * proximity;
    if weaker < LAST_PROXIMITY {
        RESTART_PROXIMITY
    } else {
        weaker
    }
}

fn norm(values: &[f64]) -> f64 {
    dot(values, values).sqrt()
}
