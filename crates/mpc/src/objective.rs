//! The cost of (38): its weights, and its references over the horizon.
//!
//! Stage `t` is the input `uₜ` together with the state `xₜ₊₁` that it leads to.

use faer::{Mat, MatRef};
use liftline_dynamics::{Bounds, DiscreteSystem, QuadraticCost, check};
use liftline_feedback::stages::stage;
use liftline_feedback::{Inputs, Sensing, Situation};

use crate::qp::MAX_VARIABLES;
use crate::terminal::{OperatingPoint, TerminalCost, Weights};
use crate::{Error, MpcSettings};

/// The square of the relative error that a simulated state may carry.
const SQUARED_ROUNDING: f64 = 1e-24;
/// A nonlinear model is linearised anew once its target has moved by this share of a spread.
const TERMINAL_REACH: f64 = 0.2;

#[derive(Clone, Debug)]
pub(crate) struct Objective {
    pub(crate) horizon: usize,
    /// The number of measured states.
    pub(crate) state_dim: usize,
    pub(crate) input_dim: usize,
    /// The symmetric weights, flat for the solvers' inner loops.
    pub(crate) q: Vec<f64>,
    pub(crate) last_q: Vec<f64>,
    pub(crate) r: Vec<f64>,
    /// The weight on the change of each input; empty if none has one.
    pub(crate) change: Vec<f64>,
    pub(crate) terminal: Option<TerminalCost>,
    /// The references of `x₁ … x_T`.
    pub(crate) states: Vec<f64>,
    /// The references of `u₀ … u_{T−1}`.
    pub(crate) inputs: Vec<f64>,
    /// The revision of the references that these are copies of.
    revision: Option<u64>,
}

impl Objective {
    pub(crate) fn new(settings: &MpcSettings, n: usize, m: usize) -> Result<Self, Error> {
        let cost = &settings.task.cost;
        let horizon = settings.task.horizon.unwrap_or(0);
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
            revision: None,
            terminal: None,
            state_dim: n,
            input_dim: m,
            q: flat(cost.q()),
            last_q: flat(terminal_cost.q()),
            r: flat(cost.r()),
            states: cost.target().repeat(horizon),
            inputs: cost.input_target().repeat(horizon),
        })
    }

    /// Takes the references of `now`.
    #[inline]
    pub(crate) fn follow(&mut self, now: &Situation<'_>) -> Result<(), Error> {
        if self.revision != Some(now.references.revision) {
            self.states.copy_from_slice(&now.references.states);
            self.inputs.copy_from_slice(&now.references.inputs);
            self.write_terminal_reference(now)?;
            self.revision = Some(now.references.revision);
        }
        Ok(())
    }

    /// Moves each reference of an angle to the branch that a plan passes at its stage, which makes
    /// the cost come round with the angle. `planned` gives the measured states of a stage.
    pub(crate) fn follow_turns<'a>(
        &mut self,
        now: &Situation<'_>,
        planned: impl Fn(usize) -> &'a [f64],
    ) -> Result<(), Error> {
        if now.sensing.angles.is_empty() || now.sensing.has_hidden_states() {
            return Ok(());
        }
        for (t, target) in self.states.chunks_exact_mut(self.state_dim).enumerate() {
            now.sensing.angles.move_near(target, planned(t));
        }
        self.write_terminal_reference(now)
    }

    /// Gives the terminal cost its reference: the equilibrium of the last stage.
    fn write_terminal_reference(&mut self, now: &Situation<'_>) -> Result<(), Error> {
        let Some(terminal) = &mut self.terminal else {
            return Ok(());
        };
        let last = self.horizon - 1;
        let (mut newest, inputs) = equilibrium(now, last);
        if !now.sensing.has_hidden_states() {
            (now.sensing.angles).move_near(&mut newest, stage(&self.states, last, self.state_dim));
        }

        let (state, last_input) = terminal.reference.split_at_mut(now.state.len());
        last_input.copy_from_slice(&stage(&self.inputs, last, self.input_dim)[..last_input.len()]);
        Ok(now.sensing.resting_state_into(&newest, &inputs, state)?)
    }

    /// The operating point of the last stage, if the terminal cost has none or one far from it.
    /// Without data to measure it by, any distance is far.
    pub(crate) fn new_operating_point(&self, now: &Situation<'_>) -> Option<OperatingPoint> {
        let (sensing, last) = (now.sensing, self.horizon - 1);
        let target = stage(&now.references.states, last, self.state_dim);
        let is_near = |terminal: &TerminalCost| {
            (0..target.len()).all(|i| {
                let distance = (sensing.angles).difference(i, target[i], terminal.point.target[i]);
                distance.abs() <= TERMINAL_REACH * sensing.spreads.get(i).unwrap_or(&0.0)
            })
        };
        if self.terminal.as_ref().is_some_and(is_near) {
            return None;
        }

        let (state, inputs) = equilibrium(now, last);
        Some(OperatingPoint {
            target: target.to_vec(),
            state: state.to_vec(),
            inputs: inputs.to_vec(),
        })
    }

    /// Solves for the terminal cost at `point`. After an error the last one stays.
    pub(crate) fn solve_terminal_cost(
        &mut self,
        system: &dyn DiscreteSystem,
        sensing: &Sensing,
        point: OperatingPoint,
    ) -> Result<(), Error> {
        let weights = Weights {
            q: &self.q,
            r: &self.r,
            change: &self.change,
        };
        self.terminal = Some(TerminalCost::new(system, sensing, point, weights)?);
        self.revision = None;
        Ok(())
    }

    /// The weight on the state of stage `t`.
    #[inline(always)]
    pub(crate) fn state_weight(&self, t: usize) -> &[f64] {
        if t + 1 == self.horizon {
            &self.last_q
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

/// The measured and hidden states of the equilibrium of stage `t`, and all its inputs.
fn equilibrium(now: &Situation<'_>, t: usize) -> (Inputs, Inputs) {
    let (references, roles) = (now.references, &now.sensing.roles);
    let mut inputs = Inputs::from_elem(0.0, roles.input_dim());
    roles.join(
        stage(&references.inputs, t, roles.chosen().len()),
        stage(&references.measured, t, roles.measured().len()),
        &mut inputs,
    );
    let newest = stage(&references.equilibria, t, now.sensing.newest_dim);
    (Inputs::from_slice(newest), inputs)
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
