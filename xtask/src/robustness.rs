//! How the controllers fare over seeds, with less data, with noise, and on other plants.

use anyhow::{Context, Result};
use liftline_dynamics::plants::{Duffing, Pendulum, TwoInput};
use liftline_dynamics::{Bounds, ContinuousSystem, DiscreteSystem, Integrator, Sampled, Sampler};
use liftline_models::Model;
use liftline_mpc::{MpcSettings, NonlinearMpc};
use liftline_workflow::{ControlRequest, Controller, FitRequest, Method, Monitor, OffsetFree, fit};

use crate::paper::{self, Biased, Ring};
use crate::print_table;

pub(crate) fn run() -> Result<()> {
    let samplers = [
        markov("Sobol", Sampler::sobol)?,
        markov("pseudo-random", Sampler::uniform)?,
    ];
    print_table(
        &[
            "samples",
            "seeds of 20 that end within 0.05",
            "largest final distance",
            "mean cost",
        ],
        &samplers,
    );
    let cases = [
        (100_000, 0.0),
        (10_000, 0.0),
        (1_000, 0.0),
        (100_000, 0.01),
        (100_000, 0.05),
        (10_000, 0.05),
        (1_000, 0.05),
    ];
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
    println!("\nThe worst of 10 seeds, with default settings:");
    print_table(
        &header,
        &cases
            .into_iter()
            .map(|(count, noise)| van_der_pol(count, noise))
            .collect::<Result<Vec<_>>>()?,
    );
    let plants = [
        other("Duffing", Duffing, 3.0)?,
        other("pendulum", Pendulum, 4.0)?,
        other("two-input", TwoInput, 4.0)?,
    ];
    print_table(
        &[
            "plant",
            "features",
            "MPC on the true equations",
            "learned MPC",
            "learned policy",
            "largest final distance",
        ],
        &plants,
    );
    Ok(())
}

fn span(values: impl Iterator<Item = f64> + Clone) -> (f64, f64) {
    (
        values.clone().fold(f64::INFINITY, f64::min),
        values.fold(0.0, f64::max),
    )
}

/// The paper's Markov controller.
fn markov(name: &str, sampler: fn(Bounds, u64) -> Sampler) -> Result<Vec<String>> {
    eprintln!("the paper's Markov controller on {name} samples");
    let ring = |seed| {
        let fitted = paper::calibrate(
            &paper::controlled_markov()?,
            &paper::forced_samples(sampler, seed, paper::SAMPLES)?,
        )?;
        let policy = paper::markov_policy(&fitted.model)?;
        Ring::of(|| Ok(policy.clone()))
    };
    let rings: Vec<Ring> = (0..20).map(ring).collect::<Result<_>>()?;
    let (norms, costs) = (
        span(rings.iter().map(Ring::worst_final_norm)),
        span(rings.iter().map(Ring::mean_cost)),
    );
    let reached = rings
        .iter()
        .filter(|ring| ring.worst_final_norm() <= paper::AT_ORIGIN)
        .count();
    Ok(vec![
        name.to_owned(),
        reached.to_string(),
        format!("{:.3} to {:.3}", norms.0, norms.1),
        format!("{:.1} to {:.1}", costs.0, costs.1),
    ])
}

/// The rings of learned MPC and of the learned policy.
fn both(plant: &(impl DiscreteSystem + Sync), model: &Model, corner: f64) -> Result<[Ring; 2]> {
    let mut on_a_grid = ControlRequest::default();
    on_a_grid.method = Method::Policy;
    let solved = Controller::new(model, &on_a_grid)?;
    let policy = solved.policy().context("the controller is no policy")?;

    Ok([
        Ring::run(plant, corner, || {
            Ok(Controller::new(model, &ControlRequest::default())?)
        })?,
        Ring::run(plant, corner, || Ok(policy.clone()))?,
    ])
}

fn van_der_pol(count: usize, noise: f64) -> Result<Vec<String>> {
    eprintln!("{count} samples with noise {noise}");
    let (plant, mut worst) = (paper::plant()?, [0.0f64; 7]);
    for seed in 0..10 {
        let log = paper::random_log(&plant, 5.0, count, noise, seed)?;
        let model = fit(&log, &FitRequest::default(), &Monitor::default())?.model;
        let [mpc, policy] = both(&plant, &model, paper::START[0])?;
        let error = |inputs| {
            anyhow::Ok(paper::rmse(
                &model.rollout(&paper::START, &inputs)?,
                &plant.simulate(&paper::START, &inputs)?,
            ))
        };
        let mut offset_free = ControlRequest::default();
        offset_free.offset_free = Some(OffsetFree::Estimated);
        let biased = Ring::run(
            &Biased {
                plant: &plant,
                bias: 0.5,
            },
            paper::START[0],
            || Ok(Controller::new(&model, &offset_free)?),
        )?;
        let (free, forced) = (error(paper::no_forcing()?)?, error(paper::forcing()?)?);
        let figures = [
            mpc.mean_cost(),
            mpc.worst_final_norm(),
            policy.mean_cost(),
            policy.worst_final_norm(),
            free,
            forced,
            biased.worst_final_norm(),
        ];
        worst
            .iter_mut()
            .zip(figures)
            .for_each(|(worst, figure)| *worst = worst.max(figure));
    }
    let cell = |value: f64| {
        if value > 10.0 {
            format!("{value:.2}")
        } else {
            format!("{value:.1e}")
        }
    };
    Ok([count.to_string(), noise.to_string()]
        .into_iter()
        .chain(worst.map(cell))
        .collect())
}

/// A plant sampled over `|xᵢ| ≤ reach`, and controlled from the circle through half that box's
/// corners.
fn other(
    name: &str,
    system: impl ContinuousSystem + Clone + Sync,
    reach: f64,
) -> Result<Vec<String>> {
    eprintln!("{name}");
    let plant = Sampled::new(system, paper::DT)?;
    let (equations, settings) = (
        plant.clone().with_integrator(Integrator::Rk4(2))?,
        MpcSettings::new(paper::cost(plant.input_dim())?, paper::HORIZON),
    );
    let ideal = Ring::run(&plant, 0.5 * reach, || {
        Ok(NonlinearMpc::new(&equations, &settings)?)
    })?
    .mean_cost();
    let log = paper::random_log(&plant, reach, paper::SAMPLES, 0.0, 0)?;
    let model = fit(&log, &FitRequest::default(), &Monitor::default())?.model;
    let rings = both(&plant, &model, 0.5 * reach)?;
    let excess = |ring: &Ring| format!("{:+.2}%", 100.0 * (ring.mean_cost() / ideal - 1.0));
    let (features, norm) = (
        model.metadata().features.clone().unwrap_or_default(),
        span(rings.iter().map(Ring::worst_final_norm)).1,
    );
    Ok(vec![
        name.to_owned(),
        features,
        format!("{ideal:.2}"),
        excess(&rings[0]),
        excess(&rings[1]),
        format!("{norm:.1e}"),
    ])
}
