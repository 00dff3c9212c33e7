//! The designs that a search may choose from.
//!
//! The costly part of scoring a design is summing its moments, and those depend neither on the
//! ridge nor on re-lifting. So the search counts designs that differ only in these as *variants*
//! of one candidate, scores them together, and keeps the best.

use liftline_features::Delays;

use super::folds::Folds;
use super::rules::Rules;
use super::settings::{Open, TuneSettings};
use super::size::Size;
use crate::design::{Design, Dimensions, Family, Term};
use crate::{FitSettings, Loss};

/// The ridges of a linear model. The features lie within about [−1, 1], so ridges are relative to
/// their mean squares.
const LINEAR_RIDGES: [f64; 4] = [0.0, 1e-8, 1e-6, 1e-4];
/// The ridges on nonlinear regressors. Variants take every second one; a refined design climbs
/// through all of them.
pub(super) const NONLINEAR_RIDGES: [f64; 12] = [
    0.0, 1e-11, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1,
];
/// Ridges of about the size at which a Gram matrix loses a direction.
const FAINT_RIDGES: [f64; 4] = [1e-16, 1e-15, 1e-14, 1e-13];
/// The numbers of delays that are tried, as far as the data and the settings allow.
const DELAY_COUNTS: [usize; 14] = [0, 1, 2, 3, 4, 6, 8, 10, 12, 16, 24, 32, 48, 64];
/// The saturation, in widths of the data's range. Nonlinear features are not trusted further than
/// one width past the data; a linear model holds everywhere, and has none.
const NONLINEAR_MARGIN: f64 = 1.0;
/// A step without re-lifting costs the square of the features, so only models with up to this
/// many try it.
pub(super) const MAX_LIFTED_FEATURES: usize = 100;

pub(super) struct Space<'a> {
    /// What is not searched is taken from here.
    pub(super) base: &'a Design,
    pub(super) open: Open,
    pub(super) dimensions: Dimensions,
    /// The numbers of delays to try, in increasing order up to `max_delays`.
    pub(super) delay_counts: Vec<usize>,
    pub(super) max_delays: usize,
    sequential: bool,
    rules: Rules,
    /// The states that may integrate, if that is searched and any may.
    pub(super) integrating: Option<Vec<bool>>,
}

impl<'a> Space<'a> {
    pub(super) fn new(settings: &'a TuneSettings, folds: &Folds, rules: Rules) -> Self {
        let mut delay_counts = DELAY_COUNTS.to_vec();
        delay_counts.retain(|&count| count < folds.max_delays);
        delay_counts.push(folds.max_delays);

        Self {
            base: &settings.base,
            open: settings.open,
            dimensions: folds.survey.dimensions(),
            delay_counts,
            max_delays: folds.max_delays,
            sequential: folds.is_sequential(),
            rules,
            integrating: (folds.changes.as_ref())
                .filter(|_| settings.open.integrators)
                .map(|changes| changes.integrating.clone()),
        }
    }

    pub(super) fn has_inputs(&self) -> bool {
        self.dimensions.inputs > 0
    }

    /// Whether `design` can start from the warm-up, of which an integrator takes one more row.
    pub(super) fn allows(&self, design: &Design) -> bool {
        design.delays.states() + usize::from(design.integrates()) <= self.max_delays
    }

    /// `design` with the states that may integrate doing so, if there are any.
    pub(super) fn integrated(&self, design: &Design) -> Option<Design> {
        let integrating = self.integrating.clone().filter(|_| design.holds_state())?;
        Some(Design {
            integrating,
            ..design.clone()
        })
    }

    /// Whether designs can be refined: that is asked for, and there are runs to simulate.
    pub(super) fn has_refinement(&self) -> bool {
        self.open.refinement
            && self.rules.allows_refinement
            && self.sequential
            && self.base.family != Family::Markov
    }

