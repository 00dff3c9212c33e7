//! The built-in plants, with the period and the ranges that suit each.

use liftline_dynamics::plants::{CartPole, Duffing, Lorenz, Oven, Pendulum, TwoInput, VanDerPol};
use liftline_dynamics::{Bounds, ContinuousSystem, Noise, Sampled};
use serde::Serialize;

use crate::{Error, Names, values};

/// A built-in plant. [`plants`](liftline_dynamics::plants) has the equations.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum System {
    /// The paper's oscillator.
    VanDerPol,
    /// A mass between two wells.
    Duffing,
    /// A pendulum that is upright at 0.
    Pendulum,
    /// A pole on a cart.
    CartPole,
    /// Lorenz's chaotic flow.
    Lorenz,
    /// An unstable spiral with two inputs.
    TwoInput,
    /// An oven with one sensor and three hidden temperatures.
    Oven,
}

/// A built-in plant at a sampling period.
pub(crate) struct Plant {
    pub(crate) dynamics: Sampled<Box<dyn ContinuousSystem>>,
    /// The boxes of its starts and of its inputs.
    pub(crate) starts: Bounds,
    pub(crate) inputs: Bounds,
    /// The names of all states and inputs.
    pub(crate) names: Names,
    /// The number of leading states that have a sensor.
    pub(crate) logged: usize,
}

impl Plant {
    /// `system` at the period `dt`, or at the one that suits it.
    pub(crate) fn new(system: System, dt: Option<f64>) -> Result<Self, Error> {
        let plant = |equations: Box<dyn ContinuousSystem>,
                     usual_dt: f64,
                     start_radii: &[f64],
                     input_radii: &[f64]| {
            Ok(Self {
                dynamics: Sampled::new(equations, dt.unwrap_or(usual_dt))?,
                starts: Bounds::symmetric(start_radii)?,
                inputs: Bounds::symmetric(input_radii)?,
                names: Names::numbered(start_radii.len(), input_radii.len()),
                logged: start_radii.len(),
            })
        };

        match system {
            System::VanDerPol => plant(Box::new(VanDerPol), 0.1, &[5.0, 5.0], &[6.0]),
            System::Duffing => plant(Box::new(Duffing), 0.1, &[3.0, 3.0], &[6.0]),
            System::Pendulum => plant(Box::new(Pendulum), 0.1, &[4.0, 4.0], &[6.0]),
            System::CartPole => plant(Box::new(CartPole), 0.02, &[1.0, 1.0, 0.5, 1.0], &[10.0]),
            System::Lorenz => plant(Box::new(Lorenz), 0.01, &[20.0, 20.0, 20.0], &[20.0]),
            System::TwoInput => plant(Box::new(TwoInput), 0.1, &[4.0, 4.0], &[6.0, 6.0]),
            System::Oven => Self::oven(dt.unwrap_or(0.5)),
        }
    }

    /// It starts cold, and only its first state has a sensor.
    fn oven(dt: f64) -> Result<Self, Error> {
        let states = ["temperature", "sheath", "chamber", "element"];
        Ok(Self {
            dynamics: Sampled::new(Box::new(Oven) as Box<dyn ContinuousSystem>, dt)?,
            starts: Bounds::new(&[(20.0, 20.0); 4])?,
            inputs: Bounds::new(&[(0.0, 100.0)])?,
            names: Names {
                states: states.map(String::from).to_vec(),
                inputs: vec!["power".to_owned()],
            },
            logged: 1,
        })
    }

    pub(crate) fn state_dim(&self) -> usize {
        self.starts.dim()
    }

    pub(crate) fn input_dim(&self) -> usize {
        self.inputs.dim()
    }
}

/// The time of a step, without the digits that multiplying by a decimal period leaves behind.
pub(crate) fn time_of(step: usize, dt: f64) -> f64 {
    let rate = dt.recip().round();
    if rate * dt == 1.0 {
        step as f64 / rate
    } else {
        step as f64 * dt
    }
}

/// Noise on a built-in plant. Each list has one value for each state, or one for all.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct NoiseRequest {
    /// The standard deviation of the noise that is added to each state after every step.
    pub process_noise: Vec<f64>,
    /// The standard deviation of the noise on each measured state.
    pub measurement_noise: Vec<f64>,
    /// The seed of everything random.
    pub seed: u64,
}

impl NoiseRequest {
    pub(crate) fn noise(&self, states: usize) -> Result<Noise, Error> {
        let process = values::each("process_noise", &self.process_noise, states, 0.0)?;
        let measurement = values::each("measurement_noise", &self.measurement_noise, states, 0.0)?;
        Ok(Noise::new(self.seed)
            .with_process(&process)?
            .with_measurement(&measurement)?)
    }
}
