//! Whether the lifted state dies out under every input that could be held.

use faer::c64;
use liftline_dynamics::Bounds;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{Error, Model, eigen};

/// How far from 1 a fit may leave the constant's eigenvalue: the rounding error `ε` times 1e10,
/// the largest condition number at which a Gram matrix is solved directly.
pub(crate) const CONSTANT_TOLERANCE: f64 = 1e-6;

/// The number of inputs tried, times the cube of the number of features: a few seconds of work.
const WORK: usize = 1 << 27;
/// The most inputs tried: three levels of six inputs.
const MAX_POINTS: usize = 729;
/// The most levels of one input.
const MAX_LEVELS: usize = 33;
/// Whatever the work, there is room for the corners of this many inputs.
const INPUTS_ALWAYS_COVERED: usize = 3;

impl Model {
    /// The largest spectral radius of [`Model::state_matrix`] over inputs held within the range of
    /// the model's data, leaving out the constant's mode. Above 1, the lifted state diverges under
    /// some held input.
    ///
    /// Features that span the constant, as monomials and distributions do, have an eigenvalue 1
    /// that says nothing about the system. That one is left out; an integrator's is not.
    ///
    /// The inputs are the middle of the range and an even grid that includes its corners: up to
    /// 33 levels of each input and 729 points, and fewer above 56 features. If the corners alone
    /// are too many, a fixed sample of them is taken. A peak between the points can be missed.
    ///
    /// # Errors
    /// [`Error::NoInputRange`] if the matrix depends on the input and the metadata has no range for
    /// it. Otherwise as for [`Model::spectrum`].
    pub fn held_input_radius(&self) -> Result<f64, Error> {
        let structure = self.structure();
        let size = self.check_eigenproblem()?;

        let inputs = if let Some(system) = self.state_space() {
            // A hidden state is linearised at its mean, which belongs to the mean input.
            vec![system.input_scaling().centre().to_vec()]
        } else if structure.blocks() == 1 {
            // The matrix is the same under every input.
            vec![vec![0.0; structure.input_dim()]]
        } else {
            let range = self.metadata().input_range.as_ref();
            held_inputs(range.ok_or(Error::NoInputRange)?, size)?
        };

        let mut radius: f64 = 0.0;
        for input in inputs {
            let mut values = eigen::eigenvalues(self.state_matrix(&input)?.as_ref())?;
            if let Some(constant) = self.constant_mode(&values) {
                values.remove(constant);
            }
            if let Some(largest) = values.first() {
                radius = radius.max(largest.norm());
            }
        }
        Ok(radius)
    }

    /// Which of the `eigenvalues` of a state matrix belongs to the constant function, if any.
    pub(crate) fn constant_mode(&self, eigenvalues: &[c64]) -> Option<usize> {
        if !self.structure().encoder().spans_constant() {
            return None;
        }
        let distance = |k: usize| (eigenvalues[k] - 1.0).norm();
        (0..eigenvalues.len())
            .filter(|&k| distance(k) <= CONSTANT_TOLERANCE)
            .min_by(|&a, &b| distance(a).total_cmp(&distance(b)))
    }
}

/// The inputs at which to try a model of `features` features.
fn held_inputs(range: &Bounds, features: usize) -> Result<Vec<Vec<f64>>, Error> {
    let dim = range.dim();
    let least = 1 << dim.min(INPUTS_ALWAYS_COVERED);
    let budget = (WORK / features.pow(3)).clamp(least, MAX_POINTS);
    let grid_size = |levels: usize| levels.saturating_pow(dim as u32);

    let mut inputs = Vec::new();
    if let Some(levels) = (2..=MAX_LEVELS).rfind(|&levels| grid_size(levels) <= budget) {
        // The finest grid within the budget. The digits of a point's index are its levels.
        for index in 0..grid_size(levels) {
            let mut digits = index;
            let mut input = Vec::with_capacity(dim);
            for (lower, upper) in range.ranges() {
                let share = (digits % levels) as f64 / (levels - 1) as f64;
                input.push((1.0 - share) * lower + share * upper);
                digits /= levels;
            }
            inputs.push(input);
        }
    } else {
        // The two extreme corners, and a sample of the others.
        inputs.push(range.lower().to_vec());
        inputs.push(range.upper().to_vec());
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        while inputs.len() < budget {
            let end = |(lower, upper)| if rng.random() { upper } else { lower };
            inputs.push(range.ranges().map(end).collect());
        }
    }

    let centre = range.centre()?;
    if !inputs.contains(&centre) {
        inputs.push(centre);
    }
    Ok(inputs)
}
