//! The cost beyond the horizon: what the linear-quadratic regulator would pay from there on.
//!
//! The plant is linearised at its rest. With a weight `S` on the changes of the input, the state
//! `ξ` is followed by the last input `p`, and `(u − p)ᵀ S (u − p) + uᵀ R u` has a cross term. The
//! substitution `u = v + N p` with `N = (R + S)⁻¹ S` removes it:
//!
//! ```text
//! vᵀ (R + S) v + pᵀ (S − S N) p
//! ```
//!
//! The Riccati equation of that problem gives `P` and `v = −K ξ`. The horizon has already paid for
//! the measured states of its last `ξ`, so what remains is
//!
//! ```text
//! ‖F ξ‖² = ‖(A − B K) ξ‖²_P + ‖K ξ‖²_(R + S) + pᵀ (S − S N) p
//! ```

use faer::linalg::solvers::Solve;
use faer::{Mat, MatRef, Side};
use liftline_models::estimation::Riccati;
use liftline_models::kernels::dot;

use crate::Error;
use crate::objective::Objective;

/// An eigenvalue of a weight with a unit diagonal is rounding under this.
const NO_WEIGHT: f64 = 1e-13;

/// `‖F (ξ − ξ̄)‖²`, where `ξ` is the system's last state, and then the last input if its changes
/// have a weight.
#[derive(Clone, Debug)]
pub(crate) struct Beyond {
    /// `Fᵀ`, so that each row of `F` is contiguous.
    pub(crate) rows: Mat<f64>,
    /// `Fᵀ F`.
    pub(crate) weight: Mat<f64>,
    /// `ξ̄`.
    pub(crate) reference: Vec<f64>,
}

impl Beyond {
    /// The cost for `x⁺ = A x + B u`, whose state starts with the measured ones. A deviation of `x`
    /// is `from_system` times that of the system's own state.
    pub(crate) fn new(
        a: MatRef<'_, f64>,
        b: MatRef<'_, f64>,
        from_system: MatRef<'_, f64>,
        objective: &Objective,
    ) -> Result<Self, Error> {
        let weight = remaining_weight(a, b, objective)?;
        let factor = square_root(weight.as_ref())?;

        let (on_state, on_input) = factor.as_ref().split_at_col(a.nrows());
        let factor = faer::concat![[on_state * from_system, on_input]];
        Ok(Self {
            weight: factor.transpose() * &factor,
            reference: vec![0.0; factor.ncols()],
            rows: factor.transpose().to_owned(),
        })
    }

    /// Entry `i` of `F (ξ − ξ̄)`.
    #[inline(always)]
    pub(crate) fn residual(&self, i: usize, last: &[f64]) -> f64 {
        self.times_deviation(self.rows.col_as_slice(i), last)
    }

    /// Entry `j` of `Fᵀ F (ξ − ξ̄)`.
    #[inline(always)]
    pub(crate) fn slope(&self, j: usize, last: &[f64]) -> f64 {
        self.times_deviation(self.weight.col_as_slice(j), last)
    }

    pub(crate) fn cost(&self, last: &[f64]) -> f64 {
        let residuals = (0..self.rows.ncols()).map(|i| self.residual(i, last));
        residuals.map(|residual| residual * residual).sum()
    }

    /// Entry `i` of `F ξ̄`.
    #[inline(always)]
    pub(crate) fn of_reference(&self, i: usize) -> f64 {
        dot(self.rows.col_as_slice(i), &self.reference)
    }

    #[inline(always)]
    fn times_deviation(&self, row: &[f64], last: &[f64]) -> f64 {
        let deviations = last.iter().zip(&self.reference).map(|(x, rest)| x - rest);
        row.iter().zip(deviations).map(|(a, d)| a * d).sum()
    }
}

/// `Fᵀ F`.
fn remaining_weight(
    a: MatRef<'_, f64>,
    b: MatRef<'_, f64>,
    objective: &Objective,
) -> Result<Mat<f64>, Error> {
    let (n, m) = (objective.state_dim, objective.input_dim);
    let states = a.nrows();
    let dim = states + objective.change.len();
    let change = Mat::from_fn(m, objective.change.len(), |l, k| {
        f64::from(l == k) * objective.change[k]
    });

    // R + S, and N.
    let mut input_weight = MatRef::from_column_major_slice(&objective.r, m, m).to_owned();
    for (l, weight) in objective.change.iter().enumerate() {
        input_weight[(l, l)] += weight;
    }
    let factor = (input_weight.llt(Side::Lower)).or(Err(Error::NoTerminalCost))?;
    let carried = factor.solve(&change);

    // ξ⁺ = [A 0; 0 0] ξ + [B; I] (v + N p)
    let wide_b = faer::concat![[b], [Mat::<f64>::identity(dim - states, m)]];
    let mut wide_a = Mat::zeros(dim, dim);
    wide_a.submatrix_mut(0, 0, states, states).copy_from(a);
    wide_a.get_mut(.., states..).copy_from(&wide_b * &carried);

    let mut on_last_input = Mat::zeros(dim, dim);
    if dim > states {
        let weight = &change - &change * &carried;
        let symmetric = (&weight + weight.transpose()) * 0.5;
        on_last_input
            .get_mut(states.., states..)
            .copy_from(symmetric);
    }
    let mut state_weight = on_last_input.clone();
    (state_weight.submatrix_mut(0, 0, n, n)).copy_from(MatRef::from_column_major_slice(
        &objective.q,
        n,
        n,
    ));

    let regulator = Riccati::least_cost_regulator(
        wide_a.as_ref(),
        wide_b.as_ref(),
        state_weight.as_ref(),
        input_weight.as_ref(),
    );
    let Riccati { solution, gain, .. } = regulator.or(Err(Error::NoTerminalCost))?;
    let closed = wide_a - wide_b * &gain;
    let later = closed.transpose() * solution * &closed;
    Ok(later + gain.transpose() * input_weight * &gain + on_last_input)
}

/// A factor `F` of `weight = Fᵀ F`, without the directions that have no weight but rounding.
fn square_root(weight: MatRef<'_, f64>) -> Result<Mat<f64>, Error> {
    let dim = weight.nrows();
    let roots: Vec<f64> = (0..dim).map(|j| weight[(j, j)].max(0.0).sqrt()).collect();
    let correlation = Mat::from_fn(dim, dim, |i, j| {
        if roots[i] > 0.0 && roots[j] > 0.0 {
            (weight[(i, j)] / roots[i] / roots[j]).clamp(-1.0, 1.0)
        } else {
            0.0
        }
    });
    if !weight.is_all_finite() {
        return Err(Error::NoTerminalCost);
    }

    let eigen = (correlation.self_adjoint_eigen(Side::Lower)).or(Err(Error::NoTerminalCost))?;
    let kept: Vec<usize> = (0..dim).filter(|&k| eigen.S()[k] > NO_WEIGHT).collect();
    Ok(Mat::from_fn(kept.len(), dim, |i, j| {
        eigen.S()[kept[i]].sqrt() * eigen.U()[(j, kept[i])] * roots[j]
    }))
}
