//! The weights and references over the horizon, flat for the solvers' inner loops.

use faer::MatRef;
use liftline_dynamics::{QuadraticCost, check};
use liftline_models::kernels::dot;

use crate::qp::MAX_VARIABLES;
use crate::{Error, MpcSettings};

#[derive(Clone, Debug)]
pub(crate) struct Objective {
    pub(crate) horizon: usize,
    /// The numbers of measured states and of inputs.
    pub(crate) dims: (usize, usize),
    pub(crate) q: Vec<f64>,
    pub(crate) terminal: Vec<f64>,
    pub(crate) r: Vec<f64>,
    /// The references of `x₁ … x_T`, and of `u₀ … u_{T−1}`.
    pub(crate) states: Vec<f64>,
    pub(crate) inputs: Vec<f64>,
}

impl Objective {
    pub(crate) fn new(settings: &MpcSettings, (n, m): (usize, usize)) -> Result<Self, Error> {
        let (cost, horizon) = (&settings.cost, settings.horizon);
        check::at_least_one("the number of inputs", m)?;
        check::size("the state weight Q", n, cost.q().nrows())?;
        check::size("the input weight R", m, cost.r().nrows())?;
        check::at_least_one("the horizon", horizon)?;
        check::within("horizon × inputs", &[horizon, m], MAX_VARIABLES)?;
        let terminal = settings
            .terminal
            .as_ref()
            .map_or(cost.q(), |weight| weight.as_ref());
        check::shape("the terminal weight", (n, n), terminal.shape())?;
        let flat = |matrix: MatRef<'_, f64>| {
            matrix
                .col_iter()
                .flat_map(|column| column.iter().copied())
                .collect()
        };
        Ok(Self {
            horizon,
            dims: (n, m),
            q: flat(cost.q()),
            terminal: flat(QuadraticCost::new(terminal, cost.r())?.q()),
            r: flat(cost.r()),
            states: cost.target().repeat(horizon),
            inputs: cost.input_target().repeat(horizon),
        })
    }

    /// The weight on the state that input `t` leads to.
    #[inline(always)]
    pub(crate) fn state_weight(&self, t: usize) -> &[f64] {
        if t + 1 == self.horizon {
            &self.terminal
        } else {
            &self.q
        }
    }

    /// Entry `i` of `Q (x − x̄)` at stage `t`.
    #[inline(always)]
    pub(crate) fn state_slope(&self, t: usize, state: &[f64], i: usize) -> f64 {
        slope(
            self.state_weight(t),
            &self.states[t * state.len()..],
            state,
            i,
        )
    }

    /// Entry `l` of `R (u − ū)` at stage `t`.
    #[inline(always)]
    pub(crate) fn input_slope(&self, t: usize, input: &[f64], l: usize) -> f64 {
        slope(&self.r, &self.inputs[t * input.len()..], input, l)
    }

    /// The cost of input `t` and of the measured state that it leads to.
    #[inline(always)]
    pub(crate) fn stage(&self, t: usize, input: &[f64], state: &[f64]) -> f64 {
        let mut cost = 0.0;
        for (i, x) in state.iter().enumerate() {
            cost += (x - self.states[t * state.len() + i]) * self.state_slope(t, state, i);
        }
        for (l, u) in input.iter().enumerate() {
            cost += (u - self.inputs[t * input.len() + l]) * self.input_slope(t, input, l);
        }
        cost
    }

    /// A cost this small is rounding, in the references or in states of about `size`.
    pub(crate) fn rounding(&self, size: f64) -> f64 {
        let norm = |weight: &[f64]| dot(weight, weight).sqrt();
        1e-24
            * (norm(&self.q) * (size * size + dot(&self.states, &self.states))
                + norm(&self.r) * dot(&self.inputs, &self.inputs))
    }
}

#[inline(always)]
fn slope(weight: &[f64], reference: &[f64], value: &[f64], i: usize) -> f64 {
    let (row, reference) = (
        &weight[i * value.len()..][..value.len()],
        &reference[..value.len()],
    );
    let mut sum = 0.0;
    for j in 0..value.len() {
        sum += row[j] * (value[j] - reference[j]);
    }
    sum
}
