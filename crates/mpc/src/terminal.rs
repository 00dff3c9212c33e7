//! The terminal cost: what the linear-quadratic regulator would pay beyond the horizon.
//!
//! The plant is linearised at its equilibrium. With a weight `S` on the changes of the input, the
//! state `ξ` is followed by the last input `p`, and `(u − p)ᵀ S (u − p) + uᵀ R u` has a cross term.
//! The substitution `u = v + N p` with `N = (R + S)⁻¹ S` removes it:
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
use liftline_dynamics::DiscreteSystem;
use liftline_feedback::{Lifting, Sensing};
use liftline_models::estimation::{Covariance, Riccati};
use liftline_models::kernels::dot;
use serde::{Deserialize, Serialize};

use crate::Error;

/// The weights of a stage: flat `Q` and `R`, and the diagonal of `S` or nothing.
#[derive(Clone, Copy)]
pub(crate) struct Weights<'a> {
    pub(crate) q: &'a [f64],
    pub(crate) r: &'a [f64],
    pub(crate) change: &'a [f64],
}

/// Where the plant is linearised.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct OperatingPoint {
    /// The target, and the measured and hidden states of its equilibrium.
    pub(crate) target: Vec<f64>,
    pub(crate) state: Vec<f64>,
    /// All inputs there.
    pub(crate) inputs: Vec<f64>,
}

/// `‖F (ξ − ξ̄)‖²`, where `ξ` is the system's last state, and then the last input if its changes
/// have a weight.
#[derive(Clone, Debug)]
pub(crate) struct TerminalCost {
    /// `Fᵀ`, so that each row of `F` is contiguous.
    pub(crate) rows: Mat<f64>,
    /// `Fᵀ F`.
    pub(crate) weight: Mat<f64>,
    /// `ξ̄`.
    pub(crate) reference: Vec<f64>,
    pub(crate) point: OperatingPoint,
}

impl TerminalCost {
    /// A model is linearised on its embedded state. Its features may have modes that no input
    /// reaches, as the constant has.
    pub(crate) fn new(
        system: &dyn DiscreteSystem,
        sensing: &Sensing,
        point: OperatingPoint,
        weights: Weights<'_>,
    ) -> Result<Self, Error> {
        let unclamped = (sensing.model()).map(|model| model.clone().with_saturation(None));
        let unclamped = unclamped.transpose()?;
        let plain = unclamped.as_ref().map_or(system, |model| model.relifted());

        let dim = sensing.embedded_dim;
        let embedded = sensing.delays.at_rest(&point.state, &point.inputs)?;
        let mut slopes = Mat::zeros(dim, dim + point.inputs.len());
        let mut next = vec![0.0; dim];
        plain.linearize_into(&embedded, &point.inputs, &mut next, slopes.as_mut())?;
        let chosen = sensing.roles.chosen();
        let b = Mat::from_fn(dim, chosen.len(), |i, l| slopes[(i, dim + chosen[l])]);

        let weight =
            remaining_weight(slopes.subcols(0, dim), b.as_ref(), sensing.outputs, weights)?;
        let root = Covariance::nearest(weight.as_ref()).or(Err(Error::NoTerminalCost))?;
        let (on_embedded, on_input) = root.factor().transpose().split_at_col(dim);

        // A deviation of the embedded state, from one of the system's own.
        let mut from_system = Mat::zeros(dim, sensing.dim);
        match (sensing.lifting, &unclamped) {
            (Lifting::Encoded, Some(model)) => {
                (from_system.get_mut(.., sensing.outputs..)).copy_from(model.decoder().matrix());
            }
            (Lifting::Affine { lead }, _) => {
                (from_system.subcols_mut(lead, dim).diagonal_mut()).fill(1.0);
            }
            _ => from_system.diagonal_mut().fill(1.0),
        }

        let factor = faer::concat![[on_embedded * from_system, on_input]];
        Ok(Self {
            weight: factor.transpose() * &factor,
            reference: vec![0.0; factor.ncols()],
            rows: factor.transpose().to_owned(),
            point,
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

/// `Fᵀ F` for `x⁺ = A x + B u`, whose state starts with the `n` measured ones.
fn remaining_weight(
    a: MatRef<'_, f64>,
    b: MatRef<'_, f64>,
    n: usize,
    weights: Weights<'_>,
) -> Result<Mat<f64>, Error> {
    let (states, m) = b.shape();
    let dim = states + weights.change.len();
    let change = Mat::from_fn(m, weights.change.len(), |l, k| {
        f64::from(l == k) * weights.change[k]
    });

    // R + S, and N.
    let mut input_weight = MatRef::from_column_major_slice(weights.r, m, m).to_owned();
    for (l, weight) in weights.change.iter().enumerate() {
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
    (state_weight.submatrix_mut(0, 0, n, n))
        .copy_from(MatRef::from_column_major_slice(weights.q, n, n));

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
