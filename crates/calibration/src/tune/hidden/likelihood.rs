//! The search for the likeliest state-space model: the one with the best information criterion.
//!
//! Every design is fitted with its disturbance by its errors one step ahead, on all rows or on a
//! sample of a long log. The search climbs the orders, and then makes one kind of move after
//! another from the leader for as long as any gains. It needs no held-out rows, so it serves a log
//! with a single step too.

use rayon::prelude::*;

use super::disturbances;
use super::shapes::Shapes;
use crate::design::Design;
use crate::refinement::state_space::{Draft, Log, Shape, disturbance_states};
use crate::subspace::stretch::Stretch;
use crate::{Cancellation, Error};

/// Designs are fitted side by side in batches of this size, whatever the number of cores.
const BATCH: usize = 4;
/// The orders that are tried together, which is enough for one more oscillating mode.
const ORDERS_PER_RUNG: usize = 2;
/// The subspace method is asked about orders that have this many rows for each state.
const ROWS_PER_STATE: usize = 100;
/// The ladder of orders ends once it has taken this share of the work.
const LADDER_SHARE: f64 = 0.4;
/// The work of a fit grows as this power of the columns of `M`, of which about this many are not
/// those of states.
const WORK_GROWTH: i32 = 4;
const OTHER_COLUMNS: usize = 6;
/// A design takes the lead if its criterion is lower by this much. Less may be due to where two
/// descents stopped.
const CLEAR_GAIN: f64 = 1.0;
/// Dead times cost no parameters, and several fit about as well. So the one that the log first
/// showed gives way only to one that gains this much, which chance does once in twenty times.
const CLEAR_RETIMING: f64 = 4.0;

/// A design, fitted with no rows held out.
#[derive(Clone)]
pub(super) struct Candidate {
    pub(super) design: Design,
    pub(super) draft: Draft,
    /// The information criterion for each reading, and their number.
    criterion: f64,
    readings: f64,
    /// Whether its errors are no more than rounding.
    is_exact: bool,
    /// Whether a term of its disturbance is too small to matter.
    has_idle_term: bool,
}

impl Candidate {
    fn new(design: Design, draft: Draft, log: &Log<'_>) -> Result<Self, Error> {
        let sample = log.sample(&draft.shape().lags());
        let examination = draft.examine(&sample)?;
        let (criterion, readings) = (examination.criterion(), examination.readings());
        let is_exact = examination.is_exact();
        let has_idle_term = examination.has_idle_component();
        if !criterion.is_finite() {
            return Err(Error::StateSpaceDiverged);
        }

        Ok(Self {
            design,
            draft,
            criterion,
            readings,
            is_exact,
            has_idle_term,
        })
    }

    fn clearly_beats(&self, other: &Self) -> bool {
        let is_retimed = self.design.dead_times != other.design.dead_times;
        let margin = if is_retimed {
            CLEAR_RETIMING
        } else {
            CLEAR_GAIN
        };
        self.gain_over(other) > margin
    }

    fn gain_over(&self, other: &Self) -> f64 {
        (other.criterion - self.criterion) * self.readings
    }
}

pub(super) struct Likelihood<'a> {
    log: &'a Log<'a>,
    cancellation: Cancellation,
    /// Whether the terms of the disturbance are the search's to choose, and not the user's.
    chooses_disturbance: bool,
    /// Every design that was fitted, well or not.
    pub(super) tried: Vec<Design>,
    pub(super) leader: Option<Candidate>,
    /// The others that could be fitted.
    followers: Vec<Candidate>,
    /// The work so far and its limit, in estimated seconds of one core.
    pub(super) work: f64,
    limit: f64,
}

impl<'a> Likelihood<'a> {
    pub(super) fn new(log: &'a Log<'a>, shapes: &Shapes<'_>, cancellation: Cancellation) -> Self {
        Self {
            log,
            cancellation,
            chooses_disturbance: shapes.disturbance_is_open(),
            tried: Vec::new(),
            leader: None,
            followers: Vec::new(),
            work: 0.0,
            limit: 0.0,
        }
    }

    /// Searches the linear models, for about this much `work`.
    pub(super) fn search_linear(&mut self, shapes: &Shapes<'_>, work: f64) -> Result<(), Error> {
        self.limit = LADDER_SHARE * work;
        self.climb_orders(shapes)?;

        self.limit = work;
        loop {
            let mut has_gained = self.follow(|_, leader| Ok(shapes.resized(&leader.design)))?;
            has_gained |= self.follow(|own, leader| own.with_other_disturbances(shapes, leader))?;
            has_gained |= self.follow(|_, leader| Ok(shapes.retimed(&leader.design)))?;
            has_gained |= self.follow(|_, leader| Ok(shapes.far_retimed(&leader.design)))?;
            has_gained |= self.follow(|own, leader| own.with_integrator(shapes, leader))?;
            if !has_gained {
                return Ok(());
            }
        }
    }

