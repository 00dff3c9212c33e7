//! Dormand–Prince 5(4) with control of the step length.
//!
//! A step is accepted if its estimated errors `eᵢ` pass two tests:
//!
//! - by size, `eᵢ ≤ tolerance · (1 + |yᵢ|)`;
//! - by travel, `eᵢ ≤ 1000 · tolerance · dᵢ + rounding`, where `dᵢ` is how far the state `yᵢ` moves
//!   in the period.
//!
//! The first decides for states of ordinary scale. It would pass anything for one in very small
//! units or with a large offset, and the second depends on neither.
//!
//! Near an equilibrium a state may move by little more than the rounding of its rate. The part of
//! that which comes from the states is measured and allowed for. The part that comes from constants
//! within the rate cannot be, so the second test is dropped for a state that goes on failing it.

use smallvec::{SmallVec, smallvec};

use super::MAX_STEPS;
use super::runge_kutta::{DORMAND_PRINCE, DORMAND_PRINCE_ERROR, MAX_SLOPES, Rate, Stages};
use crate::{Error, Scratch, check};

/// The test by travel is this much looser than the test by size, so that it costs no steps where
/// a coordinate moves by more than a thousandth of `1 + |y|`.
const TRAVEL_SLACK: f64 = 1e3;
/// A rejected step still shows how far a coordinate moves if its error is under this share of that.
const CREDIBLE: f64 = 0.1;
/// Truncation error falls as `h⁵`. One that outlasts this many shorter steps in a row is rounding.
const MAX_REJECTIONS: usize = 8;
/// After this many steps, one failure is enough to drop the test by travel.
const MAX_TRAVEL_STEPS: usize = 1_000;
/// The relative rounding error of a state within a step.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// The next step is this share of the one that would just pass.
const SAFETY: f64 = 0.9;
/// The limits on the ratio of one step's length to the last.
const MIN_GROWTH: f64 = 0.2;
const MAX_GROWTH: f64 = 5.0;

/// Advances `y`, whose first `states` coordinates are states, by `dt`.
pub(super) fn advance(
    mut rate: impl Rate,
    y: &mut [f64],
    states: usize,
    dt: f64,
    tolerance: f64,
    mut stages: Stages<'_>,
) -> Result<(), Error> {
    let mut travels: SmallVec<[Travel; 8]> = y[..states].iter().map(Travel::new).collect();
    let mut noise_is_known = false;
    let mut remaining = dt;
    let mut h = dt;
    let mut rejections = 0;

    stages.start(&mut rate, y)?;
    for count in 0..MAX_STEPS {
        // Try a step. Its excess is the largest ratio of an error to what is allowed.
        h = h.min(remaining);
        let mut excess = f64::INFINITY;
        if try_step(&mut stages, &mut rate, y, h)? {
            // The test by size.
            let by_size = |i: usize| error(&stages, h, i) / (tolerance * (1.0 + y[i].abs()));
            excess = (0..y.len()).map(by_size).fold(0.0, f64::max);

            // The test by travel. The noise of the rates is measured only if it could matter.
            let mut by_travel = excess_by_travel(&mut travels, &stages, h, tolerance);
            if by_travel > excess.max(1.0) && !noise_is_known {
                measure_noise(&mut travels, &mut rate, y, stages.first_slope());
                noise_is_known = true;
                by_travel = excess_by_travel(&mut travels, &stages, h, tolerance);
            }
            excess = excess.max(by_travel);

            if rejections >= MAX_REJECTIONS || count >= MAX_TRAVEL_STEPS {
                for travel in &mut travels {
                    travel.dropped |= travel.excess > 1.0;
                }
            }
        }

        // Accept or reject it.
        if excess <= 1.0 {
            y.copy_from_slice(stages.trial);
            stages.reuse_last_slope();
            rejections = 0;
            remaining -= h;
            if remaining <= 0.0 {
                return Ok(());
            }
        } else {
            rejections += 1;
        }

        // The error grows as h⁵, so h · excess^(−1/5) would just pass.
        h *= (SAFETY * excess.powf(-0.2)).clamp(MIN_GROWTH, MAX_GROWTH);
        if h < dt * f64::EPSILON {
            break;
        }
    }

    Err(Error::Integration {
        reached: dt - remaining,
        dt,
    })
}

/// Takes a step and the slope at its end. Returns false if it overflows, which says it is too long.
fn try_step(
    stages: &mut Stages<'_>,
    rate: &mut impl Rate,
    y: &[f64],
    h: f64,
) -> Result<bool, Error> {
    let mut attempt = || {
        stages.step(DORMAND_PRINCE, rate, y, h)?;
        check::finite("the state", stages.trial)?;
        stages.evaluate(MAX_SLOPES - 1, rate)
    };
    match attempt() {
        Ok(()) => Ok(true),
        Err(Error::NotFinite { .. }) => Ok(false),
        Err(other) => Err(other),
    }
}

/// The estimated error of coordinate `i` in the step `h` that `stages` holds.
#[inline]
fn error(stages: &Stages<'_>, h: f64, i: usize) -> f64 {
    let error = (h * stages.combine(&DORMAND_PRINCE_ERROR, i)).abs();
    if error.is_nan() { f64::INFINITY } else { error }
}

/// What the test by travel knows of one state.
struct Travel {
    start: f64,
    /// The furthest from `start` that a credible step has gone, accepted or not.
    distance: f64,
    /// How much its rate changes with the rounding of the states.
    noise: f64,
    /// Its error in the last step, over what the test allows.
    excess: f64,
    dropped: bool,
}

impl Travel {
    fn new(&start: &f64) -> Self {
        Self {
            start,
            distance: 0.0,
            noise: 0.0,
            excess: 0.0,
            dropped: false,
        }
    }
}

/// Notes where the step `h` in `stages` ends, and returns the largest excess among the states.
#[inline]
fn excess_by_travel(travels: &mut [Travel], stages: &Stages<'_>, h: f64, tolerance: f64) -> f64 {
    let mut largest: f64 = 0.0;
    for (i, travel) in travels.iter_mut().enumerate() {
        if travel.dropped {
            continue;
        }

        let error = error(stages, h, i);
        let distance = (stages.trial[i] - travel.start).abs();
        if error <= CREDIBLE * distance {
            travel.distance = travel.distance.max(distance);
        }

        let rounding = ROUNDING * travel.start.abs() + h * travel.noise + f64::MIN_POSITIVE;
        travel.excess = error / (TRAVEL_SLACK * tolerance * travel.distance + rounding);
        largest = largest.max(travel.excess);
    }
    largest
}

/// `noiseᵢ = Σⱼ |fᵢ(y + δⱼ) − fᵢ(y)|`, where `δⱼ` is the rounding of state `j`.
/// `slope` is `f(y)`.
fn measure_noise(travels: &mut [Travel], rate: &mut impl Rate, y: &[f64], slope: &[f64]) {
    let mut nudged = Scratch::from_slice(y);
    let mut nudged_slope: Scratch = smallvec![0.0; y.len()];
    for j in 0..travels.len() {
        // A state on the edge of its domain may have no rate beside it, and then adds nothing.
        nudged[j] = y[j] * (1.0 - ROUNDING);
        if rate(&nudged, &mut nudged_slope).is_ok() && nudged_slope.iter().all(|k| k.is_finite()) {
            for (i, travel) in travels.iter_mut().enumerate() {
                travel.noise += (nudged_slope[i] - slope[i]).abs();
            }
        }
        nudged[j] = y[j];
    }
}
