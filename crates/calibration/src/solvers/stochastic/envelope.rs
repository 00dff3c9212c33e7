//! A positive definite matrix whose entries lie near its diagonal, and its Cholesky factor.
//!
//! Only neighbouring states lead to the same next state, so most of the dual Hessian is zero. Below
//! the diagonal, each column ends at some row, and the factor has no entry past that *envelope*.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::cholesky_in_place_scratch;
use faer::{Mat, Par};
use liftline_models::kernels::{add_scaled, dot, eliminate_panel, vectorized};

/// This many columns are factored at a time, and share their end.
const PANEL: usize = 48;

pub(super) struct Envelope {
    /// The lower triangle, and once it is factored, `L`. Outside the envelope it holds anything.
    pub(super) lower: Mat<f64>,
    /// For each panel, the row before which its columns end.
    ends: Vec<usize>,
}

impl Envelope {
    pub(super) fn new(size: usize) -> Self {
        Self {
            lower: Mat::zeros(size, size),
            ends: vec![0; size.div_ceil(PANEL)],
        }
    }

    /// Becomes zero, with room for the diagonal and for a block on each of these sets of indices.
    pub(super) fn clear_for<'a>(&mut self, blocks: impl Iterator<Item = &'a [usize]>) {
        let size = self.lower.nrows();
        self.ends.fill(0);
        for block in blocks {
            if let (Some(first), Some(last)) = (block.iter().min(), block.iter().max()) {
                let end = &mut self.ends[first / PANEL];
                *end = (last + 1).max(*end);
            }
        }

        // Elimination fills in what an earlier panel reaches.
        let mut reach = 0;
        for (panel, end) in self.ends.iter_mut().enumerate() {
            reach = reach.max(*end).max(size.min((panel + 1) * PANEL));
            *end = reach;
        }
        for j in 0..size {
            self.lower.col_as_slice_mut(j)[j..self.ends[j / PANEL]].fill(0.0);
        }
    }

    /// Factors the matrix in place, and says whether it is positive definite.
    pub(super) fn factorize(&mut self) -> bool {
        let room = cholesky_in_place_scratch::<f64>(PANEL, Par::Seq, Default::default());
        let mut scratch = MemBuffer::new(room);

        for (panel, &end) in self.ends.iter().enumerate() {
            let first = panel * PANEL;
            let width = PANEL.min(end - first);
            let window = self.lower.get_mut(first..end, first..end);
            if eliminate_panel(window, width, MemStack::new(&mut scratch)).is_err() {
                return false;
            }
        }
        true
    }

    /// `x ← (L Lᵀ)⁻¹ x`.
    pub(super) fn solve(&self, x: &mut [f64]) {
        let below_diagonal = |j: usize| &self.lower.col_as_slice(j)[j + 1..self.ends[j / PANEL]];
        vectorized(
            #[inline(always)]
            || {
                for j in 0..x.len() {
                    x[j] /= self.lower[(j, j)];
                    let value = x[j];
                    add_scaled(&mut x[j + 1..], -value, below_diagonal(j));
                }
                for j in (0..x.len()).rev() {
                    x[j] = (x[j] - dot(below_diagonal(j), &x[j + 1..])) / self.lower[(j, j)];
                }
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_solves_sums_of_blocks_of_any_reach_one_after_another() {
        const SIZE: usize = 170;
        let mut envelope = Envelope::new(SIZE);

        for reach in [120, 1, 47, 48, 60] {
            // I plus v vᵀ on each of some triples of indices.
            let blocks: Vec<[usize; 3]> = (0..SIZE - reach - 1)
                .step_by(7)
                .map(|j| [j, j + reach, j + reach + 1])
                .collect();
            let mut whole = Mat::<f64>::identity(SIZE, SIZE);
            for block in &blocks {
                for &i in block {
                    for &j in block {
                        whole[(i, j)] += (i as f64).cos() * (j as f64).cos();
                    }
                }
            }

            envelope.clear_for(blocks.iter().map(|block| &block[..]));
            for j in 0..SIZE {
                for i in (j..SIZE).filter(|&i| whole[(i, j)] != 0.0) {
                    envelope.lower[(i, j)] += whole[(i, j)];
                }
            }
            assert!(envelope.factorize());

            let expected: Vec<f64> = (0..SIZE).map(|j| (j as f64).sin()).collect();
            let product = |j| dot(whole.col_as_slice(j), &expected);
            let mut solution: Vec<f64> = (0..SIZE).map(product).collect();
            envelope.solve(&mut solution);
            approx::assert_abs_diff_eq!(solution[..], expected[..], epsilon = 1e-12);
        }
    }
}
