//! The whole fit of a state-space design to a log.
//!
//! A model is drafted, and then polished on every row. A search drafts on the same rows, so the
//! model that it judged is the very one that is polished. Those rows are all of the log, or an even
//! sample of a long one. Only a nonlinear model that held-out runs judge is drafted without the
//! first fold.

use std::borrow::Cow;

use liftline_dynamics::{Angles, Episode};
use liftline_models::{FitSummary, Model};

use super::criterion::PREDICTION_SEGMENT;
use super::{Draft, Shape, effort};
use crate::design::{Deal, Design, Survey, deal};
use crate::subspace::stretch::{Stretch, Units};
use crate::validation::{relative_error, score_runs};
use crate::{Cancellation, Error, Fit, FitReport};

/// A model that is judged by its likelihood is drafted on about this many rows at most.
const SAMPLED_ROWS: usize = 2 * PREDICTION_SEGMENT;
/// A polished model is checked on this many rows at most.
const CHECKED_ROWS: usize = 20_000;
/// Polishing may raise the error there by this factor, since the draft's own rows are among them.
const POLISH_ALLOWANCE: f64 = 1.1;

/// A log, surveyed and dealt out to folds.
pub(crate) struct Log<'a> {
    pub(crate) episodes: &'a [Episode],
    pub(crate) survey: Survey,
    pub(crate) deal: Deal,
    pub(crate) units: Units,
}

/// `episodes` as a state-space model needs them, with `angles` that go on through their turns.
pub(crate) fn without_jumps<'a>(
    episodes: &'a [Episode],
    angles: &Angles,
) -> Result<Cow<'a, [Episode]>, Error> {
    if angles.is_empty() {
        return Ok(Cow::Borrowed(episodes));
    }
    Ok(Cow::Owned(angles.unwrapped(episodes)?))
}

impl<'a> Log<'a> {
    pub(crate) fn new(episodes: &'a [Episode]) -> Result<Self, Error> {
        let survey = Survey::new(episodes)?;
        Ok(Self {
            episodes,
            deal: deal(episodes, &survey),
            units: Units::of(&survey),
            survey,
        })
    }

    /// The rows outside the fold that is `held_out`, with input `l` shifted by `lags[l]`.
    pub(crate) fn stretches(&self, held_out: Option<usize>, lags: &[usize]) -> Vec<Stretch> {
        let blocks = self.deal.blocks.iter();
        let mut excluded = blocks
            .filter(|block| Some(block.fold) == held_out)
            .peekable();

        let mut stretches = Vec::new();
        for (index, episode) in self.episodes.iter().enumerate() {
            let mut start = 0;
            while let Some(block) = excluded.next_if(|block| block.episode == index) {
                stretches.push(Stretch::new(
                    episode,
                    start..block.rows.start,
                    &self.units,
                    lags,
                ));
                start = block.rows.end;
            }
            stretches.push(Stretch::new(
                episode,
                start..episode.len(),
                &self.units,
                lags,
            ));
        }
        stretches.retain(|stretch| stretch.len() > 0);
        stretches
    }

    /// The same of all rows, or of an even sample of whole segments, whatever the `lags`.
    pub(crate) fn sample(&self, lags: &[usize]) -> Vec<Stretch> {
        let lengths = self.episodes.iter().map(Episode::len);
        let kept = effort::spread_evenly(lengths, PREDICTION_SEGMENT, SAMPLED_ROWS);
        let stretch = |(index, rows)| Stretch::new(&self.episodes[index], rows, &self.units, lags);
        let stretches = kept.into_iter().map(stretch);
        stretches.filter(|stretch| stretch.len() > 0).collect()
    }

    /// Whether `design` is drafted with the first fold held out.
    pub(crate) fn holds_out(design: &Design) -> bool {
        design.units > 0 && !design.names_its_disturbance()
    }

