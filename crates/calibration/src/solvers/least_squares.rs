//! Koopman least squares, (19), (35) and (37), by a pseudo-inverse that reveals the rank.
//!
//! # Problem
//!
//! ```text
//! minimise  mean ‖z⁺ − W φ‖² + Σⱼ ridgeⱼ ‖column j of W‖²   over all W.
//! ```
//!
//! # Method
//!
//! Let `Φ` and `Z` hold the regressors and the next features, a row for each sample, with the ridge
//! as further rows of `Φ`. A diagonal `D` scales the columns of `Φ` to unit length, so that their
//! units do not matter. With the singular value decomposition `Φ D = U S Vᵀ`, cut off where `S` is
//! rounding,
//!
//! ```text
//! W = (Uᵀ Z)ᵀ Fᵀ,   where F = D V S⁻¹.
//! ```
//!
//! `Φ` itself is never held. `S`, `V` and `Uᵀ Z` come from the eigenvalues of the Gram matrix
//! `Φᵀ Φ`, or with twice the digits from the triangular factor of `[Φ Z]`.

use faer::{Mat, Side};
use liftline_dynamics::check;
use liftline_models::{Kind, Structure};

use super::{Solution, indices};
use crate::Error;
use crate::moments::{Gram, Moments};
use crate::report::FitReport;
use crate::settings::{Factorization, FitSettings};

/// Eigenvalues of the Gram matrix under this share of the largest are rounding.
const GRAM_CUTOFF: f64 = 1e-14;
/// So are singular values of the triangular factor under this share.
const ORTHOGONAL_CUTOFF: f64 = 1e-10;
/// Past this condition number the Gram matrix keeps fewer than six digits.
const GRAM_CONDITION_LIMIT: f64 = 1e10;
/// An energy under the first, from states under the second, means that their squares underflowed.
const LEAST_ENERGY: f64 = 1e-280;
const LEAST_STATE: f64 = 1e-100;

/// The fit with no constraint.
pub(crate) struct FreeFit {
    pub(crate) solution: Solution,
    /// `F`. The regressors `Fᵀ φ` are orthonormal over the data.
    pub(super) whitener: Mat<f64>,
    /// `P`, the weights of those regressors: `W = P Fᵀ`.
    pub(super) whitened_weights: Mat<f64>,
}

/// The number of leading regressors that get weights.
///
/// Where the features span the constant, the `B u` of a bilinear model is already among the
/// products `z u`. It is then left out, and `B` is zero.
pub(crate) fn independent_regressors(structure: &Structure) -> usize {
    if structure.kind() == Kind::Bilinear && structure.encoder().spans_constant() {
        structure.regressor_dim() - structure.input_dim()
    } else {
        structure.regressor_dim()
    }
}

/// Fits a Koopman model to `moments` by the squared loss, with no constraint.
pub(crate) fn solve(moments: &Moments, settings: &FitSettings) -> Result<FreeFit, Error> {
    let means = moments.means()?;
    check_underflow(moments, &means)?;
    let triangle = triangle_to_use(moments, settings)?;
    solve_means(moments.structure(), &means, triangle, settings)
}

/// The triangular factor of `moments`, unless the solve is to go through their Gram matrix.
fn triangle_to_use(moments: &Moments, settings: &FitSettings) -> Result<Option<Mat<f64>>, Error> {
    match settings.factorization {
        Factorization::Auto => Ok(moments.triangle()),
        Factorization::Gram => Ok(None),
        Factorization::Orthogonal => moments.triangle().map(Some).ok_or(Error::NotOrthogonal),
    }
}

/// Refuses states so small that their moments are zero, which would fit a model of zeros.
fn check_underflow(moments: &Moments, means: &Gram) -> Result<(), Error> {
    let mut size: f64 = 0.0;
    if let Some(extent) = moments.extent() {
        for (lower, upper) in extent.states.ranges() {
            size = size.max(upper).max(-lower);
        }
    }

    let resolved = means.energy > LEAST_ENERGY || size == 0.0 || size > LEAST_STATE;
    let requirement = "large enough to square; standardise them";
    check::setting("the size of the states", size, resolved, requirement)?;
    Ok(())
}

