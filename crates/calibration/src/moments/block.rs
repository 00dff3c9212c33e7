//! Samples lifted a block at a time, so that their sums are matrix products.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};
use liftline_models::Structure;

use super::Samples;
use crate::Error;

/// `√w φ` and `√w z⁺` of some samples, one per column.
pub(crate) struct Block {
    pub(super) regressors: Mat<f64>,
    pub(super) targets: Mat<f64>,
    /// The number of columns in use.
    pub(super) len: usize,
    /// Room for the features `z` of one sample.
    features: Vec<f64>,
}

impl Block {
    /// Enough for the matrix product to reach its rate, and little enough to stay in cache.
    pub(crate) const SAMPLES: usize = 256;

    /// An empty block with room for `capacity` samples.
    pub(crate) fn new(structure: &Structure, capacity: usize) -> Self {
        Self {
            regressors: Mat::zeros(structure.regressor_dim(), capacity),
            targets: Mat::zeros(structure.feature_dim(), capacity),
            len: 0,
            features: vec![0.0; structure.feature_dim()],
        }
    }

    /// Cuts `range` into runs of at most `length`.
    pub(crate) fn runs(range: Range<usize>, length: usize) -> impl Iterator<Item = Range<usize>> {
        let end = range.end;
        range
            .step_by(length)
            .map(move |start| start..end.min(start + length))
    }

    /// Replaces the contents by the samples in `range`.
    pub(crate) fn fill(
        &mut self,
        structure: &Structure,
        samples: Samples<'_>,
        range: Range<usize>,
    ) -> Result<(), Error> {
        let encoder = structure.encoder();
        let data = samples.transitions;

        self.len = range.len();
        for (column, k) in range.enumerate() {
            let regressors = self.regressors.col_as_slice_mut(column);
            let target = self.targets.col_as_slice_mut(column);
            encoder.encode_into(&data.states()[k], &mut self.features)?;
            structure.regressors_into(&self.features, &data.inputs()[k], regressors)?;
            encoder.encode_into(&data.next()[k], target)?;

            if samples.is_weighted() {
                let root = samples.weight(k).sqrt();
                multiply(regressors, root);
                multiply(target, root);
            }
        }
        self.subtract_baseline(samples);
        Ok(())
    }

    /// Turns the targets into residuals, if `samples` have a baseline.
    pub(super) fn subtract_baseline(&mut self, samples: Samples<'_>) {
        if let Some(baseline) = samples.baseline {
            let regressors = self.regressors.subcols(0, self.len);
            let targets = self.targets.subcols_mut(0, self.len);
            matmul(targets, Accum::Add, baseline, regressors, -1.0, Par::Seq);
        }
    }

    pub(crate) fn regressors(&self) -> MatRef<'_, f64> {
        self.regressors.subcols(0, self.len)
    }

    pub(crate) fn targets(&self) -> MatRef<'_, f64> {
        self.targets.subcols(0, self.len)
    }
}

#[inline(always)]
pub(super) fn multiply(values: &mut [f64], factor: f64) {
    for value in values {
        *value *= factor;
    }
}

/// `sum += left rightᵀ`.
pub(super) fn add_product(sum: &mut Mat<f64>, left: MatRef<'_, f64>, right: MatRef<'_, f64>) {
    matmul(sum, Accum::Add, left, right.transpose(), 1.0, Par::Seq);
}
