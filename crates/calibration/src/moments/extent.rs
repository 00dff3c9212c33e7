//! The ranges of the data.

use liftline_dynamics::{Bounds, Transitions};
use liftline_models::Structure;

use crate::Error;

/// The smallest boxes that hold some samples.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Extent {
    /// Of the measured states, before and after each step.
    pub(crate) states: Bounds,
    pub(crate) inputs: Bounds,
}

impl Extent {
    /// The extent of `samples`, of which there is at least one.
    pub(super) fn of(structure: &Structure, samples: &Transitions) -> Result<Self, Error> {
        let before = Bounds::enclosing(samples.states())?;
        let after = Bounds::enclosing(samples.next())?;

        // The measured state comes first in the embedded one.
        let embedded = before.union(&after)?;
        let measured: Vec<_> = embedded.ranges().take(structure.state_dim()).collect();
        Ok(Self {
            states: Bounds::new(&measured)?,
            inputs: Bounds::enclosing(samples.inputs())?,
        })
    }

    /// Widens this extent to hold `other`, which is for the same structure.
    pub(super) fn include(&mut self, other: &Self) {
        // A union fails only if the dimensions differ.
        if let Ok(states) = self.states.union(&other.states) {
            self.states = states;
        }
        if let Ok(inputs) = self.inputs.union(&other.inputs) {
            self.inputs = inputs;
        }
    }

    /// The smallest extent that holds all `parts`, if there are any.
    pub(super) fn union<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Option<Self> {
        let mut parts = parts.into_iter();
        let mut union = parts.next()?.clone();
        for part in parts {
            union.include(part);
        }
        Some(union)
    }
}
