//! A state-space model in the making.

use liftline_dynamics::Status;
use liftline_models::Model;

use super::criterion::{Errors, NEARLY_EXACT, ROUNDING, misfit, output_weights};
use super::effort::{self, Cost, EXACT, Effort, GROWTH, LINEAR, MAX_POLISH_SECONDS, POLISH, TRIAL};
use super::marquardt::{self, Descent, Stop};
use super::objective::Objective;
use super::parameters::{Layout, Parameters};
use super::ridge::Prior;
use super::whitening::{Statistics, whiten};
use super::{Shape, first_states, noise, start};
use crate::subspace::stretch::{Stretch, Units};
use crate::{Cancellation, Error};

/// The ridge and the weights of the outputs follow the errors, after this many iterations each
/// time.
const ITERATIONS_PER_ROUND: usize = 25;

/// A simulation that looks for an exact model runs over this many rows.
const EXACT_SEGMENT: usize = 64;

/// The numbers of starts for the first units, and for each later addition.
const FIRST_DRAWS: u64 = 3;
const LATER_DRAWS: u64 = 2;

/// New units are drawn up to this many times, until long runs are at most this much worse for them.
const GROWTH_ATTEMPTS: u64 = 3;
const LONG_RUN_ALLOWANCE: f64 = 1.5;
/// A model that is fitted over segments of this many rows is meant to run free.
const FREE_SEGMENT: usize = 256;
/// A long run is this many segments, and they take about this many rows together.
const LONG_RUN_SEGMENTS: usize = 8;
const LONG_RUN_ROWS: usize = 20_000;

/// A model on its way from a linear start to the size that is wanted.
#[derive(Clone, Debug)]
pub(crate) struct Draft {
    shape: Shape,
    parameters: Parameters,
    /// The mean square error of each output under the linear model.
    linear_errors: Vec<f64>,
    pub(crate) status: Status,
    pub(crate) iterations: usize,
    /// The estimated seconds of one core that it has taken.
    pub(crate) work: f64,
    cancellation: Cancellation,
}

/// A draft as a model.
pub(crate) struct Drafted {
    pub(crate) model: Model,
    /// The mean square of its errors one step ahead, in standard deviations of the outputs.
    pub(crate) one_step_loss: f64,
}

/// The end of a descent.
struct Outcome {
    parameters: Parameters,
    statistics: Statistics,
    status: Status,
    /// What ranks it among descents on the same rows; lower is better.
    misfit: f64,
}

impl Outcome {
    fn is_nearly_exact(&self) -> bool {
        let errors = &self.statistics.errors;
        (0..errors.nrows()).all(|i| errors[(i, i)] <= NEARLY_EXACT.powi(2))
    }
}

impl Draft {
    /// The linear model of `shape` that fits `stretches` best, from several starts.
    pub(crate) fn linear(
        stretches: &[Stretch],
        shape: &Shape,
        cancellation: &Cancellation,
    ) -> Result<Self, Error> {
        let mut starts = start::linear_models(stretches, shape)?;
        let mut draft = Self {
            shape: shape.clone(),
            parameters: starts[0].clone(),
            linear_errors: Vec::new(),
            status: Status::Converged,
            iterations: 0,
            work: 0.0,
            cancellation: cancellation.clone(),
        };

        let errors = draft.errors();
        if let Some(segment) = shape.segment {
            let simulated = |model: &Parameters| start::for_simulation(model, segment);
            starts = starts.iter().map(simulated).collect();
        } else {
            // A start on exact data has no gain, and its predictor may need one to be stable.
            let without_gain = starts.iter().filter(|model| model.gain.norm_max() == 0.0);
            let with_gains: Vec<_> = without_gain.flat_map(noise::with_trial_gains).collect();
            starts.extend(with_gains);
        }
        let mut best = draft.best_of(starts, stretches, errors.shortened())?;
        if let Some(segment) = shape.segment {
            best = draft.descend(best.parameters, stretches, errors.shortened(), LINEAR)?;
            best.parameters = start::for_simulation(&best.parameters, segment);
        }

        let mut outcome = draft.descend(best.parameters, stretches, errors, LINEAR)?;
        if shape.segment.is_none() && outcome.is_nearly_exact() {
            outcome = draft.made_exact(outcome, stretches)?;
        }
        let errors = &outcome.statistics.errors;
        draft.linear_errors = (0..errors.nrows()).map(|i| errors[(i, i)]).collect();
        draft.accept(outcome)?;
        Ok(draft)
    }

