//! Samples on their way into a sum: checked, weighted, and lifted a block at a time.

use std::ops::Range;

use faer::{Mat, MatRef};
use liftline_dynamics::{Bounds, Transitions, check};
use liftline_models::Structure;

use crate::Error;

/// Transitions that suit a structure, with their weights.
#[derive(Clone, Copy)]
pub(crate) struct Samples<'a> {
    pub(crate) transitions: &'a Transitions,
    weights: Option<&'a [f64]>,
}

impl<'a> Samples<'a> {
    pub(crate) fn new(
        structure: &Structure,
        transitions: &'a Transitions,
        weights: Option<&'a [f64]>,
    ) -> Result<Self, Error> {
        check::size(
            "the states of the samples",
            structure.embedded_dim(),
            transitions.states().dim(),
        )?;
        check::size(
            "the inputs of the samples",
            structure.input_dim(),
            transitions.inputs().dim(),
        )?;
        if let Some(weights) = weights {
            check::size("the sample weights", transitions.len(), weights.len())?;
            weights
                .iter()
                .try_for_each(|&weight| check::non_negative("a sample weight", weight))?;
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
        self.weights
            .map_or(self.len() as f64, |weights| weights.iter().sum())
    }

    /// The ranges of the first `measured` coordinates of the states, and of the inputs.
    pub(crate) fn ranges(self, measured: usize) -> Result<(Bounds, Bounds), Error> {
        let samples = self.transitions;
        let states =
            Bounds::enclosing(samples.states())?.union(&Bounds::enclosing(samples.next())?)?;
        Ok((
            Bounds::new(&states.ranges().take(measured).collect::<Vec<_>>())?,
            Bounds::enclosing(samples.inputs())?,
        ))
    }
}

/// The regressors and next features of some samples, one per column, times the root of its weight.
pub(crate) struct Block {
    pub(super) regressors: Mat<f64>,
    pub(super) targets: Mat<f64>,
    features: Vec<f64>,
    pub(super) len: usize,
}

impl Block {
    /// Enough for the matrix product to reach its rate, and little enough to stay in cache.
    pub(crate) const SAMPLES: usize = 256;

    pub(crate) fn new(structure: &Structure, capacity: usize) -> Self {
        let (regressors, size) = (
            Mat::zeros(structure.regressor_dim(), capacity),
            structure.feature_dim(),
        );
        Self {
            regressors,
            targets: Mat::zeros(size, capacity),
            features: vec![0.0; size],
            len: 0,
        }
    }

    /// Cuts `range` into runs of at most `length`.
    pub(crate) fn runs(range: Range<usize>, length: usize) -> impl Iterator<Item = Range<usize>> {
        range
            .clone()
            .step_by(length)
            .map(move |start| start..range.end.min(start + length))
    }

    pub(crate) fn fill(
        &mut self,
        structure: &Structure,
        samples: Samples<'_>,
        range: Range<usize>,
    ) -> Result<(), Error> {
        let (encoder, data) = (structure.encoder(), samples.transitions);
        self.len = range.len();
        for (column, k) in range.enumerate() {
            let (regressors, target) = (
                self.regressors.col_as_slice_mut(column),
                self.targets.col_as_slice_mut(column),
            );
            encoder.encode_into(&data.states()[k], &mut self.features)?;
            structure.regressors_into(&self.features, &data.inputs()[k], regressors)?;
            encoder.encode_into(&data.next()[k], target)?;
            if samples.weights.is_some() {
                let root = samples.weight(k).sqrt();
                [regressors, target]
                    .into_iter()
                    .for_each(|part| part.iter_mut().for_each(|value| *value *= root));
            }
        }
        Ok(())
    }

    pub(crate) fn regressors(&self) -> MatRef<'_, f64> {
        self.regressors.subcols(0, self.len)
    }

    pub(crate) fn targets(&self) -> MatRef<'_, f64> {
        self.targets.subcols(0, self.len)
    }
}
