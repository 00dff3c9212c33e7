//! A penalty that keeps a predictor stable, and a free run bounded.
//!
//! The errors of a predictor with the matrix `Ã = A − K C` depend on its first state through `Ãᵏ`.
//! That state is fitted too, so it can cancel a mode that grows, and the errors then come out
//! smaller than any filter could make them: by 2 σ² for each factor e by which the mode grows over
//! a segment of `N` rows. The exact likelihood charges just that much for it. So does, near the
//! unit circle,
//!
//! ```text
//! σ² ‖Ãᴺ‖²
//! ```
//!
//! which is a sum of squares, and nothing for a predictor that forgets. Where the plant has no gain,
//! its own modes are among those of `Ã`, and the penalty keeps them stable too.
//!
//! A simulation can hide such a mode in the same way. For it, `Ã` is the model's linear part `A`.
//! The units are bounded, so a stable `A` keeps every run bounded, even far from the data.

use faer::{Mat, MatMut};

use super::parameters::{Layout, Parameters};

/// With no larger an entry in a power of `Ã`, the first state is forgotten.
const FORGOTTEN: f64 = 1e-4;

#[derive(Clone, Copy, Debug)]
pub(super) struct Forgetting {
    /// `σ²`, of the weighted errors.
    pub(super) variance: f64,
    /// `N`.
    pub(super) rows: usize,
    pub(super) slopes: Slopes,
}

/// Where a model with units has its `A` and `C` taken.
#[derive(Clone, Copy, Debug)]
pub(super) enum Slopes {
    AtTheMean,
    /// Far out, where every unit is flat.
    Saturated,
}

impl Forgetting {
    pub(super) fn penalty(&self, parameters: &Parameters) -> f64 {
        let penalty = self.variance * self.remembered(parameters).squared_norm_l2();
        if penalty.is_nan() {
            f64::INFINITY
        } else {
            penalty
        }
    }

    /// Adds `r rᵀ` for `r = σ [∂m/∂θ; −m]` to `products`, for each entry `m` of `Ãᴺ`.
    pub(super) fn add_products(
        &self,
        parameters: &Parameters,
        layout: &Layout,
        mut products: MatMut<'_, f64>,
    ) {
        let remembered = self.remembered(parameters);
        if remembered.norm_max() == 0.0 {
            return;
        }

        let order = remembered.nrows();
        let errors = Mat::from_fn(1, order * order, |_, k| -remembered[(k % order, k / order)]);
        let slopes = layout.differences(parameters, |moved| self.remembered(moved));
        let records = faer::concat![[slopes], [errors]];
        products += &records * records.transpose() * self.variance;
    }

    /// `Ãᴺ`, with `N` rounded up to a power of two.
    fn remembered(&self, parameters: &Parameters) -> Mat<f64> {
        let (outputs, order) = (parameters.network.outputs, parameters.network.order());
        let slopes = match self.slopes {
            Slopes::AtTheMean => parameters.slopes(),
            Slopes::Saturated => parameters.network.weights.clone(),
        };
        let (c, a) = slopes.subcols(0, order).split_at_row(outputs);

        let mut power = a - &parameters.gain * c;
        for _ in 0..self.rows.next_power_of_two().ilog2() {
            if power.norm_max() < FORGOTTEN {
                return Mat::zeros(order, order);
            }
            power = &power * &power;
        }
        power
    }
}
