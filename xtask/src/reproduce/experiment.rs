//! The computations.

use std::time::Instant;

use anyhow::{Context, Result};
use liftline_dynamics::{Controller, DiscreteSystem, Sampler, Series, Transitions};
use liftline_models::{Model, Structure};
use liftline_mpc::{LiftedMpc, NonlinearMpc};
use liftline_plot::Color;
use liftline_workflow::{
    self as workflow, ControlRequest, DEFAULT_OFFSET_GAIN, FitRequest, Method, Monitor, OffsetFree,
};

use crate::bench::timing::least_step_seconds;
use crate::paper::{self, Biased, Ring, START};

pub(super) struct Results {
    pub(super) seed: u64,
    /// The Markov chain, then the Koopman model.
    pub(super) free: OpenLoop,
    /// The controlled chain, the linear model, then the bilinear one.
    pub(super) forced: OpenLoop,
    /// In the order of the paper's Table 1.
    pub(super) controllers: Vec<Controlled>,
    pub(super) value_iteration_seconds: f64,
    pub(super) beyond: Beyond,
}

pub(super) struct OpenLoop {
    pub(super) actual: Series,
    pub(super) predictions: Vec<Predicted>,
}

pub(super) struct Predicted {
    pub(super) label: Label,
    pub(super) model: Model,
    pub(super) states: Series,
    pub(super) rmse: f64,
    pub(super) loss: f64,
    pub(super) gap: Option<f64>,
    pub(super) fit_seconds: f64,
}

pub(super) struct Controlled {
    pub(super) label: Label,
    pub(super) ring: Ring,
    /// The mean time of a step along the run from (3, 3), each at its fastest replay.
    pub(super) step_seconds: f64,
}

/// The key in the result files, the name in figures, and the colour.
#[derive(Clone, Copy)]
pub(super) struct Label(
    pub(super) &'static str,
    pub(super) &'static str,
    pub(super) Color,
);

pub(super) struct Beyond {
    pub(super) features: String,
    /// The re-lifted predictions, free and forced.
    pub(super) predictions: [Series; 2],
    pub(super) controllers: Vec<Controlled>,
    /// With 0.5 added to the input, without and with a disturbance estimate.
    pub(super) biased: [Ring; 2],
}

fn stage(number: usize, what: &str) {
    eprintln!("[{number}/6] {what}");
}

pub(super) fn run(seed: u64) -> Result<Results> {
    stage(1, "sampling the Van der Pol oscillator");
    let (free, forced) = rayon::join(
        || paper::free_samples(seed),
        || paper::forced_samples(Sampler::sobol, seed, paper::SAMPLES),
    );
    stage(2, "fitting the autonomous models");
    let encoder = paper::encoder()?;
    let structures = [
        (
            Label("markov", "Markov chain", Color::Red),
            Structure::markov(encoder.clone())?,
        ),
        (
            Label("koopman", "Koopman", Color::Blue),
            Structure::koopman(encoder.clone())?,
        ),
    ];
    let free = open_loop(&structures, &free?, &paper::no_forcing()?)?;
    stage(3, "fitting the controlled models");
    let structures = [
        (
            Label("markov", "Controlled Markov chain", Color::Red),
            paper::controlled_markov()?,
        ),
        (
            Label("linear", "Koopman, linear", Color::Blue),
            Structure::linear(encoder.clone(), 1)?,
        ),
        (
            Label("bilinear", "Koopman, bilinear", Color::Green),
            Structure::bilinear(encoder, 1)?,
        ),
    ];
    let forced = open_loop(&structures, &forced?, &paper::forcing()?)?;
    stage(4, "running the paper's controllers from 16 starts");
    let [markov, linear, bilinear] = [0, 1, 2].map(|k| &forced.predictions[k].model);
    let (start, policy) = (Instant::now(), paper::markov_policy(markov)?);
    let (value_iteration_seconds, settings) = (start.elapsed().as_secs_f64(), paper::mpc()?);
    let controllers = vec![
        control(
            Label("markov-vi", "Markov chain + value iteration", Color::Red),
            || Ok(policy.clone()),
        )?,
        control(
            Label("linear-mpc", "Koopman linear + MPC", Color::Blue),
            || Ok(LiftedMpc::new(linear, &settings)?),
        )?,
        control(
            Label("bilinear-mpc", "Koopman bilinear + MPC", Color::Green),
            || Ok(LiftedMpc::new(bilinear, &settings)?),
        )?,
        control(
            Label("nonlinear-mpc", "Nonlinear MPC", Color::Black),
            || paper::nonlinear_mpc(&settings),
        )?,
    ];
    let beyond = beyond(seed, linear, bilinear)?;
    Ok(Results {
        seed,
        free,
        forced,
        controllers,
        value_iteration_seconds,
        beyond,
    })
}

