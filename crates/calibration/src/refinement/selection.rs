//! The iterate that validates best, which guards a refinement against fitting the noise.

use liftline_dynamics::Episode;
use liftline_models::{self as models, Model};

use crate::Error;
use crate::validation::{relative_error, score_runs};

/// The best of the models that it was offered, by runs over the validation data.
pub(super) struct Selection<'a> {
    validation: &'a [Episode],
    /// The steps of each run.
    horizon: usize,
    /// The unit of each state's error.
    scale: &'a [f64],
    best: Model,
    best_error: f64,
}

impl<'a> Selection<'a> {
    /// A selection whose best model so far is `start`.
    pub(super) fn new(
        start: &Model,
        validation: &'a [Episode],
        horizon: usize,
        scale: &'a [f64],
    ) -> Result<Self, Error> {
        let mut selection = Self {
            validation,
            horizon,
            scale,
            best: start.clone(),
            best_error: f64::INFINITY,
        };
        selection.best_error = selection.error_of(start)?;
        Ok(selection)
    }

    /// Keeps `model` if it is better than all before it.
    pub(super) fn offer(&mut self, model: Model) -> Result<(), Error> {
        let error = self.error_of(&model)?;
        if error < self.best_error {
            self.best = model;
            self.best_error = error;
        }
        Ok(())
    }

    pub(super) fn best_error(&self) -> f64 {
        self.best_error
    }

    pub(super) fn into_best(self) -> Model {
        self.best
    }

    /// The relative error of `model`; infinite if it diverges.
    fn error_of(&self, model: &Model) -> Result<f64, Error> {
        let warmup = model.structure().delays().rows();
        match score_runs(model, self.validation, warmup, Some(self.horizon)) {
            Ok(score) => Ok(relative_error(&score, self.scale)),
            Err(Error::Models(models::Error::Diverged { .. })) => Ok(f64::INFINITY),
            Err(error) => Err(error),
        }
    }
}
