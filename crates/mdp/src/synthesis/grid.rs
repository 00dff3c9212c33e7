//! Grids that have a knot at the target, and are finest there.
//!
//! Interpolation acts as noise on the chain, which matters most where the state should come to
//! rest.

use liftline_dynamics::{Levels, QuadraticCost};
use liftline_features::{Delays, Grid};

use super::settings::Ranges;
use crate::Error;

/// The spacing of the knots at the target, against an even grid's.
const CENTRAL_SPACING: f64 = 0.25;
/// Rounding moves a target by less than this share of its axis, even where the axis lies far from
/// zero. Within that, it must not decide where the knots go.
const TARGET_ROUNDING: f64 = 1e-7;
/// Knots that are closer than this share of their axis are one.
const SAME_KNOT: f64 = 1e-12;

/// The grid of the embedded state, in which each delayed state and input has an axis of its own.
pub(super) fn over_states(
    ranges: &Ranges,
    cost: &QuadraticCost,
    delays: Delays,
    count: usize,
) -> Result<Grid, Error> {
    let lower = delays.at_rest(ranges.states.lower(), ranges.inputs.lower())?;
    let upper = delays.at_rest(ranges.states.upper(), ranges.inputs.upper())?;
    let target = delays.at_rest(cost.target(), cost.input_target())?;
    around(&target, &lower, &upper, count)
}

/// The grid over the inputs. One that has levels takes those as its knots.
pub(super) fn over_inputs(
    ranges: &Ranges,
    cost: &QuadraticCost,
    levels: &Levels,
    count: usize,
) -> Result<Grid, Error> {
    let axis = |(l, (lower, upper)): (usize, (f64, f64))| match levels.of(l) {
        [] => knots(lower, upper, cost.input_target()[l], count),
        own => own.to_vec(),
    };
    Ok(Grid::new(
        ranges.inputs.ranges().enumerate().map(axis).collect(),
    )?)
}

/// A grid over a box, with about `count` knots on each axis.
pub(super) fn around(
    target: &[f64],
    lower: &[f64],
    upper: &[f64],
    count: usize,
) -> Result<Grid, Error> {
    let axis = |j: usize| knots(lower[j], upper[j], target[j], count);
    Ok(Grid::new((0..target.len()).map(axis).collect())?)
}

/// About `count` knots from `lower` to `upper`, with one as near to `target` as that range allows.
fn knots(lower: f64, upper: f64, target: f64, count: usize) -> Vec<f64> {
    let width = upper - lower;
    let slack = TARGET_ROUNDING * width;
    let centre = if target <= lower + slack {
        lower
    } else if target >= upper - slack {
        upper
    } else {
        target
    };

    // Share the intervals between the two sides by their lengths. However short, a side gets one.
    // If they tie for one, the slack gives it to the lower side.
    let intervals = count - 1;
    let fair_share = ((centre - lower + slack) / width * intervals as f64).round() as usize;
    let fewest_below = usize::from(centre > lower);
    let fewest_above = usize::from(centre < upper);
    let below = fair_share.clamp(fewest_below, intervals - fewest_above);
    let above = intervals - below;

    // Knot k of a side is s (c + (1 − c) s) of the way to its end, where s = k / steps. The slope
    // of that curve at the centre is c.
    let towards = |end: f64, k: usize, steps: usize| {
        let s = k as f64 / steps as f64;
        let offset = (end - centre) * s * (CENTRAL_SPACING + (1.0 - CENTRAL_SPACING) * s);
        (centre + offset).clamp(lower, upper)
    };
    let mut knots = Vec::with_capacity(count);
    knots.extend((1..=below).rev().map(|k| towards(lower, k, below)));
    knots.push(centre);
    knots.extend((1..=above).map(|k| towards(upper, k, above)));

    knots.dedup_by(|next, kept| *next - *kept <= SAME_KNOT * width);
    knots
}
