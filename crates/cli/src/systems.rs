//! The built-in plants, with the period and the ranges that suit each.

use anyhow::Result;
use clap::ValueEnum;
use liftline_dynamics::plants::{CartPole, Duffing, Lorenz, Pendulum, TwoInput, VanDerPol};
use liftline_dynamics::{ContinuousSystem, Noise, Sampled};

use crate::values;

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum System {
    VanDerPol,
    Duffing,
    Pendulum,
    CartPole,
    Lorenz,
    TwoInput,
}

pub(crate) struct Plant {
    pub(crate) dynamics: Sampled<Box<dyn ContinuousSystem>>,
    /// The half-widths of the boxes of starts and of inputs.
    pub(crate) states: &'static [f64],
    pub(crate) inputs: &'static [f64],
}

impl System {
    pub(crate) fn plant(self, dt: Option<f64>) -> Result<Plant> {
        let (system, period, states, inputs): (Box<dyn ContinuousSystem>, _, &[f64], &[f64]) =
            match self {
                Self::VanDerPol => (Box::new(VanDerPol), 0.1, &[5.0, 5.0], &[6.0]),
                Self::Duffing => (Box::new(Duffing), 0.1, &[3.0, 3.0], &[6.0]),
                Self::Pendulum => (Box::new(Pendulum), 0.1, &[4.0, 4.0], &[6.0]),
                Self::CartPole => (Box::new(CartPole), 0.02, &[1.0, 1.0, 0.5, 1.0], &[10.0]),
                Self::Lorenz => (Box::new(Lorenz), 0.01, &[20.0, 20.0, 20.0], &[20.0]),
                Self::TwoInput => (Box::new(TwoInput), 0.1, &[4.0, 4.0], &[6.0, 6.0]),
            };
        Ok(Plant {
            dynamics: Sampled::new(system, dt.unwrap_or(period))?,
            states,
            inputs,
        })
    }
}

/// `x1, x2, …`, and `u` or `u1, u2, …`.
pub(crate) fn names(states: usize, inputs: usize) -> (Vec<String>, Vec<String>) {
    let input = |l: usize| {
        if inputs == 1 {
            "u".to_owned()
        } else {
            format!("u{l}")
        }
    };
    (
        (1..=states).map(|i| format!("x{i}")).collect(),
        (1..=inputs).map(input).collect(),
    )
}

/// The time of a step, without the digits that multiplying by a decimal period leaves behind.
pub(crate) fn time(step: usize, dt: f64) -> f64 {
    let rate = dt.recip().round();
    if rate * dt == 1.0 {
        step as f64 / rate
    } else {
        step as f64 * dt
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Noise")]
pub(crate) struct NoiseArgs {
    /// Standard deviation of the noise added to each state after every step
    #[arg(long, value_name = "SD,...", value_delimiter = ',', value_parser = values::non_negative)]
    process_noise: Vec<f64>,
    /// Standard deviation of the noise on each measured state
    #[arg(long, value_name = "SD,...", value_delimiter = ',', value_parser = values::non_negative)]
    measurement_noise: Vec<f64>,
    /// Seed of everything random
    #[arg(long, default_value_t = 0)]
    pub(crate) seed: u64,
}

impl NoiseArgs {
    pub(crate) fn noise(&self, states: usize) -> Result<Noise> {
        let noise = Noise::new(self.seed).with_process(&values::each(
            "--process-noise",
            &self.process_noise,
            states,
            0.0,
        )?)?;
        Ok(noise.with_measurement(&values::each(
            "--measurement-noise",
            &self.measurement_noise,
            states,
            0.0,
        )?)?)
    }
}
