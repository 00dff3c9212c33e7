//! Stretches in which a sensor repeats one value while the plant moves on.
//!
//! A plant at rest, at a stop or behind a coarse sensor repeats its value too. So a stretch is
//! frozen only if the signal is alive beside it, and one of three signs is there:
//!
//! 1. It ends with a leap, as the sensor catches up.
//! 2. The signal is noisy on both sides, and noise does not pause.
//! 3. Its value is far from all others, as the zero of a cut wire is, and no input led there.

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
/// An input that switched within this many rows may have led to a stretch.
const CAUSE_ROWS: usize = 12;

/// The frozen stretches of a `state`, as ranges of its readings.
pub(super) fn find(state: &Signal, inputs: &[Signal]) -> Vec<Range<usize>> {
    let mut stretches = Vec::new();
    let mut start = 0;
    for run in state.values.chunk_by(|a, b| a == b) {
        if run.len() >= SHORTEST {
            stretches.push(start..start + run.len());
        }
        start += run.len();
    }

    let sides = |readings: &Range<usize>| Sides::of(state, readings);
    stretches.retain(|readings| sides(readings).are_alive(state.resolution));
    if stretches.is_empty() {
        return stretches;
    }

    let (lowest, highest) = range_of(state.values.iter());
    let mut frozen = Vec::new();
    for readings in stretches {
        let level = state.values[readings.start];
        let sides = sides(&readings);
        if level == lowest || level == highest {
            if is_far_off(state, level) && !has_cause(state, &readings, inputs) {
                frozen.push(readings);
            }
        } else if sides.show_catching_up() || (sides.are_noisy() && level != 0.0) {
            // The first reading is the last true one. Many sensors show small values as zero.
            frozen.push(readings.start + 1..readings.end);
        }
    }
    frozen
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

fn range_of<'a>(values: impl Iterator<Item = &'a f64>) -> (f64, f64) {
    let widen = |(low, high): (f64, f64), &value: &f64| (low.min(value), high.max(value));
    values.fold((f64::INFINITY, f64::NEG_INFINITY), widen)
}

/// Whether `level` is further from all other readings than they are from each other.
fn is_far_off(signal: &Signal, level: f64) -> bool {
    let (low, high) = range_of(signal.values.iter().filter(|&&value| value != level));
    f64::max(low - level, level - high) > high - low
}

/// Whether an input switched just before these `readings` of `state`, and stood through half of them.
fn has_cause(state: &Signal, readings: &Range<usize>, inputs: &[Signal]) -> bool {
    let first = state.rows[readings.start];
    let middle = state.rows[readings.start + readings.len() / 2];
    inputs.iter().any(|input| {
        let stands = |rows: Range<usize>| input.steps(rows).iter().all(|&step| step == 0.0);
        !stands(first.saturating_sub(CAUSE_ROWS)..first + 1) && stands(first + 1..middle)
    })
}
