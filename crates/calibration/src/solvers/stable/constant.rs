//! The combination of the features that is the constant function.
//!
//! An encoder says at most that there is one. It is found by encoding some states, and confirmed on
//! the moments of the data.

use faer::{Col, Mat, MatRef, Scale};
use liftline_models::Structure;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::feature_gram;
use crate::Error;
use crate::moments::{Extent, Gram};

/// The states that are encoded number twice the features, and this many more.
const SPARE_PROBES: usize = 32;
/// How far from 1 a combination may be, at a probe and in its mean square over the data.
const TOLERANCE: f64 = 1e-9;
/// Singular values of the scaled probes under this share of the largest are rounding.
const CUTOFF: f64 = 1e-12;

/// The constant function among the features.
pub(super) struct Constant {
    /// `e`, with `eᵀ z = 1` at every state.
    pub(super) coefficients: Col<f64>,
    /// `mean z` over the data, which is `(mean z zᵀ) e`.
    pub(super) mean: Col<f64>,
}

impl Constant {
    /// The constant, if the features span it.
    pub(super) fn find(
        structure: &Structure,
        extent: &Extent,
        means: &Gram,
    ) -> Result<Option<Self>, Error> {
        let encoder = structure.encoder();
        let gram = feature_gram(means);
        if encoder.is_distribution() {
            return Ok(Some(Self::new(Col::ones(gram.nrows()), gram)));
        }

        let probes = encode_probes(structure, extent)?;
        if let Some(constant) = Self::sum_of_neighbours(&probes, gram) {
            return Ok(Some(constant));
        }
        if !encoder.spans_constant() {
            return Ok(None);
        }
        match Self::any_combination(&probes, gram) {
            Some(constant) => Ok(Some(constant)),
            None => Err(Error::Breakdown {
                what: "the search for the constant among the features",
            }),
        }
    }

    fn new(coefficients: Col<f64>, gram: MatRef<'_, f64>) -> Self {
        Self {
            mean: gram * &coefficients,
            coefficients,
        }
    }

    /// The constant with these `coefficients`, if the probes and the data bear them out.
    fn confirmed(coefficients: Col<f64>, probes: &Mat<f64>, gram: MatRef<'_, f64>) -> Option<Self> {
        let values = coefficients.transpose() * probes;
        if !values.iter().all(|&value| is_one(value)) {
            return None;
        }
        let constant = Self::new(coefficients, gram);
        let mean_square = constant.coefficients.transpose() * &constant.mean;
        if is_one(mean_square) {
            Some(constant)
        } else {
            None
        }
    }

    /// The shortest run of features that sums to 1: a constant feature, or a distribution that is
    /// joined to other features. Its coefficients are exact.
    fn sum_of_neighbours(probes: &Mat<f64>, gram: MatRef<'_, f64>) -> Option<Self> {
        let (features, count) = probes.shape();
        if count == 0 {
            return None;
        }

        // Row `start` holds the sums of the run from `start`, at a few probes that screen the runs.
        let mut sums = Mat::<f64>::zeros(features, count.min(SPARE_PROBES));
        for length in 1..=features {
            for start in 0..=features - length {
                for probe in 0..sums.ncols() {
                    sums[(start, probe)] += probes[(start + length - 1, probe)];
                }
                if !sums.row(start).iter().all(|&sum| is_one(sum)) {
                    continue;
                }

                let run = start..start + length;
                let coefficients = Col::from_fn(features, |j| f64::from(run.contains(&j)));
                if let Some(constant) = Self::confirmed(coefficients, probes, gram) {
                    return Some(constant);
                }
            }
        }
        None
    }

    /// The least-squares solution of `eᵀ z = 1` over the probes.
    fn any_combination(probes: &Mat<f64>, gram: MatRef<'_, f64>) -> Option<Self> {
        let (features, count) = probes.shape();
        if count == 0 {
            return None;
        }
        let unit = |j: usize| probes.row(j).norm_max().max(f64::MIN_POSITIVE);
        let units: Vec<f64> = (0..features).map(unit).collect();
        let scaled = Mat::from_fn(count, features, |k, j| probes[(j, k)] / units[j]);

        // V S⁻¹ Uᵀ 1
        let svd = scaled.thin_svd().ok()?;
        let mut solution = Col::<f64>::zeros(features);
        for k in 0..count.min(features) {
            if svd.S()[k] > CUTOFF * svd.S()[0] {
                solution += svd.V().col(k) * Scale(svd.U().col(k).sum() / svd.S()[k]);
            }
        }

        let coefficients = Col::from_fn(features, |j| solution[j] / units[j]);
        Self::confirmed(coefficients, probes, gram)
    }

    /// The direction `p`, with `eᵀ p = 1`, in which to change a prediction whose constant is off.
    /// It leaves alone the features that are no part of the constant.
    pub(super) fn correction(&self) -> Col<f64> {
        let direction = Col::from_fn(self.mean.nrows(), |j| {
            if self.coefficients[j] == 0.0 {
                0.0
            } else {
                self.mean[j]
            }
        });
        let length = self.coefficients.transpose() * &direction;
        Col::from_fn(direction.nrows(), |j| direction[j] / length)
    }
}

fn is_one(value: f64) -> bool {
    (value - 1.0).abs() <= TOLERANCE
}

/// The features of random embedded states within the range of the data, one per column. States
/// that the encoder refuses are left out.
fn encode_probes(structure: &Structure, extent: &Extent) -> Result<Mat<f64>, Error> {
    let Extent { states, inputs } = extent;
    let lower = structure.delays().at_rest(states.lower(), inputs.lower())?;
    let upper = structure.delays().at_rest(states.upper(), inputs.upper())?;

    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let mut encoded = Vec::new();
    for _ in 0..2 * structure.feature_dim() + SPARE_PROBES {
        let mut state = Vec::with_capacity(lower.len());
        for (&lower, &upper) in lower.iter().zip(&upper) {
            // A state that never moved in the data must move here, or it would pass for a constant.
            let upper = if lower == upper { 2.0 * upper } else { upper };
            let share: f64 = rng.random();
            state.push((1.0 - share) * lower + share * upper);
        }
        if let Ok(features) = structure.encoder().encode(&state) {
            encoded.push(features);
        }
    }

    let features = structure.feature_dim();
    Ok(Mat::from_fn(features, encoded.len(), |j, k| encoded[k][j]))
}
