//! The matrices that each stage of the horizon has.

use faer::{MatMut, MatRef};
use liftline_feedback::stages::{shift, stage, stage_mut};
use liftline_models::kernels::vectorized;

use crate::problem::Problem;

/// The lengths of the system's state and input.
///
/// Each loop asks the system for them and passes them on. For a system whose sizes are constants,
/// the compiler then unrolls the loops over them.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sizes {
    /// The system's whole state, with its delays or features. The cost sees only its first entries.
    pub(super) dim: usize,
    /// The number of chosen inputs.
    pub(super) m: usize,
}

impl Sizes {
    /// Those of the problem of `problem`, which are never constants.
    pub(super) fn of(problem: &Problem<'_>) -> Self {
        Self {
            dim: problem.state.len() + problem.objective.change.len(),
            m: problem.objective.input_dim,
        }
    }

    /// The length of `[x; u]`.
    #[inline(always)]
    pub(super) fn width(self) -> usize {
        self.dim + self.m
    }
}

/// Runs `work` compiled for these very `sizes` if they are small, and otherwise for the processor's
/// best instruction set. Mark it `#[inline(always)]`.
#[inline(always)]
pub(super) fn with_constant_sizes<R>(sizes: Sizes, mut work: impl FnMut(Sizes) -> R) -> R {
    match (sizes.dim, sizes.m) {
        (2, 1) => work(Sizes { dim: 2, m: 1 }),
        (3, 1) => work(Sizes { dim: 3, m: 1 }),
        (4, 1) => work(Sizes { dim: 4, m: 1 }),
        _ => vectorized(
            #[inline(always)]
            || work(sizes),
        ),
    }
}

/// `[Aₜ Bₜ] = [∂F/∂x  ∂F/∂u]` at every stage of a plan.
#[derive(Clone, Debug)]
pub(super) struct Jacobians(Vec<f64>);

impl Jacobians {
    pub(super) fn zeros(horizon: usize, sizes: Sizes) -> Self {
        Self(vec![0.0; horizon * sizes.dim * sizes.width()])
    }

    #[inline(always)]
    pub(super) fn stage(&self, t: usize, sizes: Sizes) -> Jacobian<'_> {
        Jacobian {
            entries: stage(&self.0, t, sizes.dim * sizes.width()),
            sizes,
        }
    }

    #[inline(always)]
    pub(super) fn stage_mut(&mut self, t: usize, sizes: Sizes) -> MatMut<'_, f64> {
        let entries = stage_mut(&mut self.0, t, sizes.dim * sizes.width());
        MatMut::from_column_major_slice_mut(entries, sizes.dim, sizes.width())
    }
}

/// `[A B]` of one stage.
#[derive(Clone, Copy)]
pub(super) struct Jacobian<'a> {
    entries: &'a [f64],
    sizes: Sizes,
}

impl<'a> Jacobian<'a> {
    /// The slope of the next state along entry `j` of `[x; u]`.
    #[inline(always)]
    pub(super) fn column(self, j: usize) -> &'a [f64] {
        stage(self.entries, j, self.sizes.dim)
    }

    #[inline(always)]
    pub(super) fn matrix(self) -> MatRef<'a, f64> {
        MatRef::from_column_major_slice(self.entries, self.sizes.dim, self.sizes.width())
    }
}

/// The law `uₜ = ûₜ + α kₜ + Kₜ (xₜ − x̂ₜ)` about a plan `(x̂, û)`, where `α` is the length of the
/// step.
#[derive(Clone, Debug)]
pub(super) struct Law {
    /// Each `kₜ`.
    pub(super) feedforward: Vec<f64>,
    /// Each `Kₜ`, row by row.
    pub(super) gains: Vec<f64>,
}

impl Law {
    pub(super) fn zeros(horizon: usize, sizes: Sizes) -> Self {
        Self {
            feedforward: vec![0.0; horizon * sizes.m],
            gains: vec![0.0; horizon * sizes.m * sizes.dim],
        }
    }

    /// `kₜ`.
    #[inline(always)]
    pub(super) fn feedforward(&self, t: usize, sizes: Sizes) -> &[f64] {
        stage(&self.feedforward, t, sizes.m)
    }

    #[inline(always)]
    pub(super) fn feedforward_mut(&mut self, t: usize, sizes: Sizes) -> &mut [f64] {
        stage_mut(&mut self.feedforward, t, sizes.m)
    }

    /// Row `l` of `Kₜ`.
    #[inline(always)]
    pub(super) fn gain(&self, t: usize, l: usize, sizes: Sizes) -> &[f64] {
        stage(&self.gains, t * sizes.m + l, sizes.dim)
    }

    /// `Kₜ`, row by row.
    #[inline(always)]
    pub(super) fn gains_mut(&mut self, t: usize, sizes: Sizes) -> &mut [f64] {
        stage_mut(&mut self.gains, t, sizes.m * sizes.dim)
    }

    pub(super) fn clear_feedforward(&mut self) {
        self.feedforward.fill(0.0);
    }

    pub(super) fn clear(&mut self) {
        self.feedforward.fill(0.0);
        self.gains.fill(0.0);
    }

    /// Moves the gains one stage earlier.
    pub(super) fn shift(&mut self, sizes: Sizes) {
        shift(&mut self.gains, sizes.m * sizes.dim);
    }
}
