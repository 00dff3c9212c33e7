//! Samples on their way into a sum: checked against a structure, and weighted.

use liftline_dynamics::{Transitions, check};
use liftline_models::Structure;

use crate::Error;

/// Transitions that suit a structure, with their weights.
#[derive(Clone, Copy)]
pub(crate) struct Samples<'a> {
    pub(crate) transitions: &'a Transitions,
    /// Without them, every weight is 1.
    weights: Option<&'a [f64]>,
}

impl<'a> Samples<'a> {
    pub(crate) fn new(
        structure: &Structure,
        transitions: &'a Transitions,
        weights: Option<&'a [f64]>,
    ) -> Result<Self, Error> {
        let states = transitions.states().dim();
        let inputs = transitions.inputs().dim();
        check::size(
            "the states of the samples",
            structure.embedded_dim(),
            states,
        )?;
        check::size("the inputs of the samples", structure.input_dim(), inputs)?;

        if let Some(weights) = weights {
            check::size("the sample weights", transitions.len(), weights.len())?;
            for &weight in weights {
                check::non_negative("a sample weight", weight)?;
            }
        }
        Ok(Self {
            transitions,
            weights,
        })
    }

    pub(crate) fn unweighted(self) -> Self {
        Self {
            weights: None,
            ..self
        }
    }

    pub(crate) fn len(self) -> usize {
        self.transitions.len()
    }

    #[inline]
    pub(crate) fn weight(self, k: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[k])
    }

    pub(crate) fn total_weight(self) -> f64 {
        match self.weights {
            Some(weights) => weights.iter().sum(),
            None => self.len() as f64,
        }
    }

    pub(super) fn is_weighted(self) -> bool {
        self.weights.is_some()
    }
}
