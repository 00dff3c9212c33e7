//! The Hessian of a quadratic program, factored in place as `H = L Lᵀ`.

use std::fmt;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::cholesky_in_place_scratch;
use faer::reborrow::ReborrowMut;
use faer::{ColMut, Mat, Par};
use liftline_feedback::Deadline;
use liftline_models::kernels::{add_scaled, dot, eliminate_panel};

use super::bundle::Entries;
use crate::Error;

/// A squared pivot under this share of its diagonal entry has lost all but five digits.
pub(super) const LEAST_PIVOT: f64 = 1e-11;
/// Under a deadline, the clock is read after every so many columns of the factor.
const PANEL: usize = 32;

pub(super) struct Hessian {
    /// The lower triangle of `H`, and once it is factored, `L`. Empty for the identity.
    pub(super) matrix: Mat<f64>,
    /// `1 / Lⱼⱼ`, in the order of the variables.
    inverse_diagonal: Vec<f64>,
    pub(super) is_identity: bool,
    /// Whether `L` is that of the variables from the last to the first.
    is_reversed: bool,
    scratch: MemBuffer,
}

impl Hessian {
    pub(super) fn identity(size: usize) -> Self {
        let room = cholesky_in_place_scratch::<f64>(size, Par::Seq, Default::default());
        Self {
            matrix: Mat::new(),
            inverse_diagonal: vec![1.0; size],
            is_identity: true,
            is_reversed: false,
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
        self.is_reversed = false;

        // The factor overwrites the diagonal of `H`, against which its pivots are judged.
        for (j, entry) in self.inverse_diagonal.iter_mut().enumerate() {
            *entry = self.matrix[(j, j)];
        }
        let panel = if deadline.is_set() { PANEL } else { usize::MAX };
        self.factorize_by_panels(panel, deadline)?;
        self.invert_pivots()
    }

    /// Factors the `H` with `H − Z H Zᵀ = G Gᵀ`, where `Z` moves a vector `shift` places towards
    /// its start, by the generalised Schur algorithm. It uses up the `generator` `G`.
    #[inline(always)]
    pub(super) fn factorize_generated(
        &mut self,
        generator: &mut Mat<f64>,
        shift: usize,
        deadline: Deadline,
    ) -> Result<(), Error> {
        self.is_identity = false;
        self.is_reversed = true;
        let size = generator.nrows();
        for k in 0..generator.ncols() {
            generator.col_as_slice_mut(k).reverse();
        }

        // Hⱼⱼ is the squared length of row j of G, plus the entry one shift before it.
        for j in 0..size {
            let before = j
                .checked_sub(shift)
                .map_or(0.0, |j| self.inverse_diagonal[j]);
            self.inverse_diagonal[j] = before + generator.row(j).iter().map(|g| g * g).sum::<f64>();
        }

        self.matrix
            .col_as_slice_mut(0)
            .copy_from_slice(generator.col_as_slice(0));
        for j in 0..size {
            if j % PANEL == 0 {
                deadline.check()?;
            }

            // Rotations gather row j of G in its first column, which is then column j of L.
            let (mut done, mut later) = self.matrix.as_mut().split_at_col_mut(j + 1);
            let first = &mut as_slice(done.rb_mut().col_mut(j))[j..];
            for k in 1..generator.ncols() {
                rotate_into(first, &mut generator.col_as_slice_mut(k)[j..]);
            }

            // Shifted, that column is the first of the generator of what is left.
            if j + 1 < size {
                let next = &mut as_slice(later.rb_mut().col_mut(0))[j + 1..];
                let (zeros, rest) = next.split_at_mut((shift - 1).min(size - j - 1));
                zeros.fill(0.0);
                rest.copy_from_slice(&first[..rest.len()]);
            }
        }

        let outcome = self.invert_pivots();
        self.inverse_diagonal.reverse();
        outcome
    }

    /// Judges each pivot against the diagonal of `H`, and puts its inverse in the place of that.
    #[inline(always)]
    fn invert_pivots(&mut self) -> Result<(), Error> {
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
            let stack = MemStack::new(&mut self.scratch);
            eliminate_panel(rest.rb_mut(), width, stack).or(Err(Error::IllConditioned))?;
            rest = rest.get_mut(width.., width..);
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
        self.reorder(x);

        // x ← L⁻¹ x, in which leading zeros stay zero.
        let first = x.iter().position(|&value| value != 0.0).unwrap_or(x.len());
        for j in first..x.len() {
            x[j] *= self.inverse_pivot(j);
            let value = x[j];
            add_scaled(&mut x[j + 1..], -value, self.below_diagonal(j));
        }

        // x ← L⁻ᵀ x
        for j in (0..x.len()).rev() {
            x[j] = (x[j] - dot(self.below_diagonal(j), &x[j + 1..])) * self.inverse_pivot(j);
        }
        self.reorder(x);
    }

    /// The same for each vector of a bundle, where `H` is not the identity.
    #[inline(always)]
    pub(super) fn apply_inverse_to_bundle(&self, x: &mut [Entries]) {
        self.reorder(x);

        let zero = Entries::default();
        let first = x.iter().position(|&entries| entries != zero);
        for j in first.unwrap_or(x.len())..x.len() {
            x[j].scale(self.inverse_pivot(j));
            let solved = x[j];
            for (later, factor) in x[j + 1..].iter_mut().zip(self.below_diagonal(j)) {
                later.add(-factor, solved);
            }
        }

        for j in (0..x.len()).rev() {
            let known = Entries::combine(self.below_diagonal(j), &x[j + 1..]);
            x[j].add(-1.0, known);
            x[j].scale(self.inverse_pivot(j));
        }
        self.reorder(x);
    }

    /// Takes `x` from the order of the variables to that of `L`, or back.
    #[inline(always)]
    fn reorder<T>(&self, x: &mut [T]) {
        if self.is_reversed {
            x.reverse();
        }
    }

    #[inline(always)]
    fn inverse_pivot(&self, j: usize) -> f64 {
        let last = self.inverse_diagonal.len() - 1;
        self.inverse_diagonal[if self.is_reversed { last - j } else { j }]
    }

    #[inline(always)]
    fn below_diagonal(&self, j: usize) -> &[f64] {
        &self.matrix.col_as_slice(j)[j + 1..]
    }
}

/// A column of a matrix that owns its entries, which are contiguous.
#[inline(always)]
fn as_slice(column: ColMut<'_, f64>) -> &mut [f64] {
    column
        .try_as_col_major_mut()
        .map_or(&mut [], |column| column.as_slice_mut())
}

/// Rotates two columns so that `first` begins with their joint length there, and `other` with zero.
#[inline(always)]
fn rotate_into(first: &mut [f64], other: &mut [f64]) {
    let length = (first[0] * first[0] + other[0] * other[0]).sqrt();
    if length == 0.0 {
        return;
    }
    let (cos, sin) = (first[0] / length, other[0] / length);
    for (a, b) in first.iter_mut().zip(other) {
        let gathered = cos * *a + sin * *b;
        *b = cos * *b - sin * *a;
        *a = gathered;
    }
}

/// The scratch memory holds nothing between calls, so a clone gets its own.
impl Clone for Hessian {
    fn clone(&self) -> Self {
        Self {
            matrix: self.matrix.clone(),
            inverse_diagonal: self.inverse_diagonal.clone(),
            is_identity: self.is_identity,
            is_reversed: self.is_reversed,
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
