//! The flags of the built-in plants.

use clap::ValueEnum;
use liftline_workflow::{NoiseRequest, System};

use super::values;

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum SystemArg {
    VanDerPol,
    Duffing,
    Pendulum,
    CartPole,
    Lorenz,
    TwoInput,
    Oven,
}

impl From<SystemArg> for System {
    fn from(system: SystemArg) -> Self {
        match system {
            SystemArg::VanDerPol => Self::VanDerPol,
            SystemArg::Duffing => Self::Duffing,
            SystemArg::Pendulum => Self::Pendulum,
            SystemArg::CartPole => Self::CartPole,
            SystemArg::Lorenz => Self::Lorenz,
            SystemArg::TwoInput => Self::TwoInput,
            SystemArg::Oven => Self::Oven,
        }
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
    seed: u64,
}

impl NoiseArgs {
    pub(crate) fn request(&self) -> NoiseRequest {
        let mut request = NoiseRequest::default();
        request.process_noise = self.process_noise.clone();
        request.measurement_noise = self.measurement_noise.clone();
        request.seed = self.seed;
        request
    }
}
