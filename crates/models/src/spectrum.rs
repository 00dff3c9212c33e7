use faer::linalg::solvers::Solve;
use faer::{Mat, c64};
use liftline_dynamics::{Transitions, check};

use crate::{Error, Model};

/// The most features for which the eigenproblem is solved.
const MAX_FEATURES: usize = 2048;
/// Samples are encoded this many at a time.
const BLOCK: usize = 512;

/// The eigenvalues of a model at a held input, largest modulus first, and what goes with them.
#[derive(Clone, Debug)]
pub struct Spectrum<'a> {
    model: &'a Model,
    eigenvalues: Vec<c64>,
    /// Column `k` holds the coefficients of eigenfunction `k`: a left eigenvector of unit length.
    coefficients: Mat<c64>,
}

impl Model {
    /// The spectrum of [`Model::state_matrix`] at `input`, for at most 2,048 features.
    pub fn spectrum(&self, input: &[f64]) -> Result<Spectrum<'_>, Error> {
        let size = check::within(
            "the features of a spectrum",
            &[self.structure().feature_dim()],
            MAX_FEATURES,
        )?;
        let failure = || Error::Decomposition {
            what: "the spectrum",
        };
        let matrix = self.state_matrix(input)?;
        // The QR iteration squares its entries, which must not overflow.
        let scale = Some(matrix.norm_max())
            .filter(|scale| scale.is_normal())
            .unwrap_or(1.0);
        let eigen = Mat::from_fn(size, size, |i, j| matrix[(j, i)] / scale)
            .eigen()
            .map_err(|_| failure())?;
        let mut order: Vec<usize> = (0..size).collect();
        let key = |k: usize| (eigen.S()[k].norm(), eigen.S()[k].im);
        order.sort_by(|&a, &b| {
            key(b)
                .0
                .total_cmp(&key(a).0)
                .then(key(b).1.total_cmp(&key(a).1))
        });
        let eigenvalues: Vec<c64> = order.iter().map(|&k| eigen.S()[k] * scale).collect();
        let norms: Vec<f64> = eigen
            .U()
            .col_iter()
            .map(|vector| vector.norm_l2())
            .collect();
        let coefficients = Mat::from_fn(size, size, |i, k| {
            eigen.U()[(i, order[k])] / norms[order[k]]
        });
        // faer does not say whether its iteration converged, so the trace has to.
        let trace: f64 = (0..size)
            .map(|k| matrix[(k, k)] / scale - eigen.S()[k].re)
            .sum();
        let finite =
            trace.abs() <= 1e-8 * size as f64 && eigenvalues.iter().all(|value| value.is_finite());
        finite
            .then_some(Spectrum {
                model: self,
                eigenvalues,
                coefficients,
            })
            .ok_or_else(failure)
    }
}

