mod build;
mod built_in;
mod session;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::{ArgGroup, ValueEnum};

use self::session::Session;
use crate::systems::{NoiseArgs, System};
use crate::{output, values};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Method {
    /// Optimise over a horizon at every step
    Mpc,
    /// Solve once on a grid, then only interpolate; up to 4 states, delays included
    Policy,
}

#[derive(clap::Args)]
#[command(group = ArgGroup::new("plant").required(true).args(["system", "stdio"]), after_help = "Examples:
  liftline control model.json --method mpc --system van-der-pol --from 3,3 --steps 150 --plot run.svg
  liftline control model.json --method policy --u-min=-2 --u-max 2 --stdio
  liftline control heater.json --target 45 --u-min 0 --u-max 100 --du-max 5 --offset-free --stdio")]
pub(crate) struct Args {
    /// The model file
    model: PathBuf,
    /// How to control; the variant is the best one for the model
    #[arg(long, default_value = "mpc")]
    method: Method,
    /// Use the paper's variant: one QP on the lifted model, or value iteration on the chain itself
    #[arg(long)]
    paper: bool,
    /// MPC in the lifted space, linearised along the predicted trajectory
    #[arg(long, conflicts_with = "paper")]
    relinearize: bool,
    /// Write the policy to this file
    #[arg(long, value_name = "FILE")]
    save_policy: Option<PathBuf>,
    /// Use a saved policy, with the limits that it was made for; the objective then only scores the run
    #[arg(long, value_name = "FILE", conflicts_with_all = [
        "paper", "relinearize", "discount", "u_min", "u_max", "du_max", "x_min", "x_max", "soft", "offset_free",
    ])]
    load_policy: Option<PathBuf>,

    /// Weight of each state [default: 1]
    #[arg(long, value_name = "Q,...", value_delimiter = ',', allow_hyphen_values = true, value_parser = values::non_negative, help_heading = "Objective")]
    q: Vec<f64>,
    /// Weight of each input [default: 0.5]
    #[arg(long, value_name = "R,...", value_delimiter = ',', allow_hyphen_values = true, value_parser = values::positive, help_heading = "Objective")]
    r: Vec<f64>,
    /// State to steer to [default: 0]
    #[arg(long, value_name = "X,...", value_delimiter = ',', allow_hyphen_values = true, value_parser = values::finite, help_heading = "Objective")]
    target: Vec<f64>,
    /// Steps that MPC looks ahead
    #[arg(long, value_name = "T", default_value_t = 50, value_parser = values::count, help_heading = "Objective")]
    horizon: usize,
    /// Discount of a policy
    #[arg(long, default_value_t = 0.999, value_parser = values::fraction, help_heading = "Objective")]
    discount: f64,
    /// Remove steady offset by estimating a disturbance, at this gain per step [default: 0.3]
    #[arg(long, value_name = "GAIN", num_args = 0..=1, require_equals = true, default_missing_value = "0.3", value_parser = values::gain, help_heading = "Objective")]
    offset_free: Option<f64>,

    /// Least value of each input
    #[arg(long, value_name = "U,...", value_delimiter = ',', allow_hyphen_values = true, value_parser = values::bound, help_heading = "Limits")]
    u_min: Vec<f64>,
    /// Greatest value of each input
    #[arg(long, value_name = "U,...", value_delimiter = ',', allow_hyphen_values = true, value_parser = values::bound, help_heading = "Limits")]
    u_max: Vec<f64>,
    /// Greatest change of each input per step
    #[arg(long, value_name = "D,...", value_delimiter = ',', allow_hyphen_values = true, value_parser = values::bound, help_heading = "Limits")]
    du_max: Vec<f64>,
    /// Input before the first step, for --du-max and delays [default: the nearest to 0 within the bounds and the data]
    #[arg(long, value_name = "U,...", value_delimiter = ',', allow_hyphen_values = true, value_parser = values::finite, help_heading = "Limits")]
    u_start: Vec<f64>,
    /// Least value of each state; -inf for none
    #[arg(long, value_name = "X,...", value_delimiter = ',', allow_hyphen_values = true, value_parser = values::bound, help_heading = "Limits")]
    x_min: Vec<f64>,
    /// Greatest value of each state; inf for none
    #[arg(long, value_name = "X,...", value_delimiter = ',', allow_hyphen_values = true, value_parser = values::bound, help_heading = "Limits")]
    x_max: Vec<f64>,
    /// Let MPC break the state bounds, at this price per squared unit
    #[arg(long, value_name = "PENALTY", value_parser = values::positive, help_heading = "Limits")]
    soft: Option<f64>,

    /// Read one line of comma-separated states at a time, and answer each with a line of inputs
    #[arg(long, conflicts_with_all = ["from", "steps", "output", "plot", "json", "disturbance", "process_noise", "measurement_noise"], help_heading = "Plant")]
    stdio: bool,
    /// Control this built-in plant
    #[arg(long, requires = "from", help_heading = "Plant")]
    system: Option<System>,
    /// Its starting state
    #[arg(long, value_name = "X,...", value_delimiter = ',', allow_hyphen_values = true, value_parser = values::finite, help_heading = "Plant")]
    from: Vec<f64>,
    /// Steps to run
    #[arg(long, value_name = "N", default_value_t = 150, value_parser = values::count, help_heading = "Plant")]
    steps: usize,
    /// Constant added to its input, unknown to the controller
    #[arg(long, value_name = "D,...", value_delimiter = ',', allow_hyphen_values = true, value_parser = values::finite, help_heading = "Plant")]
    disturbance: Vec<f64>,
    /// Write the run as CSV
    #[arg(short, long, value_name = "FILE", help_heading = "Plant")]
    output: Option<PathBuf>,
    /// Plot the run as SVG
    #[arg(long, value_name = "FILE", help_heading = "Plant")]
    plot: Option<PathBuf>,
    /// Print the outcome as one JSON object
    #[arg(long, help_heading = "Plant")]
    json: bool,
    #[command(flatten)]
    noise: NoiseArgs,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let outputs = args
        .output
        .iter()
        .chain(&args.plot)
        .chain(&args.save_policy);
    output::check_outputs(
        outputs,
        &[
            std::slice::from_ref(&args.model),
            args.load_policy.as_slice(),
        ],
    )?;
    let model = output::read_model(&args.model)?;
    ensure!(
        model.structure().input_dim() > 0,
        "this model has no inputs to control with; fit it with --inputs"
    );
    let cost = build::cost(args, &model)?;
    let plant = args
        .system
        .map(|system| built_in::Setup::new(args, system, &model))
        .transpose()?;
    let mut session = Session::new(
        build::controller(args, &model, &cost)?,
        &model,
        build::state_bounds(args, &model)?,
    )?;
    let outcome = match plant {
        Some(plant) => plant.run(args, &mut session, &cost),
        None => session.serve(),
    };
    session.summarize();
    outcome
}
