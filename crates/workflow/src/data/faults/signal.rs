//! One column over some consecutive rows, and the sizes by which its readings are judged.

use std::cell::OnceCell;
use std::ops::Range;

use liftline_dynamics::Series;

/// A usual step is no larger than this share of all steps.
const USUAL_SHARE: f64 = 0.9;
/// A leap is this many times a usual step, and as many times the resolution.
pub(super) const LEAP_IN_STEPS: f64 = 6.0;
/// The width of a signal leaves out this share of its readings at either end.
const TAIL_SHARE: f64 = 0.05;

pub(super) struct Signal {
    /// The readings that there are, and the row of each.
    pub(super) values: Vec<f64>,
    pub(super) rows: Vec<usize>,
    pub(super) usual_step: f64,
    /// The least step that is not zero; infinite if there is none.
    pub(super) resolution: f64,
}

impl Signal {
    pub(super) fn new(readings: impl ExactSizeIterator<Item = Option<f64>>) -> Self {
        let mut rows = Vec::with_capacity(readings.len());
        let mut values = Vec::with_capacity(readings.len());
        for (row, reading) in readings.enumerate() {
            if let Some(value) = reading {
                rows.push(row);
                values.push(value);
            }
        }
        Self::of(rows, values)
    }

    fn of(rows: Vec<usize>, values: Vec<f64>) -> Self {
        let steps: Vec<f64> = values.windows(2).map(|v| (v[1] - v[0]).abs()).collect();
        let mut resolution = f64::INFINITY;
        for &step in &steps {
            if step < resolution && step > 0.0 {
                resolution = step;
            }
        }
        Self {
            resolution,
            usual_step: quantile(steps, USUAL_SHARE),
            values,
            rows,
        }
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

    /// The runs of at least `shortest` equal readings.
    pub(super) fn constant_stretches(&self, shortest: usize) -> Vec<Range<usize>> {
        let mut stretches = Vec::new();
        let mut start = 0;
        for run in self.values.chunk_by(|a, b| a == b) {
            if run.len() >= shortest {
                stretches.push(start..start + run.len());
            }
            start += run.len();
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

/// The inputs beside a state. Most blocks show nothing that they would have to explain, so they are
/// made signals only when asked for.
pub(super) struct Inputs<'a> {
    rows: &'a Series,
    signals: OnceCell<Vec<Signal>>,
}

impl<'a> Inputs<'a> {
    pub(super) fn new(rows: &'a Series) -> Self {
        Self {
            rows,
            signals: OnceCell::new(),
        }
    }

    pub(super) fn signals(&self) -> &[Signal] {
        let signal = |l: usize| Signal::new(self.rows.iter().map(|row| Some(row[l])));
        (self.signals).get_or_init(|| (0..self.rows.dim()).map(signal).collect())
    }
}

/// The value that this `share` of `values` does not exceed; zero if there are none.
pub(super) fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    if values.is_empty() {
        return 0.0;
    }
    let place = (share * (values.len() - 1) as f64).round() as usize;
    *values.select_nth_unstable_by(place, f64::total_cmp).1
}

pub(super) fn median_size(steps: &[f64]) -> f64 {
    quantile(steps.iter().map(|step| step.abs()).collect(), 0.5)
}
