//! The jobs on the paper's problem. Each leaves its problem in the exchange folder.

use anyhow::{Result, ensure};
use faer::Mat;
use liftline_calibration::{Fit, FitSettings, Moments, fit};
use liftline_dynamics::{Bounds, Controller, InputLimits, Sampler, Transitions, closed_loop};
use liftline_features::Polynomial;
use liftline_mdp::{Mdp, Policy, PolicySettings, SolveSettings, Synthesis};
use liftline_models::{Model, Structure};
use liftline_mpc::{LiftedMpc, MpcSettings, NonlinearMpc};

use super::job::Job;
use super::timing::{duration, median, quantile, step_seconds};
use crate::paper::{self, START};
use crate::python::Exchange;

pub(super) const NAMES: [&str; 9] = [
    "bilinear-fit",
    "markov-qp",
    "controlled-markov-fit",
    "mdp",
    "sparse-mdp",
    "linear-mpc",
    "bilinear-mpc",
    "nonlinear-mpc",
    "rollout",
];

/// The paper's data and models.
pub(super) struct Problems {
    pub(super) forced: Transitions,
    pub(super) linear: Model,
    pub(super) bilinear: Model,
    /// Bilinear on the monomials up to degree 5, and re-lifted.
    pub(super) polynomial: Model,
    markov: Model,
}

/// The samples that [`Problems::polynomial`] is fitted to.
const ROLLOUT_SAMPLES: usize = 2000;
const ROLLOUT_STEPS: u32 = 100;
/// How long each controller's run is replayed to time its steps.
const REPLAY_SECONDS: f64 = 0.5;

/// `settings` with `|u| ≤ 2`.
pub(super) fn bounded(settings: MpcSettings) -> Result<MpcSettings> {
    let limits = InputLimits::default().with_bounds(Bounds::symmetric(&[2.0])?);
    Ok(settings.with_limits(limits))
}

impl Problems {
    pub(super) fn new() -> Result<Self> {
        let forced = paper::forced_samples(Sampler::sobol, 0, paper::SAMPLES)?;
        let linear = paper::calibrate(&Structure::linear(paper::encoder()?, 1)?, &forced)?;
        let bilinear = paper::calibrate(&Structure::bilinear(paper::encoder()?, 1)?, &forced)?;

        let monomials = Structure::bilinear(Polynomial::new(2, 5)?, 1)?;
        let polynomial = paper::calibrate(&monomials, &forced.slice(0..ROLLOUT_SAMPLES))?;
        let markov = paper::calibrate(&paper::controlled_markov()?, &forced)?;

        Ok(Self {
            forced,
            linear: linear.model,
            bilinear: bilinear.model,
            polynomial: polynomial.model.with_relift(true),
            markov: markov.model,
        })
    }

    /// The jobs, and the rows of the table of step times.
    pub(super) fn run(
        &self,
        exchange: &Exchange,
        wants: impl Fn(&str) -> bool,
    ) -> Result<(Vec<Job>, Vec<Vec<String>>)> {
        let free = paper::free_samples(0)?;
        self.put_problems(exchange, &free)?;
        let grid = grid_synthesis()?;

        let mut jobs = self.fit_jobs(&free, exchange, &wants)?;

        if wants("mdp") {
            let mdp = Mdp::from_model(&self.markov, &paper::cost(1)?)?;
            jobs.push(mdp_job("mdp", &mdp, exchange)?);
        }
        if wants("sparse-mdp") {
            jobs.push(mdp_job("sparse-mdp", &grid.mdp, exchange)?);
        }

        let mut latencies = Vec::new();
        for contender in self.contenders(grid.policy)? {
            if wants(contender.name) {
                let timed = contender.time(exchange)?;
                latencies.push(timed.latencies);
                jobs.extend(timed.job);
            }
        }

        if wants("rollout") {
            jobs.push(self.rollout_job()?);
        }
        Ok((jobs, latencies))
    }

