//! The constraints of a quadratic program, and how far a point is from meeting them.

use std::ops::Range;

use faer::Mat;
use liftline_models::kernels::{dot, vectorized};

use super::QpSolver;

/// A constraint counts as met within this share of the size of its terms.
const FEASIBILITY: f64 = 1e-10;
/// A solution is the free minimum less corrections, and carries this share of them as rounding.
const CARRIED_ROUNDING: f64 = 1e-14;

/// `lower ≤ offset + a·x ≤ upper`, which if soft may be broken at `violation² / (2 softness)`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Row {
    pub(crate) lower: f64,
    pub(crate) upper: f64,
    pub(crate) offset: f64,
    pub(crate) softness: f64,
    /// Whether the solver leaves the row out.
    pub(crate) is_ignored: bool,
    /// Where `a` is not zero.
    span: Range<usize>,
    /// `1 / ‖a‖`.
    inverse_norm: f64,
    /// Whether `H⁻¹ a` is up to date.
    pub(super) has_response: bool,
    pub(super) is_active: bool,
    /// A violation that this solve has found to be rounding in the rows that this one depends on.
    pub(super) excused: f64,
}

impl Row {
    #[inline(always)]
    pub(crate) fn is_hard(&self) -> bool {
        self.softness == 0.0
    }

    /// How far `value` is outside the bounds.
    #[inline(always)]
    pub(crate) fn violation(&self, value: f64) -> f64 {
        (value - self.upper).max(self.lower - value).max(0.0)
    }

    #[inline(always)]
    fn bound(&self, side: Side) -> f64 {
        match side {
            Side::Upper => self.upper,
            Side::Lower => self.lower,
        }
    }
}

/// One of the two bounds of a row.
#[derive(Clone, Copy, Debug)]
pub(super) enum Side {
    Upper = 1,
    Lower = -1,
}

impl Side {
    /// The factor that turns the bound into an upper one.
    #[inline(always)]
    pub(super) fn sign(self) -> f64 {
        f64::from(self as i8)
    }
}

/// The matrix `A`, with one column for each of its rows.
#[derive(Clone, Debug)]
pub(super) struct Normals {
    /// Each `a`.
    columns: Mat<f64>,
    /// Each `H⁻¹ a`, which is how a unit multiplier moves the solution. It is computed on demand.
    responses: Mat<f64>,
}

impl Normals {
    pub(super) fn zeros(size: usize, rows: usize) -> Self {
        Self {
            columns: Mat::zeros(size, rows),
            responses: Mat::zeros(size, rows),
        }
    }

    /// `a`.
    #[inline(always)]
    pub(super) fn normal(&self, row: usize) -> &[f64] {
        self.columns.col_as_slice(row)
    }

    /// `H⁻¹ a`, after [`QpSolver::compliance`].
    #[inline(always)]
    pub(super) fn response(&self, row: usize) -> &[f64] {
        self.responses.col_as_slice(row)
    }
}

impl QpSolver {
    /// Has `fill` add the normal of `row` to zeros.
    #[inline(always)]
    pub(crate) fn set_normal(&mut self, row: usize, fill: impl FnOnce(&mut [f64])) {
        let normal = self.normals.columns.col_as_slice_mut(row);
        normal.fill(0.0);
        fill(normal);

        let last = normal.iter().rposition(|&a| a != 0.0);
        let end = last.map_or(0, |last| last + 1);
        let start = normal[..end].iter().position(|&a| a != 0.0).unwrap_or(0);

        let row = &mut self.rows[row];
        row.span = start..end;
        row.inverse_norm = dot(normal, normal).clamp(1e-300, 1e300).sqrt().recip();
        row.has_response = false;
    }

    /// Computes `H⁻¹ a`.
    fn update_response(&mut self, row: usize) {
        let response = self.normals.responses.col_as_slice_mut(row);
        response.copy_from_slice(self.normals.columns.col_as_slice(row));
        vectorized(
            #[inline(always)]
            || self.hessian.apply_inverse(response),
        );
        self.rows[row].has_response = true;
    }

