//! How the controllers fare over seeds, with less data, with noise, and on other plants.

use anyhow::Result;
use liftline_dynamics::plants::{Duffing, Pendulum, TwoInput};
use liftline_dynamics::{
    Bounds, ContinuousSystem, DiscreteSystem, Integrator, Sampled, Sampler, Series,
};
use liftline_models::Model;
use liftline_mpc::{MpcSettings, NonlinearMpc};
use liftline_workflow::{ControlRequest, Controller};

use crate::paper::{self, Ring, START};
use crate::print_table;

/// The seeds on which the paper's Markov controller is tried.
const MARKOV_SEEDS: u64 = 20;
/// The seeds on which each of [`LOGS`] is tried.
const LOG_SEEDS: u64 = 10;

/// The number of samples in a log, and its measurement noise.
const LOGS: [(usize, f64); 7] = [
    (100_000, 0.0),
    (10_000, 0.0),
    (1_000, 0.0),
    (100_000, 0.01),
    (100_000, 0.05),
    (10_000, 0.05),
    (1_000, 0.05),
];

pub(crate) fn run() -> Result<()> {
    compare_samplers()?;
    compare_logs()?;
    compare_plants()
}

fn compare_samplers() -> Result<()> {
    let reached = format!(
        "seeds of {MARKOV_SEEDS} that end within {}",
        paper::AT_ORIGIN
    );
    let header = ["samples", &reached, "largest final distance", "mean cost"];
    let rows = [
        sampler_row("Sobol", Sampler::sobol)?,
        sampler_row("pseudo-random", Sampler::uniform)?,
    ];
    print_table(&header, &rows);
    Ok(())
}

/// The paper's Markov controller, on the samples of each seed.
fn sampler_row(name: &str, sampler: fn(Bounds, u64) -> Sampler) -> Result<Vec<String>> {
    eprintln!("the paper's Markov controller on {name} samples");
    let mut norms = Vec::new();
    let mut costs = Vec::new();
    for seed in 0..MARKOV_SEEDS {
        let samples = paper::forced_samples(sampler, seed, paper::SAMPLES)?;
        let fitted = paper::calibrate(&paper::controlled_markov()?, &samples)?;
        let policy = paper::markov_policy(&fitted.model)?;
        let ring = Ring::of(|| Ok(policy.clone()))?;
        norms.push(ring.worst_final_norm());
        costs.push(ring.mean_cost());
    }

    let reached = norms.iter().filter(|&&norm| norm <= paper::AT_ORIGIN);
    Ok(vec![
        name.to_owned(),
        reached.count().to_string(),
        format!("{:.3} to {:.3}", least(&norms), largest(&norms)),
        format!("{:.1} to {:.1}", least(&costs), largest(&costs)),
    ])
}

fn compare_logs() -> Result<()> {
    println!("\nThe worst of {LOG_SEEDS} seeds, with default settings:");
    let header = [
        "samples",
        "noise",
        "MPC: mean cost",
        "final distance",
        "policy: mean cost",
        "final distance",
        "RMSE, free",
        "forced",
        "offset-free: final distance",
    ];
    let mut rows = Vec::new();
    for (count, noise) in LOGS {
        rows.push(log_row(count, noise)?);
    }
    print_table(&header, &rows);
    Ok(())
}

/// The worst of each score over the seeds.
fn log_row(count: usize, noise: f64) -> Result<Vec<String>> {
    eprintln!("{count} samples with noise {noise}");
    let mut seeds = Vec::new();
    for seed in 0..LOG_SEEDS {
        seeds.push(Scores::of_log(count, noise, seed)?);
    }

    let worst = |score: fn(&Scores) -> f64| {
        let value = seeds.iter().map(score).fold(0.0, f64::max);
        if value > 10.0 {
            format!("{value:.2}")
        } else {
            format!("{value:.1e}")
        }
    };
    Ok(vec![
        count.to_string(),
        noise.to_string(),
        worst(|scores| scores.mpc_cost),
        worst(|scores| scores.mpc_distance),
        worst(|scores| scores.policy_cost),
        worst(|scores| scores.policy_distance),
        worst(|scores| scores.free_rmse),
        worst(|scores| scores.forced_rmse),
        worst(|scores| scores.offset_free_distance),
    ])
}

