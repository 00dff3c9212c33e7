//! A plant in motion: its step test, and a run under a controller.

use std::collections::VecDeque;

use anyhow::Result;
use liftline_dynamics::{DiscreteSystem, Episode, Series};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::plants::Plant;

const LOGGED_ROWS: usize = 2000;
/// The test signal switches between the ends of this share of each input's reach.
pub(super) const TEST_SHARE: f64 = 0.6;
const RUN_STEPS: usize = 600;
/// Half-way through a run, the first input loses this share of its reach.
const LOAD_SHARE: f64 = 0.15;

/// How a run went, as sums over its steps and channels.
#[derive(Clone, Copy, Debug)]
pub(super) struct Score {
    /// Of the true outputs' absolute distance from their set points.
    pub(super) error: f64,
    /// Of the inputs' absolute changes.
    pub(super) movement: f64,
}

pub(super) struct Rig<'a> {
    plant: &'a Plant,
    state: Vec<f64>,
    /// For each input, the values that have yet to arrive.
    on_their_way: Vec<VecDeque<f64>>,
    random: ChaCha8Rng,
}

impl<'a> Rig<'a> {
    pub(super) fn at_rest(plant: &'a Plant, seed: u64) -> Result<Self> {
        let line = |&rows: &usize| VecDeque::from(vec![plant.rest_input; rows]);
        Ok(Self {
            plant,
            state: plant.rest()?,
            on_their_way: plant.dead_times.iter().map(line).collect(),
            random: ChaCha8Rng::seed_from_u64(seed),
        })
    }

    /// The log of a test in which each input switches at random times.
    pub(super) fn step_test(mut self) -> Result<Episode> {
        let plant = self.plant;
        let channels = plant.channels();
        let mut readings = Series::new(channels);
        let mut inputs = Series::new(channels);

        let mut input = vec![plant.rest_input + TEST_SHARE * plant.reach; channels];
        let mut switches = vec![0; channels];
        for row in 0..LOGGED_ROWS {
            for (value, switch) in input.iter_mut().zip(&mut switches) {
                if row == *switch {
                    *value = 2.0 * plant.rest_input - *value;
                    *switch += self.random.random_range(plant.holds.0..=plant.holds.1);
                }
            }
            readings.push(&self.read())?;
            inputs.push(&input)?;
            self.apply(&input)?;
        }
        Ok(Episode::new(readings, inputs)?)
    }

    /// Lets `control` take the outputs to `target`, and then meet a load.
    pub(super) fn run(
        mut self,
        target: &[f64],
        mut control: impl FnMut(&[f64]) -> Result<Vec<f64>>,
    ) -> Result<Score> {
        let distance =
            |a: &[f64], b: &[f64]| -> f64 { a.iter().zip(b).map(|(a, b)| (a - b).abs()).sum() };
        let mut score = Score {
            error: 0.0,
            movement: 0.0,
        };

        let mut last_input = vec![self.plant.rest_input; target.len()];
        for step in 0..RUN_STEPS {
            let mut input = control(&self.read())?;
            score.movement += distance(&input, &last_input);
            last_input.clone_from(&input);

            if step >= RUN_STEPS / 2 {
                input[0] -= LOAD_SHARE * self.plant.reach;
            }
            self.apply(&input)?;
            score.error += distance(&self.state, target);
        }
        Ok(score)
    }

    fn read(&mut self) -> Vec<f64> {
        let mut readings = self.state[..self.plant.channels()].to_vec();
        for reading in &mut readings {
            *reading += self.plant.noise * self.random.sample::<f64, _>(StandardNormal);
            if let Some(step) = self.plant.resolution {
                *reading = step * (*reading / step).round();
            }
        }
        readings
    }

    fn apply(&mut self, input: &[f64]) -> Result<()> {
        let mut arriving = Vec::new();
        for (line, &value) in self.on_their_way.iter_mut().zip(input) {
            line.push_back(value);
            arriving.extend(line.pop_front());
        }
        self.state = self.plant.dynamics.step(&self.state, &arriving)?;
        Ok(())
    }
}
