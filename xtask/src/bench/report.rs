//! The tables and the JSON of a run.

use serde_json::{Value, json};

use super::job::{Job, OURS, Peer};
use super::timing::duration;
use crate::print_table;

/// A job beside its peers.
pub(super) struct Comparison<'a> {
    job: &'a Job,
    peers: Vec<&'a Peer>,
    accuracy: Option<f64>,
}

fn cell(value: Option<f64>, format: impl Fn(f64) -> String) -> String {
    value.map(format).unwrap_or_default()
}

fn times(ratio: f64) -> String {
    format!("{ratio:.2}×")
}

fn error(size: f64) -> String {
    format!("{size:.0e}")
}

impl<'a> Comparison<'a> {
    pub(super) fn new(job: &'a Job, results: &'a [Peer]) -> Self {
        let results = results.iter().filter(|result| result.job == job.name);
        let (ours, peers): (Vec<_>, Vec<_>) = results.partition(|result| result.peer == OURS);
        let accuracy = ours.first().and_then(|ours| ours.accuracy);
        Self {
            job,
            peers,
            accuracy,
        }
    }

    fn accurate_peers(&self) -> impl Iterator<Item = &&'a Peer> {
        self.peers.iter().filter(|peer| peer.failure.is_none())
    }

    fn ratio(&self) -> Option<f64> {
        let fastest = self
            .accurate_peers()
            .filter_map(|peer| peer.seconds)
            .reduce(f64::min)?;
        Some(fastest / self.job.seconds)
    }

    fn worst_ratio(&self) -> Option<f64> {
        let fastest = self
            .accurate_peers()
            .filter_map(|peer| peer.worst_seconds)
            .reduce(f64::min)?;
        Some(fastest / self.job.worst_seconds?)
    }

    /// An entry for each peer, or one without a peer.
    pub(super) fn entries(&self) -> Vec<Value> {
        let entry = |peer: Option<&Peer>| {
            json!({
                "job": self.job.name,
                "seconds": self.job.seconds,
                "worst_seconds": self.job.worst_seconds,
                "binding_share": self.job.binding_share,
                "accuracy": self.accuracy,
                "ratio": self.ratio(),
                "worst_ratio": self.worst_ratio(),
                "peer": peer.map(|peer| &peer.peer),
                "peer_seconds": peer.and_then(|peer| peer.seconds),
                "peer_worst_seconds": peer.and_then(|peer| peer.worst_seconds),
                "peer_accuracy": peer.and_then(|peer| peer.accuracy),
                "peer_failure": peer.and_then(|peer| peer.failure.as_ref()),
            })
        };
        if self.peers.is_empty() {
            return vec![entry(None)];
        }
        self.peers.iter().map(|peer| entry(Some(peer))).collect()
    }
}

pub(super) fn print(comparisons: &[Comparison]) {
    let mut jobs = Vec::new();
    let mut peers = Vec::new();
    for comparison in comparisons {
        let job = comparison.job;
        jobs.push(vec![
            job.name.to_owned(),
            duration(job.seconds),
            cell(job.worst_seconds, duration),
            cell(job.binding_share, |share| format!("{:.0}%", 100.0 * share)),
            cell(comparison.accuracy, error),
            cell(comparison.ratio(), times),
            cell(comparison.worst_ratio(), times),
        ]);
        for peer in &comparison.peers {
            peers.push(vec![
                job.name.to_owned(),
                format!("{} ({})", peer.peer, peer.settings),
                cell(peer.seconds, duration),
                cell(peer.worst_seconds, duration),
                cell(peer.accuracy, error),
                peer.failure.clone().unwrap_or_default(),
            ]);
        }
    }

    let header = [
        "job",
        "liftline",
        "worst",
        "constraints bind",
        "error",
        "ratio to the fastest peer",
        "ratio of the worst",
    ];
    print_table(&header, &jobs);
    if !peers.is_empty() {
        print_table(
            &["job", "peer", "its time", "worst", "error", "not counted"],
            &peers,
        );
    }
}
