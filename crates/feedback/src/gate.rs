//! Keeps isolated wild readings out of an estimate.
//!
//! A reading is a surprise if its miss of the prediction is large, and far from the last miss too.
//! A miss that persists is no surprise: a load causes one, however large. A few surprises in a row
//! are glitches, and more mean that it is the prediction which is wrong.

use liftline_dynamics::Angles;

use crate::estimator::Filter;
use crate::sensing::Sensing;
use crate::state::Surprises;

/// The longest burst of wild readings that is taken for a glitch.
const LONGEST_GLITCH: usize = 3;
/// A filter's miss is large past this many standard deviations of the data, which is about their
/// width, plus as many of the noise.
const LARGE_MISS: f64 = 4.0;

#[derive(Clone, Debug)]
pub(crate) struct Gate {
    /// For each output, the largest miss that is no surprise.
    widths: Vec<f64>,
    angles: Angles,
    /// The most surprises in a row that are set aside.
    patience: usize,
    /// The number of readings that a prediction rests on.
    memory: usize,
    /// Room for the readings that pass.
    believed: Vec<Option<f64>>,
}

impl Gate {
    pub(crate) fn new(sensing: &Sensing, filter: Option<&Filter>) -> Self {
        let memory = (sensing.newest_dim - sensing.outputs).max(sensing.delays.states() + 1);
        let mut widths = vec![f64::INFINITY; sensing.outputs];
        let mut patience = LONGEST_GLITCH;

        if let Some(filter) = filter {
            let hidden = sensing.model().and_then(|model| model.state_space());
            let standardized = hidden.map(|system| system.spread().deviations());
            for (i, width) in widths.iter_mut().enumerate() {
                let widening = standardized.as_ref().map_or(1.0, |own| own[i].max(1.0));
                *width = LARGE_MISS * (widening * sensing.spreads[i] + filter.noise_deviations[i]);
            }
        } else if let Some(range) = &sensing.data.state_range {
            // A state that never moved in the data gives no measure of a surprise.
            for (width, (low, high)) in widths.iter_mut().zip(range.ranges()) {
                *width = if high > low { high - low } else { *width };
            }
            // Without a filter, a glitch enters the next predictions, which surprise too.
            patience += memory;
        }

        Self {
            widths,
            angles: sensing.angles.clone(),
            patience,
            memory,
            believed: vec![None; sensing.outputs],
        }
    }

    /// The `readings` without their surprises, with each angle on the branch that is `expected`.
    /// `None` if the surprises have gone on for so long that the prediction is wrong.
    pub(crate) fn screen(
        &mut self,
        surprises: &mut Surprises,
        expected: &[f64],
        readings: &[Option<f64>],
    ) -> Option<&[Option<f64>]> {
        self.believed.fill(None);
        if readings.iter().all(Option::is_none) {
            return Some(&self.believed);
        }

        let mut has_surprise = false;
        for (i, reading) in readings.iter().enumerate() {
            let Some(reading) = *reading else { continue };
            let value = self.angles.near(i, reading, expected[i]);
            let miss = value - expected[i];
            let is_near = |other: f64| (miss - other).abs() <= self.widths[i];
            if surprises.on_trust > 0 || is_near(0.0) || is_near(surprises.last_misses[i]) {
                surprises.last_misses[i] = miss;
                self.believed[i] = Some(value);
            } else {
                has_surprise = true;
            }
        }
        surprises.on_trust = surprises.on_trust.saturating_sub(1);

        if has_surprise && surprises.in_a_row >= self.patience {
            surprises.forget();
            surprises.on_trust = self.memory;
            return None;
        }
        surprises.in_a_row = if has_surprise {
            surprises.in_a_row + 1
        } else {
            0
        };
        Some(&self.believed)
    }

    /// The number of predictions that a reading enters.
    pub(crate) fn memory(&self) -> usize {
        self.memory
    }
}
