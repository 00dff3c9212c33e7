//! Readings that leap away from their neighbours and straight back.
//!
//! Such a *pulse* is a spike unless something shows that the plant can do it: the sensor is that
//! coarse, the state also makes lasting steps of that size, it answers an input, or pulses
//! are common. A pulse of an input may well be part of the test. It is a spike only if it goes far
//! beyond the input's range, and no state answers it.

use std::ops::Range;

use super::answers::{Moves, answers_far_pulses};
use super::signal::{LEAP_IN_STEPS, Signal, median_size};

/// A pulse lasts up to this many readings.
const LONGEST: usize = 3;
/// It is a leap beside the steps within this many readings too.
const NEIGHBOURS: usize = 6;
/// The readings before and after it differ by at most this share of its height.
const RETURN_SHARE: f64 = 0.25;

/// A pulse under this share of the signal's width does no harm.
const HARMLESS_SHARE: f64 = 0.05;
/// A lasting step within this share of a pulse's height is of its size.
const SAME_SIZE: f64 = 0.15;
/// Pulses on more than this share of the readings are the nature of the signal.
const COMMON_SHARE: f64 = 0.08;

struct Pulse {
    readings: Range<usize>,
    height: f64,
}

/// The spikes of a `state`, as ranges of its readings.
pub(super) fn find(state: &Signal, inputs: &[Signal]) -> Vec<Range<usize>> {
    let least = state.least_leap();
    let mut found = pulses(state, least);
    let readings: usize = found.iter().map(|pulse| pulse.readings.len()).sum();
    if found.is_empty() || readings as f64 > COMMON_SHARE * state.len() as f64 {
        return Vec::new();
    }

    let lasting = lasting_steps(state, &found, (1.0 - SAME_SIZE) * least);
    let is_usual_size = |height: f64| {
        let next = lasting.partition_point(|&step| step < (1.0 - SAME_SIZE) * height);
        (lasting.get(next)).is_some_and(|&step| step <= (1.0 + SAME_SIZE) * height)
    };
    let harmless = HARMLESS_SHARE * state.width();
    found.retain(|pulse| pulse.height > harmless && !is_usual_size(pulse.height));
    for moves in inputs.iter().map(Moves::of) {
        found.retain(|pulse| !moves.explain(state, state.rows[pulse.readings.start]));
    }

    let lowest = found.iter().map(|pulse| pulse.height).reduce(f64::min);
    let mut spikes: Vec<_> = found.into_iter().map(|pulse| pulse.readings).collect();

    // The first and the last reading have no way back, so only other spikes speak against them.
    if let Some(lowest) = lowest {
        let last = state.len() - 1;
        let leaps = |k: usize, next: usize| {
            let size = state.step(k).abs();
            size >= 0.5 * lowest && size > least && state.step(next).abs() < RETURN_SHARE * size
        };
        if leaps(1, 2) {
            spikes.insert(0, 0..1);
        }
        if leaps(last, last - 1) {
            spikes.push(last..last + 1);
        }
    }
    spikes
}

/// The spikes of an `input`, as ranges of its rows, given the `states` without their own faults.
pub(super) fn find_in_input(input: &Signal, states: &[Signal]) -> Vec<Range<usize>> {
    // A single spike may be the least step of an input that is otherwise held.
    let found = pulses(input, LEAP_IN_STEPS * input.usual_step);
    let mut spikes: Vec<Range<usize>> = found.into_iter().map(|pulse| pulse.readings).collect();
    if spikes.is_empty() {
        return spikes;
    }

    // An input that does nothing but pulse is an impulse test.
    let others = input.without(&spikes).values;
    let lower = others.iter().copied().fold(f64::INFINITY, f64::min);
    let upper = others.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let is_far = |value: f64| f64::max(value - upper, lower - value) > upper - lower;
    spikes.retain(|rows| upper > lower && is_far(input.values[rows.start]));

    let rows: Vec<usize> = spikes.iter().map(|rows| rows.start).collect();
    if !rows.is_empty() && states.iter().any(|state| answers_far_pulses(state, &rows)) {
        spikes.clear();
    }
    spikes
}

/// The pulses of `signal` that are higher than `least`, in order.
fn pulses(signal: &Signal, least: f64) -> Vec<Pulse> {
    let mut pulses = Vec::new();
    if signal.largest_step <= least {
        return pulses;
    }

    let mut start = 1;
    while start + 1 < signal.len() {
        if signal.step(start).abs() <= least {
            start += 1;
            continue;
        }

        let mut ends = start + 1..signal.len().min(start + LONGEST + 1);
        match ends.find_map(|end| pulse(signal, start..end, least)) {
            Some(pulse) => {
                start = pulse.readings.end + 1;
                pulses.push(pulse);
            }
            None => start += 1,
        }
    }
    pulses
}

/// These `readings` as a pulse, if they are one.
fn pulse(signal: &Signal, readings: Range<usize>, least: f64) -> Option<Pulse> {
    let before = signal.values[readings.start - 1];
    let after = signal.values[readings.end];
    let distance = |value: &f64| f64::min((value - before).abs(), (value - after).abs());
    let values = signal.values[readings.clone()].iter();
    let height = values.map(distance).fold(f64::INFINITY, f64::min);

    let mut beside = signal.steps(readings.start.saturating_sub(NEIGHBOURS)..readings.start);
    beside.extend(signal.steps(readings.end + 1..readings.end + 1 + NEIGHBOURS));
    let stands_out = height > least.max(LEAP_IN_STEPS * median_size(&beside));

    let returns = (after - before).abs() <= RETURN_SHARE * height;
    (stands_out && returns).then_some(Pulse { readings, height })
}

/// The sizes of the steps over `least` that are no part of a pulse, in rising order.
fn lasting_steps(signal: &Signal, pulses: &[Pulse], least: f64) -> Vec<f64> {
    // A step lasts if the next readings stay away from the old level, and the last ones were away
    // from the new one.
    let lasts = |&k: &usize| {
        let size = signal.step(k).abs();
        let are_far_from = |values: &[f64], level: f64| {
            values
                .iter()
                .all(|value| (value - level).abs() > 0.5 * size)
        };
        let (earlier, later) = signal.values.split_at(k);
        size > least
            && are_far_from(&later[..=LONGEST], earlier[k - 1])
            && are_far_from(&earlier[k - LONGEST - 1..], later[0])
    };
    let is_apart = |&k: &usize| {
        let next = pulses.partition_point(|pulse| pulse.readings.end < k);
        pulses
            .get(next)
            .is_none_or(|pulse| k < pulse.readings.start)
    };

    let inner = LONGEST + 1..signal.len().saturating_sub(LONGEST);
    let steps = inner.filter(lasts).filter(is_apart);
    let mut sizes: Vec<f64> = steps.map(|k| signal.step(k).abs()).collect();
    sizes.sort_by(f64::total_cmp);
    sizes
}
