//! The bound on the eigenvalues at a few given inputs.
//!
//! ```text
//! minimise ‖X − X₀‖²   subject to |λ| ≤ radius for every eigenvalue of every X M.
//! ```
//!
//! Each iteration linearises the moduli of the large eigenvalues, which gives a *cut* for each, and
//! steps towards the point nearest to `X₀` that meets the cuts. Scaling makes any iterate feasible,
//! and the best of the scaled iterates is the result.

use faer::{Col, Mat, MatRef, Scale, c64};
use liftline_dynamics::Status;
use liftline_models::eigen;
use liftline_models::kernels::add_scaled;

use crate::Error;

/// An eigenvalue above this share of the radius gets a cut, so that a step does not push it out.
const NEAR: f64 = 0.9;
/// Iterations without a better result before the descent gives up.
const PATIENCE: usize = 40;
/// The factors on the share of a step that is taken, when the steps grow and when they shrink.
const STRIDE_CUT: f64 = 0.5;
const STRIDE_GROWTH: f64 = 1.2;
/// The most sweeps over the multipliers of the cuts.
const MAX_SWEEPS: usize = 500;
/// They end sooner if no sweep moves a linearised modulus by more than this share of the radius.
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

/// The modulus of one eigenvalue. Its gradient by `X` is the real matrix `Re (left rightᵀ)`.
struct Cut {
    modulus: f64,
    left: Col<c64>,
    right: Col<c64>,
}

impl Problem<'_> {
    /// `‖X − X₀‖²`.
    pub(super) fn cost(&self, point: &Mat<f64>) -> f64 {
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
            let cuts = self.linearise(&point)?;

            // Scale the iterate into the feasible set, and keep it if it is the best so far.
            let reached = cuts.iter().map(|cut| cut.modulus).fold(0.0, f64::max);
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

    /// A cut for each eigenvalue near or past the radius. One serves for a conjugate pair.
    fn linearise(&self, point: &Mat<f64>) -> Result<Vec<Cut>, Error> {
        let mut cuts = Vec::new();
        for coupling in self.couplings {
            let triples = eigen::eigentriples((point * coupling).as_ref())?;
            for (k, value) in triples.values.iter().enumerate() {
                let modulus = value.norm();
                if value.im < 0.0 || modulus <= NEAR * self.radius {
                    continue;
                }

                // With eigenvectors y and x, d|λ| = Re ((λ̄ / |λ|) yᵀ dX M x / yᵀ x).
                let y = triples.left.col(k);
                let x = triples.right.col(k);
                let factor = value.conj() / modulus / (y.transpose() * x);
                let real = coupling * Col::from_fn(x.nrows(), |i| x[i].re);
                let imaginary = coupling * Col::from_fn(x.nrows(), |i| x[i].im);
                cuts.push(Cut {
                    modulus,
                    left: y * Scale(factor),
                    right: Col::from_fn(real.nrows(), |i| c64::new(real[i], imaginary[i])),
                });
            }
        }
        Ok(cuts)
    }

    /// The point nearest to `X₀` that meets the `cuts`, which were taken at `point`.
    ///
    /// With `gₖ` for the gradients it is `X₀ − Σ μₖ gₖ`. Coordinate ascent on the dual finds the
    /// multipliers `μ ≥ 0`.
    fn nearest_within(&self, cuts: &[Cut], point: &Mat<f64>) -> Mat<f64> {
        let gradients = Gradients::new(cuts, point.shape());
        let overlaps = gradients.overlaps();

        // By how much each linearised modulus is past the radius, at first at X₀.
        let mut excesses = gradients.along((self.free_point - point).as_ref());
        for (excess, cut) in excesses.iter_mut().zip(cuts) {
            *excess += cut.modulus - self.radius;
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

/// The gradients of all cuts, each of rank two: `gₖ = l₂ₖ r₂ₖᵀ + l₂ₖ₊₁ r₂ₖ₊₁ᵀ`, with `l` and `r`
/// the columns of `left` and `right`.
struct Gradients {
    left: Mat<f64>,
    right: Mat<f64>,
}

impl Gradients {
    fn new(cuts: &[Cut], (rows, columns): (usize, usize)) -> Self {
        // Re (a bᵀ) = Re a Re bᵀ − Im a Im bᵀ
        let mut left = Mat::zeros(rows, 2 * cuts.len());
        let mut right = Mat::zeros(columns, 2 * cuts.len());
        for (k, cut) in cuts.iter().enumerate() {
            for (i, entry) in cut.left.iter().enumerate() {
                left[(i, 2 * k)] = entry.re;
                left[(i, 2 * k + 1)] = -entry.im;
            }
            for (j, entry) in cut.right.iter().enumerate() {
                right[(j, 2 * k)] = entry.re;
                right[(j, 2 * k + 1)] = entry.im;
            }
        }
        Self { left, right }
    }

    fn len(&self) -> usize {
        self.left.ncols() / 2
    }

    /// The inner products `⟨gₖ, gₘ⟩`, from `⟨a bᵀ, c dᵀ⟩ = (aᵀ c) (bᵀ d)`.
    fn overlaps(&self) -> Mat<f64> {
        let of_left = self.left.transpose() * &self.left;
        let of_right = self.right.transpose() * &self.right;

        let mut overlaps = Mat::zeros(self.len(), self.len());
        for b in 0..2 * self.len() {
            for a in 0..2 * self.len() {
                overlaps[(a / 2, b / 2)] += of_left[(a, b)] * of_right[(a, b)];
            }
        }
        overlaps
    }

    /// The inner products `⟨gₖ, direction⟩`.
    fn along(&self, direction: MatRef<'_, f64>) -> Vec<f64> {
        let images = direction * &self.right;
        let term = |a: usize| self.left.col(a).transpose() * images.col(a);
        (0..self.len())
            .map(|k| term(2 * k) + term(2 * k + 1))
            .collect()
    }

    /// `Σ μₖ gₖ`.
    fn combine(&self, multipliers: &[f64]) -> Mat<f64> {
        let (rows, terms) = self.left.shape();
        let weighted = Mat::from_fn(rows, terms, |i, a| multipliers[a / 2] * self.left[(i, a)]);
        weighted * self.right.transpose()
    }
}
