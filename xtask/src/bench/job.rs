//! What liftline and its peers report of a job.

use serde::Deserialize;

/// A job as liftline did it.
pub(super) struct Job {
    pub(super) name: &'static str,
    pub(super) seconds: f64,
    pub(super) worst_seconds: Option<f64>,
    /// The share of steps whose plan touches a bound.
    pub(super) binding_share: Option<f64>,
    /// What a peer has to find too. It is empty where a reference solution judges both.
    pub(super) answer: Vec<f64>,
    pub(super) tolerance: f64,
}

impl Job {
    pub(super) fn new(name: &'static str, seconds: f64) -> Self {
        Self {
            name,
            seconds,
            worst_seconds: None,
            binding_share: None,
            answer: Vec::new(),
            tolerance: 0.0,
        }
    }

    /// Whether each entry of `answer` is within the tolerance of ours, relative to its own size.
    /// Entries near zero count as a hundredth of the largest.
    pub(super) fn agrees_with(&self, answer: &[f64]) -> bool {
        let largest = self
            .answer
            .iter()
            .map(|value| value.abs())
            .fold(0.0, f64::max);
        let near = |(ours, theirs): (&f64, &f64)| {
            (ours - theirs).abs() <= self.tolerance * ours.abs().max(0.01 * largest)
        };
        self.answer.len() == answer.len() && self.answer.iter().zip(answer).all(near)
    }
}

/// A job as a peer did it. The entry named [`OURS`] holds the accuracy of liftline's own plans.
#[derive(Deserialize)]
pub(super) struct Peer {
    pub(super) job: String,
    pub(super) peer: String,
    pub(super) settings: String,
    pub(super) seconds: Option<f64>,
    pub(super) worst_seconds: Option<f64>,
    pub(super) answer: Vec<f64>,
    /// The largest error against the reference solution.
    pub(super) accuracy: Option<f64>,
    /// Why the time does not count.
    pub(super) failure: Option<String>,
}

pub(super) const OURS: &str = "liftline";