/// How the default model of one log of the oscillator predicts and controls. Costs are means over
/// the ring, and distances are the largest final ones.
struct Scores {
    mpc_cost: f64,
    mpc_distance: f64,
    policy_cost: f64,
    policy_distance: f64,
    free_rmse: f64,
    forced_rmse: f64,
    /// With an unknown constant added to the input.
    offset_free_distance: f64,
}

impl Scores {
    fn of_log(count: usize, noise: f64, seed: u64) -> Result<Self> {
        let plant = paper::plant()?;
        let log = paper::random_log(&plant, paper::LOG_REACH, count, noise, seed)?;
        let model = paper::default_model(&log)?;

        let learned = Learned::run(&plant, &model, START[0])?;
        let offset_free = paper::offset_free_request();
        let biased = Ring::biased(|| Ok(Controller::new(&model, &offset_free)?))?;

        let rmse = |inputs: &Series| {
            let predicted = model.rollout(&START, inputs)?;
            let actual = plant.simulate(&START, inputs)?;
            anyhow::Ok(paper::rmse(&predicted, &actual))
        };
        Ok(Self {
            mpc_cost: learned.mpc.mean_cost(),
            mpc_distance: learned.mpc.worst_final_norm(),
            policy_cost: learned.policy.mean_cost(),
            policy_distance: learned.policy.worst_final_norm(),
            free_rmse: rmse(&paper::no_forcing()?)?,
            forced_rmse: rmse(&paper::forcing()?)?,
            offset_free_distance: biased.worst_final_norm(),
        })
    }
}

fn compare_plants() -> Result<()> {
    let header = [
        "plant",
        "features",
        "MPC on the true equations",
        "learned MPC",
        "learned policy",
        "largest final distance",
    ];
    let rows = [
        plant_row("Duffing", Duffing, 3.0)?,
        plant_row("pendulum", Pendulum, 4.0)?,
        plant_row("two-input", TwoInput, 4.0)?,
    ];
    print_table(&header, &rows);
    Ok(())
}

/// A plant sampled over `|xᵢ| ≤ reach`, and controlled from the circle through half that box's
/// corners.
fn plant_row(
    name: &str,
    system: impl ContinuousSystem + Clone + Sync,
    reach: f64,
) -> Result<Vec<String>> {
    eprintln!("{name}");
    let plant = Sampled::new(system, paper::DT)?;
    let corner = 0.5 * reach;

    // Control it by MPC on its true equations.
    let equations = plant.clone().with_integrator(Integrator::Rk4(2))?;
    let settings = MpcSettings::new(paper::cost(plant.input_dim())?, paper::HORIZON);
    let ideal = Ring::run(&plant, corner, || {
        Ok(NonlinearMpc::new(&equations, &settings)?)
    })?;
    let ideal_cost = ideal.mean_cost();

    // Control it through a model of its log.
    let log = paper::random_log(&plant, reach, paper::SAMPLES, 0.0, 0)?;
    let model = paper::default_model(&log)?;
    let Learned { mpc, policy } = Learned::run(&plant, &model, corner)?;

    let excess = |ring: &Ring| format!("{:+.2}%", 100.0 * (ring.mean_cost() / ideal_cost - 1.0));
    let distance = mpc.worst_final_norm().max(policy.worst_final_norm());
    Ok(vec![
        name.to_owned(),
        model.metadata().features.clone().unwrap_or_default(),
        format!("{ideal_cost:.2}"),
        excess(&mpc),
        excess(&policy),
        format!("{distance:.1e}"),
    ])
}

/// The rings of the default MPC and of the default policy on a learned model.
struct Learned {
    mpc: Ring,
    policy: Ring,
}

impl Learned {
    fn run(plant: &(impl DiscreteSystem + Sync), model: &Model, corner: f64) -> Result<Self> {
        let policy = paper::grid_policy(model)?;
        let request = ControlRequest::default();
        Ok(Self {
            mpc: Ring::run(plant, corner, || Ok(Controller::new(model, &request)?))?,
            policy: Ring::run(plant, corner, || Ok(policy.clone()))?,
        })
    }
}

fn least(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::INFINITY, f64::min)
}

/// The largest of some `values` that are not negative.
fn largest(values: &[f64]) -> f64 {
    values.iter().copied().fold(0.0, f64::max)
}
