//! The designs that each round starts with. They are in order of promise, since the budget may
//! run out before the list does.

use liftline_features::Delays;

use super::report::Ranked;
use super::space::Space;
use crate::design::{Design, Family, Term};

/// The numbers of delays of the pilots.
const PILOT_DELAYS: [usize; 4] = [0, 2, 4, 8];
/// A dead time needs many earlier inputs, but no more earlier states than this.
const DEAD_TIME_STATES: usize = 2;

const KOOPMAN_TERMS: [Term; 12] = [
    Term::Polynomial(3),
    Term::Polynomial(2),
    Term::IDENTITY,
    Term::Polynomial(5),
    Term::Polynomial(7),
    Term::Rbf(16),
    Term::Fourier(24),
    Term::Gaussian(7),
    Term::Rbf(64),
    Term::Friction(3),
    Term::Saturation(4),
    Term::Tanh(24),
];
/// What comes before those if there are angles: their sines and cosines.
const ANGLE_TERM: Term = Term::Harmonics(1);
/// The terms on the changes of states that integrate, which are speeds.
const INTEGRATING_TERMS: [Term; 4] = [
    Term::Friction(3),
    Term::Rbf(12),
    Term::Saturation(4),
    Term::Polynomial(3),
];
const MARKOV_TERMS: [Term; 6] = [
    Term::Hats(5),
    Term::Rbf(4),
    Term::Hats(9),
    Term::Gaussian(9),
    Term::Rbf(40),
    Term::Hats(17),
];

/// The memories that each of [`KOOPMAN_TERMS`] is tried on.
const MEMORIES: [Memory; 6] = [
    Memory::Short { delays: 0 },
    Memory::Short { delays: 2 },
    Memory::Leaders { seen: 0 },
    Memory::Leaders { seen: 2 },
    Memory::Short { delays: 1 },
    Memory::Short { delays: 4 },
];
/// A chain grows exponentially with its delays. It gets up to this many, and only if no other
/// family is searched.
const MAX_MARKOV_DELAYS: usize = 2;

/// Noise makes a one-step fit want more shrinkage than its refinement does, so a refinement starts
/// with no more nonlinear ridge than this.
const MAX_REFINED_RIDGE: f64 = 1e-3;

/// The delays of a model with nonlinear features.
#[derive(Clone, Copy)]
enum Memory {
    /// A few delays, all of which the features see.
    Short { delays: usize },
    /// The delays of the best linear model, of which the features see only the newest.
    Leaders { seen: usize },
}

/// Before the rounds: plain linear models, which show whether the plant allows a free run.
pub(super) fn pilots(space: &Space<'_>) -> Vec<Design> {
    let mut designs = Vec::new();
    for count in PILOT_DELAYS {
        if !space.delay_counts.contains(&count) {
            continue;
        }
        for &feedthrough in space.feedthroughs() {
            let mut pilot = Design::new(Family::Linear);
            pilot.angles = space.base.angles.clone();
            pilot.delays = if space.open.delays {
                Delays::new(count).with_feedthrough(feedthrough)
            } else {
                space.base.delays
            };
            designs.push(space.canonical(pilot));
        }
    }
    designs
}

/// The first round: no features, and every amount of memory.
pub(super) fn linear(space: &Space<'_>) -> Vec<Design> {
    let family = space.base.family;
    if family == Family::Markov {
        return Vec::new();
    }

    let mut designs = Vec::new();
    for &count in &space.delay_counts {
        for &feedthrough in space.feedthroughs() {
            for states in [count, count.min(DEAD_TIME_STATES)] {
                let delays = Delays::new(states)
                    .with_inputs(count)
                    .with_feedthrough(feedthrough);
                let design = space.design(family, Term::IDENTITY, delays);
                designs.extend(space.integrated(&design));
                designs.push(design);
            }
        }
    }
    designs
}

/// The second round: each family of features. `ranking` is that of the first.
pub(super) fn nonlinear(space: &Space<'_>, ranking: &[Ranked]) -> Vec<Design> {
    let leader = ranking.first();
    let leaders_delays = leader.map_or(Delays::default(), |leader| leader.design.delays);

    let mut designs = Vec::new();
    if let Some(best) = ranking.iter().find(|ranked| ranked.design.integrates()) {
        designs.extend(integrating(space, best.design.delays));
    }
    if space.base.family != Family::Markov {
        designs.extend(koopman(space, leaders_delays));
    }
    if (space.open.family && space.base.angles.is_empty()) || space.base.family == Family::Markov {
        designs.extend(markov(space, leaders_delays));
    }
    designs
}

