//! The paper's experiment. It leaves its ranges and widths unstated; these reproduce its claims.

use std::f64::consts::{FRAC_PI_4, TAU};

use anyhow::{Context, Result};
use liftline_calibration::{Fit, FitSettings, fit};
use liftline_dynamics::plants::VanDerPol;
use liftline_dynamics::{
    Bounds, ClosedLoop, Controller, DiscreteSystem, Integrator, Noise, QuadraticCost, Sampled,
    Sampler, Series, Transitions, closed_loop,
};
use liftline_features::GaussianGrid;
use liftline_mdp::{Mdp, Method, Policy, SolveSettings};
use liftline_models::{Model, Structure};
use liftline_mpc::{MpcSettings, NonlinearMpc};
use liftline_workflow::{self as workflow, ControlRequest, Data, FitRequest, Monitor, OffsetFree};
use rayon::prelude::*;

/// The sampling period, in seconds.
pub(crate) const DT: f64 = 0.1;
pub(crate) const SAMPLES: usize = 100_000;
pub(crate) const HORIZON: usize = 50;
pub(crate) const DISCOUNT: f64 = 0.999;
/// The length of a closed loop.
pub(crate) const STEPS: usize = 150;
pub(crate) const START: [f64; 2] = [3.0, 3.0];
pub(crate) const STATES: [(f64, f64); 2] = [(-3.5, 3.5), (-6.0, 6.0)];
pub(crate) const INPUTS: [(f64, f64); 1] = [(-6.0, 6.0)];
/// The widths of the kernels, in spacings.
pub(crate) const STATE_WIDTH: f64 = 0.85;
const INPUT_WIDTH: f64 = 1.15;
/// A run that ends this near the origin has reached it.
pub(crate) const AT_ORIGIN: f64 = 0.05;
/// Beyond the paper: random logs of the oscillator cover `|xᵢ| ≤ LOG_REACH`.
pub(crate) const LOG_REACH: f64 = 5.0;
/// Beyond the paper: the unknown constant that is added to the input.
const INPUT_BIAS: f64 = 0.5;
const KERNELS_PER_AXIS: usize = 9;
const RING_STARTS: u32 = 16;

pub(crate) fn plant() -> Result<Sampled<VanDerPol>> {
    Ok(Sampled::new(VanDerPol, DT)?)
}

pub(crate) fn encoder() -> Result<GaussianGrid> {
    Ok(GaussianGrid::new(
        &STATES,
        &[KERNELS_PER_AXIS; 2],
        STATE_WIDTH,
    )?)
}

pub(crate) fn controlled_markov() -> Result<Structure> {
    let states = encoder()?;
    let actions = GaussianGrid::new(&INPUTS, &[KERNELS_PER_AXIS], INPUT_WIDTH)?;
    Ok(Structure::controlled_markov(states, actions)?)
}

pub(crate) fn free_samples(seed: u64) -> Result<Transitions> {
    let sampler = Sampler::sobol(Bounds::new(&STATES)?, seed);
    Ok(sampler.transitions(&plant()?, SAMPLES)?)
}

pub(crate) fn forced_samples(
    sampler: fn(Bounds, u64) -> Sampler,
    seed: u64,
    count: usize,
) -> Result<Transitions> {
    let sampler = sampler(Bounds::new(&STATES)?, seed).with_inputs(Bounds::new(&INPUTS)?);
    Ok(sampler.transitions(&plant()?, count)?)
}

/// `count` pseudo-random steps from `|xᵢ| ≤ reach` with `|u| ≤ 6`, as a user might log them.
pub(crate) fn random_log(
    plant: &impl DiscreteSystem,
    reach: f64,
    count: usize,
    noise: f64,
    seed: u64,
) -> Result<Data> {
    let samples = Sampler::uniform(Bounds::symmetric(&[reach; 2])?, seed)
        .with_inputs(Bounds::symmetric(&vec![6.0; plant.input_dim()])?)
        .with_noise(Noise::new(seed).with_measurement(&[noise; 2])?)
        .transitions(plant, count)?;
    Ok(Data::from_transitions(&samples)?)
}

/// A fit with the default settings, which has to converge.
pub(crate) fn calibrate(structure: &Structure, samples: &Transitions) -> Result<Fit> {
    let fitted = fit(structure, samples, &FitSettings::default())?;
    anyhow::ensure!(
        fitted.report.status.is_converged(),
        "the {} fit ended as {}",
        structure.kind(),
        fitted.report.status
    );
    Ok(fitted)
}

/// `Q = I` and `R = 0.5 I`.
pub(crate) fn cost(inputs: usize) -> Result<QuadraticCost> {
    Ok(QuadraticCost::diagonal(&[1.0, 1.0], &vec![0.5; inputs])?)
}

pub(crate) fn mpc() -> Result<MpcSettings> {
    Ok(MpcSettings::new(cost(1)?, HORIZON))
}

/// Value iteration (27) and the decoded law (29).
pub(crate) fn markov_policy(model: &Model) -> Result<Policy> {
    let mdp = Mdp::from_model(model, &cost(1)?)?;
    let settings = SolveSettings::default().with_method(Method::ValueIteration);
    let solution = mdp.solve(DISCOUNT, &settings)?;
    anyhow::ensure!(
        solution.status.is_converged(),
        "value iteration ended as {}",
        solution.status
    );
    Ok(Policy::decode(model, &solution.policy)?)
}

