//! What a step of the chain costs: the stage cost where it ends, and two penalties.
//!
//! Both penalties are multiples of the stage cost, so that they change with its units.

use liftline_dynamics::{Bounds, QuadraticCost};

use crate::Error;

/// Leaving the grid costs as much as this many steps of the cost that the grid cannot see.
const EXIT_STEPS: f64 = 30.0;
/// Breaking a state bound by the grid's width costs this many times the cost at the grid's corner.
const VIOLATION_WEIGHT: f64 = 300.0;

pub(super) struct Charges<'a> {
    cost: &'a QuadraticCost,
    /// The box of the measured states that the grid spans.
    range: &'a Bounds,
    state_bounds: Option<&'a Bounds>,
    /// The stage cost at the worse of two opposite corners of the grid.
    corner: f64,
}

impl<'a> Charges<'a> {
    pub(super) fn new(
        cost: &'a QuadraticCost,
        range: &'a Bounds,
        state_bounds: Option<&'a Bounds>,
    ) -> Result<Self, Error> {
        let at_lower = cost.stage(range.lower(), cost.input_target())?;
        let at_upper = cost.stage(range.upper(), cost.input_target())?;
        Ok(Self {
            cost,
            range,
            state_bounds,
            corner: at_lower.max(at_upper),
        })
    }

    /// The cost of a step under `input` to the embedded state `next`; `None` if it overflows.
    pub(super) fn of(&self, next: &[f64], input: &[f64]) -> Option<f64> {
        let state = &next[..self.range.dim()];
        let mut unseen = 0.0;
        if !self.range.contains(state) {
            unseen = self.difference(state, &clamped(state, self.range), input)?;
        }
        self.with_unseen(state, input, unseen)
    }

    /// How much the stage costs of two measured states differ.
    pub(super) fn difference(&self, one: &[f64], other: &[f64], input: &[f64]) -> Option<f64> {
        Some((self.cost.stage(one, input).ok()? - self.cost.stage(other, input).ok()?).abs())
    }

    /// The cost of a step to the measured `state`, after which the grid misses the cost `unseen`.
    pub(super) fn with_unseen(&self, state: &[f64], input: &[f64], unseen: f64) -> Option<f64> {
        // The chain puts a state that leaves the grid back on its edge, which would be a free ride.
        let mut charge = self.cost.stage(state, input).ok()? + EXIT_STEPS * unseen;

        // Each bound is charged in proportion to its violation.
        if let Some(bounds) = self.state_bounds {
            for (i, (lower, upper)) in bounds.ranges().enumerate() {
                let violation = (state[i] - state[i].clamp(lower, upper)).abs();
                let width = self.range.upper()[i] - self.range.lower()[i];
                charge += VIOLATION_WEIGHT * self.corner * violation / width.max(f64::MIN_POSITIVE);
            }
        }

        if charge.is_finite() {
            Some(charge)
        } else {
            None
        }
    }
}

/// The cost of going from the `last` input to `input`, under these `weights`.
pub(super) fn of_change(weights: &[f64], last: &[f64], input: &[f64]) -> f64 {
    let term = |(l, weight): (usize, &f64)| weight * (input[l] - last[l]).powi(2);
    weights.iter().enumerate().map(term).sum()
}

/// The point of `range` that is nearest to `state`.
pub(super) fn clamped(state: &[f64], range: &Bounds) -> Vec<f64> {
    let sides = state.iter().zip(range.ranges());
    sides
        .map(|(x, (lower, upper))| x.clamp(lower, upper))
        .collect()
}
