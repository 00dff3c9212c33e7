//! A dense, warm-started, dual active-set solver for strictly convex quadratic programs.

mod active_set;

use std::ops::Range;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::{Mat, MatRef, Par};
use liftline_dynamics::{Status, check};
use liftline_models::kernels::{GrowingCholesky, add_scaled, dot, vectorized};

use crate::Error;

pub(crate) const MAX_VARIABLES: usize = 2048;
const MAX_CONSTRAINTS: usize = 8192;

/// Minimises `½ xᵀ H x + gᵀ x` subject to `lower ≤ A x ≤ upper`, for a positive definite `H`.
///
/// It starts from the free minimum and adds violated constraints, as in Goldfarb and Idnani's method,
/// so a program with few active constraints costs little more than a linear solve. The active set
/// carries over to the next solve. Solving allocates nothing. At most 2,048 variables and 8,192
/// constraints.
#[derive(Debug)]
pub struct QpSolver {
    /// The lower triangle of `H`, then of its Cholesky factor, unless `H` is the identity.
    pub(crate) hessian: Mat<f64>,
    inverse_diagonal: Vec<f64>,
    identity: bool,
    scratch: Scratch,
    /// One column for each row `a` of `A`, and its `H⁻¹ a` once that was needed.
    normals: Mat<f64>,
    responses: Mat<f64>,
    pub(crate) rows: Vec<Row>,
    active: Vec<Active>,
    /// Of `A H⁻¹ Aᵀ` over the active rows.
    factor: GrowingCholesky,
    work: Vec<f64>,
    /// The minimum without constraints, which the caller supplies.
    pub(crate) free: Vec<f64>,
    solution: Vec<f64>,
    iterations: usize,
}

struct Scratch(MemBuffer);

impl std::fmt::Debug for Scratch {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Scratch")
    }
}

/// `lower ≤ offset + a·x ≤ upper`, which if soft may be broken at `violation² / (2 softness)`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Row {
    pub(crate) lower: f64,
    pub(crate) upper: f64,
    pub(crate) offset: f64,
    pub(crate) softness: f64,
    /// Where `a` is not zero.
    span: Range<usize>,
    inverse_norm: f64,
    has_response: bool,
    is_active: bool,
}

impl Row {
    /// Whether no variable enters the row.
    #[inline(always)]
    pub(crate) fn is_constant(&self) -> bool {
        self.span.is_empty()
    }
}

#[derive(Clone, Copy, Debug)]
struct Active {
    row: usize,
    /// 1 at the upper bound, −1 at the lower.
    side: f64,
    multiplier: f64,
    /// By how much the free minimum breaks the bound.
    excess: f64,
}

impl QpSolver {
    /// A solver for the Hessian `H` (its lower triangle is read) and the constraint matrix `A`.
    pub fn new(hessian: MatRef<'_, f64>, constraints: MatRef<'_, f64>) -> Result<Self, Error> {
        let size = hessian.nrows();
        let mut solver = Self::with_size(size, constraints.nrows())?.with_hessian();
        check::matrix("the Hessian", (size, size), hessian)?;
        check::matrix(
            "the constraint matrix",
            (constraints.nrows(), size),
            constraints,
        )?;
        check::finite(
            "the squares of the constraint matrix",
            &[constraints.squared_norm_l2()],
        )?;
        solver.hessian.copy_from(hessian);
        solver.factorize()?;
        for (row, normal) in constraints.row_iter().enumerate() {
            solver.set_normal(row, |out| {
                out.iter_mut()
                    .zip(normal.iter())
                    .for_each(|(out, a)| *out = *a)
            });
        }
        Ok(solver)
    }

    /// Solves for the gradient `g` and the bounds, which may be infinite, or equal for an equality.
    pub fn solve(
        &mut self,
        gradient: &[f64],
        lower: &[f64],
        upper: &[f64],
    ) -> Result<Status, Error> {
        check::vector("the gradient", self.free.len(), gradient)?;
        check::shape(
            "the bounds",
            (self.rows.len(), self.rows.len()),
            (lower.len(), upper.len()),
        )?;
        for ((row, &lower), &upper) in self.rows.iter_mut().zip(lower).zip(upper) {
            let ordered = lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY;
            check::setting(
                "a lower bound",
                lower,
                ordered,
                "no greater than its upper bound",
            )?;
            (row.lower, row.upper) = (lower, upper);
        }
        let status = vectorized(
            #[inline(always)]
            || {
                self.set_gradient(gradient);
                self.run()
            },
        );
        check::finite("the solution", &self.solution)?;
        Ok(status)
    }

    /// The last solution.
    #[inline]
    pub fn solution(&self) -> &[f64] {
        &self.solution
    }

    /// Its multipliers `y`, with `H x + g + Aᵀ y = 0`: positive at an upper bound, negative at a lower.
    pub fn multipliers(&self) -> Vec<f64> {
        let mut multipliers = vec![0.0; self.rows.len()];
        self.active
            .iter()
            .for_each(|active| multipliers[active.row] = active.side * active.multiplier);
        multipliers
    }

    /// The number of times that the last solve changed its active set.
    pub fn iterations(&self) -> usize {
        self.iterations
    }

