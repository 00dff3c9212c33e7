//! The predictions of a linear model, or of a bilinear one frozen at `z₀`, in terms of its inputs.
//!
//! With `B₀ = B + H z₀` held over the horizon, `xₜ₊₁ = C Aᵗ⁺¹ z₀ + Σ C Aᵗ⁻ˢ B₀ uₛ`. The products `C Aᵏ`
//! and `C Aᵏ H` do not depend on `z₀`, so a step needs only matrix–vector products; and the response
//! to an input does not depend on when it acts, so the Hessian is built by a recurrence.

use faer::{Mat, MatRef};
use liftline_dynamics::{DiscreteSystem, check};
use liftline_models::kernels::add_scaled;

use crate::objective::Objective;
use crate::{Error, Lifted};

#[derive(Debug)]
pub(crate) struct Condensed {
    horizon: usize,
    dims: (usize, usize),
    /// `C Aᵗ⁺¹` for each `t`, stacked.
    pub(crate) powers: Mat<f64>,
    /// [`Self::responses`] are `fixed + frozen · z₀`, and `frozen` is empty for a linear model.
    fixed: Vec<f64>,
    frozen: Mat<f64>,
    /// For each state, the response of its last value to every input of the horizon.
    responses: Vec<f64>,
    centre: Vec<f64>,
    offset: Vec<f64>,
    weighted: Vec<f64>,
}

/// `out += matrix · vector`, with blocks of rows summed in registers.
#[inline(always)]
pub(crate) fn add_product(out: &mut [f64], matrix: &Mat<f64>, vector: &[f64]) {
    #[inline(always)]
    fn blocks<const ROWS: usize>(
        out: &mut [f64],
        mut first: usize,
        matrix: &Mat<f64>,
        vector: &[f64],
    ) -> usize {
        for block in out[first..].as_chunks_mut::<ROWS>().0 {
            let mut sums = *block;
            for (j, factor) in vector.iter().enumerate() {
                let column = &matrix.col_as_slice(j)[first..first + ROWS];
                for i in 0..ROWS {
                    sums[i] += factor * column[i];
                }
            }
            (*block, first) = (sums, first + ROWS);
        }
        first
    }
    let first = blocks::<48>(out, 0, matrix, vector);
    let first = blocks::<16>(out, first, matrix, vector);
    let first = blocks::<4>(out, first, matrix, vector);
    let first = blocks::<2>(out, first, matrix, vector);
    blocks::<1>(out, first, matrix, vector);
}

impl Condensed {
    pub(crate) fn new(system: &Lifted, horizon: usize) -> Result<Self, Error> {
        let (n, m) = (system.offset().len(), system.input_dim());
        let (dim, size, variables) = (system.state_dim(), system.state_dim() - n, horizon * m);
        check::within(
            "the condensed model",
            &[variables + horizon, n, size],
            check::MAX_VALUES / 4,
        )?;
        let (mut powers, mut fixed) = (Mat::zeros(horizon * n, size), vec![0.0; n * variables]);
        let mut frozen = Mat::zeros(
            if system.product(0).is_some() {
                n * variables
            } else {
                0
            },
            size,
        );
        // It takes `[x; z]` to the state that is decoded `k` steps later.
        let mut reach = Mat::<f64>::identity(n, dim);
        for k in 0..horizon {
            for l in 0..m {
                let (scale, direct) = (
                    system.scaling().scale()[l],
                    &reach * MatRef::from_column_major_slice(system.direct(l), dim, 1),
                );
                let product = system.product(l).map(|product| &reach * product);
                for i in 0..n {
                    let at = i * variables + (horizon - 1 - k) * m + l;
                    fixed[at] = direct[(i, 0)] / scale;
                    product.iter().for_each(|product| {
                        frozen
                            .row_mut(at)
                            .copy_from(product.row(i) * faer::Scale(scale.recip()))
                    });
                }
            }
            let power = &reach * system.drift();
            powers.subrows_mut(k * n, n).copy_from(&power);
            reach = faer::concat![[Mat::<f64>::zeros(n, n), power]];
        }
        if !powers.is_all_finite() {
            return Err(Error::IllConditioned);
        }
        let (centre, offset) = (system.scaling().centre().to_vec(), system.offset().to_vec());
        Ok(Self {
            horizon,
            dims: (n, m),
            powers,
            responses: fixed.clone(),
            fixed,
            frozen,
            centre,
            offset,
            weighted: vec![0.0; variables],
        })
    }

