//! The flags of `liftline control`.

use std::path::PathBuf;

use clap::{ArgGroup, ValueEnum};
use liftline_workflow::{ControlRequest, DEFAULT_OFFSET_GAIN, Method, System, TrialRequest};

use crate::flags::plant::{NoiseArgs, SystemArg};
use crate::flags::values;

const FIXED_BY_A_POLICY: [&str; 10] = [
    "paper",
    "relinearize",
    "discount",
    "u_min",
    "u_max",
    "du_max",
    "x_min",
    "x_max",
    "soft",
    "offset_free",
];
const OF_A_BUILT_IN_PLANT: [&str; 8] = [
    "from",
    "steps",
    "output",
    "plot",
    "json",
    "disturbance",
    "process_noise",
    "measurement_noise",
];

#[derive(Clone, Copy, ValueEnum)]
enum MethodArg {
    /// Optimise over a horizon at every step
    Mpc,
    /// Solve once on a grid, then only interpolate; up to 4 states, delays included
    Policy,
}

#[derive(clap::Args)]
#[command(group = ArgGroup::new("plant").required(true).args(["system", "stdio"]))]
#[command(after_help = "Examples:
  liftline control model.json --method mpc --system van-der-pol --from 3,3 --steps 150 --plot run.svg
  liftline control model.json --method policy --u-min=-2 --u-max 2 --stdio
  liftline control heater.json --target 45 --u-min 0 --u-max 100 --du-max 5 --offset-free --stdio")]
pub(crate) struct Args {
    /// The model file
    pub(super) model: PathBuf,
    /// How to control; the variant is the best one for the model
    #[arg(long, default_value = "mpc")]
    method: MethodArg,
    /// Use the paper's variant: one QP on the lifted model, or value iteration on the chain itself
    #[arg(long)]
    paper: bool,
    /// MPC in the lifted space, linearised along the predicted trajectory
    #[arg(long, conflicts_with = "paper")]
    relinearize: bool,
    /// Write the policy to this file
    #[arg(long, value_name = "FILE")]
    pub(super) save_policy: Option<PathBuf>,
    /// Use a saved policy, with the limits that it was made for; the objective then only scores the
    /// run
    #[arg(long, value_name = "FILE", conflicts_with_all = FIXED_BY_A_POLICY)]
    pub(super) load_policy: Option<PathBuf>,
    #[command(flatten)]
    objective: ObjectiveArgs,
    #[command(flatten)]
    limits: LimitArgs,
    #[command(flatten)]
    pub(super) plant: PlantArgs,
    #[command(flatten)]
    noise: NoiseArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Objective")]
struct ObjectiveArgs {
    /// Weight of each state [default: 1]
    #[arg(
        long,
        value_name = "Q,...",
        value_delimiter = ',',
        allow_hyphen_values = true,
        value_parser = values::non_negative
    )]
    q: Vec<f64>,
    /// Weight of each input [default: 0.5]
    #[arg(
        long,
        value_name = "R,...",
        value_delimiter = ',',
        allow_hyphen_values = true,
        value_parser = values::positive
    )]
    r: Vec<f64>,
    /// State to steer to [default: 0]
    #[arg(
        long,
        value_name = "X,...",
        value_delimiter = ',',
        allow_hyphen_values = true,
        value_parser = values::finite
    )]
    target: Vec<f64>,
    /// Steps that MPC looks ahead
    #[arg(
        long,
        value_name = "T",
        default_value_t = ControlRequest::default().horizon,
        value_parser = values::count
    )]
    horizon: usize,
    /// Discount of a policy
    #[arg(
        long,
        default_value_t = ControlRequest::default().discount,
        value_parser = values::fraction
    )]
    discount: f64,
    /// Remove steady offset by estimating a disturbance, at this gain per step [default: 0.3]
    #[arg(
        long,
        value_name = "GAIN",
        num_args = 0..=1,
        require_equals = true,
        value_parser = values::gain
    )]
    offset_free: Option<Option<f64>>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
