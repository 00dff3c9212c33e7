//! Koopman least squares with a bound on the eigenvalues.
//!
//! # Problem
//!
//! While an input `u` is held, the features follow `z⁺ = A(u) z + B u`, with `A(u) = A + Σ Hₗ uₗ`.
//! Find the weights nearest to the free fit for which
//!
//! ```text
//! |λ| ≤ radius   for every eigenvalue λ of A(u), and every u within the range of the data.
//! ```
//!
//! If the features span the constant function, that is an eigenfunction with `λ = 1` of any system.
//! Shrinking it would drag every prediction away, so it is kept exactly and is exempt.
//!
//! "Nearest" is the least extra squared error, with the features whitened so that their units do
//! not matter. The constraint is not convex, and the optimum is local.
//!
//! # Method
//!
//! 1. Find the [`constant`], and make the free fit carry it exactly.
//! 2. Go to [`reduced`] coordinates, without the constant, in which the extra error is `‖X − X₀‖²`.
//! 3. Search for the [`held_input`] with the largest eigenvalue. If that meets the bound, stop.
//!    Otherwise add it to a list, run a [`descent`] that meets the bound on the list, and repeat.
//! 4. Verify the bound on the weights as they are returned, rounding and all.

mod constant;
mod cuts;
mod descent;
mod held_input;
mod reduced;
mod whitening;

use faer::{Mat, Scale};
use liftline_dynamics::{Bounds, Status, check};
use liftline_models::{Model, Structure, eigen};

use self::constant::Constant;
use self::held_input::{Effort, Peak};
use self::reduced::Reduced;
use super::Solution;
use super::least_squares::{self, FreeFit};
use crate::Error;
use crate::moments::{Gram, Moments};
use crate::settings::FitSettings;

/// The most features, as every iteration solves eigenproblems of their number.
const MAX_FEATURES: usize = 1024;
/// The bound holds to this relative precision, so that rounding alone never moves a fit.
const SLACK: f64 = 1e-9;
/// The most times that inputs join the list.
const MAX_ROUNDS: usize = 16;
/// One descent may use up one part in this many of the iterations, as the list may still grow.
const ROUND_DIVISOR: usize = 4;
/// A peak between the listed inputs that is only this far above the bound, relatively, is not worth
/// another round. Scaling removes it.
const SMALL_EXCESS: f64 = 1e-5;
/// A driven model that has to be changed stays inside the unit circle by this share of how far its
/// free fit is outside, and at most by the second number. See [`Bound::aim`].
const INSET_SHARE: f64 = 0.1;
const MAX_INSET: f64 = 0.01;
/// How far inside the bound, relatively, to aim after each failed verification.
const MARGINS: [f64; 6] = [0.0, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2];

/// Changes the `free` fit of `moments` so that it meets the bound `radius`.
pub(crate) fn constrain(
    moments: &Moments,
    free: FreeFit,
    radius: f64,
    settings: &FitSettings,
) -> Result<Solution, Error> {
    let structure = moments.structure();
    let features = structure.feature_dim();
    check::within("the features of a stable fit", &[features], MAX_FEATURES)?;
    check::finite("the weights", &[free.solution.weights.squared_norm_l2()])?;
    let Some(extent) = moments.extent() else {
        return Err(Error::Incompatible {
            what: "a stability constraint",
            with: "stored moments that have no ranges",
        });
    };

    let means = moments.means()?;
    let triangle = moments.triangle();
    let constant = Constant::find(structure, &extent, &means)?;
    let reduced = Reduced::new(
        structure,
        &means,
        triangle.as_ref(),
        &free,
        constant.as_ref(),
    )?;
    let bound = Bound {
        structure,
        inputs: &extent.inputs,
        radius,
        has_constant: constant.is_some(),
    };

    let search = bound.search(&reduced, settings)?;
    let weights = bound.verified_weights(&reduced, &search)?;

    // The free fit is below every stable one, so the distance to it bounds the gap.
    let Solution {
        weights: free_weights,
        mut report,
    } = free.solution;
    let ridges = settings.ridges(structure);
    let free_objective = report.loss + ridge_term(&free_weights, &ridges);
    report.loss = least_squares::loss(&means, triangle.as_ref(), &weights);
    let objective = report.loss + ridge_term(&weights, &ridges);
    if report.gap.is_some() {
        report.gap = Some((objective - free_objective).max(0.0));
    }
    report.status = search.status;
    report.iterations = search.iterations;
    Ok(Solution { weights, report })
}

/// `Σⱼ ridgeⱼ ‖column j of W‖²`.
fn ridge_term(weights: &Mat<f64>, ridges: &[f64]) -> f64 {
    let columns = weights.col_iter().zip(ridges);
    columns
        .map(|(column, ridge)| ridge * column.squared_norm_l2())
        .sum()
}

/// The constraint.
struct Bound<'a> {
    structure: &'a Structure,
    /// The range of the inputs.
    inputs: &'a Bounds,
    radius: f64,
    has_constant: bool,
}

/// A point that meets the bound in the reduced coordinates.
struct Search {
    point: Mat<f64>,
    /// The inputs at which the bound was hardest to meet.
    critical_inputs: Vec<Vec<f64>>,
    status: Status,
    iterations: usize,
}

