//! How far to go along a Newton direction of the concave dual function `θ`.
//!
//! As long as the values of `θ` can show the gain of a step, this backtracks by Armijo's rule. But
//! the gain is about `ρ ‖shortfall‖²`, and with a weak proximal term that sinks into the rounding
//! of `θ` long before the shortfall is small. A step past a kink would then pass for an ascent, and
//! Newton's method would cycle. The slope of `θ` is still accurate there, so it takes over.
//!
//! A *kink* is a step at which the support of a row changes. If backtracking ends on a very short
//! step, the slope also lengthens that up to the kink, so that the next Hessian sees the new
//! support.

/// Armijo's rule: a step must gain this share of what the slope promises.
const SUFFICIENT_ASCENT: f64 = 1e-4;
/// The relative rounding error of `θ`.
const VALUE_ROUNDING: f64 = 1e-14;
/// A promised gain under this share of `θ` is too near to that to be judged by values.
const LEAST_VISIBLE_GAIN: f64 = 100.0 * VALUE_ROUNDING;
/// The most trials of each of the two searches.
const MAX_TRIALS: usize = 60;
/// The least and the largest factor from one trial step to the next, while backtracking.
const STRONGEST_CUT: f64 = 0.1;
const WEAKEST_CUT: f64 = 0.5;
/// A step this short was cut by a kink. Unless it reaches that kink, the next one will be too.
const CRAWL: f64 = 1e-3;
/// A step is near enough to the top if its slope is within this share of the first, either way.
const FLATNESS: f64 = 0.5;

/// A concave function of a step, and a current step, which is 0 at first.
pub(super) trait Line {
    fn move_to(&mut self, step: f64);
    fn value(&self) -> f64;
    fn slope(&self) -> f64;
}

/// Moves up `line`, which starts with `slope`, by a step of at most 1. Returns false if it finds no
/// good step; `line` is then no lower than it was.
pub(super) fn ascend(line: &mut impl Line, slope: f64) -> bool {
    let start_value = line.value();
    let start = Start {
        value: start_value,
        slope,
    };

    let mut step = 1.0;
    let mut rejected = 1.0;
    for _ in 0..MAX_TRIALS {
        line.move_to(step);
        if step * slope < LEAST_VISIBLE_GAIN * start_value.abs() {
            return ascend_by_slope(line, start, step, rejected);
        }

        let gain = line.value() - start_value;
        if gain >= SUFFICIENT_ASCENT * step * slope - VALUE_ROUNDING * start_value.abs() {
            return step > CRAWL || ascend_by_slope(line, start, step, rejected);
        }
        rejected = step;

        // Try the top of the parabola through the two values and the slope.
        let cut = 0.5 * step * slope / (step * slope - gain);
        step *= cut.clamp(STRONGEST_CUT, WEAKEST_CUT);
    }

    line.move_to(0.0);
    false
}

/// A line at the step 0.
#[derive(Clone, Copy)]
struct Start {
    value: f64,
    slope: f64,
}

/// Bisects below `too_long` for a step at which `line` is nearly flat. On entry it is at `step`.
/// The full step is kept if it is still rising.
fn ascend_by_slope(line: &mut impl Line, start: Start, mut step: f64, mut too_long: f64) -> bool {
    let flat = FLATNESS * start.slope;
    // Past a kink the line may fall gently for so long that it ends below its start.
    let clearly_lower = start.value - LEAST_VISIBLE_GAIN * start.value.abs();

    let mut too_short = 0.0;
    for _ in 0..MAX_TRIALS {
        let slope = line.slope();
        if slope < -flat || line.value() < clearly_lower {
            too_long = step;
        } else if slope > flat && step < 1.0 {
            too_short = step;
        } else {
            return true;
        }

        // A kink may lie very near to the start, so shrink fast until a step falls short of it.
        step = if too_short == 0.0 {
            STRONGEST_CUT * too_long
        } else {
            0.5 * (too_short + too_long)
        };
        line.move_to(step);
    }

    line.move_to(too_short);
    false
}
