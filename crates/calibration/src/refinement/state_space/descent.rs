//! One descent of a draft, within its effort, and the best of several.

use liftline_dynamics::Status;

use super::criterion::{Errors, NEARLY_EXACT, ROUNDING, misfit, output_weights};
use super::effort::{self, Cost, Effort, TRIAL};
use super::forgetting::{Forgetting, Slopes};
use super::objective::{COURSE, Objective};
use super::parameters::{Dynamics, Layout, Parameters};
use super::ridge::Prior;
use super::run::Segment;
use super::whitening::{Statistics, whiten};
use super::{Draft, evidence, first_states};
use crate::Error;
use crate::design::DisturbanceTerms;
use crate::refinement::levenberg_marquardt::Course;
use crate::subspace::stretch::Stretch;

/// The ridge and the penalty on memory follow the errors, after this many iterations each time.
const ITERATIONS_PER_ROUND: usize = 25;
/// This many rows are long against the memory of a predictor without a disturbance.
const FORGETFUL_SEGMENT: usize = 512;
/// A model that is fitted over segments of this many rows is meant to run free.
const FREE_SEGMENT: usize = 256;

/// The end of a descent.
pub(super) struct Outcome {
    pub(super) parameters: Parameters,
    pub(super) statistics: Statistics,
    pub(super) status: Status,
    /// What ranks it among descents on the same rows; lower is better. For a linear predictor the
    /// information criterion comes first, since it prefers a stable plant and one that rests.
    pub(super) misfit: f64,
    pub(super) criterion: f64,
}

impl Outcome {
    pub(super) fn is_nearly_exact(&self) -> bool {
        let errors = &self.statistics.errors;
        (0..errors.nrows()).all(|i| errors[(i, i)] <= NEARLY_EXACT.powi(2))
    }

    pub(super) fn beats(&self, other: &Self) -> bool {
        (self.criterion, self.misfit) < (other.criterion, other.misfit)
    }
}

impl Draft {
    /// The start that a short descent takes furthest.
    pub(super) fn best_of(
        &mut self,
        starts: Vec<Parameters>,
        stretches: &[Stretch],
        errors: Errors,
    ) -> Result<Outcome, Error> {
        let mut best: Option<Outcome> = None;
        for start in starts {
            let outcome = self.descend(start, stretches, errors, TRIAL)?;
            if best.as_ref().is_none_or(|best| outcome.beats(best)) {
                best = Some(outcome);
            }
        }
        best.ok_or(Error::StateSpaceDiverged)
    }

    pub(super) fn descend(
        &mut self,
        parameters: Parameters,
        stretches: &[Stretch],
        errors: Errors,
        effort: Effort,
    ) -> Result<Outcome, Error> {
        // Choose the rows and the iterations that the effort allows.
        let layout = Layout::new(&parameters, errors.free);
        let cost = Cost::new(&parameters, &layout);
        let rows = effort.rows(&cost, layout.len(), parameters.network.outputs);
        let length = self.segment_length(&parameters, stretches, errors, rows);
        let segments = effort::segments(stretches, length, rows);
        let seconds = cost.of_iteration(&segments);
        let mut remaining = effort.iterations(seconds);

        let is_linear = parameters.network.unit_count() == 0;
        let mut point = first_states::fitted(parameters, &segments, errors, &self.cancellation)?;
        let mut statistics = Statistics::of(&point, &segments);
        let mut objective = Objective::new(&segments, layout, output_weights(&statistics, errors));
        let linear_error = self.linear_error(&objective.output_weights);
        let prior = Prior::new(&objective, &point, linear_error);

        // Descend in rounds, between which the penalties follow the errors.
        let mut status = Status::IterationLimit;
        let mut damping = None;
        while remaining > 0 && status == Status::IterationLimit {
            let units_have_settled = damping.is_some() || !effort.has_fresh_units;
            let units = units_have_settled.then_some(&point.parameters.network.units);
            objective.ridges = prior.ridges(&statistics, &objective.output_weights, units);
            objective.forgetting =
                self.forgetting(&point.parameters, &objective, &statistics, errors);

            let course = Course {
                damping: damping.unwrap_or(COURSE.damping),
                iterations: remaining.min(ITERATIONS_PER_ROUND),
                tolerance: effort.tolerance_for(&statistics, is_linear),
                floor: ROUNDING.powi(2) * statistics.readings.iter().sum::<f64>(),
                ..COURSE
            };
            let descent = objective.descend(point, course, &self.cancellation)?;

            point = descent.point;
            status = descent.status;
            damping = Some(descent.damping);
            statistics = Statistics::of(&point, &segments);
            remaining -= course.iterations;
            self.iterations += descent.iterations;
            self.work += seconds * (descent.iterations + 1) as f64;
        }

        let misfit = misfit(&statistics, errors);
        let mut criterion = f64::INFINITY;
        if errors.free.gain && is_linear && misfit.is_finite() {
            criterion = evidence::criterion(&point, &self.shape, &segments, &statistics);
        }
        if errors.free.dynamics != Dynamics::Fixed && misfit.is_finite() {
            whiten(&mut point, &segments);
        }
        Ok(Outcome {
            parameters: point.parameters,
            statistics,
            status,
            misfit,
            criterion,
        })
    }

    /// The penalty on the memory of a model whose errors have these `statistics`, if it needs one.
    fn forgetting(
        &self,
        parameters: &Parameters,
        objective: &Objective<'_>,
        statistics: &Statistics,
        errors: Errors,
    ) -> Option<Forgetting> {
        let weights = &objective.output_weights;
        if errors.free.gain {
            // The slopes of a nonlinear plant say little of whether its predictor forgets.
            let is_linear = parameters.network.unit_count() == 0;
            return (is_linear || !parameters.disturbance.is_empty()).then(|| Forgetting {
                variance: statistics.mean_square(weights),
                rows: (objective.segments.iter().map(Segment::len).max()).unwrap_or(0),
                slopes: Slopes::AtTheMean,
            });
        }

        // An integrator never forgets, and an unstable plant is fitted over short segments.
        let runs_free = |rows: &usize| *rows >= FREE_SEGMENT && self.shape.integrators() == 0;
        (self.shape.segment.filter(runs_free)).map(|rows| Forgetting {
            variance: statistics.lasting_variance(weights),
            rows,
            slopes: Slopes::Saturated,
        })
    }

    /// The length of the segments of a descent that may take this many `rows`.
    fn segment_length(
        &self,
        parameters: &Parameters,
        stretches: &[Stretch],
        errors: Errors,
        rows: usize,
    ) -> usize {
        if !errors.free.gain {
            return errors.segment;
        }

        // Without a disturbance, a predictor soon forgets. Many short segments then sample a long
        // log more evenly, and have fewer local minima.
        let is_sampled = stretches.iter().map(Stretch::len).sum::<usize>() > rows;
        let is_nonlinear = parameters.network.unit_count() > 0;
        if self.shape.disturbance == DisturbanceTerms::default() && (is_sampled || is_nonlinear) {
            FORGETFUL_SEGMENT
        } else {
            errors.segment.min(rows)
        }
    }

    /// The mean square of the linear model's errors under `output_weights`.
    fn linear_error(&self, output_weights: &[f64]) -> f64 {
        let weighted =
            (self.linear_errors.iter().zip(output_weights)).map(|(error, w)| w * w * error);
        (weighted.sum::<f64>() / output_weights.len() as f64).max(ROUNDING.powi(2))
    }
}
