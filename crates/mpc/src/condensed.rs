//! The predictions of a linear model, or of a bilinear one frozen at `z₀`, in terms of its inputs.
//!
//! With `B₀ = B + H z₀` held over the horizon,
//!
//! ```text
//! xₜ₊₁ = c + C Aᵗ⁺¹ z₀ + Σₛ C Aᵗ⁻ˢ B₀ vₛ,        or stacked,   x = baseline + P z₀ + S u
//! ```
//!
//! The products `C Aᵏ` and `C Aᵏ H` do not depend on `z₀`, so a step needs only matrix–vector
//! products. The response to an input does not depend on when it acts, so the last block row of `S`
//! holds all the others, and the Hessian is built by a recurrence.

use faer::{Mat, MatRef};
use liftline_dynamics::{DiscreteSystem, check};
use liftline_models::kernels::{add_scaled, dot};

use crate::objective::Objective;
use crate::stages::stage;
use crate::{Error, Lifted};

#[derive(Debug)]
pub(crate) struct Condensed {
    horizon: usize,
    state_dim: usize,
    input_dim: usize,
    /// `P`: each `C Aᵗ⁺¹`, stacked.
    pub(crate) powers: Mat<f64>,
    /// The last block row of `S`: for each state, the response of its last value to every input.
    responses: Vec<f64>,
    /// The responses are `fixed + per_feature · z₀`. For a linear model `per_feature` is empty.
    fixed: Vec<f64>,
    per_feature: Mat<f64>,
    /// The input at which the scaled input is zero.
    centre: Vec<f64>,
    /// The decoder's `c`.
    offset: Vec<f64>,
    /// Room for a column of the Hessian.
    column: Vec<f64>,
}

impl Condensed {
    pub(crate) fn new(system: &Lifted, horizon: usize) -> Result<Self, Error> {
        let n = system.offset().len();
        let m = system.input_dim();
        let dim = system.state_dim();
        let features = dim - n;
        let variables = horizon * m;
        let factors = [variables + horizon, n, features];
        check::within("the condensed model", &factors, check::MAX_VALUES / 4)?;

        let mut powers = Mat::zeros(horizon * n, features);
        let mut fixed = vec![0.0; n * variables];
        let is_bilinear = system.product(0).is_some();
        let mut per_feature = Mat::zeros(if is_bilinear { fixed.len() } else { 0 }, features);

        // `ahead` takes `[x; z]` to the state that is decoded `lag` steps later.
        let mut ahead = Mat::<f64>::identity(n, dim);
        for lag in 0..horizon {
            for l in 0..m {
                // The entry of state `i` for the input that acts `lag` steps before the last one.
                let entry = |i: usize| i * variables + (horizon - 1 - lag) * m + l;
                let scale = system.scaling().scale()[l];

                let direct = &ahead * MatRef::from_column_major_slice(system.direct(l), dim, 1);
                for i in 0..n {
                    fixed[entry(i)] = direct[(i, 0)] / scale;
                }

                if let Some(product) = system.product(l) {
                    let product = &ahead * product;
                    for i in 0..n {
                        let unscaled = product.row(i) * faer::Scale(scale.recip());
                        per_feature.row_mut(entry(i)).copy_from(unscaled);
                    }
                }
            }

            let power = &ahead * system.drift();
            powers.subrows_mut(lag * n, n).copy_from(&power);
            ahead = faer::concat![[Mat::<f64>::zeros(n, n), power]];
        }
        if !powers.is_all_finite() {
            return Err(Error::IllConditioned);
        }

        Ok(Self {
            horizon,
            state_dim: n,
            input_dim: m,
            powers,
            responses: fixed.clone(),
            fixed,
            per_feature,
            centre: system.scaling().centre().to_vec(),
            offset: system.offset().to_vec(),
            column: vec![0.0; variables],
        })
    }

    /// Whether `S` depends on `z₀`.
    pub(crate) fn is_bilinear(&self) -> bool {
        self.per_feature.nrows() > 0
    }

    /// Freezes the bilinear terms at `features`.
    #[inline(always)]
    pub(crate) fn freeze(&mut self, features: &[f64]) {
        self.responses.copy_from_slice(&self.fixed);
        add_product(&mut self.responses, &self.per_feature, features);
    }

    /// A row of `S`: the response of state `i` after input `t` to the inputs up to `t`.
    #[inline(always)]
    pub(crate) fn response(&self, t: usize, i: usize) -> &[f64] {
        let end = (i + 1) * self.column.len();
        &self.responses[end - (t + 1) * self.input_dim..end]
    }

    /// `states += S · inputs`.
    #[inline(always)]
    pub(crate) fn add_responses(&self, states: &mut [f64], inputs: &[f64]) {
        for (t, state) in states.chunks_exact_mut(self.state_dim).enumerate() {
            for (i, value) in state.iter_mut().enumerate() {
                *value += dot(self.response(t, i), inputs);
            }
        }
    }