    /// `aᵀ H⁻¹ a`: how far a unit multiplier moves `row`. Moving it by `v` costs
    /// `v² / (2 aᵀ H⁻¹ a)`.
    #[inline(always)]
    pub(crate) fn compliance(&mut self, row: usize) -> f64 {
        if !self.rows[row].has_response {
            self.update_response(row);
        }
        self.product(row, self.normals.response(row))
    }

    /// `aᵀ H⁻¹ b` for two rows, after [`Self::compliance`] of the second.
    pub(crate) fn coupling(&self, row: usize, other: usize) -> f64 {
        self.product(row, self.normals.response(other))
    }

    /// `a·x`.
    #[inline(always)]
    pub(super) fn product(&self, row: usize, x: &[f64]) -> f64 {
        let span = self.rows[row].span.clone();
        let normal = self.normals.columns.col_as_slice(row);
        if span.len() == 1 {
            normal[span.start] * x[span.start]
        } else {
            dot(&normal[span.clone()], &x[span])
        }
    }

    /// `offset + a·x`.
    #[inline(always)]
    pub(crate) fn value(&self, row: usize, x: &[f64]) -> f64 {
        self.rows[row].offset + self.product(row, x)
    }

    /// By how much `x` breaks one side of `row`; negative if it has room.
    #[inline(always)]
    pub(super) fn excess(&self, row: usize, side: Side, x: &[f64]) -> f64 {
        side.sign() * (self.value(row, x) - self.rows[row].bound(side))
    }

    /// How much of the solution's excess counts as rounding.
    #[inline(always)]
    pub(super) fn tolerance(&self, index: usize, side: Side) -> f64 {
        let row = &self.rows[index];
        let normal = self.normals.columns.col_as_slice(index);
        let terms = |x: &[f64]| -> f64 { row.span.clone().map(|j| (normal[j] * x[j]).abs()).sum() };

        // Rounding in any variable reaches the others in proportion to their units.
        let units = self.hessian.units();
        let spread = terms(units) * self.largest_in_units(&self.solution);

        let own = row.offset.abs() + row.bound(side).abs() + terms(&self.solution);
        FEASIBILITY * own + CARRIED_ROUNDING * (terms(&self.free) + spread)
    }

    /// The largest entry of `x`, in the units of the Hessian.
    #[inline(always)]
    pub(super) fn largest_in_units(&self, x: &[f64]) -> f64 {
        let sizes = x
            .iter()
            .zip(self.hessian.units())
            .map(|(x, unit)| x.abs() / unit);
        sizes.fold(0.0, f64::max)
    }

    /// The inactive row that the solution is furthest beyond, if that is more than rounding.
    #[inline(always)]
    pub(super) fn most_violated(&self) -> Option<(usize, Side)> {
        let mut worst = None;
        let mut worst_distance = 0.0;

        for (index, row) in self.rows.iter().enumerate() {
            let value = row.offset + self.product(index, &self.solution);
            let (side, beyond) = if value > row.upper {
                (Side::Upper, value - row.upper)
            } else if value < row.lower {
                (Side::Lower, row.lower - value)
            } else {
                continue;
            };

            let distance = beyond * row.inverse_norm;
            if !row.is_active
                && !row.is_ignored
                && distance > worst_distance
                && beyond > row.excused + self.tolerance(index, side)
            {
                worst = Some((index, side));
                worst_distance = distance;
            }
        }
        worst
    }

    /// Puts each variable that is held by a hard bound of its own exactly on it. As the difference
    /// from a far free minimum, it may have no digit left.
    #[inline(always)]
    pub(super) fn pin_to_bounds(&mut self) {
        for active in &self.active {
            let row = &self.rows[active.row];
            if row.is_hard() && row.span.len() == 1 {
                let j = row.span.start;
                let slope = self.normals.normal(active.row)[j];
                self.solution[j] = (row.bound(active.side) - row.offset) / slope;
            }
        }
    }
}
