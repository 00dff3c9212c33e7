//! The search among state-space models by their held-out runs.
//!
//! It climbs a ladder of orders with linear models, and then varies the best one's other choices,
//! one at a time. A linear model says little about the order that a nonlinear plant needs, so
//! several orders go on to get tanh units. After each doubling of the units, only the better ones
//! are kept.

use rayon::prelude::*;

use super::lineage::Lineage;
use super::{CORES, HiddenSearch};
use crate::Error;
use crate::design::Design;
use crate::tune::ranking::{NEGLIGIBLE_ERROR, Ranking};
use crate::tune::report::{Progress, Ranked};
use crate::tune::scoring::Scorer;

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

/// A search under one way of scoring.
pub(super) struct Round<'s, 'a> {
    search: &'s mut HiddenSearch<'a>,
    scorer: &'s Scorer<'s>,
    ranking: Ranking,
    budget: f64,
    progress: &'s mut dyn FnMut(Progress),
}

impl<'s, 'a> Round<'s, 'a> {
    /// Ranks designs until `search` has spent about `budget` estimated seconds on them.
    pub(super) fn run(
        search: &'s mut HiddenSearch<'a>,
        scorer: &'s Scorer<'s>,
        budget: f64,
        progress: &'s mut dyn FnMut(Progress),
    ) -> Result<Ranking, Error> {
        let mut round = Self {
            ranking: Ranking::new(scorer.folds, scorer.horizon),
            search,
            scorer,
            budget,
            progress,
        };

        round.climb_orders()?;
        round.vary_linear_leader()?;
        round.add_units()?;
        Ok(round.ranking)
    }

    /// Linear models of rising order, for each guess at the dead times that keeps up.
    fn climb_orders(&mut self) -> Result<(), Error> {
        let mut starts = self.search.shapes.starts(self.search.likeliest_design());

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
            if has_stalled {
                break;
            }
            if has_model && !self.may_try_more_linear() {
                // There is no budget for the rungs in between, so leap to the likeliest order.
                let order = self.search.likeliest_design().map(|design| design.order);
                let leader = self.ranking.leader().map(|leader| &leader.design);
                let leap = (leader.zip(order)).filter(|(leader, order)| leader.order < *order);
                let leap =
                    leap.and_then(|(leader, order)| self.search.shapes.with_order(leader, order));
                return self.try_linear(Vec::from_iter(leap));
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
            self.try_linear(self.search.shapes.neighbours(&leader.design))?;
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

        let mut growing =
            (self.search.shapes).to_grow(self.ranking.entries(), self.search.likeliest_design());
        if self.has_room_beside_growth(&growing) || !is_open {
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

    /// Whether the budget allows a linear draft of each of `designs`, and units for the first.
    fn has_room_beside_growth(&self, designs: &[Design]) -> bool {
        let first = designs
            .first()
            .and_then(|first| self.search.lineage_of(first));
        let drafts = designs.len() as f64 + WORK_PER_DOUBLING;
        let work = first.map_or(0.0, |first| drafts * first.last_work / CORES);
        self.search.spent + work < self.budget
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
            spent: (search.all_spent() / search.settings.budget).min(1.0),
            tried: search.tried(),
            best_error: self.ranking.best_error(),
        });
    }
}
