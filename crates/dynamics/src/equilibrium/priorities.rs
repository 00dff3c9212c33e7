//! Linear least squares with priorities, within a box.
//!
//! Given goals `Mₖ v ≈ wₖ`, it finds the `v` in `lower ≤ v ≤ upper` with the least `‖M₁ v − w₁‖`,
//! among those the one with the least `‖M₂ v − w₂‖`, and so on. No goal is traded against another,
//! so there is no small weight to choose.
//!
//! The method is a primal active-set one, as in bounded-variable least squares: move towards the
//! optimum over the free variables, pin one that reaches its bound, and at the optimum release a
//! pinned one that would not push through its bound.

use faer::{Col, Mat};

/// The goals have entries of about 1. A singular value under this is the rounding of a Jacobian,
/// which is near 1e-10 if it came from central differences.
const NEGLIGIBLE_SLOPE: f64 = 1e-9;
/// A variable may pass its bound by this share of the size of the problem before it is pinned.
const ROUNDING: f64 = 1e-12;
/// A variable is rarely pinned and released more than twice.
const CHANGES_PER_VARIABLE: usize = 20;

/// `matrix · v ≈ wanted`.
pub(super) struct Goal {
    pub(super) matrix: Mat<f64>,
    pub(super) wanted: Col<f64>,
}

impl Goal {
    /// A goal of `rows` equations, all `0 = 0` so far.
    pub(super) fn blank(rows: usize, variables: usize) -> Self {
        Self {
            matrix: Mat::zeros(rows, variables),
            wanted: Col::zeros(rows),
        }
    }

    pub(super) fn residual(&self, v: &Col<f64>) -> Col<f64> {
        &self.wanted - &self.matrix * v
    }
}

/// The optimum, or `None` if the numbers overflow or the active set does not settle.
pub(super) fn solve(goals: &[Goal], lower: &[f64], upper: &[f64]) -> Option<Col<f64>> {
    let variables = lower.len();
    let wanted_sizes = goals.iter().map(|goal| goal.wanted.norm_max());
    let size = wanted_sizes.fold(0.0, f64::max);
    let mut v = Col::from_fn(variables, |j| 0f64.max(lower[j]).min(upper[j]));
    let mut pinned: Vec<bool> = (0..variables).map(|j| lower[j] == upper[j]).collect();

    'search: for _ in 0..CHANGES_PER_VARIABLE * variables {
        let margin = ROUNDING * (size + v.norm_max());

        // Move towards the optimum over the free variables, as far as the first bound.
        let step = free_step(goals, &v, &pinned)?;
        let mut share = 1.0;
        let mut blocking = None;
        for j in 0..variables {
            let bound = if step[j] > 0.0 { upper[j] } else { lower[j] };
            let room = (bound - v[j]).abs();
            if step[j].abs() > room + margin && room < share * step[j].abs() {
                share = room / step[j].abs();
                blocking = Some((j, bound));
            }
        }
        for j in 0..variables {
            v[j] = (v[j] + share * step[j]).max(lower[j]).min(upper[j]);
        }
        if let Some((j, bound)) = blocking {
            v[j] = bound;
            pinned[j] = true;
            continue;
        }

        // Release a variable that would not push through its bound. One that would not move at all
        // is released too, since it may move once a second one is free.
        for j in 0..variables {
            if pinned[j] && lower[j] < upper[j] {
                pinned[j] = false;
                let change = free_step(goals, &v, &pinned)?[j];
                let outwards = if v[j] == upper[j] { change } else { -change };
                if outwards <= margin {
                    continue 'search;
                }
                pinned[j] = true;
            }
        }
        return Some(v);
    }
    None
}

/// The step from `v` to the optimum over the variables that are not pinned, whatever their bounds.
fn free_step(goals: &[Goal], v: &Col<f64>, pinned: &[bool]) -> Option<Col<f64>> {
    // The columns of `N` span the directions that the goals so far leave open.
    let free: Vec<usize> = (0..pinned.len()).filter(|&j| !pinned[j]).collect();
    let mut open = Mat::from_fn(pinned.len(), free.len(), |j, k| f64::from(j == free[k]));
    let mut step = Col::zeros(pinned.len());

    for goal in goals.iter().filter(|goal| goal.matrix.nrows() > 0) {
        if open.ncols() == 0 {
            break;
        }

        // M N = U Σ Vᵀ
        let slopes = &goal.matrix * &open;
        if !slopes.is_all_finite() {
            return None;
        }
        let svd = slopes.svd().ok()?;
        let values = svd.S().column_vector();
        let rank = values.iter().filter(|&&s| s > NEGLIGIBLE_SLOPE).count();

        // step += N V Σ⁺ Uᵀ (w − M (v + step))
        let residual = goal.residual(&(v + &step));
        let amounts = Col::from_fn(rank, |k| svd.U().col(k).transpose() * &residual / values[k]);
        let directions = &open * svd.V();
        step += directions.subcols(0, rank) * amounts;

        // What this goal does not feel stays open.
        open = directions.subcols(rank, open.ncols() - rank).to_owned();
    }
    step.is_all_finite().then_some(step)
}
