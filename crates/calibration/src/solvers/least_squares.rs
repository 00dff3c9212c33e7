//! Koopman least squares, (19), (35) and (37), by a pseudo-inverse that reveals the rank.

use faer::{Mat, Side};
use liftline_dynamics::{Status, check};
use liftline_models::{Kind, Structure};

use super::indices;
use crate::fitting::Solution;
use crate::moments::Gram;
use crate::{Error, FitReport, FitSettings, Moments};

/// Directions this much weaker than the strongest are rounding: in eigenvalues of the Gram matrix,
/// and in singular values of its triangular factor.
const GRAM_CUTOFF: f64 = 1e-14;
const ORTHOGONAL_CUTOFF: f64 = 1e-10;

pub(crate) struct FreeFit {
    pub(crate) solution: Solution,
    /// `F`, such that `F Fᵀ` is the pseudo-inverse of the Gram matrix.
    pub(crate) whitener: Mat<f64>,
}

/// Where the features span the constant, `B u` is already among the products `z u`. It is then left
/// out, and `B` is zero.
pub(crate) fn independent_regressors(structure: &Structure) -> usize {
    let redundant = structure.kind() == Kind::Bilinear && structure.encoder().spans_constant();
    structure.regressor_dim() - if redundant { structure.input_dim() } else { 0 }
}

pub(crate) fn solve(moments: &Moments, settings: &FitSettings) -> Result<FreeFit, Error> {
    let means = moments.means()?;
    let size = moments.ranges().map_or(0.0, |(states, _)| {
        states
            .ranges()
            .map(|(low, high)| high.max(-low))
            .fold(0.0, f64::max)
    });
    let resolved = means.energy > 1e-280 || size == 0.0 || size > 1e-100;
    check::setting(
        "the size of the states",
        size,
        resolved,
        "large enough to square; standardise them",
    )?;
    solve_means(moments.structure(), &means, moments.triangle(), settings)
}

pub(super) fn solve_means(
    structure: &Structure,
    means: &Gram,
    triangle: Option<Mat<f64>>,
    settings: &FitSettings,
) -> Result<FreeFit, Error> {
    let (regressors, features) = means.cross.shape();
    let flags = means.unvisited(structure);
    let flags = &flags[..independent_regressors(structure)];
    let (used, ridges) = (indices(flags, false), settings.ridges(structure));
    // Truncation is defined on the regressors as they are; otherwise their units must not matter.
    let mut scales: Vec<f64> = used
        .iter()
        .map(|&j| (means.gram[(j, j)] + ridges[j]).sqrt().recip())
        .collect();
    if settings.rank.is_some() {
        let smallest = scales.iter().copied().fold(f64::INFINITY, f64::min);
        scales.fill(smallest);
    }
    let problem = Problem {
        used: &used,
        scales: &scales,
        ridges: &ridges,
    };
    let Directions {
        strengths,
        vectors,
        projected,
    } = match &triangle {
        _ if used.is_empty() => Directions {
            strengths: Vec::new(),
            vectors: Mat::new(),
            projected: Mat::zeros(0, features),
        },
        Some(triangle) => problem.by_singular_values(triangle, regressors)?,
        None => problem.by_eigenvalues(means)?,
    };
    let rank = strengths.len().min(settings.rank.unwrap_or(usize::MAX));
    let mut whitener = Mat::zeros(regressors, rank);
    for (i, (&j, scale)) in used.iter().zip(&scales).enumerate() {
        (0..rank).for_each(|k| whitener[(j, k)] = scale * vectors[(i, k)] / strengths[k]);
    }
    let weights = projected.subrows(0, rank).transpose() * whitener.transpose();
    let loss = match &triangle {
        Some(triangle) => (triangle.subcols(0, regressors) * weights.transpose()
            - triangle.subcols(regressors, features))
        .squared_norm_l2(),
        None => means.loss(weights.as_ref()),
    };
    let report = FitReport {
        loss,
        // What the Gram matrix cannot resolve may be a real direction, and so a real gain.
        gap: (triangle.is_some() || rank == used.len().min(settings.rank.unwrap_or(usize::MAX)))
            .then_some(0.0),
        status: Status::Converged,
        iterations: 0,
        rank: Some(rank),
        condition: rank
            .checked_sub(1)
            .map_or(1.0, |last| (strengths[0] / strengths[last]).powi(2)),
        unvisited: indices(flags, true),
        refinement: None,
    };
    Ok(FreeFit {
        solution: Solution { weights, report },
        whitener,
    })
}

