//! One state-space design, drafted in every turn of the cross-validation and grown step by step.

use liftline_dynamics::Episode;
use liftline_models::{Model, Score};
use rayon::prelude::*;

use super::likelihood::Candidate;
use crate::design::{Block, Design};
use crate::refinement::state_space::{Draft, Log, Shape};
use crate::tune::report::Ranked;
use crate::tune::scoring::Scorer;
use crate::{Error, control_step_seconds};

/// A nonlinear model is also started from a warm-up this many rows longer, as users will, and is
/// given the worse of its two scores.
const LONGER_WARMUP: usize = 48;
/// A filter gets this many more rows to find a disturbance in, as it would in a running plant.
const DISTURBANCE_WARMUP: usize = 512;

/// A design with the draft of each turn.
#[derive(Clone)]
pub(super) struct Lineage {
    pub(super) design: Design,
    drafts: Vec<Draft>,
    /// The model of each turn.
    models: Vec<Model>,
    /// The estimated seconds of one core that its last step took, over all turns.
    pub(super) last_work: f64,
}

/// The errors of runs over all held-out folds, and over each.
struct Errors {
    overall: f64,
    of_folds: Vec<f64>,
}

impl Lineage {
    /// Drafts the linear model of `design`, whatever its number of units.
    pub(super) fn linear(
        design: &Design,
        log: &Log<'_>,
        scorer: &Scorer<'_>,
    ) -> Result<Self, Error> {
        let shape = Shape::of(design, log.survey.dimensions())?;
        let turn = |held_out: usize| {
            let stretches = log.stretches(Some(held_out), &shape.lags());
            let mut draft = Draft::linear(&stretches, &shape, &scorer.cancellation)?;
            let model = draft.model(&stretches, &log.units)?.model;
            Ok((draft, model))
        };

        let turns = (0..scorer.folds.turns).into_par_iter().map(turn);
        let design = Design {
            units: 0,
            ..design.clone()
        };
        Ok(Self::of_turns(
            design,
            turns.collect::<Result<_, Error>>()?,
            0.0,
        ))
    }

    /// A `candidate` that has seen all rows, fitted again without each fold.
    pub(super) fn refitted(
        candidate: &Candidate,
        log: &Log<'_>,
        scorer: &Scorer<'_>,
    ) -> Result<Self, Error> {
        let turn = |held_out: usize| {
            let mut draft = candidate.draft.clone();
            let stretches = log.stretches(Some(held_out), &draft.shape().lags());
            draft.refit(&stretches)?;
            let model = draft.examine(&stretches)?.model(&log.units)?;
            Ok((draft, model))
        };

        let turns = (0..scorer.folds.turns).into_par_iter().map(turn);
        let turns = turns.collect::<Result<_, Error>>()?;
        Ok(Self::of_turns(candidate.design.clone(), turns, 0.0))
    }

    /// This lineage after its next addition of units, on the way to `wanted`.
    pub(super) fn grown(&self, wanted: usize, log: &Log<'_>) -> Result<Self, Error> {
        let units = self.drafts[0].next_units(wanted);
        let turn = |(held_out, draft): (usize, &Draft)| {
            let mut draft = draft.clone();
            let stretches = log.stretches(Some(held_out), &draft.shape().lags());
            draft.grow(&stretches, units)?;
            let model = draft.model(&stretches, &log.units)?.model;
            Ok((draft, model))
        };

        let turns = self.drafts.par_iter().enumerate().map(turn);
        let design = Design {
            units,
            ..self.design.clone()
        };
        Ok(Self::of_turns(
            design,
            turns.collect::<Result<_, Error>>()?,
            self.work(),
        ))
    }

    fn of_turns(design: Design, turns: Vec<(Draft, Model)>, earlier_work: f64) -> Self {
        let (drafts, models) = turns.into_iter().unzip();
        let mut lineage = Self {
            design,
            drafts,
            models,
            last_work: 0.0,
        };
        lineage.last_work = lineage.work() - earlier_work;
        lineage
    }

    fn work(&self) -> f64 {
        self.drafts.iter().map(|draft| draft.work).sum()
    }

    /// The draft that never saw the first fold, from which the final model is polished.
    pub(super) fn first_draft(&self) -> &Draft {
        &self.drafts[0]
    }

