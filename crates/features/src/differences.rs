//! Central differences whose step does not rely on the units of the variable.
//!
//! The classical step `h = ∛ε max(|x|, 1)` assumes that the function varies on the scale of `|x|`
//! or of 1. It is far too long for a gap in metres or a pressure near 101,325 Pa, and too short for
//! a power in watts that happens to be zero. So each slope is checked: the parabola through the
//! values at `x` and `x ± h` must predict those at a shorter step. Where it does not, shorter and
//! then longer steps are tried. A function of ordinary scale costs four evaluations a variable.
//!
//! `liftline-dynamics` and `liftline-features` each stand alone, so both have this file.

use smallvec::SmallVec;

use crate::Scratch;

/// The ratio of successive steps: `e²`, so that rounding errors do not repeat from step to step.
const RATIO: f64 = 7.389_056_098_930_65;
/// The search ends at this relative error.
const TOLERANCE: f64 = 1e-7;
/// The most steps below the classical one, which reach 1e-21 times its length.
const MAX_SHORTER: usize = 24;
/// The most steps above the classical one, which reach 1e10 times its length.
const MAX_LONGER: usize = 12;
/// From one step to the next shorter, a smooth function's error falls by about `RATIO²`, or by
/// `RATIO⁴` at special points. A sudden fall instead means that a term has been rounded away.
const SMOOTH_FALL: std::ops::Range<f64> = 4.0..1e5;
/// Above this relative error, a fall is taken for chance.
const CONVERGING: f64 = 1e-3;
/// Errors are estimates, so they are only compared to within this factor.
const MARGIN: f64 = 4.0;

/// The derivative at `x` of each output of `function`, whose values there are `centre`.
///
/// `function` writes finite values or fails. A step at which it fails is not used, and the first
/// failure is returned only if no step is left.
pub(crate) fn slopes<E>(
    x: f64,
    centre: &[f64],
    function: impl FnMut(f64, &mut [f64]) -> Result<(), E>,
) -> Result<Scratch, E> {
    let mut search = Search {
        x,
        centre,
        function,
    };
    let outer = search.first_probe()?;
    let inner = search.probe(outer.step / RATIO)?;
    let mut best = estimates(centre, &outer, &inner);

    search.shorten(inner, &mut best);
    search.lengthen(outer, &mut best);
    Ok(best.iter().map(|estimate| estimate.slope).collect())
}

/// The outputs at `x + step` and `x − step`.
struct Probe {
    step: f64,
    above: Scratch,
    below: Scratch,
}

/// One output's slope at one step.
#[derive(Clone, Copy)]
struct Estimate {
    slope: f64,
    /// How far the slope may be off.
    error: f64,
    /// The error as a share of the steeper one-sided slope; infinite if the output did not move.
    relative: f64,
    /// Whether the rounding of the output explains the error, so that no shorter step can help.
    rounded: bool,
}

type Estimates = SmallVec<[Estimate; 32]>;

impl Estimate {
    fn is_flat(&self) -> bool {
        self.relative.is_infinite()
    }

    fn is_settled(&self) -> bool {
        self.relative <= TOLERANCE
    }
}

/// The slopes at the `outer` step, with their errors as the `inner` step shows them.
fn estimates(centre: &[f64], outer: &Probe, inner: &Probe) -> Estimates {
    let share = inner.step / outer.step;
    let estimate = |(i, &value): (usize, &f64)| {
        // The parabola f(x + t h) − f(x) = odd · t + even · t², and its miss at t = ± share.
        let rise = outer.above[i] - value;
        let fall = outer.below[i] - value;
        let odd = 0.5 * (outer.above[i] - outer.below[i]);
        let even = 0.5 * (rise + fall);
        let miss_above = inner.above[i] - value - (even * share + odd) * share;
        let miss_below = inner.below[i] - value - (even * share - odd) * share;
        let miss = miss_above.abs().max(miss_below.abs());

        let rounding = f64::EPSILON * outer.above[i].abs().max(outer.below[i].abs());
        let error = miss / share + rounding;
        let change = rise.abs().max(fall.abs());
        Estimate {
            slope: odd / outer.step,
            error: error / outer.step,
            relative: if change > 0.0 {
                error / change
            } else {
                f64::INFINITY
            },
            rounded: miss <= MARGIN * rounding,
        }
    };
    centre.iter().enumerate().map(estimate).collect()
}

