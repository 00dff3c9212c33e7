//! The one-step fit of a design, and what is noted beside its weights.

use std::borrow::Cow;

use liftline_dynamics::{Bounds, Episode};
use liftline_models::{Embedder, Model, Structure};

use super::choices::{Design, Family};
use super::placement::place;
use super::survey::Survey;
use crate::{Error, Fit, Loss, Moments, fit};

impl Design {
    /// The first part of [`Design::fit`]: encoders scaled and placed to suit `episodes`.
    ///
    /// For data too large to hold, call this and [`Design::finish`] on a [`Sketch`](crate::Sketch),
    /// with [`Moments::fit_with`] between them.
    ///
    /// # Errors
    ///
    /// [`Error::Incompatible`] if two of the choices exclude each other, and
    /// [`Error::TooFewSamples`] if no episode has a transition. A chain needs features that form a
    /// distribution.
    pub fn structure(&self, episodes: &[Episode]) -> Result<Structure, Error> {
        if self.integrates() {
            return Err(Error::Incompatible {
                what: "a fit from moments",
                with: "integrating states",
            });
        }
        self.check()?;
        place(self, &Survey::new(episodes)?, episodes)
    }

    /// The parts of `episodes` that the weights have to explain. The rest is up to the clamp.
    pub(crate) fn fitted_parts<'a>(
        &self,
        survey: &Survey,
        episodes: &'a [Episode],
    ) -> Cow<'a, [Episode]> {
        if self.saturation.is_none() || self.family == Family::Markov {
            return Cow::Borrowed(episodes);
        }
        survey.end_stops().avoided(episodes, self.delays)
    }

    /// The weights that predict one step ahead best, by the design's loss.
    pub(crate) fn fit_one_step(&self, episodes: &[Episode]) -> Result<Fit, Error> {
        self.check()?;
        let survey = Survey::new(episodes)?;
        let structure = place(self, &survey, episodes)?;
        let settings = self.settings_for(&structure);
        let episodes = &*self.fitted_parts(&survey, episodes);
        if matches!(self.settings.loss(), Loss::Squared | Loss::FrequencyCount) {
            // The moments are enough, so the embedded samples are never held all at once.
            let feed = |moments: &mut Moments| moments.add_episodes(episodes);
            return Moments::fit_with(&structure, &settings, feed);
        }

        let samples = Embedder::embed(structure.delays(), episodes)?;
        fit(&structure, &samples, &settings)
    }

    /// Gives a one-step `model` the design's way of rolling out, and notes on the data.
    pub(crate) fn equip(&self, model: Model, episodes: &[Episode]) -> Result<Model, Error> {
        let survey = Survey::new(episodes)?;
        let mut metadata = model.metadata().clone();
        metadata.features = Some(self.lifting.to_string());
        metadata.coverage = Some(survey.coverage());

        // The fit knows the range of all rows, where `episodes` may be only a sketch of them.
        let range = metadata.state_range.as_ref().unwrap_or(&survey.state_range);
        let saturation = self.saturation_bounds(&survey, range)?;

        // A stability constraint holds in the lifted space only.
        let relift = self.relift && self.settings.max_radius.is_none();
        let model = model.with_metadata(metadata)?.with_relift(relift);
        Ok(model.with_saturation(saturation)?)
    }

    /// The box that predictions are clamped to, for data that spans `range`.
    pub(crate) fn saturation_bounds(
        &self,
        survey: &Survey,
        range: &Bounds,
    ) -> Result<Option<Bounds>, Error> {
        let Some(margin) = self.saturation else {
            return Ok(None);
        };

        // An angle goes round without end.
        let mut ends: Vec<(f64, f64)> = survey.saturation(range, margin)?.ranges().collect();
        self.angles.check(ends.len())?;
        for &i in self.angles.states() {
            ends[i] = (f64::NEG_INFINITY, f64::INFINITY);
        }
        Ok(Some(Bounds::new(&ends)?))
    }
}
