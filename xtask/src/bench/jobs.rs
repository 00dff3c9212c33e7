//! The jobs on the paper's problem. Each leaves its problem in the exchange folder.

use anyhow::{Result, ensure};
use faer::Mat;
use liftline_calibration::{Fit, FitSettings, Moments, fit};
use liftline_dynamics::{
    Bounds, Controller, InputLimits, Sampler, Series, Transitions, closed_loop,
};
use liftline_features::Polynomial;
use liftline_mdp::{Mdp, Policy, PolicySettings, SolveSettings};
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

/// `settings` with `|u| ≤ 2`.
pub(super) fn bounded(settings: MpcSettings) -> Result<MpcSettings> {
    Ok(settings.with_limits(InputLimits::default().with_bounds(Bounds::symmetric(&[2.0])?)))
}

fn put_samples(exchange: &Exchange, name: &str, samples: &Transitions) -> Result<()> {
    exchange.put(
        name,
        faer::concat![
            [samples.states().as_mat()],
            [samples.inputs().as_mat()],
            [samples.next().as_mat()]
        ]
        .transpose(),
    )
}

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
    exchange.put(
        &format!("{name}-transitions"),
        Mat::from_fn(triplets.len(), 3, |k, part| triplets[k][part]).as_ref(),
    )?;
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

impl Problems {
    pub(super) fn new() -> Result<Self> {
        let forced = paper::forced_samples(Sampler::sobol, 0, paper::SAMPLES)?;
        let fitted = |structure: Structure, samples: &Transitions| {
            paper::calibrate(&structure, samples).map(|fit| fit.model)
        };
        Ok(Self {
            linear: fitted(Structure::linear(paper::encoder()?, 1)?, &forced)?,
            bilinear: fitted(Structure::bilinear(paper::encoder()?, 1)?, &forced)?,
            polynomial: fitted(
                Structure::bilinear(Polynomial::new(2, 5)?, 1)?,
                &forced.slice(0..ROLLOUT_SAMPLES),
            )?
            .with_relift(true),
            markov: fitted(paper::controlled_markov()?, &forced)?,
            forced,
        })
    }

    /// The jobs, and the rows of the table of step times.
    pub(super) fn run(
        &self,
        exchange: &Exchange,
        wants: impl Fn(&str) -> bool,
    ) -> Result<(Vec<Job>, Vec<Vec<String>>)> {
        let (free, exact) = (paper::free_samples(0)?, FitSettings::default());
        put_samples(exchange, "forced", &self.forced)?;
        put_samples(exchange, "free", &free)?;
        put_samples(
            exchange,
            "rollout-samples",
            &self.forced.slice(0..ROLLOUT_SAMPLES),
        )?;
        let mut moments = Moments::new(&Structure::markov(paper::encoder()?)?)?;
        moments.add(&free)?;
        let grid = PolicySettings::new(paper::cost(1)?)
            .with_ranges(Bounds::symmetric(&[5.0; 2])?, Bounds::new(&paper::INPUTS)?);
        let synthesis = Policy::synthesize_for(&paper::plant()?, &grid)?;

        let mut jobs = Vec::new();
        if wants("bilinear-fit") {
            jobs.push(fit_job("bilinear-fit", 1e-6, || {
                fit(self.bilinear.structure(), &self.forced, &exact)
            })?);
        }
        if wants("markov-qp") {
            jobs.push(fit_job("markov-qp", 2e-6, || moments.fit(&exact))?);
        }
        if wants("controlled-markov-fit") {
            let loose = exact.clone().with_tolerance(1e-4);
            jobs.push(fit_job("controlled-markov-fit", 2e-4, || {
                fit(self.markov.structure(), &self.forced, &loose)
            })?);
        }
        if wants("mdp") {
            let mdp = Mdp::from_model(&self.markov, &paper::cost(1)?)?;
            jobs.push(mdp_job("mdp", &mdp, exchange)?);
        }
        if wants("sparse-mdp") {
            jobs.push(mdp_job("sparse-mdp", &synthesis.mdp, exchange)?);
        }

        for job in jobs.iter().filter(|job| job.name.contains("markov")) {
            exchange.put(
                &format!("{}-loss", job.name),
                faer::mat![[job.answer[0]]].as_ref(),
            )?;
        }

        exchange.put("linear-mpc-weights", self.linear.weights()?.as_ref())?;
        exchange.put("bilinear-mpc-weights", self.bilinear.weights()?.as_ref())?;
        let (free, bounded) = (paper::mpc()?, bounded(paper::mpc()?)?);
        // A name and an answer's tolerance make a controller a job.
        let controllers: [(&str, Option<f64>, Box<dyn Controller>); 8] = [
            (
                "linear-mpc",
                Some(1e-4),
                Box::new(LiftedMpc::new(&self.linear, &bounded)?),
            ),
            (
                "bilinear-mpc",
                Some(1e-4),
                Box::new(LiftedMpc::new(&self.bilinear, &bounded)?),
            ),
            (
                "nonlinear-mpc",
                Some(1e-3),
                Box::new(paper::nonlinear_mpc(&free)?),
            ),
            (
                "nonlinear MPC, bounded input",
                None,
                Box::new(paper::nonlinear_mpc(&bounded)?),
            ),
            (
                "MPC on a re-lifted model, 21 features",
                None,
                Box::new(NonlinearMpc::on_model(&self.polynomial, &free)?),
            ),
            (
                "re-linearised bilinear MPC, 81 features",
                None,
                Box::new(NonlinearMpc::on_features(&self.bilinear, &free)?),
            ),
            (
                "the paper's policy, 81 kernels",
                None,
                Box::new(paper::markov_policy(&self.markov)?),
            ),
            ("grid policy, 6,561 nodes", None, Box::new(synthesis.policy)),
        ];
        let mut latencies = Vec::new();
        for (name, tolerance, mut controller) in controllers {
            if !wants(name) {
                continue;
            }
            eprintln!("{name}");
            let run = closed_loop(&paper::plant()?, &mut *controller, &START, paper::STEPS)?;
            let times = step_seconds(&mut *controller, &run, 0.5)?;
            latencies.push(
                [name.to_owned()]
                    .into_iter()
                    .chain([0.5, 0.99, 1.0].map(|share| duration(quantile(times.clone(), share))))
                    .collect(),
            );
            if let Some(tolerance) = tolerance {
                exchange.put(
                    &format!("{name}-states"),
                    run.states.slice(0..paper::STEPS).as_mat().transpose(),
                )?;
                jobs.push(Job {
                    answer: run.inputs.as_flat().to_vec(),
                    tolerance,
                    ..Job::new(name, quantile(times, 0.5))
                });
            }
        }
        let inputs = Series::from_flat(
            1,
            (0..100)
                .map(|k| 2.0 * (paper::DT * f64::from(k)).cos())
                .collect(),
        )?;
        if wants("rollout") {
            let (seconds, states) = median(|| self.polynomial.rollout(&START, &inputs))?;
            jobs.push(Job {
                answer: states.as_flat().to_vec(),
                tolerance: 1e-5,
                ..Job::new("rollout", seconds)
            });
        }
        Ok((jobs, latencies))
    }
}