    pub(crate) fn is_frozen(&self) -> bool {
        self.frozen.nrows() > 0
    }

    /// Freezes the bilinear terms at `features`.
    #[inline(always)]
    pub(crate) fn freeze(&mut self, features: &[f64]) {
        self.responses.copy_from_slice(&self.fixed);
        add_product(&mut self.responses, &self.frozen, features);
    }

    /// The response of state `i` after input `t` to the inputs up to `t`.
    #[inline(always)]
    pub(crate) fn response(&self, t: usize, i: usize) -> &[f64] {
        let (end, m) = ((i + 1) * self.weighted.len(), self.dims.1);
        &self.responses[end - (t + 1) * m..end]
    }

    /// Writes the predicted states for zero features and zero inputs, under a constant disturbance.
    #[inline(always)]
    pub(crate) fn baseline_into(&self, disturbance: Option<&[f64]>, states: &mut [f64]) {
        let n = self.dims.0;
        states.fill(0.0);
        if let Some(disturbance) = disturbance {
            // What disturbs the features shows one step later than what disturbs the decoded state.
            add_product(states, &self.powers, &disturbance[n..]);
            states.copy_within(..states.len() - n, n);
            states[..n].copy_from_slice(&disturbance[..n]);
        }
        for i in 0..n {
            let mut level = self.offset[i];
            for t in 0..self.horizon {
                level += states[t * n + i];
                for (response, centre) in self.response(t, i).iter().zip(&self.centre) {
                    level -= response * centre;
                }
                states[t * n + i] = level;
            }
        }
    }

    /// Writes the lower triangle of `Sᵀ Q S + R`. Each column is the one an input later, moved up, plus
    /// the term of the last step.
    #[inline(always)]
    pub(crate) fn hessian_into(&mut self, objective: &Objective, hessian: &mut Mat<f64>) {
        let ((n, m), size) = (self.dims, self.weighted.len());
        let add_last_step = |column: &mut [f64], j: usize, weight: &dyn Fn(usize) -> f64| {
            for i in 0..n {
                let factor: f64 = (0..n)
                    .map(|k| weight(i * n + k) * self.responses[k * size + j])
                    .sum();
                add_scaled(
                    column,
                    factor,
                    &self.responses[i * size + j..(i + 1) * size],
                );
            }
        };
        // By lag from the diagonal, for each input of a stage, the running column needs no moving.
        for l in 0..m {
            let running = &mut self.weighted;
            running.fill(0.0);
            for j in (l..size).step_by(m).rev() {
                add_last_step(&mut running[..size - j], j, &|at| objective.q[at]);
                let column = &mut hessian.col_as_slice_mut(j)[j..];
                column.copy_from_slice(&running[..size - j]);
                add_scaled(column, 1.0, &objective.r[l * m + l..(l + 1) * m]);
            }
        }
        if objective.terminal != objective.q {
            (0..size).for_each(|j| {
                add_last_step(&mut hessian.col_as_slice_mut(j)[j..], j, &|at| {
                    objective.terminal[at] - objective.q[at]
                })
            });
        }
    }

    /// Writes the gradient at zero inputs, given the `states` that are predicted there.
    #[inline(always)]
    pub(crate) fn gradient_into(
        &self,
        objective: &Objective,
        states: &[f64],
        gradient: &mut [f64],
    ) {
        let (n, m) = self.dims;
        for (t, stage) in gradient.chunks_exact_mut(m).enumerate() {
            for (l, slope) in stage.iter_mut().enumerate() {
                *slope = -liftline_models::kernels::dot(
                    &objective.r[l * m..][..m],
                    &objective.inputs[t * m..],
                );
            }
        }
        for (t, state) in states.chunks_exact(n).enumerate() {
            for i in 0..n {
                add_scaled(
                    gradient,
                    objective.state_slope(t, state, i),
                    self.response(t, i),
                );
            }
        }
    }
}
