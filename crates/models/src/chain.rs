//! What only a Markov model can say: the spread of its prediction, and sample paths.

use faer::Mat;
use liftline_dynamics::{Series, check};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{Error, Model};

impl Model {
    /// The covariance of the measured state when the chain has the given distribution, such as one
    /// from [`Model::rollout_features`].
    pub fn covariance(&self, distribution: &[f64]) -> Result<Mat<f64>, Error> {
        check::vector(
            "the distribution",
            self.transition_matrix()?.states(),
            distribution,
        )?;
        let sum: f64 = distribution.iter().sum();
        let valid = (sum - 1.0).abs() <= 1e-3 && distribution.iter().all(|&p| p >= 0.0);
        check::setting(
            "the sum of the distribution",
            sum,
            valid,
            "1, with no negative entry",
        )?;
        let (n, centres) = (self.structure().state_dim(), self.decoder.matrix());
        let mean = |i: usize| {
            distribution
                .iter()
                .enumerate()
                .map(|(s, p)| p * centres[(i, s)])
                .sum::<f64>()
                / sum
        };
        let means: Vec<f64> = (0..n).map(mean).collect();
        let spread = Mat::from_fn(n, distribution.len(), |i, s| {
            (distribution[s] / sum).sqrt() * (centres[(i, s)] - means[i])
        });
        Ok(&spread * spread.transpose())
    }

    /// One random path of the chain, as the decoded centres of the states that it visits: one for
    /// `start`, then one for each input.
    pub fn sample_path(&self, start: &[f64], inputs: &Series, seed: u64) -> Result<Series, Error> {
        let (matrix, structure) = (self.transition_matrix()?, self.structure());
        let n = structure.state_dim();
        check::within(
            "the values of a path",
            &[inputs.len(), n],
            check::MAX_VALUES,
        )?;
        let centre = |state| {
            (0..n)
                .map(|i| self.decoder.matrix()[(i, state)] + self.decoder.offset()[i])
                .collect::<Vec<_>>()
        };
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut state = draw(
            structure.encoder().encode(start)?.into_iter().enumerate(),
            &mut rng,
        );
        let mut path = Series::from_samples(n, [centre(state)])?;
        for input in inputs.iter() {
            let action = draw(
                structure.coupling(input)?.gains.into_iter().enumerate(),
                &mut rng,
            );
            state = draw(matrix.entries(action * matrix.states() + state), &mut rng);
            path.push(&centre(state))?;
        }
        Ok(path)
    }
}

/// If rounding leaves the draw past the total, the last possible outcome takes it.
fn draw(distribution: impl Iterator<Item = (usize, f64)>, rng: &mut ChaCha8Rng) -> usize {
    let (mut remaining, mut drawn) = (rng.random::<f64>(), 0);
    for (outcome, p) in distribution.filter(|&(_, p)| p > 0.0) {
        (remaining, drawn) = (remaining - p, outcome);
        if remaining < 0.0 {
            break;
        }
    }
    drawn
}
