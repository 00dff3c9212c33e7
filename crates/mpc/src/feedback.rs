//! What every controller does around its solver: it remembers, estimates, follows its references,
//! and makes its input safe.

use liftline_dynamics::{
    self as dynamics, Bounds, DiscreteSystem, Equilibrium, QuadraticCost, Series, check,
};
use liftline_features::{Delays, Features};
use liftline_models::kernels::add_scaled;
use liftline_models::{self as models, AtRest, History, Model, lift_into};

use crate::constraints::{Constraints, Subject};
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
    /// The furthest that a predicted state is outside its constraints.
    pub violation: f64,
    /// The iterations that the solver took.
    pub iterations: usize,
}

/// How measurements become the state of a controller's system.
#[derive(Debug)]
pub(crate) struct Sensing {
    measured: usize,
    delays: Delays,
    /// With an encoder the system's state is `[x; g(embedded state)]`, else the embedded state.
    encoder: Option<Features>,
    /// The range of the model's data and as much again; a measurement outside it is a glitch.
    plausible: Option<Bounds>,
}

impl Sensing {
    pub(crate) fn direct(states: usize) -> Self {
        Self {
            measured: states,
            delays: Delays::default(),
            encoder: None,
            plausible: None,
        }
    }

    pub(crate) fn of(model: &Model, lifted: bool) -> Self {
        let structure = model.structure();
        let plausible = model
            .metadata()
            .state_range
            .as_ref()
            .and_then(|range| range.widened(1.0).ok());
        Self {
            measured: structure.state_dim(),
            delays: structure.delays(),
            encoder: lifted.then(|| structure.encoder().clone()),
            plausible,
        }
    }

    pub(crate) fn is_lifted(&self) -> bool {
        self.encoder.is_some()
    }

    fn is_plausible(&self, state: &[f64]) -> bool {
        self.plausible
            .as_ref()
            .is_none_or(|range| range.contains(&state[..self.measured]))
    }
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
    sensing: Sensing,
    /// The size of typical states, which sets the level of rounding.
    size: f64,
    gain: Option<f64>,
    /// The state that the last input should lead to, were there no disturbance.
    expected: Option<Vec<f64>>,
    /// The estimate before this step, to go back to if the step finds no plan.
    last_disturbance: Vec<f64>,
    cost: QuadraticCost,
    steady_input: bool,
    reference: Option<(Series, Option<Series>)>,
    time: usize,
}

impl Feedback {
    pub(crate) fn new(
        system: &impl DiscreteSystem,
        sensing: Sensing,
        settings: &MpcSettings,
    ) -> Result<Self, Error> {
        let (dim, n, m, delays) = (
            system.state_dim(),
            sensing.measured,
            system.input_dim(),
            sensing.delays,
        );
        let (objective, constraints) = (
            Objective::new(settings, (n, m))?,
            Constraints::new(settings)?,
        );
        let gain = settings.disturbance_gain.unwrap_or(1.0);
        check::setting(
            "the disturbance gain",
            gain,
            gain > 0.0 && gain <= 1.0,
            "above 0 and at most 1",
        )?;
        check::positive("the tolerance", settings.tolerance)?;
        check::at_least_one("the iteration limit", settings.max_iterations)?;
        let mut feedback = Self {
            history: History::new(delays, n, settings.cost.input_target())?,
            objective,
            constraints,
            state: vec![0.0; dim],
            disturbance: vec![0.0; dim],
            changed: true,
            size: sensing.plausible.as_ref().map_or(1.0, |range| {
                range
                    .ranges()
                    .map(|(low, high)| high.max(-low))
                    .fold(0.0, f64::max)
            }),
            sensing,
            gain: settings.disturbance_gain,
            expected: None,
            last_disturbance: vec![0.0; dim],
            cost: settings.cost.clone(),
            steady_input: settings.steady_input,
            reference: None,
            time: 0,
        };
        feedback.aim(system)?;
        let first = settings
            .first_input
            .as_deref()
            .unwrap_or(&feedback.objective.inputs[..m]);
        check::vector("the first input", m, first)?;
        feedback.history = History::new(delays, n, &feedback.constraints.nearest_input(first)?)?;
        Ok(feedback)
    }

