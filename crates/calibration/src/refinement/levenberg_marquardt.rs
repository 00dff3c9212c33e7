//! The Levenberg–Marquardt method, as a solver of argmin. Every refinement uses it.
//!
//! With the curvature `H` and the direction of descent `g` of the Gauss–Newton model, and `D` about
//! the diagonal of `H`, each iteration solves
//!
//! ```text
//! (H + μ D) δ = g
//! ```
//!
//! and raises the damping `μ` until the step `δ` lowers the objective.

use argmin::core::{Executor, IterState, KV, Problem, Solver, State, TerminationReason};
use liftline_dynamics::Status;

use crate::{Cancellation, Error};

const LEAST_DAMPING: f64 = 1e-14;
/// With this much damping a step is too short to matter, and the descent has stalled.
const MOST_DAMPING: f64 = 1e8;
/// A step with more damping than this gains little wherever it is taken, so its small gain is no
/// sign of a minimum.
const HEAVY_DAMPING: f64 = 1e3;
/// An expected gain is lost in rounding if it is under this share of the objective.
const OBJECTIVE_ROUNDING: f64 = 1e-12;
/// An entry of `D` falls by at most this factor per iteration. An unknown that loses its effect for
/// a moment would otherwise be thrown far away.
const SCALE_MEMORY: f64 = 0.7;

const BREAKDOWN: Error = Error::Breakdown {
    what: "the refinement",
};

/// A sum of squares, with its own way of solving the damped normal equations.
pub(super) trait LeastSquares {
    /// A value for every unknown.
    type Point: Clone;
    type Equations;

    /// The objective; infinite where there is no model, or where its runs diverge.
    fn value(&self, point: &Self::Point) -> Result<f64, Error>;

    /// `None` if the derivatives overflow.
    fn linearize(&self, point: &Self::Point) -> Result<Option<Local<Self::Equations>>, Error>;

    /// The step with `μ = damping` and `D = scales`; `None` if rounding leaves no solution.
    fn step(
        &self,
        point: &Self::Point,
        equations: &Self::Equations,
        damping: f64,
        scales: &[f64],
    ) -> Option<Step<Self::Point>>;
}

/// The Gauss–Newton model of an objective around a point.
pub(super) struct Local<Equations> {
    pub(super) value: f64,
    /// The diagonal of `H`, with no entry so small that its unknown would go undamped.
    pub(super) curvatures: Vec<f64>,
    pub(super) equations: Equations,
}

/// A step from a point, and by how much the Gauss–Newton model expects it to lower the objective.
pub(super) struct Step<Point> {
    pub(super) point: Point,
    pub(super) expected_gain: f64,
}

/// How a descent begins, and when it ends.
#[derive(Clone, Copy, Debug)]
pub(super) struct Course {
    /// The first `μ`. It is small for a start that is known to be good.
    pub(super) damping: f64,
    pub(super) iterations: usize,
    /// It has converged once the last `window` iterations together lowered the objective by less
    /// than the share `tolerance`.
    pub(super) window: usize,
    pub(super) tolerance: f64,
    /// It has converged, too, once no more than this is left to gain: the rounding of exact data.
    pub(super) floor: f64,
}

/// Where a descent ended.
pub(super) struct Descent<Point> {
    pub(super) point: Point,
    /// The damping with which a further descent should go on.
    pub(super) damping: f64,
    pub(super) status: Status,
    pub(super) iterations: usize,
}

/// Lowers `objective` from `start`, and shows `visit` every iterate.
pub(super) fn descend<L: LeastSquares>(
    objective: &L,
    start: L::Point,
    course: Course,
    cancellation: &Cancellation,
    visit: &mut dyn FnMut(&L::Point) -> Result<(), Error>,
) -> Result<Descent<L::Point>, Error> {
    let solver = LevenbergMarquardt {
        course,
        cancellation,
        visit,
        damping: course.damping,
        scales: Vec::new(),
        values: Vec::new(),
    };
    let run = Executor::new(objective, solver)
        .configure(|state| state.param(start).max_iters(course.iterations as u64))
        .ctrlc(false)
        .run();

    // argmin hands our own errors back in its general type.
    let mut run = run.map_err(|error| error.downcast().unwrap_or(BREAKDOWN))?;
    let status = match run.state.get_termination_reason() {
        Some(TerminationReason::SolverConverged) => Status::Converged,
        Some(TerminationReason::MaxItersReached) => Status::IterationLimit,
        _ => Status::Stalled,
    };
    Ok(Descent {
        point: run.state.take_param().ok_or(BREAKDOWN)?,
        damping: run.solver.damping,
        status,
        iterations: run.state.get_iter() as usize,
    })
}

