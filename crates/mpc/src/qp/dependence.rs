//! When the violation of a redundant row means nothing.
//!
//! Where more constraints meet in a point than it takes to fix it, a row's normal is a combination
//! of the active ones, up to a remainder that is too small to be given a pivot:
//!
//! ```text
//! a = Nᵀ c + r
//! ```
//!
//! The row then inherits the rounding of the active rows, magnified by `c`, and may be met only at
//! the far end of a long move along `r`. Neither shows that the constraints contradict each other.
//! Such a violation is excused for the rest of the solve. The functions here find `c` in the
//! solver's `work`.

use super::QpSolver;
use super::rows::Side;

/// A term of the combination that is this much smaller than the largest is rounding.
const NEGLIGIBLE_TERM: f64 = 1e-10;
/// In units of a row's tolerance: the violation that is not worth an exchange of rows, and the most
/// that a converged solution may have, which is a millionth of the row's terms.
const NOT_WORTH_AN_EXCHANGE: f64 = 1e2;
const MOST_EXCUSED: f64 = 1e4;
/// A feasible point is looked for up to this many times the size of the solution away.
const SEARCH_RADIUS: f64 = 10.0;

impl QpSolver {
    /// The size under which a term `cₖ ‖aₖ‖` is rounding.
    #[inline(always)]
    pub(super) fn negligible_term(&self) -> f64 {
        let terms = self.active.iter().zip(&self.work);
        let sizes = terms.map(|(active, c)| c.abs() * active.length);
        NEGLIGIBLE_TERM * sizes.fold(0.0, f64::max)
    }

    /// Excuses a slight violation that rounding explains. Exchanging rows for it could cycle.
    pub(super) fn excuse_rounding(&mut self, row: usize, side: Side) -> bool {
        let slight = NOT_WORTH_AN_EXCHANGE * self.tolerance(row, side);
        self.excuse_up_to(row, side, slight.min(self.inherited_rounding()))
    }

    /// Excuses a violation that rounding and the remainder `r` together explain.
    pub(super) fn excuse_near_dependence(&mut self, row: usize, side: Side) -> bool {
        // How much a move of one unit in each variable can change r·x. A positive coefficient that
        // was too small to exchange its row for belongs to the remainder too.
        let mut slope = 0.0;
        for (j, unit) in self.hessian.units().iter().enumerate() {
            let mut remainder = side.sign() * self.normals.normal(row)[j];
            for (active, c) in self.active.iter().zip(&self.work) {
                remainder -= c.min(0.0) * active.side.sign() * self.normals.normal(active.row)[j];
            }
            slope += remainder.abs() * unit;
        }

        let size = self
            .largest_in_units(&self.solution)
            .max(self.largest_in_units(&self.free));
        let explained = self.inherited_rounding() + SEARCH_RADIUS * size * slope;
        self.excuse_up_to(row, side, explained)
    }

    /// `Σ |cₖ| errorₖ`, where a row's error is its tolerance, or what refinement could not remove.
    fn inherited_rounding(&self) -> f64 {
        let mut sum = 0.0;
        for (active, c) in self.active.iter().zip(&self.work) {
            let tolerance = self.tolerance(active.row, active.side);
            sum += c.abs() * tolerance.max(self.residual(active).abs());
        }
        sum
    }

    fn excuse_up_to(&mut self, row: usize, side: Side, explained: f64) -> bool {
        let violation = self.excess(row, side, &self.solution);
        let is_excused = violation <= explained + self.tolerance(row, side);
        if is_excused {
            // With room to spare, so that the next rounding does not bring the row back.
            self.rows[row].excused = 2.0 * violation;
        }
        is_excused
    }

    /// Ends the excuses of a solve. Says whether the solution is accurate in spite of them.
    #[inline(always)]
    pub(super) fn withdraw_excuses(&mut self) -> bool {
        let mut is_accurate = true;
        for row in 0..self.rows.len() {
            if std::mem::take(&mut self.rows[row].excused) > 0.0 {
                for side in [Side::Upper, Side::Lower] {
                    let violation = self.excess(row, side, &self.solution);
                    is_accurate &= violation <= MOST_EXCUSED * self.tolerance(row, side);
                }
            }
        }
        is_accurate
    }
}
