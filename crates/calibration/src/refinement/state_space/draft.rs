//! A state-space model in the making.

use liftline_dynamics::Status;
use liftline_models::Model;

use super::criterion::Errors;
use super::descent::Outcome;
use super::effort::{Effort, GROWTH, LINEAR, MAX_POLISH_SECONDS, POLISH};
use super::parameters::{Dynamics, Parameters};
use super::{Shape, assembly, gains, start};
use crate::subspace::stretch::{Stretch, Units};
use crate::{Cancellation, Error};

/// The numbers of starts for the first units, and for each later addition.
const FIRST_DRAWS: u64 = 3;
const LATER_DRAWS: u64 = 2;

/// A model on its way from a linear start to the size that is wanted.
#[derive(Clone, Debug)]
pub(crate) struct Draft {
    pub(super) shape: Shape,
    pub(super) parameters: Parameters,
    /// The mean square error of each output under the linear model.
    pub(super) linear_errors: Vec<f64>,
    pub(crate) status: Status,
    pub(crate) iterations: usize,
    /// The estimated seconds of one core that it has taken.
    pub(crate) work: f64,
    pub(super) cancellation: Cancellation,
}

/// A draft as a model.
pub(crate) struct Drafted {
    pub(crate) model: Model,
    /// The mean square of its errors one step ahead, in standard deviations of the outputs.
    pub(crate) one_step_loss: f64,
}

impl Draft {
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
    pub(crate) fn grow(&mut self, stretches: &[Stretch], count: usize) -> Result<(), Error> {
        let effort = Effort {
            seconds: GROWTH.seconds * count as f64,
            ..GROWTH
        };
        let mut best = self.descend_with_fresh_units(stretches, count, effort)?;
        if self.units() == 0
            && let Some(nested) = self.descend_from_smallest(stretches, count, effort)?
            && nested.beats(&best)
        {
            best = nested;
        }
        self.accept(best)
    }

    /// The best descent from this draft with random units added, up to `count`.
    pub(super) fn descend_with_fresh_units(
        &mut self,
        stretches: &[Stretch],
        count: usize,
        effort: Effort,
    ) -> Result<Outcome, Error> {
        let errors = self.errors();
        let is_first = self.units() == 0;
        let draws = if is_first { FIRST_DRAWS } else { LATER_DRAWS };
        let draw = |draw| start::with_units(&self.parameters, count, self.shape.seed, draw);
        let starts = (0..draws).map(draw).collect();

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

    /// Fits all parameters again on other rows, from where they are.
    pub(crate) fn refit(&mut self, stretches: &[Stretch]) -> Result<(), Error> {
        let outcome = self.descend(self.parameters.clone(), stretches, self.errors(), LINEAR)?;
        self.accept(outcome)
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
        let errors = Errors::of_prediction(Dynamics::Fixed);
        let mut parameters = self.parameters.clone();
        if self.shape.segment.is_some() {
            let starts = gains::with_trial_gains(&parameters);
            parameters = self.best_of(starts, stretches, errors)?.parameters;
        }
        let outcome = self.descend(parameters, stretches, errors, LINEAR)?;

        // The draft itself has not moved.
        self.iterations = iterations;

        let model =
            assembly::assemble(&outcome.parameters, &outcome.statistics, &self.shape, units)?;
        let equal_weights = vec![1.0; units.outputs.dim()];
        Ok(Drafted {
            model,
            one_step_loss: outcome.statistics.mean_square(&equal_weights),
        })
    }

    pub(super) fn errors(&self) -> Errors {
        match self.shape.segment {
            Some(segment) => Errors::of_simulation(segment),
            None => Errors::of_prediction(Dynamics::All),
        }
    }

    pub(super) fn accept(&mut self, outcome: Outcome) -> Result<(), Error> {
        if !outcome.misfit.is_finite() {
            return Err(Error::StateSpaceDiverged);
        }
        self.parameters = outcome.parameters;
        self.status = outcome.status;
        Ok(())
    }
}
