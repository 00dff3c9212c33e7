//! The computations: sampling, fitting, predicting and controlling.

use std::time::Instant;

use anyhow::Result;
use liftline_dynamics::{Controller, DiscreteSystem, Sampler, Series, Transitions};
use liftline_mdp::Policy;
use liftline_models::{Model, Structure};
use liftline_mpc::{LiftedMpc, NonlinearMpc};
use liftline_plot::Color;
use liftline_workflow::{self as workflow, ControlRequest, DEFAULT_OFFSET_GAIN};

use super::results::{
    Beyond, Controlled, Controllers, Forced, Free, FurtherControllers, Label, Predicted, Relifted,
    Results,
};
use crate::bench::timing::least_step_seconds;
use crate::paper::{self, Ring, START};

const STAGES: usize = 6;
/// How long each controller's run is replayed to time its steps.
const REPLAY_SECONDS: f64 = 0.2;
const RELINEARIZED_TOLERANCE: f64 = 1e-3;

pub(super) fn run(seed: u64) -> Result<Results> {
    stage(1, "sampling the Van der Pol oscillator");
    let (free_samples, forced_samples) = rayon::join(
        || paper::free_samples(seed),
        || paper::forced_samples(Sampler::sobol, seed, paper::SAMPLES),
    );

    stage(2, "fitting the autonomous models");
    let free = autonomous_models(&free_samples?)?;

    stage(3, "fitting the controlled models");
    let forced = controlled_models(&forced_samples?)?;

    stage(4, "running the paper's controllers from 16 starts");
    let start = Instant::now();
    let policy = paper::markov_policy(&forced.markov.model)?;
    let value_iteration_seconds = start.elapsed().as_secs_f64();
    let controllers = paper_controllers(&policy, &forced)?;

    stage(
        5,
        "beyond the paper: learning a model with default settings",
    );
    let log = paper::random_log(
        &paper::plant()?,
        paper::LOG_REACH,
        paper::SAMPLES,
        0.0,
        seed,
    )?;
    let relifted = paper::default_model(&log)?;

    stage(6, "beyond the paper: running its controllers");
    let beyond = beyond(&relifted, &free, &forced)?;

    Ok(Results {
        seed,
        free,
        forced,
        controllers,
        value_iteration_seconds,
        beyond,
    })
}

fn stage(number: usize, what: &str) {
    eprintln!("[{number}/{STAGES}] {what}");
}

fn autonomous_models(samples: &Transitions) -> Result<Free> {
    let zeros = paper::no_forcing()?;
    let actual = paper::plant()?.simulate(&START, &zeros)?;

    // The plant takes an input of zero, where these models take none.
    let inputs = Series::blank(zeros.len());
    let predict = |label, structure| fit_and_predict(label, &structure, samples, &inputs, &actual);

    let label = Label::new("markov", "Markov chain", Color::Red);
    let markov = predict(label, Structure::markov(paper::encoder()?)?)?;

    let label = Label::new("koopman", "Koopman", Color::Blue);
    let koopman = predict(label, Structure::koopman(paper::encoder()?)?)?;

    Ok(Free {
        actual,
        markov,
        koopman,
    })
}

fn controlled_models(samples: &Transitions) -> Result<Forced> {
    let inputs = paper::forcing()?;
    let actual = paper::plant()?.simulate(&START, &inputs)?;
    let predict = |label, structure| fit_and_predict(label, &structure, samples, &inputs, &actual);

    let label = Label::new("markov", "Controlled Markov chain", Color::Red);
    let markov = predict(label, paper::controlled_markov()?)?;

    let label = Label::new("linear", "Koopman, linear", Color::Blue);
    let linear = predict(label, Structure::linear(paper::encoder()?, 1)?)?;

    let label = Label::new("bilinear", "Koopman, bilinear", Color::Green);
    let bilinear = predict(label, Structure::bilinear(paper::encoder()?, 1)?)?;

    Ok(Forced {
        actual,
        markov,
        linear,
        bilinear,
    })
}

