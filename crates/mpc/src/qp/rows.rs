//! The constraints of a quadratic program, and how far a point is from meeting them.

use std::ops::Range;

use faer::Mat;
use liftline_models::kernels::{dot, vectorized};
use serde::{Deserialize, Serialize};

use super::QpSolver;
use super::bundle::{Entries, LANES};

/// A constraint counts as met within this share of the size of its terms.
const FEASIBILITY: f64 = 1e-10;
/// A solution is the free minimum less corrections, and carries this share of them as rounding.
const CARRIED_ROUNDING: f64 = 1e-14;
/// Fewer responses than this are quicker one by one than in a bundle.
const LEAST_BUNDLED: usize = 3;
const MOST_TABULATED_ROWS: usize = 1024;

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
    /// `1 / ‖a‖`, in the metric of `H⁻¹` where that is known.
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

    #[inline(always)]
    pub(super) fn first_variable(&self) -> usize {
        self.span.start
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
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Side {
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
    /// `A H⁻¹ Aᵀ`, row by row, or nothing.
    couplings: Vec<f64>,
    /// Room for the responses that are computed together.
    bundle: Vec<Entries>,
}

impl Normals {
    pub(super) fn zeros(size: usize, rows: usize) -> Self {
        Self {
            columns: Mat::zeros(size, rows),
            responses: Mat::zeros(size, rows),
            couplings: Vec::new(),
            bundle: vec![Entries::default(); size],
        }
    }

    #[inline(always)]
    pub(super) fn forget_couplings(&mut self) {
        self.couplings.clear();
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
        self.normals.forget_couplings();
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

    /// The same for the active rows that lack it, a bundle at a time. The last few are left for
    /// when they are needed.
    pub(super) fn update_active_responses(&mut self) {
        if self.hessian.is_identity {
            return;
        }

        let mut waiting = [0; LANES];
        let mut count = 0;
        for place in 0..self.active.len() {
            let row = self.active[place].row;
            if !self.rows[row].has_response {
                waiting[count] = row;
                count += 1;
            }

            let is_last = place + 1 == self.active.len();
            if count == LANES || (is_last && count >= LEAST_BUNDLED) {
                if self.deadline.has_passed() {
                    return;
                }
                self.update_responses(&waiting[..count]);
                count = 0;
            }
        }
    }

    fn update_responses(&mut self, rows: &[usize]) {
        let normals = &mut self.normals;
        normals.bundle.fill(Entries::default());
        for (lane, &row) in rows.iter().enumerate() {
            let normal = normals.columns.col_as_slice(row);
            for (entries, &a) in normals.bundle.iter_mut().zip(normal) {
                entries.0[lane] = a;
            }
        }

        vectorized(
            #[inline(always)]
            || self.hessian.apply_inverse_to_bundle(&mut normals.bundle),
        );

        for (lane, &row) in rows.iter().enumerate() {
            let response = normals.responses.col_as_slice_mut(row);
            for (value, entries) in response.iter_mut().zip(&normals.bundle) {
                *value = entries.0[lane];
            }
            self.rows[row].has_response = true;
        }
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

    /// Has violations of `row` compared by what it costs to mend them, which takes fewer changes of
    /// the active set than by their distance.
    pub(super) fn measure_by_compliance(&mut self, row: usize) {
        let compliance = self.compliance(row);
        self.rows[row].inverse_norm = compliance.clamp(1e-300, 1e300).sqrt().recip();
    }

    /// `aᵀ H⁻¹ b` for two rows, after [`Self::compliance`] of the second.
    pub(crate) fn coupling(&self, row: usize, other: usize) -> f64 {
        self.product(row, self.normals.response(other))
    }

    /// The same after the compliance of both, by way of the shorter normal.
    #[inline(always)]
    pub(super) fn quick_coupling(&self, row: usize, other: usize) -> f64 {
        if let Some(&coupling) = self.normals.couplings.get(other * self.rows.len() + row) {
            coupling
        } else if self.rows[row].span.len() <= self.rows[other].span.len() {
            self.product(row, self.normals.response(other))
        } else {
            self.product(other, self.normals.response(row))
        }
    }

    /// Keeps the couplings of all rows, after their compliances, if they fit in a cache.
    pub(super) fn tabulate_couplings(&mut self) {
        let count = self.rows.len();
        if count <= MOST_TABULATED_ROWS && self.boxed.is_none() {
            let coupling = |entry: usize| self.quick_coupling(entry % count, entry / count);
            self.normals.couplings = (0..count * count).map(coupling).collect();
        }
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

    /// The part of [`Self::tolerance`] that takes no work.
    #[inline(always)]
    pub(super) fn least_tolerance(&self, index: usize, side: Side) -> f64 {
        let row = &self.rows[index];
        FEASIBILITY * (row.offset.abs() + row.bound(side).abs())
    }

    /// How much of the solution's excess counts as rounding.
    #[inline(always)]
    pub(super) fn tolerance(&self, index: usize, side: Side) -> f64 {
        let row = &self.rows[index];
        let normal = &self.normals.normal(index)[row.span.clone()];
        let of_units = sum_of_sizes(normal, &self.hessian.units()[row.span.clone()]);
        let of_solution = sum_of_sizes(normal, &self.solution[row.span.clone()]);
        let of_free = sum_of_sizes(normal, &self.free[row.span.clone()]);

        // Rounding in any variable reaches the others in proportion to their units.
        let spread = of_units * self.largest_in_units(&self.solution);

        let own = row.offset.abs() + row.bound(side).abs() + of_solution;
        FEASIBILITY * own + CARRIED_ROUNDING * (of_free + spread)
    }

    /// The largest entry of `x`, in the units of the Hessian.
    #[inline(always)]
    pub(super) fn largest_in_units(&self, x: &[f64]) -> f64 {
        // Sizes are ordered as their bits are, and the largest of whole numbers vectorises.
        let sizes = x.iter().zip(self.hessian.units());
        let bits = sizes.map(|(x, unit)| (x / unit).abs().to_bits());
        f64::from_bits(bits.fold(0, u64::max))
    }

    /// Whether the solution breaks any inactive row by more than rounding.
    #[inline(always)]
    pub(super) fn breaks_any(&self) -> bool {
        for index in 0..self.rows.len() {
            if let Some((side, _)) = self.beyond(index)
                && self.is_really_broken(index, side)
            {
                return true;
            }
        }
        false
    }

    /// The inactive row that the solution is furthest beyond, if that is more than rounding.
    #[inline(always)]
    pub(super) fn most_violated(&mut self) -> Option<(usize, Side)> {
        self.suspects.clear();
        self.suspects.extend(0..self.rows.len());
        self.worst_suspect()
    }

    /// The same among the rows that were broken when last looked at. The others are forgotten.
    #[inline(always)]
    pub(super) fn worst_suspect(&mut self) -> Option<(usize, Side)> {
        let mut worst = None;
        let mut worst_distance = 0.0;
        let mut kept = 0;
        for place in 0..self.suspects.len() {
            let index = self.suspects[place];
            let Some((side, beyond)) = self.beyond(index) else {
                continue;
            };
            self.suspects[kept] = index;
            kept += 1;

            let distance = beyond * self.rows[index].inverse_norm;
            if distance > worst_distance {
                worst = Some((index, side));
                worst_distance = distance;
            }
        }
        self.suspects.truncate(kept);

        // Tolerances are costly, and the furthest row nearly always exceeds its own.
        let (index, side) = worst?;
        if self.is_really_broken(index, side) {
            return worst;
        }
        self.worst_real_suspect()
    }

    fn worst_real_suspect(&self) -> Option<(usize, Side)> {
        let mut worst = None;
        let mut worst_distance = 0.0;
        for &index in &self.suspects {
            if let Some((side, beyond)) = self.beyond(index)
                && beyond * self.rows[index].inverse_norm > worst_distance
                && self.is_really_broken(index, side)
            {
                worst = Some((index, side));
                worst_distance = beyond * self.rows[index].inverse_norm;
            }
        }
        worst
    }

    /// The side of a row that the solution is beyond, and how far; `None` if it is active or
    /// ignored.
    #[inline(always)]
    fn beyond(&self, index: usize) -> Option<(Side, f64)> {
        let row = &self.rows[index];
        if row.is_active || row.is_ignored {
            return None;
        }
        let value = self.value(index, &self.solution);
        if value > row.upper {
            Some((Side::Upper, value - row.upper))
        } else if value < row.lower {
            Some((Side::Lower, row.lower - value))
        } else {
            None
        }
    }

    #[inline(always)]
    fn is_really_broken(&self, index: usize, side: Side) -> bool {
        let excess = self.excess(index, side, &self.solution);
        excess > self.rows[index].excused + self.tolerance(index, side)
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

/// `Σ |aⱼ xⱼ|`, in several partial sums so that the loop vectorises.
#[inline(always)]
fn sum_of_sizes(a: &[f64], x: &[f64]) -> f64 {
    let (a, a_rest) = a.as_chunks::<4>();
    let (x, x_rest) = x.as_chunks::<4>();
    let mut sums = [0.0; 4];
    for (a, x) in a.iter().zip(x) {
        for lane in 0..4 {
            sums[lane] += (a[lane] * x[lane]).abs();
        }
    }
    let rest = a_rest.iter().zip(x_rest).map(|(a, x)| (a * x).abs());
    sums.into_iter().chain(rest).sum()
}