    /// A cost this small is rounding.
    pub(crate) fn rounding(&self) -> f64 {
        self.objective.rounding(self.size)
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

    /// The system's state when the plant rests at the references of stage `t`.
    pub(crate) fn rest_into(&self, t: usize, state: &mut [f64]) -> Result<(), models::Error> {
        let (n, m) = self.objective.dims;
        let embedded = self.sensing.delays.at_rest(
            &self.objective.states[t * n..][..n],
            &self.objective.inputs[t * m..][..m],
        )?;
        lift_into(self.sensing.encoder.as_ref(), &embedded, state)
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
        let lifted = lift_into(
            self.sensing.encoder.as_ref(),
            self.history.embedded(),
            &mut self.state,
        )
        .is_ok();
        if let Some(gain) = self.gain {
            self.last_disturbance.copy_from_slice(&self.disturbance);
            let expected = self
                .expected
                .take()
                .filter(|_| lifted && self.sensing.is_plausible(measured));
            for ((estimate, state), expected) in self
                .disturbance
                .iter_mut()
                .zip(&self.state)
                .zip(expected.into_iter().flatten())
            {
                *estimate += gain * (state - expected - *estimate);
            }
        }
        Ok(lifted && (self.gain.is_none() && self.reference.is_none() || self.aim(system).is_ok()))
    }

    /// The input that holds the system nearest to `target` under `disturbance`.
    fn steady(
        &self,
        system: &impl DiscreteSystem,
        target: &[f64],
        disturbance: &[f64],
    ) -> Result<Vec<f64>, Error> {
        let at_rest = AtRest {
            system,
            encoder: self.sensing.encoder.as_ref(),
            delays: self.sensing.delays,
            disturbance,
        };
        Ok(Equilibrium::nearest(
            &at_rest,
            &self.cost.clone().with_target(target)?,
            &self.constraints.limits,
        )?
        .input)
    }

    /// Brings the references over the horizon up to date.
    fn aim(&mut self, system: &impl DiscreteSystem) -> Result<(), Error> {
        let (n, m) = self.objective.dims;
        self.changed = true;
        let (states, inputs) = self
            .reference
            .as_ref()
            .map_or((None, None), |(states, inputs)| {
                (Some(states), inputs.as_ref())
            });
        let at = |series: &'_ Series, t: usize| (self.time + t).min(series.len() - 1);
        // Given inputs know nothing of the disturbance, so they get what it changes in the steady one.
        let mut correction = Vec::new();
        if let Some(states) = states.filter(|_| inputs.is_some() && self.gain.is_some()) {
            correction = self.steady(system, &states[at(states, 1)], &self.disturbance[..n])?;
            add_scaled(
                &mut correction,
                -1.0,
                &self.steady(system, &states[at(states, 1)], &vec![0.0; n])?,
            );
        }
        for t in 0..self.objective.horizon {
            let target = states.map_or(self.cost.target(), |states| &states[at(states, t + 1)]);
            let repeated = t > 0 && self.objective.states[(t - 1) * n..t * n] == *target;
            let searched = (self.steady_input && inputs.is_none() && !repeated)
                .then(|| self.steady(system, target, &self.disturbance[..n]))
                .transpose()?;
            self.objective.states[t * n..][..n].copy_from_slice(target);
            let (earlier, own) = self.objective.inputs[..(t + 1) * m].split_at_mut(t * m);
            own.copy_from_slice(match (inputs, &searched) {
                (Some(inputs), _) => &inputs[at(inputs, t)],
                (None, Some(steady)) => steady,
                (None, None) if repeated => &earlier[(t - 1) * m..],
                (None, None) => self.cost.input_target(),
            });
            add_scaled(own, 1.0, &correction);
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
            if planned.is_none() {
                self.disturbance.copy_from_slice(&self.last_disturbance);
            } else if self.sensing.is_plausible(&self.state) {
                self.expected = system.step(&self.state, input).ok();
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
        for (series, dim) in [
            (Some(states), self.objective.dims.0),
            (inputs, self.objective.dims.1),
        ] {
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
        let limits = || {
            self.constraints
                .stage
                .iter()
                .filter(|limit| limit.subject == Subject::State)
        };
        let violations = states.iter().flat_map(|state| {
            limits().map(move |limit| limit.violation(limit.value(&[], &[], state)))
        });
        Some(Plan {
            violation: violations.fold(0.0, f64::max),
            inputs,
            states,
            cost,
            iterations,
        })
    }
}
