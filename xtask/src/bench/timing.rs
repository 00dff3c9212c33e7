//! Medians of timed work, and their spelling.

use std::hint::black_box;
use std::time::Instant;

use anyhow::Result;
use liftline_dynamics::{ClosedLoop, Controller};

pub(crate) fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).round() as usize]
}

/// The median time of `work`, over at least five runs and about a second; and its result.
pub(crate) fn median<T, E: Into<anyhow::Error>>(
    mut work: impl FnMut() -> Result<T, E>,
) -> Result<(f64, T)> {
    let result = work().map_err(Into::into)?;
    let began = Instant::now();
    let mut times = Vec::new();
    while times.len() < 5 || began.elapsed().as_secs_f64() < 1.0 {
        let start = Instant::now();
        black_box(work().map_err(Into::into)?);
        times.push(start.elapsed().as_secs_f64());
    }
    Ok((quantile(times, 0.5), result))
}

/// The time of each step of `run`: its median over replays that last about `seconds` in all.
pub(crate) fn step_seconds(
    controller: &mut dyn Controller,
    run: &ClosedLoop,
    seconds: f64,
) -> Result<Vec<f64>> {
    step_quantiles(controller, run, seconds, 0.5)
}

/// The least time of each step over such replays, which other work on the machine barely moves.
pub(crate) fn least_step_seconds(
    controller: &mut dyn Controller,
    run: &ClosedLoop,
    seconds: f64,
) -> Result<Vec<f64>> {
    step_quantiles(controller, run, seconds, 0.0)
}

fn step_quantiles(
    controller: &mut dyn Controller,
    run: &ClosedLoop,
    seconds: f64,
    share: f64,
) -> Result<Vec<f64>> {
    let mut times = vec![Vec::new(); run.inputs.len()];
    let mut input = vec![0.0; controller.input_dim()];

    let began = Instant::now();
    while began.elapsed().as_secs_f64() < seconds || times[0].is_empty() {
        controller.reset();
        for (state, times) in run.states.iter().zip(&mut times) {
            let start = Instant::now();
            controller.control_into(black_box(state), &mut input)?;
            times.push(start.elapsed().as_secs_f64());
        }
    }
    Ok(times
        .into_iter()
        .map(|times| quantile(times, share))
        .collect())
}

/// Three significant digits, in the unit that suits.
pub(crate) fn duration(seconds: f64) -> String {
    let (value, unit) = [(1.0, "s"), (1e3, "ms"), (1e6, "µs")]
        .into_iter()
        .map(|(factor, unit)| (seconds * factor, unit))
        .find(|&(value, _)| value >= 1.0)
        .unwrap_or((seconds * 1e9, "ns"));
    let decimals = match value {
        ..10.0 => 2,
        ..100.0 => 1,
        _ => 0,
    };
    format!("{value:.decimals$} {unit}")
}
