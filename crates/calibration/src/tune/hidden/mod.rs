//! The search among state-space models.
//!
//! The model is `[y⁺; x⁺] = M [z; tanh(V z)]` with `z = [x; v; 1]`: outputs `y`, a hidden state `x`
//! and inputs `v`. Its *order* is the length of `x`, and its *units* are the rows of `V`. A *draft*
//! is a fit with one fold held out, and a *lineage* is the drafts of one design as it gains units.
//!
//! The search climbs a ladder of orders with linear models, and then varies the best one's other
//! choices, one at a time. A linear model says little about the order that a nonlinear plant needs,
//! so several orders go on to get tanh units. After each doubling of the units, only the better
//! ones are kept.

mod lineage;
mod shapes;

use rayon::prelude::*;

use self::lineage::Lineage;
use self::shapes::Shapes;
use super::ranking::{NEGLIGIBLE_ERROR, Ranking};
use super::report::{Progress, Ranked};
use super::scoring::Scorer;
use super::settings::TuneSettings;
use crate::design::Design;
use crate::refinement::state_space::Log;
use crate::{Error, Fit};

pub(super) use self::shapes::{MAX_SEARCHED_ORDER, MAX_SEARCHED_UNITS};

/// The budget counts seconds on this many cores.
const CORES: f64 = 2.0;
/// The share of the budget after which no more linear models are tried.
const LINEAR_SHARE: f64 = 0.35;
/// The orders that are tried together. The ladder ends after a rung with no clear gain.
const ORDERS_PER_RUNG: usize = 3;
/// A design whose error is this many times the leader's is not followed further.
const FAR_BEHIND: f64 = 1.6;
/// The most lineages that get 2, 4, 8, 16 and more units. A few units say little about an order.
const SURVIVORS: [usize; 5] = [6, 6, 5, 2, 1];
/// Growth ends after this many doublings in a row with no clear gain.
const PATIENCE: usize = 2;
/// A doubling of the units is expected to take this many times the work of the one before.
const WORK_PER_DOUBLING: f64 = 2.5;

/// What the linear models that predict best one step ahead say of the plant.
#[derive(Clone, Copy, Debug)]
pub(super) struct PilotErrors {
    /// Their least error in free runs.
    pub(super) free_run_error: f64,
    /// Their least error in runs of a given number of steps.
    pub(super) short_run_error: f64,
}

pub(super) struct HiddenSearch<'a> {
    log: &'a Log<'a>,
    settings: &'a TuneSettings,
    shapes: Shapes<'a>,
    /// Every lineage so far, at every size that it has had.
    lineages: Vec<Lineage>,
    /// The designs that could not be drafted.
    failed: Vec<Design>,
    /// The work so far, in estimated seconds.
    pub(super) spent: f64,
}

impl<'a> HiddenSearch<'a> {
    pub(super) fn new(
        log: &'a Log<'a>,
        settings: &'a TuneSettings,
        block_length: usize,
    ) -> Result<Self, Error> {
        Ok(Self {
            log,
            settings,
            shapes: Shapes::new(log, settings, block_length)?,
            lineages: Vec::new(),
            failed: Vec::new(),
            spent: 0.0,
        })
    }

    /// The number of designs that were drafted, well or not.
    pub(super) fn tried(&self) -> usize {
        self.lineages.len() + self.failed.len()
    }

    /// The longest dead time that the log could have shown, if dead times were looked for.
    pub(super) fn dead_time_limit(&self) -> Option<usize> {
        self.shapes.dead_time_limit()
    }

    /// Drafts a few linear models by their one-step errors, which feedback does not bias.
    pub(super) fn pilot(
        &mut self,
        steps: usize,
        scorer: &Scorer<'_>,
    ) -> Result<PilotErrors, Error> {
        self.draft_linear(self.shapes.pilots(), scorer)?;

        let least_error = |horizon: Option<usize>| {
            let error = |lineage: &Lineage| lineage.error(horizon, self.log, scorer);
            self.lineages
                .iter()
                .map(error)
                .fold(f64::INFINITY, f64::min)
        };
        Ok(PilotErrors {
            free_run_error: least_error(None),
            short_run_error: least_error(Some(steps)),
        })
    }