    /// Leaves the samples and the weights for the peers.
    fn put_problems(&self, exchange: &Exchange, free: &Transitions) -> Result<()> {
        let rollout_samples = self.forced.slice(0..ROLLOUT_SAMPLES);
        put_samples(exchange, "forced", &self.forced)?;
        put_samples(exchange, "free", free)?;
        put_samples(exchange, "rollout-samples", &rollout_samples)?;

        exchange.put("linear-mpc-weights", self.linear.weights()?.as_ref())?;
        exchange.put("bilinear-mpc-weights", self.bilinear.weights()?.as_ref())
    }

    fn fit_jobs(
        &self,
        free: &Transitions,
        exchange: &Exchange,
        wants: impl Fn(&str) -> bool,
    ) -> Result<Vec<Job>> {
        let exact = FitSettings::default();
        let mut jobs = Vec::new();

        if wants("bilinear-fit") {
            let work = || fit(self.bilinear.structure(), &self.forced, &exact);
            jobs.push(fit_job("bilinear-fit", 1e-6, work)?);
        }

        if wants("markov-qp") {
            let mut moments = Moments::new(&Structure::markov(paper::encoder()?)?)?;
            moments.add(free)?;
            let job = fit_job("markov-qp", 2e-6, || moments.fit(&exact))?;
            put_loss(exchange, &job)?;
            jobs.push(job);
        }

        if wants("controlled-markov-fit") {
            let loose = exact.with_tolerance(1e-4);
            let work = || fit(self.markov.structure(), &self.forced, &loose);
            let job = fit_job("controlled-markov-fit", 2e-4, work)?;
            put_loss(exchange, &job)?;
            jobs.push(job);
        }
        Ok(jobs)
    }

    /// The controllers whose steps are timed, in the order of their table.
    fn contenders(&self, grid_policy: Policy) -> Result<Vec<Contender>> {
        let free = paper::mpc()?;
        let bounded = bounded(paper::mpc()?)?;
        Ok(vec![
            Contender::new("linear-mpc", LiftedMpc::new(&self.linear, &bounded)?)
                .with_tolerance(1e-4),
            Contender::new("bilinear-mpc", LiftedMpc::new(&self.bilinear, &bounded)?)
                .with_tolerance(1e-4),
            Contender::new("nonlinear-mpc", paper::nonlinear_mpc(&free)?).with_tolerance(1e-3),
            Contender::new(
                "nonlinear MPC, bounded input",
                paper::nonlinear_mpc(&bounded)?,
            ),
            Contender::new(
                "MPC on a re-lifted model, 21 features",
                NonlinearMpc::on_model(&self.polynomial, &free)?,
            ),
            Contender::new(
                "re-linearised bilinear MPC, 81 features",
                NonlinearMpc::on_features(&self.bilinear, &free)?,
            ),
            Contender::new(
                "the paper's policy, 81 kernels",
                paper::markov_policy(&self.markov)?,
            ),
            Contender::new("grid policy, 6,561 nodes", grid_policy),
        ])
    }

    fn rollout_job(&self) -> Result<Job> {
        let inputs = paper::cosine_input(ROLLOUT_STEPS)?;
        let (seconds, states) = median(|| self.polynomial.rollout(&START, &inputs))?;
        Ok(Job {
            answer: states.as_flat().to_vec(),
            tolerance: 1e-5,
            ..Job::new("rollout", seconds)
        })
    }
}

/// The chain and the policy on a grid over `|xᵢ| ≤ 5`, from the oscillator's true equations.
fn grid_synthesis() -> Result<Synthesis> {
    let states = Bounds::symmetric(&[5.0; 2])?;
    let inputs = Bounds::new(&paper::INPUTS)?;
    let settings = PolicySettings::new(paper::cost(1)?).with_ranges(states, inputs);
    Ok(Policy::synthesize_for(&paper::plant()?, &settings)?)
}

