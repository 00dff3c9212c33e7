//! The first form of a draft: the linear model that fits best, from several starts.

use liftline_dynamics::Status;

use super::criterion::{Errors, PREDICTION_SEGMENT};
use super::descent::Outcome;
use super::effort::{EXACT, INPUTS, LIKELIHOOD, LINEAR, TRIAL};
use super::gains::{USUAL_NOISE_RATIO, with_kalman_gain, with_trial_gains};
use super::parameters::{Dynamics, Free, Parameters};
use super::{Draft, Shape, start};
use crate::design::DisturbanceTerms;
use crate::subspace::stretch::Stretch;
use crate::{Cancellation, Error};

/// A simulation that looks for an exact model runs over this many rows.
const EXACT_SEGMENT: usize = 64;

impl Draft {
    /// The linear model of `shape` that fits `stretches` best.
    pub(crate) fn linear(
        stretches: &[Stretch],
        shape: &Shape,
        cancellation: &Cancellation,
    ) -> Result<Self, Error> {
        let plants = start::linear_models(stretches, shape)?;
        let mut draft = Self::at(plants[0].clone(), shape, cancellation);

        let outcome = match shape.segment {
            Some(segment) => draft.by_simulation(&plants, stretches, segment)?,
            None => draft.by_prediction(&plants, stretches)?,
        };
        let errors = &outcome.statistics.errors;
        draft.linear_errors = (0..errors.nrows()).map(|i| errors[(i, i)]).collect();
        draft.accept(outcome)?;
        Ok(draft)
    }

    /// The one of these `shapes`, which differ only in their orders, whose model by the subspace
    /// method is likeliest. That takes no descent, and so is quick even for a high order.
    pub(crate) fn promising_order(
        stretches: &[Stretch],
        shapes: &[Shape],
        cancellation: &Cancellation,
    ) -> Result<Option<usize>, Error> {
        let mut best = (f64::INFINITY, None);
        for (model, shape) in start::of_each_order(stretches, shapes)?
            .into_iter()
            .zip(shapes)
        {
            let draft = Self::at(model, shape, cancellation);
            let criterion = draft.examine(stretches)?.criterion();
            if criterion < best.0 {
                best = (criterion, Some(shape.order));
            }
        }
        Ok(best.1)
    }

    fn at(parameters: Parameters, shape: &Shape, cancellation: &Cancellation) -> Self {
        Self {
            shape: shape.clone(),
            parameters,
            linear_errors: Vec::new(),
            status: Status::Converged,
            iterations: 0,
            work: 0.0,
            cancellation: cancellation.clone(),
        }
    }

    /// Lowers the simulation error from the best of `plants`, over short segments first.
    fn by_simulation(
        &mut self,
        plants: &[Parameters],
        stretches: &[Stretch],
        segment: usize,
    ) -> Result<Outcome, Error> {
        let errors = Errors::of_simulation(segment);
        let simulated = |model: &Parameters| start::for_simulation(model, segment);

        let starts = plants.iter().map(simulated).collect();
        let best = self.best_of(starts, stretches, errors.shortened())?;
        let best = self.descend(best.parameters, stretches, errors.shortened(), LINEAR)?;
        self.descend(simulated(&best.parameters), stretches, errors, LINEAR)
    }

    /// Lowers the error one step ahead, which is maximum likelihood.
    fn by_prediction(
        &mut self,
        plants: &[Parameters],
        stretches: &[Stretch],
    ) -> Result<Outcome, Error> {
        let errors = Errors::of_prediction(Dynamics::All);
        let mut starts = self.predictors(plants, stretches)?;
        starts.extend(self.predictors_of_lags(stretches)?);
        let best = self.best_of(starts, stretches, errors)?;
        let mut best = self.descend(best.parameters, stretches, errors, LIKELIHOOD)?;

        // A test mostly starts from rest. If it does, its first rows tell where the plant rests,
        // which is half of what a single step says of the gain.
        if begins_under_held_inputs(stretches) {
            let other = Parameters {
                starts_at_rest: !best.parameters.starts_at_rest,
                ..best.parameters.clone()
            };
            let other = self.descend(other, stretches, errors, TRIAL)?;
            let other = self.descend(other.parameters, stretches, errors, LIKELIHOOD)?;
            if other.beats(&best) {
                best = other;
            }
        }

        if best.is_nearly_exact() && self.shape.disturbance == DisturbanceTerms::default() {
            best = self.made_exact(best, plants, stretches)?;
        }
        Ok(best)
    }