impl Spectrum<'_> {
    /// The eigenvalues `λₖ` of one step.
    pub fn eigenvalues(&self) -> &[c64] {
        &self.eigenvalues
    }

    /// The largest modulus. A constant feature alone makes it 1.
    pub fn radius(&self) -> f64 {
        self.eigenvalues[0].norm()
    }

    /// The time `−dt / ln|λₖ|` in which each mode falls by a factor e: negative if it grows,
    /// infinite if it persists. It is in steps if the model has no sampling period.
    pub fn time_scales(&self) -> Vec<f64> {
        let scale = |decay: f64| {
            if decay.abs() < 1e-12 {
                f64::INFINITY
            } else {
                self.dt() / decay
            }
        };
        self.eigenvalues
            .iter()
            .map(|value| scale(-value.norm().ln()))
            .collect()
    }

    /// The frequency of each mode, in cycles per unit of time.
    pub fn frequencies(&self) -> Vec<f64> {
        self.eigenvalues
            .iter()
            .map(|value| value.arg().abs() / (std::f64::consts::TAU * self.dt()))
            .collect()
    }

    fn dt(&self) -> f64 {
        self.model.metadata().dt.unwrap_or(1.0)
    }

    fn coefficients(&self) -> Result<&Mat<c64>, Error> {
        let finite = self.coefficients.is_all_finite();
        finite
            .then_some(&self.coefficients)
            .ok_or(Error::Decomposition {
                what: "the eigenfunctions",
            })
    }

    /// The eigenfunctions `ψₖ` at an embedded state. Under the model, `ψₖ(x⁺) = λₖ ψₖ(x)`.
    pub fn eigenfunctions(&self, state: &[f64]) -> Result<Vec<c64>, Error> {
        let features = self.model.structure().encoder().encode(state)?;
        Ok(self
            .coefficients()?
            .col_iter()
            .map(|w| w.iter().zip(&features).map(|(w, z)| w * z).sum())
            .collect())
    }

    /// The modes `vₖ`, one per column, such that the measured state is `Σ vₖ ψₖ(x)` plus the
    /// decoder's offset. A defective matrix has none.
    pub fn modes(&self) -> Result<Mat<c64>, Error> {
        let (decoder, coefficients) = (self.model.decoder().matrix(), self.coefficients()?);
        let outputs = Mat::from_fn(
            decoder.ncols(),
            self.model.structure().state_dim(),
            |i, j| c64::new(decoder[(j, i)], 0.0),
        );
        let modes = coefficients.partial_piv_lu().solve(&outputs);
        let trusted = modes.is_all_finite() && modes.norm_max() <= 1e12 * outputs.norm_max();
        trusted
            .then(|| modes.transpose().to_owned())
            .ok_or(Error::Decomposition { what: "the modes" })
    }

    /// The residual `‖ψₖ(x⁺) − λₖ ψₖ(x)‖ / ‖ψₖ(x)‖` of each eigenpair over `samples` (ResDMD).
    ///
    /// It is near zero for an eigenvalue of the system, and large for one that only comes from
    /// the choice of features. The modelled effect of the input is taken out first. It is
    /// infinite for an eigenfunction that vanishes on the samples.
    pub fn residuals(&self, samples: &Transitions) -> Result<Vec<f64>, Error> {
        check::at_least_one("the number of samples", samples.len())?;
        let (encoder, size) = (self.model.structure().encoder(), self.eigenvalues.len());
        let coefficients = self.coefficients()?;
        let parts = Mat::from_fn(2 * size, size, |k, i| {
            [coefficients[(i, k / 2)].re, coefficients[(i, k / 2)].im][k % 2]
        });
        let (mut errors, mut sizes) = (vec![0.0f64; size], vec![0.0f64; size]);
        for start in (0..samples.len()).step_by(BLOCK) {
            let count = BLOCK.min(samples.len() - start);
            let (mut features, mut misses) = (Mat::zeros(size, count), Mat::zeros(size, count));
            for k in 0..count {
                encoder.encode_into(&samples.states()[start + k], features.col_as_slice_mut(k))?;
                self.model.advance_into(
                    features.col_as_slice(k),
                    &samples.inputs()[start + k],
                    misses.col_as_slice_mut(k),
                )?;
                let next = encoder.encode(&samples.next()[start + k])?;
                misses
                    .col_as_slice_mut(k)
                    .iter_mut()
                    .zip(next)
                    .for_each(|(miss, z)| *miss -= z);
            }
            for (norms, values) in [
                (&mut errors, &parts * misses),
                (&mut sizes, &parts * features),
            ] {
                norms
                    .iter_mut()
                    .enumerate()
                    .for_each(|(k, norm)| *norm = norm.hypot(values.subrows(2 * k, 2).norm_l2()));
            }
        }
        Ok(errors
            .iter()
            .zip(sizes)
            .map(|(error, size)| {
                if size > 0.0 {
                    error / size
                } else {
                    f64::INFINITY
                }
            })
            .collect())
    }
}
