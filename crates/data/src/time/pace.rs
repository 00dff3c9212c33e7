//! Follows a rate of sampling that changes within a log.

use super::period::GAP_RATIO;

/// A rate is steady after this many steps that are all within this share of the first.
const STEADY_STEPS: usize = 10;
const STEADY_SHARE: f64 = 0.1;
/// Two steady periods are different rates if one is this many times the other.
const OTHER_RATE: f64 = 1.25;

/// The last two steps of a signal, which tell a slower rate from a gap.
#[derive(Clone, Copy, Default)]
pub(crate) struct Pace([f64; 2]);

impl Pace {
    /// Takes the next `step`, and says whether it is a gap. None up to `allowed` is.
    pub(crate) fn is_gap(&mut self, step: f64, allowed: f64) -> bool {
        let [older, last] = self.0;
        if step > 0.0 {
            self.0 = [last, step];
        }
        step > allowed.max(GAP_RATIO * older.min(last))
    }
}

/// Watches for steady stretches at different rates.
#[derive(Clone, Copy, Default)]
pub(crate) struct Rates {
    /// The first step of the present stretch, and the number of its steps.
    step: f64,
    count: usize,
    first_period: Option<f64>,
}

impl Rates {
    /// Takes the next `step`. If it makes a new rate steady, returns the first period and that one.
    #[inline]
    pub(crate) fn add(&mut self, step: f64) -> Option<(f64, f64)> {
        if (step - self.step).abs() > STEADY_SHARE * self.step {
            self.step = step;
            self.count = 0;
        }
        self.count += 1;
        if self.count != STEADY_STEPS || step <= 0.0 {
            return None;
        }

        let first = *self.first_period.get_or_insert(step);
        (first.max(step) > OTHER_RATE * first.min(step)).then_some((first, step))
    }
}
