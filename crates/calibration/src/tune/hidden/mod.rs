//! The search among state-space models.
//!
//! The model is `[y⁺; x⁺] = M [z; tanh(V z)]` with `z = [x; v; 1]`: outputs `y`, a hidden state `x`
//! and inputs `v`. Its *order* is the length of `x`, and its *units* are the rows of `V`. A *draft*
//! is a fit before its last polish, and a *lineage* holds one for each held-out fold as its design
//! gains units.
//!
//! The search first finds the *likeliest* linear model, with its disturbance. If that leaves only
//! noise in its errors, there is no more to find. Otherwise a [`Round`] of held-out runs follows.

mod disturbances;
mod likelihood;
mod lineage;
mod round;
mod shapes;

use rayon::prelude::*;

use self::likelihood::{Candidate, Likelihood};
use self::lineage::Lineage;
use self::round::Round;
use self::shapes::Shapes;
use super::ranking::Ranking;
use super::report::{Progress, Ranked};
use super::rules::Rules;
use super::scoring::Scorer;
use super::settings::TuneSettings;
use crate::design::Design;
use crate::refinement::state_space::Log;
use crate::{Error, Fit};

pub(super) use self::shapes::{MAX_SEARCHED_ORDER, MAX_SEARCHED_UNITS};

/// The budget counts seconds on this many cores.
const CORES: f64 = 2.0;
/// This many of the likeliest models are also scored by held-out runs, for the report.
const LISTED: usize = 4;

pub(super) struct HiddenSearch<'a> {
    log: &'a Log<'a>,
    settings: &'a TuneSettings,
    shapes: Shapes<'a>,
    likelihood: Likelihood<'a>,
    /// The likeliest model without each fold, once a score has needed it.
    refitted: Option<Lineage>,
    /// Every lineage so far, at every size that it has had.
    lineages: Vec<Lineage>,
    /// The designs that could not be drafted.
    failed: Vec<Design>,
    /// The work on lineages so far, in estimated seconds.
    spent: f64,
}

impl<'a> HiddenSearch<'a> {
    pub(super) fn new(
        log: &'a Log<'a>,
        settings: &'a TuneSettings,
        block_length: usize,
    ) -> Result<Self, Error> {
        let shapes = Shapes::new(log, settings, block_length)?;
        let cancellation = settings.cancellation.clone().unwrap_or_default();
        Ok(Self {
            log,
            settings,
            likelihood: Likelihood::new(log, &shapes, cancellation),
            shapes,
            refitted: None,
            lineages: Vec::new(),
            failed: Vec::new(),
            spent: 0.0,
        })
    }

    /// The number of designs that were drafted, well or not.
    pub(super) fn tried(&self) -> usize {
        self.likelihood.tried.len() + self.lineages.len() + self.failed.len()
    }

    /// All work so far, in estimated seconds.
    pub(super) fn all_spent(&self) -> f64 {
        self.likelihood.work / CORES + self.spent
    }

    /// The longest dead time that the log could have shown, if dead times were looked for.
    pub(super) fn dead_time_limit(&self) -> Option<usize> {
        self.shapes.dead_time_limit()
    }

    /// Finds the likeliest linear model within `rules`, in about `budget` estimated seconds.
    pub(super) fn find_likeliest(&mut self, rules: Rules, budget: f64) -> Result<(), Error> {
        self.shapes.follow(rules, None);
        self.likelihood.search_linear(&self.shapes, CORES * budget)
    }

    /// Gives the likeliest model the units that it needs, in about `budget` estimated seconds.
    pub(super) fn grow_likeliest(&mut self, budget: f64) -> Result<(), Error> {
        self.refitted = None;
        self.likelihood.add_units(&self.shapes, CORES * budget)
    }

    pub(super) fn likeliest_design(&self) -> Option<&Design> {
        self.likelihood.leader.as_ref().map(|leader| &leader.design)
    }

    /// Whether the likeliest model has a disturbance with states of its own.
    pub(super) fn is_disturbed(&self) -> bool {
        (self.likeliest_design()).is_some_and(|design| !design.disturbance.terms().is_empty())
    }

