//! The state-space designs that a search may choose from. All are linear here; units come later.

use std::ops::Range;

use liftline_features::Delays;
use liftline_models::Model;

use crate::Error;
use crate::design::{Design, Dimensions, FOLDS, Family};
use crate::refinement::state_space::{Log, disturbance_states};
use crate::subspace::dead_time::{self, DeadTimes};
use crate::tune::report::Ranked;
use crate::tune::rules::Rules;
use crate::tune::settings::{Open, TuneSettings};

const ORDERS: [usize; 15] = [1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 32];
pub(in crate::tune) const MAX_SEARCHED_ORDER: usize = ORDERS[ORDERS.len() - 1];
pub(in crate::tune) const MAX_SEARCHED_UNITS: usize = 32;

/// A nonlinear plant may need this many more states than its best linear model has.
const HIDDEN_BY_NONLINEARITY: usize = 3;
/// A free run is refined over segments of this many rows at most; an integrator's over more, since
/// its errors add up for ever.
const SEGMENT: usize = 1024;
const INTEGRATOR_SEGMENT: usize = 2048;
/// The most rows by which a dead time is moved, where a single one gains nothing.
const LEAP: isize = 3;
/// A lag that the model lacks can seem to be up to this many rows of dead time.
const LAG_AS_DEAD_TIME: isize = 6;
/// A real pole this near to 1 may be that of an integrator.
const NEARLY_INTEGRATING: f64 = 0.02;

pub(super) struct Shapes<'a> {
    settings: &'a TuneSettings,
    open: Open,
    /// What is not searched is taken from here.
    base: Design,
    dimensions: Dimensions,
    found: Option<DeadTimes>,
    block_length: usize,
    rules: Rules,
    horizon: Option<usize>,
}

impl<'a> Shapes<'a> {
    pub(super) fn new(
        log: &Log<'_>,
        settings: &'a TuneSettings,
        block_length: usize,
    ) -> Result<Self, Error> {
        let dimensions = log.survey.dimensions();
        let mut base = settings.base.clone();
        base.family = Family::StateSpace;
        base.units = 0;
        base.delays = Delays::new(0).with_feedthrough(base.delays.feedthrough());

        let mut found = None;
        if settings.open.dead_times {
            let unshifted = log.stretches(None, &vec![0; dimensions.inputs]);
            found = Some(dead_time::find(&unshifted)?);
        }

        Ok(Self {
            settings,
            open: settings.open,
            base,
            dimensions,
            found,
            block_length,
            rules: Rules::default(),
            horizon: None,
        })
    }

    /// Proposes from now on what suits runs of `horizon` steps under `rules`.
    pub(super) fn follow(&mut self, rules: Rules, horizon: Option<usize>) {
        self.rules = rules;
        self.horizon = horizon;
    }

    pub(super) fn dead_time_limit(&self) -> Option<usize> {
        self.found.as_ref().map(|found| found.limit)
    }

    /// The most units that a chain may get.
    pub(super) fn most_units(&self) -> usize {
        if self.open.units {
            MAX_SEARCHED_UNITS
        } else {
            self.settings.base.units
        }
    }

    /// The orders to climb through. With many outputs, the lowest are hardly worth a look.
    pub(super) fn orders(&self) -> Vec<usize> {
        if !self.open.order {
            return vec![self.base.order];
        }
        let outputs = self.dimensions.states;
        let is_worth_trying = |order: &usize| 2 * order >= outputs.min(MAX_SEARCHED_ORDER);
        ORDERS.into_iter().filter(is_worth_trying).collect()
    }

    pub(super) fn units_are_open(&self) -> bool {
        self.open.units
    }

    pub(super) fn disturbance_is_open(&self) -> bool {
        self.open.disturbance
    }

    /// The base design with the dead times that were found, fitted by its errors one step ahead.
    pub(super) fn first_guess(&self) -> Design {
        let mut design = match &self.found {
            Some(found) => self.with_dead_times(&self.base, &found.rows),
            None => self.base.clone(),
        };
        design.refinement = None;
        design
    }

    /// The designs whose orders are climbed through by held-out runs: with the dead times and the
    /// integrators of the `likeliest` design, and without. A nonlinear plant can seem to have both.
    pub(super) fn starts(&self, likeliest: Option<&Design>) -> Vec<Design> {
        let mut starts = vec![self.base.clone()];
        if let Some(likeliest) = likeliest {
            let mut timed = self.base.clone();
            timed.integrating.clone_from(&likeliest.integrating);
            if self.open.dead_times {
                timed = self.with_dead_times(&timed, &dead_times_of(likeliest));
            }
            starts.insert(0, timed);
            starts.dedup();
        }

        if self.open.refinement && !self.base.names_its_disturbance() {
            // Fit by the simulation error only where free runs are scored. Other plants are usually
            // logged under feedback, which biases that fit.
            let is_simulated = self.horizon.is_none() && self.rules.allows_refinement;
            for start in &mut starts {
                start.refinement = is_simulated.then(|| self.segment(start));
            }
        }
        starts
    }

