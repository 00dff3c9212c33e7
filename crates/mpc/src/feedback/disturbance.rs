//! The estimate of a constant disturbance `d` on the system's state, `x⁺ = F(x, u) + d`:
//!
//! ```text
//! predict:   x̂ = F(x, u)
//! correct:   d ← d + gain · (x⁺ − x̂ − d)
//! ```
//!
//! The prediction uses the input that was really applied, so saturation winds nothing up.

use liftline_dynamics::{DiscreteSystem, check};

use super::Sensing;
use super::glitches::GlitchFilter;
use crate::Error;

#[derive(Debug)]
pub(super) struct DisturbanceEstimate {
    gain: f64,
    value: Vec<f64>,
    /// The value at the start of this period, to go back to if the period finds no plan.
    confirmed: Vec<f64>,
    /// `x̂`, if the last period made a prediction.
    prediction: Option<Vec<f64>>,
    /// `None` if there is no data to say how large a plausible change is, or if the state comes
    /// from a filter, which keeps glitches out itself.
    glitches: Option<GlitchFilter>,
}

impl DisturbanceEstimate {
    /// A zero estimate, for a system with `dim` states.
    pub(super) fn new(gain: f64, dim: usize, sensing: &Sensing) -> Result<Self, Error> {
        let is_valid = gain > 0.0 && gain <= 1.0;
        check::setting(
            "the disturbance gain",
            gain,
            is_valid,
            "above 0 and at most 1",
        )?;

        let state_range = match sensing.state_space() {
            Some(_) => None,
            None => sensing.data.state_range.as_ref(),
        };
        Ok(Self {
            gain,
            value: vec![0.0; dim],
            confirmed: vec![0.0; dim],
            prediction: None,
            glitches: state_range.map(|range| GlitchFilter::new(range, sensing.delays)),
        })
    }

    pub(super) fn value(&self) -> &[f64] {
        &self.value
    }

    /// Takes in the system's state as it was measured, unless a glitch spoils it or its prediction.
    pub(super) fn correct(&mut self, state: &[f64]) {
        let prediction = self.prediction.take();

        if let Some(glitches) = &mut self.glitches {
            let expected = |i: usize| prediction.as_ref().map(|x| x[i] + self.value[i]);
            if !glitches.admits(state, expected) {
                return;
            }
        }

        if let Some(prediction) = prediction {
            for (i, estimate) in self.value.iter_mut().enumerate() {
                *estimate += self.gain * (state[i] - prediction[i] - *estimate);
            }
        }
    }

    /// Ends a period in which `input` is applied at `state`.
    pub(super) fn predict(&mut self, system: &impl DiscreteSystem, state: &[f64], input: &[f64]) {
        self.confirmed.copy_from_slice(&self.value);
        self.prediction = system.step(state, input).ok();
    }

    /// Ends a period without a plan. A measurement that allowed none must not poison the estimate.
    pub(super) fn discard_period(&mut self) {
        self.value.copy_from_slice(&self.confirmed);
        self.prediction = None;
    }

    pub(super) fn reset(&mut self) {
        self.confirmed.fill(0.0);
        self.discard_period();
        if let Some(glitches) = &mut self.glitches {
            glitches.reset();
        }
    }
}
