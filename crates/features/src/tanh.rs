//! A layer of tanh units.

use faer::{Mat, MatMut, MatRef};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::points::Points;
use crate::{Encoder, Error, check};

/// The features `tanh(wᵀx + b)`, for a set of directions `w` and offsets `b`.
///
/// They are bounded, and level off as a saturation does. A steep one is the sign of `wᵀx`, as in
/// dry friction.
///
/// ```
/// use liftline_features::{Encoder, Tanh, faer::mat};
///
/// let sign_of_difference = Tanh::new(mat![[100.0], [-100.0]].as_ref(), &[0.0])?;
/// assert_eq!(sign_of_difference.encode(&[2.0, 3.0])?, [-1.0]);
/// # Ok::<(), liftline_features::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Tanh {
    pub(crate) directions: Points,
    pub(crate) offsets: Vec<f64>,
}

impl Tanh {
    /// One unit for each column of `directions`.
    pub fn new(directions: MatRef<'_, f64>, offsets: &[f64]) -> Result<Self, Error> {
        check::size("the offsets", directions.ncols(), offsets.len())?;
        check::finite("the offsets", offsets)?;
        Ok(Self {
            directions: Points::new("the directions", directions)?,
            offsets: offsets.to_vec(),
        })
    }

    /// Units in random directions that bend within `[−1, 1]ⁿ`, over about `length_scale`.
    pub fn random(
        state_dim: usize,
        count: usize,
        length_scale: f64,
        seed: u64,
    ) -> Result<Self, Error> {
        check::positive("the length scale", length_scale)?;
        check::state_dim(state_dim)?;
        check::feature_dim(&[count])?;
        check::count("the directions", &[state_dim, count], check::MAX_VALUES)?;

        // Each unit is zero on a plane through a random point of the box.
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut directions = Mat::zeros(state_dim, count);
        let mut offsets = vec![0.0; count];
        for (unit, offset) in offsets.iter_mut().enumerate() {
            for weight in directions.col_as_slice_mut(unit) {
                *weight = rng.sample::<f64, _>(StandardNormal) / length_scale;
                *offset -= *weight * rng.random_range(-1.0..1.0);
            }
        }
        Self::new(directions.as_ref(), &offsets)
    }
}

impl Encoder for Tanh {
    fn state_dim(&self) -> usize {
        self.directions.dim()
    }

    fn feature_dim(&self) -> usize {
        self.offsets.len()
    }

    fn encode_into(&self, state: &[f64], features: &mut [f64]) -> Result<(), Error> {
        check::call(self, state, features)?;
        for (unit, direction) in self.directions.iter().enumerate() {
            let along: f64 = direction.iter().zip(state).map(|(w, x)| w * x).sum();
            features[unit] = (along + self.offsets[unit]).tanh();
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

        // ∂ tanh(wᵀx + b) = (1 − tanh²) w
        for (unit, direction) in self.directions.iter().enumerate() {
            let slope = 1.0 - features[unit] * features[unit];
            for (j, w) in direction.iter().enumerate() {
                jacobian[(unit, j)] = slope * w;
            }
        }
        Ok(())
    }

    fn name(&self, index: usize, _: &[String]) -> String {
        format!("tanh[{index}]")
    }
}
