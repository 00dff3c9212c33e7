//! Simulated logs for the tests of designs, refinement and the search.

use liftline_calibration::dynamics::plants::Duffing;
use liftline_calibration::dynamics::{
    self, Bounds, DiscreteSystem, Episode, Noise, Sampled, Sampler,
};

/// `x⁺ = 0.9 x + u`, which stops at `ceiling`.
struct Lag {
    ceiling: f64,
}

impl DiscreteSystem for Lag {
    fn state_dim(&self) -> usize {
        1
    }

    fn input_dim(&self) -> usize {
        1
    }

    fn step_into(&self, x: &[f64], u: &[f64], next: &mut [f64]) -> Result<(), dynamics::Error> {
        next[0] = (0.9 * x[0] + u[0]).min(self.ceiling);
        Ok(())
    }
}

/// One episode of the lag `x⁺ = 0.9 x + u`, under random inputs in `[-1, 1]`.
pub(crate) struct LagLog {
    pub(crate) seed: u64,
    pub(crate) steps: usize,
    /// The steps for which each input is held.
    pub(crate) hold: usize,
    /// The standard deviation of the measurement noise.
    pub(crate) noise: f64,
    /// The level at which the state stops.
    pub(crate) ceiling: f64,
}

impl Default for LagLog {
    fn default() -> Self {
        Self {
            seed: 1,
            steps: 500,
            hold: 1,
            noise: 0.0,
            ceiling: f64::INFINITY,
        }
    }
}

impl LagLog {
    pub(crate) fn record(self) -> Vec<Episode> {
        let noise = Noise::new(self.seed)
            .with_measurement(&[self.noise])
            .unwrap();
        let sampler = Sampler::uniform(Bounds::symmetric(&[0.1]).unwrap(), self.seed)
            .with_inputs(Bounds::symmetric(&[1.0]).unwrap())
            .with_hold(self.hold)
            .with_noise(noise);
        let plant = Lag {
            ceiling: self.ceiling,
        };
        sampler.episodes(&plant, 1, self.steps).unwrap()
    }
}

/// Twelve short episodes of both states of the Duffing oscillator, measured with `noise`.
pub(crate) fn duffing(seed: u64, noise: f64) -> Vec<Episode> {
    let sampler = Sampler::uniform(Bounds::symmetric(&[1.5, 1.5]).unwrap(), seed)
        .with_inputs(Bounds::symmetric(&[1.0]).unwrap())
        .with_noise(Noise::new(seed).with_measurement(&[noise; 2]).unwrap());
    let plant = Sampled::new(Duffing, 0.2).unwrap();
    sampler.episodes(&plant, 12, 25).unwrap()
}