    pub(super) fn first_model(&self) -> &Model {
        &self.models[0]
    }

    /// Its error over the held-out folds, in runs of `horizon` steps; infinite if it diverges.
    pub(super) fn error(&self, horizon: Option<usize>, log: &Log<'_>, scorer: &Scorer<'_>) -> f64 {
        self.errors(horizon, log, scorer).overall
    }

    fn errors(&self, horizon: Option<usize>, log: &Log<'_>, scorer: &Scorer<'_>) -> Errors {
        let with_lead = |lead: usize| {
            self.runs(lead, horizon, log, scorer).unwrap_or(Errors {
                overall: f64::INFINITY,
                of_folds: Vec::new(),
            })
        };

        // The rows before a block hold the inputs that are on their way when it starts.
        let dead_time = self.design.dead_times.iter().copied().max().unwrap_or(0);
        if !self.design.disturbance.terms().is_empty() {
            return with_lead(dead_time + DISTURBANCE_WARMUP);
        }
        let errors = with_lead(dead_time);
        match self.design.units {
            0 => errors,
            _ => std::cmp::max_by(errors, with_lead(dead_time + LONGER_WARMUP), |a, b| {
                a.overall.total_cmp(&b.overall)
            }),
        }
    }

    /// The runs over the held-out blocks, with `lead` more rows of warm-up.
    fn runs(
        &self,
        lead: usize,
        horizon: Option<usize>,
        log: &Log<'_>,
        scorer: &Scorer<'_>,
    ) -> Result<Errors, Error> {
        let mut total = Score::default();
        let mut of_folds = vec![Score::default(); self.models.len()];
        for block in self.scored_blocks(scorer) {
            let model = &self.models[block.fold];
            let start = block.rows.start.saturating_sub(lead);
            let rows: Episode = log.episodes[block.episode].slice(start..block.rows.end);
            let warmup = scorer.folds.warmup + block.rows.start - start;

            let runs = match crate::validation::score_runs(model, &[rows], warmup, horizon) {
                Err(Error::TooFewSamples { .. }) => continue,
                runs => runs?,
            };
            total.merge(&runs)?;
            of_folds[block.fold].merge(&runs)?;
        }

        let error_if_scored = |runs: &Score| match runs.rows() {
            0 => f64::INFINITY,
            _ => scorer.error(runs),
        };
        match total.rows() {
            0 => Err(Error::NoCandidate),
            _ => Ok(Errors {
                overall: scorer.error(&total),
                of_folds: of_folds.iter().map(error_if_scored).collect(),
            }),
        }
    }

    /// The held-out blocks. A disturbance cannot be forecast from the first few rows of an episode,
    /// so the blocks that begin there are left out, unless there are no others.
    fn scored_blocks<'a>(&self, scorer: &Scorer<'a>) -> Vec<&'a Block> {
        let places = scorer.folds.places.iter();
        let mut blocks: Vec<&Block> = places.filter(|own| own.fold < self.models.len()).collect();
        let has_past = |block: &&Block| block.rows.start > 0;
        if !self.design.disturbance.terms().is_empty() && blocks.iter().any(has_past) {
            blocks.retain(has_past);
        }
        blocks
    }

    /// Its place in a ranking; `None` if it diverges.
    pub(super) fn ranked(&self, log: &Log<'_>, scorer: &Scorer<'_>) -> Option<Ranked> {
        let errors = self.errors(scorer.horizon, log, scorer);
        let units = self.design.units;

        let is_unbounded = |&(fold, model): &(usize, &Model)| {
            (scorer.probes).is_unbounded(model, scorer.folds.blocks(fold))
        };
        let unbounded_turns = self.models.iter().enumerate().filter(is_unbounded).count();

        errors.overall.is_finite().then(|| Ranked {
            design: self.design.clone(),
            error: errors.overall,
            fold_errors: errors.of_folds,
            parameters: self.first_draft().shape().weights(units),
            failed_probes: match units {
                0 => 0,
                _ => scorer.probes.failed_by(self.first_model()),
            },
            unbounded_share: unbounded_turns as f64 / self.models.len() as f64,
            step_seconds: control_step_seconds(self.first_model()),
        })
    }
}
