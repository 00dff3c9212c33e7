//! A dense, warm-started, dual active-set solver for strictly convex quadratic programs.

use std::ops::Range;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::{Mat, MatRef, Par};
use liftline_dynamics::{Status, check};
use liftline_models::kernels::{GrowingCholesky, add_scaled, dot, vectorized};

use crate::Error;

pub(crate) const MAX_VARIABLES: usize = 2048;
const MAX_CONSTRAINTS: usize = 8192;
/// A constraint counts as met within this fraction of the size of its terms.
const FEASIBILITY: f64 = 1e-10;
/// A pivot this much smaller than its diagonal means that the row depends on the others.
const DEPENDENCE: f64 = 1e-13;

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
        let mut solver = Self::with_size(size, constraints.nrows())?;
        check::matrix("the Hessian", (size, size), hessian)?;
        check::matrix("the constraint matrix", (constraints.nrows(), size), constraints)?;
        solver.hessian.copy_from(hessian);
        solver.factorize()?;
        for (row, normal) in constraints.row_iter().enumerate() {
            solver.set_normal(row, |out| {
                out.iter_mut().zip(normal.iter()).for_each(|(out, a)| *out = *a)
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
        check::shape("the bounds", (self.rows.len(), self.rows.len()), (lower.len(), upper.len()))?;
        for ((row, &lower), &upper) in self.rows.iter_mut().zip(lower).zip(upper) {
            let ordered = lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY;
            check::setting("a lower bound", lower, ordered, "no greater than its upper bound")?;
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
            hessian: Mat::zeros(size, size),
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

    /// Factors what was written to [`Self::hessian`].
    #[inline(always)]
    pub(crate) fn factorize(&mut self) -> Result<(), Error> {
        self.identity = false;
        self.rows.iter_mut().for_each(|row| row.has_response = false);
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
        let end = normal.iter().rposition(|&a| a != 0.0).map_or(0, |last| last + 1);
        row.span = normal[..end].iter().position(|&a| a != 0.0).unwrap_or(0)..end;
        (row.inverse_norm, row.has_response) =
            (dot(normal, normal).max(1e-300).sqrt().recip(), false);
    }

    /// Renumbers the active rows `by` places down, as when a horizon moves on.
    pub(crate) fn shift(&mut self, by: usize) {
        self.active.iter().for_each(|active| self.rows[active.row].is_active = false);
        self.active.retain_mut(|active| {
            active.row.checked_sub(by).inspect(|&row| active.row = row).is_some()
        });
    }

    /// Forgets the active set.
    pub(crate) fn reset(&mut self) {
        self.shift(usize::MAX);
    }

    /// By how much the constraints, and the penalties of soft ones, raised the minimum.
    pub(crate) fn price(&self) -> f64 {
        0.5 * self.active.iter().map(|active| active.multiplier * active.excess).sum::<f64>()
    }

    /// The largest multiplier of a hard constraint.
    pub(crate) fn largest_multiplier(&self) -> f64 {
        self.active
            .iter()
            .filter(|active| self.rows[active.row].softness == 0.0)
            .map(|active| active.multiplier)
            .fold(0.0, f64::max)
    }

    /// Solves from [`Self::free`].
    #[inline(always)]
    pub(crate) fn run(&mut self) -> Status {
        self.iterations = 0;
        self.solution.copy_from_slice(&self.free);
        self.active.iter().for_each(|active| self.rows[active.row].is_active = false);
        let status = match self.most_violated() {
            None => {
                self.active.clear();
                Status::Converged
            }
            Some(_) => self.search(),
        };
        if status.is_converged() && check::finite("the solution", &self.solution).is_ok() {
            return status;
        }
        self.reset();
        if status.is_converged() { Status::Stalled } else { status }
    }

    #[inline(always)]
    fn search(&mut self) -> Status {
        self.restart();
        while self.iterations < 20 * (self.free.len() + self.rows.len()) {
            self.settle();
            self.solution.copy_from_slice(&self.free);
            for active in &self.active {
                add_scaled(
                    &mut self.solution,
                    -active.side * active.multiplier,
                    self.responses.col_as_slice(active.row),
                );
            }
            let accurate = self.polish();
            let Some((row, side)) = self.most_violated() else {
                return if accurate { Status::Converged } else { Status::Stalled };
            };
            if !self.enter(row, side) {
                return Status::Infeasible;
            }
        }
        Status::IterationLimit
    }

    /// Factors the remembered active set anew, without the rows that no longer fit.
    #[inline(always)]
    fn restart(&mut self) {
        self.factor.clear();
        let mut kept = 0;
        for index in 0..self.active.len() {
            let candidate = self.candidate(self.active[index].row, self.active[index].side);
            if let Some(pivot) =
                self.pivot(candidate, kept).filter(|_| candidate.excess.is_finite())
            {
                self.factor.push(&self.work, pivot);
                (self.active[kept], self.rows[candidate.row].is_active) = (candidate, true);
                kept += 1;
            }
        }
        self.active.truncate(kept);
    }

    #[inline(always)]
    fn product(&self, row: usize, x: &[f64]) -> f64 {
        let span = self.rows[row].span.clone();
        let normal = self.normals.col_as_slice(row);
        if span.len() == 1 {
            normal[span.start] * x[span.start]
        } else {
            dot(&normal[span.clone()], &x[span])
        }
    }

    /// By how much `x` breaks one side of `row`, and how much of that counts as rounding.
    #[inline(always)]
    fn excess(&self, row: usize, side: f64, x: &[f64]) -> (f64, f64) {
        let Row { lower, upper, offset, .. } = self.rows[row];
        let bound = if side > 0.0 { upper } else { lower };
        let size = offset.abs()
            + bound.abs()
            + 1e-2 * dot(x, x).max(dot(&self.free, &self.free)).sqrt()
                / self.rows[row].inverse_norm;
        (side * (offset + self.product(row, x) - bound), FEASIBILITY * size)
    }

    #[inline(always)]
    fn candidate(&self, row: usize, side: f64) -> Active {
        let Row { lower, upper, offset, .. } = self.rows[row];
        Active {
            row,
            side,
            multiplier: 0.0,
            excess: side
                * (offset + self.product(row, &self.free) - if side > 0.0 { upper } else { lower }),
        }
    }

    #[inline(always)]
    fn most_violated(&self) -> Option<(usize, f64)> {
        let (mut worst, mut distance) = (None, 0.0);
        for (index, row) in self.rows.iter().enumerate() {
            let value = row.offset + self.product(index, &self.solution);
            if (value > row.upper || value < row.lower) && !row.is_active {
                let (side, beyond) = if value > row.upper {
                    (1.0, value - row.upper)
                } else {
                    (-1.0, row.lower - value)
                };
                if beyond * row.inverse_norm > distance
                    && beyond > self.excess(index, side, &self.solution).1
                {
                    (worst, distance) = (Some((index, side)), beyond * row.inverse_norm);
                }
            }
        }
        worst
    }

    /// Leaves in `work` the candidate's row of the factor of the first `count` active rows, and
    /// returns its squared pivot unless it depends on them.
    #[inline(always)]
    fn pivot(&mut self, Active { row, side, .. }: Active, count: usize) -> Option<f64> {
        if !std::mem::replace(&mut self.rows[row].has_response, true) {
            let response = self.responses.col_as_slice_mut(row);
            response.copy_from_slice(self.normals.col_as_slice(row));
            if !self.identity {
                substitute(&self.hessian, &self.inverse_diagonal, response);
            }
        }
        let (mut work, response) =
            (std::mem::take(&mut self.work), self.responses.col_as_slice(row));
        work.clear();
        for other in &self.active[..count] {
            work.push(side * other.side * self.product(other.row, response));
        }
        let (own, softness) = (self.product(row, response), self.rows[row].softness);
        // A soft row is independent of all others, whatever rounding says.
        let pivot = self.factor.pivot(&mut work, own + softness).max(softness);
        self.work = work;
        (softness > 0.0 || pivot > DEPENDENCE * own).then_some(pivot)
    }

    /// Makes a violated row active, in exchange for others if it depends on them. `false` proves
    /// that the constraints cannot all be met.
    #[inline(always)]
    fn enter(&mut self, row: usize, side: f64) -> bool {
        let mut entering = self.candidate(row, side);
        loop {
            self.iterations += 1;
            if let Some(pivot) = self.pivot(entering, self.active.len()) {
                self.factor.push(&self.work, pivot);
                self.active.push(entering);
                self.rows[row].is_active = true;
                return true;
            }
            self.factor.backward(&mut self.work);
            let noise =
                1e-10 * self.work.iter().fold(0.0, |largest: f64, rate| largest.max(rate.abs()));
            let falling = self
                .active
                .iter()
                .zip(&self.work)
                .enumerate()
                .filter(|&(_, (_, &rate))| rate > noise);
            let first = falling
                .map(|(k, (active, rate))| (k, active.multiplier / rate))
                .min_by(|a, b| a.1.total_cmp(&b.1));
            let Some((leaving, step)) = first else { return false };
            self.active.iter_mut().zip(&self.work).for_each(|(active, rate)| {
                active.multiplier = (active.multiplier - step * rate).max(0.0)
            });
            entering.multiplier += step;
            self.leave(leaving);
        }
    }

    #[inline(always)]
    fn leave(&mut self, index: usize) {
        self.factor.remove(index);
        self.rows[self.active.remove(index).row].is_active = false;
    }

    /// Moves the multipliers to their optimum on the active set, dropping rows that reach zero.
    #[inline(always)]
    fn settle(&mut self) {
        loop {
            self.work.clear();
            self.work.extend(self.active.iter().map(|active| active.excess));
            self.factor.solve(&mut self.work);
            let blocked =
                self.active.iter().zip(&self.work).enumerate().filter(|&(_, (_, &to))| to < 0.0);
            let first = blocked
                .map(|(k, (active, to))| (k, active.multiplier / (active.multiplier - to)))
                .min_by(|a, b| a.1.total_cmp(&b.1));
            let share = first.map_or(1.0, |(_, share)| share);
            self.active.iter_mut().zip(&self.work).for_each(|(active, to)| {
                active.multiplier = (active.multiplier + share * (to - active.multiplier)).max(0.0)
            });
            let Some((leaving, _)) = first else { return };
            self.iterations += 1;
            self.leave(leaving);
        }
    }

    /// Iterative refinement, where rounding has left the solution off its active rows; `false` if it
    /// is still far off.
    #[inline(always)]
    fn polish(&mut self) -> bool {
        let mut worst = 0.0f64;
        for _ in 0..3 {
            let mut work = std::mem::take(&mut self.work);
            work.clear();
            worst = 0.0;
            for active in &self.active {
                let (excess, rounding) = self.excess(active.row, active.side, &self.solution);
                let residual = excess - self.rows[active.row].softness * active.multiplier;
                work.push(residual);
                worst = worst.max(residual.abs() / (rounding + f64::MIN_POSITIVE));
            }
            if worst > 0.01 {
                self.factor.solve(&mut work);
                for (active, change) in self.active.iter_mut().zip(&work) {
                    active.multiplier = (active.multiplier + change).max(0.0);
                    add_scaled(
                        &mut self.solution,
                        -active.side * change,
                        self.responses.col_as_slice(active.row),
                    );
                }
            }
            self.work = work;
            if worst <= 1.0 {
                break;
            }
        }
        worst <= 1e3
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
