use serde::{Deserialize, Serialize};

use crate::{Bounds, Error, check};

/// Bounds on an input and on its change per step, enforced to the last bit.
///
/// The default has neither. The limits keep no state: callers pass the previous input.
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
        for &rate in rates {
            check::setting("an input rate limit", rate, rate > 0.0, "positive")?;
        }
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
            changes.upper().iter().try_for_each(|&rate| {
                check::setting("an input rate limit", rate, rate > 0.0, "positive")
            })?;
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
        self.changes
            .as_ref()
            .and_then(|changes| changes.upper().get(i).copied())
            .unwrap_or(f64::INFINITY)
    }

    /// The value nearest to `wanted` that input `i` may take after `previous`.
    ///
    /// If `previous` is so far outside the bounds that both limits cannot hold, the bounds win.
    /// A `wanted` that is NaN is taken to mean `previous`.
    #[inline]
    pub fn clamp(&self, i: usize, previous: f64, wanted: f64) -> f64 {
        let (rate, (lower, upper)) = (self.rate(i), self.range(i));
        let mut value = if wanted.is_nan() { previous } else { wanted };
        // The sum can round away from `previous`, past the rate by one bit.
        if value - previous > rate {
            value = previous + rate;
            value = if value - previous > rate {
                value.next_down()
            } else {
                value
            };
        } else if previous - value > rate {
            value = previous - rate;
            value = if previous - value > rate {
                value.next_up()
            } else {
                value
            };
        }
        value.max(lower).min(upper)
    }
}
