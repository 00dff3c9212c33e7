//! The order of the scored designs.
//!
//! Validation cannot show what a model's freedom costs outside the range of the data, so freedom
//! has to be earned. Designs are ordered by their *charged error*
//!
//! ```text
//! error · (1 + tolerance)^freedom · surcharges
//! ```
//!
//! where the tolerance is the gain that may be chance, and the freedom rises by one for each
//! doubling of the weights and for every factor of 1,000 less of nonlinear ridge. Being nonlinear
//! at all counts as freedom too. The surcharges are for what makes a model unsafe or unfit for
//! control: running away, feedthrough, and a step of MPC that outlasts the period.

use std::cmp::Ordering;

use super::folds::Folds;
use super::report::Ranked;
use crate::design::Family;
use crate::refinement::state_space::FEEDTHROUGH_SURCHARGE;

/// Errors under this count as equal, so that of two exact models the smaller wins.
pub(super) const NEGLIGIBLE_ERROR: f64 = 5e-5;

/// Errors within this share of each other may differ by rounding alone, which depends on the units.
const ROUNDING_SHARE: f64 = 1e-7;

/// The tolerance is this much, over the root of the number of runs that the data holds.
const ONE_RUN_TOLERANCE: f64 = 0.06;
/// Its limits. Independent transitions have no lower one.
const MIN_TOLERANCE: f64 = 0.02;
const MAX_TOLERANCE: f64 = 0.04;
/// The lower one for a log that is scored one step ahead. Those errors are mostly noise, which a
/// large model filters a little better without knowing the plant any better.
const ONE_STEP_TOLERANCE: f64 = 0.01;
/// Errors further apart than this many steps count as those of different runs.
const MAX_CORRELATED_STEPS: usize = 400;

/// A nonlinear ridge adds freedom below the first of these, down to the second, which is as good
/// as none.
const FIRM_RIDGE: f64 = 1e-3;
const VANISHING_RIDGE: f64 = 1e-12;
/// This many decades less of nonlinear ridge count as a doubling of the weights.
const DECADES_PER_DOUBLING: f64 = 3.0;

/// Being nonlinear counts as this many doublings of the weights.
const NONLINEAR_FREEDOM: f64 = 1.5;

/// Each doubling of the tanh units comes with another descent, which gains about this much even
/// where the new units do nothing.
const UNITS_SURCHARGE: f64 = 1.04;
/// The surcharge for each probe that a design fails.
const RUNAWAY_SURCHARGE: f64 = 1.1;
/// The surcharge for leaving the data in every free run. A plant that is really unstable overcomes
/// it, since no bounded model comes that near to following it.
const UNBOUNDED_SURCHARGE: f64 = 1.25;
/// The surcharge for a model on which MPC would not keep up.
const SLOWNESS_SURCHARGE: f64 = 1.5;

/// Scored designs, best first. Of two with the same charged error, the earlier comes first.
#[derive(Clone)]
pub(super) struct Ranking {
    tolerance: f64,
    has_inputs: bool,
    step_limit: f64,
    entries: Vec<Ranked>,
}

impl Ranking {
    /// An empty ranking, for errors of runs of `horizon` steps over `folds`.
    pub(super) fn new(folds: &Folds, horizon: Option<usize>) -> Self {
        // Errors along a run are correlated, so the evidence is the number of runs, not of steps.
        let longest_run = horizon.unwrap_or(usize::MAX).min(MAX_CORRELATED_STEPS);
        let run = folds
            .block_length
            .saturating_sub(folds.warmup)
            .clamp(1, longest_run);
        let chance = ONE_RUN_TOLERANCE * (run as f64 / folds.transitions as f64).sqrt();

        let least = match (run > 1, folds.is_sequential()) {
            (true, _) => MIN_TOLERANCE,
            (false, true) => ONE_STEP_TOLERANCE,
            (false, false) => 0.0,
        };
        Self {
            tolerance: chance.clamp(least, MAX_TOLERANCE),
            has_inputs: folds.survey.dimensions().inputs > 0,
            step_limit: folds.step_limit,
            entries: Vec::new(),
        }
    }

