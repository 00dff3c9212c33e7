//! A state-space model on a grid.
//!
//! The outputs do not act on the future, so they have no axes: a step only computes them for its
//! cost. The axes are the hidden states, and the inputs that have yet to arrive.

use liftline_dynamics::{self as dynamics, Bounds, DiscreteSystem, QuadraticCost};
use liftline_features::Grid;
use liftline_feedback::HiddenState;
use liftline_models::{Model, StateSpace};

use super::charges::{Charges, clamped};
use super::grid;
use super::settings::Ranges;
use crate::Error;

/// The axis of a hidden state spans at least this many of its standard deviations on each side.
const LEAST_DEVIATIONS: f64 = 3.0;

pub(super) struct Axes<'a> {
    model: &'a Model,
    /// The entry of the embedded state that each axis stands for.
    entries: Vec<usize>,
    /// The box that the axes span, and the point of it where the plant should come to rest.
    range: Bounds,
    target: Vec<f64>,
}

impl<'a> Axes<'a> {
    /// The axes for `model`, whose hidden dynamics are `system`.
    pub(super) fn new(
        model: &'a Model,
        system: &StateSpace,
        ranges: &Ranges,
        cost: &QuadraticCost,
    ) -> Result<Self, Error> {
        let mut resting = HiddenState::new(system)?;
        let input_target = cost.input_target();
        let target = resting.find(cost.target(), input_target)?.to_vec();

        // The hidden states span their spread, and what the ends of the outputs' range ask of them.
        let deviations = system.spread().deviations();
        let mut upper: Vec<f64> = deviations.iter().map(|d| LEAST_DEVIATIONS * d).collect();
        let mut lower: Vec<f64> = upper.iter().map(|end| -end).collect();
        for outputs in [ranges.states.lower(), ranges.states.upper()] {
            for (i, &value) in resting.find(outputs, input_target)?.iter().enumerate() {
                lower[i] = lower[i].min(value);
                upper[i] = upper[i].max(value);
            }
        }

        let entries = model.acting_entries();
        let on_axes = |state: &[f64], input: &[f64]| -> Result<Vec<f64>, Error> {
            let embedded = model.structure().delays().at_rest(state, input)?;
            Ok(entries.iter().map(|&entry| embedded[entry]).collect())
        };
        let lower = on_axes(&lower, ranges.inputs.lower())?;
        let upper = on_axes(&upper, ranges.inputs.upper())?;
        let ends: Vec<(f64, f64)> = lower.into_iter().zip(upper).collect();

        Ok(Self {
            model,
            range: Bounds::new(&ends)?,
            target: on_axes(&target, input_target)?,
            entries,
        })
    }

    pub(super) fn grid(&self, count: usize) -> Result<Grid, Error> {
        grid::around(&self.target, self.range.lower(), self.range.upper(), count)
    }

    /// Writes where the model goes from `node` under `input`, and returns the cost of that step.
    pub(super) fn step(
        &self,
        node: &[f64],
        input: &[f64],
        charges: &Charges<'_>,
        arrival: &mut [f64],
    ) -> f64 {
        self.charged_step(node, input, charges, arrival)
            .unwrap_or_else(|| {
                // The action is forbidden, but its column still has to lead somewhere.
                arrival.copy_from_slice(node);
                f64::INFINITY
            })
    }

    /// `None` if the numbers overflow.
    fn charged_step(
        &self,
        node: &[f64],
        input: &[f64],
        charges: &Charges<'_>,
        arrival: &mut [f64],
    ) -> Option<f64> {
        let outputs = self.model.structure().state_dim();
        let next = self.embedded_after(node, input).ok()?;
        for (value, &entry) in arrival.iter_mut().zip(&self.entries) {
            *value = next[entry];
        }

        // What a hidden state has beyond the grid shows in the outputs one step later.
        let mut unseen = 0.0;
        if !self.range.contains(arrival) {
            let on_edge = clamped(arrival, &self.range);
            let from_beyond = self.embedded_after(arrival, input).ok()?;
            let from_edge = self.embedded_after(&on_edge, input).ok()?;
            unseen = charges.difference(&from_beyond[..outputs], &from_edge[..outputs], input)?;
        }
        charges.with_unseen(&next[..outputs], input, unseen)
    }

    /// The embedded state that follows a `point` on the axes.
    fn embedded_after(&self, point: &[f64], input: &[f64]) -> Result<Vec<f64>, dynamics::Error> {
        let mut embedded = vec![0.0; self.model.structure().embedded_dim()];
        for (&value, &entry) in point.iter().zip(&self.entries) {
            embedded[entry] = value;
        }
        self.model.relifted().step(&embedded, input)
    }
}