    /// `design` with these dead times, as they count without feedthrough.
    fn with_dead_times(&self, design: &Design, rows: &[usize]) -> Design {
        let mut design = design.clone();
        design.dead_times.clear();
        if rows.iter().any(|&rows| rows > 0) {
            // Feedthrough makes every input act a row sooner. Those with a dead time should not.
            let shift = |&rows: &usize| rows + usize::from(design.delays.feedthrough() && rows > 0);
            design.dead_times = rows.iter().map(shift).collect();
        }
        design
    }

    /// `design` with `order` states, if that is allowed.
    pub(super) fn with_order(&self, design: &Design, order: usize) -> Option<Design> {
        let design = Design {
            order,
            ..design.clone()
        };
        self.allows(&design).then_some(design)
    }

    fn allows(&self, design: &Design) -> bool {
        let integrators = design.integrating.iter().filter(|&&is| is).count();
        let dead_time = design.dead_times.iter().copied().max().unwrap_or(0);
        let outputs = self.dimensions.states;
        let states = design.order + disturbance_states(&design.disturbance, outputs);
        let warmup = dead_time + states.div_ceil(outputs) + 1;
        let has_its_order = self.open.order || design.order == self.base.order;
        let has_room = design.order >= integrators.max(1);
        has_its_order && has_room && warmup <= self.settings.warmup.unwrap_or(usize::MAX)
    }

    fn segment(&self, design: &Design) -> usize {
        let longest = if design.integrating.contains(&true) {
            INTEGRATOR_SEGMENT
        } else {
            SEGMENT
        };
        // Training rows run on unbroken through the blocks of all folds.
        self.horizon
            .unwrap_or(longest.min(FOLDS * self.block_length))
    }

    /// The designs that differ from `design` in one choice that held-out runs decide.
    pub(super) fn neighbours(&self, design: &Design) -> Vec<Design> {
        let mut designs = self.resized(design);
        designs.extend(self.with_other_errors(design));
        designs.extend(self.with_feedthrough(design));
        designs.retain(|design| self.allows(design));
        designs
    }

    /// `design` with a state less, and with one more.
    pub(super) fn resized(&self, design: &Design) -> Vec<Design> {
        let orders = [design.order - 1, (design.order + 1).min(MAX_SEARCHED_ORDER)];
        let of_each_order = orders
            .into_iter()
            .map(|order| self.with_order(design, order));
        of_each_order.flatten().collect()
    }

    /// `design` with an input that acts a row sooner or later. A state can stand in for a row of
    /// dead time, so all of them are also a row later with a state less, and the reverse.
    pub(super) fn retimed(&self, design: &Design) -> Vec<Design> {
        let all = 0..self.dimensions.inputs;
        let mut designs = Vec::from_iter(self.with_feedthrough(design));
        for by in [-1, 1] {
            designs.extend(all.clone().filter_map(|l| self.moved(design, l..l + 1, by)));

            let order = design.order.saturating_add_signed(-by);
            let traded = self.moved(design, all.clone(), by);
            designs.extend(traded.and_then(|moved| self.with_order(&moved, order)));
        }
        designs.retain(|design| self.allows(design));
        designs
    }

    /// `design` with a dead time that is some rows shorter or longer, with a lag in place of some
    /// rows, and with none at all. A smooth input makes a dead time look far longer than it is.
    pub(super) fn far_retimed(&self, design: &Design) -> Vec<Design> {
        let all = 0..self.dimensions.inputs;
        let mut designs = Vec::from_iter(self.moved(design, all.clone(), isize::MIN));
        for by in [-LEAP, LEAP] {
            designs.extend(all.clone().filter_map(|l| self.moved(design, l..l + 1, by)));
        }
        for rows in 2..=LAG_AS_DEAD_TIME {
            let sooner = self.moved(design, all.clone(), -rows);
            designs.extend(sooner.and_then(|moved| self.with_order(&moved, design.order + 1)));
        }
        designs.retain(|design| self.allows(design));
        designs
    }

    /// `design` with the dead times of `inputs` longer `by` some rows, if they are searched.
    fn moved(&self, design: &Design, inputs: Range<usize>, by: isize) -> Option<Design> {
        let limit = self.found.as_ref()?.limit;
        let mut dead_times = dead_times_of(design);
        dead_times.resize(self.dimensions.inputs, 0);
        for rows in &mut dead_times[inputs] {
            *rows = rows.saturating_add_signed(by).min(limit.max(*rows));
        }
        Some(self.with_dead_times(design, &dead_times))
    }