struct Search<'a, F> {
    x: f64,
    centre: &'a [f64],
    function: F,
}

impl<E, F: FnMut(f64, &mut [f64]) -> Result<(), E>> Search<'_, F> {
    fn probe(&mut self, step: f64) -> Result<Probe, E> {
        // Round the step so that x ± step are exact.
        let mut probe = Probe {
            step: (self.x.abs() + step) - self.x.abs(),
            above: Scratch::from_slice(self.centre),
            below: Scratch::from_slice(self.centre),
        };
        (self.function)(self.x + probe.step, &mut probe.above)?;
        (self.function)(self.x - probe.step, &mut probe.below)?;
        Ok(probe)
    }

    /// Whether `x` has digits enough for the next shorter step.
    fn can_shorten(&self, step: f64) -> bool {
        step / RATIO > f64::EPSILON * self.x.abs()
    }

    /// The classical step, or the longest below it that stays within the function's domain.
    fn first_probe(&mut self) -> Result<Probe, E> {
        let mut step = f64::EPSILON.cbrt() * self.x.abs().max(1.0);
        let failure = match self.probe(step) {
            Ok(probe) => return Ok(probe),
            Err(failure) => failure,
        };

        for _ in 0..MAX_SHORTER {
            step /= RATIO;
            if !self.can_shorten(step) {
                break;
            }
            if let Ok(probe) = self.probe(step) {
                return Ok(probe);
            }
        }
        Err(failure)
    }

    /// Improves the slopes whose error comes from the curvature of the function.
    fn shorten(&mut self, mut outer: Probe, best: &mut Estimates) {
        let mut previous = best.clone();
        for _ in 0..MAX_SHORTER {
            let done = |i: usize| best[i].is_settled() || previous[i].rounded;
            if (0..best.len()).all(done) || !self.can_shorten(outer.step) {
                return;
            }
            let Ok(inner) = self.probe(outer.step / RATIO) else {
                return;
            };

            let shorter = estimates(self.centre, &outer, &inner);
            for (i, estimate) in shorter.iter().enumerate() {
                let smooth = SMOOTH_FALL.contains(&(previous[i].relative / estimate.relative));
                if smooth && estimate.relative < best[i].relative.min(CONVERGING) {
                    best[i] = *estimate;
                }
            }
            previous = shorter;
            outer = inner;
        }
    }

    /// Improves the slopes whose error comes from rounding.
    fn lengthen(&mut self, mut inner: Probe, best: &mut Estimates) {
        for _ in 0..MAX_LONGER {
            // An output that does not move is taken not to depend on x, unless none moves.
            let all_flat = best.iter().all(Estimate::is_flat);
            if !all_flat && best.iter().all(|best| best.is_settled() || best.is_flat()) {
                return;
            }
            let Ok(outer) = self.probe(inner.step * RATIO) else {
                return;
            };

            // A longer step may sharpen a slope but not contradict it, as one past a kink would.
            let longer = estimates(self.centre, &outer, &inner);
            let mut improved = false;
            for (best, estimate) in best.iter_mut().zip(&longer) {
                let agrees = (estimate.slope - best.slope).abs() <= MARGIN * best.error;
                let sharper = estimate.error < best.error && estimate.relative < best.relative;
                if agrees && sharper {
                    *best = *estimate;
                    improved = true;
                }
            }
            if !improved && !longer.iter().all(Estimate::is_flat) {
                return;
            }
            inner = outer;
        }
    }
}
