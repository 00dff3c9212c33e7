//! The cost of (38): its weights, and its references over the horizon.
//!
//! Stage `t` is the input `uₜ` together with the state `xₜ₊₁` that it leads to.

use faer::{Mat, MatRef};
use liftline_dynamics::{Bounds, QuadraticCost, check};

use crate::beyond::Beyond;
use crate::qp::MAX_VARIABLES;
use crate::stages::stage;
use crate::{Error, MpcSettings};

/// The square of the relative error that a simulated state may carry.
const SQUARED_ROUNDING: f64 = 1e-24;

#[derive(Clone, Debug)]
pub(crate) struct Objective {
    pub(crate) horizon: usize,
    /// The number of measured states.
    pub(crate) state_dim: usize,
    pub(crate) input_dim: usize,
    /// The symmetric weights, flat for the solvers' inner loops.
    pub(crate) q: Vec<f64>,
    pub(crate) terminal: Vec<f64>,
    pub(crate) r: Vec<f64>,
    /// The weight on the change of each input; empty if none has one.
    pub(crate) change: Vec<f64>,
    pub(crate) beyond: Option<Beyond>,
    /// The references of `x₁ … x_T`.
    pub(crate) states: Vec<f64>,
    /// The references of `u₀ … u_{T−1}`.
    pub(crate) inputs: Vec<f64>,
}

impl Objective {
    pub(crate) fn new(settings: &MpcSettings, n: usize, m: usize) -> Result<Self, Error> {
        let cost = &settings.cost;
        let horizon = settings.horizon;
        check::at_least_one("the number of inputs", m)?;
        check::size("the state weight Q", n, cost.q().nrows())?;
        check::size("the input weight R", m, cost.r().nrows())?;
        check::at_least_one("the horizon", horizon)?;
        check::within("horizon × inputs", &[horizon, m], MAX_VARIABLES)?;

        // The terminal weight must pass the same checks as `Q`.
        let terminal = match &settings.terminal {
            Some(weight) => weight.as_ref(),
            None => cost.q(),
        };
        check::shape("the terminal weight", (n, n), terminal.shape())?;
        let terminal_cost = QuadraticCost::new(terminal, cost.r())?;

        let mut change = settings.change_weights.clone();
        if !change.is_empty() {
            check::size("the weights on the changes", m, change.len())?;
        }
        for &weight in &change {
            check::non_negative("a weight on a change", weight)?;
        }
        if change.iter().all(|&weight| weight == 0.0) {
            change.clear();
        }

        Ok(Self {
            horizon,
            change,
            beyond: None,
            state_dim: n,
            input_dim: m,
            q: flat(cost.q()),
            terminal: flat(terminal_cost.q()),
            r: flat(cost.r()),
            states: cost.target().repeat(horizon),
            inputs: cost.input_target().repeat(horizon),
        })
    }

    /// The weight on the state of stage `t`.
    #[inline(always)]
    pub(crate) fn state_weight(&self, t: usize) -> &[f64] {
        if t + 1 == self.horizon {
            &self.terminal
        } else {
            &self.q
        }
    }

    /// Whether stages `s` and `t` have the same references.
    pub(crate) fn has_same_references(&self, s: usize, t: usize) -> bool {
        let (n, m) = (self.state_dim, self.input_dim);
        stage(&self.states, s, n) == stage(&self.states, t, n)
            && stage(&self.inputs, s, m) == stage(&self.inputs, t, m)
    }

    /// Column `l` of `R`, from its diagonal down.
    #[inline(always)]
    pub(crate) fn input_weight_from_diagonal(&self, l: usize) -> &[f64] {
        &stage(&self.r, l, self.input_dim)[l..]
    }

    /// Entry `i` of `Q (x − x̄)` at stage `t`.
    #[inline(always)]
    pub(crate) fn state_slope(&self, t: usize, state: &[f64], i: usize) -> f64 {
        let reference = stage(&self.states, t, state.len());
        slope(self.state_weight(t), reference, state, i)
    }

