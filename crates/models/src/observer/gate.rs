//! Keeps isolated wild readings out of the filter.
//!
//! A reading is a surprise if its miss of the prediction is large, and far from the last miss too.
//! A miss that persists is no surprise: a load causes one, however large. A few surprises in a row
//! are glitches, and more mean that it is the filter which is wrong.

use liftline_estimation::NoiseModel;

use crate::StateSpace;

/// The longest burst of wild readings that is taken for a glitch.
const LONGEST_GLITCH: usize = 3;
/// A miss is large past this many standard deviations of the data, which is about their width, plus
/// as many of the noise.
const LARGE_MISS: f64 = 4.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verdict {
    Believed,
    /// Some readings were left out.
    Glitch,
    FilterIsWrong,
}

#[derive(Clone, Debug)]
pub(super) struct Gate {
    /// For each output, the largest miss that is no surprise.
    widths: Vec<f64>,
    /// For each output, the miss of the last reading that was believed.
    last_misses: Vec<f64>,
    surprises_in_a_row: usize,
    /// The number of readings that a filter needs to find a plant that it has lost.
    order: usize,
    /// How many of those are still to come. They are believed, whatever they say.
    on_trust: usize,
}

impl Gate {
    pub(super) fn new(system: &StateSpace, noise: &NoiseModel) -> Self {
        let scale = system.output_scaling().scale();
        let spread = system.spread().deviations();
        let noise = noise.process.deviations();
        let width = |i: usize| LARGE_MISS * (scale[i] * spread[i].max(1.0) + noise[i]);

        Self {
            widths: (0..scale.len()).map(width).collect(),
            last_misses: vec![0.0; scale.len()],
            surprises_in_a_row: 0,
            order: system.order(),
            on_trust: 0,
        }
    }

    /// Writes `outputs` to `readings`, with `None` for each surprise.
    pub(super) fn screen(
        &mut self,
        outputs: &[f64],
        predicted: &[f64],
        readings: &mut [Option<f64>],
    ) -> Verdict {
        for (i, reading) in readings.iter_mut().enumerate() {
            let miss = outputs[i] - predicted[i];
            let is_near = |value: f64| (miss - value).abs() <= self.widths[i];
            if self.on_trust > 0 || is_near(0.0) || is_near(self.last_misses[i]) {
                *reading = Some(outputs[i]);
                self.last_misses[i] = miss;
            } else {
                *reading = None;
            }
        }
        self.on_trust = self.on_trust.saturating_sub(1);

        if !readings.contains(&None) {
            self.surprises_in_a_row = 0;
            Verdict::Believed
        } else if self.surprises_in_a_row < LONGEST_GLITCH {
            self.surprises_in_a_row += 1;
            Verdict::Glitch
        } else {
            self.reset();
            self.on_trust = self.order;
            Verdict::FilterIsWrong
        }
    }

    pub(super) fn reset(&mut self) {
        self.last_misses.fill(0.0);
        self.surprises_in_a_row = 0;
        self.on_trust = 0;
    }
}
