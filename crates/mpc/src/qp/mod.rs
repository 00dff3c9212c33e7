//! A dense, warm-started, dual active-set solver for strictly convex quadratic programs:
//!
//! ```text
//! minimise    ½ xᵀ H x + gᵀ x
//! subject to  lower ≤ offset + A x ≤ upper
//! ```
//!
//! This file holds the program and its results, [`hessian`] the factor of `H`, [`rows`] the
//! constraints, [`active_set`] the method, and [`dependence`] its care for redundant constraints.
//! [`boxed`] is a second method, for controllers that only bound their inputs.

mod active_set;
mod boxed;
mod bundle;
mod dependence;
mod hessian;
mod rows;

use faer::MatRef;
use liftline_dynamics::{Status, check};
use liftline_feedback::Deadline;
use liftline_models::kernels::{GrowingCholesky, vectorized};

use self::active_set::Active;
use self::boxed::Boxed;
use self::hessian::Hessian;
use self::rows::Normals;
pub(crate) use self::rows::{Row, Side};
use crate::Error;

pub(crate) const MAX_VARIABLES: usize = 2048;
pub(crate) const MAX_CONSTRAINTS: usize = 8192;

/// Minimises `½ xᵀ H x + gᵀ x` subject to `lower ≤ A x ≤ upper`, for a positive definite `H`.
///
/// It starts from the free minimum and adds violated constraints, as in Goldfarb and Idnani's
/// method, so a program with few active constraints costs little more than a linear solve. The
/// active set carries over to the next solve. Solving allocates nothing. At most 2,048 variables
/// and 8,192 constraints.
///
/// ```
/// use liftline_mpc::QpSolver;
/// use liftline_mpc::faer::{Mat, mat};
///
/// // The point nearest to (2, 1) with x₁ + x₂ ≤ 1.
/// let mut solver = QpSolver::new(Mat::identity(2, 2).as_ref(), mat![[1.0, 1.0]].as_ref())?;
/// let status = solver.solve(&[-2.0, -1.0], &[f64::NEG_INFINITY], &[1.0])?;
/// assert!(status.is_converged());
/// assert!((solver.solution()[0] - 1.0).abs() < 1e-12 && solver.solution()[1].abs() < 1e-12);
/// # Ok::<(), liftline_mpc::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct QpSolver {
    hessian: Hessian,
    normals: Normals,
    pub(crate) rows: Vec<Row>,
    /// The minimum without constraints, `−H⁻¹ g`, which a controller may also write itself.
    pub(crate) free: Vec<f64>,
    solution: Vec<f64>,
    active: Vec<Active>,
    /// The Cholesky factor of `A H⁻¹ Aᵀ + diag(softness)` over the active rows.
    factor: GrowingCholesky,
    /// `L⁻¹ e` for that factor and the excesses `e`, as far as it is still valid.
    half_solved: Vec<f64>,
    /// Room for one number for each active row.
    work: Vec<f64>,
    /// The rows that the last full scan found broken.
    suspects: Vec<usize>,
    /// `None` unless each row is known to bound a variable of its own.
    boxed: Option<Box<Boxed>>,
    iterations: usize,
    /// A controller's solve ends here, at a point that may still break constraints.
    pub(crate) deadline: Deadline,
}

impl QpSolver {
    /// A solver for the Hessian `H` (its lower triangle is read) and the constraint matrix `A`.
    ///
    /// # Errors
    ///
    /// [`Error::IllConditioned`] if `H` is not positive definite to working precision.
    pub fn new(hessian: MatRef<'_, f64>, constraints: MatRef<'_, f64>) -> Result<Self, Error> {
        let size = hessian.nrows();
        let rows = constraints.nrows();
        check::within("the number of constraints", &[rows], MAX_CONSTRAINTS)?;
        let mut solver = Self::with_size(size, rows)?.with_hessian();
        check::matrix("the Hessian", (size, size), hessian)?;
        check::matrix("the constraint matrix", (rows, size), constraints)?;
        let squares = constraints.squared_norm_l2();
        check::finite("the squares of the constraint matrix", &[squares])?;

        solver.hessian_mut().copy_from(hessian);
        solver.factorize()?;
        for row in 0..rows {
            solver.set_normal(row, |normal| {
                for (j, entry) in normal.iter_mut().enumerate() {
                    *entry = constraints[(row, j)];
                }
            });
        }
        Ok(solver)
    }

