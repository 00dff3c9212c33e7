//! The sums as dense matrices.

use std::ops::Range;

use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, Mat, MatRef, Par, Scale};
use liftline_models::Structure;

use super::block::add_product;
use super::grid::GridGram;
use super::{Block, Samples, narrow};
use crate::Error;

/// A mean square under this has underflowed, or is about to.
const LEAST_SQUARE: f64 = 1e-300;
/// A feature of a distribution whose mean square is under this share of the largest is only the
/// far tail of a kernel.
const TAIL_SHARE: f64 = 1e-16;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Gram {
    /// `Σ w φ φᵀ`.
    pub(crate) gram: Mat<f64>,
    /// `Σ w φ z⁺ᵀ`.
    pub(crate) cross: Mat<f64>,
    /// `Σ w ‖z⁺‖²`.
    pub(crate) energy: f64,
}

impl Gram {
    pub(super) fn zeros(regressors: usize, features: usize) -> Self {
        Self {
            gram: Mat::zeros(regressors, regressors),
            cross: Mat::zeros(regressors, features),
            energy: 0.0,
        }
    }

    /// The sums over the samples in `range`.
    pub(super) fn of(
        structure: &Structure,
        samples: Samples<'_>,
        range: Range<usize>,
    ) -> Result<Self, Error> {
        let mut sums = Self::zeros(structure.regressor_dim(), structure.feature_dim());
        if narrow::suits(structure, samples) {
            sums.energy = narrow::add(&mut sums.gram, &mut sums.cross, structure, samples, range)?;
            sums.mirror();
            return Ok(sums);
        }

        let mut block = Block::new(structure, Block::SAMPLES);
        let mut grid = GridGram::new(structure);

        for run in Block::runs(range, Block::SAMPLES) {
            // Gaussians on a grid have a faster way to the Gram matrix, which lifts the block too.
            if let Some(grid) = &mut grid {
                grid.add(samples, run, &mut block)?;
            } else {
                block.fill(structure, samples, run)?;
                add_lower_square(&mut sums.gram, block.regressors());
            }
            add_product(&mut sums.cross, block.regressors(), block.targets());
            sums.energy += block.targets().squared_norm_l2();
        }

        if let Some(grid) = grid {
            grid.write_lower(&mut sums.gram);
        }
        sums.mirror();
        Ok(sums)
    }

    /// Copies the lower triangle of the Gram matrix over the upper.
    pub(super) fn mirror(&mut self) {
        for j in 0..self.gram.ncols() {
            for i in 0..j {
                self.gram[(i, j)] = self.gram[(j, i)];
            }
        }
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        self.gram += &other.gram;
        self.cross += &other.cross;
        self.energy += other.energy;
    }

    pub(crate) fn scale(&mut self, factor: f64) {
        self.gram *= Scale(factor);
        self.cross *= Scale(factor);
        self.energy *= factor;
    }

    /// `Σ w ‖z⁺ − W φ‖²`. Below about 1e-15 of the energy it is rounding.
    pub(crate) fn loss(&self, weights: MatRef<'_, f64>) -> f64 {
        // energy + tr(W (gram Wᵀ − 2 cross))
        let factor = &self.gram * weights.transpose() - Scale(2.0) * &self.cross;
        let mut trace = 0.0;
        for (row, column) in weights.row_iter().zip(factor.col_iter()) {
            trace += row * column;
        }

        // Unlike `max`, this keeps a NaN for the caller to find.
        let loss = self.energy + trace;
        if loss < 0.0 { 0.0 } else { loss }
    }

    /// For each regressor, whether the data never excites it.
    ///
    /// Features of any size count, since they may be in any units. Only a distribution has a scale
    /// of its own, against which the far tail of a kernel is nothing.
    pub(crate) fn unvisited(&self, structure: &Structure) -> Vec<bool> {
        let squares: Vec<f64> = (0..self.gram.nrows()).map(|j| self.gram[(j, j)]).collect();
        let mut flags: Vec<bool> = squares.iter().map(|&s| s <= LEAST_SQUARE).collect();
        if !structure.encoder().is_distribution() {
            return flags;
        }

        // All regressors of a chain share one scale. In a Koopman model each copy of the features
        // has the scale of its input, and the input itself is no distribution.
        let copies = structure.blocks() * structure.feature_dim();
        let group_size = if structure.kind().is_markov() {
            copies
        } else {
            structure.feature_dim()
        };
        for group in Block::runs(0..copies, group_size) {
            let largest = squares[group.clone()].iter().copied().fold(0.0, f64::max);
            for j in group {
                flags[j] |= squares[j] <= TAIL_SHARE * largest;
            }
        }
        flags
    }
}

/// `sum += factor factorᵀ`, in the lower triangle only.
fn add_lower_square(sum: &mut Mat<f64>, factor: MatRef<'_, f64>) {
    triangular::matmul(
        sum,
        BlockStructure::TriangularLower,
        Accum::Add,
        factor,
        BlockStructure::Rectangular,
        factor.transpose(),
        BlockStructure::Rectangular,
        1.0,
        Par::Seq,
    );
}
