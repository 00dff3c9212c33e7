//! What holds across the crates: their layering, and control steps that allocate nothing.

use std::collections::BTreeSet;
use std::process::Command;

use liftline_calibration::{Family, FitSettings, fit};
use liftline_dynamics::plants::VanDerPol;
use liftline_dynamics::{
    Bounds, Controller, InputLimits, QuadraticCost, Sampled, Sampler, closed_loop,
};
use liftline_features::GaussianGrid;
use liftline_mdp::{Mdp, Policy, PolicySettings, SolveSettings};
use liftline_models::estimation::{Covariance, NoiseModel};
use liftline_models::faer::{Mat, mat};
use liftline_models::{Model, StateSpace, Structure};
use liftline_mpc::{LiftedMpc, MpcSettings};
use liftline_workflow::{
    ControlRequest, FitRequest, Method, Monitor, OffsetFree, SimulateRequest, System, Terminal,
    simulate,
};

/// Everything that a user of `liftline-<name>` alone compiles.
fn dependencies(name: &str) -> BTreeSet<String> {
    let tree = [
        "tree",
        "--offline",
        "--edges",
        "normal",
        "--prefix",
        "none",
        "--package",
        &format!("liftline-{name}"),
    ];
    let output = Command::new(env!("CARGO")).args(tree).output().unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout)
        .unwrap()
        .lines()
        .skip(1)
        .filter_map(|line| line.split(' ').next())
        .map(str::to_owned)
        .collect()
}

#[test]
fn each_crate_depends_only_on_the_layers_below_it() {
    let core = &["dynamics", "estimation", "features", "models"][..];
    let looped = &["dynamics", "estimation", "features", "feedback", "models"][..];
    let layers = [
        ("dynamics", &[][..]),
        ("features", &[]),
        ("plot", &[]),
        ("data", &core[..1]),
        ("estimation", &core[..1]),
        ("models", &core[..3]),
        ("calibration", core),
        ("feedback", core),
        ("mdp", looped),
        ("mpc", looped),
    ];
    for (name, allowed) in layers {
        let all = dependencies(name);
        assert_eq!(
            all.iter()
                .filter_map(|name| name.strip_prefix("liftline-"))
                .collect::<Vec<_>>(),
            allowed,
            "{name}"
        );
        let heavy = [
            "calamine", "clap", "clarabel", "csv", "good_lp", "plotters", "zip",
        ];
        assert!(
            !["mdp", "mpc"].contains(&name) || heavy.iter().all(|heavy| !all.contains(*heavy)),
            "{name} is too heavy to embed"
        );
    }
}

/// Both kinds of policy, and constrained MPC on a linear and a bilinear model, for the oscillator.
fn controllers_of(plant: &Sampled<VanDerPol>) -> anyhow::Result<[Box<dyn Controller>; 4]> {
    let states = [(-3.5, 3.5), (-6.0, 6.0)];
    let inputs = [(-6.0, 6.0)];
    let samples = Sampler::sobol(Bounds::new(&states)?, 0)
        .with_inputs(Bounds::new(&inputs)?)
        .transitions(plant, 5000)?;

    let model = |structure: Structure| {
        fit(&structure, &samples, &FitSettings::default()).map(|fit| fit.model)
    };
    let encoder = GaussianGrid::new(&states, &[9, 9], 0.85)?;
    let of_inputs = GaussianGrid::new(&inputs, &[3], 1.0)?;
    let chain = model(Structure::controlled_markov(encoder.clone(), of_inputs)?)?;
    let linear = model(Structure::linear(encoder.clone(), 1)?)?;
    let bilinear = model(Structure::bilinear(encoder, 1)?)?;

    let cost = QuadraticCost::diagonal(&[1.0, 1.0], &[0.5])?;
    let limits = InputLimits::default()
        .with_bounds(Bounds::symmetric(&[2.0])?)
        .with_rates(&[1.0])?;
    let settings = MpcSettings::new(cost.clone(), 50)
        .with_limits(limits)
        .with_state_bounds(Bounds::symmetric(&[2.0, 4.0])?);
    let solved = Mdp::from_model(&chain, &cost)?.solve(0.99, &SolveSettings::default())?;
    let grid = PolicySettings::new(cost).with_knots(11, 5);

    Ok([
        Box::new(Policy::decode(&chain, &solved.policy)?),
        Box::new(Policy::synthesize(&bilinear, &grid)?.policy),
        Box::new(LiftedMpc::new(&linear, &settings)?),
        Box::new(LiftedMpc::new(&bilinear, &settings)?),
    ])
}

#[test]
fn policy_linear_and_bilinear_steps_allocate_nothing() -> anyhow::Result<()> {
    let plant = Sampled::new(VanDerPol, 0.1)?;
    for mut controller in controllers_of(&plant)? {
        let mut state = [3.0, 3.0];
        let mut input = [0.0];
        let counted = allocation_counter::measure(|| {
            for step in (0..100).map(f64::from) {
                state = [3.0 * step.cos(), 3.0 * (0.1 * step).sin()];
                controller.control_into(&state, &mut input).unwrap();
            }
        });
        assert_eq!(counted.count_total, 0);

        // The counter does count.
        let run = || drop(closed_loop(&plant, &mut *controller, &state, 1));
        assert!(allocation_counter::measure(run).count_total > 0);
    }
    Ok(())
}

