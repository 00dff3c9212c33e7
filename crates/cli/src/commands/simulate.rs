//! `liftline simulate`.

use std::path::PathBuf;

use anyhow::Result;
use liftline_workflow::{SimulateRequest, simulate};

use crate::flags::plant::{NoiseArgs, SystemArg};
use crate::flags::values;
use crate::output::files;

/// The defaults are the same for every plant.
fn defaults() -> SimulateRequest {
    SimulateRequest::new(SystemArg::VanDerPol.into())
}

#[derive(clap::Args)]
#[command(after_help = "Examples:
  liftline simulate --system van-der-pol --episodes 200 --steps 100 --seed 1 -o log.csv
  liftline simulate --system duffing --transitions 100000 --measurement-noise 0.01 -o pairs.csv")]
pub(crate) struct Args {
    /// The plant
    #[arg(long)]
    system: SystemArg,
    /// Number of episodes
    #[arg(
        long,
        value_name = "N",
        default_value_t = defaults().episodes,
        value_parser = values::count
    )]
    episodes: usize,
    /// Rows in each episode
    #[arg(long, value_name = "N", default_value_t = defaults().steps, value_parser = values::count)]
    steps: usize,
    /// Write this many independent steps instead, with the columns x1_next, x2_next, ...
    #[arg(
        long,
        value_name = "N",
        value_parser = values::count,
        conflicts_with_all = ["episodes", "steps", "hold"]
    )]
    transitions: Option<usize>,
    /// Sampling period [default: 0.1; cart-pole 0.02; lorenz 0.01; oven 0.5]
    #[arg(long, value_parser = values::positive)]
    dt: Option<f64>,
    /// Range of each starting state
    #[arg(
        long,
        value_name = "LOW:HIGH,...",
        value_delimiter = ',',
        allow_hyphen_values = true,
        value_parser = values::interval
    )]
    x_range: Vec<(f64, f64)>,
    /// Range of each input; 0:0 leaves the plant unforced
    #[arg(
        long,
        value_name = "LOW:HIGH,...",
        value_delimiter = ',',
        allow_hyphen_values = true,
        value_parser = values::interval
    )]
    u_range: Vec<(f64, f64)>,
    /// Steps for which each random input is held
    #[arg(long, value_name = "N", default_value_t = defaults().hold, value_parser = values::count)]
    hold: usize,
    /// Spread the starts by a Sobol sequence
    #[arg(long)]
    sobol: bool,
    /// The CSV file to write
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    output: PathBuf,
    #[command(flatten)]
    noise: NoiseArgs,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    files::check_outputs([&args.output], [])?;

    let mut request = SimulateRequest::new(args.system.into());
    request.episodes = args.episodes;
    request.steps = args.steps;
    request.transitions = args.transitions;
    request.dt = args.dt;
    request.x_range = args.x_range.clone();
    request.u_range = args.u_range.clone();
    request.hold = args.hold;
    request.sobol = args.sobol;
    request.noise = args.noise.request();

    files::write_csv(&args.output, simulate(&request)?.table())
}
