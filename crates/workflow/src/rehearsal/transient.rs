//! The figures by which engineers judge a step response.

use serde::Serialize;

use super::stage::{Record, Stage};

/// A response has settled once it stays within this share of its size.
const SETTLED: f64 = 0.05;
/// A response under this many standard deviations of the data is too small to have figures.
const NEGLIGIBLE: f64 = 0.01;
/// A phase ends at the mean of this share of its steps, and must have settled before those.
const END_SHARE: usize = 10;

/// How one state answers, in the run without noise. A figure that does not apply is `None`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Transient {
    /// The name of the state.
    pub name: String,
    /// Where it starts.
    pub start: f64,
    /// Its set point.
    pub target: f64,
    /// The steps until it stays within 5% of its move. It does not apply if the state hardly moves,
    /// or has not settled when the load comes.
    pub settling_steps: Option<usize>,
    /// How far it goes past the end of that move, as a share of it.
    pub overshoot: Option<f64>,
    /// How far from the set point it is before the load.
    pub offset: Option<f64>,
    /// The furthest that the load takes it from there.
    pub load_peak: Option<f64>,
    /// The steps from the load until it stays within 5% of that peak of where it ends.
    pub recovery_steps: Option<usize>,
    /// How far from the set point it ends.
    pub load_offset: Option<f64>,
}

impl Transient {
    /// That of state `i` in the first `steps` of `run`.
    pub(super) fn of(
        name: String,
        i: usize,
        stage: &Stage<'_>,
        run: &Record,
        steps: usize,
    ) -> Self {
        let values: Vec<f64> = (run.readings.iter().take(steps + 1))
            .map(|row| row[i])
            .collect();
        let target = stage.target[i];
        let negligible = NEGLIGIBLE * stage.spreads[i];
        let mut transient = Self {
            name,
            start: values[0],
            target,
            settling_steps: None,
            overshoot: None,
            offset: None,
            load_peak: None,
            recovery_steps: None,
            load_offset: None,
        };

        // The step of the set point.
        let Some(before_load) = values.get(..=stage.load_step) else {
            return transient;
        };
        let level = end_of(before_load);
        let size = level - values[0];
        transient.offset = Some(level - target);
        if size.abs() > negligible {
            let past_the_end = before_load.iter().map(|value| (value - level) / size);
            transient.overshoot = Some(past_the_end.fold(0.0, f64::max));
            transient.settling_steps = steps_to_settle(before_load, SETTLED * size.abs());
        }

        // The load.
        if values.len() <= steps {
            return transient;
        }
        let under_load = &values[stage.load_step..];
        let deviations = under_load.iter().map(|value| value - level);
        let peak = deviations.max_by(|a, b| a.abs().total_cmp(&b.abs()));
        transient.load_peak = peak;
        transient.load_offset = Some(end_of(under_load) - target);
        if let Some(peak) = peak.filter(|peak| peak.abs() > negligible) {
            transient.recovery_steps = steps_to_settle(under_load, SETTLED * peak.abs());
        }
        transient
    }
}

/// The mean of the last of `values`.
fn end_of(values: &[f64]) -> f64 {
    let count = values.len().div_ceil(END_SHARE);
    values.iter().rev().take(count).sum::<f64>() / count as f64
}

/// The first of `values` from which all stay within `band` of their end, if that is in good time.
fn steps_to_settle(values: &[f64], band: f64) -> Option<usize> {
    let end = end_of(values);
    let last_outside = values.iter().rposition(|value| (value - end).abs() > band);
    let steps = last_outside.map_or(0, |last| last + 1);
    (steps + 2 * values.len() / END_SHARE <= values.len()).then_some(steps)
}
