//! The two QR iterations of faer that always end, each after at most `30 max(n, 10)` sweeps.
//!
//! Its default for a real matrix of 75 rows or more is neither. That one deflates early, and
//! reorders 2 × 2 blocks to do so in loops that have no bound. None of the three says whether it
//! converged.

use faer::diag::Diag;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::{self, ComputeEigenvectors, EvdParams};
use faer::{Auto, Mat, MatRef, Par, c64};

use super::{TOLERANCE, normalize_columns};

/// From about this many rows on, matrix products make up for the cost of complex arithmetic.
const BLOCKED_FROM: usize = 400;

/// Eigenvalues and eigenvectors that have not been checked yet.
pub(super) struct Solution {
    pub(super) values: Vec<c64>,
    /// Columns `x` of unit length with `A x = λ x`.
    pub(super) right: Mat<c64>,
    /// Columns `y` of unit length with `Aᵀ y = λ y`; none unless they were asked for.
    pub(super) left: Mat<c64>,
}

#[derive(Clone, Copy)]
pub(super) enum Iteration {
    /// Francis's double shift in real arithmetic, without early deflation.
    DoubleShift,
    /// Many shifts at once in complex arithmetic, where early deflation meets no 2 × 2 block.
    Multishift,
}

impl Iteration {
    pub(super) fn fastest_first(size: usize) -> [Self; 2] {
        if size < BLOCKED_FROM {
            [Self::DoubleShift, Self::Multishift]
        } else {
            [Self::Multishift, Self::DoubleShift]
        }
    }

    /// Runs the iteration. Eigenvalues that it does not reach are NaN.
    pub(super) fn run(self, matrix: MatRef<'_, f64>, with_left: bool) -> Option<Solution> {
        let mut solution = match self {
            Self::DoubleShift => double_shift(matrix, with_left)?,
            Self::Multishift => multishift(matrix, with_left)?,
        };
        normalize_columns(&mut solution.right);
        normalize_columns(&mut solution.left);

        // faer's left vectors satisfy yᴴ A = λ yᴴ.
        solution.left = solution.left.conjugate().to_owned();
        Some(solution)
    }
}

fn double_shift(matrix: MatRef<'_, f64>, with_left: bool) -> Option<Solution> {
    let size = matrix.nrows();
    let mut params = <EvdParams as Auto<f64>>::auto();
    params.schur.blocking_threshold = usize::MAX;

    let mut real = Diag::full(size, f64::NAN);
    let mut imaginary = Diag::full(size, f64::NAN);
    let mut right = Mat::zeros(size, size);
    let mut left = Mat::zeros(size, if with_left { size } else { 0 });
    evd::evd_real(
        matrix,
        real.as_mut(),
        imaginary.as_mut(),
        with_left.then_some(left.as_mut()),
        Some(right.as_mut()),
        Par::Seq,
        MemStack::new(&mut workspace::<f64>(size, params)),
        params.into(),
    )
    .ok()?;

    let values: Vec<c64> = (0..size).map(|k| c64::new(real[k], imaginary[k])).collect();
    Some(Solution {
        right: unpack_pairs(&right, &values),
        left: unpack_pairs(&left, &values),
        values,
    })
}

/// Complex vectors from real storage, where a conjugate pair `a ± bi` is the columns `a` and `b`.
fn unpack_pairs(packed: &Mat<f64>, values: &[c64]) -> Mat<c64> {
    let size = packed.ncols();
    Mat::from_fn(packed.nrows(), size, |i, k| {
        if values[k].im > 0.0 && k + 1 < size {
            c64::new(packed[(i, k)], packed[(i, k + 1)])
        } else if values[k].im < 0.0 && k > 0 {
            c64::new(packed[(i, k - 1)], -packed[(i, k)])
        } else {
            c64::from(packed[(i, k)])
        }
    })
}

fn multishift(matrix: MatRef<'_, f64>, with_left: bool) -> Option<Solution> {
    let size = matrix.nrows();
    let params = <EvdParams as Auto<c64>>::auto();

    let mut values = Diag::full(size, c64::from(f64::NAN));
    let mut right = Mat::zeros(size, size);
    let mut left = Mat::zeros(size, if with_left { size } else { 0 });
    evd::evd_cplx(
        Mat::from_fn(size, size, |i, j| c64::from(matrix[(i, j)])).as_ref(),
        values.as_mut(),
        with_left.then_some(left.as_mut()),
        Some(right.as_mut()),
        Par::Seq,
        MemStack::new(&mut workspace::<c64>(size, params)),
        params.into(),
    )
    .ok()?;

    let mut values: Vec<c64> = values.column_vector().iter().copied().collect();
    restore_symmetry(&mut values, 0.5 * TOLERANCE * matrix.norm_l2());
    Some(Solution {
        values,
        right,
        left,
    })
}

/// Makes eigenvalues exactly real, or exactly conjugate, where they are so to within `tolerance`.
fn restore_symmetry(values: &mut [c64], tolerance: f64) {
    for value in values.iter_mut() {
        if value.im.abs() <= tolerance {
            value.im = 0.0;
        }
    }

    let mut unpaired: Vec<usize> = (0..values.len()).filter(|&k| values[k].im < 0.0).collect();
    for k in 0..values.len() {
        let mirror = values[k].conj();
        let matches = |&j: &usize| (values[j] - mirror).norm() <= tolerance;
        if let Some(position) = unpaired.iter().position(matches) {
            values[unpaired.swap_remove(position)] = mirror;
        }
    }
}

fn workspace<T: faer::traits::ComplexField>(size: usize, params: EvdParams) -> MemBuffer {
    let vectors = ComputeEigenvectors::Yes;
    let needed = evd::evd_scratch::<T>(size, vectors, vectors, Par::Seq, params.into());
    MemBuffer::new(needed)
}
