//! What every controller does around its solver: it remembers, estimates, follows its references,
//! and makes its input safe.

use liftline_dynamics::{self as dynamics, DiscreteSystem, QuadraticCost, Series, check};
use liftline_features::{Delays, Features};
use liftline_models::{self as models, AtRest, History};

use crate::constraints::Constraints;
use crate::objective::Objective;
use crate::{Error, MpcSettings};

/// What a controller last planned.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Plan {
    /// The inputs `u₀ … u_{T−1}`.
    pub inputs: Series,
    /// The predicted states `x₁ … x_T`.
    pub states: Series,
    /// The objective of (38), without the penalties of soft constraints.
    pub cost: f64,
    /// The iterations that the solver took.
    pub iterations: usize,
}

#[derive(Debug)]
pub(crate) struct Feedback {
    pub(crate) objective: Objective,
    pub(crate) constraints: Constraints,
    /// The state of the controller's system, and the disturbance that is added to its every step.
    pub(crate) state: Vec<f64>,
    pub(crate) disturbance: Vec<f64>,
    /// Set whenever the references or the disturbance change.
    pub(crate) changed: bool,
    history: History,
    delays: Delays,
    /// With an encoder the system's state is `[x; g(embedded state)]`, else the embedded state.
    encoder: Option<Features>,
    gain: Option<f64>,
    /// The state that the last input should lead to, were there no disturbance.
    expected: Option<Vec<f64>>,
    cost: QuadraticCost,
    steady_input: bool,
    reference: Option<(Series, Option<Series>)>,
    time: usize,
}

impl Feedback {
    pub(crate) fn new(
        system: &impl DiscreteSystem,
        n: usize,
        delays: Delays,
        encoder: Option<Features>,
        settings: &MpcSettings,
    ) -> Result<Self, Error> {
        let (dim, m) = (system.state_dim(), system.input_dim());
        let (objective, constraints) =
            (Objective::new(settings, (n, m))?, Constraints::new(settings)?);
        let gain = settings.disturbance_gain.unwrap_or(1.0);
        check::setting(
            "the disturbance gain",
            gain,
            gain > 0.0 && gain <= 1.0,
            "above 0 and at most 1",
        )?;
        let mut feedback = Self {
            history: History::new(delays, n, settings.cost.input_target())?,
            objective,
            constraints,
            state: vec![0.0; dim],
            disturbance: vec![0.0; dim],
            changed: true,
            delays,
            encoder,
            gain: settings.disturbance_gain,
            expected: None,
            cost: settings.cost.clone(),
            steady_input: settings.steady_input,
            reference: None,
            time: 0,
        };
        feedback.aim(system)?;
        let first = settings.first_input.as_deref().unwrap_or(&feedback.objective.inputs[..m]);
        check::vector("the first input", m, first)?;
        feedback.history = History::new(delays, n, &feedback.constraints.nearest_input(first)?)?;
        Ok(feedback)
    }

    /// The input that was last applied.
    #[inline]
    pub(crate) fn previous(&self) -> &[f64] {
        self.history.input()
    }

    #[inline]
    pub(crate) fn is_estimating(&self) -> bool {
        self.gain.is_some()
    }

    #[inline]
    fn lift_into(
        encoder: Option<&Features>,
        embedded: &[f64],
        state: &mut [f64],
    ) -> Result<(), models::Error> {
        let measured = state.len() - encoder.map_or(0, |encoder| encoder.feature_dim());
        state[..measured].copy_from_slice(&embedded[..measured]);
        Ok(encoder
            .map_or(Ok(()), |encoder| encoder.encode_into(embedded, &mut state[measured..]))?)
    }

    /// The system's state when the plant rests at the references of stage `t`.
    pub(crate) fn rest_into(&self, t: usize, state: &mut [f64]) -> Result<(), models::Error> {
        let (n, m) = self.objective.dims;
        let embedded = self
            .delays
            .at_rest(&self.objective.states[t * n..][..n], &self.objective.inputs[t * m..][..m])?;
        Self::lift_into(self.encoder.as_ref(), &embedded, state)
    }

    /// Takes in a measurement. `false` means that it is too large to plan from.
    #[inline]
    pub(crate) fn observe(
        &mut self,
        system: &impl DiscreteSystem,
        measured: &[f64],
        input: &[f64],
    ) -> Result<bool, dynamics::Error> {
        check::size("the input", self.objective.dims.1, input.len())?;
        self.history.observe(measured)?;
        let expected = self.expected.take();
        if Self::lift_into(self.encoder.as_ref(), self.history.embedded(), &mut self.state).is_err()
        {
            return Ok(false);
        }
        if let Some((gain, expected)) = self.gain.zip(expected) {
            for ((estimate, state), expected) in
                self.disturbance.iter_mut().zip(&self.state).zip(expected)
            {
                *estimate += gain * (state - expected - *estimate);
            }
        }
        if self.gain.is_some() || self.reference.is_some() {
            return Ok(self.aim(system).is_ok());
        }
        Ok(true)
    }