    /// Solves for the gradient `g` and the bounds, which may be infinite, or equal for an equality.
    ///
    /// # Errors
    ///
    /// A lower bound above its upper bound, or a solution that overflows. Constraints that
    /// contradict each other are no error: the status is then `Infeasible`.
    pub fn solve(
        &mut self,
        gradient: &[f64],
        lower: &[f64],
        upper: &[f64],
    ) -> Result<Status, Error> {
        let rows = self.rows.len();
        check::vector("the gradient", self.free.len(), gradient)?;
        check::shape("the bounds", (rows, rows), (lower.len(), upper.len()))?;

        for ((row, &lower), &upper) in self.rows.iter_mut().zip(lower).zip(upper) {
            let ordered = lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY;
            let requirement = "no greater than its upper bound";
            check::setting("a lower bound", lower, ordered, requirement)?;
            row.lower = lower;
            row.upper = upper;
        }

        vectorized(
            #[inline(always)]
            || self.set_gradient(gradient),
        );
        let status = self.run();
        check::finite("the solution", &self.solution)?;
        Ok(status)
    }

    /// The last solution.
    #[inline]
    pub fn solution(&self) -> &[f64] {
        &self.solution
    }

    /// Its multipliers `y`, with `H x + g + Aᵀ y = 0`: positive at an upper bound, negative at a
    /// lower.
    pub fn multipliers(&self) -> Vec<f64> {
        let mut multipliers = vec![0.0; self.rows.len()];
        for active in &self.active {
            multipliers[active.row] = active.side.sign() * active.multiplier;
        }
        multipliers
    }

    /// The number of times that the last solve changed its active set.
    pub fn iterations(&self) -> usize {
        self.iterations
    }
}

/// The controllers build their programs in place, piece by piece.
impl QpSolver {
    /// A solver with `H = I`, and with rows that are all zero.
    pub(crate) fn with_size(size: usize, rows: usize) -> Result<Self, Error> {
        check::at_least_one("the number of variables", size)?;
        check::within("the number of variables", &[size], MAX_VARIABLES)?;
        Ok(Self {
            hessian: Hessian::identity(size),
            normals: Normals::zeros(size, rows),
            rows: vec![Row::default(); rows],
            free: vec![0.0; size],
            solution: vec![0.0; size],
            active: Vec::with_capacity(rows),
            factor: GrowingCholesky::with_capacity(rows),
            half_solved: Vec::with_capacity(rows),
            work: Vec::with_capacity(rows),
            suspects: Vec::with_capacity(rows),
            boxed: None,
            iterations: 0,
            deadline: Deadline::default(),
        })
    }

    /// Makes room for a Hessian other than the identity.
    pub(crate) fn with_hessian(mut self) -> Self {
        self.hessian.make_room();
        self
    }

    /// Promises that each row will be one variable of its own, and hard.
    pub(crate) fn with_only_bounds(mut self) -> Self {
        self.boxed = Some(Box::new(Boxed::new(self.free.len())));
        self
    }

    /// Where to write the lower triangle of `H`, before [`Self::factorize`].
    #[inline(always)]
    pub(crate) fn hessian_mut(&mut self) -> &mut faer::Mat<f64> {
        &mut self.hessian.matrix
    }

    #[inline(always)]
    pub(crate) fn factorize(&mut self) -> Result<(), Error> {
        self.forget_responses();
        if let Some(boxed) = &mut self.boxed {
            boxed.has_hessian = true;
            for j in 0..self.free.len() {
                let column = &self.hessian.matrix.col_as_slice(j)[j..];
                boxed.hessian.col_as_slice_mut(j)[j..].copy_from_slice(column);
            }
        }
        self.hessian.factorize(self.deadline)
    }

    /// The same for a Hessian that is given by its [`Generator`](crate::condensed::Generator), with
    /// stages of this `width`.
    #[inline(always)]
    pub(crate) fn factorize_generated(
        &mut self,
        generator: &mut faer::Mat<f64>,
        width: usize,
    ) -> Result<(), Error> {
        self.forget_responses();
        if let Some(boxed) = &mut self.boxed {
            boxed.has_hessian = false;
        }
        (self.hessian).factorize_generated(generator, width, self.deadline)
    }

