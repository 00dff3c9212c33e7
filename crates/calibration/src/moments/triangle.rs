//! The sums as a triangular factor, which keeps twice the digits of the Gram matrix.
//!
//! Let `M` have a row `√w [φᵀ z⁺ᵀ]` for each sample, and let `M = Q R`. Then `Rᵀ R = Mᵀ M` holds
//! all the sums, though nothing was squared. Further rows are stacked under `R` and factored again.

use std::ops::Range;

use faer::{Mat, MatRef, Scale};
use liftline_models::Structure;

use super::{Block, Gram, Samples};
use crate::Error;

/// A block has this many rows for each row of `R`, which is factored again with every block.
const BLOCK_RATIO: usize = 4;
/// But no more than this, to bound its memory.
const MAX_BLOCK: usize = 4096;

/// The upper triangular `R` with `Rᵀ R = Σ w [φ; z⁺] [φ; z⁺]ᵀ`.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Triangle {
    pub(super) factor: Mat<f64>,
}

impl Triangle {
    pub(super) fn zeros(width: usize) -> Self {
        Self {
            factor: Mat::zeros(width, width),
        }
    }

    /// The factor of the samples in `range`.
    pub(super) fn of(
        structure: &Structure,
        samples: Samples<'_>,
        range: Range<usize>,
    ) -> Result<Self, Error> {
        let width = structure.regressor_dim() + structure.feature_dim();
        let length = (BLOCK_RATIO * width).clamp(Block::SAMPLES, MAX_BLOCK);
        let length = length.min(range.len());

        let mut triangle = Self::zeros(width);
        let mut block = Block::new(structure, length);
        for run in Block::runs(range, length) {
            block.fill(structure, samples, run)?;
            triangle.add_rows(&[block.regressors().transpose(), block.targets().transpose()]);
        }
        Ok(triangle)
    }

    /// Takes in further rows of `M`, given as `parts` that stand side by side.
    fn add_rows(&mut self, parts: &[MatRef<'_, f64>]) {
        let width = self.factor.ncols();
        let rows = parts[0].nrows();
        self.factor.resize_with(width + rows, width, |_, _| 0.0);

        let mut column = 0;
        for part in parts {
            let mut place = self.factor.submatrix_mut(width, column, rows, part.ncols());
            place.copy_from(part);
            column += part.ncols();
        }
        self.factor = self.factor.qr().thin_R().to_owned();
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.add_rows(&[other.factor.as_ref()]);
    }

    /// Multiplies the sums by `factor`.
    pub(super) fn scale(&mut self, factor: f64) {
        self.factor *= Scale(factor.sqrt());
    }

    pub(super) fn to_gram(&self, regressors: usize) -> Gram {
        let (of_regressors, of_targets) = self.factor.split_at_col(regressors);
        Gram {
            gram: of_regressors.transpose() * of_regressors,
            cross: of_regressors.transpose() * of_targets,
            energy: of_targets.squared_norm_l2(),
        }
    }
}
