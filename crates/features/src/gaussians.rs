//! The kernels `exp(−dᵢ² / 2)`, with `dᵢ² = (x − cᵢ)ᵀ Σᵢ⁻¹ (x − cᵢ)`.

use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Mat, MatMut, MatRef, Par, Side};

use crate::points::{Points, squared_distance};
use crate::{Encoder, Error, Scratch, check};

/// How far from symmetric rounding may leave a matrix of correlations.
const MAX_ASYMMETRY: f64 = 1e-10;
/// A kernel whose `d²` exceeds the least by this much has a weight under 1e-60, and is set to zero.
/// Products of such weights would be subnormal, which slows all later arithmetic.
const NEGLIGIBLE_BEYOND: f64 = 280.0;

/// Gaussian kernels with any centres and covariances.
///
/// They are normalised to a distribution (6) unless [`Gaussians::scaled`] makes them (18).
///
/// ```
/// use liftline_features::{Encoder, Gaussians, faer::mat};
///
/// let kernels = Gaussians::isotropic(mat![[-1.0, 1.0]].as_ref(), 0.5)?;
/// assert_eq!(kernels.encode(&[0.0])?, [0.5, 0.5]);
/// # Ok::<(), liftline_features::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Gaussians {
    pub(crate) centres: Points,
    pub(crate) spread: Spread,
    pub(crate) scales: Option<Vec<f64>>,
    /// The largest standard deviation.
    reach: f64,
}

#[derive(Clone, Debug)]
pub(crate) enum Spread {
    Isotropic {
        deviation: f64,
    },
    /// With `Σ = L Lᵀ`, each whitener is `L⁻¹`.
    Full {
        covariances: Vec<Mat<f64>>,
        whiteners: Vec<Mat<f64>>,
    },
}

impl Gaussians {
    /// One kernel for each column of `centres`, each with its own covariance.
    ///
    /// # Errors
    /// [`Error::NotPositiveDefinite`] names a covariance that is not symmetric positive definite.
    pub fn new(centres: MatRef<'_, f64>, covariances: &[Mat<f64>]) -> Result<Self, Error> {
        let count = check::feature_dim(&[centres.ncols()])?;
        check::size("the covariances", count, covariances.len())?;
        let centres = Points::new("the centres", centres)?;

        let mut whiteners = Vec::with_capacity(count);
        let mut reach: f64 = 0.0;
        for (index, covariance) in covariances.iter().enumerate() {
            whiteners.push(whitener(covariance.as_ref(), centres.dim(), index)?);
            reach = reach.max(covariance.norm_max().sqrt());
        }

        Ok(Self {
            centres,
            spread: Spread::Full {
                covariances: covariances.to_vec(),
                whiteners,
            },
            scales: None,
            reach,
        })
    }

    /// One kernel for each column of `centres`, all with the standard deviation `deviation`.
    pub fn isotropic(centres: MatRef<'_, f64>, deviation: f64) -> Result<Self, Error> {
        check::feature_dim(&[centres.ncols()])?;
        check::positive("the standard deviation", deviation)?;
        check::positive("the variance", deviation * deviation)?;
        let centres = Points::new("the centres", centres)?;
        Ok(Self {
            centres,
            spread: Spread::Isotropic { deviation },
            scales: None,
            reach: deviation,
        })
    }

    /// Divides kernel `i` by `scales[i]`, the `cᵢ` of (18), instead of by the sum of the kernels.
    pub fn scaled(self, scales: &[f64]) -> Result<Self, Error> {
        check::size("the scales", self.centres.len(), scales.len())?;
        for &scale in scales {
            check::positive("a kernel's scale", scale)?;
        }
        Ok(Self {
            scales: Some(scales.to_vec()),
            ..self
        })
    }

    /// The squared Mahalanobis distance from kernel `i`.
    #[inline]
    fn squared_distance(&self, i: usize, centre: &[f64], state: &[f64]) -> f64 {
        match &self.spread {
            Spread::Isotropic { deviation } => {
                squared_distance(centre, state) / (deviation * deviation)
            }
            Spread::Full { whiteners, .. } => whiten(&whiteners[i], centre, state)
                .map(|value| value * value)
                .sum(),
        }
    }
}