struct LimitArgs {
    /// Least value of each input
    #[arg(
        long,
        value_name = "U,...",
        value_delimiter = ',',
        allow_hyphen_values = true,
        value_parser = values::bound
    )]
    u_min: Vec<f64>,
    /// Greatest value of each input
    #[arg(
        long,
        value_name = "U,...",
        value_delimiter = ',',
        allow_hyphen_values = true,
        value_parser = values::bound
    )]
    u_max: Vec<f64>,
    /// Greatest change of each input per step
    #[arg(
        long,
        value_name = "D,...",
        value_delimiter = ',',
        allow_hyphen_values = true,
        value_parser = values::bound
    )]
    du_max: Vec<f64>,
    /// Input before the first step, for --du-max and delays [default: the nearest to 0 within the
    /// bounds and the data]
    #[arg(
        long,
        value_name = "U,...",
        value_delimiter = ',',
        allow_hyphen_values = true,
        value_parser = values::finite
    )]
    u_start: Vec<f64>,
    /// Least value of each state; -inf for none
    #[arg(
        long,
        value_name = "X,...",
        value_delimiter = ',',
        allow_hyphen_values = true,
        value_parser = values::bound
    )]
    x_min: Vec<f64>,
    /// Greatest value of each state; inf for none
    #[arg(
        long,
        value_name = "X,...",
        value_delimiter = ',',
        allow_hyphen_values = true,
        value_parser = values::bound
    )]
    x_max: Vec<f64>,
    /// Let MPC break the state bounds, at this price per squared unit
    #[arg(long, value_name = "PENALTY", value_parser = values::positive)]
    soft: Option<f64>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Plant")]
pub(super) struct PlantArgs {
    /// Read one line of comma-separated states at a time, and answer each with a line of inputs
    #[arg(long, conflicts_with_all = OF_A_BUILT_IN_PLANT)]
    stdio: bool,
    /// Control this built-in plant
    #[arg(long, requires = "from")]
    system: Option<SystemArg>,
    /// Its starting state
    #[arg(
        long,
        value_name = "X,...",
        value_delimiter = ',',
        allow_hyphen_values = true,
        value_parser = values::finite
    )]
    from: Vec<f64>,
    /// Steps to run
    #[arg(long, value_name = "N", default_value_t = default_steps(), value_parser = values::count)]
    steps: usize,
    /// Constant added to its input, unknown to the controller
    #[arg(
        long,
        value_name = "D,...",
        value_delimiter = ',',
        allow_hyphen_values = true,
        value_parser = values::finite
    )]
    disturbance: Vec<f64>,
    /// Write the run as CSV
    #[arg(short, long, value_name = "FILE")]
    pub(super) output: Option<PathBuf>,
    /// Plot the run as SVG
    #[arg(long, value_name = "FILE")]
    pub(super) plot: Option<PathBuf>,
    /// Print the outcome as one JSON object
    #[arg(long)]
    pub(super) json: bool,
}

/// It is the same for every plant.
fn default_steps() -> usize {
    TrialRequest::new(System::VanDerPol, &[]).steps
}

impl Args {
    pub(super) fn request(&self) -> ControlRequest {
        let mut request = ControlRequest::default();
        request.method = match self.method {
            MethodArg::Mpc => Method::Mpc,
            MethodArg::Policy => Method::Policy,
        };
        request.paper = self.paper;
        request.relinearize = self.relinearize;

        let objective = &self.objective;
        request.q = objective.q.clone();
        request.r = objective.r.clone();
        request.target = objective.target.clone();
        request.horizon = objective.horizon;
        request.discount = objective.discount;
        if let Some(gain) = objective.offset_free {
            request.offset_free = Some(gain.unwrap_or(DEFAULT_OFFSET_GAIN));
        }

        let limits = &self.limits;
        request.u_min = limits.u_min.clone();
        request.u_max = limits.u_max.clone();
        request.du_max = limits.du_max.clone();
        request.u_start = limits.u_start.clone();
        request.x_min = limits.x_min.clone();
        request.x_max = limits.x_max.clone();
        request.soft = limits.soft;
        request
    }

    /// The run against a built-in plant; `None` with `--stdio`.
    pub(super) fn trial(&self) -> Option<TrialRequest> {
        let plant = &self.plant;
        let mut request = TrialRequest::new(plant.system?.into(), &plant.from);
        request.steps = plant.steps;
        request.disturbance = plant.disturbance.clone();
        request.noise = self.noise.request();
        Some(request)
    }
}
