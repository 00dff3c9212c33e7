//! The time that a control step may take.

use std::time::{Duration, Instant};

use crate::Error;

/// Searching ends after this share of the limit, and making use of what it found after that one.
/// The rest is for the piece of work that is under way, and for the answer.
const SEARCH_SHARE: f64 = 0.7;
const FINISH_SHARE: f64 = 0.85;
/// Before those shares are taken, this much is set aside, or this share of a short limit. Waking the
/// process that waits for the answer takes about as long whatever the limit.
const DELIVERY: Duration = Duration::from_micros(300);
const DELIVERY_SHARE: f64 = 0.3;

/// A moment by which some work has to end. The default never comes, and never reads the clock.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Deadline(Option<Instant>);

impl Deadline {
    #[inline(always)]
    pub(crate) fn is_set(self) -> bool {
        self.0.is_some()
    }

    #[inline(always)]
    pub(crate) fn has_passed(self) -> bool {
        self.0.is_some_and(|end| Instant::now() >= end)
    }

    #[inline(always)]
    pub(crate) fn check(self) -> Result<(), Error> {
        if self.has_passed() {
            Err(Error::OutOfTime)
        } else {
            Ok(())
        }
    }
}

/// The deadlines of one control step.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Deadlines {
    /// For every search: of rests, of a step, and of the constraints that bind.
    pub(crate) search: Deadline,
    /// For the simulation of a plan.
    pub(crate) finish: Deadline,
}

impl Deadlines {
    /// Those of a step that starts now.
    #[inline]
    pub(crate) fn from_now(limit: Option<Duration>) -> Self {
        let Some(limit) = limit else {
            return Self::default();
        };
        let now = Instant::now();
        let usable = limit - DELIVERY.min(limit.mul_f64(DELIVERY_SHARE));
        let after = |share: f64| Deadline(now.checked_add(usable.mul_f64(share)));
        Self {
            search: after(SEARCH_SHARE),
            finish: after(FINISH_SHARE),
        }
    }
}
