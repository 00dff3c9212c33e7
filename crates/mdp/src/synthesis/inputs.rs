//! From the best action at each node to an input that may lie between the knots.
//!
//! Along each input, a parabola is laid through the action values of the best knot and its two
//! neighbours, and its lowest point is taken. That is exact where the value is quadratic in the
//! input.

use faer::Mat;
use liftline_dynamics::Levels;
use liftline_features::Grid;

use crate::{Mdp, Solution};

/// A step costs nothing if its cost is under this share of the second difference of the values.
const FREE_STEP: f64 = 1e-9;

/// The inputs of the policy: one row per input, one column per node.
pub(super) fn at_nodes(
    mdp: &Mdp,
    solution: &Solution,
    actions: &Grid,
    levels: &Levels,
    discount: f64,
) -> Mat<f64> {
    let axes = actions.axes();
    Mat::from_fn(axes.len(), mdp.states(), |l, state| {
        // Actions are numbered with the last input running fastest.
        let knots = &axes[l];
        let stride: usize = axes[l + 1..].iter().map(Vec::len).product();
        let best = solution.policy[state];
        let k = best / stride % knots.len();
        if k == 0 || k + 1 == knots.len() || !levels.of(l).is_empty() {
            return knots[k];
        }

        let sample = |k: usize, action: usize| Sample {
            input: knots[k],
            value: mdp.action_value(state, action, &solution.values, discount),
        };
        let below = sample(k - 1, best - stride);
        let middle = sample(k, best);
        let above = sample(k + 1, best + stride);

        // A step that costs nothing is the rest at the target, which must stay exact.
        let second_difference = below.value + above.value - 2.0 * middle.value;
        if mdp.costs()[(state, best)] <= FREE_STEP * second_difference {
            return middle.input;
        }
        lowest_point(below, middle, above)
    })
}

/// The action value at one knot of an input.
#[derive(Clone, Copy)]
struct Sample {
    input: f64,
    value: f64,
}

/// The input at which the parabola through three samples is lowest; the middle one is the best.
fn lowest_point(below: Sample, middle: Sample, above: Sample) -> f64 {
    let left = middle.input - below.input;
    let right = above.input - middle.input;

    // At the middle of each chord the parabola has its slope. Between the two, that passes zero.
    let falling = ((below.value - middle.value) / left).max(0.0);
    let rising = ((above.value - middle.value) / right).max(0.0);
    let shift = 0.5 * (falling * right - rising * left) / (falling + rising);

    // There is no parabola beside a forbidden action, or through three equal values.
    if shift.is_finite() {
        middle.input + shift
    } else {
        middle.input
    }
}
