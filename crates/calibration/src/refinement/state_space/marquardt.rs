//! The Levenberg–Marquardt method on an [`Objective`], as a solver of argmin.

use argmin::core::{
    Executor, IterState, KV, Problem, Solver, State, TerminationReason, TerminationStatus,
};
use liftline_dynamics::Status;

use super::objective::{Objective, Point};
use crate::{Cancellation, Error};

const FIRST_DAMPING: f64 = 1e-3;
const LEAST_DAMPING: f64 = 1e-14;
/// With this much damping a step is too short to matter, and the descent has stalled.
const MOST_DAMPING: f64 = 1e8;
/// Progress is judged over this many iterations, since a single one may gain little by chance.
const WINDOW: usize = 4;
/// The scale of an unknown's damping falls by at most this factor per iteration. An unknown that
/// loses its effect for a moment would otherwise be thrown far away.
const SCALE_MEMORY: f64 = 0.7;

type Iterate = IterState<Point, (), (), (), (), f64>;

/// When a descent ends.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stop {
    pub(super) iterations: usize,
    /// It has converged once its last iterations lowered the objective by less than this share.
    pub(super) tolerance: f64,
    /// It has converged, too, once the objective is at this level of rounding.
    pub(super) floor: f64,
}

/// Where a descent ended.
pub(super) struct Descent {
    pub(super) point: Point,
    /// The damping with which a further descent should go on.
    pub(super) damping: f64,
    pub(super) status: Status,
    pub(super) iterations: usize,
}

/// Lowers `objective` from `start`, with the `damping` of an earlier descent if this continues one.
pub(super) fn descend(
    objective: &Objective<'_>,
    start: Point,
    stop: Stop,
    damping: Option<f64>,
    cancellation: &Cancellation,
) -> Result<Descent, Error> {
    let value = objective.value(&start);
    let solver = Marquardt {
        stop,
        cancellation,
        damping: damping.unwrap_or(FIRST_DAMPING),
        scales: vec![0.0; objective.layout.len()],
        values: vec![value],
    };
    let breakdown = || Error::Breakdown {
        what: "the refinement of a state-space model",
    };

    let result = Executor::new(objective, solver)
        .configure(|state| {
            state
                .param(start)
                .cost(value)
                .max_iters(stop.iterations as u64)
        })
        .ctrlc(false)
        .run()
        .map_err(|_| breakdown())?;
    let mut state = result.state;
    cancellation.check()?;

    let status = match state.get_termination_reason() {
        Some(TerminationReason::SolverConverged) => Status::Converged,
        Some(TerminationReason::MaxItersReached) => Status::IterationLimit,
        _ => Status::Stalled,
    };
    Ok(Descent {
        point: state.take_param().ok_or_else(breakdown)?,
        damping: result.solver.damping,
        status,
        iterations: state.get_iter() as usize,
    })
}

struct Marquardt<'a> {
    stop: Stop,
    cancellation: &'a Cancellation,
    damping: f64,
    /// The diagonal that the damping multiplies.
    scales: Vec<f64>,
    /// The objective at the start and after each iteration.
    values: Vec<f64>,
}

impl Marquardt<'_> {
    /// A point with a lower objective than `value`, and that objective, if one can be found.
    fn improve(
        &mut self,
        objective: &Objective<'_>,
        point: &Point,
        value: f64,
    ) -> Option<(Point, f64)> {
        let normal = objective.linearize(point)?;
        for (scale, curvature) in self.scales.iter_mut().zip(normal.curvatures()) {
            *scale = curvature.max(SCALE_MEMORY * *scale);
        }

        // Nielsen's rule: the damping grows ever faster while steps fail, and after a success it
        // follows how well the gain was foreseen.
        let mut growth = 2.0;
        while self.damping < MOST_DAMPING {
            if let Some(step) = objective.step(point, &normal, self.damping, &self.scales) {
                let reached = objective.value(&step.point);
                if reached < value {
                    let agreement = (value - reached) / step.expected_gain;
                    let factor = 1.0 - (2.0 * agreement - 1.0).powi(3);
                    self.damping = (self.damping * factor.clamp(0.1, 2.0)).max(LEAST_DAMPING);
                    return Some((step.point, reached));
                }
            }
            self.damping *= growth;
            growth *= 2.0;
        }
        None
    }
}

impl Solver<&Objective<'_>, Iterate> for Marquardt<'_> {
    fn name(&self) -> &str {
        "Levenberg-Marquardt"
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<&Objective<'_>>,
        state: Iterate,
    ) -> Result<(Iterate, Option<KV>), argmin::core::Error> {
        let value = state.get_cost();
        let improved = match (problem.problem, state.get_param()) {
            (Some(objective), Some(point)) if value.is_finite() => {
                self.improve(objective, point, value)
            }
            _ => None,
        };

        let state = match improved {
            Some((point, reached)) => {
                self.values.push(reached);
                state.param(point).cost(reached)
            }
            // Not even the shortest step along the gradient gains: that is a minimum, to rounding.
            None if self.damping >= MOST_DAMPING => {
                state.terminate_with(TerminationReason::SolverConverged)
            }
            None => state.terminate_with(TerminationReason::SolverExit("overflow".to_owned())),
        };
        Ok((state, None))
    }

    fn terminate(&mut self, state: &Iterate) -> TerminationStatus {
        let value = state.get_cost();
        let has_settled = match self.values.len().checked_sub(WINDOW + 1) {
            Some(earlier) => self.values[earlier] - value <= self.stop.tolerance * value,
            None => false,
        };

        if self.cancellation.is_cancelled() {
            TerminationStatus::Terminated(TerminationReason::Interrupt)
        } else if has_settled || value <= self.stop.floor {
            TerminationStatus::Terminated(TerminationReason::SolverConverged)
        } else {
            TerminationStatus::NotTerminated
        }
    }
}
