//! What an actuator can do.

use serde::{Deserialize, Serialize};

use crate::{Bounds, Error, check};

/// Bounds on an input and on its change per step, enforced to the last bit.
///
/// The default has neither. The limits keep no state: callers pass the previous input.
///
/// ```
/// use liftline_dynamics::{Bounds, InputLimits};
///
/// let limits = InputLimits::default()
///     .with_bounds(Bounds::symmetric(&[2.0])?)
///     .with_rates(&[0.5])?;
/// assert_eq!(limits.clamp(0, 1.0, 9.0), 1.5);
/// assert_eq!(limits.clamp(0, 1.75, 9.0), 2.0);
/// # Ok::<(), liftline_dynamics::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct InputLimits {
    bounds: Option<Bounds>,
    changes: Option<Bounds>,
}

impl InputLimits {
    /// Keeps the input within `bounds`.
    #[must_use]
    pub fn with_bounds(self, bounds: Bounds) -> Self {
        Self {
            bounds: Some(bounds),
            ..self
        }
    }

    /// Lets input `i` change by at most `rates[i]` per step; infinity leaves it free.
    pub fn with_rates(self, rates: &[f64]) -> Result<Self, Error> {
        check_rates(rates)?;
        Ok(Self {
            changes: Some(Bounds::symmetric(rates)?),
            ..self
        })
    }

    /// Requires the limits to suit a system with `input_dim` inputs.
    pub fn check(&self, input_dim: usize) -> Result<(), Error> {
        if let Some(bounds) = &self.bounds {
            check::size("the input bounds", input_dim, bounds.dim())?;
        }
        if let Some(changes) = &self.changes {
            check::size("the input rate limits", input_dim, changes.dim())?;
            check_rates(changes.upper())?;
        }
        Ok(())
    }

    /// The bounds of input `i`; infinite where it has none.
    #[inline]
    pub fn range(&self, i: usize) -> (f64, f64) {
        match &self.bounds {
            Some(bounds) if i < bounds.dim() => (bounds.lower()[i], bounds.upper()[i]),
            _ => (f64::NEG_INFINITY, f64::INFINITY),
        }
    }

    /// The largest change of input `i` per step; infinite where it has no limit.
    #[inline]
    pub fn rate(&self, i: usize) -> f64 {
        match &self.changes {
            Some(changes) if i < changes.dim() => changes.upper()[i],
            _ => f64::INFINITY,
        }
    }

    /// The value nearest to `wanted` that input `i` may take after `previous`.
    ///
    /// If `previous` is so far outside the bounds that both limits cannot hold, the bounds win.
    /// A `wanted` that is NaN is taken to mean `previous`.
    #[inline]
    pub fn clamp(&self, i: usize, previous: f64, wanted: f64) -> f64 {
        let mut value = if wanted.is_nan() { previous } else { wanted };

        // The rate limit. The sum can round away from `previous`, past the rate by one bit.
        let rate = self.rate(i);
        if value - previous > rate {
            value = previous + rate;
            if value - previous > rate {
                value = value.next_down();
            }
        } else if previous - value > rate {
            value = previous - rate;
            if previous - value > rate {
                value = value.next_up();
            }
        }

        // The bounds come last, so that they win.
        let (lower, upper) = self.range(i);
        value.max(lower).min(upper)
    }
}

fn check_rates(rates: &[f64]) -> Result<(), Error> {
    for &rate in rates {
        check::setting("an input rate limit", rate, rate > 0.0, "positive")?;
    }
    Ok(())
}
