//! Keeps isolated wild readings out of an estimate, and lets persistent ones in.
//!
//! A reading is a surprise if, in some state, it is further than the width of the model's data both
//! from the last accepted reading and from its prediction. Where it lies does not matter: a plant
//! may well run far from its data. A few surprises in a row are glitches, and more are the new
//! truth. Only the estimate is guarded: the plan still starts from the raw reading.

use liftline_dynamics::Bounds;
use liftline_features::Delays;

/// The longest burst of wild readings that is taken for a glitch.
const LONGEST_GLITCH: usize = 3;

#[derive(Clone, Debug)]
pub(super) struct GlitchFilter {
    /// For each measured state, the largest change that is no surprise.
    widths: Vec<f64>,
    /// The number of predictions that one reading enters: the next, and one more for each delay.
    memory: usize,
    /// Empty until there is one.
    last_accepted: Vec<f64>,
    surprises_in_a_row: usize,
    /// The number of coming predictions that were made from a glitch.
    spoiled_predictions: usize,
}

impl GlitchFilter {
    pub(super) fn new(state_range: &Bounds, delays: Delays) -> Self {
        // A state that never moved in the data gives no measure of a surprise.
        let width = |(low, high): (f64, f64)| {
            if high > low {
                high - low
            } else {
                f64::INFINITY
            }
        };
        Self {
            widths: state_range.ranges().map(width).collect(),
            memory: delays.states() + 1,
            last_accepted: Vec::with_capacity(state_range.dim()),
            surprises_in_a_row: 0,
            spoiled_predictions: 0,
        }
    }

    /// Whether the error of the prediction of `state` can be trusted. `expected` gives an entry of
    /// that prediction, if there is one.
    pub(super) fn admits(
        &mut self,
        state: &[f64],
        expected: impl Fn(usize) -> Option<f64>,
    ) -> bool {
        let reading = &state[..self.widths.len()];
        if self.is_surprise(reading, expected) {
            self.surprises_in_a_row = self.surprises_in_a_row.saturating_add(1);
        } else {
            self.surprises_in_a_row = 0;
        }

        // A glitch spoils the predictions of the next `memory` readings, which may then be
        // surprises too. So a run of surprises is believed only once it outlasts both.
        if (1..=LONGEST_GLITCH + self.memory).contains(&self.surprises_in_a_row) {
            self.spoiled_predictions = self.memory;
            return false;
        }

        self.last_accepted.clear();
        self.last_accepted.extend_from_slice(reading);
        if self.spoiled_predictions > 0 {
            self.spoiled_predictions -= 1;
            return false;
        }
        true
    }

    fn is_surprise(&self, reading: &[f64], expected: impl Fn(usize) -> Option<f64>) -> bool {
        self.last_accepted.iter().enumerate().any(|(i, &last)| {
            let is_far_from = |value: f64| (reading[i] - value).abs() > self.widths[i];
            is_far_from(last) && expected(i).is_none_or(is_far_from)
        })
    }

    pub(super) fn reset(&mut self) {
        self.last_accepted.clear();
        self.surprises_in_a_row = 0;
        self.spoiled_predictions = 0;
    }
}