    /// Whether the likeliest model is of the kind that is asked for.
    pub(super) fn likeliest_may_win(&self) -> bool {
        let TuneSettings { base, open, .. } = self.settings;
        self.likeliest_design().is_some_and(|design| {
            (open.units || design.units == base.units) && self.settings.allows_one_step_fit()
        })
    }

    /// Whether the likeliest model leaves nothing in its errors that another could explain.
    pub(super) fn likeliest_is_complete(&self) -> Result<bool, Error> {
        self.likelihood.is_complete()
    }

    /// The error of the likeliest model in held-out runs of `horizon` steps, if there is one.
    pub(super) fn likeliest_error(
        &mut self,
        horizon: Option<usize>,
        scorer: &Scorer<'_>,
    ) -> Option<f64> {
        let log = self.log;
        Some(self.refitted(scorer)?.error(horizon, log, scorer))
    }

    /// The place of the likeliest model in a ranking.
    pub(super) fn likeliest(&mut self, scorer: &Scorer<'_>) -> Option<Ranked> {
        let log = self.log;
        self.refitted(scorer)?.ranked(log, scorer)
    }

    /// The next likeliest models, in their order.
    pub(super) fn runners_up(&self, scorer: &Scorer<'_>) -> Vec<Ranked> {
        let ranked = |candidate: &Candidate| {
            let lineage = Lineage::refitted(candidate, self.log, scorer).ok()?;
            lineage.ranked(self.log, scorer)
        };
        let runners_up = self.likelihood.candidates().take(LISTED).skip(1);
        runners_up.filter_map(ranked).collect()
    }

    fn refitted(&mut self, scorer: &Scorer<'_>) -> Option<&Lineage> {
        if self.refitted.is_none() {
            let leader = self.likelihood.leader.as_ref()?;
            self.refitted = Lineage::refitted(leader, self.log, scorer).ok();
        }
        self.refitted.as_ref()
    }

    /// Ranks designs by their held-out runs, until about `budget` estimated seconds are spent.
    pub(super) fn run(
        &mut self,
        scorer: &Scorer<'_>,
        rules: Rules,
        budget: f64,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Ranking, Error> {
        self.shapes.follow(rules, scorer.horizon);
        Round::run(self, scorer, budget, progress)
    }

    /// The fit of a ranked `design` to all rows.
    pub(super) fn fit(&self, design: &Design, scorer: &Scorer<'_>) -> Result<Fit, Error> {
        let drafted = if Log::holds_out(design) {
            self.lineage_of(design).map(Lineage::first_draft)
        } else {
            let is_it = |candidate: &&Candidate| candidate.design == *design;
            self.likelihood
                .candidates()
                .find(is_it)
                .map(|own| &own.draft)
        };

        match drafted {
            Some(draft) => self.log.finish(design, draft.clone()),
            None => self.log.fit(design, &scorer.cancellation),
        }
    }

    fn lineage_of(&self, design: &Design) -> Option<&Lineage> {
        self.lineages
            .iter()
            .find(|lineage| lineage.design == *design)
    }

    /// Drafts those of the linear `designs` that are new.
    fn draft_linear(&mut self, designs: Vec<Design>, scorer: &Scorer<'_>) -> Result<(), Error> {
        let mut new: Vec<Design> = Vec::new();
        for design in designs {
            let is_known = self.lineage_of(&design).is_some() || self.failed.contains(&design);
            if !is_known && !new.contains(&design) {
                new.push(design);
            }
        }

        let draft = |design: &Design| Lineage::linear(design, self.log, scorer);
        let outcomes: Vec<_> = new.par_iter().with_max_len(1).map(draft).collect();
        self.record(new, outcomes, scorer)
    }

    fn record(
        &mut self,
        designs: Vec<Design>,
        outcomes: Vec<Result<Lineage, Error>>,
        scorer: &Scorer<'_>,
    ) -> Result<(), Error> {
        for (design, outcome) in designs.into_iter().zip(outcomes) {
            match outcome {
                Ok(lineage) => {
                    self.spent += lineage.last_work / CORES;
                    self.lineages.push(lineage);
                }
                Err(_) => self.failed.push(design),
            }
        }
        scorer.cancellation.check()
    }
}