    /// The better of a `predictor` and the one whose dynamics are fitted by simulation.
    ///
    /// Without noise, a gain can hide most of an error in the dynamics, and the descent then crawls
    /// along a flat valley. A simulation has no gain, and falls straight to the exact model.
    fn made_exact(&mut self, predictor: Outcome, stretches: &[Stretch]) -> Result<Outcome, Error> {
        let errors = Errors::of_simulation(EXACT_SEGMENT);
        let starts = start::linear_models(stretches, &self.shape)?;
        let simulated = |model: &Parameters| start::for_simulation(model, EXACT_SEGMENT);
        let best = self.best_of(starts.iter().map(simulated).collect(), stretches, errors)?;
        let simulated = self.descend(best.parameters, stretches, errors, EXACT)?;

        let starts = noise::with_trial_gains(&simulated.parameters);
        let rival = self.best_of(starts, stretches, Errors::of_prediction(false))?;
        Ok(if rival.misfit < predictor.misfit {
            Outcome {
                status: simulated.status,
                ..rival
            }
        } else {
            predictor
        })
    }

    pub(crate) fn shape(&self) -> &Shape {
        &self.shape
    }

    pub(crate) fn units(&self) -> usize {
        self.parameters.network.unit_count()
    }

    /// The number of units after the next addition on the way to `wanted`: 2, 4, 8 and so on.
    pub(crate) fn next_units(&self, wanted: usize) -> usize {
        (2 * self.units()).max(2).min(wanted)
    }

    /// Adds units up to `count`, and fits all parameters again.
    ///
    /// Every segment has a first state of its own, with which a descent can hide a mode that grows
    /// slowly. Longer runs show it, and then other units are drawn.
    pub(crate) fn grow(&mut self, stretches: &[Stretch], count: usize) -> Result<(), Error> {
        let own = self.parameters.clone();
        let mut best = self.with_more_units(&own, stretches, count, 0)?;
        let runs_free = self.shape.segment.is_some_and(|rows| rows >= FREE_SEGMENT);
        if !runs_free || self.shape.integrators() > 0 {
            return self.accept(best);
        }

        // The outputs are standardised, so their mean has a misfit of 1 for each.
        let of_the_mean = own.network.outputs as f64;
        let allowed = of_the_mean.min(LONG_RUN_ALLOWANCE * self.long_run_misfit(&own, stretches)?);
        let mut least = self.long_run_misfit(&best.parameters, stretches)?;
        for attempt in 1..GROWTH_ATTEMPTS {
            if least <= allowed {
                break;
            }

            // The linear descent may have made that mode already, which the subspace method has
            // not.
            let mut base = own.clone();
            if self.units() == 0 {
                let fresh = start::linear_models(stretches, &self.shape)?;
                let model = &fresh[(attempt as usize - 1) % fresh.len()];
                base = start::for_simulation(model, FREE_SEGMENT);
            }
            let outcome = self.with_more_units(&base, stretches, count, attempt)?;
            let misfit = self.long_run_misfit(&outcome.parameters, stretches)?;
            if misfit < least {
                least = misfit;
                best = outcome;
            }
        }
        self.accept(best)
    }

    /// The misfit of runs that are longer than the segments, each started from its first rows
    /// alone.
    fn long_run_misfit(
        &self,
        parameters: &Parameters,
        stretches: &[Stretch],
    ) -> Result<f64, Error> {
        let errors = self.errors();
        let length = errors.segment.saturating_mul(LONG_RUN_SEGMENTS);
        let segments = effort::segments(stretches, length, LONG_RUN_ROWS);
        let point = first_states::fitted(parameters.clone(), &segments, &self.cancellation)?;
        Ok(misfit(&Statistics::of(&point, &segments), errors))
    }

    /// The best descent from `base` with the random units of one `attempt`.
    fn with_more_units(
        &mut self,
        base: &Parameters,
        stretches: &[Stretch],
        count: usize,
        attempt: u64,
    ) -> Result<Outcome, Error> {
        let errors = self.errors();
        let is_first = self.units() == 0;
        let draws = if is_first { FIRST_DRAWS } else { LATER_DRAWS };
        let draw = |draw| start::with_units(base, count, self.shape.seed, draw);
        let starts = (attempt * draws..(attempt + 1) * draws).map(draw).collect();
        let effort = Effort {
            seconds: GROWTH.seconds * count as f64,
            ..GROWTH
        };

        let mut best;
        if is_first || self.shape.integrators() > 0 {
            best = self.best_of(starts, stretches, errors.shortened())?;
            if self.shape.segment.is_some() {
                let effort = Effort {
                    seconds: 0.5 * effort.seconds,
                    ..effort
                };
                best = self.descend(best.parameters, stretches, errors.shortened(), effort)?;
            }
        } else {
            best = self.best_of(starts, stretches, errors)?;
        }
        self.descend(best.parameters, stretches, errors, effort)
    }

    /// Fits all parameters again, on more rows and to a finer tolerance.
    pub(crate) fn polish(&mut self, stretches: &[Stretch]) -> Result<(), Error> {
        let effort = Effort {
            seconds: (POLISH.seconds * (self.units() + 1) as f64).min(MAX_POLISH_SECONDS),
            ..POLISH
        };
        let outcome = self.descend(self.parameters.clone(), stretches, self.errors(), effort)?;
        self.accept(outcome)
    }

