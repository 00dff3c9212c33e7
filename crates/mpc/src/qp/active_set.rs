//! The search for the constraints that bind.
//!
//! Let the rows of `N` be the normals of the active constraints, signed so that each is an upper
//! bound, and let `e` say by how much the free minimum `x₀` breaks them. Holding them as equalities
//! gives
//!
//! ```text
//! (N H⁻¹ Nᵀ + diag(softness)) λ = e,        x = x₀ − H⁻¹ Nᵀ λ
//! ```
//!
//! The search keeps `λ ≥ 0` throughout. It drops a row whose multiplier would turn negative, adds
//! the row that `x` breaks most, and ends when `x` breaks none. Each change updates the Cholesky
//! factor of the matrix on the left.

use liftline_dynamics::{Status, check};
use liftline_models::kernels::{add_four_scaled, add_scaled, vectorized};

use super::QpSolver;
use super::rows::{Normals, Side};

/// The search needs about one change for each active row; this many for each row and each variable
/// mean that rounding has made it cycle.
const CHANGES_PER_UNKNOWN: usize = 20;
/// A squared pivot this much smaller than its diagonal means that the row depends on the others.
const DEPENDENCE: f64 = 1e-12;
const MAX_REFINEMENTS: usize = 3;
/// Residuals of active rows, in units of their tolerance: worth refining, and still acceptable.
const WORTH_REFINING: f64 = 0.01;
const ACCEPTABLE: f64 = 1e3;
/// A negative multiplier is rounding if it moves the solution by under this share of its
/// distance from the free minimum.
const NEGLIGIBLE_PULL: f64 = 1e-6;

/// A row that is held at one of its bounds.
#[derive(Clone, Copy, Debug)]
pub(super) struct Active {
    pub(super) row: usize,
    pub(super) side: Side,
    pub(super) multiplier: f64,
    /// By how much the free minimum breaks the bound.
    pub(super) excess: f64,
    /// `√(aᵀ H⁻¹ a)`, by which rows in different units can be compared.
    pub(super) length: f64,
}

impl Active {
    /// What the row adds to the solution, as a multiple of its response.
    #[inline(always)]
    fn pull<'a>(&self, normals: &'a Normals) -> (f64, &'a [f64]) {
        let amount = -self.side.sign() * self.multiplier;
        (amount, normals.response(self.row))
    }
}

struct Refinement {
    has_moved: bool,
    /// Whether the solution ended near enough to its active rows.
    is_accurate: bool,
}

/// The first multiplier to reach zero along a step, and the length of the step until then.
#[derive(Clone, Copy)]
struct Blocking {
    index: usize,
    length: f64,
}

impl Blocking {
    #[inline(always)]
    fn keep_first(first: &mut Option<Self>, index: usize, length: f64) {
        if first.is_none_or(|first| length < first.length) {
            *first = Some(Self { index, length });
        }
    }
}

impl QpSolver {
    /// Solves from [`Self::free`]. A solve that fails leaves no active set behind. One that runs
    /// out of time keeps it for the next, and its status is `IterationLimit`.
    pub(crate) fn run(&mut self) -> Status {
        vectorized(
            #[inline(always)]
            || self.run_inlined(),
        )
    }

    /// The search and all that it calls are inlined, so that they take on the processor's
    /// instruction set.
    #[inline(always)]
    fn run_inlined(&mut self) -> Status {
        self.iterations = 0;
        self.solution.copy_from_slice(&self.free);
        for active in &self.active {
            self.rows[active.row].is_active = false;
        }

        let mut status = Status::Converged;
        if !self.breaks_any() {
            self.active.clear();
        } else if !self.solve_boxed() {
            status = self.search();
            if !self.withdraw_excuses() && status.is_converged() {
                status = Status::Stalled;
            }
        }

        let is_usable = status.is_converged() || self.is_late(status);
        if is_usable && check::finite("the solution", &self.solution).is_err() {
            status = Status::Stalled;
        }
        if !is_usable || status == Status::Stalled {
            self.reset();
        }
        status
    }

    /// Whether a solve that ended with `status` ran out of time.
    #[inline(always)]
    pub(crate) fn is_late(&self, status: Status) -> bool {
        status == Status::IterationLimit && self.deadline.has_passed()
    }

