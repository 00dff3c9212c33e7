//! The rows of a log as a state-space fit sees them: standardised, and with the inputs shifted.

use std::ops::Range;

use faer::Mat;
use liftline_dynamics::Episode;
use liftline_features::Scaling;

/// Values are rounded to this share of their spread. The same log in other units then gives the
/// very same numbers, where their last digits could send a descent to another local minimum.
const RESOLUTION: f64 = 1.0 / (1u64 << 28) as f64;

/// The centre and the spread of each output and input.
#[derive(Clone, Debug)]
pub(crate) struct Units {
    pub(crate) outputs: Scaling,
    pub(crate) inputs: Scaling,
}

/// Consecutive rows, one column each.
#[derive(Clone, Debug)]
pub(crate) struct Stretch {
    /// NaN where an output was not measured.
    pub(crate) outputs: Mat<f64>,
    /// The inputs that act on the outputs of the same column.
    pub(crate) inputs: Mat<f64>,
    /// Whether its first inputs are the first of their episode.
    pub(crate) begins_episode: bool,
}

impl Stretch {
    /// Those `rows` of `episode` at which it is known what input `l` was, `lags[l]` rows earlier.
    pub(crate) fn new(
        episode: &Episode,
        rows: Range<usize>,
        units: &Units,
        lags: &[usize],
    ) -> Self {
        let longest = lags.iter().copied().max().unwrap_or(0);
        let first = rows.start.max(longest).min(rows.end);
        let standardized = |scaling: &Scaling, i: usize, value: f64| {
            let value = (value - scaling.centre()[i]) / scaling.scale()[i];
            (value / RESOLUTION).round() * RESOLUTION
        };

        let output = |i: usize, k: usize| match episode.reading(first + k, i) {
            Some(value) => standardized(&units.outputs, i, value),
            None => f64::NAN,
        };
        let input = |l: usize, k: usize| {
            standardized(&units.inputs, l, episode.inputs()[first + k - lags[l]][l])
        };
        Self {
            outputs: Mat::from_fn(units.outputs.dim(), rows.end - first, output),
            inputs: Mat::from_fn(units.inputs.dim(), rows.end - first, input),
            begins_episode: first <= longest,
        }
    }

    /// The changes from row to row, of the outputs and of the inputs. The plant relates them as it
    /// does their values, and an offset or a drift hardly shows in them.
    pub(crate) fn changes(&self) -> Self {
        let count = self.len().saturating_sub(1);
        let changes = |of: &Mat<f64>| of.subcols(self.len() - count, count) - of.subcols(0, count);

        // Gaps are bridged first, since a slow sensor has no two readings in a row.
        let signals = self.signals(&[]);
        let outputs = Mat::from_fn(self.outputs.nrows(), self.len(), |i, k| signals[i][k]);
        Self {
            outputs: changes(&outputs),
            inputs: changes(&self.inputs),
            begins_episode: false,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.outputs.ncols()
    }

    /// Each output and then each input as a signal of its own, with no gaps.
    ///
    /// The outputs that are marked in `differenced` are replaced by their changes, which costs
    /// every signal its first row.
    pub(super) fn signals(&self, differenced: &[bool]) -> Vec<Vec<f64>> {
        let rows = self.outputs.row_iter().chain(self.inputs.row_iter());
        let mut signals: Vec<Vec<f64>> = rows.map(|row| row.iter().copied().collect()).collect();
        for signal in &mut signals {
            bridge_gaps(signal);
        }

        if differenced.contains(&true) && self.len() > 0 {
            for (channel, signal) in signals.iter_mut().enumerate() {
                if differenced.get(channel) == Some(&true) {
                    *signal = signal.windows(2).map(|pair| pair[1] - pair[0]).collect();
                } else {
                    signal.remove(0);
                }
            }
        }
        signals
    }
}

/// Replaces each run of NaN by a straight line between its neighbours. That is good enough for a
/// first model; refinement sees the true gaps.
fn bridge_gaps(signal: &mut [f64]) {
    let mut last_known: Option<usize> = None;
    for k in 0..signal.len() {
        let end = signal[k];
        if end.is_nan() {
            continue;
        }

        match last_known {
            None => signal[..k].fill(end),
            Some(known) => {
                let start = signal[known];
                let slope = (end - start) / (k - known) as f64;
                for (offset, value) in signal[known..k].iter_mut().enumerate() {
                    *value = start + slope * offset as f64;
                }
            }
        }
        last_known = Some(k);
    }

    match last_known {
        Some(known) => {
            let last = signal[known];
            signal[known..].fill(last);
        }
        None => signal.fill(0.0),
    }
}

/// The length of the stretch that the median row lies in.
pub(crate) fn typical_length(stretches: &[Stretch]) -> usize {
    let mut lengths: Vec<usize> = stretches.iter().map(Stretch::len).collect();
    lengths.sort_unstable();

    let mut rows_before_median = lengths.iter().sum::<usize>() / 2;
    for length in lengths {
        if length > rows_before_median {
            return length;
        }
        rows_before_median -= length;
    }
    0
}
