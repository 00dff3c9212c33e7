//! The Hessian of a quadratic program, factored in place as `H = L Lᵀ`.

use std::fmt;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, Par};
use liftline_models::kernels::{add_scaled, dot};

use crate::Error;
use crate::deadline::Deadline;

/// A squared pivot under this share of its diagonal entry has lost all but five digits.
const LEAST_PIVOT: f64 = 1e-11;
/// Under a deadline, the clock is read after every so many columns of the factor.
const PANEL: usize = 32;

pub(super) struct Hessian {
    /// The lower triangle of `H`, and once it is factored, `L`. Empty for the identity.
    pub(super) matrix: Mat<f64>,
    /// `1 / Lⱼⱼ`.
    inverse_diagonal: Vec<f64>,
    is_identity: bool,
    scratch: MemBuffer,
}

impl Hessian {
    pub(super) fn identity(size: usize) -> Self {
        let room = cholesky_in_place_scratch::<f64>(size, Par::Seq, Default::default());
        Self {
            matrix: Mat::new(),
            inverse_diagonal: vec![1.0; size],
            is_identity: true,
            scratch: MemBuffer::new(room),
        }
    }

    pub(super) fn make_room(&mut self) {
        let size = self.inverse_diagonal.len();
        self.matrix = Mat::zeros(size, size);
    }

    /// Factors what was written to [`Self::matrix`].
    #[inline(always)]
    pub(super) fn factorize(&mut self, deadline: Deadline) -> Result<(), Error> {
        self.is_identity = false;

        // The factor overwrites the diagonal of `H`, against which its pivots are judged.
        for (j, entry) in self.inverse_diagonal.iter_mut().enumerate() {
            *entry = self.matrix[(j, j)];
        }
        let panel = if deadline.is_set() { PANEL } else { usize::MAX };
        self.factorize_by_panels(panel, deadline)?;

        let mut is_sound = true;
        for (j, entry) in self.inverse_diagonal.iter_mut().enumerate() {
            let pivot = self.matrix[(j, j)];
            is_sound &= pivot * pivot > LEAST_PIVOT * *entry;
            *entry = pivot.recip();
        }
        if is_sound {
            Ok(())
        } else {
            Err(Error::IllConditioned)
        }
    }

    /// Factors `panel` columns at a time, and takes their part off the columns to their right.
    fn factorize_by_panels(&mut self, panel: usize, deadline: Deadline) -> Result<(), Error> {
        let mut rest = self.matrix.as_mut();
        while rest.nrows() > 0 {
            deadline.check()?;
            let width = panel.min(rest.nrows());
            let (mut corner, _, mut below, mut right) = rest.split_at_mut(width, width);

            let stack = MemStack::new(&mut self.scratch);
            cholesky_in_place(
                corner.rb_mut(),
                Default::default(),
                Par::Seq,
                stack,
                Default::default(),
            )
            .or(Err(Error::IllConditioned))?;
            if below.nrows() == 0 {
                break;
            }

            // L₂₁ = H₂₁ L₁₁⁻ᵀ, and H₂₂ ← H₂₂ − L₂₁ L₂₁ᵀ
            solve_lower_triangular_in_place(corner.rb(), below.rb_mut().transpose_mut(), Par::Seq);
            triangular::matmul(
                right.rb_mut(),
                BlockStructure::TriangularLower,
                Accum::Add,
                below.rb(),
                BlockStructure::Rectangular,
                below.rb().transpose(),
                BlockStructure::Rectangular,
                -1.0,
                Par::Seq,
            );
            rest = right;
        }
        Ok(())
    }

    /// For each variable, a change that costs about as much as that of any other: `1 / Lⱼⱼ`.
    /// Measured in these, variables can be compared whatever their units.
    #[inline(always)]
    pub(super) fn units(&self) -> &[f64] {
        &self.inverse_diagonal
    }

    /// `x ← H⁻¹ x`.
    #[inline(always)]
    pub(super) fn apply_inverse(&self, x: &mut [f64]) {
        if self.is_identity {
            return;
        }
        let below_diagonal = |j: usize| &self.matrix.col_as_slice(j)[j + 1..];

        // x ← L⁻¹ x, in which leading zeros stay zero.
        let first = x.iter().position(|&value| value != 0.0).unwrap_or(x.len());
        for j in first..x.len() {
            x[j] *= self.inverse_diagonal[j];
            let value = x[j];
            add_scaled(&mut x[j + 1..], -value, below_diagonal(j));
        }

        // x ← L⁻ᵀ x
        for j in (0..x.len()).rev() {
            x[j] = (x[j] - dot(below_diagonal(j), &x[j + 1..])) * self.inverse_diagonal[j];
        }
    }
}

/// The scratch memory holds nothing between calls, so a clone gets its own.
impl Clone for Hessian {
    fn clone(&self) -> Self {
        Self {
            matrix: self.matrix.clone(),
            inverse_diagonal: self.inverse_diagonal.clone(),
            is_identity: self.is_identity,
            ..Self::identity(self.inverse_diagonal.len())
        }
    }
}

impl fmt::Debug for Hessian {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hessian")
            .field("matrix", &self.matrix)
            .finish_non_exhaustive()
    }
}
