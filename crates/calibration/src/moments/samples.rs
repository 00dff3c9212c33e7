//! Samples on their way into a sum: checked against a structure, and weighted.

use std::borrow::Cow;

use faer::MatRef;
use liftline_dynamics::{Transitions, check};
use liftline_models::Structure;

use super::history::FORGOTTEN;
use crate::Error;

/// Transitions that suit a structure, with their weights.
#[derive(Clone, Copy)]
pub(crate) struct Samples<'a> {
    pub(crate) transitions: &'a Transitions,
    /// Without them, every weight is 1.
    weights: Option<&'a [f64]>,
    /// Weights `W₀` of a model. With them, the targets are its residuals `z⁺ − W₀ φ`.
    pub(crate) baseline: Option<MatRef<'a, f64>>,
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
            baseline: None,
        })
    }

    /// Runs `work` on the samples whose weight is not zero. The others are left out altogether,
    /// since a wild value would overflow even under that weight.
    pub(crate) fn without_weightless<R>(
        self,
        work: impl FnOnce(Samples<'_>) -> Result<R, Error>,
    ) -> Result<R, Error> {
        let kept = self.heavier_than(0.0);
        if kept.len() == self.len() {
            return work(self);
        }

        let weights: Vec<f64> = kept.iter().map(|&k| self.weight(k)).collect();
        work(Samples {
            transitions: &self.transitions.select(&kept)?,
            weights: Some(&weights),
            baseline: self.baseline,
        })
    }

    /// The transitions whose weight is not negligible, for uses that cannot weigh them: the ranges
    /// of the data, and a fitted decoder.
    pub(crate) fn prominent(self, structure: &Structure) -> Result<Cow<'a, Transitions>, Error> {
        let Some(weights) = self.weights.filter(|weights| !weights.is_empty()) else {
            return Ok(Cow::Borrowed(self.transitions));
        };

        // A few very heavy samples pin a fit down only in part, and leave the rest to the others.
        // So the measure is the least weight among as many of the heaviest as there are regressors.
        let place = structure.regressor_dim().min(weights.len()) - 1;
        let mut sorted = weights.to_vec();
        let (_, measure, _) = sorted.select_nth_unstable_by(place, |a, b| b.total_cmp(a));

        let kept = self.heavier_than(FORGOTTEN * *measure);
        if kept.len() == self.len() || kept.is_empty() {
            return Ok(Cow::Borrowed(self.transitions));
        }
        Ok(Cow::Owned(self.transitions.select(&kept)?))
    }

    /// The indices of the samples with more weight than `limit`.
    fn heavier_than(self, limit: f64) -> Vec<usize> {
        (0..self.len())
            .filter(|&k| self.weight(k) > limit)
            .collect()
    }

    pub(crate) fn with_baseline(self, baseline: Option<MatRef<'a, f64>>) -> Self {
        Self { baseline, ..self }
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
