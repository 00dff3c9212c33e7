//! Dense sums: the Gram matrix, or a triangular factor of it.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, Mat, MatRef, Par, Scale};
use liftline_models::Structure;

use super::grid::GridGram;
use super::{Block, Samples};
use crate::Error;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Gram {
    /// `Σ φ φᵀ`.
    pub(crate) gram: Mat<f64>,
    /// `Σ φ z⁺ᵀ`.
    pub(crate) cross: Mat<f64>,
    /// `Σ ‖z⁺‖²`.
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

    pub(super) fn of(
        structure: &Structure,
        samples: Samples<'_>,
        range: Range<usize>,
    ) -> Result<Self, Error> {
        let mut sums = Self::zeros(structure.regressor_dim(), structure.feature_dim());
        let mut block = Block::new(structure, Block::SAMPLES);
        let mut grid = GridGram::new(structure);
        for run in Block::runs(range, Block::SAMPLES) {
            if let Some(grid) = &mut grid {
                grid.add(samples, run, &mut block)?;
            } else {
                block.fill(structure, samples, run)?;
                let (lower, full, phi) = (
                    BlockStructure::TriangularLower,
                    BlockStructure::Rectangular,
                    block.regressors(),
                );
                triangular::matmul(
                    &mut sums.gram,
                    lower,
                    Accum::Add,
                    phi,
                    full,
                    phi.transpose(),
                    full,
                    1.0,
                    Par::Seq,
                );
            }
            matmul(
                &mut sums.cross,
                Accum::Add,
                block.regressors(),
                block.targets().transpose(),
                1.0,
                Par::Seq,
            );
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

    /// `Σ ‖z⁺ − W φ‖²`. Below about 1e-15 of the energy it is rounding.
    pub(crate) fn loss(&self, weights: MatRef<'_, f64>) -> f64 {
        let pull = &self.gram * weights.transpose() - Scale(2.0) * &self.cross;
        let change: f64 = weights
            .row_iter()
            .zip(pull.col_iter())
            .map(|(row, column)| row * column)
            .sum();
        if self.energy + change < 0.0 {
            0.0
        } else {
            self.energy + change
        }
    }

    /// The regressors that the data never excites, as flags.
    ///
    /// Features of any size count, except that a distribution has a scale of its own, against which
    /// the far tail of a kernel is nothing.
    pub(crate) fn unvisited(&self, structure: &Structure) -> Vec<bool> {
        let diagonal: Vec<f64> = self
            .gram
            .diagonal()
            .column_vector()
            .iter()
            .copied()
            .collect();
        let span = if structure.kind().is_markov() {
            diagonal.len()
        } else {
            structure.feature_dim()
        };
        let relative = if structure.encoder().is_distribution() {
            1e-16
        } else {
            0.0
        };
        let flags = |(b, block): (usize, &[f64])| {
            let floor = if b < structure.blocks() {
                relative * block.iter().copied().fold(0.0, f64::max)
            } else {
                0.0
            };
            block
                .iter()
                .map(|&value| value <= floor.max(1e-300))
                .collect::<Vec<_>>()
        };
        diagonal.chunks(span).enumerate().flat_map(flags).collect()
    }
}

/// The upper triangular `R` with `Rᵀ R = Σ [φ; z⁺] [φ; z⁺]ᵀ`.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Triangle {
    pub(super) factor: Mat<f64>,
}

impl Triangle {
    pub(super) fn of(
        structure: &Structure,
        samples: Samples<'_>,
        range: Range<usize>,
    ) -> Result<Self, Error> {
        let (regressors, features) = (structure.regressor_dim(), structure.feature_dim());
        let width = regressors + features;
        let length = (4 * width).clamp(Block::SAMPLES, 4096).min(range.len());
        let mut block = Block::new(structure, length);
        let mut triangle = Self {
            factor: Mat::zeros(width, width),
        };
        for run in Block::runs(range, length) {
            block.fill(structure, samples, run)?;
            triangle.absorb(&[block.regressors().transpose(), block.targets().transpose()]);
        }
        Ok(triangle)
    }

    /// Takes in further rows, given as blocks of columns.
    fn absorb(&mut self, parts: &[MatRef<'_, f64>]) {
        let (width, rows) = (self.factor.ncols(), parts[0].nrows());
        self.factor.resize_with(width + rows, width, |_, _| 0.0);
        let mut column = 0;
        for part in parts {
            self.factor
                .submatrix_mut(width, column, rows, part.ncols())
                .copy_from(part);
            column += part.ncols();
        }
        self.factor = self.factor.qr().thin_R().to_owned();
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.absorb(&[other.factor.as_ref()]);
    }

    pub(super) fn to_gram(&self, regressors: usize) -> Gram {
        let (phi, targets) = self.factor.split_at_col(regressors);
        Gram {
            gram: phi.transpose() * phi,
            cross: phi.transpose() * targets,
            energy: targets.squared_norm_l2(),
        }
    }
}