    /// Tries the lowest orders and the one that the subspace method favours, and then those above
    /// the leader's. Noise through the plant stands in for any disturbance here, with more states.
    fn climb_orders(&mut self, shapes: &Shapes<'_>) -> Result<(), Error> {
        let first = shapes.first_guess();
        let of_each_order = |order: usize| shapes.with_order(&first, order);
        let mut designs: Vec<Design> = shapes
            .orders()
            .into_iter()
            .filter_map(of_each_order)
            .collect();

        let favoured = self.promising_order(&designs).unwrap_or_default();
        let mut rung = Vec::from_iter(favoured.and_then(of_each_order));
        rung.extend(designs.iter().take(ORDERS_PER_RUNG).cloned());
        while self.try_all(rung)? || (self.leader.is_none() && !designs.is_empty()) {
            let reached = self.leader.as_ref().map_or(0, |leader| leader.design.order);
            designs.retain(|design| design.order > reached && !self.tried.contains(design));
            rung = designs.iter().take(ORDERS_PER_RUNG).cloned().collect();
        }
        Ok(())
    }

    fn promising_order(&self, designs: &[Design]) -> Result<Option<usize>, Error> {
        let shape = |design| Shape::of(design, self.log.survey.dimensions()).ok();
        let mut shapes: Vec<Shape> = designs.iter().filter_map(shape).collect();
        let Some(first) = shapes.first().filter(|_| designs.len() > 1) else {
            return Ok(None);
        };

        let sample = self.log.sample(&first.lags());
        let rows: usize = sample.iter().map(Stretch::len).sum();
        shapes.retain(|shape| ROWS_PER_STATE * shape.order <= rows);
        Draft::promising_order(&sample, &shapes, &self.cancellation)
    }

    /// Doubles the leader's units for about this much `work`, while the errors hold a nonlinearity
    /// and the criterion gains. Units that the user gave are reached whatever they gain.
    pub(super) fn add_units(&mut self, shapes: &Shapes<'_>, work: f64) -> Result<(), Error> {
        self.limit = self.work + work;

        while let Some(leader) = &self.leader
            && leader.design.units < shapes.most_units()
        {
            let sample = self.log.sample(&leader.draft.shape().lags());
            let is_due = !shapes.units_are_open()
                || (self.work < self.limit && leader.draft.examine(&sample)?.is_nonlinear());
            if !is_due {
                break;
            }

            let mut design = leader.design.clone();
            let mut draft = leader.draft.clone();
            design.units = draft.next_units(shapes.most_units());
            let grown = draft.grow(&sample, design.units);
            self.work += draft.work - leader.draft.work;
            self.tried.push(design.clone());
            self.cancellation.check()?;

            if !shapes.units_are_open() {
                self.leader = None;
                self.followers.clear();
            }
            let grown = grown.and_then(|()| Candidate::new(design, draft, self.log));
            if !self.enter(grown.into_iter().collect()) {
                break;
            }
        }

        // A linear model spends states and terms on what the units now explain.
        if (self.leader.as_ref()).is_some_and(|leader| leader.design.units > 0) {
            self.follow(|_, leader| Ok(disturbances::simpler(shapes, &leader.design)))?;
        }
        Ok(())
    }

    /// Whether the leader leaves only noise in its errors. Rounding is not noise: the errors of a
    /// finely sampled plant are that small under a poor model too.
    pub(super) fn is_complete(&self) -> Result<bool, Error> {
        let Some(leader) = &self.leader else {
            return Ok(false);
        };
        let sample = self.log.sample(&leader.draft.shape().lags());
        Ok(!leader.is_exact && leader.draft.examine(&sample)?.leaves_only_noise())
    }

    /// The leader, and then the others by their criterion.
    pub(super) fn candidates(&self) -> impl Iterator<Item = &Candidate> {
        self.leader.iter().chain(&self.followers)
    }

    /// Tries the `moves` from the leader, for as long as it changes. Returns whether it did.
    fn follow(
        &mut self,
        moves: impl Fn(&Self, &Candidate) -> Result<Vec<Design>, Error>,
    ) -> Result<bool, Error> {
        let mut has_gained = false;
        while let Some(leader) = &self.leader
            && self.work < self.limit
            && self.try_all(moves(self, leader)?)?
        {
            has_gained = true;
        }
        Ok(has_gained)
    }

