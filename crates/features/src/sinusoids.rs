use std::f64::consts::TAU;

use faer::{Mat, MatMut, MatRef};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::points::Points;
use crate::{Encoder, Error, check};

/// The pair `sin(ωᵀx), cos(ωᵀx)` for each of a set of frequency vectors `ω`.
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
        periods
            .iter()
            .try_for_each(|&period| check::positive("a period", period))?;
        let pairs = Self::check_size(periods.len(), periods.len().saturating_mul(order))?;
        let frequency = |j: usize, k: usize| {
            if k / order == j {
                (k % order + 1) as f64 * TAU / periods[j]
            } else {
                0.0
            }
        };
        Self::new(Mat::from_fn(periods.len(), pairs, frequency).as_ref())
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
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let draws: Vec<f64> = (0..state_dim * pairs)
            .map(|_| rng.sample::<f64, _>(StandardNormal) / length_scale)
            .collect();
        Self::new(MatRef::from_column_major_slice(&draws, state_dim, pairs))
    }

    fn check_size(state_dim: usize, pairs: usize) -> Result<usize, Error> {
        check::feature_dim(&[2, pairs])?;
        check::count(
            "the frequencies",
            &[check::state_dim(state_dim)?, pairs],
            check::MAX_VALUES,
        )?;
        Ok(pairs)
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
            (pair[0], pair[1]) = frequency
                .iter()
                .zip(state)
                .map(|(w, x)| w * x)
                .sum::<f64>()
                .sin_cos();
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
        for (k, frequency) in self.frequencies.iter().enumerate() {
            for (j, w) in frequency.iter().enumerate() {
                jacobian[(2 * k, j)] = w * features[2 * k + 1];
                jacobian[(2 * k + 1, j)] = -w * features[2 * k];
            }
        }
        Ok(())
    }

    fn name(&self, index: usize, _: &[String]) -> String {
        format!("{}[{}]", ["sin", "cos"][index % 2], index / 2)
    }
}