    /// Drafts `design` from the start.
    pub(crate) fn draft(
        &self,
        design: &Design,
        cancellation: &Cancellation,
    ) -> Result<Draft, Error> {
        let shape = Shape::of(design, self.survey.dimensions())?;
        let lags = shape.lags();
        let drafted = |stretches: Vec<Stretch>| {
            let mut draft = Draft::linear(&stretches, &shape, cancellation)?;
            while draft.units() < design.units {
                draft.grow(&stretches, draft.next_units(design.units))?;
            }
            Ok(draft)
        };

        if Self::holds_out(design) {
            match drafted(self.stretches(Some(0), &lags)) {
                // A very short log has no rows to spare.
                Err(Error::TooFewSamples { .. }) => {}
                outcome => return outcome,
            }
        }
        drafted(match design.refinement {
            Some(_) => self.stretches(None, &lags),
            None => self.sample(&lags),
        })
    }

    /// Fits `design` from the start.
    pub(crate) fn fit(&self, design: &Design, cancellation: &Cancellation) -> Result<Fit, Error> {
        self.finish(design, self.draft(design, cancellation)?)
    }

    /// Polishes `draft` on all rows, and adds the notes on the data.
    pub(crate) fn finish(&self, design: &Design, mut draft: Draft) -> Result<Fit, Error> {
        let stretches = self.stretches(None, &draft.shape().lags());
        let mut polished = draft.clone();
        let mut fitted = draft.model(&stretches, &self.units)?;

        // A model can learn to lean on first states that only a fit would find. So the polished one
        // has to run at least as well from those that a filter finds.
        let attempt =
            (polished.polish(&stretches)).and_then(|()| polished.model(&stretches, &self.units));
        match attempt {
            Err(Error::Cancelled) => return Err(Error::Cancelled),
            Ok(candidate) if self.runs_no_worse(design, &candidate.model, &fitted.model) => {
                fitted = candidate;
                draft = polished;
            }
            _ => {}
        }

        let mut summary = FitSummary::default();
        summary.samples = stretches.iter().map(|stretch| stretch.len() as u64).sum();
        summary.loss_name = "squared".to_owned();
        summary.loss = fitted.one_step_loss;
        summary.converged = draft.status.is_converged();

        let mut metadata = fitted.model.metadata().clone();
        metadata.state_range = Some(self.survey.state_range.clone());
        metadata.input_range = Some(self.survey.input_range.clone());
        metadata.coverage = Some(self.survey.coverage());
        metadata.fit = Some(summary);
        let saturation = design.saturation_bounds(&self.survey, &self.survey.state_range)?;

        let mut undetermined_gains = Vec::new();
        if design.units == 0 {
            undetermined_gains = draft.examine(&stretches)?.undetermined_gains();
        }

        Ok(Fit {
            model: (fitted.model.with_metadata(metadata)?).with_saturation(saturation)?,
            report: FitReport {
                iterations: draft.iterations,
                refinement: Some(draft.status),
                undetermined_gains,
                ..FitReport::direct(fitted.one_step_loss)
            },
        })
    }

    fn runs_no_worse(&self, design: &Design, candidate: &Model, rival: &Model) -> bool {
        let mut blocks = Vec::new();
        let mut rows = 0;
        for block in &self.deal.blocks {
            if rows < CHECKED_ROWS {
                rows += block.rows.len();
                blocks.push(block.of(self.episodes));
            }
        }

        // Start as users do, from a few more rows than the least, and run as far as the fit did.
        let warmup = candidate.warmup() + (rows / blocks.len().max(1) / 16).min(16);
        let horizon = design.refinement.unwrap_or(1);
        let error = |model: &Model| match score_runs(model, &blocks, warmup, Some(horizon)) {
            Ok(score) => relative_error(&score, self.survey.state_spread.scale()),
            Err(_) => f64::INFINITY,
        };
        error(candidate) <= POLISH_ALLOWANCE * error(rival)
    }
}

impl Units {
    pub(crate) fn of(survey: &Survey) -> Self {
        Self {
            outputs: survey.state_spread.clone(),
            inputs: survey.input_spread.clone(),
        }
    }
}
