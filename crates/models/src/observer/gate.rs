//! Keeps isolated wild readings out of the filter.
//!
//! A reading is a surprise if its miss of the prediction is large, and far from the last miss too.
//! A miss that persists is no surprise: a load causes one, however large. A few surprises in a row
//! are glitches, and more mean that it is the filter which is wrong.

use liftline_estimation::NoiseModel;

use crate::{Error, Model};

/// The longest burst of wild readings that is taken for a glitch.
const LONGEST_GLITCH: usize = 3;
/// A miss is large past this many standard deviations of the data, which is about their width, plus
/// as many of the noise.
const LARGE_MISS: f64 = 4.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verdict {
    Believed,
    /// Some readings were taken out.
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
    memory: usize,
    /// How many of those are still to come. They are believed, whatever they say.
    on_trust: usize,
}

impl Gate {
    pub(super) fn new(model: &Model, noise: &NoiseModel) -> Result<Self, Error> {
        let structure = model.structure();
        let outputs = structure.state_dim();
        let mut spreads = model.spreads()?.states.scale().to_vec();
        if let Some(system) = model.state_space() {
            for (spread, standardized) in spreads.iter_mut().zip(system.spread().deviations()) {
                *spread *= standardized.max(1.0);
            }
        }
        let process = noise.process.deviations();
        let sensors = noise.measurement.deviations();
        let width = |i: usize| LARGE_MISS * (spreads[i] + process[i] + sensors[i]);

        Ok(Self {
            widths: (0..outputs).map(width).collect(),
            last_misses: vec![0.0; outputs],
            surprises_in_a_row: 0,
            memory: structure.hidden_dim().max(structure.delays().states() + 1),
            on_trust: 0,
        })
    }

    /// Takes each surprise out of `readings`.
    pub(super) fn screen(&mut self, predicted: &[f64], readings: &mut [Option<f64>]) -> Verdict {
        if readings.iter().all(Option::is_none) {
            return Verdict::Believed;
        }

        let mut has_surprise = false;
        for (i, reading) in readings.iter_mut().enumerate() {
            let Some(value) = *reading else { continue };
            let miss = value - predicted[i];
            let is_near = |value: f64| (miss - value).abs() <= self.widths[i];
            if self.on_trust > 0 || is_near(0.0) || is_near(self.last_misses[i]) {
                self.last_misses[i] = miss;
            } else {
                *reading = None;
                has_surprise = true;
            }
        }
        self.on_trust = self.on_trust.saturating_sub(1);

        if !has_surprise {
            self.surprises_in_a_row = 0;
            Verdict::Believed
        } else if self.surprises_in_a_row < LONGEST_GLITCH {
            self.surprises_in_a_row += 1;
            Verdict::Glitch
        } else {
            self.reset();
            self.on_trust = self.memory;
            Verdict::FilterIsWrong
        }
    }

    pub(super) fn reset(&mut self) {
        self.last_misses.fill(0.0);
        self.surprises_in_a_row = 0;
        self.on_trust = 0;
    }
}