/// Solves through `triangle` if there is one, and otherwise through the Gram matrix of `means`.
pub(super) fn solve_means(
    structure: &Structure,
    means: &Gram,
    triangle: Option<Mat<f64>>,
    settings: &FitSettings,
) -> Result<FreeFit, Error> {
    let (regressors, features) = means.cross.shape();
    let flags = means.unvisited(structure);
    let flags = &flags[..independent_regressors(structure)];
    let columns = Columns::new(structure, means, indices(flags, false), settings);

    // Φ D = U S Vᵀ
    let directions = match &triangle {
        _ if columns.used.is_empty() => Directions::none(features),
        Some(triangle) => columns.decompose_triangle(triangle, regressors)?,
        None => columns.decompose_gram(means)?,
    };
    let strengths = &directions.strengths;
    let wanted_rank = columns.used.len().min(settings.rank.unwrap_or(usize::MAX));
    let rank = strengths.len().min(wanted_rank);

    // F = D V S⁻¹ and W = (Uᵀ Z)ᵀ Fᵀ
    let mut whitener = Mat::zeros(regressors, rank);
    for (i, (&j, scale)) in columns.used.iter().zip(&columns.scales).enumerate() {
        for k in 0..rank {
            whitener[(j, k)] = scale * directions.vectors[(i, k)] / strengths[k];
        }
    }
    let whitened_weights = directions.targets.subrows(0, rank).transpose();
    let weights = whitened_weights * whitener.transpose();

    let mut report = FitReport::direct(loss(means, triangle.as_ref(), &weights));
    report.rank = Some(rank);
    report.unvisited = indices(flags, true);
    report.condition = match rank {
        0 => 1.0,
        _ => (strengths[0] / strengths[rank - 1]).powi(2),
    };

    // A direction that the Gram matrix resolves badly, or not at all, may still lower the loss.
    let resolved = rank == wanted_rank && report.condition <= GRAM_CONDITION_LIMIT;
    if triangle.is_some() || resolved {
        report.gap = Some(0.0);
    } else {
        report.gram_too_poor = true;
    }

    Ok(FreeFit {
        solution: Solution { weights, report },
        whitener,
        whitened_weights: whitened_weights.to_owned(),
    })
}

/// `mean ‖z⁺ − W φ‖²`. A triangle gives the residuals before they are squared, which keeps the
/// digits of a small loss.
pub(super) fn loss(means: &Gram, triangle: Option<&Mat<f64>>, weights: &Mat<f64>) -> f64 {
    match triangle {
        Some(triangle) => {
            let (of_regressors, of_targets) = triangle.split_at_col(weights.ncols());
            (of_regressors * weights.transpose() - of_targets).squared_norm_l2()
        }
        None => means.loss(weights.as_ref()),
    }
}

/// The columns of `Φ` that take part.
struct Columns {
    /// Their indices among the regressors.
    used: Vec<usize>,
    /// The diagonal of `D`, an entry for each of `used`.
    scales: Vec<f64>,
    /// The ridge on every regressor, used or not.
    ridges: Vec<f64>,
}

/// The part of `Φ D = U S Vᵀ` that stands above rounding.
struct Directions {
    /// `S`, largest first.
    strengths: Vec<f64>,
    /// `V`.
    vectors: Mat<f64>,
    /// `Uᵀ Z`.
    targets: Mat<f64>,
}

impl Directions {
    fn none(features: usize) -> Self {
        Self {
            strengths: Vec::new(),
            vectors: Mat::new(),
            targets: Mat::zeros(0, features),
        }
    }
}