fn integrating(space: &Space<'_>, leaders_delays: Delays) -> Vec<Design> {
    let mut designs = Vec::new();
    for term in INTEGRATING_TERMS {
        for delays in [
            short_delays(space, 0, leaders_delays),
            short_delays(space, 2, leaders_delays),
            leaders_delays,
        ] {
            let mut design = space.design(space.base.family, term, delays);
            if space.open.delays {
                design.feature_delays = Some(Delays::new(0));
            }
            designs.extend(space.integrated(&space.canonical(design)));
        }
    }
    designs
}

fn koopman(space: &Space<'_>, leaders_delays: Delays) -> Vec<Design> {
    let families = if space.open.family && space.has_inputs() {
        vec![Family::Linear, Family::Bilinear]
    } else {
        vec![space.base.family]
    };

    let of_angles = (!space.base.angles.is_empty()).then_some(ANGLE_TERM);

    let mut designs = Vec::new();
    for term in of_angles.into_iter().chain(KOOPMAN_TERMS) {
        for &family in &families {
            for memory in MEMORIES {
                let (delays, seen) = match memory {
                    Memory::Short { delays } => (short_delays(space, delays, leaders_delays), None),
                    Memory::Leaders { seen } => (leaders_delays, Some(Delays::new(seen))),
                };
                let mut design = space.design(family, term, delays);
                if space.open.delays {
                    design.feature_delays = seen;
                }

                // Friction acts on a state's last change, which needs a delay. Without one it would
                // switch at the state's own zero, which depends on the units.
                let sees_changes = design
                    .feature_delays
                    .unwrap_or(design.delays)
                    .states()
                    .min(design.delays.states())
                    > 0;
                if sees_changes || !matches!(term, Term::Friction(_)) {
                    designs.push(space.canonical(design));
                }
            }
        }
    }
    designs
}

fn markov(space: &Space<'_>, leaders_delays: Delays) -> Vec<Design> {
    let max_delays = if space.open.family {
        0
    } else {
        MAX_MARKOV_DELAYS
    };

    // Chains start with few actions, and their neighbours have more.
    let mut actions = space.base.actions;
    if actions.is_none() && space.open.features && space.has_inputs() {
        actions = Some(if space.dimensions.inputs == 1 { 3 } else { 2 });
    }

    let mut designs = Vec::new();
    for term in MARKOV_TERMS {
        for count in 0..=max_delays {
            let delays = short_delays(space, count, leaders_delays);
            let mut design = space.design(Family::Markov, term, delays);
            design.actions = actions;
            designs.push(design);
        }
    }
    designs
}

/// Up to `count` delays, with feedthrough if the leader has it.
fn short_delays(space: &Space<'_>, count: usize, leaders_delays: Delays) -> Delays {
    Delays::new(count.min(space.max_delays)).with_feedthrough(leaders_delays.feedthrough())
}

/// The third round: the best Koopman design of each class, refined over `segment(design)` steps.
///
/// A class is one term and one power of two in size. Noise biases one-step fits unevenly, so their
/// ranking says little about which class will refine best.
pub(super) fn refined(
    space: &Space<'_>,
    ranking: &[Ranked],
    segment: impl Fn(&Design) -> usize,
) -> Vec<Design> {
    let mut classes = Vec::new();
    let mut designs = Vec::new();
    for ranked in ranking {
        let design = &ranked.design;
        let class = (
            design.lifting.first(),
            design.integrates(),
            ranked.parameters.ilog2(),
        );
        if ranked.design.family == Family::Markov || classes.contains(&class) {
            continue;
        }
        classes.push(class);

        let mut design = ranked.design.clone();
        design.refinement = Some(segment(&design));
        design.relift = true;
        let ridge = design.settings.nonlinear_ridge().min(MAX_REFINED_RIDGE);
        design.settings = design.settings.with_nonlinear_ridge(ridge);
        designs.push(space.canonical(design));
    }

    // An integrator sums up that bias, so it ranks lowest and has most to gain. Those go first.
    designs.sort_by_key(|design| !design.integrates());
    designs
}