impl Bound<'_> {
    /// Step 3 of the method.
    fn search(&self, reduced: &Reduced<'_>, settings: &FitSettings) -> Result<Search, Error> {
        let mut point = reduced.free_point.clone();
        let fine = Effort::fine(point.nrows());
        let mut peaks = self.peaks(reduced, &point, fine)?;
        let free_radius = peaks[0].radius;
        let mut search = Search {
            point: point.clone(),
            critical_inputs: vec![peaks[0].input.clone()],
            status: Status::Converged,
            iterations: 0,
        };
        if free_radius <= self.radius * (1.0 + SLACK) {
            return Ok(search);
        }

        // The eigenvalues are proportional to X, so scaling a point meets the bound at all inputs.
        let aim = self.aim(free_radius);
        let cost = |point: &Mat<f64>| (point - &reduced.free_point).squared_norm_l2();
        search.point *= Scale(aim / free_radius);
        search.status = Status::IterationLimit;

        let is_violated = |peak: &Peak| peak.radius > aim * (1.0 + SMALL_EXCESS);
        let mut couplings = Vec::new();
        for _ in 0..MAX_ROUNDS {
            for peak in &peaks {
                if couplings.is_empty() || is_violated(peak) {
                    couplings.push(reduced.coupling(&peak.input)?);
                }
            }

            let problem = descent::Problem {
                free_point: &reduced.free_point,
                couplings: &couplings,
                radius: aim,
            };
            let iterations_left = settings.max_iterations() - search.iterations;
            let allowance = settings.max_iterations().div_ceil(ROUND_DIVISOR);
            let descent =
                problem.solve(&point, settings.tolerance(), allowance.min(iterations_left))?;
            search.iterations += descent.iterations;
            point = descent.point;

            peaks = self.peaks(reduced, &point, Effort::COARSE)?;
            if !is_violated(&peaks[0]) {
                peaks = self.peaks(reduced, &point, fine)?;
            }
            search.critical_inputs.push(peaks[0].input.clone());
            let feasible = Scale((aim / peaks[0].radius).min(1.0)) * &point;
            if cost(&feasible) < cost(&search.point) {
                search.point = feasible;
            }

            if !is_violated(&peaks[0]) && descent.status != Status::IterationLimit {
                search.status = descent.status;
                break;
            }
            if search.iterations == settings.max_iterations() {
                break;
            }
        }

        // The best point may have had only a coarse search.
        let highest = self.peaks(reduced, &search.point, fine)?.swap_remove(0);
        search.point *= Scale((aim / highest.radius).min(1.0));
        search.critical_inputs.push(highest.input);
        Ok(search)
    }

    /// The radius to which a free fit with the spectral radius `free_radius` is moved.
    ///
    /// The optimum has eigenvalues on the bound. One at exactly 1 would integrate the constant or a
    /// held input, and the state would ramp for ever. The inset is in proportion to the change that
    /// is needed anyway, so that the slow modes of a finely sampled plant survive it.
    fn aim(&self, free_radius: f64) -> f64 {
        let driven = self.has_constant || self.structure.input_dim() > 0;
        if !driven || self.radius > 1.0 {
            return self.radius;
        }
        let inset = (INSET_SHARE * (free_radius - 1.0)).min(MAX_INSET);
        self.radius.min(1.0 - inset)
    }

    /// The held inputs with the largest eigenvalues for the reduced weights `point`, largest first.
    fn peaks(
        &self,
        reduced: &Reduced<'_>,
        point: &Mat<f64>,
        effort: Effort,
    ) -> Result<Vec<Peak>, Error> {
        let radius_at = |input: &[f64]| {
            let matrix = point * reduced.coupling(input)?;
            Ok(eigen::spectral_radius(matrix.as_ref())?)
        };
        if self.structure.blocks() == 1 {
            // Only a bilinear model's matrix depends on the input.
            return Ok(vec![Peak::at(self.inputs.lower().to_vec(), &radius_at)?]);
        }
        held_input::find_peaks(self.inputs, effort, &radius_at)
    }

    /// Step 4 of the method.
    ///
    /// The optimum often has eigenvalues that nearly coincide, and those are sensitive enough for
    /// the rounding of the weights to move them past the bound. The point is then scaled down.
    fn verified_weights(&self, reduced: &Reduced<'_>, search: &Search) -> Result<Mat<f64>, Error> {
        let mut point = search.point.clone();
        let mut margins = MARGINS.iter();
        loop {
            let weights = reduced.weights(&point);
            let reached = self.radius_of(&weights, &search.critical_inputs)?;
            if reached <= self.radius * (1.0 + SLACK) {
                return Ok(weights);
            }

            let Some(margin) = margins.next() else {
                return Err(Error::StabilityNotVerified {
                    radius: self.radius,
                    reached,
                });
            };
            point *= Scale((1.0 - margin) * self.radius / reached);
        }
    }

    /// The largest eigenvalue modulus, but for the constant's, that a user of `weights` would find:
    /// at `critical_inputs`, and by [`Model::held_input_radius`].
    fn radius_of(&self, weights: &Mat<f64>, critical_inputs: &[Vec<f64>]) -> Result<f64, Error> {
        let model = Model::new(self.structure.clone(), weights.as_ref())?;
        let mut metadata = model.metadata().clone();
        metadata.input_range = Some(self.inputs.clone());
        let model = model.with_metadata(metadata)?;

        // The model exempts only a constant that its encoder declares.
        let mut radius: f64 = 0.0;
        if self.has_constant == self.structure.encoder().spans_constant() {
            radius = model.held_input_radius()?;
        }

        for input in critical_inputs {
            let mut values = eigen::eigenvalues(model.state_matrix(input)?.as_ref())?;
            if self.has_constant {
                values.sort_by(|a, b| (b - 1.0).norm().total_cmp(&(a - 1.0).norm()));
                values.pop();
            }
            for value in values {
                radius = radius.max(value.norm());
            }
        }
        Ok(radius)
    }
}

/// `mean z zᵀ`. The features are the first regressors of every Koopman model.
fn feature_gram(means: &Gram) -> faer::MatRef<'_, f64> {
    let features = means.cross.ncols();
    means.gram.submatrix(0, 0, features, features)
}
