//! A linear fit from a large CSV file, as `liftline fit` does it.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::Instant;

use anyhow::Result;
use liftline_calibration::Family;
use liftline_workflow::{Data, DataRequest, FitRequest, Monitor, fit};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::job::Job;
use crate::python::Exchange;

const ROWS: usize = 10_000_000;
const RUNS: u32 = 2;
/// A state and an input at which the peer's model has to predict as ours does.
const PROBE: [f64; 3] = [0.5, -0.25, 0.75];

/// A noisy damped oscillator under random inputs.
fn write_log(path: &Path) -> Result<()> {
    let partial = path.with_extension("partial");
    let mut file = BufWriter::new(File::create(&partial)?);
    let mut random = ChaCha8Rng::seed_from_u64(crate::DEFAULT_SEED);
    let mut state = [0.0; 2];

    writeln!(file, "x1,x2,u")?;
    for _ in 0..ROWS {
        let [x1, x2] = state;
        let input: f64 = random.random_range(-1.0..1.0);
        writeln!(file, "{x1:.6},{x2:.6},{input:.6}")?;
        state = [
            0.95 * x1 + 0.1 * x2 + random.random_range(-0.01..0.01),
            -0.1 * x1 + 0.95 * x2 + 0.2 * input + random.random_range(-0.01..0.01),
        ];
    }
    file.flush()?;
    Ok(fs::rename(partial, path)?)
}

pub(super) fn run(name: &'static str, exchange: &Exchange) -> Result<Job> {
    let path = exchange.0.join("log.csv");
    if !path.exists() {
        write_log(&path)?;
    }
    let mut request = FitRequest::default();
    request.model = Family::Linear;
    request.features = Some("identity".parse()?);

    let mut job = Job::new(name, 0.0);
    job.tolerance = 1e-3;
    for _ in 0..RUNS {
        let start = Instant::now();
        let data = Data::open(&[&path], &DataRequest::new(["x1", "x2"], ["u"]))?;
        let model = fit(&data, &request, &Monitor::default())?.model;
        job.seconds += start.elapsed().as_secs_f64() / f64::from(RUNS);

        let input = liftline_dynamics::Series::from_flat(1, PROBE[2..].to_vec())?;
        job.answer = model.rollout(&PROBE[..2], &input)?[1].to_vec();
    }
    Ok(job)
}
