//! The Hessian of a frozen model in a few columns.
//!
//! An input acts on the states as the same input one stage later does, and on one state more. With
//! `Z` the shift by a stage, that is
//!
//! ```text
//! H − Z H Zᵀ = G Gᵀ,        G = [Lᵀ Q^½   E R^½   (E − Z E) W^½]
//! ```
//!
//! where `L` is the last block row of `S`, `E` picks the last stage, and `W` weighs the changes.
//! From the *generator* `G`, a factor of `H` takes the square of the horizon and not its cube.

use faer::{Mat, MatRef};
use liftline_models::estimation::Covariance;
use liftline_models::kernels::add_scaled;

use super::Condensed;
use crate::objective::Objective;

/// It pays with at least this many variables for each of its columns.
const VARIABLES_PER_COLUMN: usize = 12;

#[derive(Clone, Debug)]
pub(crate) struct Generator {
    /// `Q^½` and `R^½`.
    state_root: Mat<f64>,
    input_root: Mat<f64>,
    /// `G`, until the factorisation has used it up.
    columns: Mat<f64>,
}

impl Generator {
    /// `None` for a short horizon, and if the last state is weighed unlike the others.
    pub(crate) fn new(objective: &Objective) -> Option<Self> {
        if objective.last_q != objective.q || objective.terminal.is_some() {
            return None;
        }
        let root = |weight: &[f64], dim: usize| {
            let factored = Covariance::new(MatRef::from_column_major_slice(weight, dim, dim));
            Some(factored.ok()?.factor().to_owned())
        };
        let state_root = root(&objective.q, objective.state_dim)?;
        let input_root = root(&objective.r, objective.input_dim)?;

        let variables = objective.horizon * objective.input_dim;
        let count = state_root.ncols() + input_root.ncols() + objective.change.len();
        (count > 0 && variables >= VARIABLES_PER_COLUMN * count).then(|| Self {
            state_root,
            input_root,
            columns: Mat::zeros(variables, count),
        })
    }

    /// `G` for the present responses of `condensed`.
    #[inline(always)]
    pub(crate) fn of(&mut self, condensed: &Condensed, objective: &Objective) -> &mut Mat<f64> {
        let m = objective.input_dim;
        let last_stage = self.columns.nrows() - m;
        let of_states = self.state_root.ncols();
        let of_inputs = self.input_root.ncols();
        self.columns.fill(0.0);

        for k in 0..of_states {
            let column = self.columns.col_as_slice_mut(k);
            for (i, &weight) in self.state_root.col_as_slice(k).iter().enumerate() {
                add_scaled(column, weight, condensed.response(objective.horizon - 1, i));
            }
        }
        for k in 0..of_inputs {
            let column = self.columns.col_as_slice_mut(of_states + k);
            column[last_stage..].copy_from_slice(self.input_root.col_as_slice(k));
        }
        for (l, weight) in objective.change.iter().enumerate() {
            let column = self.columns.col_as_slice_mut(of_states + of_inputs + l);
            column[last_stage + l] = weight.sqrt();
            column[last_stage - m + l] = -weight.sqrt();
        }
        &mut self.columns
    }
}