    /// Entry `l` of `R (u − ū)` at stage `t`.
    #[inline(always)]
    pub(crate) fn input_slope(&self, t: usize, input: &[f64], l: usize) -> f64 {
        slope(&self.r, stage(&self.inputs, t, input.len()), input, l)
    }

    /// `(x − x̄)ᵀ Q (x − x̄) + (u − ū)ᵀ R (u − ū)` at stage `t`.
    #[inline(always)]
    pub(crate) fn stage_cost(&self, t: usize, input: &[f64], state: &[f64]) -> f64 {
        let state_reference = stage(&self.states, t, state.len());
        let input_reference = stage(&self.inputs, t, input.len());
        let mut cost = 0.0;
        for i in 0..state.len() {
            cost += (state[i] - state_reference[i]) * self.state_slope(t, state, i);
        }
        for l in 0..input.len() {
            cost += (input[l] - input_reference[l]) * self.input_slope(t, input, l);
        }
        cost
    }

    /// The cost of going from the `previous` input to `input`.
    #[inline(always)]
    pub(crate) fn change_cost(&self, previous: &[f64], input: &[f64]) -> f64 {
        let weights = self.change.iter().enumerate();
        weights
            .map(|(l, weight)| weight * (input[l] - previous[l]).powi(2))
            .sum()
    }

    /// The cost of all stages, which start after the `previous` input. Each of `states` starts with
    /// the measured ones.
    #[inline(always)]
    pub(crate) fn cost_of_stages<'a>(
        &self,
        mut previous: &'a [f64],
        inputs: &'a [f64],
        states: impl Iterator<Item = &'a [f64]>,
    ) -> f64 {
        let mut cost = 0.0;
        for (t, (input, state)) in inputs.chunks_exact(self.input_dim).zip(states).enumerate() {
            cost += self.stage_cost(t, input, &state[..self.state_dim]);
            cost += self.change_cost(previous, input);
            previous = input;
        }
        cost
    }

    /// Adds the weights on the changes to the lower triangle of the Hessian in all inputs.
    #[inline(always)]
    pub(crate) fn add_change_hessian(&self, hessian: &mut Mat<f64>) {
        let m = self.input_dim;
        for (j, &weight) in (0..hessian.ncols()).zip(self.change.iter().cycle()) {
            hessian[(j, j)] += weight;
            if let Some(earlier) = j.checked_sub(m) {
                hessian[(earlier, earlier)] += weight;
                hessian[(j, earlier)] -= weight;
            }
        }
    }

    /// A cost this small is rounding, in the references or in states anywhere in `state_range`.
    pub(crate) fn rounding(&self, state_range: Option<&Bounds>) -> f64 {
        let mut cost = weighted_squares(&self.q, self.state_dim, &self.states)
            + weighted_squares(&self.r, self.input_dim, &self.inputs);
        if let Some(range) = state_range {
            let (lower, upper) = (range.lower(), range.upper());
            let corners = weighted_squares(&self.q, self.state_dim, lower)
                + weighted_squares(&self.q, self.state_dim, upper);
            cost += self.horizon as f64 * corners;
        }
        SQUARED_ROUNDING * cost
    }
}

fn flat(matrix: MatRef<'_, f64>) -> Vec<f64> {
    let columns = matrix.col_iter();
    columns.flat_map(|column| column.iter().copied()).collect()
}

/// Entry `i` of `weight · (value − reference)`.
#[inline(always)]
fn slope(weight: &[f64], reference: &[f64], value: &[f64], i: usize) -> f64 {
    let row = stage(weight, i, value.len());
    let mut sum = 0.0;
    for j in 0..value.len() {
        sum += row[j] * (value[j] - reference[j]);
    }
    sum
}

/// `Σ Wᵢᵢ vᵢ²` over every vector `v` of length `dim` in `vectors`.
fn weighted_squares(weight: &[f64], dim: usize, vectors: &[f64]) -> f64 {
    let mut sum = 0.0;
    for vector in vectors.chunks_exact(dim) {
        for (i, value) in vector.iter().enumerate() {
            sum += weight[i * dim + i] * value * value;
        }
    }
    sum
}