/// What an iteration leads to.
enum Verdict {
    Continue,
    Converged,
    Stalled,
}

struct LevenbergMarquardt<'a, Point> {
    course: Course,
    cancellation: &'a Cancellation,
    visit: &'a mut dyn FnMut(&Point) -> Result<(), Error>,
    /// `μ` and `D`.
    damping: f64,
    scales: Vec<f64>,
    /// The objective before each iteration.
    values: Vec<f64>,
}

impl<Point> LevenbergMarquardt<'_, Point> {
    /// Moves `point` by one step that lowers the objective, if there is one.
    fn iterate(
        &mut self,
        objective: &impl LeastSquares<Point = Point>,
        point: &mut Point,
    ) -> Result<Verdict, Error> {
        // Linearise the errors at the point.
        let Some(local) = objective.linearize(point)? else {
            return Ok(Verdict::Stalled);
        };
        self.values.push(local.value);
        self.scales.resize(local.curvatures.len(), 0.0);
        for (scale, curvature) in self.scales.iter_mut().zip(&local.curvatures) {
            *scale = curvature.max(SCALE_MEMORY * *scale);
        }

        // Raise the damping, ever faster, until a step descends.
        let mut growth = 2.0;
        while self.damping < MOST_DAMPING {
            self.cancellation.check()?;
            let step = objective.step(point, &local.equations, self.damping, &self.scales);
            if let Some(step) = step {
                let is_rounding = step.expected_gain <= OBJECTIVE_ROUNDING * local.value;
                if is_rounding || step.expected_gain <= self.course.floor {
                    return Ok(Verdict::Converged);
                }

                let reached = objective.value(&step.point)?;
                if reached < local.value {
                    self.adapt_damping((local.value - reached) / step.expected_gain);
                    *point = step.point;
                    (self.visit)(point)?;
                    return Ok(self.judge(reached));
                }
            }
            self.damping *= growth;
            growth *= 2.0;
        }
        Ok(Verdict::Stalled)
    }

    /// Nielsen's rule, after a step that gained this `share` of what was expected:
    /// `μ ← μ (1 − (2 share − 1)³)`.
    fn adapt_damping(&mut self, share: f64) {
        let factor = 1.0 - (2.0 * share - 1.0).powi(3);
        self.damping = (self.damping * factor.clamp(0.1, 2.0)).max(LEAST_DAMPING);
    }

    /// Whether the descent goes on after an iteration that has `reached` this value.
    fn judge(&self, reached: f64) -> Verdict {
        let Some(earlier) = self.values.len().checked_sub(self.course.window) else {
            return Verdict::Continue;
        };

        if self.values[earlier] - reached > self.course.tolerance * reached {
            Verdict::Continue
        } else if self.damping > HEAVY_DAMPING {
            Verdict::Stalled
        } else {
            Verdict::Converged
        }
    }
}

/// argmin's state, of which only the point and the count of iterations are used.
type Iterate<Point> = IterState<Point, (), (), (), (), f64>;

impl<L: LeastSquares> Solver<&L, Iterate<L::Point>> for LevenbergMarquardt<'_, L::Point> {
    fn name(&self) -> &str {
        "Levenberg-Marquardt"
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<&L>,
        mut state: Iterate<L::Point>,
    ) -> Result<(Iterate<L::Point>, Option<KV>), argmin::core::Error> {
        let objective = problem.problem.ok_or(BREAKDOWN)?;
        let mut point = state.take_param().ok_or(BREAKDOWN)?;
        let verdict = self.iterate(objective, &mut point)?;

        let state = state.param(point);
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
