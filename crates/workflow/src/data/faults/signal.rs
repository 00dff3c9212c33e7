//! One column over some consecutive rows, and the sizes by which its readings are judged.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use liftline_dynamics::{Episode, Series};

/// A usual step is no larger than this share of all steps.
const USUAL_SHARE: f64 = 0.9;
/// A leap is this many times a usual step, and as many times the resolution.
pub(super) const LEAP_IN_STEPS: f64 = 6.0;
/// The width of a signal leaves out this share of its readings at either end.
const TAIL_SHARE: f64 = 0.05;
/// A logger's digits may put an angle this far outside its turn.
const PAST_THE_TURN: f64 = 1e-2;

pub(super) struct Signal {
    /// The readings that there are, and the row of each.
    pub(super) values: Vec<f64>,
    pub(super) rows: Vec<usize>,
    pub(super) usual_step: f64,
    pub(super) largest_step: f64,
    /// The least step that is not zero; infinite if there is none.
    pub(super) resolution: f64,
}

impl Signal {
    /// One state of `episode`.
    pub(super) fn of_state(episode: &Episode, state: usize) -> Self {
        if !episode.has_gaps() {
            return Self::of_column(episode.states(), state);
        }
        let reading = |row| Some((row, episode.reading(row, state)?));
        let (rows, values) = (0..episode.len()).filter_map(reading).unzip();
        Self::of(rows, values)
    }

    pub(super) fn of_column(series: &Series, column: usize) -> Self {
        let samples = series.as_flat().chunks_exact(series.dim());
        let values = samples.map(|sample| sample[column]).collect();
        Self::of((0..series.len()).collect(), values)
    }

    fn of(rows: Vec<usize>, values: Vec<f64>) -> Self {
        // Sizes are in the same order as their bits, which are quicker to compare.
        let size = |pair: &[f64]| (pair[1] - pair[0]).abs().to_bits();
        let mut steps: Vec<u64> = values.windows(2).map(size).collect();

        let mut least = f64::INFINITY.to_bits();
        let mut largest = 0;
        for &step in &steps {
            least = least.min(if step == 0 { u64::MAX } else { step });
            largest = largest.max(step);
        }
        let usual = match steps.len() {
            0 => 0,
            count => *steps.select_nth_unstable(place(USUAL_SHARE, count)).1,
        };

        Self {
            resolution: f64::from_bits(least),
            usual_step: f64::from_bits(usual),
            largest_step: f64::from_bits(largest),
            values,
            rows,
        }
    }

    /// The signal as it goes on through its seam, if it is an angle: if it stays within one turn,
    /// and leaps by a whole one.
    pub(super) fn unwrapped(self) -> Self {
        let least_wrap = (TAU - self.least_leap()).max(PI);
        let is_within = |centre: f64| {
            (self.values.iter()).all(|value| (value - centre).abs() <= PI + PAST_THE_TURN)
        };
        if self.largest_step < least_wrap || !(is_within(0.0) || is_within(PI)) {
            return self;
        }

        let mut turns = 0.0;
        let mut values = self.values.clone();
        for (k, value) in values.iter_mut().enumerate().skip(1) {
            if self.step(k).abs() >= least_wrap {
                turns -= self.step(k).signum();
            }
            *value += TAU * turns;
        }
        Self::of(self.rows, values)
    }

    /// The signal without these `stretches` of its readings.
    pub(super) fn without(&self, stretches: &[Range<usize>]) -> Self {
        let mut is_kept = vec![true; self.len()];
        for readings in stretches {
            is_kept[readings.clone()].fill(false);
        }
        let kept = (0..self.len()).filter(|&k| is_kept[k]);
        let (rows, values) = kept.map(|k| (self.rows[k], self.values[k])).unzip();
        Self::of(rows, values)
    }

    /// The runs of at least `shortest` equal readings, which is 2 or more.
    pub(super) fn constant_stretches(&self, shortest: usize) -> Vec<Range<usize>> {
        let mut stretches = Vec::new();
        let mut k = 1;
        while k < self.len() {
            // Such a run has `shortest − 1` repeats in a row, so this stride cannot miss it.
            let level = self.values[k];
            if level != self.values[k - 1] {
                k += shortest - 1;
                continue;
            }

            let (earlier, later) = self.values.split_at(k);
            let start = k - earlier.iter().rev().take_while(|&&v| v == level).count();
            let end = k + later.iter().take_while(|&&v| v == level).count();
            if end - start >= shortest {
                stretches.push(start..end);
            }
            k = end + 1;
        }
        stretches
    }

    /// A larger step than this is a leap.
    pub(super) fn least_leap(&self) -> f64 {
        LEAP_IN_STEPS * self.usual_step.max(self.resolution)
    }

    pub(super) fn len(&self) -> usize {
        self.values.len()
    }

    /// The change from reading `k − 1` to reading `k`.
    pub(super) fn step(&self, k: usize) -> f64 {
        self.values[k] - self.values[k - 1]
    }

    /// The size of the step to the first reading from `row` on; zero if there is no such step.
    pub(super) fn step_into_row(&self, row: usize) -> f64 {
        let k = self.rows.partition_point(|&own| own < row);
        if (1..self.len()).contains(&k) {
            self.step(k).abs()
        } else {
            0.0
        }
    }

    /// The steps to those of these readings that have one before them.
    pub(super) fn steps(&self, readings: Range<usize>) -> Vec<f64> {
        let readings = readings.start.max(1)..readings.end.min(self.len());
        readings.map(|k| self.step(k)).collect()
    }

    /// The width of its range, but for the tails.
    pub(super) fn width(&self) -> f64 {
        quantile(self.values.clone(), 1.0 - TAIL_SHARE) - quantile(self.values.clone(), TAIL_SHARE)
    }
}

/// The value that this `share` of `values` does not exceed; zero if there are none.
pub(super) fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    if values.is_empty() {
        return 0.0;
    }
    let place = place(share, values.len());
    *values.select_nth_unstable_by(place, f64::total_cmp).1
}

/// The place of that value among `count` sorted ones.
fn place(share: f64, count: usize) -> usize {
    (share * (count - 1) as f64).round() as usize
}

pub(super) fn median_size(steps: &[f64]) -> f64 {
    quantile(steps.iter().map(|step| step.abs()).collect(), 0.5)
}
