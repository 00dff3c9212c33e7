//! Levenberg–Marquardt on the simulation error, as an argmin solver.
//!
//! The problem, with the residuals `r` of `simulation` and the penalty of `prior`, is
//!
//! ```text
//! minimise  mean r(θ)²  +  γ (θ − θ̄)ᵀ K (θ − θ̄)
//! ```
//!
//! A simulation is more sensitive to the weights than one step is. The gain `γ` is the ratio of the
//! traces of their curvatures, so that a ridge holds as firmly here as in a one-step fit.
//!
//! Each iteration solves the damped normal equations, with `D` about the diagonal of `JᵀJ`,
//!
//! ```text
//! (JᵀJ + γ K + μ D) δ  =  γ K (θ̄ − θ) − Jᵀr
//! ```
//!
//! and raises the damping `μ` until `θ + δ` lowers the objective. A step that gains most of what
//! the equations promised lowers `μ` for the next iteration.

use argmin::core::{Executor, IterState, KV, Problem, Solver, State, TerminationReason};
use faer::linalg::solvers::Solve;
use faer::{Col, Mat, Side};
use liftline_dynamics::Status;

use super::prior::Prior;
use super::selection::Selection;
use super::sensitivity::NormalEquations;
use super::simulation::Simulation;
use crate::Error;

/// The damping `μ` starts small, since the one-step fit is usually a good start.
const FIRST_DAMPING: f64 = 1e-6;
const MIN_DAMPING: f64 = 1e-14;
/// If no step descends with less damping than this, the solver has stalled.
const MAX_DAMPING: f64 = 1e6;
/// A step with more damping than this gains little wherever it is taken, so its small gain is no
/// sign of a minimum.
const HEAVY_DAMPING: f64 = 1e3;
/// The factors on `μ` after a step that fails, and after a good one.
const DAMPING_RISE: f64 = 8.0;
const DAMPING_FALL: f64 = 0.1;
/// A step is good if it gains this share of what was promised.
const GOOD_SHARE: f64 = 0.5;
/// This share of the mean curvature is added to `D`, to damp weights that the data hardly excites.
const DAMPING_FLOOR: f64 = 1e-9;
/// A promised gain is lost in rounding if it is under this share of the objective.
const OBJECTIVE_ROUNDING: f64 = 1e-12;

const BREAKDOWN: Error = Error::Breakdown {
    what: "the refinement",
};

/// When to stop.
#[derive(Clone, Copy)]
pub(super) struct Stop {
    /// The solver has converged once an iteration gains less than this share of the objective.
    pub(super) tolerance: f64,
    pub(super) max_iterations: usize,
}

/// Where the solver ended, and how.
pub(super) struct Outcome {
    pub(super) change: Vec<f64>,
    pub(super) status: Status,
    pub(super) iterations: usize,
}

/// Minimises the objective from `θ = change`, and offers every iterate to `selection`.
pub(super) fn minimize(
    simulation: &Simulation<'_>,
    prior: &Prior,
    selection: &mut Selection<'_>,
    change: Vec<f64>,
    stop: Stop,
) -> Result<Outcome, Error> {
    let solver = LevenbergMarquardt {
        prior,
        selection,
        tolerance: stop.tolerance,
        gain: None,
        damping: FIRST_DAMPING,
    };
    let run = Executor::new(simulation, solver)
        .configure(|state| state.param(change).max_iters(stop.max_iterations as u64))
        .ctrlc(false)
        .run();

    // argmin hands our own errors back in its general type.
    let mut state = run
        .map_err(|error| error.downcast().unwrap_or(BREAKDOWN))?
        .state;
    let status = match state.get_termination_reason() {
        Some(TerminationReason::SolverConverged) => Status::Converged,
        Some(TerminationReason::MaxItersReached) => Status::IterationLimit,
        _ => Status::Stalled,
    };
    Ok(Outcome {
        change: state.take_param().ok_or(BREAKDOWN)?,
        status,
        iterations: state.get_iter() as usize,
    })
}

/// The Gauss–Newton model of the objective around one iterate.
struct LocalModel {
    objective: f64,
    /// The lower triangle of `JᵀJ`. Each trial writes its own diagonal.
    matrix: Mat<f64>,
    /// The diagonal of `JᵀJ + γ K`.
    undamped: Vec<f64>,
    /// The diagonal `D`.
    metric: Vec<f64>,
    /// The right-hand side, `γ K (θ̄ − θ) − Jᵀr`.
    descent: Col<f64>,
}

impl LocalModel {
    fn new(
        normal: NormalEquations,
        metric: Vec<f64>,
        prior: &Prior,
        gain: f64,
        change: &[f64],
    ) -> Self {
        let mut undamped = vec![0.0; change.len()];
        let mut descent = Col::zeros(change.len());
        for (j, pull) in prior.pulls.iter().enumerate() {
            let stiffness = gain * pull.stiffness;
            undamped[j] = normal.curvature[(j, j)] + stiffness;
            descent[j] = stiffness * (pull.preferred - change[j]) - normal.gradient[j];
        }

        Self {
            objective: normal.cost + gain * prior.cost(change),
            matrix: normal.curvature,
            undamped,
            metric,
            descent,
        }
    }