    /// Brings the references over the horizon up to date.
    fn aim(&mut self, system: &impl DiscreteSystem) -> Result<(), Error> {
        let (n, m) = self.objective.dims;
        self.changed = true;
        let at_rest = AtRest::new(self.delays, n, m, |embedded: &[f64], input: &[f64]| {
            let mut state = vec![0.0; self.disturbance.len()];
            Self::lift_into(self.encoder.as_ref(), embedded, &mut state)?;
            Ok(system
                .step(&state, input)?
                .iter()
                .zip(&self.disturbance)
                .map(|(next, push)| next + push)
                .collect())
        });
        let at = |series: &'_ Series, time: usize| time.min(series.len() - 1);
        for t in 0..self.objective.horizon {
            let (states, inputs) = self
                .reference
                .as_ref()
                .map_or((None, None), |(states, inputs)| (Some(states), inputs.as_ref()));
            let target =
                states.map_or(self.cost.target(), |states| &states[at(states, self.time + t + 1)]);
            let repeated = t > 0 && self.objective.states[(t - 1) * n..t * n] == *target;
            self.objective.states[t * n..][..n].copy_from_slice(target);
            let (earlier, own) = self.objective.inputs[..(t + 1) * m].split_at_mut(t * m);
            match inputs {
                Some(inputs) => own.copy_from_slice(&inputs[at(inputs, self.time + t)]),
                None if !self.steady_input => own.copy_from_slice(self.cost.input_target()),
                None if repeated => own.copy_from_slice(&earlier[(t - 1) * m..]),
                None => own.copy_from_slice(
                    &self
                        .cost
                        .clone()
                        .with_target(target)?
                        .steady_input(&at_rest, &self.constraints.limits)?,
                ),
            }
        }
        Ok(())
    }

    /// Turns the first input of a plan, or with none the last input, into the one to apply.
    #[inline]
    pub(crate) fn act(
        &mut self,
        system: &impl DiscreteSystem,
        planned: Option<&[f64]>,
        input: &mut [f64],
    ) -> Result<(), dynamics::Error> {
        input.copy_from_slice(&planned.unwrap_or(self.history.input())[..input.len()]);
        self.constraints.enforce(self.history.input(), input);
        self.history.apply(input)?;
        self.time += 1;
        if self.gain.is_some() {
            // A measurement that allowed no plan must not poison the estimate.
            self.expected = planned.and_then(|_| system.step(&self.state, input).ok());
            if planned.is_none() {
                self.disturbance.fill(0.0);
            }
        }
        Ok(())
    }

    pub(crate) fn hold(&mut self, input: &mut [f64]) -> Result<(), dynamics::Error> {
        self.history.hold_into(input)?;
        (self.expected, self.time) = (None, self.time + 1);
        Ok(())
    }

    pub(crate) fn reset(&mut self) {
        self.history.reset();
        self.disturbance.fill(0.0);
        (self.expected, self.time, self.changed) = (None, 0, true);
    }

    pub(crate) fn follow(&mut self, states: &Series, inputs: Option<&Series>) -> Result<(), Error> {
        for (series, dim) in
            [(Some(states), self.objective.dims.0), (inputs, self.objective.dims.1)]
        {
            check::size("the reference", dim, series.map_or(dim, Series::dim))?;
            check::at_least_one("the length of the reference", series.map_or(1, Series::len))?;
        }
        (self.reference, self.time) = (Some((states.clone(), inputs.cloned())), 0);
        Ok(())
    }

    /// The plan with the given flat inputs and predicted states.
    pub(crate) fn plan<'a>(
        &self,
        inputs: &[f64],
        states: impl Iterator<Item = &'a [f64]>,
        iterations: usize,
    ) -> Option<Plan> {
        let (n, m) = self.objective.dims;
        let states = Series::from_samples(n, states.map(|state| &state[..n])).ok()?;
        let inputs = Series::from_flat(m, inputs.to_vec()).ok()?;
        let cost = inputs
            .iter()
            .zip(states.iter())
            .enumerate()
            .map(|(t, (input, state))| self.objective.stage(t, input, state))
            .sum();
        Some(Plan { inputs, states, cost, iterations })
    }
}
