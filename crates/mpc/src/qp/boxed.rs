//! The short way through a program that only bounds its variables, when many of them bind.
//!
//! The dual method pays for each binding row, and this one for each variable that is *not* held at
//! a bound. With `F` those free ones, a round solves
//!
//! ```text
//! H_FF Δx_F = −(H x + g)_F
//! ```
//!
//! and then corrects its guesses as [`Pivoting`] says. If they do not settle, the dual method runs.

use faer::Mat;
use liftline_dynamics::check;
use liftline_feedback::Deadline;
use liftline_models::kernels::{GrowingCholesky, add_scaled, dot};

use super::QpSolver;
use super::active_set::Active;
use super::hessian::LEAST_PIVOT;
use super::rows::Side;
use crate::pivoting::{Hold, Pivoting};

/// It is tried once this many bounds bind or are broken, and one for so many variables.
const LEAST_BINDING: usize = 8;
const VARIABLES_PER_BINDING: usize = 3;
/// A slope within this share of the size of its terms is rounding.
const ROUNDING: f64 = 1e-12;

#[derive(Clone, Debug)]
pub(super) struct Boxed {
    /// The lower triangle of `H`, and whether it is up to date.
    pub(super) hessian: Mat<f64>,
    pub(super) has_hessian: bool,
    pivoting: Pivoting,
    ranges: Vec<(f64, f64)>,
    /// `g`, and the slope `H x + g` at the point of this round.
    gradient: Vec<f64>,
    slopes: Vec<f64>,
    point: Vec<f64>,
    free: Vec<usize>,
    factor: GrowingCholesky,
    work: Vec<f64>,
}

impl Boxed {
    pub(super) fn new(size: usize) -> Self {
        Self {
            hessian: Mat::zeros(size, size),
            has_hessian: false,
            pivoting: Pivoting::new(size),
            ranges: vec![(0.0, 0.0); size],
            gradient: vec![0.0; size],
            slopes: vec![0.0; size],
            point: vec![0.0; size],
            free: Vec::with_capacity(size),
            factor: GrowingCholesky::with_capacity(size),
            work: Vec::with_capacity(size),
        }
    }

    /// Sets `g = −H x₀`, for the minimum `x₀` without the ranges.
    #[inline(always)]
    fn set_unbounded(&mut self, unbounded: &[f64]) {
        self.gradient.fill(0.0);
        add_symmetric_product(&mut self.gradient, &self.hessian, unbounded, -1.0);
    }

    /// Finds the minimum within the ranges from the present guesses, and returns the number of
    /// corrections that it took.
    #[inline(always)]
    fn solve(&mut self, deadline: Deadline) -> Option<usize> {
        for (j, x) in self.point.iter_mut().enumerate() {
            *x = self.pivoting.guess(j).bound(self.ranges[j]).unwrap_or(0.0);
        }
        self.slopes.copy_from_slice(&self.gradient);
        add_symmetric_product(&mut self.slopes, &self.hessian, &self.point, 1.0);

        self.pivoting.begin();
        loop {
            self.solve_for_free(deadline)?;
            for (j, &x) in self.point.iter().enumerate() {
                let rounding = ROUNDING * self.gradient[j].abs();
                let guess = self.pivoting.guess(j);
                if guess == Hold::Free {
                    self.pivoting.check_free(j, 0.0, x, self.ranges[j]);
                } else if guess.outwards(self.slopes[j]) > rounding {
                    self.pivoting.release(j);
                }
            }
            if self.pivoting.is_settled() {
                return Some(self.pivoting.changes());
            }
            self.pivoting.correct().then_some(())?;
        }
    }

    /// Moves the point to the minimum under the present guesses.
    #[inline(always)]
    fn solve_for_free(&mut self, deadline: Deadline) -> Option<()> {
        self.free.clear();
        for j in 0..self.point.len() {
            match self.pivoting.guess(j).bound(self.ranges[j]) {
                None => self.free.push(j),
                Some(bound) if bound == self.point[j] => {}
                Some(bound) => self.move_variable(j, bound),
            }
        }

        self.factor.clear();
        for (count, &i) in self.free.iter().enumerate() {
            deadline.check().ok()?;
            self.work.clear();
            (self.work).extend(self.free[..count].iter().map(|&j| self.hessian[(i, j)]));
            let diagonal = self.hessian[(i, i)];
            let pivot = self.factor.pivot(&mut self.work, diagonal);
            if pivot.is_nan() || pivot <= LEAST_PIVOT * diagonal {
                return None;
            }
            self.factor.push(&self.work, pivot);
        }

        // H_FF Δx_F = −slopes_F
        self.work.clear();
        self.work.extend(self.free.iter().map(|&j| -self.slopes[j]));
        self.factor.solve(&mut self.work);
        for place in 0..self.free.len() {
            let j = self.free[place];
            self.move_variable(j, self.point[j] + self.work[place]);
        }
        check::finite("the slopes", &self.slopes).ok()
    }

    /// Sets variable `j`, and moves the slopes along column `j` of `H`.
    #[inline(always)]
    fn move_variable(&mut self, j: usize, value: f64) {
        let change = value - std::mem::replace(&mut self.point[j], value);
        let (above, below) = self.slopes.split_at_mut(j);
        for (slope, entry) in above.iter_mut().zip(self.hessian.row(j).iter()) {
            *slope += change * entry;
        }
        add_scaled(below, change, &self.hessian.col_as_slice(j)[j..]);
    }
}

