//! Hands a data set to `xtask/peers/accuracy.py`, which tunes and scores the peers.

use std::ffi::OsStr;
use std::fs;
use std::path::Path;

use anyhow::{Result, ensure};
use liftline_dynamics::Episode;
use liftline_models::Model;
use serde::{Deserialize, Serialize};

use super::sets::DataSet;
use crate::python::Exchange;

/// In the order of the table's columns.
pub(super) const NAMES: [&str; 3] = ["pykoop", "SIPPY", "SysIdentPy"];

/// What the script reads as `job.json`. Records go by the names of their arrays.
#[derive(Serialize)]
struct Job {
    training: Vec<String>,
    tests: Vec<String>,
    warmup: usize,
    ahead: Option<usize>,
}

/// How one peer did on one data set.
#[derive(Deserialize)]
pub(super) struct Outcome {
    pub(super) peer: String,
    /// What its search chose.
    pub(super) settings: String,
    /// The processor time of its search and its final fit.
    pub(super) seconds: f64,
    /// For each test, the RMSE of each output; `None` if the run diverged.
    pub(super) rmse: Vec<Option<Vec<f64>>>,
    /// Whether an earlier run with the same data, scripts and requirements gave this.
    pub(super) cached: bool,
}

/// The outcome of each of [`NAMES`]. pykoop takes the lifting of `winner` if it can.
pub(super) fn run(set: &DataSet, folder: &Path, winner: &Model) -> Result<Vec<Outcome>> {
    let mut tests = Vec::new();
    for test in &set.tests {
        let episodes = test.record.read(folder)?;
        ensure!(
            episodes.len() == 1,
            "{} is not one unbroken record",
            test.title
        );
        tests.extend(episodes);
    }

    let exchange = Exchange::new(&format!("accuracy/{}", set.name))?;
    let job = Job {
        training: export(&exchange, "training", &set.training.read(folder)?)?,
        tests: export(&exchange, "tests", &tests)?,
        warmup: set.warmup,
        ahead: set.ahead,
    };
    fs::write(exchange.0.join("job.json"), serde_json::to_string(&job)?)?;
    fs::write(exchange.0.join("model.json"), winner.to_json()?)?;

    let cache = crate::target("accuracy/cache");
    let mut arguments = vec![cache.as_os_str()];
    arguments.extend(NAMES.map(OsStr::new));
    exchange.run("accuracy.py", &arguments)
}

/// Writes the outputs and the inputs of each episode with one row per sample, and returns its name.
fn export(exchange: &Exchange, prefix: &str, episodes: &[Episode]) -> Result<Vec<String>> {
    let mut names = Vec::new();
    for (k, episode) in episodes.iter().enumerate() {
        let name = format!("{prefix}-{k}");
        exchange.put(
            &format!("{name}-outputs"),
            episode.states().as_mat().transpose(),
        )?;
        exchange.put(
            &format!("{name}-inputs"),
            episode.inputs().as_mat().transpose(),
        )?;
        names.push(name);
    }
    Ok(names)
}
