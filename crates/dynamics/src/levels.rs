//! Actuators that take only a few values: a relay, a staged heater, a gearbox.

use serde::{Deserialize, Serialize};

use crate::{Bounds, Error, InputLimits, check};

/// The most levels of one input.
const MAX_LEVELS: usize = 256;

/// For each input, the values that it may take. An input with none is continuous, as all are by
/// default.
///
/// ```
/// use liftline_dynamics::{InputLimits, Levels};
///
/// let stages = Levels::new(&[[0.0, 50.0, 100.0]])?;
/// let one_at_a_time = InputLimits::default().with_rates(&[50.0])?;
/// assert_eq!(stages.nearest(0, &one_at_a_time, 50.0, 80.0), 100.0);
/// assert_eq!(stages.nearest(0, &one_at_a_time, 0.0, 80.0), 50.0);
/// # Ok::<(), liftline_dynamics::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<Vec<f64>>", into = "Vec<Vec<f64>>")]
pub struct Levels {
    /// Each list increases.
    values: Vec<Vec<f64>>,
}

impl Levels {
    /// One list for each input, in any order.
    ///
    /// # Errors
    /// If a value is not finite, or a list has more than 256.
    pub fn new(lists: &[impl AsRef<[f64]>]) -> Result<Self, Error> {
        let mut values = Vec::with_capacity(lists.len());
        for list in lists {
            let list = list.as_ref();
            check::within("the levels of an input", &[list.len()], MAX_LEVELS)?;
            check::finite("the levels of an input", list)?;

            let mut sorted = list.to_vec();
            sorted.sort_by(f64::total_cmp);
            sorted.dedup();
            values.push(sorted);
        }
        Ok(Self { values })
    }

    /// Whether every input is continuous.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.values.iter().all(Vec::is_empty)
    }

    /// The levels of input `i` in increasing order; none if it is continuous.
    #[inline]
    pub fn of(&self, i: usize) -> &[f64] {
        self.values.get(i).map_or(&[], Vec::as_slice)
    }

    /// `limits` for `input_dim` inputs, with the bounds of each drawn in to its outermost levels.
    ///
    /// # Errors
    /// If a level is outside its bounds, or further from the next than the rate limit allows.
    pub fn narrow(&self, limits: &InputLimits, input_dim: usize) -> Result<InputLimits, Error> {
        limits.check(input_dim)?;
        if self.is_empty() {
            return Ok(limits.clone());
        }
        check::size("the lists of levels", input_dim, self.values.len())?;

        let mut ranges = Vec::with_capacity(input_dim);
        for (i, levels) in self.values.iter().enumerate() {
            let (lower, upper) = limits.range(i);
            for &level in levels {
                let is_within = (lower..=upper).contains(&level);
                check::setting("a level", level, is_within, "within its input's bounds")?;
            }
            for pair in levels.windows(2) {
                let gap = pair[1] - pair[0];
                let requirement = "within its input's rate limit";
                let what = "the gap between two levels";
                check::setting(what, gap, gap <= limits.rate(i), requirement)?;
            }

            let lowest = levels.first().copied().unwrap_or(lower);
            let highest = levels.last().copied().unwrap_or(upper);
            ranges.push((lowest, highest));
        }
        Ok(limits.clone().with_bounds(Bounds::new(&ranges)?))
    }

    /// The value nearest to `wanted` that input `i` may take after `previous`, within `limits`.
    ///
    /// If no level is within the rate limit of `previous`, the one nearest to that wins.
    #[inline]
    pub fn nearest(&self, i: usize, limits: &InputLimits, previous: f64, wanted: f64) -> f64 {
        let wanted = limits.clamp(i, previous, wanted);
        let levels = self.of(i).iter().copied();
        let in_reach = (levels.clone()).filter(|level| (level - previous).abs() <= limits.rate(i));

        nearest_to(wanted, in_reach)
            .or_else(|| nearest_to(previous, levels))
            .unwrap_or(wanted)
    }
}

fn nearest_to(wanted: f64, values: impl Iterator<Item = f64>) -> Option<f64> {
    values.min_by(|a, b| (a - wanted).abs().total_cmp(&(b - wanted).abs()))
}

impl TryFrom<Vec<Vec<f64>>> for Levels {
    type Error = Error;

    fn try_from(lists: Vec<Vec<f64>>) -> Result<Self, Error> {
        Self::new(&lists)
    }
}

impl From<Levels> for Vec<Vec<f64>> {
    fn from(levels: Levels) -> Self {
        levels.values
    }
}
