//! Which designs the search tries, and which are each other's neighbours.

use liftline_features::Delays;

use super::evaluation::Bench;
use super::{Ranked, TuneSettings, sizes};
use crate::{Design, Family, FitSettings, Loss, Term};

/// The features lie within about [-1, 1], so these are relative to their mean squares.
const LINEAR_RIDGES: [f64; 4] = [0.0, 1e-8, 1e-6, 1e-4];
const NONLINEAR_RIDGES: [f64; 12] = [
    0.0, 1e-11, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1,
];
const DELAYS: [usize; 14] = [0, 1, 2, 3, 4, 6, 8, 10, 12, 16, 24, 32, 48, 64];
const MAX_DEGREE: usize = 11;
/// Nonlinear features are not trusted further than one width past the data; linear ones nearly are.
const NONLINEAR_MARGIN: f64 = 1.0;
const LINEAR_MARGIN: f64 = 100.0;
/// A step without re-lifting costs the square of the features, so only small models try it.
pub(super) const MAX_LIFTED_ROLLOUT: usize = 100;
const MAX_SEGMENT: usize = 400;

pub(super) struct Space<'a> {
    settings: &'a TuneSettings,
    states: usize,
    inputs: usize,
    delays: Vec<usize>,
    /// Rows of a log, as opposed to independent transitions.
    sequential: bool,
}

impl<'a> Space<'a> {
    pub(super) fn new(settings: &'a TuneSettings, bench: &Bench<'_>) -> Self {
        let delays = DELAYS
            .into_iter()
            .filter(|&count| count < bench.max_delays)
            .chain([bench.max_delays])
            .collect();
        Self {
            settings,
            states: bench.dims().0,
            inputs: bench.dims().1,
            delays,
            sequential: bench.block_length > 2,
        }
    }

    /// The length of the segments of refinement, if it is searched and the data has runs.
    pub(super) fn segment(&self, bench: &Bench<'_>) -> Option<usize> {
        let wanted = self.settings.open.refinement
            && self.sequential
            && self.settings.base.family != Family::Markov;
        wanted.then(|| bench.horizon.unwrap_or(MAX_SEGMENT).min(bench.block_length))
    }

    fn design(&self, family: Family, term: Term, delays: Delays) -> Design {
        let (base, open) = (&self.settings.base, self.settings.open);
        let lifting = if open.features {
            term.into()
        } else {
            base.lifting.clone()
        };
        self.tidy(Design {
            family,
            lifting,
            delays: if open.delays { delays } else { base.delays },
            ..base.clone()
        })
    }

    /// The one spelling of `design`, with the saturation that suits it.
    fn tidy(&self, mut design: Design) -> Design {
        let (base, open) = (&self.settings.base, self.settings.open);
        if self.inputs == 0 {
            design.delays = Delays::new(design.delays.states());
        }
        if open.delays {
            let (all, seen) = (
                design.delays,
                design.feature_delays.unwrap_or(design.delays),
            );
            let seen = Delays::new(seen.states().min(all.states())).with_inputs(
                if self.inputs == 0 {
                    seen.states()
                } else {
                    seen.inputs()
                }
                .min(all.inputs()),
            );
            let partial = seen != all.with_feedthrough(false)
                && !design.lifting.is_identity()
                && design.holds_state();
            design.feature_delays = partial.then_some(seen);
        }
        if open.features {
            let linear = self.is_linear(&design);
            design.saturation = base.saturation.or(Some(if linear {
                LINEAR_MARGIN
            } else {
                NONLINEAR_MARGIN
            }));
            let default = design.lifting.terms()[0].default_width();
            design.width = base.width.or(design
                .width
                .filter(|&width| default.is_some_and(|default| width != default)));
        }
        if open.ridge && design.refinement.is_some() {
            design.settings.nonlinear_ridge *= f64::from(!self.is_linear(&design));
        }
        design
    }

    /// What tells `design` from others once its variants are set aside.
    pub(super) fn key(&self, design: &Design) -> Design {
        self.variants(design).swap_remove(0)
    }