    /// The settings of feedthrough to try. It needs an input, and a next row to take it from.
    pub(super) fn feedthroughs(&self) -> &'static [bool] {
        if self.has_inputs() && self.sequential && self.rules.allows_feedthrough {
            &[false, true]
        } else {
            &[false]
        }
    }

    /// The base design in `family`, with `term` and `delays` as far as those choices are open.
    pub(super) fn design(&self, family: Family, term: Term, delays: Delays) -> Design {
        let mut design = self.base.clone();
        design.family = family;
        if self.open.features {
            design.lifting = term.into();
        }
        if self.open.delays {
            design.delays = delays;
        }
        self.canonical(design)
    }

    /// The one spelling of `design`, so that the same model is not scored twice. It also gets the
    /// saturation that suits its features.
    pub(super) fn canonical(&self, mut design: Design) -> Design {
        let is_linear = self.is_linear(&design);

        // Without inputs, input delays and feedthrough mean nothing.
        if !self.has_inputs() {
            design.delays = Delays::new(design.delays.states());
        }
        if self.open.delays {
            design.feature_delays = self.feature_delays(&design);
        }

        // A saturation or a width that the user gave is kept. A default width is left unsaid.
        if self.open.features {
            let margin = (!is_linear).then_some(NONLINEAR_MARGIN);
            design.saturation = self.base.saturation.or(margin);

            let default_width = design.lifting.first().default_width();
            if self.base.width.is_some() {
                design.width = self.base.width;
            } else if default_width.is_none() || design.width == default_width {
                design.width = None;
            }
        }

        // A linear model has nothing for a nonlinear ridge to act on.
        if self.open.ridge && design.refinement.is_some() && is_linear {
            design.settings = design.settings.with_nonlinear_ridge(0.0);
        }
        design
    }

    /// The delays that the nonlinear features of `design` see; `None` if that makes no difference.
    fn feature_delays(&self, design: &Design) -> Option<Delays> {
        if design.lifting.is_identity() || !design.holds_state() {
            return None;
        }

        let all = design.delays.with_feedthrough(false);
        let asked = design.feature_delays.unwrap_or(all);
        let states = asked.states().min(all.states());
        let inputs = match (self.has_inputs(), self.rules.allows_input_features) {
            (true, true) => asked.inputs().min(all.inputs()),
            (true, false) => 0,
            (false, _) => states,
        };

        let seen = Delays::new(states).with_inputs(inputs);
        if seen == all { None } else { Some(seen) }
    }

    /// The designs that share the moments of `design`: each ridge, with each way of rolling out.
    /// The first has the least ridge.
    pub(super) fn variants(&self, design: &Design) -> Vec<Design> {
        // Each would need a refinement of its own, which costs far more than the moments.
        if design.refinement.is_some() {
            return vec![design.clone()];
        }

        let mut variants = Vec::new();
        for settings in self.ridges(design) {
            for relift in self.relifts(design) {
                variants.push(Design {
                    settings: settings.clone(),
                    relift,
                    ..design.clone()
                });
            }
        }
        variants
    }

    /// Further variants of `design`, whose ridge keeps an orthogonal fit off the directions that a
    /// Gram matrix loses. There are none unless the ridge is searched.
    pub(super) fn faintly_ridged(&self, design: &Design) -> Vec<Design> {
        if !self.open.ridge {
            return Vec::new();
        }

        let with_ridge = |ridge| Design {
            settings: design.settings.clone().with_ridge(ridge),
            ..design.clone()
        };
        FAINT_RIDGES.map(with_ridge).into()
    }

    /// The first variant of `design`, which stands for all of them.
    pub(super) fn representative(&self, design: &Design) -> Design {
        self.variants(design).swap_remove(0)
    }

    /// The fit settings of `design`, with each ridge to try.
    fn ridges(&self, design: &Design) -> Vec<FitSettings> {
        let takes_ridge =
            design.family != Family::Markov && design.settings.loss() == Loss::Squared;
        if !self.open.ridge || !takes_ridge {
            return vec![design.settings.clone()];
        }

        let with_ridges = |ridge, nonlinear_ridge| {
            design
                .settings
                .clone()
                .with_ridge(ridge)
                .with_nonlinear_ridge(nonlinear_ridge)
        };
        if self.is_linear(design) {
            LINEAR_RIDGES
                .iter()
                .map(|&ridge| with_ridges(ridge, 0.0))
                .collect()
        } else {
            let every_second = NONLINEAR_RIDGES.iter().step_by(2);
            every_second.map(|&ridge| with_ridges(0.0, ridge)).collect()
        }
    }

    /// The settings of re-lifting to try. It matters only for runs of a model with features.
    fn relifts(&self, design: &Design) -> Vec<bool> {
        let matters = self.sequential && !design.lifting.is_identity() && design.angles.is_empty();
        let is_small = Size::of(design, self.dimensions)
            .is_some_and(|size| size.features <= MAX_LIFTED_FEATURES);
        if self.open.relift && matters && is_small {
            vec![true, false]
        } else {
            vec![self.base.relift]
        }
    }

    /// Whether `design` is linear in the state and the input.
    fn is_linear(&self, design: &Design) -> bool {
        design.is_linear(self.has_inputs())
    }
}