    /// Writes the predicted states for zero features and zero inputs, under a constant disturbance.
    #[inline(always)]
    pub(crate) fn baseline_into(&self, disturbance: Option<&[f64]>, states: &mut [f64]) {
        let n = self.state_dim;

        // What the disturbance adds at each step. On the features, it shows one step later than on
        // the decoded state.
        states.fill(0.0);
        if let Some(disturbance) = disturbance {
            add_product(states, &self.powers, &disturbance[n..]);
            states.copy_within(..states.len() - n, n);
            states[..n].copy_from_slice(&disturbance[..n]);
        }

        // Sum that over the steps, with the effect of a zero input, which is `−centre` before
        // scaling.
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

    /// Writes the lower triangle of `Sᵀ Q S + R`.
    ///
    /// An input acts on the states as the same input one stage later does, and on one state more.
    /// So from its diagonal down, its column is that of the later input plus the term of the last
    /// state.
    #[inline(always)]
    pub(crate) fn hessian_into(&mut self, objective: &Objective, hessian: &mut Mat<f64>) {
        let m = self.input_dim;
        let variables = self.column.len();
        let last_state = LastState {
            responses: &self.responses,
            dim: self.state_dim,
            variables,
        };

        for l in 0..m {
            self.column.fill(0.0);
            for j in (l..variables).step_by(m).rev() {
                let running = &mut self.column[..variables - j];
                last_state.add_term(running, j, |entry| objective.q[entry]);

                let column = &mut hessian.col_as_slice_mut(j)[j..];
                column.copy_from_slice(running);
                add_scaled(column, 1.0, objective.input_weight_from_diagonal(l));
            }
        }

        // The recurrence has weighed the last state by `Q`, like all others.
        if objective.terminal != objective.q {
            let surplus = |entry: usize| objective.terminal[entry] - objective.q[entry];
            for j in 0..variables {
                last_state.add_term(&mut hessian.col_as_slice_mut(j)[j..], j, surplus);
            }
        }
    }

    /// Writes the gradient at zero inputs, `Sᵀ Q (x − x̄) − R ū`, given the `states` predicted
    /// there.
    #[inline(always)]
    pub(crate) fn gradient_into(
        &self,
        objective: &Objective,
        states: &[f64],
        gradient: &mut [f64],
    ) {
        let m = self.input_dim;
        for (t, slopes) in gradient.chunks_exact_mut(m).enumerate() {
            for (l, slope) in slopes.iter_mut().enumerate() {
                *slope = -dot(stage(&objective.r, l, m), stage(&objective.inputs, t, m));
            }
        }

        for (t, state) in states.chunks_exact(self.state_dim).enumerate() {
            for i in 0..self.state_dim {
                add_scaled(
                    gradient,
                    objective.state_slope(t, state, i),
                    self.response(t, i),
                );
            }
        }
    }
}

/// The last block row of `S`, called `L` here.
struct LastState<'a> {
    responses: &'a [f64],
    dim: usize,
    variables: usize,
}

impl LastState<'_> {
    /// Adds column `j` of `Lᵀ W L`, from its diagonal down. `weight` gives the flat entries of `W`.
    #[inline(always)]
    fn add_term(&self, column: &mut [f64], j: usize, weight: impl Fn(usize) -> f64) {
        let row = |i: usize| stage(self.responses, i, self.variables);
        for i in 0..self.dim {
            let weighted = (0..self.dim).map(|k| weight(i * self.dim + k) * row(k)[j]);
            add_scaled(column, weighted.sum(), &row(i)[j..]);
        }
    }
}

/// `out += matrix · vector`, in blocks of rows that are as large as the registers can sum.
#[inline(always)]
pub(crate) fn add_product(out: &mut [f64], matrix: &Mat<f64>, vector: &[f64]) {
    let done = add_blocks::<48>(out, 0, matrix, vector);
    let done = add_blocks::<16>(out, done, matrix, vector);
    let done = add_blocks::<4>(out, done, matrix, vector);
    let done = add_blocks::<2>(out, done, matrix, vector);
    add_blocks::<1>(out, done, matrix, vector);
}

/// Does as many whole blocks of `ROWS` rows as follow the `done` ones, and returns the new count.
#[inline(always)]
fn add_blocks<const ROWS: usize>(
    out: &mut [f64],
    mut done: usize,
    matrix: &Mat<f64>,
    vector: &[f64],
) -> usize {
    let (blocks, _) = out[done..].as_chunks_mut::<ROWS>();
    for block in blocks {
        let mut sums = *block;
        for (j, factor) in vector.iter().enumerate() {
            let column = &matrix.col_as_slice(j)[done..done + ROWS];
            for i in 0..ROWS {
                sums[i] += factor * column[i];
            }
        }
        *block = sums;
        done += ROWS;
    }
    done
}
