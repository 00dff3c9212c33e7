//! The flags of `liftline control`.

use std::path::PathBuf;

use clap::parser::ValueSource;
use clap::{ArgGroup, ArgMatches, ValueEnum};
use liftline_workflow::{
    ControlRequest, Method, OffsetFree, RehearsalRequest, Terminal, TrialRequest, Weights,
};

use crate::flags::plant::{NoiseArgs, SystemArg};
use crate::flags::values;

const FIXED_BY_A_POLICY: [&str; 12] = [
    "paper",
    "relinearize",
    "discount",
    "u_min",
    "u_max",
    "du_max",
    "u_levels",
    "r_delta",
    "x_min",
    "x_max",
    "soft",
    "offset_free",
];
const OF_A_SIMULATED_PLANT: [&str; 8] = [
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

#[derive(Clone, Copy, ValueEnum)]
enum TerminalArg {
    /// Nothing
    None,
    /// What LQR would pay from there on, by the Riccati equation at the target
    Lqr,
}

#[derive(clap::Args)]
#[command(group = ArgGroup::new("plant").args(["system", "rehearse", "stdio"]))]
#[command(group = ArgGroup::new("job").required(true).multiple(true).args(["system", "rehearse", "stdio", "save_controller"]))]
#[command(after_help = "Examples:
  liftline control model.json --method mpc --system van-der-pol --from 3,3 --steps 150 --plot run.svg
  liftline control model.json --method policy --u-min=-2 --u-max 2 --stdio
  liftline control heater.json --target 45 --u-min 0 --u-max 100 --offset-free --rehearse --plot run.svg
  liftline control heater.json --target 45 --u-min 0 --u-max 100 --du-max 5 --offset-free --save-controller loop.json
  liftline control loop.json --stdio --checkpoint state.json --log run.csv")]
pub(crate) struct Args {
    #[command(flatten)]
    given: GivenFlags,
    /// The model file, or a controller file in place of it and of the task's flags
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
    /// Inputs of the model that are measured, not chosen; flags for each input count the others
    /// only
    #[arg(
        long,
        value_name = "COL,...",
        value_delimiter = ',',
        conflicts_with = "system"
    )]
    measured: Vec<String>,
    /// Answer within this time, with the best admissible input found
    #[arg(long, value_name = "SECONDS", value_parser = values::positive)]
    time_limit: Option<f64>,
    /// Write the model and the task to this controller file
    #[arg(long, value_name = "FILE")]
    pub(super) save_controller: Option<PathBuf>,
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
    /// Weight of each state, or auto for 1 per squared standard deviation of the data [default: 1]
    #[arg(long, value_name = "Q,...", allow_hyphen_values = true, value_parser = values::state_weights)]
    q: Vec<Weights>,
    /// Weight of each input, or auto for 0.5 per squared standard deviation [default: 0.5]
    #[arg(long, value_name = "R,...", allow_hyphen_values = true, value_parser = values::input_weights)]
    r: Vec<Weights>,
    /// Weight of each input's change per step [default: 0]
    #[arg(
        long,
        value_name = "W,...",
        value_delimiter = ',',
        allow_hyphen_values = true,
        value_parser = values::non_negative
    )]
    r_delta: Vec<f64>,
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
    /// Cost beyond the horizon
    #[arg(long, default_value = "none")]
    terminal: TerminalArg,
    /// Discount of a policy
    #[arg(
        long,
        default_value_t = ControlRequest::default().discount,
        value_parser = values::fraction
    )]
    discount: f64,
    /// Remove steady offset by estimating a load in a Kalman filter, or with =GAIN at that fixed
    /// gain per step
    #[arg(
        long,
        value_name = "GAIN",
        num_args = 0..=1,
        require_equals = true,
        value_parser = values::gain
    )]
    offset_free: Option<Option<f64>>,
    /// How fast that load is taken to move; more follows it sooner and passes more noise [default:
    /// 1]
    #[arg(long, value_name = "F", value_parser = values::positive)]
    drift: Option<f64>,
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
    /// The only values that an input takes, or any; repeat the flag for each input
    #[arg(long, value_name = "A,B,...", allow_hyphen_values = true, value_parser = values::levels)]
    u_levels: Vec<values::Levels>,
    /// Input under which the plant has been running, to take over without a bump [default: a guess,
    /// the nearest to 0 within the bounds and the data]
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
    /// Answer each line of standard input, of comma-separated states or of JSON, with one of inputs
    #[arg(long, conflicts_with_all = OF_A_SIMULATED_PLANT)]
    pub(super) stdio: bool,
    /// Resume from this file if it exists, and keep the controller's state in it
    #[arg(long, value_name = "FILE", requires = "stdio", conflicts_with_all = ["system", "rehearse"])]
    pub(super) checkpoint: Option<PathBuf>,
    /// Append each period's readings and inputs to this CSV file
    #[arg(long, value_name = "FILE", requires = "stdio", conflicts_with_all = ["system", "rehearse"])]
    pub(super) log: Option<PathBuf>,
    /// Control this built-in plant
    #[arg(long, requires = "from")]
    system: Option<SystemArg>,
    /// Rehearse a set-point step and a load on the model with its noise, or on this other model
    /// file
    #[arg(
        long,
        value_name = "MODEL",
        num_args = 0..=1,
        conflicts_with_all = ["process_noise", "measurement_noise"]
    )]
    pub(super) rehearse: Option<Option<PathBuf>>,
    /// Its starting state [default of a rehearsal: at rest in the middle of the data]
    #[arg(
        long,
        value_name = "X,...",
        value_delimiter = ',',
        allow_hyphen_values = true,
        value_parser = values::finite
    )]
    from: Vec<f64>,
    /// Steps to run [default: 150; of a rehearsal, 600 or 12 horizons]
    #[arg(long, value_name = "N", value_parser = values::count)]
    steps: Option<usize>,
    /// Constant added to its input, unknown to the controller; in a rehearsal from half-way on
    /// [default: 0; of a rehearsal, a tenth of the input's range in the data]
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

