//! A basis for the features' deviations from their mean, in which they have unit covariance.
//!
//! Without a constant, a deviation is from zero, and a variance is a mean square.

use faer::{Mat, Scale, Side};
use liftline_models::Structure;

use super::constant::Constant;
use super::feature_gram;
use crate::Error;
use crate::moments::Gram;

/// A standard deviation under this, against a root mean square of 1, is too near to rounding to
/// divide by, and is raised to it: from a Gram matrix, and from a triangular factor.
const LEAST_GRAM_DEVIATION: f64 = 1e-6;
const LEAST_ORTHOGONAL_DEVIATION: f64 = 1e-10;

const BREAKDOWN: Error = Error::Breakdown {
    what: "the whitening of the features",
};

pub(super) struct Whitening {
    /// `U`, with `U Uᵀ` the covariance of the features.
    pub(super) basis: Mat<f64>,
    /// `V`, with `V U = I`.
    pub(super) inverse: Mat<f64>,
}

impl Whitening {
    pub(super) fn new(
        structure: &Structure,
        means: &Gram,
        triangle: Option<&Mat<f64>>,
        constant: Option<&Constant>,
    ) -> Result<Self, Error> {
        let features = structure.feature_dim();

        // A deviation d has eᵀ d = 0, so one feature, the largest part of the constant, follows
        // from the others. Those are the coordinates.
        let dependent = constant.and_then(|constant| {
            let part = |j: usize| (constant.coefficients[j] * constant.mean[j]).abs();
            (0..features).max_by(|&a, &b| part(a).total_cmp(&part(b)))
        });
        let coordinates = Coordinates {
            features: (0..features).filter(|&j| Some(j) != dependent).collect(),
            units: feature_units(structure, means),
            constant,
        };
        let size = coordinates.features.len();
        let mut basis = Mat::zeros(features, size);
        let mut inverse = Mat::zeros(size, features);
        if size == 0 {
            return Ok(Self { basis, inverse });
        }

        // U = D Q S and V = S⁻¹ Qᵀ D⁻¹
        let axes = match triangle {
            Some(triangle) => coordinates.axes_of_triangle(triangle)?,
            None => coordinates.axes_of_gram(means)?,
        };
        for (k, deviation) in axes.deviations.iter().enumerate() {
            for (a, &j) in coordinates.features.iter().enumerate() {
                let unit = coordinates.units[j];
                basis[(j, k)] = unit * axes.directions[(a, k)] * deviation;
                inverse[(k, j)] = axes.directions[(a, k)] / deviation / unit;
            }
        }

        // The dependent feature's row makes eᵀ U = 0.
        if let (Some(constant), Some(j)) = (constant, dependent) {
            let e = &constant.coefficients;
            let row = e.transpose() * &basis * Scale(-e[j].recip());
            basis.row_mut(j).copy_from(row);
        }
        Ok(Self { basis, inverse })
    }
}

/// The features that determine a deviation.
struct Coordinates<'a> {
    features: Vec<usize>,
    /// The diagonal of `D`, an entry for every feature.
    units: Vec<f64>,
    constant: Option<&'a Constant>,
}

/// The covariance of the coordinates is `D Q S² Qᵀ D`.
struct PrincipalAxes {
    /// `Q`.
    directions: Mat<f64>,
    /// `S`.
    deviations: Vec<f64>,
}

impl Coordinates<'_> {
    fn mean(&self, feature: usize) -> f64 {
        self.constant.map_or(0.0, |constant| constant.mean[feature])
    }

    fn axes_of_gram(&self, means: &Gram) -> Result<PrincipalAxes, Error> {
        let size = self.features.len();
        let covariance = Mat::from_fn(size, size, |a, b| {
            let i = self.features[a];
            let j = self.features[b];
            (means.gram[(i, j)] - self.mean(i) * self.mean(j)) / self.units[i] / self.units[j]
        });

        let eigen = covariance.self_adjoint_eigen(Side::Lower);
        let eigen = eigen.map_err(|_| BREAKDOWN)?;
        let deviation = |k: usize| eigen.S()[k].max(LEAST_GRAM_DEVIATION.powi(2)).sqrt();
        Ok(PrincipalAxes {
            directions: eigen.U().to_owned(),
            deviations: (0..size).map(deviation).collect(),
        })
    }

    /// The columns of `triangle` stand in for the values of the features over the samples.
    fn axes_of_triangle(&self, triangle: &Mat<f64>) -> Result<PrincipalAxes, Error> {
        let rows = self.units.len();
        let values = triangle.submatrix(0, 0, rows, rows);
        let ones = self
            .constant
            .map(|constant| values * &constant.coefficients);
        let centred = Mat::from_fn(rows, self.features.len(), |i, a| {
            let j = self.features[a];
            let one = ones.as_ref().map_or(0.0, |ones| ones[i]);
            (values[(i, j)] - self.mean(j) * one) / self.units[j]
        });

        let svd = centred.thin_svd().map_err(|_| BREAKDOWN)?;
        let deviation = |k: usize| svd.S()[k].max(LEAST_ORTHOGONAL_DEVIATION);
        Ok(PrincipalAxes {
            directions: svd.V().to_owned(),
            deviations: (0..self.features.len()).map(deviation).collect(),
        })
    }
}

/// The root mean square of each feature. One that is never visited has no weights, so any unit
/// would do, and it takes the largest.
fn feature_units(structure: &Structure, means: &Gram) -> Vec<f64> {
    let gram = feature_gram(means);
    let mut units: Vec<f64> = (0..gram.nrows()).map(|j| gram[(j, j)].sqrt()).collect();

    let largest = units.iter().copied().fold(0.0, f64::max);
    for (unit, unvisited) in units.iter_mut().zip(means.unvisited(structure)) {
        if unvisited {
            *unit = if largest > 0.0 { largest } else { 1.0 };
        }
    }
    units
}
