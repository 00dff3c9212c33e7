//! Whether a controller with integral action set an input.
//!
//! Such a controller can be inverted: its earlier inputs tell all that the earlier outputs do, so
//! Granger's test passes it by. But while its set point stays, its law holds exactly:
//!
//! ```text
//! Δuₖ = Σ aⱼ Δuₖ₋ⱼ + Σ bⱼ Δyₖ₋ⱼ,        with Σ aⱼ = 1
//! ```
//!
//! The inverse of an exact plant with feedthrough has that form too, but no integrator.

use faer::Mat;

use super::lagged::{self, Signals, select};
use crate::Error;

/// The lags of the law, which are enough for PID control with a filter.
const LAGS: usize = 3;
/// The test needs this many rows for each regressor.
const ROWS_PER_REGRESSOR: usize = 10;
/// A change of the input by this many times its median is a move of the set point.
const MOVE: f64 = 8.0;
/// The law holds if the outputs leave this share of what the input's own past leaves open. A logger
/// that rounds the input keeps it from being nothing.
const OPEN_SHARE: f64 = 0.1;
/// `Σ aⱼ` may miss 1 by this much.
const LEAK: f64 = 0.03;
/// Less than this share of the variance of the changes is rounding.
const ROUNDING: f64 = 1e-9;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Law {
    None,
    WithMovingSetPoint,
    WithFixedSetPoint,
}

/// The law of the input in `channel`, from the `changes` of all signals, the `outputs` first.
pub(super) fn find(changes: &[Signals], outputs: usize, channel: usize) -> Result<Law, Error> {
    // Each sample is [Δuₖ, its lags, Δyₖ and its lags].
    let mut samples: Vec<Vec<f64>> = Vec::new();
    for signals in changes {
        let rows = LAGS..signals[channel].len();
        samples.extend(rows.map(|k| {
            let channels = [channel].into_iter().chain(0..outputs);
            let with_lags = |c: usize| (0..=LAGS).map(move |lag| signals[c][k - lag]);
            channels.flat_map(with_lags).collect()
        }));
    }
    let width = (1 + outputs) * (1 + LAGS);
    if samples.len() < ROWS_PER_REGRESSOR * width {
        return Ok(Law::None);
    }

    // Leave out the rows around each move of the set point.
    let mut sizes: Vec<f64> = samples.iter().map(|sample| sample[0].abs()).collect();
    sizes.sort_by(f64::total_cmp);
    let largest = MOVE * sizes[sizes.len() / 2];
    let is_steady = |sample: &&Vec<f64>| sample[..=LAGS].iter().all(|du| du.abs() < largest);
    let steady: Vec<&Vec<f64>> = samples.iter().filter(is_steady).collect();
    if steady.len() < ROWS_PER_REGRESSOR * width {
        return Ok(Law::None);
    }

    // Regress Δuₖ on its own past, and on everything.
    let rows = Mat::from_fn(steady.len(), width, |k, j| steady[k][j]);
    let moments = rows.transpose() * &rows / steady.len() as f64;
    let all: Vec<usize> = (1..width).collect();
    let left_open_by = |regressors: &[usize]| -> Result<f64, Error> {
        let left = lagged::residual(moments.as_ref(), &[0], regressors)?[(0, 0)];
        Ok(left.max(ROUNDING * moments[(0, 0)]))
    };
    let weights = lagged::coefficients(
        select(moments.as_ref(), &all, &all).as_ref(),
        select(moments.as_ref(), &[0], &all).as_ref(),
    )?;

    let by_own_past = left_open_by(&all[..LAGS])?;
    let integrates = (weights.subcols(0, LAGS).sum() - 1.0).abs() < LEAK;
    if !integrates || left_open_by(&all)? > OPEN_SHARE * by_own_past {
        return Ok(Law::None);
    }

    // Where the set point moves, the law misses by far more than it explains elsewhere.
    let miss = |sample: &Vec<f64>| {
        let explained = (all.iter()).map(|&j| weights[(0, j - 1)] * sample[j]);
        sample[0] - explained.sum::<f64>()
    };
    let has_moved = (samples.iter()).any(|sample| miss(sample).powi(2) > 4.0 * by_own_past);
    Ok(if has_moved {
        Law::WithMovingSetPoint
    } else {
        Law::WithFixedSetPoint
    })
}
