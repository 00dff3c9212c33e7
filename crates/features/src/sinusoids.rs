//! Harmonics and random Fourier features.

use std::f64::consts::TAU;

use faer::{Mat, MatMut, MatRef};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::points::Points;
use crate::{Encoder, Error, check};

/// The pair `sin(ωᵀx), cos(ωᵀx)` for each of a set of frequency vectors `ω`.
///
/// ```
/// use liftline_features::{Encoder, Sinusoids};
///
/// let of_degrees = Sinusoids::harmonics(&[360.0], 1)?;
/// assert!((of_degrees.encode(&[30.0])?[0] - 0.5).abs() < 1e-15);
/// # Ok::<(), liftline_features::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Sinusoids {
    pub(crate) frequencies: Points,
}

impl Sinusoids {
    /// One pair for each column of `frequencies`, in radians per unit of the state.
    pub fn new(frequencies: MatRef<'_, f64>) -> Result<Self, Error> {
        check::feature_dim(&[2, frequencies.ncols()])?;
        Ok(Self {
            frequencies: Points::new("the frequencies", frequencies)?,
        })
    }

    /// The first `order` harmonics along each coordinate, which has the period `periods[j]`.
    pub fn harmonics(periods: &[f64], order: usize) -> Result<Self, Error> {
        for &period in periods {
            check::positive("a period", period)?;
        }
        let pairs = periods.len().saturating_mul(order);
        Self::check_size(periods.len(), pairs)?;

        // ω = 2π k / period along one coordinate, and zero along the others.
        let mut frequencies = Mat::zeros(periods.len(), pairs);
        for (j, period) in periods.iter().enumerate() {
            for k in 1..=order {
                frequencies[(j, j * order + k - 1)] = k as f64 * TAU / period;
            }
        }
        Self::new(frequencies.as_ref())
    }

    /// Random Fourier features: the mean over `pairs` of the products at two states estimates the
    /// Gaussian kernel with standard deviation `length_scale`.
    pub fn random(
        state_dim: usize,
        pairs: usize,
        length_scale: f64,
        seed: u64,
    ) -> Result<Self, Error> {
        check::positive("the length scale", length_scale)?;
        Self::check_size(state_dim, pairs)?;

        // ω is normal, with the standard deviation 1 / length_scale.
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let draws: Vec<f64> = (0..state_dim * pairs)
            .map(|_| rng.sample::<f64, _>(StandardNormal) / length_scale)
            .collect();
        Self::new(MatRef::from_column_major_slice(&draws, state_dim, pairs))
    }

    fn check_size(state_dim: usize, pairs: usize) -> Result<(), Error> {
        check::feature_dim(&[2, pairs])?;
        check::state_dim(state_dim)?;
        check::count("the frequencies", &[state_dim, pairs], check::MAX_VALUES)?;
        Ok(())
    }
}

impl Encoder for Sinusoids {
    fn state_dim(&self) -> usize {
        self.frequencies.dim()
    }

    fn feature_dim(&self) -> usize {
        2 * self.frequencies.len()
    }

    fn encode_into(&self, state: &[f64], features: &mut [f64]) -> Result<(), Error> {
        check::call(self, state, features)?;
        for (pair, frequency) in features.chunks_exact_mut(2).zip(self.frequencies.iter()) {
            let phase: f64 = frequency.iter().zip(state).map(|(w, x)| w * x).sum();
            let (sin, cos) = phase.sin_cos();
            pair[0] = sin;
            pair[1] = cos;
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

        // ∂ sin(ωᵀx) = ω cos(ωᵀx), and ∂ cos(ωᵀx) = −ω sin(ωᵀx).
        for (k, frequency) in self.frequencies.iter().enumerate() {
            for (j, w) in frequency.iter().enumerate() {
                jacobian[(2 * k, j)] = w * features[2 * k + 1];
                jacobian[(2 * k + 1, j)] = -w * features[2 * k];
            }
        }
        Ok(())
    }

    fn name(&self, index: usize, _: &[String]) -> String {
        let function = if index.is_multiple_of(2) {
            "sin"
        } else {
            "cos"
        };
        format!("{function}[{}]", index / 2)
    }
}