    /// A solver with `H = I` and zero rows.
    pub(crate) fn with_size(size: usize, rows: usize) -> Result<Self, Error> {
        check::at_least_one("the number of variables", size)?;
        check::within("the number of variables", &[size], MAX_VARIABLES)?;
        check::within("the number of constraints", &[rows], MAX_CONSTRAINTS)?;
        Ok(Self {
            hessian: Mat::new(),
            inverse_diagonal: vec![1.0; size],
            identity: true,
            scratch: Scratch(MemBuffer::new(cholesky_in_place_scratch::<f64>(
                size,
                Par::Seq,
                Default::default(),
            ))),
            normals: Mat::zeros(size, rows),
            responses: Mat::zeros(size, rows),
            rows: vec![Row::default(); rows],
            active: Vec::with_capacity(rows),
            factor: GrowingCholesky::with_capacity(rows),
            work: Vec::with_capacity(rows),
            free: vec![0.0; size],
            solution: vec![0.0; size],
            iterations: 0,
        })
    }

    /// Makes room for a Hessian other than the identity.
    pub(crate) fn with_hessian(self) -> Self {
        Self {
            hessian: Mat::zeros(self.free.len(), self.free.len()),
            ..self
        }
    }

    /// Factors what was written to [`Self::hessian`].
    #[inline(always)]
    pub(crate) fn factorize(&mut self) -> Result<(), Error> {
        self.identity = false;
        self.rows
            .iter_mut()
            .for_each(|row| row.has_response = false);
        self.inverse_diagonal
            .iter_mut()
            .enumerate()
            .for_each(|(j, entry)| *entry = self.hessian[(j, j)]);
        let stack = MemStack::new(&mut self.scratch.0);
        let mut sound = cholesky_in_place(
            self.hessian.as_mut(),
            Default::default(),
            Par::Seq,
            stack,
            Default::default(),
        )
        .is_ok();
        for (j, entry) in self.inverse_diagonal.iter_mut().enumerate() {
            let pivot = self.hessian[(j, j)];
            sound &= pivot * pivot > 1e-11 * *entry;
            *entry = pivot.recip();
        }
        sound.then_some(()).ok_or(Error::IllConditioned)
    }

    /// `x ← H⁻¹ x`.
    #[inline(always)]
    pub(crate) fn apply_inverse(&self, x: &mut [f64]) {
        if !self.identity {
            substitute(&self.hessian, &self.inverse_diagonal, x);
        }
    }

    #[inline(always)]
    pub(crate) fn set_gradient(&mut self, gradient: &[f64]) {
        let mut free = std::mem::take(&mut self.free);
        free.iter_mut().zip(gradient).for_each(|(x, g)| *x = -g);
        self.apply_inverse(&mut free);
        self.free = free;
    }

    /// Has `fill` add the normal of `row` to zeros.
    #[inline(always)]
    pub(crate) fn set_normal(&mut self, row: usize, fill: impl FnOnce(&mut [f64])) {
        let (normal, row) = (self.normals.col_as_slice_mut(row), &mut self.rows[row]);
        normal.fill(0.0);
        fill(normal);
        let end = normal
            .iter()
            .rposition(|&a| a != 0.0)
            .map_or(0, |last| last + 1);
        row.span = normal[..end].iter().position(|&a| a != 0.0).unwrap_or(0)..end;
        (row.inverse_norm, row.has_response) = (
            dot(normal, normal).clamp(1e-300, 1e300).sqrt().recip(),
            false,
        );
    }

    /// Renumbers the active rows `by` places down, as when a horizon moves on.
    pub(crate) fn shift(&mut self, by: usize) {
        self.active
            .iter()
            .for_each(|active| self.rows[active.row].is_active = false);
        self.active.retain_mut(|active| {
            active
                .row
                .checked_sub(by)
                .inspect(|&row| active.row = row)
                .is_some()
        });
    }

    /// Takes the free minimum as the solution; the caller knows it to be feasible.
    #[inline(always)]
    pub(crate) fn accept_free(&mut self) {
        self.reset();
        self.solution.copy_from_slice(&self.free);
        self.iterations = 0;
    }

    /// Forgets the active set.
    pub(crate) fn reset(&mut self) {
        self.shift(usize::MAX);
    }

    /// By how much the constraints, and the penalties of soft ones, raised the minimum.
    pub(crate) fn price(&self) -> f64 {
        0.5 * self
            .active
            .iter()
            .map(|active| active.multiplier * active.excess)
            .sum::<f64>()
    }

    /// The largest multiplier of a hard constraint.
    pub(crate) fn largest_multiplier(&self) -> f64 {
        self.active
            .iter()
            .filter(|active| self.rows[active.row].softness == 0.0)
            .map(|active| active.multiplier)
            .fold(0.0, f64::max)
    }
}

/// `x ← (L Lᵀ)⁻¹ x`.
#[inline(always)]
fn substitute(factor: &Mat<f64>, inverse_diagonal: &[f64], x: &mut [f64]) {
    for j in x.iter().position(|&value| value != 0.0).unwrap_or(x.len())..x.len() {
        x[j] *= inverse_diagonal[j];
        let value = x[j];
        add_scaled(&mut x[j + 1..], -value, &factor.col_as_slice(j)[j + 1..]);
    }
    for j in (0..x.len()).rev() {
        x[j] = (x[j] - dot(&factor.col_as_slice(j)[j + 1..], &x[j + 1..])) * inverse_diagonal[j];
    }
}