#[test]
fn steps_on_a_state_space_model_allocate_nothing() -> anyhow::Result<()> {
    let weights = mat![
        [0.2, 0.8, 0.0, 0.0],
        [0.6, 0.0, 0.4, 0.0],
        [0.2, 0.8, 0.0, 0.0]
    ];
    let system = StateSpace::new(weights.as_ref(), Mat::zeros(0, 4).as_ref(), 1)?;
    let noise = NoiseModel::new(
        Covariance::from_deviations(&[0.1, 0.0, 0.0])?,
        Covariance::from_deviations(&[0.0])?,
    );
    let plain = Model::from_state_space(system.with_dead_times(&[1])?, noise)?;
    let disturbed = include_str!("../../crates/models/tests/fixtures/state-space-3.json");

    steps_allocate_nothing(&plain)?;
    steps_allocate_nothing(&Model::from_json(disturbed)?)
}

fn steps_allocate_nothing(model: &Model) -> anyhow::Result<()> {
    let cost = QuadraticCost::diagonal(&[1.0], &[0.5])?.with_target(&[1.0])?;
    let range = Bounds::symmetric(&[2.0])?;
    let for_mpc = MpcSettings::new(cost.clone(), 30)
        .with_limits(InputLimits::default().with_bounds(range.clone()))
        .with_state_bounds(range.clone())
        .with_steady_input();
    let for_policy = PolicySettings::new(cost)
        .with_ranges(range.clone(), range)
        .with_knots(5, 5);
    let controllers: [Box<dyn Controller>; 3] = [
        Box::new(LiftedMpc::new(model, &for_mpc)?),
        Box::new(LiftedMpc::new(model, &for_mpc.with_load_estimate(1.0))?),
        Box::new(Policy::synthesize(model, &for_policy)?.policy),
    ];

    // The first step, missing readings, and enough wild ones to make the filter start again.
    for mut controller in controllers {
        let mut input = [0.0];
        let counted = allocation_counter::measure(|| {
            for step in 0..60 {
                let reading = match step {
                    20..26 => 1e6,
                    _ => (0.1 * f64::from(step)).sin(),
                };
                controller.control_into(&[reading], &mut input).unwrap();
                if step % 10 == 0 {
                    controller.fallback_into(&mut input).unwrap();
                }
            }
        });
        assert_eq!(counted.count_total, 0);
    }
    Ok(())
}

#[test]
fn no_supervised_controller_allocates_in_a_step() -> anyhow::Result<()> {
    let mut log = SimulateRequest::new(System::TwoInput);
    log.episodes = 60;
    log.steps = 8;
    log.noise.measurement_noise = vec![0.01];
    let data = simulate(&log)?.into_data()?;

    let variants: [fn(&mut ControlRequest); 9] = [
        |_| (),
        |request| request.offset_free = Some(OffsetFree::Gain(0.3)),
        |request| request.relinearize = true,
        |request| request.measured = vec!["u2".to_owned()],
        |request| request.u_levels = vec![vec![-4.0, 0.0, 4.0], Vec::new()],
        |request| request.terminal = Terminal::Lqr,
        |request| request.x_max = vec![0.5],
        |request| request.time_limit = Some(10.0),
        |request| request.method = Method::Policy,
    ];
    for (family, features) in [(Family::Linear, "identity"), (Family::Bilinear, "poly:3")] {
        let mut fitting = FitRequest::default();
        fitting.model = family;
        fitting.features = Some(features.parse()?);
        let model = liftline_workflow::fit(&data, &fitting, &Monitor::default())?.model;

        for (index, vary) in variants.iter().enumerate() {
            let mut request = ControlRequest::default();
            request.horizon = 10;
            request.u_min = vec![-4.0];
            request.u_max = vec![4.0];
            request.offset_free = Some(OffsetFree::Estimated);
            request.r_delta = vec![if index % 2 == 1 { 0.1 } else { 0.0 }];
            vary(&mut request);
            let mut controller = liftline_workflow::Controller::new(&model, &request)?;
            assert_eq!(
                allocations_in_a_run(&mut controller),
                0,
                "{features}, variant {index}"
            );
        }
    }
    Ok(())
}

/// The allocations of steps with missing readings and overrides. A step that leaves a notice
/// allocates for it, and is not counted.
fn allocations_in_a_run(controller: &mut liftline_workflow::Controller) -> u64 {
    let applied = vec![0.0; controller.input_dim()];
    let (mut total, mut quiet_steps) = (0, 0);
    for step in 0..60 {
        let angle = 0.05 * f64::from(step);
        let readings = [
            Some(0.4 * angle.cos()),
            Some(0.4 * angle.sin()).filter(|_| step % 5 != 4),
        ];
        let counted = allocation_counter::measure(|| {
            controller.step_from(&readings).unwrap();
            if step % 7 == 0 {
                controller.set_applied(&applied).unwrap();
            }
        });
        if controller.take_notices().is_empty() {
            total += counted.count_total;
            quiet_steps += 1;
        }
    }
    assert!(quiet_steps > 50);
    total
}
