//! The control jobs on which constraints bind.

use std::f64::consts::PI;

use anyhow::Result;
use faer::{ColRef, Mat, mat};
use liftline_dynamics::{DiscreteSystem, Integrator, Sampled};
use liftline_models::estimation::{Covariance, NoiseModel};
use liftline_models::{Model, StateSpace};
use liftline_mpc::{LiftedMpc, NonlinearMpc};
use liftline_workflow::{
    self as workflow, ControlRequest, FitRequest, Monitor, SimulateRequest, System,
};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::job::Job;
use super::plants::{self, CartPole, HOVER_THRUST};
use super::tracking::{Tracker, Workload};
use crate::paper;
use crate::python::Exchange;

const FREE: f64 = f64::INFINITY;

/// A state that begins with `leading`, and is otherwise zero.
fn padded(leading: &[f64], states: usize) -> Vec<f64> {
    let mut state = leading.to_vec();
    state.resize(states, 0.0);
    state
}

/// `A x + B u`.
fn advance(weights: &Mat<f64>, state: &[f64], input: &[f64]) -> Vec<f64> {
    let next = weights * ColRef::from_slice(&[state, input].concat());
    next.iter().copied().collect()
}

fn linear(
    name: &'static str,
    workload: &Workload,
    weights: &Mat<f64>,
    exchange: &Exchange,
) -> Result<Job> {
    exchange.put(&format!("{name}-weights"), weights.as_ref())?;
    let mut controller = LiftedMpc::new(&plants::linear_model(weights)?, &workload.settings()?)?;
    let plant = |state: &[f64], input: &[f64]| Ok(advance(weights, state, input));
    workload.run(name, &mut controller, plant, exchange)
}

pub(super) fn masses(name: &'static str, exchange: &Exchange) -> Result<Job> {
    let workload = Workload {
        horizon: 30,
        state_weights: vec![1.0; 12],
        input_weights: vec![0.1; 3],
        state_limits: [[1.0; 6], [FREE; 6]].concat(),
        input_range: (-0.5, 0.5),
        start: vec![0.0; 12],
        targets: vec![
            padded(&[1.0, 0.0, 2.0, 2.0, 0.0, -1.0], 12),
            padded(&[-1.0, 1.0, -2.0, -2.0, 1.0, 1.0], 12),
        ],
        hold: 25,
        noise: 0.005,
    };
    linear(name, &workload, &plants::masses(), exchange)
}

pub(super) fn quadrotor(name: &'static str, exchange: &Exchange) -> Result<Job> {
    const MOST_THRUST: f64 = 6.0;
    const MOST_TILT: f64 = 0.35;

    let workload = Workload {
        horizon: 30,
        state_weights: [[100.0; 3], [1.0; 3], [1.0; 3], [0.1; 3]].concat(),
        input_weights: vec![0.1; 4],
        state_limits: [&[FREE; 6][..], &[MOST_TILT; 2], &[FREE; 4]].concat(),
        input_range: (-HOVER_THRUST, MOST_THRUST - HOVER_THRUST),
        start: vec![0.0; 12],
        targets: vec![
            padded(&[1.5, 0.0, 1.0], 12),
            padded(&[0.0, 1.5, 0.0], 12),
            padded(&[-1.0, 0.0, 0.5], 12),
        ],
        hold: 50,
        noise: 0.002,
    };
    linear(name, &workload, &plants::quadrotor(), exchange)
}

pub(super) fn swing_up(name: &'static str, exchange: &Exchange) -> Result<Job> {
    let workload = Workload {
        horizon: 40,
        state_weights: vec![10.0, 10.0, 0.1, 0.1],
        input_weights: vec![0.01],
        state_limits: vec![FREE; 4],
        input_range: (-15.0, 15.0),
        start: padded(&[0.0, PI], 4),
        targets: vec![padded(&[0.0], 4), padded(&[2.0], 4), padded(&[-1.0], 4)],
        hold: 20,
        noise: 0.005,
    };
    let system = Sampled::new(CartPole, 0.05)?.with_integrator(Integrator::Rk4(1))?;
    let mut controller = NonlinearMpc::new(&system, &workload.settings()?)?;
    let plant = |state: &[f64], input: &[f64]| Ok(system.step(state, input)?);
    workload.run(name, &mut controller, plant, exchange)
}

/// The oscillator is sent back and forth between two states that `|u| ≤ 1` can barely hold.
fn oscillator(horizon: usize) -> Workload {
    Workload {
        horizon,
        state_weights: vec![1.0; 2],
        input_weights: vec![0.5],
        state_limits: vec![FREE; 2],
        input_range: (-1.0, 1.0),
        start: paper::START.to_vec(),
        targets: vec![vec![1.0, 0.67], vec![-1.0, -0.67]],
        hold: 25,
        noise: 0.02,
    }
}