    /// Enters the best of the `variants` of one design, if there are any, behind its equals.
    pub(super) fn insert_best(&mut self, variants: Vec<Ranked>) {
        if let Some(best) = self.best_of(variants) {
            let place = self
                .entries
                .partition_point(|entry| self.order(entry, &best).is_le());
            self.entries.insert(place, best);
        }
    }

    /// The same for a former leader that was scored again, which stays ahead of its equals.
    pub(super) fn reinsert_best(&mut self, variants: Vec<Ranked>) {
        if let Some(best) = self.best_of(variants) {
            let place = self
                .entries
                .partition_point(|entry| self.order(entry, &best).is_lt());
            self.entries.insert(place, best);
        }
    }

    /// Enters all designs of `other`, which were scored on the same runs.
    pub(super) fn absorb(&mut self, other: Self) {
        for entry in other.entries {
            self.insert_best(vec![entry]);
        }
    }

    pub(super) fn retain(&mut self, keep: impl FnMut(&Ranked) -> bool) {
        self.entries.retain(keep);
    }

    pub(super) fn take_leader(&mut self) -> Option<Ranked> {
        if self.entries.is_empty() {
            return None;
        }
        Some(self.entries.remove(0))
    }

    pub(super) fn entries(&self) -> &[Ranked] {
        &self.entries
    }

    pub(super) fn into_entries(self) -> Vec<Ranked> {
        self.entries
    }

    pub(super) fn leader(&self) -> Option<&Ranked> {
        self.entries.first()
    }

    /// The least error, whatever the size of its design; infinite if nothing is ranked.
    pub(super) fn best_error(&self) -> f64 {
        self.entries
            .iter()
            .map(|entry| entry.error)
            .fold(f64::INFINITY, f64::min)
    }

    /// Whether a design with no more than `parameters` weights has a negligible error, so that no
    /// design of that size can win any more.
    pub(super) fn is_exact_within(&self, parameters: usize) -> bool {
        self.entries
            .iter()
            .any(|entry| entry.error <= NEGLIGIBLE_ERROR && entry.parameters <= parameters)
    }

    /// Whether the leader is ahead of `other` by more than chance.
    pub(super) fn clearly_beats(&self, other: &Ranked) -> bool {
        self.leader().is_some_and(|leader| {
            self.charged_error(leader) * (1.0 + self.tolerance) < self.charged_error(other)
        })
    }

    /// The first of the `variants` that no other beats by more than rounding.
    fn best_of(&self, variants: Vec<Ranked>) -> Option<Ranked> {
        let errors = variants.iter().map(|variant| self.charged_error(variant));
        let limit = errors.reduce(f64::min)? * (1.0 + ROUNDING_SHARE);
        (variants.into_iter()).find(|variant| self.charged_error(variant) <= limit)
    }

    fn order(&self, a: &Ranked, b: &Ranked) -> Ordering {
        self.charged_error(a).total_cmp(&self.charged_error(b))
    }

    fn charged_error(&self, ranked: &Ranked) -> f64 {
        let design = &ranked.design;
        let mut freedom = (ranked.parameters as f64).log2();
        if design.family != Family::Markov && !design.lifting.is_identity() {
            let ridge = design
                .settings
                .nonlinear_ridge()
                .clamp(VANISHING_RIDGE, FIRM_RIDGE);
            freedom += (FIRM_RIDGE.log10() - ridge.log10()) / DECADES_PER_DOUBLING;
        }
        if !design.is_linear(self.has_inputs) {
            freedom += NONLINEAR_FREEDOM;
        }

        let mut surcharges = RUNAWAY_SURCHARGE.powi(ranked.failed_probes as i32);
        surcharges *= UNBOUNDED_SURCHARGE.powf(ranked.unbounded_share);
        if design.units > 2 {
            surcharges *= UNITS_SURCHARGE.powf((design.units as f64 / 2.0).log2());
        }
        if design.delays.feedthrough() {
            surcharges *= FEEDTHROUGH_SURCHARGE;
        }
        if self.has_inputs && ranked.step_seconds > self.step_limit {
            surcharges *= SLOWNESS_SURCHARGE;
        }
        ranked.error.max(NEGLIGIBLE_ERROR) * (1.0 + self.tolerance).powf(freedom) * surcharges
    }
}