impl Columns {
    fn new(structure: &Structure, means: &Gram, used: Vec<usize>, settings: &FitSettings) -> Self {
        let ridges = settings.ridges(structure);
        let mut scales: Vec<f64> = used
            .iter()
            .map(|&j| (means.gram[(j, j)] + ridges[j]).sqrt().recip())
            .collect();

        // Truncation keeps the strongest directions of the regressors as they are, so it must
        // scale them all alike.
        if settings.rank.is_some_and(|rank| rank < used.len()) {
            let smallest = scales.iter().copied().fold(f64::INFINITY, f64::min);
            scales.fill(smallest);
        }

        Self {
            used,
            scales,
            ridges,
        }
    }

    /// By the eigenvalues of `D Φᵀ Φ D = V S² Vᵀ`.
    fn decompose_gram(&self, means: &Gram) -> Result<Directions, Error> {
        let size = self.used.len();
        let scaled_gram = Mat::from_fn(size, size, |i, j| {
            let ridge = if i == j {
                self.ridges[self.used[i]]
            } else {
                0.0
            };
            (means.gram[(self.used[i], self.used[j])] + ridge) * self.scales[i] * self.scales[j]
        });
        let Ok(eigen) = scaled_gram.self_adjoint_eigen(Side::Lower) else {
            return Err(Error::Breakdown {
                what: "the eigendecomposition of the Gram matrix",
            });
        };

        // The eigenvalues come smallest first.
        let cutoff = GRAM_CUTOFF * eigen.S()[size - 1];
        let strengths: Vec<f64> = (0..size)
            .rev()
            .map(|k| eigen.S()[k])
            .take_while(|&value| value > cutoff)
            .map(f64::sqrt)
            .collect();
        let vectors = eigen.U().reverse_cols().subcols(0, strengths.len());
        let vectors = vectors.to_owned();

        // Uᵀ Z = S⁻¹ Vᵀ D Φᵀ Z
        let scaled_cross = Mat::from_fn(size, means.cross.ncols(), |i, k| {
            self.scales[i] * means.cross[(self.used[i], k)]
        });
        let mut targets = vectors.transpose() * scaled_cross;
        for (row, strength) in targets.row_iter_mut().zip(&strengths) {
            for value in row.iter_mut() {
                *value /= strength;
            }
        }

        Ok(Directions {
            strengths,
            vectors,
            targets,
        })
    }

    /// By the singular values of the triangular factor of `[Φ Z]`, which stands in for the samples:
    /// its rows have the same inner products.
    fn decompose_triangle(
        &self,
        triangle: &Mat<f64>,
        regressors: usize,
    ) -> Result<Directions, Error> {
        let size = self.used.len();
        let has_ridge = self.ridges.iter().any(|&ridge| ridge > 0.0);
        let ridge_rows = if has_ridge { size } else { 0 };
        let scaled = Mat::from_fn(regressors + ridge_rows, size, |i, j| {
            if i < regressors {
                triangle[(i, self.used[j])] * self.scales[j]
            } else if i - regressors == j {
                self.ridges[self.used[j]].sqrt() * self.scales[j]
            } else {
                0.0
            }
        });
        let Ok(svd) = scaled.thin_svd() else {
            return Err(Error::Breakdown {
                what: "the singular value decomposition",
            });
        };

        let cutoff = ORTHOGONAL_CUTOFF * svd.S()[0];
        let strengths: Vec<f64> = (0..size)
            .map(|k| svd.S()[k])
            .take_while(|&value| value > cutoff)
            .collect();

        // The targets of the ridge's rows are zero, so only the first rows of U count.
        let features = triangle.ncols() - regressors;
        let left = svd.U().submatrix(0, 0, regressors, strengths.len());
        let targets = left.transpose() * triangle.submatrix(0, regressors, regressors, features);

        Ok(Directions {
            strengths,
            vectors: svd.V().to_owned(),
            targets,
        })
    }
}
