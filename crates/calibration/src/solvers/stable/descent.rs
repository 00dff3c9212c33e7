//! The bound on the eigenvalues at a few given inputs.
//!
//! ```text
//! minimise ‖X − X₀‖²   subject to |λ| ≤ radius for every eigenvalue of every X M.
//! ```
//!
//! Each iteration linearises the bound on the large eigenvalues, which gives [`cuts`], and steps
//! towards the point nearest to `X₀` that meets them. Scaling makes any iterate feasible, and the
//! best of the scaled iterates is the result.

use faer::{Mat, Scale};
use liftline_dynamics::Status;
use liftline_models::kernels::add_scaled;

use super::cuts::{self, Cut, Gradients};
use crate::Error;

/// Iterations without a better result before the descent gives up.
const PATIENCE: usize = 40;
/// The factors on the share of a step that is taken, when the steps grow and when they shrink.
const STRIDE_CUT: f64 = 0.5;
const STRIDE_GROWTH: f64 = 1.2;
/// The most sweeps over the multipliers of the cuts.
const MAX_SWEEPS: usize = 500;
/// They end sooner if no sweep moves a cut's value by more than this share of the radius.
const SWEEP_TOLERANCE: f64 = 1e-13;

pub(super) struct Problem<'a> {
    /// `X₀`.
    pub(super) free_point: &'a Mat<f64>,
    /// The matrices `M`.
    pub(super) couplings: &'a [Mat<f64>],
    pub(super) radius: f64,
}

/// A feasible point, and how the descent ended.
pub(super) struct Descent {
    pub(super) point: Mat<f64>,
    pub(super) status: Status,
    pub(super) iterations: usize,
}

impl Problem<'_> {
    /// `‖X − X₀‖²`.
    fn cost(&self, point: &Mat<f64>) -> f64 {
        (point - self.free_point).squared_norm_l2()
    }

    /// Descends from `start`, until the squared step is within `tolerance` of the cost.
    pub(super) fn solve(
        &self,
        start: &Mat<f64>,
        tolerance: f64,
        max_iterations: usize,
    ) -> Result<Descent, Error> {
        // X = 0 is always feasible.
        let mut best = Descent {
            point: Mat::zeros(start.nrows(), start.ncols()),
            status: Status::IterationLimit,
            iterations: 0,
        };
        let mut least_cost = f64::INFINITY;
        let mut idle = 0;

        let mut point = start.clone();
        let mut stride: f64 = 1.0;
        let mut last_length = f64::INFINITY;
        while best.iterations < max_iterations {
            best.iterations += 1;
            let mut cuts = Vec::new();
            let mut reached: f64 = 0.0;
            for coupling in self.couplings {
                reached = reached.max(cuts::linearise(&point, coupling, self.radius, &mut cuts)?);
            }

            // Scale the iterate into the feasible set, and keep it if it is the best so far.
            let feasible = Scale((self.radius / reached).min(1.0)) * &point;
            let cost = self.cost(&feasible);
            idle += 1;
            if cost < least_cost {
                least_cost = cost;
                best.point = feasible;
                idle = 0;
            }

            let step = self.nearest_within(&cuts, &point) - &point;
            let length = step.squared_norm_l2();
            if length <= tolerance * cost && reached <= self.radius * (1.0 + tolerance) {
                best.status = Status::Converged;
                break;
            }
            if idle > PATIENCE || !length.is_finite() {
                best.status = Status::Stalled;
                break;
            }

            // Growing steps mean that eigenvalues are colliding, where the linearisation is poor.
            if length > last_length {
                stride *= STRIDE_CUT;
            } else {
                stride = (STRIDE_GROWTH * stride).min(1.0);
            }
            last_length = length;
            point += Scale(stride) * step;
        }
        Ok(best)
    }

    /// The point nearest to `X₀` that meets the `cuts`, which were taken at `point`.
    ///
    /// With `gₖ` for the gradients it is `X₀ − Σ μₖ gₖ`. Coordinate ascent on the dual finds the
    /// multipliers `μ ≥ 0`.
    fn nearest_within(&self, cuts: &[Cut], point: &Mat<f64>) -> Mat<f64> {
        let gradients = Gradients::new(cuts, point.shape());
        let overlaps = gradients.overlaps();

        // The value of each linearised constraint, at first at X₀.
        let mut excesses = gradients.along((self.free_point - point).as_ref());
        for (excess, cut) in excesses.iter_mut().zip(cuts) {
            *excess += cut.value;
        }

        let mut multipliers = vec![0.0; cuts.len()];
        for _ in 0..MAX_SWEEPS {
            let mut largest_move: f64 = 0.0;
            for k in 0..cuts.len() {
                if overlaps[(k, k)] > 0.0 {
                    let change = (excesses[k] / overlaps[(k, k)]).max(-multipliers[k]);
                    multipliers[k] += change;
                    add_scaled(&mut excesses, -change, overlaps.col_as_slice(k));
                    largest_move = largest_move.max(change.abs() * overlaps[(k, k)]);
                }
            }
            if largest_move <= SWEEP_TOLERANCE * self.radius {
                break;
            }
        }
        self.free_point - gradients.combine(&multipliers)
    }
}
