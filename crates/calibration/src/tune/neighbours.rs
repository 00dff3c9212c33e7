//! The designs one step away from a leader, along each choice that is open.
//!
//! Some steps lead back to the leader or to a design already tried. The search passes over those.

use liftline_features::Delays;

use super::space::{NONLINEAR_RIDGES, Space};
use crate::design::{Design, Family, Term};

const MAX_DEGREE: usize = 11;
/// A kernel's width is multiplied and divided by this.
const WIDTH_FACTOR: f64 = 1.5;
/// A chain gains this many actions per input, so that an odd number keeps its middle one.
const ACTION_STEP: usize = 2;
/// The moves of a refined design along [`NONLINEAR_RIDGES`].
const RIDGE_MOVES: [isize; 4] = [1, -1, 2, 4];

pub(super) fn neighbours(space: &Space<'_>, leader: &Design) -> Vec<Design> {
    let mut near = Neighbours {
        space,
        leader,
        designs: Vec::new(),
    };

    if space.open.delays {
        near.vary_delays();
        near.vary_feature_delays();
        near.vary_feedthrough();
    }
    if space.open.features {
        near.vary_size();
        near.vary_width();
        near.vary_actions();
    }
    if space.open.family && space.has_inputs() && leader.family != Family::Markov {
        near.vary_family();
    }
    if let Some(integrated) = space.integrated(leader) {
        near.designs.push(integrated);
    }
    // The ridges of an unrefined design are its variants, and have all been scored.
    if space.open.ridge && leader.refinement.is_some() {
        near.vary_ridges();
    }
    near.designs
}

#[derive(Clone, Copy)]
enum Direction {
    More,
    Fewer,
}

struct Neighbours<'a> {
    space: &'a Space<'a>,
    leader: &'a Design,
    designs: Vec<Design>,
}

impl Neighbours<'_> {
    /// Adds the leader with one `change`.
    fn add(&mut self, change: impl FnOnce(&mut Design)) {
        let mut design = self.leader.clone();
        change(&mut design);
        self.designs.push(self.space.canonical(design));
    }

    /// The next number of delays from `count`, if there is one in that direction.
    fn next_count(&self, count: usize, direction: Direction) -> Option<usize> {
        let mut counts = self.space.delay_counts.iter().copied();
        match direction {
            Direction::More => counts.find(|&more| more > count),
            Direction::Fewer => counts.rfind(|&fewer| fewer < count),
        }
    }

    /// The delays of states and inputs together, then of each alone.
    fn vary_delays(&mut self) {
        let own = self.leader.delays;
        for direction in [Direction::More, Direction::Fewer] {
            let states = self
                .next_count(own.states(), direction)
                .unwrap_or(own.states());
            let inputs = self
                .next_count(own.inputs(), direction)
                .unwrap_or(own.inputs());
            self.add(|design| design.delays = with_states(own, states).with_inputs(inputs));
            self.add(|design| design.delays = with_states(own, states));
            self.add(|design| design.delays = own.with_inputs(inputs));
        }
    }

    fn vary_feature_delays(&mut self) {
        let seen = self.leader.feature_delays.unwrap_or(self.leader.delays);
        for direction in [Direction::More, Direction::Fewer] {
            if let Some(states) = self.next_count(seen.states(), direction) {
                self.add(|design| design.feature_delays = Some(with_states(seen, states)));
            }
            if let Some(inputs) = self.next_count(seen.inputs(), direction) {
                self.add(|design| design.feature_delays = Some(seen.with_inputs(inputs)));
            }
        }
    }

    fn vary_feedthrough(&mut self) {
        for &feedthrough in self.space.feedthroughs() {
            self.add(|design| design.delays = design.delays.with_feedthrough(feedthrough));
        }
    }

    fn vary_size(&mut self) {
        let term = self.leader.lifting.first();
        let size = term.size();
        let sizes = match term {
            // Two degrees up as well, since an odd nonlinearity gains nothing from an even power.
            Term::Polynomial(_) => vec![
                (size + 1).min(MAX_DEGREE),
                size - 1,
                (size + 2).min(MAX_DEGREE),
            ],
            Term::Friction(_) => vec![size + 1, size - 1],
            // A grid's size counts along each axis, so a quarter more is already a large step.
            _ if term.is_grid() => vec![size + size.div_ceil(4), size - size.div_ceil(4)],
            _ => vec![2 * size, size / 2],
        };

        for size in sizes {
            if size > 0 {
                self.add(|design| design.lifting = term.resized(size).into());
            }
        }
    }

    fn vary_width(&mut self) {
        let default_width = self.leader.lifting.first().default_width();
        let Some(width) = self.leader.width.or(default_width) else {
            return;
        };

        for factor in [WIDTH_FACTOR, 1.0 / WIDTH_FACTOR] {
            // Two decimals print well, and let a step back arrive where it came from.
            let rounded = (100.0 * width * factor).round() / 100.0;
            self.add(|design| design.width = Some(rounded));
        }
    }

    fn vary_actions(&mut self) {
        let is_given = self.space.base.actions.is_some();
        if let Some(actions) = self.leader.actions
            && !is_given
        {
            self.add(|design| design.actions = Some(actions + ACTION_STEP));
        }
    }

    fn vary_family(&mut self) {
        for family in [Family::Linear, Family::Bilinear] {
            self.add(|design| design.family = family);
        }
    }

    /// No plain ridge, and then other nonlinear ridges.
    fn vary_ridges(&mut self) {
        let settings = &self.leader.settings;
        self.add(|design| design.settings = settings.clone().with_ridge(0.0));

        let own = settings.nonlinear_ridge();
        let position = NONLINEAR_RIDGES
            .iter()
            .position(|&ridge| ridge == own)
            .unwrap_or(0);
        for step in RIDGE_MOVES {
            if let Some(moved) = position.checked_add_signed(step)
                && let Some(&ridge) = NONLINEAR_RIDGES.get(moved)
            {
                self.add(|design| design.settings = settings.clone().with_nonlinear_ridge(ridge));
            }
        }
    }
}

/// `delays` with another number of earlier states.
fn with_states(delays: Delays, count: usize) -> Delays {
    Delays::new(count)
        .with_inputs(delays.inputs())
        .with_feedthrough(delays.feedthrough())
}
