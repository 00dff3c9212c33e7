//! The state-space designs that a search may choose from. All are linear here; units come later.

use liftline_features::Delays;
use liftline_models::Model;

use crate::Error;
use crate::design::{Design, Dimensions, FOLDS, Family};
use crate::refinement::state_space::Log;
use crate::subspace::dead_time::{self, DeadTimes};
use crate::tune::report::Ranked;
use crate::tune::rules::Rules;
use crate::tune::settings::{Open, TuneSettings};

const ORDERS: [usize; 15] = [1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 32];
pub(in crate::tune) const MAX_SEARCHED_ORDER: usize = ORDERS[ORDERS.len() - 1];
pub(in crate::tune) const MAX_SEARCHED_UNITS: usize = 32;

/// The orders of the pilots, beyond one state for each output.
const PILOT_EXTRA_STATES: [usize; 2] = [1, 3];
/// A nonlinear plant may need this many more states than its best linear model has.
const HIDDEN_BY_NONLINEARITY: usize = 3;
/// A free run is refined over segments of this many rows at most; an integrator's over more, since
/// its errors add up for ever.
const SEGMENT: usize = 1024;
const INTEGRATOR_SEGMENT: usize = 2048;
/// The rows by which a dead time that was found may be too long.
const SHORTENINGS: [usize; 2] = [1, 3];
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

    /// Designs that are fitted by their one-step errors, to judge the plant by.
    pub(super) fn pilots(&self) -> Vec<Design> {
        let mut pilots = Vec::new();
        for mut design in self.timings() {
            design.refinement = None;
            for extra in PILOT_EXTRA_STATES {
                let order = (self.dimensions.states + extra).min(MAX_SEARCHED_ORDER);
                pilots.extend(self.with_order(&design, order));
            }
        }
        pilots
    }

    /// The designs whose orders are climbed through.
    pub(super) fn starts(&self) -> Vec<Design> {
        let mut starts = self.timings();
        if self.open.refinement {
            // Fit by the simulation error only where free runs are scored. Other plants are usually
            // logged under feedback, which biases that fit.
            let is_simulated = self.horizon.is_none() && self.rules.allows_refinement;
            for start in &mut starts {
                start.refinement = is_simulated.then(|| self.segment(start));
            }
        }
        starts
    }

    /// The base design with the dead times that were found, and with none. A smooth input makes a
    /// dead time look longer than it is, and one that is too long cannot be made up for.
    fn timings(&self) -> Vec<Design> {
        let Some(found) = &self.found else {
            return vec![self.base.clone()];
        };

        let without = self.with_dead_times(&self.base, &[]);
        let with_found = self.with_dead_times(&self.base, &found.rows);
        if with_found == without {
            vec![without]
        } else {
            vec![with_found, without]
        }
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
        let warmup = dead_time + design.order.div_ceil(self.dimensions.states) + 1;
        design.order >= integrators.max(1) && warmup <= self.settings.warmup.unwrap_or(usize::MAX)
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

    /// The designs that differ from `design` in one choice. `model` is its fit.
    pub(super) fn neighbours(&self, design: &Design, model: Option<&Model>) -> Vec<Design> {
        let mut designs = Vec::new();
        if self.open.order {
            designs.extend(self.with_order(design, design.order - 1));
            designs.extend(self.with_order(design, (design.order + 1).min(MAX_SEARCHED_ORDER)));
        }
        designs.extend(self.with_other_errors(design));
        designs.extend(self.with_feedthrough(design));
        designs.extend(model.and_then(|model| self.with_integrator(design, model)));
        designs.retain(|design| self.allows(design));
        designs
    }

    /// `design` with every dead time a little shorter, if they are searched.
    pub(super) fn with_shorter_dead_times(&self, design: &Design) -> Vec<Design> {
        if !self.open.dead_times || design.delays.feedthrough() {
            return Vec::new();
        }
        let shortened = |less: usize| {
            let shorter = design
                .dead_times
                .iter()
                .map(|rows| rows.saturating_sub(less));
            self.with_dead_times(design, &shorter.collect::<Vec<_>>())
        };
        SHORTENINGS.map(shortened).into()
    }

    /// `design` fitted by its simulation error in place of its one-step error, or the reverse.
    fn with_other_errors(&self, design: &Design) -> Option<Design> {
        if !self.open.refinement || !self.rules.allows_refinement {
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
    fn with_integrator(&self, design: &Design, model: &Model) -> Option<Design> {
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

        let mut design = Design {
            integrating,
            ..design.clone()
        };
        if self.open.refinement && design.refinement.is_some() {
            design.refinement = Some(self.segment(&design));
        }
        Some(design)
    }

    /// The linear designs that are to get units, the most promising first.
    ///
    /// Nonlinearity hides small differences between linear models. So beside the leader and some
    /// higher orders, the best design of each other sort gets its chance.
    pub(super) fn to_grow(&self, ranking: &[Ranked]) -> Vec<Design> {
        let Some(leader) = ranking.first().map(|entry| &entry.design) else {
            return Vec::new();
        };
        let best_that = |differs: &dyn Fn(&Design) -> bool| {
            let mut designs = ranking.iter().map(|entry| &entry.design);
            designs.find(|design| differs(design)).cloned()
        };

        let mut designs = vec![leader.clone()];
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