/// The names of the flags that stand on the command line, even at their default values.
struct GivenFlags(Vec<String>);

impl clap::FromArgMatches for GivenFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let is_given = |id: &String| matches.value_source(id) == Some(ValueSource::CommandLine);
        Ok(Self(
            matches
                .ids()
                .map(ToString::to_string)
                .filter(is_given)
                .collect(),
        ))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|given| *self = given)
    }
}

impl clap::Args for GivenFlags {
    fn augment_args(command: clap::Command) -> clap::Command {
        command
    }

    fn augment_args_for_update(command: clap::Command) -> clap::Command {
        command
    }
}

/// The weights of a flag that may have been repeated, with a part of the list each time.
fn joined(parts: &[Weights]) -> Weights {
    let mut all = Vec::new();
    for part in parts {
        match part {
            Weights::Given(values) => all.extend(values),
            other => return other.clone(),
        }
    }
    Weights::Given(all)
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
        request.measured = self.measured.clone();
        request.time_limit = self.time_limit;

        let objective = &self.objective;
        request.q = joined(&objective.q);
        request.r = joined(&objective.r);
        request.r_delta = objective.r_delta.clone();
        request.target = objective.target.clone();
        request.horizon = objective.horizon;
        request.terminal = match objective.terminal {
            TerminalArg::None => Terminal::None,
            TerminalArg::Lqr => Terminal::Lqr,
        };
        request.discount = objective.discount;
        if let Some(gain) = objective.offset_free {
            request.offset_free = Some(gain.map_or(OffsetFree::Estimated, OffsetFree::Gain));
        }
        request.drift = objective.drift;

        let limits = &self.limits;
        request.u_min = limits.u_min.clone();
        request.u_max = limits.u_max.clone();
        request.du_max = limits.du_max.clone();
        request.u_levels = limits
            .u_levels
            .iter()
            .map(|levels| levels.0.clone())
            .collect();
        request.u_start = limits.u_start.clone();
        request.x_min = limits.x_min.clone();
        request.x_max = limits.x_max.clone();
        request.soft = limits.soft;
        request
    }

    /// A flag that was given, and that a controller file has fixed.
    pub(super) fn flag_of_the_task(&self) -> Option<String> {
        let settings = serde_json::json!(ControlRequest::default());
        let is_fixed =
            |id: &&String| *id == "load_policy" || (*id != "u_start" && settings.get(id).is_some());
        let id = self.given.0.iter().find(is_fixed)?;
        Some(format!("--{}", id.replace('_', "-")))
    }

    /// The run against a built-in plant, if one is named.
    pub(super) fn trial(&self) -> Option<TrialRequest> {
        let plant = &self.plant;
        let mut request = TrialRequest::new(plant.system?.into(), &plant.from);
        request.steps = plant.steps.unwrap_or(request.steps);
        request.disturbance = plant.disturbance.clone();
        request.noise = self.noise.request();
        Some(request)
    }

    pub(super) fn rehearsal(&self, horizon: usize) -> RehearsalRequest {
        let plant = &self.plant;
        let mut request = RehearsalRequest::for_horizon(horizon);
        request.from = plant.from.clone();
        request.steps = plant.steps.unwrap_or(request.steps);
        request.disturbance = plant.disturbance.clone();
        request.seed = self.noise.request().seed;
        request
    }
}