    #[inline(always)]
    fn search(&mut self) -> Status {
        self.restart();
        self.suspects.clear();

        while self.iterations < CHANGES_PER_UNKNOWN * (self.free.len() + self.rows.len()) {
            self.settle_multipliers();
            self.set_solution();
            if self.deadline.has_passed() {
                return Status::IterationLimit;
            }

            // Accuracy matters only at the end, for a row that depends on the others, and in a
            // search that has gone on suspiciously long.
            let is_early = self.iterations < self.free.len() + self.rows.len();
            let mut scanned = None;
            if is_early {
                let mut violated = self.worst_suspect();
                if violated.is_none() {
                    violated = self.most_violated();
                }
                if violated.is_some_and(|(row, side)| self.enter_if_independent(row, side)) {
                    continue;
                }
                scanned = Some(violated);
            }
            let refinement = self.refine();

            // Refinement may show that a row pulls the wrong way after all.
            if let Some(index) = self.take_negative_multipliers() {
                self.iterations += 1;
                self.leave(index);
                continue;
            }

            let still_valid = scanned.filter(|_| !refinement.has_moved);
            match still_valid.unwrap_or_else(|| self.most_violated()) {
                None if refinement.is_accurate => {
                    self.pin_to_bounds();
                    return Status::Converged;
                }
                None => return Status::Stalled,
                Some((row, side)) => {
                    if !self.enter(row, side) {
                        return Status::Infeasible;
                    }
                }
            }
        }
        Status::IterationLimit
    }

    /// `x = x₀ − H⁻¹ Nᵀ λ`.
    #[inline(always)]
    fn set_solution(&mut self) {
        self.solution.copy_from_slice(&self.free);
        let normals = &self.normals;
        let (fours, rest) = self.active.as_chunks::<4>();
        for [a, b, c, d] in fours {
            let terms = [
                a.pull(normals),
                b.pull(normals),
                c.pull(normals),
                d.pull(normals),
            ];
            add_four_scaled(&mut self.solution, terms);
        }
        for active in rest {
            let (amount, response) = active.pull(normals);
            add_scaled(&mut self.solution, amount, response);
        }
    }

    /// Factors the remembered active set anew, without the rows that no longer fit.
    #[inline(always)]
    fn restart(&mut self) {
        self.factor.clear();
        self.half_solved.clear();
        self.update_active_responses();

        let mut kept = 0;
        for index in 0..self.active.len() {
            if self.deadline.has_passed() {
                break;
            }
            let candidate = self.candidate(self.active[index].row, self.active[index].side);
            if candidate.excess.is_finite()
                && !self.rows[candidate.row].is_ignored
                && let Some(pivot) = self.pivot(candidate, kept)
            {
                self.factor.push(&self.work, pivot);
                self.active[kept] = candidate;
                self.rows[candidate.row].is_active = true;
                kept += 1;
            }
        }
        self.active.truncate(kept);
    }

    #[inline(always)]
    fn candidate(&mut self, row: usize, side: Side) -> Active {
        Active {
            row,
            side,
            multiplier: 0.0,
            excess: self.excess(row, side, &self.free),
            length: self.compliance(row).sqrt(),
        }
    }

    /// Leaves in `work` the candidate's row of the factor of the first `count` active rows, and
    /// returns its squared pivot unless it depends on them.
    #[inline(always)]
    fn pivot(&mut self, candidate: Active, count: usize) -> Option<f64> {
        let compliance = self.compliance(candidate.row);
        let softness = self.rows[candidate.row].softness;

        // The new column of N H⁻¹ Nᵀ.
        self.work.clear();
        for other in &self.active[..count] {
            let sign = candidate.side.sign() * other.side.sign();
            self.work
                .push(sign * self.quick_coupling(other.row, candidate.row));
        }
        let pivot = self.factor.pivot(&mut self.work, compliance + softness);

        // Whatever rounding says, a soft row is independent of all others, and no more hard rows
        // than there are variables can be.
        if softness > 0.0 {
            return Some(pivot.max(softness));
        }
        let others = self.active[..count].iter();
        let hard_rows = || others.filter(|a| self.rows[a.row].is_hard()).count();
        let has_room = count < self.free.len() || hard_rows() < self.free.len();
        (has_room && pivot > DEPENDENCE * compliance).then_some(pivot)
    }

    /// Makes a violated row active unless it depends on the others, and says whether it did.
    #[inline(always)]
    fn enter_if_independent(&mut self, row: usize, side: Side) -> bool {
        let entering = self.candidate(row, side);
        let pivot = self.pivot(entering, self.active.len());
        if let Some(pivot) = pivot {
            self.iterations += 1;
            self.append(entering, pivot);
        }
        pivot.is_some()
    }

    /// Appends a row after its [`Self::pivot`].
    #[inline(always)]
    fn append(&mut self, entering: Active, pivot: f64) {
        self.factor.push(&self.work, pivot);
        self.active.push(entering);
        self.rows[entering.row].is_active = true;
    }

