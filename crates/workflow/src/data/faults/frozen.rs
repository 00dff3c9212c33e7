//! Stretches in which a sensor repeats one value while the plant moves on.
//!
//! A plant at rest, at a stop or behind a coarse sensor repeats its value too. So a stretch is
//! frozen only if the signal is alive beside it, and one of two signs is there:
//!
//! 1. It ends with a leap, as the sensor catches up.
//! 2. The signal is noisy on both sides, and noise does not pause.

use std::ops::Range;

use super::signal::{Signal, median_size};

/// A frozen stretch has at least this many readings.
const SHORTEST: usize = 6;
/// It is judged by this many steps on either side.
const SIDE: usize = 8;
/// A signal is alive if those are this many times its resolution.
const ALIVE_IN_RESOLUTIONS: f64 = 3.0;
/// One that slows down to this many times its resolution is coming to rest.
const SETTLED_IN_RESOLUTIONS: f64 = 20.0;
/// So is one that slows down to this share of its speed, or to the last digits of its value.
const SETTLED_SHARE: f64 = 1e-3;
const LAST_DIGITS: f64 = 1e-6;
/// A leap differs from the next step by this many times as much as the later ones from each other.
const LEAP_IN_STEPS: f64 = 5.0;
/// Steps are taken to differ by at least this share of their size.
const LEAST_BEND: f64 = 0.1;
/// Noise turns round in this many of the steps of a side.
const NOISY_TURNS: usize = 3;

/// The frozen stretches of a `state`, as ranges of its readings.
pub(super) fn find(state: &Signal) -> Vec<Range<usize>> {
    let stretches = state.constant_stretches(SHORTEST);
    if stretches.is_empty() {
        return stretches;
    }
    let values = || state.values.iter().copied();
    let lowest = values().fold(f64::INFINITY, f64::min);
    let highest = values().fold(f64::NEG_INFINITY, f64::max);

    let is_frozen = |readings: &Range<usize>| {
        let sides = Sides::of(state, readings);
        let is_at_a_stop = [lowest, highest].contains(&sides.level);
        // Many sensors show small values as zero.
        let noise_pauses = sides.are_noisy() && sides.level != 0.0;
        !is_at_a_stop
            && sides.are_alive(state.resolution)
            && (sides.show_catching_up() || noise_pauses)
    };

    // The first reading of a stretch is the last true one.
    let frozen = stretches.into_iter().filter(is_frozen);
    frozen
        .map(|readings| readings.start + 1..readings.end)
        .collect()
}

/// The steps around a stretch. A side is empty at an end of the signal.
struct Sides {
    level: f64,
    /// Those up to the stretch, and the one onto it.
    before: Vec<f64>,
    /// The one off it.
    exit: Option<f64>,
    after: Vec<f64>,
}

impl Sides {
    fn of(signal: &Signal, readings: &Range<usize>) -> Self {
        let Range { start, end } = *readings;
        Self {
            level: signal.values[start],
            before: signal.steps((start + 1).saturating_sub(SIDE)..start + 1),
            exit: (end < signal.len()).then(|| signal.step(end)),
            after: signal.steps(end + 1..end + 1 + SIDE),
        }
    }

    fn are_alive(&self, resolution: f64) -> bool {
        let moves = |side: &[f64]| {
            let repeats = side.iter().filter(|&&step| step == 0.0).count();
            repeats <= 1 && median_size(side) >= ALIVE_IN_RESOLUTIONS * resolution
        };
        // A log may well begin at rest, and only its end excuses a side.
        self.before.len() == SIDE
            && moves(&self.before)
            && !self.come_to_rest(resolution)
            && (self.after.is_empty() || moves(&self.after))
    }

    fn come_to_rest(&self, resolution: f64) -> bool {
        let [.., older, old, last] = self.before[..] else {
            return false;
        };
        let slows = older.abs() >= old.abs() && old.abs() >= last.abs();
        let least = f64::max(
            SETTLED_IN_RESOLUTIONS * resolution,
            SETTLED_SHARE * self.before[0].abs(),
        );
        (slows && last.abs() <= least) || last.abs() <= LAST_DIGITS * self.level.abs()
    }

    fn show_catching_up(&self) -> bool {
        let (Some(exit), &[next, second, ..]) = (self.exit, &self.after[..]) else {
            return false;
        };
        let bends: Vec<f64> = self
            .after
            .windows(2)
            .map(|steps| steps[1] - steps[0])
            .collect();
        let usual = median_size(&bends).max((second - next).abs());

        // A plant that sets off within a row begins with a part of a step.
        let is_part = exit * next > 0.0 && exit.abs() < next.abs();
        !is_part && (exit - next).abs() > LEAP_IN_STEPS * usual.max(LEAST_BEND * next.abs())
    }

    fn are_noisy(&self) -> bool {
        let is_noisy = |side: &[f64]| {
            let turns = side.windows(2).filter(|steps| steps[0] * steps[1] < 0.0);
            turns.count() >= NOISY_TURNS
        };
        is_noisy(&self.before) && (self.after.len() < SIDE || is_noisy(&self.after))
    }
}
