//! How the inputs of a log came about: from the outputs, from each other, or freely.

use super::lagged::{Lagged, Signals};
use super::pid_law::{self, Law};
use super::stretch::{Stretch, typical_length};
use crate::Error;

/// The lags of each regression, where the rows allow as many.
const LAGS: usize = 12;
/// The rows that each regressor needs.
const ROWS_PER_REGRESSOR: usize = 10;
/// The most regressors, which bounds the work.
const MAX_REGRESSORS: usize = 256;
/// Less than this share of an input's variance is rounding, in a file with five or six digits.
const ROUNDING: f64 = 1e-9;
/// Outputs drive an input if they explain this share of what its own past leaves open.
const DRIVEN_SHARE: f64 = 0.02;
/// That must also be this share of its whole variance. A smooth test signal leaves next to nothing
/// open, and the outputs help with that little merely by remembering more of its past.
const LEAST_DRIVEN_VARIANCE: f64 = 1e-6;
/// An input is a function of other signals if they leave less than this share of it open.
const DETERMINED_SHARE: f64 = 1e-4;
/// Inputs move together if the others leave less than this share of one's variance open.
const COLLINEAR_SHARE: f64 = 2e-3;

/// What the other signals of a log say about one input.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct InputOrigin {
    /// Earlier outputs predict it beyond what earlier inputs do: a controller, or an operator.
    pub follows_outputs: bool,
    /// The outputs and the past determine it, so the log cannot tell the plant from its controller.
    pub is_function_of_outputs: bool,
    /// The other inputs of the same row nearly determine it, so their effects cannot be told apart.
    pub moves_with_others: bool,
}

/// The origin of each input of `stretches`, whose inputs are not shifted.
pub(crate) fn origins(stretches: &[Stretch]) -> Result<Vec<InputOrigin>, Error> {
    let outputs = stretches.first().map_or(0, |first| first.outputs.nrows());
    let inputs = stretches.first().map_or(0, |first| first.inputs.nrows());
    let channels = outputs + inputs;
    let rows: usize = stretches.iter().map(Stretch::len).sum();
    let affordable = (rows / ROWS_PER_REGRESSOR).min(MAX_REGRESSORS) / channels.max(1);
    let lags = LAGS.min(typical_length(stretches) / 2).min(affordable);
    if inputs == 0 || lags == 0 {
        return Ok(vec![InputOrigin::default(); inputs]);
    }

    let signals: Vec<Signals> = stretches.iter().map(|part| part.signals(&[])).collect();
    let lagged = Lagged::new(&signals, &vec![lags; channels])?;
    let earlier_inputs = lagged.variables(outputs..channels, 1..=lags);
    let earlier_outputs = lagged.variables(0..outputs, 1..=lags);
    let present_outputs = lagged.variables(0..outputs, 0..=0);
    let changes = stretches.iter().map(|part| part.changes().signals(&[]));
    let changes: Vec<Signals> = changes.collect();

    let origin = |channel: usize| -> Result<InputOrigin, Error> {
        let own = lagged.variable(channel, 0);
        let variance = lagged.covariance[(own, own)];
        if variance <= ROUNDING {
            return Ok(InputOrigin::default());
        }
        let left_open_by = |groups: &[&[usize]]| -> Result<f64, Error> {
            let left = lagged.residual(&[own], &groups.concat())?[(0, 0)];
            Ok((left / variance).max(ROUNDING))
        };

        // Granger's test, beyond what as many useless regressors would explain by chance.
        let by_inputs = left_open_by(&[&earlier_inputs])?;
        let by_the_past = left_open_by(&[&earlier_inputs, &earlier_outputs])?;
        let chance = chance_share(earlier_outputs.len(), lagged.rows);
        let explained = by_inputs - by_the_past;
        let follows_outputs =
            explained > LEAST_DRIVEN_VARIANCE.max((DRIVEN_SHARE + chance) * by_inputs);

        // A law without memory shows in the present outputs alone. One with memory leaves far less
        // open than the past inputs do. A plant with feedthrough and no noise does that too, but
        // then earlier outputs predict nothing.
        let by_everything = left_open_by(&[&earlier_inputs, &earlier_outputs, &present_outputs])?;
        let is_static = left_open_by(&[&present_outputs])? < DETERMINED_SHARE;
        let is_dynamic = follows_outputs && by_everything < DETERMINED_SHARE * by_inputs;
        let law = pid_law::find(&changes, outputs, channel)?;

        let mut other_inputs = lagged.variables(outputs..channels, 0..=0);
        other_inputs.retain(|&variable| variable != own);
        Ok(InputOrigin {
            follows_outputs: follows_outputs || is_static || law != Law::None,
            is_function_of_outputs: is_static || is_dynamic || law == Law::WithFixedSetPoint,
            moves_with_others: left_open_by(&[&other_inputs])? < COLLINEAR_SHARE,
        })
    };
    (outputs..channels).map(origin).collect()
}

/// For each output of `stretches`, whether earlier inputs explain a good share of it.
pub(crate) fn follows_earlier_inputs(stretches: &[Stretch]) -> Result<Vec<bool>, Error> {
    /// Enough lags to reach past the delays of a model that has missed a dead time.
    const LAGS: usize = 64;
    const GOOD_SHARE: f64 = 0.1;

    let outputs = stretches.first().map_or(0, |first| first.outputs.nrows());
    let inputs = stretches.first().map_or(0, |first| first.inputs.nrows());
    let rows: usize = stretches.iter().map(Stretch::len).sum();
    let affordable = (rows / ROWS_PER_REGRESSOR).min(MAX_REGRESSORS) / inputs.max(1);
    let lags = LAGS.min(typical_length(stretches) / 2).min(affordable);
    if inputs == 0 || lags == 0 {
        return Ok(vec![false; outputs]);
    }

    let signals: Vec<Signals> = stretches.iter().map(|part| part.signals(&[])).collect();
    let mut depths = vec![0; outputs];
    depths.resize(outputs + inputs, lags);
    let lagged = Lagged::new(&signals, &depths)?;
    let present = lagged.variables(0..outputs, 0..=0);
    let earlier_inputs = lagged.variables(outputs..outputs + inputs, 1..=lags);
    let left = lagged.residual(&present, &earlier_inputs)?;

    let least = GOOD_SHARE + chance_share(earlier_inputs.len(), lagged.rows);
    let follows =
        |i: usize| left[(i, i)] < (1.0 - least) * lagged.covariance[(present[i], present[i])];
    Ok((0..outputs).map(follows).collect())
}

/// The share of a variance that this many useless regressors may explain on this many rows: the
/// mean of a χ² variable, and five of its deviations.
fn chance_share(regressors: usize, rows: usize) -> f64 {
    let freedom = regressors as f64;
    (freedom + 5.0 * (2.0 * freedom).sqrt()) / rows as f64
}
