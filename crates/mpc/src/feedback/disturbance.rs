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

#[derive(Clone, Debug)]
pub(super) struct DisturbanceEstimate {
    gain: f64,
    value: Vec<f64>,
    /// The value at the start of this period, to go back to if the period finds no plan.
    confirmed: Vec<f64>,
    /// `x̂`, and whether the last period made that prediction.
    prediction: Vec<f64>,
    has_prediction: bool,
    /// `None` if it is not guarded, or if there is no data to say how large a plausible change is.
    glitches: Option<GlitchFilter>,
}

impl DisturbanceEstimate {
    /// A zero estimate, for a system with `dim` states. If it `is_guarded`, it passes over
    /// glitches.
    pub(super) fn new(
        gain: f64,
        dim: usize,
        sensing: &Sensing,
        is_guarded: bool,
    ) -> Result<Self, Error> {
        let is_valid = gain > 0.0 && gain <= 1.0;
        check::setting(
            "the disturbance gain",
            gain,
            is_valid,
            "above 0 and at most 1",
        )?;

        let state_range = sensing.data.state_range.as_ref().filter(|_| is_guarded);
        Ok(Self {
            gain,
            value: vec![0.0; dim],
            confirmed: vec![0.0; dim],
            prediction: vec![0.0; dim],
            has_prediction: false,
            glitches: state_range.map(|range| GlitchFilter::new(range, sensing.delays)),
        })
    }

    pub(super) fn value(&self) -> &[f64] {
        &self.value
    }

    pub(super) fn has_prediction(&self) -> bool {
        self.has_prediction
    }

    /// Takes in the system's state as it was measured, unless a glitch spoils it or its prediction.
    pub(super) fn correct(&mut self, state: &[f64]) {
        let prediction = std::mem::take(&mut self.has_prediction).then_some(&self.prediction);

        if let Some(glitches) = &mut self.glitches {
            let expected = |i: usize| prediction.map(|x| x[i] + self.value[i]);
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
        let stepped = system.step_into(state, input, &mut self.prediction);
        self.has_prediction = stepped.is_ok() && self.prediction.iter().all(|x| x.is_finite());
    }

    /// Ends a period without a plan. A measurement that allowed none must not poison the estimate.
    pub(super) fn discard_period(&mut self) {
        self.value.copy_from_slice(&self.confirmed);
        self.has_prediction = false;
    }

    pub(super) fn reset(&mut self) {
        self.confirmed.fill(0.0);
        self.discard_period();
        if let Some(glitches) = &mut self.glitches {
            glitches.reset();
        }
    }
}