/// Fits `structure` to `samples`, and compares its run under `inputs` with the `actual` one.
fn fit_and_predict(
    label: Label,
    structure: &Structure,
    samples: &Transitions,
    inputs: &Series,
    actual: &Series,
) -> Result<Predicted> {
    let start = Instant::now();
    let fitted = paper::calibrate(structure, samples)?;
    let fit_seconds = start.elapsed().as_secs_f64();

    let states = fitted.model.rollout(&START, inputs)?;
    let rmse = paper::rmse(&states, actual);
    Ok(Predicted {
        label,
        model: fitted.model,
        states,
        rmse,
        loss: fitted.report.loss,
        gap: fitted.report.gap,
        fit_seconds,
    })
}

fn paper_controllers(policy: &Policy, forced: &Forced) -> Result<Controllers> {
    let settings = paper::mpc()?;

    let label = Label::new("markov-vi", "Markov chain + value iteration", Color::Red);
    let markov = control(label, || Ok(policy.clone()))?;

    let label = Label::new("linear-mpc", "Koopman linear + MPC", Color::Blue);
    let linear = control(label, || {
        Ok(LiftedMpc::new(&forced.linear.model, &settings)?)
    })?;

    let label = Label::new("bilinear-mpc", "Koopman bilinear + MPC", Color::Green);
    let bilinear = control(label, || {
        Ok(LiftedMpc::new(&forced.bilinear.model, &settings)?)
    })?;

    let label = Label::new("nonlinear-mpc", "Nonlinear MPC", Color::Black);
    let nonlinear = control(label, || paper::nonlinear_mpc(&settings))?;

    Ok(Controllers {
        markov,
        linear,
        bilinear,
        nonlinear,
    })
}

/// Runs a controller from every start of the ring, and times its steps.
fn control<C: Controller>(
    label: Label,
    controller: impl Fn() -> Result<C> + Sync,
) -> Result<Controlled> {
    let ring = Ring::of(&controller)?;
    let times = least_step_seconds(&mut controller()?, ring.first_run(), REPLAY_SECONDS)?;
    let step_seconds = times.iter().sum::<f64>() / times.len() as f64;
    Ok(Controlled {
        label,
        ring,
        step_seconds,
    })
}

/// All that goes beyond the paper, given the re-lifted `model`.
fn beyond(model: &Model, free: &Free, forced: &Forced) -> Result<Beyond> {
    let controllers = further_controllers(model, forced)?;

    let predict = |inputs: &Series, actual: &Series| {
        let states = model.rollout(&START, inputs)?;
        let rmse = paper::rmse(&states, actual);
        anyhow::Ok(Relifted { states, rmse })
    };
    let biased =
        |request: &ControlRequest| Ring::biased(|| Ok(workflow::Controller::new(model, request)?));

    Ok(Beyond {
        features: model.metadata().features.clone().unwrap_or_default(),
        free: predict(&paper::no_forcing()?, &free.actual)?,
        forced: predict(&paper::forcing()?, &forced.actual)?,
        controllers,
        biased_plain: biased(&ControlRequest::default())?,
        biased_offset_free: biased(&paper::offset_free_request())?,
    })
}

fn further_controllers(model: &Model, forced: &Forced) -> Result<FurtherControllers> {
    let policy = paper::grid_policy(model)?;

    let label = Label::new("relifted-mpc", "Re-lifted model + MPC", Color::Orange);
    let request = ControlRequest::default();
    let relifted = control(label, || Ok(workflow::Controller::new(model, &request)?))?;

    let label = Label::new(
        "grid-policy",
        "Re-lifted model + grid policy",
        Color::Purple,
    );
    let grid_policy = control(label, || Ok(policy.clone()))?;

    let label = Label::new(
        "relinearized-mpc",
        "Koopman bilinear + re-linearised MPC",
        Color::Green,
    );
    let settings = paper::mpc()?.with_tolerance(RELINEARIZED_TOLERANCE);
    let relinearized = control(label, || {
        Ok(NonlinearMpc::on_features(
            &forced.bilinear.model,
            &settings,
        )?)
    })?;

    let label = Label::new(
        "offset-free-linear-mpc",
        "Koopman linear + offset-free MPC",
        Color::Blue,
    );
    let settings = paper::mpc()?.with_offset_free(DEFAULT_OFFSET_GAIN);
    let offset_free_linear = control(label, || {
        Ok(LiftedMpc::new(&forced.linear.model, &settings)?)
    })?;

    Ok(FurtherControllers {
        relifted,
        grid_policy,
        relinearized,
        offset_free_linear,
    })
}