    /// Ranks state-space designs until about `budget` estimated seconds are spent.
    pub(super) fn run(
        &mut self,
        scorer: &Scorer<'_>,
        rules: super::rules::Rules,
        budget: f64,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Ranking, Error> {
        self.shapes.follow(rules, scorer.horizon);
        let mut round = Round {
            ranking: Ranking::new(scorer.folds, scorer.horizon),
            search: self,
            scorer,
            budget,
            progress,
        };

        round.climb_orders()?;
        round.vary_linear_leader()?;
        round.add_units()?;
        Ok(round.ranking)
    }

    /// The fit of a ranked `design` to all rows.
    pub(super) fn fit(&self, design: &Design) -> Result<Fit, Error> {
        let lineage = self.lineage_of(design).ok_or(Error::NoCandidate)?;
        self.log.finish(design, lineage.first_draft().clone())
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

/// A search under one way of scoring.
struct Round<'s, 'a> {
    search: &'s mut HiddenSearch<'a>,
    scorer: &'s Scorer<'s>,
    ranking: Ranking,
    budget: f64,
    progress: &'s mut dyn FnMut(Progress),
}

impl Round<'_, '_> {
    /// Linear models of rising order, for each guess at the dead times that keeps up.
    fn climb_orders(&mut self) -> Result<(), Error> {
        let mut starts = self.search.shapes.starts();

        for rung in self.search.shapes.orders().chunks(ORDERS_PER_RUNG) {
            let shapes = &self.search.shapes;
            let of_each_order = |start| {
                rung.iter()
                    .filter_map(move |&order| shapes.with_order(start, order))
            };
            let former_leader = self.ranking.leader().cloned();
            self.try_linear(starts.iter().flat_map(of_each_order).collect())?;

            let has_stalled =
                former_leader.is_some_and(|leader| !self.ranking.clearly_beats(&leader));
            let has_model = self.ranking.leader().is_some();
            if has_stalled || (has_model && !self.may_try_more_linear()) {
                break;
            }
            if has_model {
                starts.retain(|start| self.keeps_up(start));
            }
        }
        Ok(())
    }

    /// Whether some order of `start` is not far behind the best of all.
    fn keeps_up(&self, start: &Design) -> bool {
        let limit = FAR_BEHIND * self.ranking.best_error();
        self.ranking.entries().iter().any(|entry| {
            let same_but_for_order = Design {
                order: start.order,
                ..entry.design.clone()
            } == *start;
            same_but_for_order && entry.error <= limit
        })
    }

    /// Tries the linear designs one step from the leader, for as long as the leader changes.
    fn vary_linear_leader(&mut self) -> Result<(), Error> {
        while self.may_try_more_linear()
            && let Some(leader) = self.ranking.leader().cloned()
        {
            let model = self
                .search
                .lineage_of(&leader.design)
                .map(Lineage::first_model);
            self.try_linear(self.search.shapes.neighbours(&leader.design, model))?;

            // A dead time that is too short fits about as well, and so has to be clearly better.
            let shorter = self.search.shapes.with_shorter_dead_times(&leader.design);
            let without = self.ranking.clone();
            self.try_linear(shorter)?;
            if without
                .leader()
                .is_some_and(|former| !self.ranking.clearly_beats(former))
            {
                self.ranking = without;
            }

            if self.ranking.leader() == Some(&leader) {
                break;
            }
        }
        Ok(())
    }

    fn may_try_more_linear(&self) -> bool {
        let share = if self.search.shapes.most_units() > 0 {
            LINEAR_SHARE
        } else {
            1.0
        };
        self.search.spent < share * self.budget && self.ranking.best_error() > NEGLIGIBLE_ERROR
    }

    /// Doubles the units of ever fewer lineages, while that gains and the budget lasts.
    fn add_units(&mut self) -> Result<(), Error> {
        let wanted = self.search.shapes.most_units();
        let is_open = self.search.settings.open.units;
        if wanted == 0 || (is_open && self.ranking.best_error() <= NEGLIGIBLE_ERROR) {
            return Ok(());
        }

        let mut growing = self.search.shapes.to_grow(self.ranking.entries());
        if self.search.spent < self.budget || !is_open {
            self.try_linear(growing.clone())?;
        }

        let mut idle = 0;
        for doubling in 0.. {
            growing
                .retain(|design| design.units < wanted && self.search.lineage_of(design).is_some());
            growing.truncate(SURVIVORS[doubling.min(SURVIVORS.len() - 1)]);

            // Units that the user gave are reached whatever the budget.
            let at_least = if is_open { 0 } else { 1 };
            growing.truncate(self.affordable(&growing).max(at_least));
            if growing.is_empty() || (is_open && idle == PATIENCE) {
                break;
            }

            let former_leader = self.ranking.leader().cloned();
            growing = self.grow(growing, wanted)?;
            match former_leader {
                Some(leader) if !self.ranking.clearly_beats(&leader) => idle += 1,
                _ => idle = 0,
            }
        }

        // A number of units that the user gave is no choice.
        if !is_open {
            self.ranking.retain(|entry| entry.design.units == wanted);
        }
        Ok(())
    }

    /// How many of `designs`, from the first on, the budget lets grow once more.
    fn affordable(&self, designs: &[Design]) -> usize {
        let mut planned = self.search.spent;
        let fits = |lineage: &&Lineage| {
            planned += WORK_PER_DOUBLING * lineage.last_work / CORES;
            planned <= self.budget
        };
        let lineages = designs
            .iter()
            .filter_map(|design| self.search.lineage_of(design));
        lineages.take_while(fits).count()
    }

    /// Adds units to the lineages of `designs`, and returns the larger designs, best first.
    fn grow(&mut self, designs: Vec<Design>, wanted: usize) -> Result<Vec<Design>, Error> {
        let search = &*self.search;
        let grown = |design: &Design| {
            let lineage = search.lineage_of(design).ok_or(Error::NoCandidate)?;
            lineage.grown(wanted, search.log)
        };
        let outcomes: Vec<_> = designs.par_iter().with_max_len(1).map(grown).collect();
        let larger: Vec<Design> = outcomes
            .iter()
            .flatten()
            .map(|lineage| lineage.design.clone())
            .collect();
        self.search.record(designs, outcomes, self.scorer)?;
        self.rank(&larger);

        let in_order = self
            .ranking
            .entries()
            .iter()
            .map(|entry| entry.design.clone());
        Ok(in_order.filter(|design| larger.contains(design)).collect())
    }

    fn try_linear(&mut self, designs: Vec<Design>) -> Result<(), Error> {
        self.search.draft_linear(designs.clone(), self.scorer)?;
        self.rank(&designs);
        Ok(())
    }

    /// Scores those of the drafted `designs` that are not ranked yet.
    fn rank(&mut self, designs: &[Design]) {
        let search = &*self.search;
        let is_ranked = |design: &Design| {
            self.ranking
                .entries()
                .iter()
                .any(|entry| entry.design == *design)
        };
        let is_due =
            |lineage: &&Lineage| designs.contains(&lineage.design) && !is_ranked(&lineage.design);
        let due: Vec<&Lineage> = search.lineages.iter().filter(is_due).collect();

        let score = |lineage: &&Lineage| lineage.ranked(search.log, self.scorer);
        let scored: Vec<Ranked> = due.par_iter().filter_map(score).collect();
        for ranked in scored {
            self.ranking.insert_best(vec![ranked]);
        }

        (self.progress)(Progress {
            spent: (search.spent / search.settings.budget).min(1.0),
            tried: search.tried(),
            best_error: self.ranking.best_error(),
        });
    }
}