    /// `design` fitted by its simulation error in place of its one-step error, or the reverse.
    fn with_other_errors(&self, design: &Design) -> Option<Design> {
        if !self.open.refinement || !self.rules.allows_refinement || design.names_its_disturbance()
        {
            return None;
        }
        let refinement = match design.refinement {
            Some(_) => None,
            None => Some(self.segment(design)),
        };
        Some(Design {
            refinement,
            ..design.clone()
        })
    }

    fn with_feedthrough(&self, design: &Design) -> Option<Design> {
        let has_prompt_input = design.dead_times.is_empty() || design.dead_times.contains(&0);
        let is_open =
            self.open.delays && self.rules.allows_feedthrough && self.dimensions.inputs > 0;
        if !is_open || !has_prompt_input || design.delays.feedthrough() {
            return None;
        }

        let mut direct = design.clone();
        direct.delays = direct.delays.with_feedthrough(true);
        Some(self.with_dead_times(&direct, &design.dead_times))
    }

    /// `design` with an exact integrator on the output that shows a pole near 1 most, if `model`
    /// has such a pole beside those of its integrators.
    pub(super) fn with_integrator(&self, design: &Design, model: &Model) -> Option<Design> {
        let system = model.state_space().filter(|_| self.open.integrators)?;
        let linear = system.linearization(system.input_scaling().centre()).ok()?;
        let mut integrating = design.integrating.clone();
        integrating.resize(self.dimensions.states, false);

        let poles = linear.poles().ok()?;
        let near_one = poles
            .iter()
            .filter(|&pole| (pole - 1.0).norm() < NEARLY_INTEGRATING);
        if near_one.count() <= integrating.iter().filter(|&&is| is).count() {
            return None;
        }

        // The slow mode dominates the steady gain of the outputs that show it.
        let gains = linear.steady_gains().ok()?;
        let size = |&i: &usize| {
            let scaled = |l: usize| gains[(i, l)].abs() * system.input_scaling().scale()[l];
            (0..gains.ncols()).map(scaled).sum::<f64>() / system.output_scaling().scale()[i]
        };
        let others = (0..integrating.len()).filter(|&i| !integrating[i]);
        let output = others.max_by(|a, b| size(a).total_cmp(&size(b)))?;
        integrating[output] = true;

        let design = Design {
            integrating,
            ..design.clone()
        };
        self.allows(&design).then_some(design)
    }

    /// The linear designs that are to get units, the most promising first.
    ///
    /// Nonlinearity hides small differences between linear models. So beside the leader, the
    /// order of the `likeliest` design and some higher ones, the best design of each other sort
    /// gets its chance.
    pub(super) fn to_grow(&self, ranking: &[Ranked], likeliest: Option<&Design>) -> Vec<Design> {
        let Some(leader) = ranking.first().map(|entry| &entry.design) else {
            return Vec::new();
        };
        let best_that = |differs: &dyn Fn(&Design) -> bool| {
            let mut designs = ranking.iter().map(|entry| &entry.design);
            designs.find(|design| differs(design)).cloned()
        };

        let mut designs = vec![leader.clone()];
        let lower_order = likeliest
            .map(|own| own.order)
            .filter(|&own| own < leader.order);
        designs.extend(lower_order.and_then(|order| self.with_order(leader, order)));
        designs.extend(best_that(&|other| other.integrating != leader.integrating));
        designs.extend(best_that(&|other| other.delays != leader.delays));
        if self.open.order {
            // A dead time may itself be an effect of the nonlinearity, which more states can undo.
            let mut plain =
                if self.open.dead_times && leader.dead_times.iter().all(|&rows| rows <= 2) {
                    self.with_dead_times(leader, &[])
                } else {
                    leader.clone()
                };

            // A one-step fit can lead among linear models only because it shrugs off the
            // nonlinearity as noise. With units, free runs are best served by fitting them.
            if self.horizon.is_none() && plain.refinement.is_none() {
                plain = self.with_other_errors(&plain).unwrap_or(plain);
            }
            for more in 1..=HIDDEN_BY_NONLINEARITY {
                designs.extend(self.with_order(&plain, leader.order + more));
            }
        }
        designs.extend(self.with_other_errors(leader));

        let mut distinct = Vec::new();
        for design in designs {
            if !distinct.contains(&design) {
                distinct.push(design);
            }
        }
        distinct
    }
}

/// The dead times of `design`, as they count without feedthrough.
fn dead_times_of(design: &Design) -> Vec<usize> {
    let sooner = usize::from(design.delays.feedthrough());
    let rows = design.dead_times.iter();
    rows.map(|rows| rows.saturating_sub(sooner)).collect()
}
