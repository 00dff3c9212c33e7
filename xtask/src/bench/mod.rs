//! The core jobs, timed beside their peers in one run.

mod csv_fit;
mod job;
mod jobs;
mod limits;
mod plants;
mod report;
pub(crate) mod timing;
mod tracking;
mod workloads;

use std::ffi::OsStr;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};

use self::job::{Job, OURS, Peer};
use self::report::Comparison;
use crate::print_table;
use crate::python::Exchange;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Install the Python peers under target/, and run them on the same problems
    #[arg(long)]
    peers: bool,
    /// Run only these jobs
    #[arg(long, value_name = "JOBS", value_delimiter = ',')]
    only: Vec<String>,
    /// Write the times as JSON
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// The NumPy version of the paper's experiment, which is a peer if it is there
    #[arg(
        long,
        value_name = "FILE",
        default_value = "../shared/reference/van_der_pol.py"
    )]
    reference: PathBuf,
}

type Runner = fn(&'static str, &Exchange) -> Result<Job>;

/// The jobs that bring their own problem.
const STANDALONE: [(&str, Runner); 11] = [
    ("masses-mpc", workloads::masses),
    ("quadrotor-mpc", workloads::quadrotor),
    ("swing-up-mpc", workloads::swing_up),
    ("constrained-van-der-pol-mpc", workloads::van_der_pol),
    ("bilinear-mpc-horizon-50", workloads::bilinear::<50>),
    ("bilinear-mpc-horizon-500", workloads::bilinear::<500>),
    ("relinearized-mpc-horizon-10", workloads::relinearized::<10>),
    (
        "relinearized-mpc-horizon-100",
        workloads::relinearized::<100>,
    ),
    ("fitted-model-mpc", workloads::fitted_model),
    ("state-space-mpc", workloads::state_space),
    ("csv-fit", csv_fit::run),
];

impl Args {
    fn wants(&self, job: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|name| name == job)
    }

    fn check(&self) -> Result<()> {
        let mut known = jobs::NAMES.to_vec();
        known.extend(STANDALONE.map(|(name, _)| name));
        for name in &self.only {
            ensure!(
                known.contains(&name.as_str()),
                "there is no job {name}; the jobs are {}",
                known.join(", ")
            );
        }
        Ok(())
    }
}

pub(crate) fn run(args: &Args) -> Result<()> {
    args.check()?;
    let exchange = Exchange::new("bench")?;

    let mut jobs = Vec::new();
    let mut latencies = Vec::new();
    let mut problems = None;
    if jobs::NAMES.iter().any(|name| args.wants(name)) {
        let problems = problems.insert(jobs::Problems::new()?);
        (jobs, latencies) = problems.run(&exchange, |name| args.wants(name))?;
    }
    for (name, run) in STANDALONE {
        if args.wants(name) {
            eprintln!("{name}");
            jobs.push(run(name, &exchange)?);
        }
    }

    let mut peers: Vec<Peer> = Vec::new();
    if args.peers {
        let mut arguments = vec![args.reference.as_os_str()];
        arguments.extend(jobs.iter().map(|job| OsStr::new(job.name)));
        peers = exchange.run("bench.py", &arguments)?;
    }

    let comparisons: Vec<_> = jobs
        .iter()
        .map(|job| Comparison::new(job, &peers))
        .collect();
    report::print(&comparisons);
    if !latencies.is_empty() {
        print_table(
            &["controller", "median step", "99th percentile", "worst"],
            &latencies,
        );
    }
    check_answers(&jobs, &peers)?;

    if let Some(path) = &args.json {
        let entries: Vec<_> = comparisons.iter().flat_map(Comparison::entries).collect();
        std::fs::write(path, serde_json::to_string_pretty(&entries)? + "\n")
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    match problems {
        Some(problems) if args.only.is_empty() => limits::run(&problems),
        _ => Ok(()),
    }
}

/// Fails if liftline misses a reference solution, or a peer that counts disagrees with it.
fn check_answers(jobs: &[Job], peers: &[Peer]) -> Result<()> {
    for job in jobs {
        ensure!(
            job.answer.is_empty() || !job.agrees_with(&vec![0.0; job.answer.len()]),
            "an answer of zero would pass for {}",
            job.name
        );
        for peer in peers.iter().filter(|peer| peer.job == job.name) {
            match &peer.failure {
                Some(failure) if peer.peer == OURS => bail!("liftline on {}: {failure}", job.name),
                Some(_) => {}
                None => ensure!(
                    job.agrees_with(&peer.answer),
                    "{} and liftline give different answers for {}",
                    peer.peer,
                    job.name
                ),
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn job(answer: &[f64], tolerance: f64) -> Job {
        Job {
            answer: answer.to_vec(),
            tolerance,
            worst_seconds: Some(2.0),
            ..Job::new("job", 1.0)
        }
    }

    fn peer(seconds: f64, worst_seconds: f64, answer: &[f64]) -> Peer {
        Peer {
            job: "job".to_owned(),
            peer: "peer".to_owned(),
            settings: String::new(),
            seconds: Some(seconds),
            worst_seconds: Some(worst_seconds),
            answer: answer.to_vec(),
            accuracy: None,
            failure: None,
        }
    }

    #[test]
    fn each_ratio_is_to_the_fastest_peer_that_is_accurate() {
        let mut inaccurate = peer(0.1, 0.1, &[]);
        inaccurate.failure = Some("misses the accuracy".to_owned());
        let peers = [inaccurate, peer(3.0, 10.0, &[]), peer(5.0, 8.0, &[])];

        let entries = Comparison::new(&job(&[], 0.0), &peers).entries();
        assert_eq!(entries.len(), 3);
        assert_eq!(entries[0]["ratio"], 3.0);
        assert_eq!(entries[0]["worst_ratio"], 4.0);
    }

    #[test]
    fn a_run_fails_if_answers_differ_or_zero_would_pass() {
        let check = |tolerance, theirs: &[f64]| {
            check_answers(&[job(&[1.0, 0.1], tolerance)], &[peer(1.0, 1.0, theirs)]).is_ok()
        };
        assert!(check(1e-3, &[1.0005, 0.1]));
        assert!(!check(1e-3, &[1.0, 0.1005]));
        assert!(!check(1e-3, &[1.0]));
        assert!(!check(2.0, &[1.0, 0.1]));
    }
}
