//! A plant in motion: its step test, and a run under a controller.

use std::collections::VecDeque;

use anyhow::Result;
use liftline_dynamics::{DiscreteSystem, Episode, Series};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::plants::{Pi, Plant};

const LOGGED_ROWS: usize = 2000;
/// The test signal switches between the ends of this share of each input's reach.
pub(super) const TEST_SHARE: f64 = 0.6;
const RUN_STEPS: usize = 600;
/// Half-way through a run, the first input loses this share of its reach.
const LOAD_SHARE: f64 = 0.15;

/// In a drifting log, a load on each input walks by this share of its reach in a row, and the
/// sensors drift by the set point's step over the whole log.
const LOAD_WALK: f64 = 0.004;
/// In a log under PI, the set point moves this often, by up to the plant's step.
const SET_POINT_ROWS: usize = 400;

/// How a plant was logged.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Logging {
    /// A step test, with nothing but noise on the sensors.
    Clean,
    /// The same under a wandering load, while the sensors drift.
    Drifting,
    /// No test signal: the plant is under its PI controller, and under that wandering load.
    UnderPi,
}

impl Logging {
    pub(super) const ALL: [Self; 3] = [Self::Clean, Self::Drifting, Self::UnderPi];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Clean => "clean",
            Self::Drifting => "drifting",
            Self::UnderPi => "under PI",
        }
    }
}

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
    pub(super) fn step_test(mut self, drifts: bool) -> Result<Episode> {
        let plant = self.plant;
        let channels = plant.channels();
        let mut readings = Series::new(channels);
        let mut inputs = Series::new(channels);

        let mut input = vec![plant.rest_input + TEST_SHARE * plant.reach; channels];
        let mut switches = vec![0; channels];
        let mut load = vec![0.0; channels];
        for row in 0..LOGGED_ROWS {
            for (value, switch) in input.iter_mut().zip(&mut switches) {
                if row == *switch {
                    *value = 2.0 * plant.rest_input - *value;
                    *switch += self.random.random_range(plant.holds.0..=plant.holds.1);
                }
            }

            let mut reading = self.read();
            if drifts {
                self.wander(&mut load);
                let drift = plant.step * (row as f64 / LOGGED_ROWS as f64 - 0.5);
                reading.iter_mut().for_each(|value| *value += drift);
            }
            readings.push(&reading)?;
            inputs.push(&input)?;
            self.apply_with(&input, &load)?;
        }
        Ok(Episode::new(readings, inputs)?)
    }

    /// The log of the plant under a controller with these gains on each input.
    pub(super) fn under_pi(mut self, pi: Pi) -> Result<Episode> {
        let plant = self.plant;
        let channels = plant.channels();
        let mut readings = Series::new(channels);
        let mut inputs = Series::new(channels);

        let rest = self.state[..channels].to_vec();
        let mut set_points = rest.clone();
        let mut integrals = vec![plant.rest_input; channels];
        let mut load = vec![0.0; channels];
        for row in 0..LOGGED_ROWS {
            if row > 0 && row % SET_POINT_ROWS == 0 {
                for (point, rest) in set_points.iter_mut().zip(&rest) {
                    *point = rest + plant.step * self.random.random_range(-1.0..1.0);
                }
            }

            // u = K (e + Σ e / T)
            let reading = self.read();
            let mut input = Vec::new();
            for (l, integral) in integrals.iter_mut().enumerate() {
                let action = pi.gain * (set_points[l] - reading[l]);
                *integral += action / pi.reset_rows;
                input.push(*integral + action);
            }

            self.wander(&mut load);
            readings.push(&reading)?;
            inputs.push(&input)?;
            self.apply_with(&input, &load)?;
        }
        Ok(Episode::new(readings, inputs)?)
    }

    fn wander(&mut self, load: &mut [f64]) {
        for value in load {
            *value += LOAD_WALK * self.plant.reach * self.random.sample::<f64, _>(StandardNormal);
        }
    }

    fn apply_with(&mut self, input: &[f64], load: &[f64]) -> Result<()> {
        let loaded: Vec<f64> = input.iter().zip(load).map(|(u, load)| u + load).collect();
        self.apply(&loaded)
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