    /// The model as it stands, with the noise that its errors on `stretches` show.
    pub(crate) fn model(&mut self, stretches: &[Stretch], units: &Units) -> Result<Drafted, Error> {
        let iterations = self.iterations;

        // A simulation has no gain yet, so find the one that predicts best with its dynamics.
        let errors = Errors::of_prediction(false);
        let mut parameters = self.parameters.clone();
        if self.shape.segment.is_some() {
            let starts = noise::with_trial_gains(&parameters);
            parameters = self.best_of(starts, stretches, errors)?.parameters;
        }
        let outcome = self.descend(parameters, stretches, errors, LINEAR)?;

        // The draft itself has not moved.
        self.iterations = iterations;

        let model = noise::assemble(&outcome.parameters, &outcome.statistics, &self.shape, units)?;
        let equal_weights = vec![1.0; units.outputs.dim()];
        Ok(Drafted {
            model,
            one_step_loss: outcome.statistics.mean_square(&equal_weights),
        })
    }

    fn errors(&self) -> Errors {
        match self.shape.segment {
            Some(segment) => Errors::of_simulation(segment),
            None => Errors::of_prediction(true),
        }
    }

    fn accept(&mut self, outcome: Outcome) -> Result<(), Error> {
        if !outcome.misfit.is_finite() {
            return Err(Error::StateSpaceDiverged);
        }
        self.parameters = outcome.parameters;
        self.status = outcome.status;
        Ok(())
    }

    /// The start that a short descent takes furthest.
    fn best_of(
        &mut self,
        starts: Vec<Parameters>,
        stretches: &[Stretch],
        errors: Errors,
    ) -> Result<Outcome, Error> {
        let mut best: Option<Outcome> = None;
        for start in starts {
            let outcome = self.descend(start, stretches, errors, TRIAL)?;
            if best
                .as_ref()
                .is_none_or(|best| outcome.misfit < best.misfit)
            {
                best = Some(outcome);
            }
        }
        best.ok_or(Error::StateSpaceDiverged)
    }

    fn descend(
        &mut self,
        parameters: Parameters,
        stretches: &[Stretch],
        errors: Errors,
        effort: Effort,
    ) -> Result<Outcome, Error> {
        let layout = Layout::new(&parameters, errors.free);
        let cost = Cost::new(&parameters, layout);
        let rows = effort.rows(&cost, layout.len(), parameters.network.outputs);
        let segments = effort::segments(stretches, errors.segment, rows);
        let seconds = cost.of_iteration(&segments);
        let mut remaining = effort.iterations(seconds);

        let mut point = first_states::fitted(parameters, &segments, &self.cancellation)?;
        let mut statistics = Statistics::of(&point, &segments);
        let mut objective = Objective {
            segments: &segments,
            layout,
            output_weights: output_weights(&statistics, errors),
            ridges: vec![0.0; layout.len()],
        };
        let prior = Prior::new(
            &objective,
            &point,
            self.linear_error(&objective.output_weights),
        );

        // Between rounds, the ridge follows the errors.
        let mut status = Status::IterationLimit;
        let mut damping = None;
        while remaining > 0 && status == Status::IterationLimit {
            let units_have_settled = damping.is_some() || !effort.has_fresh_units;
            let units = units_have_settled.then_some(&point.parameters.network.units);
            objective.ridges = prior.ridges(&statistics, &objective.output_weights, units);
            let stop = Stop {
                iterations: remaining.min(ITERATIONS_PER_ROUND),
                tolerance: effort.tolerance,
                floor: ROUNDING.powi(2) * statistics.readings.iter().sum::<f64>(),
            };
            let descent: Descent =
                marquardt::descend(&objective, point, stop, damping, &self.cancellation)?;

            point = descent.point;
            status = descent.status;
            damping = Some(descent.damping);
            statistics = Statistics::of(&point, &segments);
            remaining -= stop.iterations;
            self.iterations += descent.iterations;
            self.work += seconds * (descent.iterations + 1) as f64;
        }

        let misfit = misfit(&statistics, errors);
        if errors.free.dynamics && misfit.is_finite() {
            whiten(&mut point, &segments);
        }
        Ok(Outcome {
            parameters: point.parameters,
            statistics,
            status,
            misfit,
        })
    }

    /// The mean square of the linear model's errors under `output_weights`.
    fn linear_error(&self, output_weights: &[f64]) -> f64 {
        let weighted =
            (self.linear_errors.iter().zip(output_weights)).map(|(error, w)| w * w * error);
        (weighted.sum::<f64>() / output_weights.len() as f64).max(ROUNDING.powi(2))
    }
}
