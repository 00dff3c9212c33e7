//! Estimates the sampling period, and with it the shortest step that is a gap.

use serde::{Deserialize, Serialize};

/// A lost sample doubles a step, so the line is drawn halfway. The excess lets stamps that are
/// rounded to steps of two and three ticks through.
pub(super) const GAP_RATIO: f64 = 1.501;
/// Where stamps are rounded to ticks as long as the usual step, a double step is still regular.
const ROUNDED_GAP_RATIO: f64 = 2.01;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Step {
    Regular,
    Gap,
    Reversal,
}

pub(super) struct Period {
    pub mean: f64,
    pub longest_regular: f64,
    /// Whether double steps are put down to rounding.
    pub rounded: bool,
}

impl Period {
    /// Takes positive steps in the order of the file.
    pub(super) fn estimate(steps: &[f64]) -> Option<Self> {
        // The lower median: of one step and one gap, the step is the period.
        let middle = steps.len().checked_sub(1)? / 2;
        let mut sorted = steps.to_vec();
        let (_, &mut median, _) = sorted.select_nth_unstable_by(middle, f64::total_cmp);

        // The period is the mean of the steps that are not gaps by the standard of the median.
        let rounded = is_rounded_to(median, steps);
        let limit = median
            * if rounded {
                ROUNDED_GAP_RATIO
            } else {
                GAP_RATIO
            };
        let mut regular = Steps::default();
        for &step in steps {
            if step <= limit {
                regular.add(step);
            }
        }
        let mean = regular.mean()?;

        let longest_regular = if rounded { limit } else { GAP_RATIO * mean };
        Some(Self {
            mean,
            longest_regular,
            rounded,
        })
    }
}

/// A period of 1.25 ticks, rounded to whole ticks, steps by 1, 1, 1, 2. Unlike lost samples, such
/// double steps are frequent and evenly spread, and the tick is a power of ten.
fn is_rounded_to(tick: f64, steps: &[f64]) -> bool {
    let is_double = |&index: &usize| (steps[index] / tick - 2.0).abs() < 0.01;
    let doubles: Vec<_> = (0..steps.len()).filter(is_double).collect();

    // Frequent: at least four, and one step in five.
    let decimal = (tick.log10() - tick.log10().round()).abs() < 0.002;
    if !decimal || doubles.len() < 4 || 5 * doubles.len() < steps.len() {
        return false;
    }

    // Evenly spread: nine in ten follow the one before at the mean spacing, to within a step.
    let spacing = steps.len() as f64 / doubles.len() as f64;
    let is_even = |pair: &&[usize]| ((pair[1] - pair[0]) as f64 - spacing).abs() < 1.1;
    10 * doubles.windows(2).filter(is_even).count() >= 9 * (doubles.len() - 1)
}

/// Running statistics of regular steps.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Steps {
    count: usize,
    sum: f64,
    pub shortest: f64,
    pub longest: f64,
}

impl Steps {
    #[inline]
    pub(crate) fn add(&mut self, step: f64) {
        self.shortest = if self.count == 0 {
            step
        } else {
            self.shortest.min(step)
        };
        self.longest = self.longest.max(step);
        self.sum += step;
        self.count += 1;
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        if self.count == 0 {
            *self = other.clone();
        } else if other.count > 0 {
            self.shortest = self.shortest.min(other.shortest);
            self.longest = self.longest.max(other.longest);
            self.sum += other.sum;
            self.count += other.count;
        }
    }

    /// Rounded to nine digits, so that stamps 0.1 apart give 0.1 itself.
    pub(crate) fn mean(&self) -> Option<f64> {
        let mean = self.sum / self.count as f64;
        format!("{mean:.8e}")
            .parse()
            .ok()
            .filter(|mean: &f64| mean.is_finite())
    }
}