    /// The starts that the subspace method gives, of which `plants` are those of the log as it is.
    fn predictors(
        &self,
        plants: &[Parameters],
        stretches: &[Stretch],
    ) -> Result<Vec<Parameters>, Error> {
        let mut plants = plants.to_vec();
        if self.shape.disturbance == DisturbanceTerms::default() {
            // A start on exact data has no gain, and its predictor may need one to be stable.
            let without_gain = plants.iter().filter(|model| model.gain.norm_max() == 0.0);
            let with_gains: Vec<_> = without_gain.flat_map(with_trial_gains).collect();
            return Ok([plants, with_gains].concat());
        }

        // The method spends states on whatever is largest, which may be the disturbance. That
        // hardly shows in the changes from row to row.
        if !self.shape.disturbance.terms().is_empty() {
            let changes: Vec<Stretch> = stretches.iter().map(Stretch::changes).collect();
            plants.extend(start::linear_models(&changes, &self.shape)?);
        }
        Ok(plants.iter().map(|plant| self.disturbed(plant)).collect())
    }

    /// The starts from lags, with the effects of the inputs on them fitted.
    fn predictors_of_lags(&mut self, stretches: &[Stretch]) -> Result<Vec<Parameters>, Error> {
        let errors = Errors {
            free: Free {
                dynamics: Dynamics::Inputs,
                gain: false,
            },
            segment: PREDICTION_SEGMENT,
        };

        let mut starts = Vec::new();
        for lags in start::lags(&self.shape) {
            let lags = Parameters {
                starts_at_rest: begins_under_held_inputs(stretches),
                ..self.disturbed(&lags)
            };
            starts.push(self.descend(lags, stretches, errors, INPUTS)?.parameters);
        }
        Ok(starts)
    }

    /// `plant` with the disturbance of this draft, and with a gain to start from.
    fn disturbed(&self, plant: &Parameters) -> Parameters {
        let model = if self.shape.disturbance.has_process {
            start::with_disturbance(plant, &self.shape)
        } else {
            let stable = start::for_simulation(plant, PREDICTION_SEGMENT);
            start::with_disturbance(&stable, &self.shape)
        };
        with_kalman_gain(&model, USUAL_NOISE_RATIO).unwrap_or(model)
    }

    /// The better of a `predictor` and the one whose dynamics are fitted by simulation.
    ///
    /// Without noise, a gain can hide most of an error in the dynamics, and the descent then crawls
    /// along a flat valley. A simulation has no gain, and falls straight to the exact model.
    fn made_exact(
        &mut self,
        predictor: Outcome,
        plants: &[Parameters],
        stretches: &[Stretch],
    ) -> Result<Outcome, Error> {
        let errors = Errors::of_simulation(EXACT_SEGMENT);
        let simulated = |model: &Parameters| start::for_simulation(model, EXACT_SEGMENT);
        let best = self.best_of(plants.iter().map(simulated).collect(), stretches, errors)?;
        let simulated = self.descend(best.parameters, stretches, errors, EXACT)?;

        let starts = with_trial_gains(&simulated.parameters);
        let rival = self.best_of(starts, stretches, Errors::of_prediction(Dynamics::Fixed))?;
        Ok(if rival.misfit < predictor.misfit {
            Outcome {
                status: simulated.status,
                ..rival
            }
        } else {
            predictor
        })
    }
}

/// Whether every episode begins with inputs that are held, so that its plant may be at rest.
fn begins_under_held_inputs(stretches: &[Stretch]) -> bool {
    let is_held = |first: &Stretch| first.len() > 1 && first.inputs.col(0) == first.inputs.col(1);
    let mut firsts = stretches.iter().filter(|stretch| stretch.begins_episode);
    let has_inputs = |first: &Stretch| first.inputs.nrows() > 0;
    firsts.clone().any(has_inputs) && firsts.all(is_held)
}