/// The same with half the input, which binds at short horizons too.
fn saturated_oscillator(horizon: usize) -> Workload {
    Workload {
        input_range: (-0.5, 0.5),
        ..oscillator(horizon)
    }
}

fn on_oscillator(
    name: &'static str,
    workload: &Workload,
    controller: &mut dyn Tracker,
    exchange: &Exchange,
) -> Result<Job> {
    let system = paper::plant()?;
    let plant = |state: &[f64], input: &[f64]| Ok(system.step(state, input)?);
    workload.run(name, controller, plant, exchange)
}

pub(super) fn van_der_pol(name: &'static str, exchange: &Exchange) -> Result<Job> {
    let workload = oscillator(paper::HORIZON);
    let mut controller = paper::nonlinear_mpc(&workload.settings()?)?;
    on_oscillator(name, &workload, &mut controller, exchange)
}

/// The paper's bilinear model, on its 81 kernels.
fn bilinear_model() -> Result<Model> {
    let samples = paper::forced_samples(liftline_dynamics::Sampler::sobol, 0, paper::SAMPLES)?;
    let structure = liftline_models::Structure::bilinear(paper::encoder()?, 1)?;
    Ok(paper::calibrate(&structure, &samples)?.model)
}

pub(super) fn bilinear<const HORIZON: usize>(
    name: &'static str,
    exchange: &Exchange,
) -> Result<Job> {
    let workload = saturated_oscillator(HORIZON);
    let mut controller = LiftedMpc::new(&bilinear_model()?, &workload.settings()?)?;
    on_oscillator(name, &workload, &mut controller, exchange)
}

pub(super) fn relinearized<const HORIZON: usize>(
    name: &'static str,
    exchange: &Exchange,
) -> Result<Job> {
    let workload = saturated_oscillator(HORIZON);
    let mut controller = NonlinearMpc::on_features(&bilinear_model()?, &workload.settings()?)?;
    on_oscillator(name, &workload, &mut controller, exchange)
}

/// The default controller on the default fit to 200 episodes of 100 steps, as in the README.
pub(super) fn fitted_model(name: &'static str, exchange: &Exchange) -> Result<Job> {
    let mut log = SimulateRequest::new(System::VanDerPol);
    log.noise.seed = 1;
    let data = workflow::simulate(&log)?.into_data()?;
    let model = workflow::fit(&data, &FitRequest::default(), &Monitor::default())?.model;

    let workload = saturated_oscillator(paper::HORIZON);
    let mut request = ControlRequest::default();
    request.u_min = vec![workload.input_range.0];
    request.u_max = vec![workload.input_range.1];
    let mut controller = workflow::Controller::new(&model, &request)?;
    on_oscillator(name, &workload, &mut controller, exchange)
}

/// Estimator and MPC on four lags in series, of which only the last is measured.
pub(super) fn state_space(name: &'static str, exchange: &Exchange) -> Result<Job> {
    const ORDER: usize = 4;
    const PROCESS_NOISE: f64 = 0.002;

    let workload = Workload {
        horizon: 50,
        state_weights: vec![1.0],
        input_weights: vec![0.01],
        state_limits: vec![FREE],
        input_range: (-1.0, 1.0),
        start: vec![0.0],
        targets: vec![vec![0.9], vec![-0.9]],
        hold: 25,
        noise: 0.02,
    };
    let lags = mat![
        [0.8, 0.0, 0.0, 0.0, 0.2],
        [0.2, 0.8, 0.0, 0.0, 0.0],
        [0.0, 0.2, 0.8, 0.0, 0.0],
        [0.0, 0.0, 0.2, 0.8, 0.0],
    ];

    // The model's rows are the output and then the state, and its last column is a constant.
    let output = mat![[0.0, 0.0, 0.0, 1.0]];
    let both = faer::concat![[output], [Mat::<f64>::identity(ORDER, ORDER)]];
    let weights = &both * faer::concat![[lags, Mat::<f64>::zeros(ORDER, 1)]];
    let system = StateSpace::new(weights.as_ref(), Mat::zeros(0, weights.ncols()).as_ref(), 1)?;
    let noise = NoiseModel::new(
        Covariance::from_factor((both * PROCESS_NOISE).as_ref())?,
        Covariance::from_deviations(&[workload.noise])?,
    );
    let model = Model::from_state_space(system, noise)?;
    let mut controller = LiftedMpc::new(&model, &workload.settings()?)?;

    let mut random = ChaCha8Rng::seed_from_u64(crate::DEFAULT_SEED + 1);
    let mut hidden = vec![0.0; ORDER];
    let plant = |_reading: &[f64], input: &[f64]| {
        hidden = advance(&lags, &hidden, input);
        for value in &mut hidden {
            *value += random.random_range(-PROCESS_NOISE..=PROCESS_NOISE);
        }
        Ok(vec![hidden[ORDER - 1]])
    };
    workload.run(name, &mut controller, plant, exchange)
}