    /// The step `δ` at `μ = damping`; `None` if rounding leaves the matrix indefinite.
    fn step(&mut self, damping: f64) -> Option<Col<f64>> {
        for j in 0..self.undamped.len() {
            self.matrix[(j, j)] = self.undamped[j] + damping * self.metric[j];
        }
        let factor = self.matrix.llt(Side::Lower).ok()?;
        Some(factor.solve(&self.descent))
    }
}

/// The diagonal `D`. That of `JᵀJ` gives the same step in any units of the regressors.
fn damping_metric(curvature: &Mat<f64>, regressors_share_a_scale: bool) -> Vec<f64> {
    let unknowns = curvature.nrows();
    let diagonal = (0..unknowns).map(|j| curvature[(j, j)]);

    if regressors_share_a_scale {
        // Here a small curvature does mean a weight that the data hardly excites.
        let floor = DAMPING_FLOOR * trace(curvature) / unknowns as f64;
        diagonal.map(|own| own + floor).collect()
    } else {
        // A weight without any effect has no gradient either, so any damping keeps it in place.
        diagonal
            .map(|own| if own > 0.0 { own } else { 1.0 })
            .collect()
    }
}

fn trace(matrix: &Mat<f64>) -> f64 {
    (0..matrix.nrows()).map(|j| matrix[(j, j)]).sum()
}

/// What an iteration leads to.
enum Verdict {
    Continue,
    Converged,
    Stalled,
}

struct LevenbergMarquardt<'a, 'data> {
    prior: &'a Prior,
    selection: &'a mut Selection<'data>,
    tolerance: f64,
    /// `γ`. It is fixed at the first iterate, so that all iterates have the same objective.
    gain: Option<f64>,
    /// `μ`.
    damping: f64,
}

impl LevenbergMarquardt<'_, '_> {
    /// Moves `change` by one step that lowers the objective, if there is one.
    fn iterate(
        &mut self,
        simulation: &Simulation<'_>,
        change: &mut Vec<f64>,
    ) -> Result<Verdict, Error> {
        // Linearise the residuals at the current iterate.
        let Some(normal) = NormalEquations::at(&simulation.model_at(change)?, simulation)? else {
            return Ok(Verdict::Stalled);
        };
        let sensitivity = trace(&normal.curvature) / normal.one_step_trace.max(f64::MIN_POSITIVE);
        let gain = *self.gain.get_or_insert(sensitivity);
        let metric = damping_metric(&normal.curvature, simulation.regressors_share_a_scale);
        let mut local = LocalModel::new(normal, metric, self.prior, gain, change);

        // Raise the damping until a step descends.
        while self.damping < MAX_DAMPING {
            simulation.cancellation.check()?;
            let Some(step) = local.step(self.damping) else {
                self.damping *= DAMPING_RISE;
                continue;
            };

            // An exact model has only the rounding of its states left to fit.
            let promised = step.transpose() * &local.descent;
            if promised <= simulation.rounding {
                return Ok(Verdict::Converged);
            }

            let trial: Vec<f64> = change.iter().zip(step.iter()).map(|(a, b)| a + b).collect();

            // A step so long that the weights overflow gives no model, and fails like any other.
            if let Ok(model) = simulation.model_at(&trial) {
                let reached = simulation.cost(&model)? + gain * self.prior.cost(&trial);
                if reached < local.objective {
                    *change = trial;
                    self.selection.offer(model)?;
                    return Ok(self.after_descent(local.objective, reached, promised));
                }
            }

            // A step fails at a minimum too, where there is nothing left to promise.
            if promised <= OBJECTIVE_ROUNDING * local.objective {
                return Ok(Verdict::Converged);
            }
            self.damping *= DAMPING_RISE;
        }
        Ok(Verdict::Stalled)
    }

    /// Adapts the damping to a step from the objective `before` to `after`, and judges its gain.
    fn after_descent(&mut self, before: f64, after: f64, promised: f64) -> Verdict {
        let gained = before - after;
        if gained > GOOD_SHARE * promised {
            self.damping = (self.damping * DAMPING_FALL).max(MIN_DAMPING);
        }

        if gained > self.tolerance * before {
            Verdict::Continue
        } else if self.damping > HEAVY_DAMPING {
            Verdict::Stalled
        } else {
            Verdict::Converged
        }
    }
}

/// argmin's state, of which only the parameter `θ` and the count of iterations are used.
type Iterate = IterState<Vec<f64>, (), (), (), (), f64>;

impl Solver<&Simulation<'_>, Iterate> for LevenbergMarquardt<'_, '_> {
    fn name(&self) -> &str {
        "Levenberg-Marquardt"
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<&Simulation<'_>>,
        mut state: Iterate,
    ) -> Result<(Iterate, Option<KV>), argmin::core::Error> {
        let simulation = problem.problem.ok_or(BREAKDOWN)?;
        let mut change = state.take_param().ok_or(BREAKDOWN)?;
        let verdict = self.iterate(simulation, &mut change)?;

        let state = state.param(change);
        let state = match verdict {
            Verdict::Continue => state,
            Verdict::Converged => state.terminate_with(TerminationReason::SolverConverged),
            Verdict::Stalled => {
                state.terminate_with(TerminationReason::SolverExit("no descent".to_owned()))
            }
        };
        Ok((state, None))
    }
}
