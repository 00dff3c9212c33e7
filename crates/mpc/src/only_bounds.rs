//! The quick test of a plan whose only constraints are bounds on its inputs.

use liftline_feedback::Constraints;

/// The bounds of every input of the horizon, where there is no other constraint.
#[derive(Clone, Debug)]
pub(crate) struct OnlyBounds {
    lower: Vec<f64>,
    upper: Vec<f64>,
}

impl OnlyBounds {
    pub(crate) fn new(constraints: &Constraints, horizon: usize, m: usize) -> Option<Self> {
        if !constraints.only_bound_inputs() {
            return None;
        }

        // The bounds are finite, so that an input that has overflowed is outside them.
        let ranges = (0..horizon * m).map(|j| constraints.limits.range(j % m));
        let finite = ranges.map(|(low, high)| (low.max(f64::MIN), high.min(f64::MAX)));
        let (lower, upper) = finite.unzip();
        Some(Self { lower, upper })
    }

    #[inline(always)]
    pub(crate) fn contain(&self, inputs: &[f64]) -> bool {
        // No early exit, so that the loop vectorises.
        let mut inside = true;
        for ((input, lower), upper) in inputs.iter().zip(&self.lower).zip(&self.upper) {
            inside &= (lower <= input) & (input <= upper);
        }
        inside
    }
}