#[derive(Clone, Copy)]
struct Problem<'a> {
    used: &'a [usize],
    scales: &'a [f64],
    ridges: &'a [f64],
}

/// The singular values of the scaled regressors that stand above rounding, largest first; their
/// right vectors; and the targets in the basis of their left vectors.
struct Directions {
    strengths: Vec<f64>,
    vectors: Mat<f64>,
    projected: Mat<f64>,
}

impl Problem<'_> {
    fn by_eigenvalues(&self, means: &Gram) -> Result<Directions, Error> {
        let (
            Self {
                used,
                scales,
                ridges,
            },
            size,
        ) = (*self, self.used.len());
        let entry = |i: usize, j: usize| {
            (means.gram[(used[i], used[j])] + if i == j { ridges[used[i]] } else { 0.0 })
                * scales[i]
                * scales[j]
        };
        let eigen = Mat::from_fn(size, size, entry).self_adjoint_eigen(Side::Lower);
        let eigen = eigen.map_err(|_| Error::Breakdown {
            what: "the eigendecomposition of the Gram matrix",
        })?;
        let values = (0..size).rev().map(|k| eigen.S()[k]);
        let strengths: Vec<f64> = values
            .take_while(|&value| value > GRAM_CUTOFF * eigen.S()[size - 1])
            .map(f64::sqrt)
            .collect();
        let vectors = eigen
            .U()
            .reverse_cols()
            .subcols(0, strengths.len())
            .to_owned();
        let cross = Mat::from_fn(size, means.cross.ncols(), |i, k| {
            scales[i] * means.cross[(used[i], k)]
        });
        let mut projected = vectors.transpose() * cross;
        projected
            .row_iter_mut()
            .zip(&strengths)
            .for_each(|(row, strength)| row.iter_mut().for_each(|value| *value /= strength));
        Ok(Directions {
            strengths,
            vectors,
            projected,
        })
    }

    fn by_singular_values(
        &self,
        triangle: &Mat<f64>,
        regressors: usize,
    ) -> Result<Directions, Error> {
        let (
            Self {
                used,
                scales,
                ridges,
            },
            size,
        ) = (*self, self.used.len());
        // The ridge is one more row for each regressor.
        let entry = |i: usize, j: usize| match i.checked_sub(regressors) {
            None => triangle[(i, used[j])] * scales[j],
            Some(own) => f64::from(own == j) * ridges[used[j]].sqrt() * scales[j],
        };
        let svd = Mat::from_fn(
            regressors
                + if ridges.iter().any(|&ridge| ridge > 0.0) {
                    size
                } else {
                    0
                },
            size,
            entry,
        )
        .thin_svd();
        let svd = svd.map_err(|_| Error::Breakdown {
            what: "the singular value decomposition",
        })?;
        let strengths: Vec<f64> = (0..size)
            .map(|k| svd.S()[k])
            .take_while(|&value| value > ORTHOGONAL_CUTOFF * svd.S()[0])
            .collect();
        let targets = triangle.submatrix(0, regressors, regressors, triangle.ncols() - regressors);
        let projected = svd
            .U()
            .submatrix(0, 0, regressors, strengths.len())
            .transpose()
            * targets;
        Ok(Directions {
            vectors: svd.V().to_owned(),
            strengths,
            projected,
        })
    }
}