fn open_loop(
    structures: &[(Label, Structure)],
    samples: &Transitions,
    inputs: &Series,
) -> Result<OpenLoop> {
    let actual = paper::plant()?.simulate(&START, inputs)?;
    let inputs = if samples.inputs().dim() == 0 {
        &Series::blank(inputs.len())
    } else {
        inputs
    };
    let predict = |(label, structure): &(Label, Structure)| {
        let (start, fitted) = (Instant::now(), paper::calibrate(structure, samples)?);
        let (fit_seconds, states) = (
            start.elapsed().as_secs_f64(),
            fitted.model.rollout(&START, inputs)?,
        );
        let (rmse, loss, gap) = (
            paper::rmse(&states, &actual),
            fitted.report.loss,
            fitted.report.gap,
        );
        Ok(Predicted {
            label: *label,
            model: fitted.model,
            states,
            rmse,
            loss,
            gap,
            fit_seconds,
        })
    };
    Ok(OpenLoop {
        predictions: structures.iter().map(predict).collect::<Result<_>>()?,
        actual,
    })
}

fn control<C: Controller>(
    label: Label,
    controller: impl Fn() -> Result<C> + Sync,
) -> Result<Controlled> {
    let ring = Ring::of(&controller)?;
    let times = least_step_seconds(&mut controller()?, &ring.runs[0], 0.2)?;
    Ok(Controlled {
        label,
        step_seconds: times.iter().sum::<f64>() / times.len() as f64,
        ring,
    })
}

fn beyond(seed: u64, linear: &Model, bilinear: &Model) -> Result<Beyond> {
    stage(
        5,
        "beyond the paper: learning a model with default settings",
    );
    let plant = paper::plant()?;
    let log = paper::random_log(&plant, 5.0, paper::SAMPLES, 0.0, seed)?;
    let model = workflow::fit(&log, &FitRequest::default(), &Monitor::default())?.model;

    stage(6, "beyond the paper: running its controllers");
    let mpc = ControlRequest::default();
    let mut offset_free = ControlRequest::default();
    offset_free.offset_free = Some(OffsetFree::Estimated);
    let mut on_a_grid = ControlRequest::default();
    on_a_grid.method = Method::Policy;
    let solved = workflow::Controller::new(&model, &on_a_grid)?;
    let policy = solved.policy().context("the controller is no policy")?;

    let relinearized = paper::mpc()?.with_tolerance(1e-3);
    let integrating = paper::mpc()?.with_offset_free(DEFAULT_OFFSET_GAIN);
    let controllers = vec![
        control(
            Label("relifted-mpc", "Re-lifted model + MPC", Color::Orange),
            || Ok(workflow::Controller::new(&model, &mpc)?),
        )?,
        control(
            Label(
                "grid-policy",
                "Re-lifted model + grid policy",
                Color::Purple,
            ),
            || Ok(policy.clone()),
        )?,
        control(
            Label(
                "relinearized-mpc",
                "Koopman bilinear + re-linearised MPC",
                Color::Green,
            ),
            || Ok(NonlinearMpc::on_features(bilinear, &relinearized)?),
        )?,
        control(
            Label(
                "offset-free-linear-mpc",
                "Koopman linear + offset-free MPC",
                Color::Blue,
            ),
            || Ok(LiftedMpc::new(linear, &integrating)?),
        )?,
    ];

    let biased = |request: &ControlRequest| {
        Ring::run(
            &Biased {
                plant: &plant,
                bias: 0.5,
            },
            START[0],
            || Ok(workflow::Controller::new(&model, request)?),
        )
    };
    Ok(Beyond {
        features: model.metadata().features.clone().unwrap_or_default(),
        predictions: [
            model.rollout(&START, &paper::no_forcing()?)?,
            model.rollout(&START, &paper::forcing()?)?,
        ],
        biased: [biased(&mpc)?, biased(&offset_free)?],
        controllers,
    })
}
