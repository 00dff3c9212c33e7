//! The search for the constraints that bind.

use liftline_dynamics::{Status, check};
use liftline_models::kernels::{add_scaled, dot};

use super::{Active, QpSolver, Row, substitute};

/// A constraint counts as met within this fraction of the size of its terms.
const FEASIBILITY: f64 = 1e-10;
/// A pivot this much smaller than its diagonal means that the row depends on the others.
const DEPENDENCE: f64 = 1e-12;

impl QpSolver {
    /// `aᵀ H⁻¹ a`: how far a unit multiplier moves `row`.
    pub(crate) fn compliance(&mut self, row: usize) -> f64 {
        self.pivot(self.candidate(row, 1.0), 0).unwrap_or(0.0)
    }

    /// Solves from [`Self::free`].
    #[inline(always)]
    pub(crate) fn run(&mut self) -> Status {
        self.iterations = 0;
        self.solution.copy_from_slice(&self.free);
        self.active
            .iter()
            .for_each(|active| self.rows[active.row].is_active = false);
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
        if status.is_converged() {
            Status::Stalled
        } else {
            status
        }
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
                return if accurate {
                    Status::Converged
                } else {
                    Status::Stalled
                };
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
            if let Some(pivot) = self
                .pivot(candidate, kept)
                .filter(|_| candidate.excess.is_finite())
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
        let Row {
            lower,
            upper,
            offset,
            ..
        } = self.rows[row];
        let bound = if side > 0.0 { upper } else { lower };
        let (span, normal) = (self.rows[row].span.clone(), self.normals.col_as_slice(row));
        let terms = |x: &[f64]| span.clone().map(|j| (normal[j] * x[j]).abs()).sum::<f64>();
        // The solution is the free minimum less corrections, and carries their rounding.
        let largest = x.iter().fold(0.0, |largest: f64, x| largest.max(x.abs()));
        let noise = 1e-14 * (terms(&self.free) + largest / self.rows[row].inverse_norm);
        (
            side * (offset + self.product(row, x) - bound),
            FEASIBILITY * (offset.abs() + bound.abs() + terms(x)) + noise,
        )
    }

    #[inline(always)]
    fn candidate(&self, row: usize, side: f64) -> Active {
        let Row {
            lower,
            upper,
            offset,
            ..
        } = self.rows[row];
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
        let (mut work, response) = (
            std::mem::take(&mut self.work),
            self.responses.col_as_slice(row),
        );
        work.clear();
        for other in &self.active[..count] {
            work.push(side * other.side * self.product(other.row, response));
        }
        let (own, softness) = (self.product(row, response), self.rows[row].softness);
        // A soft row is independent of all others, whatever rounding says.
        let pivot = self.factor.pivot(&mut work, own + softness).max(softness);
        self.work = work;
        // No more hard rows than variables can be independent, whatever rounding says.
        let hard = self.active[..count]
            .iter()
            .filter(|other| self.rows[other.row].softness == 0.0)
            .count();
        (softness > 0.0 || hard < self.free.len() && pivot > DEPENDENCE * own).then_some(pivot)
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
            let noise = 1e-10
                * self
                    .work
                    .iter()
                    .fold(0.0, |largest: f64, rate| largest.max(rate.abs()));
            let falling = self
                .active
                .iter()
                .zip(&self.work)
                .enumerate()
                .filter(|&(_, (_, &rate))| rate > noise);
            let first = falling
                .map(|(k, (active, rate))| (k, active.multiplier / rate))
                .min_by(|a, b| a.1.total_cmp(&b.1));
            let Some((leaving, step)) = first else {
                return false;
            };
            self.active
                .iter_mut()
                .zip(&self.work)
                .for_each(|(active, rate)| {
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
            self.work
                .extend(self.active.iter().map(|active| active.excess));
            self.factor.solve(&mut self.work);
            let blocked = self
                .active
                .iter()
                .zip(&self.work)
                .enumerate()
                .filter(|&(_, (_, &to))| to < 0.0);
            let first = blocked
                .map(|(k, (active, to))| (k, active.multiplier / (active.multiplier - to)))
                .min_by(|a, b| a.1.total_cmp(&b.1));
            let share = first.map_or(1.0, |(_, share)| share);
            self.active
                .iter_mut()
                .zip(&self.work)
                .for_each(|(active, to)| {
                    active.multiplier =
                        (active.multiplier + share * (to - active.multiplier)).max(0.0)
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
