//! The similarity `B = D⁻¹ Pᵀ A P D / s`, which prepares a matrix for the QR iteration.
//!
//! The iteration's errors are relative to the norm of the matrix, and one state in pascals beside
//! another in metres inflates that norm. The permutation `P` makes `B` block upper triangular, the
//! diagonal `D` undoes the units, and `s` brings the entries near 1, so that their squares stay in
//! range. `D` and `s` are powers of two, which round nothing.

use std::ops::Range;

use faer::{Mat, MatRef, c64};

use super::normalize_columns;
use crate::{Error, graph};

/// A dense matrix settles in a few sweeps of Osborne's iteration, and a long cycle in many.
const MAX_SWEEPS: usize = 200;
/// The sweeps end when none changes a unit by more than this share.
const SETTLED: f64 = 0.01;
/// Units lie between the inverse of this and itself, so that the ratio of any two is finite.
const MAX_UNIT: f64 = 1e150;
/// Scaling must shrink the norm by this factor to be used, since undoing it can magnify the errors
/// of the eigenvectors. A stochastic matrix, whose norm is its spectral radius, is never scaled.
const MIN_GAIN: f64 = 4.0;

/// The coordinates of each diagonal block, in an order that makes `matrix` block upper triangular.
pub(super) fn irreducible_blocks(matrix: MatRef<'_, f64>) -> Vec<Vec<usize>> {
    let size = matrix.nrows();
    graph::components(size, |j| (0..size).filter(move |&i| matrix[(i, j)] != 0.0))
}

/// The matrix `B`, and the way back from its eigenpairs to those of `A`.
pub(super) struct Balanced {
    matrix: Mat<f64>,
    /// The row of `B` for each of the chosen coordinates of `A`, in their order in `A`.
    rows: Vec<usize>,
    /// The diagonal of `D`, by row of `B`.
    units: Vec<f64>,
    /// The factor `s`.
    magnitude: f64,
}

impl Balanced {
    /// Balances the part of `matrix` on the coordinates in `blocks`.
    pub(super) fn new(matrix: MatRef<'_, f64>, blocks: &[Vec<usize>]) -> Self {
        // Pᵀ A P
        let coordinates = blocks.concat();
        let size = coordinates.len();
        let permuted = Mat::from_fn(size, size, |i, j| matrix[(coordinates[i], coordinates[j])]);
        let mut rows: Vec<usize> = (0..size).collect();
        rows.sort_by_key(|&row| coordinates[row]);

        // D⁻¹ (Pᵀ A P) D, if that is worth it.
        let mut units = natural_units(permuted.as_ref(), blocks);
        let mut scaled = Mat::from_fn(size, size, |i, j| permuted[(i, j)] * (units[j] / units[i]));
        let gains = MIN_GAIN * norm(scaled.as_ref()) < norm(permuted.as_ref());
        if !(gains && scaled.is_all_finite()) {
            units.fill(1.0);
            scaled = permuted;
        }

        let magnitude = power_of_two(scaled.norm_max());
        Self {
            matrix: Mat::from_fn(size, size, |i, j| scaled[(i, j)] / magnitude),
            rows,
            units,
            magnitude,
        }
    }

    pub(super) fn matrix(&self) -> MatRef<'_, f64> {
        self.matrix.as_ref()
    }

    /// The unit of each coordinate of `A`.
    pub(super) fn units(&self) -> Vec<f64> {
        self.rows.iter().map(|&row| self.units[row]).collect()
    }

    /// `λ(A) = s λ(B)`.
    pub(super) fn restore_values(&self, values: &[c64]) -> Result<Vec<c64>, Error> {
        let restored: Vec<c64> = values.iter().map(|value| value * self.magnitude).collect();
        if restored.iter().any(|value| !value.norm().is_finite()) {
            return Err(Error::Decomposition {
                what: "the eigenvalues",
            });
        }
        Ok(restored)
    }

    /// `x(A) = P D x(B)` at unit length, for the columns in `order`.
    pub(super) fn restore_right(&self, vectors: &Mat<c64>, order: &[usize]) -> Mat<c64> {
        self.restore(order, |row, k| vectors[(row, k)] * self.units[row])
    }

    /// `y(A) = P D⁻¹ y(B)` at unit length, for the columns in `order`.
    pub(super) fn restore_left(&self, vectors: &Mat<c64>, order: &[usize]) -> Mat<c64> {
        self.restore(order, |row, k| vectors[(row, k)] / self.units[row])
    }

    fn restore(&self, order: &[usize], entry: impl Fn(usize, usize) -> c64) -> Mat<c64> {
        let size = self.rows.len();
        let mut vectors = Mat::from_fn(size, size, |i, k| entry(self.rows[i], order[k]));
        normalize_columns(&mut vectors);
        vectors
    }
}

