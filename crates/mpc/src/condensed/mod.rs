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
//!
//! Measured inputs have [`responses`] of their own, which join the baseline. The cost beyond the
//! horizon needs the whole last state ([`ending`]).

mod ending;
mod generator;
mod responses;

use faer::Mat;
use liftline_dynamics::{DiscreteSystem, check};
use liftline_feedback::stages::stage;
use liftline_models::kernels::{add_product, add_scaled, dot};

pub(crate) use self::ending::Ending;
pub(crate) use self::generator::Generator;
use self::responses::{Responses, forecast_responses};
use crate::objective::Objective;
use crate::problem::Problem;
use crate::{Error, Lifted};

#[derive(Clone, Debug)]
pub(crate) struct Condensed {
    horizon: usize,
    state_dim: usize,
    input_dim: usize,
    /// `P`: each `C Aᵗ⁺¹`, stacked.
    pub(crate) powers: Mat<f64>,
    /// `S`, and the same for the measured inputs.
    chosen: Responses,
    measured: Responses,
    /// What the changes of a forecast disturbance add to the predictions, for each of its states.
    by_forecast: Mat<f64>,
    /// The decoder's `c`.
    offset: Vec<f64>,
    /// Room for a column of the Hessian.
    column: Vec<f64>,
}

impl Condensed {
    pub(crate) fn new(system: &Lifted, problem: &Problem<'_>) -> Result<Self, Error> {
        let horizon = problem.objective.horizon;
        let roles = &problem.sensing.roles;
        let n = system.offset().len();
        let dim = system.state_dim();
        let features = dim - n;
        let factors = [horizon * (system.input_dim() + 1), n, features];
        check::within("the condensed model", &factors, check::MAX_VALUES / 4)?;

        let mut powers = Mat::zeros(horizon * n, features);
        let mut chosen = Responses::zeros(system, roles.chosen(), n, horizon);
        let mut measured = Responses::zeros(system, roles.measured(), n, horizon);

        // `ahead` takes `[x; z]` to the state that is decoded `lag` steps later.
        let mut ahead = Mat::<f64>::identity(n, dim);
        for lag in 0..horizon {
            chosen.write_lag(system, lag, &ahead);
            measured.write_lag(system, lag, &ahead);

            let power = &ahead * system.drift();
            powers.subrows_mut(lag * n, n).copy_from(&power);
            ahead = faer::concat![[Mat::<f64>::zeros(n, n), power]];
        }
        if !powers.is_all_finite() {
            return Err(Error::IllConditioned);
        }

        let mut by_forecast = Mat::zeros(horizon * n, 0);
        if let Some(forecast) = problem.forecast {
            by_forecast = Mat::zeros(horizon * n, forecast.state().len());
            for (t, response) in forecast_responses(system, forecast, horizon).enumerate() {
                (by_forecast.subrows_mut(t * n, n)).copy_from(response.subrows(0, n));
            }
        }

        Ok(Self {
            by_forecast,
            horizon,
            state_dim: n,
            input_dim: roles.chosen().len(),
            powers,
            chosen,
            measured,
            offset: system.offset().to_vec(),
            column: vec![0.0; horizon * roles.chosen().len()],
        })
    }

    /// Whether `S` depends on `z₀`.
    pub(crate) fn is_bilinear(&self) -> bool {
        self.chosen.is_bilinear()
    }

    /// Freezes the bilinear terms at `features`.
    #[inline(always)]
    pub(crate) fn freeze(&mut self, features: &[f64]) {
        self.chosen.freeze(features);
        self.measured.freeze(features);
    }

    /// A row of `S`: the response of state `i` after input `t` to the inputs up to `t`.
    #[inline(always)]
    pub(crate) fn response(&self, t: usize, i: usize) -> &[f64] {
        self.chosen.after(t, i)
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

    /// Writes the predicted states for zero features and zero chosen inputs, under the measured
    /// inputs and the disturbance of `problem`.
    #[inline(always)]
    pub(crate) fn baseline_into(&self, problem: &Problem<'_>, states: &mut [f64]) {
        let n = self.state_dim;

        // What the disturbance adds at each step. On the features, it shows one step later than on
        // the decoded state.
        states.fill(0.0);
        if let Some(disturbance) = problem.disturbance {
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
                level -= self.chosen.of_first_centre(t, i);
                states[t * n + i] = level;
            }
        }

        if let Some(forecast) = problem.forecast {
            add_product(states, &self.by_forecast, forecast.state());
        }
        if !problem.references.measured.is_empty() {
            for (k, state) in states.iter_mut().enumerate() {
                *state += (self.measured).effect(k / n, k % n, &problem.references.measured);
            }
        }
    }

    /// Writes the lower triangle of `Sᵀ Q S + R`, with the weights on the changes of the inputs.
    ///
    /// An input acts on the states as the same input one stage later does, and on one state more.
    /// So from its diagonal down, its column is that of the later input plus the term of the last
    /// state.
    #[inline(always)]
    pub(crate) fn hessian_into(&mut self, objective: &Objective, hessian: &mut Mat<f64>) {
        let m = self.input_dim;
        let variables = self.column.len();
        let last_state = LastState {
            responses: &self.chosen.values,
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
        if objective.last_q != objective.q {
            let surplus = |entry: usize| objective.last_q[entry] - objective.q[entry];
            for j in 0..variables {
                last_state.add_term(&mut hessian.col_as_slice_mut(j)[j..], j, surplus);
            }
        }
        objective.add_change_hessian(hessian);
    }

    /// Writes the gradient at zero inputs, `Sᵀ Q (x − x̄) − R ū`, given the `states` predicted
    /// there. The first change counts from the `previous` input, which may be empty for zero.
    #[inline(always)]
    pub(crate) fn gradient_into(
        &self,
        objective: &Objective,
        previous: &[f64],
        states: &[f64],
        gradient: &mut [f64],
    ) {
        let m = self.input_dim;
        for (t, slopes) in gradient.chunks_exact_mut(m).enumerate() {
            for (l, slope) in slopes.iter_mut().enumerate() {
                *slope = -dot(stage(&objective.r, l, m), stage(&objective.inputs, t, m));
            }
        }
        for ((slope, weight), input) in gradient.iter_mut().zip(&objective.change).zip(previous) {
            *slope -= weight * input;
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