    fn with_other_disturbances(
        &self,
        shapes: &Shapes<'_>,
        leader: &Candidate,
    ) -> Result<Vec<Design>, Error> {
        let has_terms = !leader.design.disturbance.terms().is_empty();
        if !self.chooses_disturbance {
            return Ok(Vec::new());
        }
        if leader.is_exact && has_terms {
            return Ok(disturbances::simpler(shapes, &leader.design));
        }

        let sample = self.log.sample(&leader.draft.shape().lags());
        let examination = leader.draft.examine(&sample)?;
        let signs = disturbances::Signs {
            has_episodes: self.log.episodes.len() > 1,
            period_of_errors: examination.period(),
            period_of_plant: examination.resonance(),
        };
        Ok(disturbances::others(shapes, &leader.design, signs))
    }

    fn with_integrator(
        &self,
        shapes: &Shapes<'_>,
        leader: &Candidate,
    ) -> Result<Vec<Design>, Error> {
        let sample = self.log.sample(&leader.draft.shape().lags());
        let model = leader.draft.examine(&sample)?.model(&self.log.units);
        let integrating = model.map(|model| shapes.with_integrator(&leader.design, &model));
        Ok(integrating.into_iter().flatten().collect())
    }

    /// Fits those of `designs` that are new, as far as the work allows. Returns whether one of them
    /// took the lead.
    fn try_all(&mut self, designs: Vec<Design>) -> Result<bool, Error> {
        let mut new: Vec<Design> = Vec::new();
        for design in designs {
            if !self.tried.contains(&design) && !new.contains(&design) {
                new.push(design);
            }
        }

        let mut fitted = Vec::new();
        for batch in new.chunks(BATCH) {
            let batch = &self.affordable(batch);
            let fit = |design: &Design| {
                let draft = self.log.draft(design, &self.cancellation)?;
                Candidate::new(design.clone(), draft, self.log)
            };
            let outcomes: Vec<_> = batch.par_iter().with_max_len(1).map(fit).collect();
            self.cancellation.check()?;
            self.tried.extend_from_slice(batch);
            for candidate in outcomes.into_iter().flatten() {
                self.work += candidate.draft.work;
                fitted.push(candidate);
            }
        }

        // An idle term costs less than a descent can fall short by, so the criterion cannot be left
        // to reject it.
        if self.leader.is_some() && self.chooses_disturbance {
            fitted.retain(|candidate| !candidate.has_idle_term);
        }
        Ok(self.enter(fitted))
    }

    /// Those of `designs` that the work left allows. However little that is, there has to be one
    /// result.
    fn affordable(&self, designs: &[Design]) -> Vec<Design> {
        let Some(leader) = &self.leader else {
            return designs.to_vec();
        };
        let size = |design: &Design| {
            let outputs = self.log.survey.dimensions().states;
            (design.order + disturbance_states(&design.disturbance, outputs) + OTHER_COLUMNS) as f64
        };

        let mut planned = self.work;
        let mut kept = Vec::new();
        for design in designs {
            let work = leader.draft.work * (size(design) / size(&leader.design)).powi(WORK_GROWTH);
            if planned + work <= self.limit {
                planned += work;
                kept.push(design.clone());
            }
        }
        kept
    }

    /// Enters `candidates`, and returns whether the best of them took the lead.
    fn enter(&mut self, mut candidates: Vec<Candidate>) -> bool {
        let by_criterion = |a: &Candidate, b: &Candidate| a.criterion.total_cmp(&b.criterion);
        candidates.sort_by(by_criterion);
        let leads =
            |own: &Candidate| (self.leader.as_ref()).is_none_or(|leader| own.clearly_beats(leader));

        // More states have to gain clearly here too, as they would in a later batch.
        let is_near_best = |own: &Candidate| candidates[0].gain_over(own) <= CLEAR_GAIN;
        let contenders = (0..candidates.len())
            .filter(|&i| is_near_best(&candidates[i]) && leads(&candidates[i]));
        let best = contenders.min_by_key(|&i| candidates[i].design.order);

        let has_gained = best.is_some();
        if let Some(best) = best {
            let former = self.leader.replace(candidates.remove(best));
            candidates.extend(former);
        }
        self.followers.extend(candidates);
        self.followers.sort_by(by_criterion);
        has_gained
    }
}
