//! The time that a control step may take.

use std::time::{Duration, Instant};

/// Searching ends after this share of the limit, and making use of what it found after that one.
/// The rest is for the piece of work that is under way, and for the answer.
const SEARCH_SHARE: f64 = 0.7;
const FINISH_SHARE: f64 = 0.85;
/// Before those shares are taken, this much is set aside, or this share of a short limit. Waking
/// the process that waits for the answer takes about as long whatever the limit.
const DELIVERY: Duration = Duration::from_micros(300);
const DELIVERY_SHARE: f64 = 0.3;

/// Tells the time. The default is the system's.
#[derive(Clone, Copy, Debug)]
pub struct Clock(pub fn() -> Instant);

impl Default for Clock {
    fn default() -> Self {
        Self(Instant::now)
    }
}

impl PartialEq for Clock {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::fn_addr_eq(self.0, other.0)
    }
}

/// A deadline has passed.
#[derive(Clone, Copy, Debug)]
pub struct OutOfTime;

/// A moment by which some work has to end. The default never comes, and never reads the clock.
#[derive(Clone, Copy, Debug, Default)]
pub struct Deadline(Option<(Instant, Clock)>);

impl Deadline {
    /// Whether it ever comes.
    #[inline(always)]
    pub fn is_set(self) -> bool {
        self.0.is_some()
    }

    /// Reads the clock.
    #[inline(always)]
    pub fn has_passed(self) -> bool {
        self.0.is_some_and(|(end, Clock(now))| now() >= end)
    }

    /// The same as an error.
    #[inline(always)]
    pub fn check(self) -> Result<(), OutOfTime> {
        if self.has_passed() {
            Err(OutOfTime)
        } else {
            Ok(())
        }
    }
}

/// The deadlines of one control step.
#[derive(Clone, Copy, Debug, Default)]
pub struct Deadlines {
    /// For every search: of equilibria, of a step, and of the constraints that bind.
    pub search: Deadline,
    /// For the simulation of a plan.
    pub finish: Deadline,
}

impl Deadlines {
    /// Those of a step that starts now.
    #[inline]
    pub(crate) fn from_now(limit: Option<Duration>, clock: Clock) -> Self {
        let Some(limit) = limit else {
            return Self::default();
        };
        let now = clock.0();
        let usable = limit - DELIVERY.min(limit.mul_f64(DELIVERY_SHARE));
        let after = |share: f64| Deadline(now.checked_add(usable.mul_f64(share)).zip(Some(clock)));
        Self {
            search: after(SEARCH_SHARE),
            finish: after(FINISH_SHARE),
        }
    }
}
