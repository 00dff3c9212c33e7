use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Mat, MatMut, MatRef, Par, Side};

use crate::points::{Points, squared_distance};
use crate::{Encoder, Error, Scratch, check};

/// How far from symmetric rounding may leave a matrix of correlations.
const MAX_ASYMMETRY: f64 = 1e-10;

/// Gaussian kernels with any centres and covariances.
///
/// They are normalised to a distribution (6) unless [`Gaussians::scaled`] makes them (18).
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
    pub fn new(centres: MatRef<'_, f64>, covariances: &[Mat<f64>]) -> Result<Self, Error> {
        check::size(
            "the covariances",
            check::feature_dim(&[centres.ncols()])?,
            covariances.len(),
        )?;
        let centres = Points::new("the centres", centres)?;
        let whiteners = covariances
            .iter()
            .enumerate()
            .map(|(index, sigma)| whitener(sigma.as_ref(), centres.dim(), index));
        let whiteners = whiteners.collect::<Result<_, _>>()?;
        let reach = covariances
            .iter()
            .map(|sigma| sigma.norm_max().sqrt())
            .fold(0.0, f64::max);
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
        scales
            .iter()
            .try_for_each(|&scale| check::positive("a kernel's scale", scale))?;
        Ok(Self {
            scales: Some(scales.to_vec()),
            ..self
        })
    }

    /// The squared Mahalanobis distance from kernel `i`.
    #[inline]
    fn distance(&self, i: usize, centre: &[f64], state: &[f64]) -> f64 {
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
        for (i, (z, centre)) in features.iter_mut().zip(self.centres.iter()).enumerate() {
            *z = self.distance(i, centre, &state);
        }
        if let Some(scales) = &self.scales {
            features
                .iter_mut()
                .zip(scales)
                .for_each(|(z, scale)| *z = (-0.5 * *z).exp() / scale);
        } else {
            // Relative to the nearest kernel, so that the sum cannot underflow.
            let nearest = features.iter().copied().fold(f64::INFINITY, f64::min);
            features.iter_mut().for_each(|z| {
                *z = if *z - nearest > 280.0 {
                    0.0
                } else {
                    (0.5 * (nearest - *z)).exp()
                }
            });
            let share = features.iter().sum::<f64>().recip();
            features.iter_mut().for_each(|z| *z *= share);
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
        let (n, state) = (state.len(), self.centres.pull_in(state, self.reach));
        for (i, centre) in self.centres.iter().enumerate() {
            match &self.spread {
                Spread::Isotropic { deviation } => {
                    let slope = features[i] / (deviation * deviation);
                    (0..n).for_each(|j| jacobian[(i, j)] = slope * (centre[j] - state[j]));
                }
                Spread::Full { whiteners, .. } => {
                    let white: Scratch = whiten(&whiteners[i], centre, &state).collect();
                    for j in 0..n {
                        jacobian[(i, j)] = -features[i]
                            * (j..n).map(|k| whiteners[i][(k, j)] * white[k]).sum::<f64>();
                    }
                }
            }
        }
        if self.scales.is_none() {
            for j in 0..n {
                let drift: f64 = (0..features.len()).map(|i| jacobian[(i, j)]).sum();
                features
                    .iter()
                    .enumerate()
                    .for_each(|(i, z)| jacobian[(i, j)] -= z * drift);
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