    /// The designs that share the moments of `design`.
    pub(super) fn variants(&self, design: &Design) -> Vec<Design> {
        if design.refinement.is_some() {
            return vec![design.clone()];
        }
        let open = self.settings.open;
        let ridged =
            open.ridge && design.family != Family::Markov && design.settings.loss == Loss::Squared;
        let plain = design
            .settings
            .clone()
            .with_ridge(0.0)
            .with_nonlinear_ridge(0.0);
        let fits: Vec<FitSettings> = match self.is_linear(design) {
            _ if !ridged => vec![design.settings.clone()],
            true => LINEAR_RIDGES
                .map(|ridge| plain.clone().with_ridge(ridge))
                .into(),
            false => NONLINEAR_RIDGES
                .iter()
                .step_by(2)
                .map(|&ridge| plain.clone().with_nonlinear_ridge(ridge))
                .collect(),
        };
        let small = sizes(design, (self.states, self.inputs))
            .is_some_and(|(features, _)| features <= MAX_LIFTED_ROLLOUT);
        let relifts = if open.relift && self.sequential && small && !design.lifting.is_identity() {
            vec![true, false]
        } else {
            vec![self.settings.base.relift]
        };
        let variant = |settings: &FitSettings, relift: bool| Design {
            settings: settings.clone(),
            relift,
            ..design.clone()
        };
        fits.iter()
            .flat_map(|settings| relifts.iter().map(move |&relift| variant(settings, relift)))
            .collect()
    }

    fn is_linear(&self, design: &Design) -> bool {
        design.lifting.is_identity() && (design.family == Family::Linear || self.inputs == 0)
    }

    fn feedthroughs(&self) -> Vec<bool> {
        if self.inputs > 0 && self.sequential {
            vec![false, true]
        } else {
            vec![false]
        }
    }

    /// Linear models that show whether the plant can be predicted in a free run.
    pub(super) fn probes(&self) -> Vec<Design> {
        let counts = self
            .delays
            .iter()
            .filter(|count| [0, 2, 4, 8].contains(count));
        let delays = counts.flat_map(|&count| {
            self.feedthroughs()
                .into_iter()
                .map(move |on| Delays::new(count).with_feedthrough(on))
        });
        let probe = |delays| {
            self.tidy(Design {
                delays: if self.settings.open.delays {
                    delays
                } else {
                    self.settings.base.delays
                },
                ..Design::new(Family::Linear)
            })
        };
        delays.map(probe).collect()
    }

    /// The first round: no features, and every amount of memory.
    pub(super) fn linear(&self) -> Vec<Design> {
        let family = self.settings.base.family;
        let mut designs = Vec::new();
        for &count in self.delays.iter().filter(|_| family != Family::Markov) {
            for on in self.feedthroughs() {
                // A dead time needs many earlier inputs but few earlier states.
                let memories = [count, count.min(2)]
                    .map(|states| Delays::new(states).with_inputs(count).with_feedthrough(on));
                designs.extend(memories.map(|delays| self.design(family, Term::IDENTITY, delays)));
            }
        }
        designs
    }

    /// The second round: each family of features, on short memories and on that of `leader`.
    pub(super) fn nonlinear(&self, leader: Option<&Design>) -> Vec<Design> {
        let (base, open) = (&self.settings.base, self.settings.open);
        let long = leader.map_or(Delays::default(), |leader| leader.delays);
        let short = |count: usize| {
            Delays::new(count.min(self.delays[self.delays.len() - 1]))
                .with_feedthrough(long.feedthrough())
        };
        let families = if open.family && self.inputs > 0 {
            vec![Family::Linear, Family::Bilinear]
        } else {
            vec![base.family]
        };
        let mut designs = Vec::new();
        let terms = [3, 2, 1, 5, 7].map(Term::Polynomial).into_iter().chain([
            Term::Rbf(16),
            Term::Fourier(24),
            Term::Gaussian(7),
            Term::Rbf(64),
        ]);
        for term in terms.filter(|_| base.family != Family::Markov) {
            for &family in &families {
                for (delays, seen) in [
                    (short(0), None),
                    (short(2), None),
                    (long, Some(0)),
                    (long, Some(2)),
                    (short(1), None),
                    (short(4), None),
                ] {
                    let design = self.design(family, term, delays);
                    designs.push(if open.delays {
                        self.tidy(Design {
                            feature_delays: seen.map(Delays::new),
                            ..design
                        })
                    } else {
                        design
                    });
                }
            }
        }
        if open.family || base.family == Family::Markov {
            for term in [
                Term::Hats(5),
                Term::Rbf(4),
                Term::Hats(9),
                Term::Gaussian(9),
                Term::Rbf(40),
                Term::Hats(17),
            ] {
                let actions = base.actions.or(Some(if self.inputs == 1 { 3 } else { 2 })
                    .filter(|_| open.features && self.inputs > 0));
                let memories = if open.family { 0..1 } else { 0..3 };
                designs.extend(memories.map(|count| Design {
                    actions,
                    ..self.design(Family::Markov, term, short(count))
                }));
            }
        }
        designs
    }

