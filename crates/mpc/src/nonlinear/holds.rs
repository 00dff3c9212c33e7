//! The step of a problem whose only constraints are bounds on its inputs, in time that is linear in
//! the horizon.
//!
//! Some inputs are *held* at a bound, and the Riccati recursion chooses the others. A pass forwards
//! then shows [`Pivoting`] which of those guesses were wrong.

use liftline_feedback::stages::{stage, stage_mut};
use liftline_models::kernels::dot;

use super::riccati::{Along, Riccati};
use super::stagewise::{Law, Sizes, with_constant_sizes};
use crate::pivoting::{Hold, Pivoting};
use crate::problem::Problem;

/// A slope within this share of the size of its terms is rounding.
const ROUNDING: f64 = 1e-10;

#[derive(Clone, Debug)]
pub(super) struct Holds {
    /// The bounds of each input.
    ranges: Vec<(f64, f64)>,
    /// The guesses for each input of each stage.
    pub(super) pivoting: Pivoting,
    /// For each of those that is held, the slope of the cost along it as a row on `[δx; δu; 1]`.
    slopes: Vec<f64>,
    /// Room for `[δx; δu; 1]` and for the next `δx`.
    deviation: Vec<f64>,
    next: Vec<f64>,
}

impl Holds {
    /// `None` unless there are constraints, and all of them are bounds on single inputs.
    pub(super) fn new(problem: &Problem<'_>, sizes: Sizes) -> Option<Self> {
        let constraints = problem.constraints;
        if constraints.stage.is_empty() || !constraints.only_bound_inputs() {
            return None;
        }

        let inputs = problem.objective.horizon * sizes.m;
        Some(Self {
            ranges: (0..sizes.m).map(|l| constraints.limits.range(l)).collect(),
            pivoting: Pivoting::new(inputs),
            slopes: vec![0.0; inputs * (sizes.width() + 1)],
            deviation: vec![0.0; sizes.width() + 1],
            next: vec![0.0; sizes.dim],
        })
    }

    /// Moves the guesses on by a stage if they are `warm`, and otherwise frees all inputs.
    pub(super) fn begin_step(&mut self, is_warm: bool) {
        if is_warm {
            self.pivoting.shift(self.ranges.len());
        } else {
            self.pivoting.free_all();
        }
    }

    /// Whether the last solve held other inputs than the one before it.
    pub(super) fn have_changed(&self) -> bool {
        self.pivoting.changes() > 0
    }

    /// Makes the unit of each held input infinite, since its cost has no say in where it goes.
    #[inline(always)]
    pub(super) fn mask(&self, units: &mut [f64]) {
        for (index, unit) in units.iter_mut().enumerate() {
            if self.pivoting.guess(index) != Hold::Free {
                *unit = f64::INFINITY;
            }
        }
    }

    pub(super) fn holds_any(&self) -> bool {
        self.pivoting.holds_any()
    }

    /// The bound at which input `l` of stage `t` is held, and where to write its row of slopes.
    #[inline(always)]
    pub(super) fn held(&mut self, t: usize, l: usize, sizes: Sizes) -> Option<(f64, &mut [f64])> {
        let index = t * sizes.m + l;
        let bound = self.pivoting.guess(index).bound(self.ranges[l])?;
        Some((bound, stage_mut(&mut self.slopes, index, sizes.width() + 1)))
    }

    /// Writes the optimal law within the bounds, and returns the decrease of the cost that it
    /// promises. `None` if the recursion fails, or the guesses do not settle.
    pub(super) fn solve(
        &mut self,
        riccati: &mut Riccati,
        along: Along<'_>,
        law: &mut Law,
    ) -> Option<f64> {
        self.pivoting.begin();
        while let Some(decrease) = riccati.run(along, Some(self), law) {
            with_constant_sizes(
                along.sizes,
                #[inline(always)]
                |sizes| self.find_wrong_guesses(Along { sizes, ..along }, law),
            );
            if self.pivoting.is_settled() {
                return Some(decrease);
            }
            if !self.pivoting.correct() {
                break;
            }
        }
        self.pivoting.free_all();
        None
    }

    /// Follows the linearised step of `law`, and notes the corrections.
    #[inline(always)]
    fn find_wrong_guesses(&mut self, along: Along<'_>, law: &Law) {
        let sizes = along.sizes;
        let Sizes { dim, m } = sizes;
        let deviation = &mut self.deviation[..dim + m + 1];
        let next = &mut self.next[..dim];
        deviation.fill(0.0);
        deviation[dim + m] = 1.0;

        for t in 0..along.problem.objective.horizon {
            // δu = k + K δx
            for l in 0..m {
                let feedback = dot(law.gain(t, l, sizes), deviation);
                deviation[dim + l] = law.feedforward(t, sizes)[l] + feedback;
            }

            for (l, &input) in along.plan.input(t, sizes).iter().enumerate() {
                let index = t * m + l;
                let guess = self.pivoting.guess(index);
                if guess == Hold::Free {
                    (self.pivoting).check_free(index, input, deviation[dim + l], self.ranges[l]);
                } else if falls_inwards(guess, stage(&self.slopes, index, dim + m + 1), deviation) {
                    self.pivoting.release(index);
                }
            }

            // δx⁺ = [A B] [δx; δu]
            let jacobian = along.jacobians.stage(t, sizes);
            next.fill(0.0);
            for (j, amount) in deviation[..dim + m].iter().enumerate() {
                for (entry, slope) in next.iter_mut().zip(jacobian.column(j)) {
                    *entry += amount * slope;
                }
            }
            deviation[..dim].copy_from_slice(next);
        }
    }
}

/// Whether the cost falls as a held input moves off its bound.
#[inline(always)]
fn falls_inwards(hold: Hold, slopes: &[f64], deviation: &[f64]) -> bool {
    let outwards = hold.outwards(dot(slopes, deviation));
    let terms = slopes.iter().zip(deviation).map(|(a, b)| (a * b).abs());
    outwards > 0.0 && outwards > ROUNDING * terms.sum::<f64>()
}