/// Writes one row per transition: its state, its input and its next state.
fn put_samples(exchange: &Exchange, name: &str, samples: &Transitions) -> Result<()> {
    let states = samples.states().as_mat();
    let inputs = samples.inputs().as_mat();
    let next = samples.next().as_mat();
    let stacked = faer::concat![[states], [inputs], [next]];
    exchange.put(name, stacked.transpose())
}

/// Writes the loss that a fit reached, which is its job's whole answer.
fn put_loss(exchange: &Exchange, job: &Job) -> Result<()> {
    let loss = faer::mat![[job.answer[0]]];
    exchange.put(&format!("{}-loss", job.name), loss.as_ref())
}

/// Times a fit. A peer has to reach its loss within `tolerance`.
fn fit_job(
    name: &'static str,
    tolerance: f64,
    work: impl FnMut() -> Result<Fit, liftline_calibration::Error>,
) -> Result<Job> {
    eprintln!("{name}");
    let (seconds, Fit { report, .. }) = median(work)?;
    ensure!(
        report.status.is_converged(),
        "{name} ended as {}",
        report.status
    );
    Ok(Job {
        answer: vec![report.loss],
        tolerance,
        ..Job::new(name, seconds)
    })
}

fn mdp_job(name: &'static str, mdp: &Mdp, exchange: &Exchange) -> Result<Job> {
    eprintln!("{name}");
    let triplets: Vec<[f64; 3]> = mdp
        .transitions()
        .triplets()
        .map(|(row, column, p)| [row as f64, column as f64, p])
        .collect();
    let transitions = Mat::from_fn(triplets.len(), 3, |k, part| triplets[k][part]);
    exchange.put(&format!("{name}-transitions"), transitions.as_ref())?;
    exchange.put(&format!("{name}-costs"), mdp.costs())?;

    let (seconds, solution) = median(|| mdp.solve(paper::DISCOUNT, &SolveSettings::default()))?;
    ensure!(
        solution.status.is_converged(),
        "{name} ended as {}",
        solution.status
    );
    Ok(Job {
        answer: solution.values,
        // Near zero this is 1e-7 of the largest value, which is what the peer is held to.
        tolerance: 1e-5,
        ..Job::new(name, seconds)
    })
}

/// A controller whose steps are timed.
struct Contender {
    name: &'static str,
    controller: Box<dyn Controller>,
    /// How near a peer's inputs have to come. Only a controller that has this is a job.
    tolerance: Option<f64>,
}

/// The times of a [`Contender`].
struct Timed {
    /// Its row in the table of step times.
    latencies: Vec<String>,
    job: Option<Job>,
}

impl Contender {
    fn new(name: &'static str, controller: impl Controller + 'static) -> Self {
        Self {
            name,
            controller: Box::new(controller),
            tolerance: None,
        }
    }

    fn with_tolerance(self, tolerance: f64) -> Self {
        Self {
            tolerance: Some(tolerance),
            ..self
        }
    }

    /// Times the steps of its run from the paper's start.
    fn time(mut self, exchange: &Exchange) -> Result<Timed> {
        let name = self.name;
        eprintln!("{name}");
        let run = closed_loop(
            &paper::plant()?,
            &mut *self.controller,
            &START,
            paper::STEPS,
        )?;
        let times = step_seconds(&mut *self.controller, &run, REPLAY_SECONDS)?;

        let median_step = quantile(times.clone(), 0.5);
        let latencies = vec![
            name.to_owned(),
            duration(median_step),
            duration(quantile(times.clone(), 0.99)),
            duration(quantile(times, 1.0)),
        ];

        let mut job = None;
        if let Some(tolerance) = self.tolerance {
            let states = run.states.slice(0..paper::STEPS);
            exchange.put(&format!("{name}-states"), states.as_mat().transpose())?;
            job = Some(Job {
                answer: run.inputs.as_flat().to_vec(),
                tolerance,
                ..Job::new(name, median_step)
            });
        }
        Ok(Timed { latencies, job })
    }
}