    /// The third round: the best design of each kind of features and order of size. Noise biases
    /// one-step fits unevenly, so their ranking says little about which will refine best.
    pub(super) fn to_refine(&self, ranking: &[Ranked], segment: usize) -> Vec<Design> {
        let koopman: Vec<&Ranked> = ranking
            .iter()
            .filter(|ranked| ranked.design.family != Family::Markov)
            .collect();
        let class = |ranked: &Ranked| (ranked.parameters.ilog2(), ranked.design.lifting.terms()[0]);
        let first_of_class = (0..koopman.len()).filter(|&k| {
            koopman[..k]
                .iter()
                .all(|earlier| class(earlier) != class(koopman[k]))
        });
        let refined = |k: usize| {
            let mut design = Design {
                refinement: Some(segment),
                relift: true,
                ..koopman[k].design.clone()
            };
            // The same bias makes a one-step fit want more shrinkage than its refinement does.
            design.settings.nonlinear_ridge = design.settings.nonlinear_ridge.min(1e-3);
            self.tidy(design)
        };
        first_of_class.map(refined).collect()
    }

    pub(super) fn neighbours(&self, design: &Design) -> Vec<Design> {
        let (open, term, delays) = (self.settings.open, design.lifting.terms()[0], design.delays);
        let mut near = Vec::new();
        let mut vary = |change: &dyn Fn(&mut Design)| {
            let mut neighbour = design.clone();
            change(&mut neighbour);
            near.push(self.tidy(neighbour));
        };
        let steps = |count: usize| {
            [
                self.delays.iter().find(|&&more| more > count),
                self.delays.iter().rfind(|&&fewer| fewer < count),
            ]
        };
        let with_states = |of: Delays, count| {
            Delays::new(count)
                .with_inputs(of.inputs())
                .with_feedthrough(of.feedthrough())
        };
        if open.delays {
            let seen = design.feature_delays.unwrap_or(delays);
            for (states, inputs) in steps(delays.states())
                .into_iter()
                .zip(steps(delays.inputs()))
            {
                let (states, inputs) = (
                    states.copied().unwrap_or(delays.states()),
                    inputs.copied().unwrap_or(delays.inputs()),
                );
                vary(&|design| design.delays = with_states(delays, states).with_inputs(inputs));
                vary(&|design| design.delays = with_states(delays, states));
                vary(&|design| design.delays = delays.with_inputs(inputs));
            }
            for (states, inputs) in steps(seen.states()).into_iter().zip(steps(seen.inputs())) {
                states.into_iter().for_each(|&count| {
                    vary(&|design| design.feature_delays = Some(with_states(seen, count)))
                });
                inputs.into_iter().for_each(|&count| {
                    vary(&|design| design.feature_delays = Some(seen.with_inputs(count)))
                });
            }
            self.feedthroughs()
                .into_iter()
                .for_each(|on| vary(&|design| design.delays = delays.with_feedthrough(on)));
        }
        if open.features {
            let size = term.size();
            let sizes = match term {
                Term::Polynomial(degree) => {
                    vec![
                        (degree + 1).min(MAX_DEGREE),
                        degree - 1,
                        (degree + 2).min(MAX_DEGREE),
                    ]
                }
                _ if term.is_grid() => vec![size + size.div_ceil(4), size - size.div_ceil(4)],
                _ => vec![2 * size, size / 2],
            };
            sizes
                .into_iter()
                .filter(|&size| size > 0)
                .for_each(|size| vary(&|design| design.lifting = term.resized(size).into()));
            if let Some(width) = design.width.or(term.default_width()) {
                [1.5, 1.0 / 1.5].into_iter().for_each(|factor| {
                    vary(&|design| design.width = Some((100.0 * width * factor).round() / 100.0))
                });
            }
            if let Some(actions) = design
                .actions
                .filter(|_| self.settings.base.actions.is_none())
            {
                vary(&|design| design.actions = Some(actions + 2));
            }
        }
        if open.family && self.inputs > 0 && design.family != Family::Markov {
            [Family::Linear, Family::Bilinear]
                .into_iter()
                .for_each(|family| vary(&|design| design.family = family));
        }
        if open.ridge && design.refinement.is_some() {
            vary(&|design| design.settings.ridge = 0.0);
            let at = NONLINEAR_RIDGES
                .iter()
                .position(|&ridge| ridge == design.settings.nonlinear_ridge)
                .unwrap_or(0);
            let ridges = [1, -1, 2, 4]
                .into_iter()
                .filter_map(|step| NONLINEAR_RIDGES.get(at.checked_add_signed(step)?));
            ridges.for_each(|&ridge| vary(&|design| design.settings.nonlinear_ridge = ridge));
        }
        near
    }
}