/// `sum += factor · H x`, from the `lower` triangle of `H`.
#[inline(always)]
fn add_symmetric_product(sum: &mut [f64], lower: &Mat<f64>, x: &[f64], factor: f64) {
    for j in 0..x.len() {
        let column = &lower.col_as_slice(j)[j..];
        sum[j] += factor * dot(column, &x[j..]);
        add_scaled(&mut sum[j + 1..], factor * x[j], &column[1..]);
    }
}

impl QpSolver {
    /// Has `write` give the lower triangle of `H`, if this method suits the program and lacks it.
    #[inline(always)]
    pub(crate) fn offer_hessian(&mut self, write: impl FnOnce(&mut Mat<f64>)) {
        let Some(mut boxed) = self.boxed.take() else {
            return;
        };
        if !boxed.has_hessian && self.guess_holds(&mut boxed) {
            write(&mut boxed.hessian);
            boxed.has_hessian = true;
        }
        self.boxed = Some(boxed);
    }

    /// Solves the program this way if that suits it, and says whether it did.
    #[inline(always)]
    pub(super) fn solve_boxed(&mut self) -> bool {
        let Some(mut boxed) = self.boxed.take() else {
            return false;
        };
        let mut changes = None;
        if boxed.has_hessian && self.guess_holds(&mut boxed) {
            boxed.set_unbounded(&self.free);
            changes = boxed.solve(self.deadline);
        }
        if let Some(changes) = changes {
            self.adopt(&boxed);
            self.iterations = changes;
        }
        self.boxed = Some(boxed);
        changes.is_some()
    }

    /// Whether enough rows are active for this method to start from them.
    #[inline(always)]
    pub(crate) fn holds_many(&self) -> bool {
        self.boxed.is_some() && self.active.len() >= self.enough_binding()
    }

    /// Solves a new program from the active rows, and says whether it could. `write` gives the
    /// lower triangle of `H`.
    ///
    /// That takes neither a factor of `H` nor the free minimum. They are left out of date, and
    /// [`Self::price`] with them.
    #[inline(always)]
    pub(crate) fn solve_from_holds(
        &mut self,
        gradient: &[f64],
        write: impl FnOnce(&mut Mat<f64>),
    ) -> bool {
        let Some(mut boxed) = self.boxed.take() else {
            return false;
        };
        write(&mut boxed.hessian);
        boxed.gradient.copy_from_slice(gradient);
        self.guess_holds(&mut boxed);

        let changes = boxed.solve(self.deadline);
        if let Some(changes) = changes {
            self.adopt(&boxed);
            self.iterations = changes;
        } else if !self.deadline.has_passed() {
            // The same guesses would only fail again.
            self.reset();
        }
        self.boxed = Some(boxed);
        changes.is_some()
    }

    #[inline(always)]
    fn enough_binding(&self) -> usize {
        LEAST_BINDING.max(self.free.len() / VARIABLES_PER_BINDING)
    }

    /// Writes the ranges, and as guesses the active rows, or with few of those the broken ones.
    /// Says whether there are enough.
    #[inline(always)]
    fn guess_holds(&self, boxed: &mut Boxed) -> bool {
        let enough = self.enough_binding();
        let is_warm = self.active.len() >= enough;

        boxed.ranges.fill((f64::NEG_INFINITY, f64::INFINITY));
        boxed.pivoting.free_all();
        let mut broken = 0;
        for row in &self.rows {
            let j = row.first_variable();
            boxed.ranges[j] = (row.lower - row.offset, row.upper - row.offset);
            if !is_warm && let Some(hold) = Hold::passed(self.free[j], boxed.ranges[j], 0.0) {
                boxed.pivoting.set_guess(j, hold);
                broken += 1;
            }
        }

        for active in self.active.iter().filter(|_| is_warm) {
            let j = self.rows[active.row].first_variable();
            let hold = match active.side {
                Side::Upper => Hold::Upper,
                Side::Lower => Hold::Lower,
            };
            if hold.bound(boxed.ranges[j]).is_some_and(f64::is_finite) {
                boxed.pivoting.set_guess(j, hold);
            }
        }
        is_warm || broken >= enough
    }

    /// Takes the solution of `boxed`, with its held variables as the active rows.
    #[inline(always)]
    fn adopt(&mut self, boxed: &Boxed) {
        for ((x, &found), &(lower, upper)) in self
            .solution
            .iter_mut()
            .zip(&boxed.point)
            .zip(&boxed.ranges)
        {
            *x = found.max(lower).min(upper);
        }

        self.active.clear();
        for row in 0..self.rows.len() {
            let j = self.rows[row].first_variable();
            let side = match boxed.pivoting.guess(j) {
                Hold::Free => continue,
                Hold::Upper => Side::Upper,
                Hold::Lower => Side::Lower,
            };
            self.rows[row].is_active = true;
            self.active.push(Active {
                row,
                side,
                multiplier: (-side.sign() * boxed.slopes[j]).max(0.0),
                excess: self.excess(row, side, &self.free),
                // The dual method computes it when it takes these rows over.
                length: 0.0,
            });
        }
    }
}
