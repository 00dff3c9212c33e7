//! Stretches in which a sensor shows one value far from all others, as the zero of a cut wire is.
//!
//! A pump that is switched off gives such a stretch too. So it is a fault only if no input leads
//! there.

use std::ops::Range;

use super::signal::{Signal, quantile};

/// A dropout has at least this many readings. A shorter one is a spike.
const SHORTEST: usize = 4;
/// Its value is this many times as far from the other readings as those are from each other.
const FAR_IN_WIDTHS: f64 = 1.5;
/// Their range leaves out this share at either end, which may be spikes.
const TAIL_SHARE: f64 = 0.05;
/// A value on more than this share of the readings is the nature of the signal.
const COMMON_SHARE: f64 = 0.25;

/// The dropouts of a `state`, as ranges of its readings.
pub(super) fn find(state: &Signal, inputs: &[Signal]) -> Vec<Range<usize>> {
    let mut stretches = state.constant_stretches(SHORTEST);
    if stretches.is_empty() {
        return stretches;
    }

    // One range serves all stretches: that of the readings outside any that could be a dropout.
    let leap = |k: usize| (1..state.len()).contains(&k).then(|| state.step(k).abs());
    let least_leap = |readings: &Range<usize>| {
        let leaps = leap(readings.start).into_iter().chain(leap(readings.end));
        leaps.reduce(f64::min).unwrap_or(0.0)
    };
    stretches.retain(|readings| least_leap(readings) > state.least_leap());
    let count: usize = stretches.iter().map(Range::len).sum();
    if stretches.is_empty() || count as f64 > COMMON_SHARE * state.len() as f64 {
        return Vec::new();
    }
    let others = state.without(&stretches).values;
    let (low, high) = (
        quantile(others.clone(), TAIL_SHARE),
        quantile(others, 1.0 - TAIL_SHARE),
    );

    stretches.retain(|readings| {
        let level = state.values[readings.start];
        let distance = f64::max(low - level, level - high);
        let is_far_off = high > low && distance > FAR_IN_WIDTHS * (high - low);
        let is_abrupt = least_leap(readings) > 0.5 * distance;
        is_far_off && is_abrupt && !inputs.iter().any(|input| leads_to(input, state, readings))
    });
    stretches
}

/// Whether `state` has the value of these `readings` on most rows where `input` is as far out as it
/// is during them.
fn leads_to(input: &Signal, state: &Signal, readings: &Range<usize>) -> bool {
    let level = state.values[readings.start];
    let during = input.values[state.rows[readings.start + readings.len() / 2]];

    [-1.0, 1.0].into_iter().any(|side: f64| {
        let is_as_far = |k: &usize| side * (input.values[state.rows[*k]] - during) >= 0.0;
        let as_far = (0..state.len()).filter(is_as_far);
        let at_level = as_far.clone().filter(|&k| state.values[k] == level);
        2 * at_level.count() > as_far.count()
    })
}
