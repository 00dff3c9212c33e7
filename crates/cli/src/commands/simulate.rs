use std::path::PathBuf;

use anyhow::Result;
use liftline_dynamics::{Bounds, Episode, Sampler};

use crate::systems::{self, NoiseArgs, System};
use crate::{output, values};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  liftline simulate --system van-der-pol --episodes 200 --steps 100 --seed 1 -o log.csv
  liftline simulate --system duffing --transitions 100000 --measurement-noise 0.01 -o pairs.csv")]
pub(crate) struct Args {
    /// The plant
    #[arg(long)]
    system: System,
    /// Number of episodes
    #[arg(long, value_name = "N", default_value_t = 200, value_parser = values::count)]
    episodes: usize,
    /// Rows in each episode
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = values::count)]
    steps: usize,
    /// Write this many independent steps instead, with the columns x1_next, x2_next, ...
    #[arg(long, value_name = "N", value_parser = values::count, conflicts_with_all = ["episodes", "steps", "hold"])]
    transitions: Option<usize>,
    /// Sampling period [default: 0.1; cart-pole 0.02; lorenz 0.01]
    #[arg(long, value_parser = values::positive)]
    dt: Option<f64>,
    /// Range of each starting state
    #[arg(long, value_name = "LOW:HIGH,...", value_delimiter = ',', allow_hyphen_values = true, value_parser = values::interval)]
    x_range: Vec<(f64, f64)>,
    /// Range of each input; 0:0 leaves the plant unforced
    #[arg(long, value_name = "LOW:HIGH,...", value_delimiter = ',', allow_hyphen_values = true, value_parser = values::interval)]
    u_range: Vec<(f64, f64)>,
    /// Steps for which each random input is held
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = values::count)]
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
    output::check_outputs([&args.output], &[])?;
    let plant = args.system.plant(args.dt)?;
    let (n, m) = (plant.states.len(), plant.inputs.len());
    let starts =
        values::ranges("--x-range", &args.x_range, n)?.unwrap_or(Bounds::symmetric(plant.states)?);
    let inputs =
        values::ranges("--u-range", &args.u_range, m)?.unwrap_or(Bounds::symmetric(plant.inputs)?);
    let sampler = if args.sobol {
        Sampler::sobol
    } else {
        Sampler::uniform
    }(starts, args.noise.seed);
    let sampler = sampler
        .with_inputs(inputs)
        .with_hold(args.hold)
        .with_noise(args.noise.noise(n)?);
    let (states, inputs) = systems::names(n, m);
    if let Some(count) = args.transitions {
        let samples = sampler.transitions(&plant.dynamics, count)?;
        let next = states.iter().map(|name| format!("{name}_next")).collect();
        let rows = (0..count).map(|k| {
            [
                &samples.states()[k],
                &samples.inputs()[k],
                &samples.next()[k],
            ]
            .concat()
        });
        return output::write_csv(&args.output, &[states, inputs, next].concat(), rows);
    }
    let episodes = sampler.episodes(&plant.dynamics, args.episodes, args.steps)?;
    let row = |index: usize, episode: &Episode, k: usize| {
        [
            &[index as f64, systems::time(k, plant.dynamics.dt())],
            &episode.states()[k],
            &episode.inputs()[k],
        ]
        .concat()
    };
    let rows = episodes
        .iter()
        .enumerate()
        .flat_map(|(index, episode)| (0..episode.len()).map(move |k| row(index, episode, k)));
    output::write_csv(
        &args.output,
        &[vec!["episode".to_owned(), "t".to_owned()], states, inputs].concat(),
        rows,
    )
}