    /// Makes a violated row active, in exchange for others if it depends on them, or finds that its
    /// violation means nothing. `false` proves that the constraints cannot all be met.
    #[inline(always)]
    fn enter(&mut self, row: usize, side: Side) -> bool {
        let mut entering = self.candidate(row, side);
        loop {
            self.iterations += 1;
            if let Some(pivot) = self.pivot(entering, self.active.len()) {
                self.append(entering, pivot);
                return true;
            }

            // The row is a combination Nᵀ c of the active ones. Raising its multiplier by s, and
            // lowering theirs by s c, leaves x where it is.
            self.factor.backward(&mut self.work);
            let is_untouched = entering.multiplier == 0.0;
            if is_untouched && self.excuse_rounding(row, side) {
                return true;
            }

            let coefficients = &self.work;
            let negligible = self.negligible_term();
            let mut blocking = None;
            for (index, (active, &c)) in self.active.iter().zip(coefficients).enumerate() {
                if c * active.length > negligible {
                    Blocking::keep_first(&mut blocking, index, active.multiplier / c);
                }
            }

            // If no multiplier falls, the dual is unbounded, as far as the row is such a
            // combination.
            let Some(Blocking { index, length }) = blocking else {
                return self.excuse_near_dependence(row, side);
            };
            for (active, c) in self.active.iter_mut().zip(coefficients) {
                active.multiplier = (active.multiplier - length * c).max(0.0);
            }
            entering.multiplier += length;
            self.leave(index);
        }
    }

    #[inline(always)]
    fn leave(&mut self, index: usize) {
        self.factor.remove(index);
        self.half_solved.truncate(index);
        let left = self.active.remove(index);
        self.rows[left.row].is_active = false;
    }

    /// Moves the multipliers to their optimum on the active set, dropping rows that reach zero.
    #[inline(always)]
    fn settle_multipliers(&mut self) {
        loop {
            // λ* = (N H⁻¹ Nᵀ + diag(softness))⁻¹ e
            let known = self.half_solved.len();
            (self.half_solved).extend(self.active[known..].iter().map(|a| a.excess));
            self.factor.forward_after(known, &mut self.half_solved);
            self.work.clone_from(&self.half_solved);
            self.factor.backward(&mut self.work);
            let optimum = &self.work;

            // Go towards λ*, until a multiplier reaches zero.
            let mut blocking = None;
            for (index, (active, &to)) in self.active.iter().zip(optimum).enumerate() {
                if to < 0.0 {
                    // Of those that are at zero already, the one that pulls hardest goes first.
                    let length = if active.multiplier > 0.0 {
                        active.multiplier / (active.multiplier - to)
                    } else {
                        to * active.length
                    };
                    Blocking::keep_first(&mut blocking, index, length);
                }
            }
            let length = blocking.map_or(1.0, |blocking| blocking.length.max(0.0));
            for (active, to) in self.active.iter_mut().zip(optimum) {
                active.multiplier += length * (to - active.multiplier);
                active.multiplier = active.multiplier.max(0.0);
            }

            let Some(blocking) = blocking.filter(|_| !self.deadline.has_passed()) else {
                return;
            };
            self.iterations += 1;
            self.leave(blocking.index);
        }
    }

    /// Sets negative multipliers to zero, and returns the place of the worst unless it was
    /// rounding.
    #[inline(always)]
    fn take_negative_multipliers(&mut self) -> Option<usize> {
        let distances = self.active.iter().map(|a| a.excess.abs() / a.length);
        let mut worst_pull = NEGLIGIBLE_PULL * distances.fold(0.0, f64::max);
        let mut worst = None;

        for (index, active) in self.active.iter_mut().enumerate() {
            let pull = -active.multiplier * active.length;
            if pull > worst_pull {
                worst_pull = pull;
                worst = Some(index);
            }
            active.multiplier = active.multiplier.max(0.0);
        }
        worst
    }

    /// How far the solution is off an active row. A soft row is meant to be broken by
    /// `softness · λ`.
    #[inline(always)]
    pub(super) fn residual(&self, active: &Active) -> f64 {
        let excess = self.excess(active.row, active.side, &self.solution);
        excess - self.rows[active.row].softness * active.multiplier
    }

    /// Iterative refinement, where rounding has left the solution off its active rows.
    #[inline(always)]
    fn refine(&mut self) -> Refinement {
        let mut has_moved = false;
        let mut worst = 0.0f64;
        for _ in 0..MAX_REFINEMENTS {
            // The residuals, and the worst of them in units of its tolerance.
            self.work.clear();
            worst = 0.0;
            for active in &self.active {
                let residual = self.residual(active);
                self.work.push(residual);
                if residual.abs() > WORTH_REFINING * self.least_tolerance(active.row, active.side) {
                    let tolerance = self.tolerance(active.row, active.side) + f64::MIN_POSITIVE;
                    worst = worst.max(residual.abs() / tolerance);
                }
            }

            // The change of the multipliers that cancels them.
            if worst > WORTH_REFINING {
                has_moved = true;
                self.factor.solve(&mut self.work);
                for (active, change) in self.active.iter_mut().zip(&self.work) {
                    active.multiplier += change;
                    let amount = -active.side.sign() * change;
                    add_scaled(
                        &mut self.solution,
                        amount,
                        self.normals.response(active.row),
                    );
                }
            }
            if worst <= 1.0 {
                break;
            }
        }
        Refinement {
            has_moved,
            is_accurate: worst <= ACCEPTABLE,
        }
    }
}
