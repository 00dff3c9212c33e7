//! Spending the budget: candidates are scored in batches, and leaders are followed to their
//! neighbours.

use rayon::prelude::*;

use super::cost::Cost;
use super::folds::Folds;
use super::neighbours::neighbours;
use super::ranking::Ranking;
use super::report::Progress;
use super::scoring::{Scored, Scorer};
use super::settings::TuneSettings;
use super::size::Size;
use super::space::Space;
use crate::design::Design;
use crate::{Error, Factorization};

/// Candidates are scored side by side in batches of this size, whatever the number of cores.
const BATCH: usize = 8;
/// A climb ends once the neighbours of this many designs in a row have brought no clear gain.
const PATIENCE: usize = 3;

/// The designs that a climb starts from.
#[derive(Clone, Copy)]
pub(super) enum Among {
    Unrefined,
    Refined,
}

impl Among {
    fn includes(self, design: &Design) -> bool {
        match self {
            Self::Unrefined => design.refinement.is_none(),
            Self::Refined => design.refinement.is_some(),
        }
    }
}

/// A design that the budget has room for.
struct Candidate<'a> {
    design: Design,
    cost: Cost<'a>,
}

/// The state of a search between its batches.
pub(super) struct Search<'a> {
    space: &'a Space<'a>,
    pub(super) scorer: Scorer<'a>,
    pub(super) ranking: Ranking,
    /// The representative of every design that was scored, ranked or not.
    tried: Vec<Design>,
    /// The designs whose neighbours have been tried.
    expanded: Vec<Design>,
    /// The work so far and its limit, in estimated seconds.
    spent: f64,
    budget: f64,
}

impl<'a> Search<'a> {
    pub(super) fn new(
        space: &'a Space<'a>,
        folds: &'a Folds,
        settings: &TuneSettings,
        horizon: Option<usize>,
    ) -> Result<Self, Error> {
        Ok(Self {
            space,
            scorer: Scorer::new(folds, settings, horizon)?,
            ranking: Ranking::new(folds, horizon),
            tried: Vec::new(),
            expanded: Vec::new(),
            spent: 0.0,
            budget: settings.budget,
        })
    }

    /// Sets the budget, and how much of it is gone already, in estimated seconds.
    pub(super) fn begin(&mut self, budget: f64, spent: f64) {
        self.budget = budget;
        self.spent = spent;
    }

    pub(super) fn spent(&self) -> f64 {
        self.spent
    }

    /// The number of designs that were scored, ranked or not.
    pub(super) fn tried(&self) -> usize {
        self.tried.len()
    }

    /// Scores `designs` in order, passing over those that would take the work so far past `share`
    /// of the budget.
    pub(super) fn try_all(
        &mut self,
        designs: Vec<Design>,
        share: f64,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<(), Error> {
        let mut queue = designs.into_iter();
        loop {
            let batch = self.next_batch(&mut queue, share * self.budget);
            if batch.is_empty() {
                return Ok(());
            }
            self.score_batch(&batch)?;

            progress(Progress {
                spent: (self.spent / self.budget).min(1.0),
                tried: self.tried(),
                best_error: self.ranking.best_error(),
            });
        }
    }

    /// Again and again, tries the neighbours of the best design whose neighbours are new.
    pub(super) fn climb(
        &mut self,
        among: Among,
        share: f64,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<(), Error> {
        let mut steps_without_gain = 0;
        while steps_without_gain < PATIENCE {
            let Some(start) = self.best_unexpanded(among) else {
                break;
            };
            let former_leader = self.ranking.entries()[0].clone();
            self.try_all(neighbours(self.space, &start), share, progress)?;
            self.expanded.push(start);

            if self.ranking.clearly_beats(&former_leader) {
                steps_without_gain = 0;
            } else {
                steps_without_gain += 1;
            }
        }
        Ok(())
    }

    fn best_unexpanded(&self, among: Among) -> Option<Design> {
        let mut designs = self.ranking.entries().iter().map(|ranked| &ranked.design);
        designs
            .find(|design| among.includes(design) && !self.expanded.contains(design))
            .cloned()
    }

    /// Takes from `queue` the next designs that are new, can still win, and keep the work within
    /// `limit` seconds.
    fn next_batch(
        &mut self,
        queue: &mut impl Iterator<Item = Design>,
        limit: f64,
    ) -> Vec<Candidate<'a>> {
        let features_are_given = !self.space.open.features;
        let mut batch = Vec::new();
        let mut planned = self.spent;

        for design in queue {
            let representative = self.space.representative(&design);
            let is_known = self.tried.contains(&representative);
            if is_known || self.is_outdone(&design) || !self.space.allows(&design) {
                continue;
            }
            let Some(cost) = Cost::of(&design, self.scorer.folds, features_are_given) else {
                continue;
            };

            // However small the budget, there has to be one result.
            let is_only_hope = self.ranking.leader().is_none() && batch.is_empty();
            let seconds = cost.expected_seconds();
            if planned + seconds <= limit || is_only_hope {
                planned += seconds;
                self.tried.push(representative);
                batch.push(Candidate { design, cost });
            }
            if batch.len() == BATCH {
                break;
            }
        }
        batch
    }

    /// Whether a design that is no larger is already exact.
    fn is_outdone(&self, design: &Design) -> bool {
        Size::of(design, self.space.dimensions)
            .is_some_and(|size| self.ranking.is_exact_within(size.readout))
    }

    /// Scores `batch` on all cores by the fastest factorisation, and enters the results in order.
    fn score_batch(&mut self, batch: &[Candidate<'_>]) -> Result<(), Error> {
        let best_error = self.ranking.best_error();
        let score = |candidate: &Candidate<'_>| {
            let variants = self.space.variants(&candidate.design);
            self.scorer.score(variants, Factorization::Gram, best_error)
        };
        // One task each, since their costs differ widely.
        let results: Result<Vec<Scored>, Error> =
            batch.par_iter().with_max_len(1).map(score).collect();

        for (candidate, scored) in batch.iter().zip(results?) {
            self.spent += candidate.cost.spent_seconds(scored.iterations);
            self.ranking.insert_best(scored.variants);
        }
        Ok(())
    }
}