    #[inline(always)]
    fn forget_responses(&mut self) {
        for row in &mut self.rows {
            row.has_response = false;
        }
        self.normals.forget_couplings();
    }

    /// For each variable, a change that costs about ½.
    pub(crate) fn units(&self) -> &[f64] {
        self.hessian.units()
    }

    /// Does ahead what a Hessian and rows that never change allow, unless that would take long.
    pub(crate) fn prepare_rows(&mut self) {
        const MOST_OPERATIONS: usize = 1 << 28;
        if self.rows.len().saturating_mul(self.free.len().pow(2)) <= MOST_OPERATIONS {
            for row in 0..self.rows.len() {
                self.measure_by_compliance(row);
            }
            self.tabulate_couplings();
        }
    }

    /// Sets the free minimum, `−H⁻¹ g`.
    #[inline(always)]
    pub(crate) fn set_gradient(&mut self, gradient: &[f64]) {
        for (x, g) in self.free.iter_mut().zip(gradient) {
            *x = -g;
        }
        self.hessian.apply_inverse(&mut self.free);
    }

    /// Renumbers the active rows `by` places down, as when a horizon moves on.
    pub(crate) fn shift(&mut self, by: usize) {
        for active in &self.active {
            self.rows[active.row].is_active = false;
        }
        self.active.retain(|active| active.row >= by);
        for index in 0..self.active.len() {
            // What bound the last stage is the best guess for the new last stage too.
            let active = self.active[index];
            if active.row + by >= self.rows.len() {
                self.active.push(active);
            }
            self.active[index].row -= by;
        }
    }

    /// The rows that bind, which is all that the next solve takes from the last.
    pub(crate) fn active_set(&self) -> Vec<(usize, Side)> {
        self.active.iter().map(|a| (a.row, a.side)).collect()
    }

    /// Replaces them, leaving out any that this program does not have.
    pub(crate) fn set_active_set(&mut self, rows: &[(usize, Side)]) {
        self.reset();
        for &(row, side) in rows {
            if row < self.rows.len() && self.active.iter().all(|active| active.row != row) {
                self.active.push(Active {
                    row,
                    side,
                    multiplier: 0.0,
                    excess: 0.0,
                    length: 0.0,
                });
            }
        }
    }

    /// Forgets the active set.
    pub(crate) fn reset(&mut self) {
        self.shift(usize::MAX);
    }

    /// Takes the free minimum as the solution; the caller knows it to be feasible.
    #[inline(always)]
    pub(crate) fn accept_free(&mut self) {
        self.reset();
        self.solution.copy_from_slice(&self.free);
        self.iterations = 0;
    }

    /// Takes the free minimum as the solution if it breaks no row, and says whether it did.
    #[inline(always)]
    pub(crate) fn try_free(&mut self) -> bool {
        let meets = |(index, row): (usize, &Row)| {
            let value = self.value(index, &self.free);
            value.is_finite() && row.violation(value) == 0.0
        };
        let is_solution = self.rows.iter().enumerate().all(meets)
            && check::finite("the solution", &self.free).is_ok();
        if is_solution {
            self.accept_free();
        }
        is_solution
    }

    /// By how much the constraints, and the penalties of soft ones, raised the minimum.
    pub(crate) fn price(&self) -> f64 {
        let prices = self.active.iter().map(|a| a.multiplier * a.excess);
        0.5 * prices.sum::<f64>()
    }

    /// The multiplier of `row`, as in [`Self::multipliers`].
    pub(crate) fn multiplier(&self, row: usize) -> f64 {
        let active = self.active.iter().find(|active| active.row == row);
        active.map_or(0.0, |active| active.side.sign() * active.multiplier)
    }

    /// Each active row that is hard, with the size of its multiplier.
    pub(crate) fn hard_multipliers(&self) -> impl Iterator<Item = (usize, f64)> {
        let hard = self.active.iter().filter(|a| self.rows[a.row].is_hard());
        hard.map(|active| (active.row, active.multiplier))
    }
}
