//! What only a Markov model can say: the spread of its prediction, and sample paths.

use faer::Mat;
use liftline_dynamics::{Series, check};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::transition_matrix::SUM_TOLERANCE;
use crate::{Error, Model};

impl Model {
    /// The covariance of the measured state when the chain has the given distribution, such as one
    /// from [`Model::rollout_features`].
    ///
    /// # Errors
    /// [`Error::WrongKind`] unless this is a Markov model.
    pub fn covariance(&self, distribution: &[f64]) -> Result<Mat<f64>, Error> {
        let states = self.transition_matrix()?.states();
        check::vector("the distribution", states, distribution)?;
        let sum: f64 = distribution.iter().sum();
        let valid = (sum - 1.0).abs() <= SUM_TOLERANCE && distribution.iter().all(|&p| p >= 0.0);
        check::setting(
            "the sum of the distribution",
            sum,
            valid,
            "1, with no negative entry",
        )?;

        // μ = Σ πₛ cₛ, where cₛ is the centre of state s.
        let n = self.structure().state_dim();
        let centres = self.decoder.matrix();
        let mut mean = Vec::with_capacity(n);
        for i in 0..n {
            let weighted: f64 = (0..states).map(|s| distribution[s] * centres[(i, s)]).sum();
            mean.push(weighted / sum);
        }

        // Σ πₛ (cₛ − μ)(cₛ − μ)ᵀ
        let spread = Mat::from_fn(n, states, |i, s| {
            (distribution[s] / sum).sqrt() * (centres[(i, s)] - mean[i])
        });
        Ok(&spread * spread.transpose())
    }

    /// One random path of the chain, as the decoded centres of the states that it visits: one for
    /// `start`, then one for each input.
    ///
    /// # Errors
    /// [`Error::WrongKind`] unless this is a Markov model.
    pub fn sample_path(&self, start: &[f64], inputs: &Series, seed: u64) -> Result<Series, Error> {
        let matrix = self.transition_matrix()?;
        let structure = self.structure();
        let n = structure.state_dim();
        check::within(
            "the values of a path",
            &[inputs.len(), n],
            check::MAX_VALUES,
        )?;
        let mut rng = ChaCha8Rng::seed_from_u64(seed);

        // Draw the first state from the encoding of the start.
        let distribution = structure.encoder().encode(start)?;
        let mut state = draw(distribution.into_iter().enumerate(), &mut rng);
        let mut path = Series::from_samples(n, [self.centre(state)])?;

        // Then draw an action from the encoding of each input, and a successor under it.
        for input in inputs.iter() {
            let actions = structure.coupling(input)?.gains;
            let action = draw(actions.into_iter().enumerate(), &mut rng);
            state = draw(matrix.entries(action * matrix.states() + state), &mut rng);
            path.push(&self.centre(state))?;
        }
        Ok(path)
    }

    /// The measured state that one state of the chain stands for.
    fn centre(&self, state: usize) -> Vec<f64> {
        let coordinate = |i: usize| self.decoder.matrix()[(i, state)] + self.decoder.offset()[i];
        (0..self.structure().state_dim()).map(coordinate).collect()
    }
}

/// Draws from `(outcome, probability)` pairs. If rounding leaves the draw past their total, the
/// last possible outcome takes it.
fn draw(distribution: impl Iterator<Item = (usize, f64)>, rng: &mut ChaCha8Rng) -> usize {
    let mut remaining: f64 = rng.random();
    let mut drawn = 0;
    for (outcome, probability) in distribution.filter(|&(_, p)| p > 0.0) {
        drawn = outcome;
        remaining -= probability;
        if remaining < 0.0 {
            break;
        }
    }
    drawn
}