/// Nonlinear MPC on the Euler model.
pub(crate) fn nonlinear_mpc(settings: &MpcSettings) -> Result<NonlinearMpc<Sampled<VanDerPol>>> {
    let euler = plant()?.with_integrator(Integrator::Euler(1))?;
    Ok(NonlinearMpc::new(euler, settings)?)
}

/// The model that `liftline fit` learns from `log` by default.
pub(crate) fn default_model(log: &Data) -> Result<Model> {
    Ok(workflow::fit(log, &FitRequest::default(), &Monitor::default())?.model)
}

/// The policy on a grid that the workflow solves for `model` by default.
pub(crate) fn grid_policy(model: &Model) -> Result<Policy> {
    let mut request = ControlRequest::default();
    request.method = workflow::Method::Policy;
    let solved = workflow::Controller::new(model, &request)?;
    let policy = solved.policy().context("the controller is no policy")?;
    Ok(policy.clone())
}

/// The default MPC, with a disturbance estimate.
pub(crate) fn offset_free_request() -> ControlRequest {
    let mut request = ControlRequest::default();
    request.offset_free = Some(OffsetFree::Estimated);
    request
}

/// `steps` periods of `u = 2 cos t`.
pub(crate) fn cosine_input(steps: u32) -> Result<Series> {
    let inputs = (0..steps).map(|k| 2.0 * (DT * f64::from(k)).cos());
    Ok(Series::from_flat(1, inputs.collect())?)
}

/// 5 seconds of `u = 2 cos t`.
pub(crate) fn forcing() -> Result<Series> {
    cosine_input(50)
}

/// 10 seconds of `u = 0`.
pub(crate) fn no_forcing() -> Result<Series> {
    Ok(Series::from_flat(1, vec![0.0; 100])?)
}

pub(crate) fn distance(a: &[f64], b: &[f64]) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}

pub(crate) fn norm(state: &[f64]) -> f64 {
    distance(state, &[0.0; 2])
}

/// The root of the mean over time of the squared Euclidean error.
pub(crate) fn rmse(predicted: &Series, actual: &Series) -> f64 {
    let pairs = predicted.iter().zip(actual.iter());
    let squares: f64 = pairs.map(|(a, b)| distance(a, b).powi(2)).sum();
    (squares / actual.len() as f64).sqrt()
}

/// Closed loops from 16 evenly spaced starts on a circle, the first at `(corner, corner)`.
pub(crate) struct Ring {
    pub(crate) runs: Vec<ClosedLoop>,
    costs: Vec<f64>,
}

impl Ring {
    pub(crate) fn run<C: Controller>(
        plant: &(impl DiscreteSystem + Sync),
        corner: f64,
        controller: impl Fn() -> Result<C> + Sync,
    ) -> Result<Self> {
        let run_from = |k| {
            let start = Self::start(corner, k);
            Ok(closed_loop(plant, &mut controller()?, &start, STEPS)?)
        };
        let runs: Vec<ClosedLoop> = (0..RING_STARTS)
            .into_par_iter()
            .map(run_from)
            .collect::<Result<_>>()?;

        let cost = cost(plant.input_dim())?;
        let mut costs = Vec::new();
        for run in &runs {
            costs.push(run.cost(&cost)?);
        }
        Ok(Self { runs, costs })
    }

    /// The `k`-th start. The first is the corner itself, free of rounding.
    fn start(corner: f64, k: u32) -> [f64; 2] {
        if k == 0 {
            return [corner; 2];
        }
        let angle = FRAC_PI_4 + TAU * f64::from(k) / f64::from(RING_STARTS);
        let radius = corner.hypot(corner);
        [radius * angle.cos(), radius * angle.sin()]
    }

    /// The paper's ring, on the Van der Pol oscillator.
    pub(crate) fn of<C: Controller>(controller: impl Fn() -> Result<C> + Sync) -> Result<Self> {
        Self::run(&plant()?, START[0], controller)
    }

    /// The paper's ring, with [`INPUT_BIAS`] added to the oscillator's input.
    pub(crate) fn biased<C: Controller>(controller: impl Fn() -> Result<C> + Sync) -> Result<Self> {
        let plant = Biased {
            plant: plant()?,
            bias: INPUT_BIAS,
        };
        Self::run(&plant, START[0], controller)
    }

    /// The run from `(corner, corner)`.
    pub(crate) fn first_run(&self) -> &ClosedLoop {
        &self.runs[0]
    }

    /// The cost of the run from `(corner, corner)`.
    pub(crate) fn first_cost(&self) -> f64 {
        self.costs[0]
    }

    pub(crate) fn mean_cost(&self) -> f64 {
        self.costs.iter().sum::<f64>() / self.costs.len() as f64
    }

    pub(crate) fn ends(&self) -> impl Iterator<Item = &[f64]> {
        self.runs.iter().map(|run| &run.states[STEPS])
    }

    pub(crate) fn worst_final_norm(&self) -> f64 {
        self.ends().map(norm).fold(0.0, f64::max)
    }

    pub(crate) fn unconverged_steps(&self) -> usize {
        self.runs
            .iter()
            .flat_map(|run| &run.statuses)
            .filter(|status| !status.is_converged())
            .count()
    }
}

/// A plant with an unknown constant added to its only input.
struct Biased<S> {
    plant: S,
    bias: f64,
}

impl<S: DiscreteSystem> DiscreteSystem for Biased<S> {
    fn state_dim(&self) -> usize {
        self.plant.state_dim()
    }

    fn input_dim(&self) -> usize {
        1
    }

    fn step_into(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
    ) -> Result<(), liftline_dynamics::Error> {
        self.plant.step_into(state, &[input[0] + self.bias], next)
    }
}
