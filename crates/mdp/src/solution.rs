//! A solution, and the bounds that certify it.
//!
//! Let one step of Bellman's equation, or of a fixed policy, take the values `V` to `V⁺`, and let
//! `d = V⁺ − V`. MacQueen's bounds enclose the fixed point `V*` of that step, state by state:
//!
//! ```text
//! V⁺ + λ/(1 − λ) · min d   ≤   V*   ≤   V⁺ + λ/(1 − λ) · max d
//! ```
//!
//! They close as fast as the chain mixes, which is often far faster than `λᵏ`.

use liftline_dynamics::Status;

/// The values and the policy of a discounted process.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Solution {
    /// The cost-to-go of each state.
    pub values: Vec<f64>,
    /// The action of each state.
    pub policy: Vec<usize>,
    /// No value is further than this from the optimum, and the policy loses at most twice as much.
    pub error_bound: f64,
    /// How the solver ended.
    pub status: Status,
    /// The number of Bellman steps; for the linear program, of interior-point iterations.
    pub iterations: usize,
}

/// MacQueen's bounds: `V*` lies within `radius` of `V⁺ + shift`.
pub(crate) struct Enclosure {
    pub(crate) shift: f64,
    pub(crate) radius: f64,
}

impl Enclosure {
    /// The bounds that a step from `before` to `after` proves.
    pub(crate) fn of_step(before: &[f64], after: &[f64], discount: f64) -> Self {
        // Comparisons are faster than `min` and `max`, which must also handle NaN.
        let mut least = f64::INFINITY;
        let mut most = f64::NEG_INFINITY;
        for (after, before) in after.iter().zip(before) {
            let change = after - before;
            least = if change < least { change } else { least };
            most = if change > most { change } else { most };
        }

        let reach = 0.5 * discount / (1.0 - discount);
        Self {
            shift: reach * (most + least),
            radius: reach * (most - least),
        }
    }

    /// Moves the values `V⁺` to the middle of the bounds.
    pub(crate) fn centre(&self, values: &mut [f64]) {
        for value in values {
            *value += self.shift;
        }
    }
}

/// The largest magnitude. Every tolerance is relative to one, so none depends on the unit of cost.
pub(crate) fn largest(values: &[f64]) -> f64 {
    values.iter().map(|value| value.abs()).fold(0.0, f64::max)
}
