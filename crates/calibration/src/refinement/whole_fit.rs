//! The whole fit of a design: the one-step fit, then its refinement if it asks for one.

use liftline_dynamics::Episode;
use liftline_models::Model;

use super::settings::RefineSettings;
use super::stages::{Refinement, refine};
use super::state_space::{Log, without_jumps};
use crate::design::{Design, Family, Survey, differenced, integrated};
use crate::noise::with_noise_of_episodes;
use crate::{Cancellation, Error, Fit};

impl Design {
    /// Fits the design to `episodes`.
    ///
    /// # Errors
    ///
    /// Those of [`Design::structure`], of [`fit`](crate::fit), and of [`refine`] if the design
    /// asks for refinement.
    pub fn fit(&self, episodes: &[Episode]) -> Result<Fit, Error> {
        self.fit_cancellable(episodes, &Cancellation::new())
    }

    /// Like [`Design::fit`], but can be stopped from another thread.
    ///
    /// A state-space model uses every reading. The others use the rows that lack none.
    pub fn fit_cancellable(
        &self,
        episodes: &[Episode],
        cancellation: &Cancellation,
    ) -> Result<Fit, Error> {
        if self.family == Family::StateSpace {
            self.check()?;
            let continuous = without_jumps(episodes, &self.angles)?;
            return Log::new(&continuous)?.fit(self, cancellation);
        }
        if !self.integrates() {
            return self.finish_cancellable(self.fit_one_step(episodes)?, episodes, cancellation);
        }

        let parts = episodes.iter().flat_map(Episode::complete_parts);
        let changes = parts.map(|part| differenced(&part, &self.integrating));
        let changes: Vec<Episode> = changes.collect::<Result<_, _>>()?;
        let mut fit = self.refined(self.fit_one_step(&changes)?, &changes, cancellation)?;
        let model = integrated(&fit.model, &self.integrating, Some(&Survey::new(episodes)?))?;
        fit.model = with_noise_of_episodes(model, episodes)?;
        Ok(fit)
    }

    /// The last part of [`Design::fit`]: saturation, refinement, the noise, and notes on the data.
    ///
    /// The loss in the report stays that of the one-step fit.
    pub fn finish(&self, one_step: Fit, episodes: &[Episode]) -> Result<Fit, Error> {
        self.finish_cancellable(one_step, episodes, &Cancellation::new())
    }

    /// Like [`Design::finish`], but can be stopped from another thread.
    ///
    /// # Errors
    ///
    /// [`Error::Cancelled`] once `cancellation` is set.
    pub fn finish_cancellable(
        &self,
        one_step: Fit,
        episodes: &[Episode],
        cancellation: &Cancellation,
    ) -> Result<Fit, Error> {
        let mut fit = self.refined(one_step, episodes, cancellation)?;
        fit.model = with_noise_of_episodes(fit.model, episodes)?;
        Ok(fit)
    }

    fn refined(
        &self,
        one_step: Fit,
        episodes: &[Episode],
        cancellation: &Cancellation,
    ) -> Result<Fit, Error> {
        cancellation.check()?;
        let mut fit = one_step;
        fit.model = self.equip(fit.model, episodes)?;
        fit.report.refinement = None;

        if let Some(refinement) = self.refine(&fit.model, episodes, cancellation)? {
            fit.model = refinement.model;
            fit.report.refinement = Some(refinement.status);
        }
        Ok(fit)
    }

    /// The refinement of `model` under the ridges of its one-step fit, if the design asks for one.
    pub(crate) fn refine(
        &self,
        model: &Model,
        episodes: &[Episode],
        cancellation: &Cancellation,
    ) -> Result<Option<Refinement>, Error> {
        let Some(segment) = self.refinement else {
            return Ok(None);
        };

        let settings = RefineSettings::default()
            .with_segment(segment)
            .with_ridge(self.settings.ridge())
            .with_nonlinear_ridge(self.settings.nonlinear_ridge())
            .with_cancellation(cancellation.clone());
        if episodes.iter().any(Episode::has_gaps) {
            let parts: Vec<Episode> = episodes.iter().flat_map(Episode::complete_parts).collect();
            return Ok(Some(refine(model, &parts, &parts, &settings)?));
        }
        Ok(Some(refine(model, episodes, episodes, &settings)?))
    }
}
