//! The core jobs, timed beside their peers in one run.

mod jobs;
mod limits;
pub(crate) mod timing;

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use serde_json::json;

use self::timing::duration;
use crate::print_table;
use crate::python::Exchange;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Install the Python peers under target/, and run them on the same problems
    #[arg(long)]
    peers: bool,
    /// Write the medians as JSON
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

/// A job as liftline did it.
struct Job {
    name: &'static str,
    seconds: f64,
    /// What a peer has to find too, to within `tolerance` of its largest entry.
    answer: Vec<f64>,
    tolerance: f64,
}

#[derive(Deserialize)]
struct Peer {
    job: String,
    peer: String,
    settings: String,
    seconds: f64,
    answer: Vec<f64>,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let exchange = Exchange::new("bench")?;
    let problems = jobs::Problems::new()?;
    let (jobs, latencies) = problems.run(&exchange)?;
    let peers: Vec<Peer> = if args.peers {
        exchange.run("bench.py", &[&args.reference])?
    } else {
        Vec::new()
    };
    let (mut rows, mut entries) = (Vec::new(), Vec::new());
    for job in &jobs {
        let own: Vec<&Peer> = peers.iter().filter(|peer| peer.job == job.name).collect();
        if own.is_empty() {
            rows.push(vec![job.name.to_owned(), duration(job.seconds)]);
            entries.push(json!({ "job": job.name, "seconds": job.seconds, "peer": null, "peer_seconds": null }));
        }
        for peer in own {
            let size = job
                .answer
                .iter()
                .fold(0.0, |size: f64, value| size.max(value.abs()));
            let agrees = job.answer.len() == peer.answer.len()
                && job
                    .answer
                    .iter()
                    .zip(&peer.answer)
                    .all(|(a, b)| (a - b).abs() <= job.tolerance * size);
            ensure!(
                agrees,
                "{} and liftline give different answers for {}",
                peer.peer,
                job.name
            );
            let ratio = format!("{:.1}×", peer.seconds / job.seconds);
            rows.push(vec![
                job.name.to_owned(),
                duration(job.seconds),
                format!("{} ({})", peer.peer, peer.settings),
                duration(peer.seconds),
                ratio,
            ]);
            entries.push(json!({ "job": job.name, "seconds": job.seconds, "peer": peer.peer, "peer_seconds": peer.seconds }));
        }
    }
    print_table(
        &["job", "liftline", "peer", "its time", "ratio"][..if args.peers { 5 } else { 2 }],
        &rows,
    );
    print_table(
        &["controller", "median step", "99th percentile", "worst"],
        &latencies,
    );
    if let Some(path) = &args.json {
        std::fs::write(path, serde_json::to_string_pretty(&entries)? + "\n")
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    limits::run(&problems)
}
