//! The small matrices of one stage of the Riccati recursion.

use std::ops::{Index, IndexMut};

use liftline_feedback::stages::stage;
use liftline_models::kernels::dot;

/// A small square matrix, row by row.
pub(super) struct Square<'a> {
    pub(super) entries: &'a mut [f64],
    pub(super) size: usize,
}

impl Square<'_> {
    #[inline(always)]
    pub(super) fn row(&self, i: usize) -> &[f64] {
        stage(self.entries, i, self.size)
    }
}

impl Index<(usize, usize)> for Square<'_> {
    type Output = f64;

    #[inline(always)]
    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        &self.entries[row * self.size + column]
    }
}

impl IndexMut<(usize, usize)> for Square<'_> {
    #[inline(always)]
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut f64 {
        &mut self.entries[row * self.size + column]
    }
}

/// The factors of `L D Lᵀ`, row by row: the unit triangle `L` below a diagonal that holds `1 / D`.
#[derive(Clone, Copy)]
pub(super) struct Ldl<'a>(pub(super) &'a [f64]);

impl<'a> Ldl<'a> {
    /// Factors the lower triangle of `matrix` in place. `None` unless it is positive definite.
    #[inline(always)]
    pub(super) fn factorize(mut matrix: Square<'a>) -> Option<Self> {
        for k in 0..matrix.size {
            let pivot = matrix[(k, k)];
            if pivot.is_nan() || pivot <= 0.0 {
                return None;
            }
            let inverse = pivot.recip();
            matrix[(k, k)] = inverse;

            // From the last row up, so that the rows still to come see column `k` unscaled.
            for i in (k + 1..matrix.size).rev() {
                let share = matrix[(i, k)] * inverse;
                for j in k + 1..=i {
                    matrix[(i, j)] -= share * matrix[(j, k)];
                }
                matrix[(i, k)] = share;
            }
        }
        Some(Self(matrix.entries))
    }

    /// `x ← (L D Lᵀ)⁻¹ x`.
    #[inline(always)]
    pub(super) fn solve(self, x: &mut [f64]) {
        let m = x.len();
        for l in 1..m {
            x[l] -= dot(&stage(self.0, l, m)[..l], &x[..l]);
        }
        for (l, value) in x.iter_mut().enumerate() {
            *value *= self.0[l * m + l];
        }
        self.substitute_back(x);
    }

    /// `x ← L⁻ᵀ x`.
    #[inline(always)]
    pub(super) fn substitute_back(self, x: &mut [f64]) {
        let m = x.len();
        for l in (1..m).rev() {
            let row = stage(self.0, l, m);
            for k in 0..l {
                x[k] -= row[k] * x[l];
            }
        }
    }
}