/// The diagonal of `D` for a block upper triangular matrix.
fn natural_units(matrix: MatRef<'_, f64>, blocks: &[Vec<usize>]) -> Vec<f64> {
    // Balance each diagonal block by itself.
    let mut units = Vec::with_capacity(matrix.nrows());
    let mut spans = Vec::with_capacity(blocks.len());
    for block in blocks {
        let span = units.len()..units.len() + block.len();
        units.extend(osborne(matrix.get(span.clone(), span.clone())));
        spans.push(span);
    }

    let largest = |units: &[f64], rows: Range<usize>, columns: Range<usize>| {
        let mut largest: f64 = 0.0;
        for j in columns {
            for i in rows.clone() {
                largest = largest.max(matrix[(i, j)].abs() * (units[j] / units[i]));
            }
        }
        largest
    };
    let mut diagonal: f64 = 0.0;
    for span in &spans {
        diagonal = diagonal.max(largest(&units, span.clone(), span.clone()));
    }

    // Then shrink the units of each block, until nothing above it exceeds the diagonal blocks.
    for span in spans {
        let coupling = largest(&units, 0..span.start, span.clone());
        if diagonal > 0.0 && coupling > diagonal {
            for unit in &mut units[span] {
                *unit = (*unit * (diagonal / coupling)).max(MAX_UNIT.recip());
            }
        }
    }

    units.into_iter().map(power_of_two).collect()
}

/// Osborne's iteration: units in which each row is as long as its column.
///
/// The diagonal counts towards both lengths. That stops the iteration once the other entries are
/// small beside it, instead of magnifying rounding noise in a nearly triangular matrix.
fn osborne(block: MatRef<'_, f64>) -> Vec<f64> {
    let mut block = block.to_owned();
    let mut units = vec![1.0; block.nrows()];
    for _ in 0..MAX_SWEEPS {
        let mut settled = true;
        for (k, unit) in units.iter_mut().enumerate() {
            // dₖ ← dₖ √(‖row k‖ / ‖column k‖)
            let wanted = block.row(k).norm_l2().sqrt() / block.col(k).norm_l2().sqrt();
            if !wanted.is_normal() {
                continue;
            }
            let factor = (*unit * wanted).clamp(MAX_UNIT.recip(), MAX_UNIT) / *unit;
            if (factor - 1.0).abs() <= SETTLED {
                continue;
            }

            settled = false;
            *unit *= factor;
            for other in (0..block.nrows()).filter(|&other| other != k) {
                block[(other, k)] *= factor;
                block[(k, other)] /= factor;
            }
        }
        if settled {
            break;
        }
    }
    units
}

/// The lesser of the 1-norm and the ∞-norm, which is the same for a matrix and its transpose.
fn norm(matrix: MatRef<'_, f64>) -> f64 {
    let column_sums = matrix.col_iter().map(|column| column.norm_l1());
    let row_sums = matrix.row_iter().map(|row| row.norm_l1());
    f64::min(
        column_sums.fold(0.0, f64::max),
        row_sums.fold(0.0, f64::max),
    )
}

/// The largest power of two that does not exceed `value`, or 1 if that is zero or subnormal.
fn power_of_two(value: f64) -> f64 {
    const EXPONENT_BITS: u64 = 0x7ff << 52;
    if value.is_normal() {
        f64::from_bits(value.to_bits() & EXPONENT_BITS)
    } else {
        1.0
    }
}
