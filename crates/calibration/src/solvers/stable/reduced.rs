//! Coordinates in which the constant is gone and a change of the weights costs its squared norm.
//!
//! The free fit is `W₀ = P Fᵀ`, where `F` whitens the regressors. On the other side, let the
//! columns of `U` span the features' deviations from their mean, scaled to unit variance, and let
//! `V U = I`. If the weights carry the constant, `A(u)` maps deviations to deviations. Its
//! eigenvalues are then the constant's 1 and those of
//!
//! ```text
//! V A(u) U = X M(u),   where X = V P and M(u) = F₀ᵀ U + Σₗ uₗ Fₗᵀ U,
//! ```
//!
//! and `Fₗ` are the rows of `F` for the products with input `l`. Changing `X` by `Δ` changes the
//! weights by `U Δ Fᵀ`, and raises the squared error of the whitened features by `‖Δ‖²`.
//!
//! Only the part of `X` that meets some `M(u)` has a say in the eigenvalues, so only that part is
//! kept. The rest is the effect of the constant and of `B u`, which then stays the best for any
//! `X`.

use faer::{Mat, Scale};
use liftline_models::Structure;

use super::constant::Constant;
use super::whitening::Whitening;
use crate::Error;
use crate::moments::Gram;
use crate::solvers::least_squares::FreeFit;

/// Singular values of `[F₀ᵀ U, F₁ᵀ U, …]` under this share of the largest are rounding.
const CUTOFF: f64 = 1e-10;

const BREAKDOWN: Error = Error::Breakdown {
    what: "the reduction of the stable fit",
};

pub(super) struct Reduced<'a> {
    structure: &'a Structure,
    /// `X₀`, the free fit.
    pub(super) free_point: Mat<f64>,
    /// The weights that `X₀` stands for: the free fit, made to carry the constant.
    free_weights: Mat<f64>,
    /// `U`.
    deviations: Mat<f64>,
    /// `F`, for the part that is kept.
    whitener: Mat<f64>,
    /// `Fₗᵀ U` for that part, from `l = 0`.
    blocks: Vec<Mat<f64>>,
}

impl<'a> Reduced<'a> {
    pub(super) fn new(
        structure: &'a Structure,
        means: &Gram,
        triangle: Option<&Mat<f64>>,
        free: &FreeFit,
        constant: Option<&Constant>,
    ) -> Result<Self, Error> {
        let features = structure.feature_dim();
        let mut free_weights = free.solution.weights.clone();
        let mut whitened_weights = free.whitened_weights.clone();

        // The constant is carried if eᵀ W = [eᵀ 0 … 0]. A ridge, a truncation and rounding all
        // spoil that, so W becomes (I − p eᵀ) W + p [eᵀ 0 … 0]. The last term is zero on
        // deviations.
        if let Some(constant) = constant {
            let e = constant.coefficients.transpose();
            let p = constant.correction();
            whitened_weights -= &p * (e * &whitened_weights);
            free_weights -= &p * (e * &free_weights);
            let mut state_matrix = free_weights.subcols_mut(0, features);
            state_matrix += &p * e;
        }

        let Whitening { basis, inverse } = Whitening::new(structure, means, triangle, constant)?;
        let blocks: Vec<Mat<f64>> = (0..structure.blocks())
            .map(|l| free.whitener.subrows(l * features, features).transpose() * &basis)
            .collect();

        let kept = joint_range(&blocks)?;
        Ok(Self {
            structure,
            free_point: inverse * whitened_weights * &kept,
            free_weights,
            deviations: basis,
            whitener: &free.whitener * &kept,
            blocks: blocks
                .iter()
                .map(|block| kept.transpose() * block)
                .collect(),
        })
    }

    /// `M(u)`.
    pub(super) fn coupling(&self, input: &[f64]) -> Result<Mat<f64>, Error> {
        let mut scaled = input.to_vec();
        if let Some(scaling) = self.structure.input_scaling() {
            scaling.apply_into(input, &mut scaled)?;
        }

        let mut coupling = self.blocks[0].clone();
        for (block, &gain) in self.blocks[1..].iter().zip(&scaled) {
            coupling += Scale(gain) * block;
        }
        Ok(coupling)
    }

    /// The weights `W` that the point `X` stands for.
    pub(super) fn weights(&self, point: &Mat<f64>) -> Mat<f64> {
        let change = point - &self.free_point;
        &self.free_weights + &self.deviations * change * self.whitener.transpose()
    }
}

/// An orthonormal basis for the columns of all `blocks`, which have one shape.
fn joint_range(blocks: &[Mat<f64>]) -> Result<Mat<f64>, Error> {
    let (rows, columns) = blocks[0].shape();
    if rows == 0 || columns == 0 {
        return Ok(Mat::zeros(rows, 0));
    }

    // The products with an input carry its units, so each block is scaled to unit size.
    let mut joined = Mat::zeros(rows, blocks.len() * columns);
    for (l, block) in blocks.iter().enumerate() {
        let size = block.norm_max().max(f64::MIN_POSITIVE);
        let mut place = joined.subcols_mut(l * columns, columns);
        place.copy_from(block * Scale(size.recip()));
    }
    if !joined.is_all_finite() {
        return Err(BREAKDOWN);
    }

    let svd = joined.thin_svd().map_err(|_| BREAKDOWN)?;
    let values = svd.S().column_vector();
    let rank = values.iter().filter(|&&s| s > CUTOFF * values[0]).count();
    Ok(svd.U().subcols(0, rank).to_owned())
}
