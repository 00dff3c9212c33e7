//! The outputs that may integrate: those whose level hardly pulls on their next change.

use super::lagged::{self, Lagged, Signals, select};
use super::stretch::{Stretch, typical_length};
use crate::Error;

/// The lags of the regression, where the rows allow as many.
const LAGS: usize = 8;
const ROWS_PER_REGRESSOR: usize = 10;
const MAX_REGRESSORS: usize = 256;
/// An output may integrate if, with everything else held, it decays by less than this per row.
const LEAST_LEAK: f64 = 3e-3;
/// Or if it grows by less than this: in a loop, noise makes an integrator look slightly unstable.
const LEAST_GROWTH: f64 = 2e-2;

/// Whether each output of `stretches` may integrate. Validation has the last word.
pub(crate) fn find(stretches: &[Stretch]) -> Result<Vec<bool>, Error> {
    let outputs = stretches.first().map_or(0, |first| first.outputs.nrows());
    let channels = outputs + stretches.first().map_or(0, |first| first.inputs.nrows());
    let rows: usize = stretches.iter().map(Stretch::len).sum();
    let affordable = (rows / ROWS_PER_REGRESSOR).min(MAX_REGRESSORS) / channels.max(1);
    let lags = LAGS.min(typical_length(stretches) / 2).min(affordable);
    if lags == 0 {
        return Ok(vec![false; outputs]);
    }

    let signals: Vec<Signals> = stretches.iter().map(|part| part.signals(&[])).collect();
    let lagged = Lagged::new(&signals, &vec![lags; channels])?;
    let present = lagged.variables(0..outputs, 0..=0);
    let past = lagged.variables(0..channels, 1..=lags);
    let covariance = lagged.covariance.as_ref();
    let weights = lagged::coefficients(
        select(covariance, &past, &past).as_ref(),
        select(covariance, &present, &past).as_ref(),
    )?;

    // An integrator's weights on its own past sum to 1.
    let may_integrate = |i: usize| {
        let on_own_past: f64 = (0..lags).map(|lag| weights[(i, lag * channels + i)]).sum();
        (1.0 - LEAST_LEAK..1.0 + LEAST_GROWTH).contains(&on_own_past)
    };
    Ok((0..outputs).map(may_integrate).collect())
}