/// `L⁻¹`, where `L Lᵀ` is the covariance of kernel `index`.
fn whitener(covariance: MatRef<'_, f64>, dim: usize, index: usize) -> Result<Mat<f64>, Error> {
    check::size("the rows of a covariance", dim, covariance.nrows())?;
    check::size("the columns of a covariance", dim, covariance.ncols())?;
    check::matrix("a covariance", covariance)?;
    let refusal = Error::NotPositiveDefinite { index };

    // Each pair is compared in its own unit, σᵢ σⱼ.
    let deviation = |i: usize| covariance[(i, i)].abs().sqrt();
    for i in 0..dim {
        for j in 0..i {
            let asymmetry = (covariance[(i, j)] - covariance[(j, i)]).abs();
            if asymmetry > MAX_ASYMMETRY * deviation(i) * deviation(j) {
                return Err(refusal);
            }
        }
    }

    let factor = covariance.llt(Side::Lower).map_err(|_| refusal)?;
    let mut inverse = Mat::identity(dim, dim);
    solve_lower_triangular_in_place(factor.L(), inverse.as_mut(), Par::Seq);
    Ok(inverse)
}

/// The entries of `L⁻¹ (x − c)`, whose squares add up to `d²`.
fn whiten(whitener: &Mat<f64>, centre: &[f64], state: &[f64]) -> impl Iterator<Item = f64> {
    (0..state.len()).map(move |i| {
        (0..=i)
            .map(|j| whitener[(i, j)] * (state[j] - centre[j]))
            .sum()
    })
}

impl Encoder for Gaussians {
    fn state_dim(&self) -> usize {
        self.centres.dim()
    }

    fn feature_dim(&self) -> usize {
        self.centres.len()
    }

    fn encode_into(&self, state: &[f64], features: &mut [f64]) -> Result<(), Error> {
        check::call(self, state, features)?;
        let state = self.centres.pull_in(state, self.reach);

        // dᵢ²
        for (i, (z, centre)) in features.iter_mut().zip(self.centres.iter()).enumerate() {
            *z = self.squared_distance(i, centre, &state);
        }

        if let Some(scales) = &self.scales {
            // (18): zᵢ = exp(−dᵢ² / 2) / scaleᵢ
            for (z, scale) in features.iter_mut().zip(scales) {
                *z = (-0.5 * *z).exp() / scale;
            }
        } else {
            // (6): zᵢ ∝ exp(−dᵢ² / 2), relative to the nearest so that the sum cannot underflow.
            let nearest = features.iter().copied().fold(f64::INFINITY, f64::min);
            for z in features.iter_mut() {
                let excess = *z - nearest;
                *z = if excess > NEGLIGIBLE_BEYOND {
                    0.0
                } else {
                    (-0.5 * excess).exp()
                };
            }
            let share = features.iter().sum::<f64>().recip();
            for z in features.iter_mut() {
                *z *= share;
            }
        }
        check::finite("the features", features)
    }

    fn linearize_into(
        &self,
        state: &[f64],
        features: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        check::jacobian(self, jacobian.shape())?;
        self.encode_into(state, features)?;
        let n = state.len();
        let state = self.centres.pull_in(state, self.reach);

        // Jᵢ = −zᵢ Σᵢ⁻¹ (x − cᵢ), which holds the divisor of each kernel fixed.
        for (i, centre) in self.centres.iter().enumerate() {
            match &self.spread {
                Spread::Isotropic { deviation } => {
                    let slope = features[i] / (deviation * deviation);
                    for j in 0..n {
                        jacobian[(i, j)] = slope * (centre[j] - state[j]);
                    }
                }
                Spread::Full { whiteners, .. } => {
                    // Σ⁻¹ = L⁻ᵀ L⁻¹
                    let white: Scratch = whiten(&whiteners[i], centre, &state).collect();
                    for j in 0..n {
                        let pull: f64 = (j..n).map(|k| whiteners[i][(k, j)] * white[k]).sum();
                        jacobian[(i, j)] = -features[i] * pull;
                    }
                }
            }
        }

        // The sum of the kernels moves too: ∂zᵢ/∂x = Jᵢ − zᵢ Σₖ Jₖ.
        if self.scales.is_none() {
            for j in 0..n {
                let drift: f64 = (0..features.len()).map(|i| jacobian[(i, j)]).sum();
                for (i, z) in features.iter().enumerate() {
                    jacobian[(i, j)] -= z * drift;
                }
            }
        }
        check::matrix("the Jacobian", jacobian.as_ref())
    }

    fn name(&self, index: usize, _: &[String]) -> String {
        format!("gaussian[{index}]")
    }

    fn is_distribution(&self) -> bool {
        self.scales.is_none()
    }

    fn centres(&self) -> Option<Mat<f64>> {
        Some(self.centres.as_mat().to_owned())
    }
}
