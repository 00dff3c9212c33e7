//! The regressors `φ(z, u) = [g₁(u) z; …; g_B(u) z; v]`, and their derivative by the input.
//!
//! With `v` the scaled input, the gains `g` are `[1]` in a linear model and `[1; v]` in a bilinear
//! one. In a controlled Markov chain they are the distribution `γ(u)`, and there is no `v`.

use faer::MatMut;
use liftline_dynamics::check;
use smallvec::smallvec;

use super::{InputMap, Kind, Structure};
use crate::{Error, Scratch};

/// How one input enters the regressors.
pub(crate) struct Coupling {
    /// The factor `g_b` on each copy of the features.
    pub(crate) gains: Scratch,
    /// The scaled input `v`, where it is a regressor itself.
    pub(crate) direct: Scratch,
}

impl Structure {
    /// Writes the regressors `φ(z, u)`.
    pub fn regressors_into(
        &self,
        features: &[f64],
        input: &[f64],
        regressors: &mut [f64],
    ) -> Result<(), Error> {
        self.require_lifted("a vector of regressors")?;
        check::size("the features", self.feature_dim(), features.len())?;
        check::size("the regressors", self.regressor_dim(), regressors.len())?;
        let Coupling { gains, direct } = self.coupling(input)?;

        let (copies, tail) = regressors.split_at_mut(gains.len() * features.len());
        for (copy, gain) in copies.chunks_exact_mut(features.len()).zip(gains) {
            for (regressor, z) in copy.iter_mut().zip(features) {
                *regressor = gain * z;
            }
        }
        tail.copy_from_slice(&direct);

        Ok(check::finite("the regressors", regressors)?)
    }

    /// The same for samples whose `features`, `inputs` and `regressors` each follow one another.
    #[doc(hidden)]
    pub fn regressors_of_each_into(
        &self,
        features: &[f64],
        inputs: &[f64],
        regressors: &mut [f64],
    ) -> Result<(), Error> {
        self.require_lifted("a vector of regressors")?;
        let size = self.feature_dim();
        let m = self.input_dim();
        let count = features.len() / size;
        check::vector("the input", count * m, inputs)?;
        check::size(
            "the regressors",
            count * self.regressor_dim(),
            regressors.len(),
        )?;

        let width = self.regressor_dim();
        let InputMap::Scaled(scaling) = &self.input else {
            let outputs = regressors.chunks_exact_mut(width);
            for (k, (z, output)) in features.chunks_exact(size).zip(outputs).enumerate() {
                self.regressors_into(z, &inputs[k * m..][..m], output)?;
            }
            return Ok(());
        };

        // φ = [z; v ⊗ z; v], without the products unless it is bilinear. The samples are many and
        // short, so each regressor is written for all of them in turn.
        for j in 0..size {
            let samples = features.chunks_exact(size);
            for (output, z) in regressors.chunks_exact_mut(width).zip(samples) {
                output[j] = z[j];
            }
        }
        for (l, (centre, scale)) in scaling.centre().iter().zip(scaling.scale()).enumerate() {
            let direct = width - m + l;
            let samples = inputs.chunks_exact(m);
            for (output, input) in regressors.chunks_exact_mut(width).zip(samples) {
                output[direct] = (input[l] - centre) / scale;
            }
            if self.blocks() == 1 {
                continue;
            }
            for j in 0..size {
                for output in regressors.chunks_exact_mut(width) {
                    output[(1 + l) * size + j] = output[direct] * output[j];
                }
            }
        }
        Ok(check::finite("the regressors", regressors)?)
    }

    /// The gains and the scaled input under `input`.
    #[inline]
    pub(crate) fn coupling(&self, input: &[f64]) -> Result<Coupling, Error> {
        check::vector("the input", self.input_dim(), input)?;
        let mut coupling = Coupling {
            gains: smallvec![1.0; self.blocks()],
            direct: smallvec![0.0; self.direct_dim()],
        };

        match &self.input {
            InputMap::Encoded(encoder) => encoder.encode_into(input, &mut coupling.gains)?,
            InputMap::Scaled(scaling) => {
                scaling.apply_into(input, &mut coupling.direct)?;
                // Only a bilinear model has gains after the first.
                for (gain, &scaled) in coupling.gains[1..].iter_mut().zip(&coupling.direct) {
                    *gain = scaled;
                }
            }
        }
        Ok(coupling)
    }

    /// Writes `∂y/∂u` for the outputs `yᵢ = Σ_b g_b(u) term(i, b) + Σₗ direct(i, l) vₗ(u)`.
    pub(crate) fn input_slopes(
        &self,
        input: &[f64],
        term: impl Fn(usize, usize) -> f64,
        direct: impl Fn(usize, usize) -> f64,
        mut slopes: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        match &self.input {
            // ∂yᵢ/∂uₗ = (term(i, 1 + l) + direct(i, l)) / scaleₗ, with no term unless bilinear.
            InputMap::Scaled(scaling) => {
                let bilinear = self.kind == Kind::Bilinear;
                for (l, scale) in scaling.scale().iter().enumerate() {
                    for i in 0..slopes.nrows() {
                        let product = if bilinear { term(i, 1 + l) } else { 0.0 };
                        slopes[(i, l)] = (product + direct(i, l)) / scale;
                    }
                }
            }

            // ∂yᵢ/∂uₗ = Σ_b term(i, b) ∂γ_b/∂uₗ
            InputMap::Encoded(encoder) => {
                let (blocks, inputs) = (self.blocks(), input.len());
                let mut gains: Scratch = smallvec![0.0; blocks];
                let mut room: Scratch = smallvec![0.0; blocks * inputs];
                let mut gain_slopes =
                    MatMut::from_column_major_slice_mut(&mut room, blocks, inputs);
                encoder.linearize_into(input, &mut gains, gain_slopes.as_mut())?;

                slopes.fill(0.0);
                for i in 0..slopes.nrows() {
                    for b in 0..blocks {
                        let term = term(i, b);
                        for l in 0..inputs {
                            slopes[(i, l)] += term * gain_slopes[(b, l)];
                        }
                    }
                }
            }
        }
        Ok(())
    }
}
