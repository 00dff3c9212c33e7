//! The eigenvalues, eigenfunctions and modes of a model.
//!
//! If `wᵀ A = λ wᵀ`, then `ψ(x) = wᵀ g(x)` is an eigenfunction of the model: `ψ(x⁺) = λ ψ(x)`.

use std::f64::consts::TAU;

use faer::linalg::solvers::Solve;
use faer::{Mat, c64};
use liftline_dynamics::{Transitions, check};

use crate::{Error, Kind, Model, eigen};

/// The most features for which the eigenproblem is solved.
const MAX_FEATURES: usize = 2048;
/// Samples are encoded this many at a time.
const BLOCK: usize = 512;
/// A modulus this near to 1 is 1. It is `√ε`, by which rounding splits a double eigenvalue, such
/// as that of an integrator and the constant that drives it.
const UNIT_MODULUS: f64 = 1.5e-8;
/// Modes this many times the size of their sum cancel to noise: the matrix is defective.
const MAX_CANCELLATION: f64 = 1e12;

/// The eigenvalues of a model at a held input, largest modulus first, and what goes with them.
///
/// ```
/// use liftline_models::{Model, Structure, faer::mat, features::Identity};
///
/// let structure = Structure::koopman(Identity::new(2)?)?;
/// let model = Model::new(structure, mat![[0.5, 1.0], [0.0, 0.9]].as_ref())?;
/// let spectrum = model.spectrum(&[])?;
/// assert_eq!(spectrum.radius(), 0.9);
/// assert_eq!(spectrum.time_scales()[0].round(), 9.0); // steps
/// # Ok::<(), liftline_models::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Spectrum<'a> {
    model: &'a Model,
    eigenvalues: Vec<c64>,
    /// `None` if the eigenvectors did not pass their check.
    eigenfunctions: Option<Eigenfunctions>,
}

#[derive(Clone, Debug)]
struct Eigenfunctions {
    /// Column `k` holds the coefficients `w` of eigenfunction `k`, and has unit length.
    coefficients: Mat<c64>,
    /// A natural unit for each row of the coefficients.
    units: Vec<f64>,
}

impl Model {
    /// The spectrum of [`Model::state_matrix`] at `input`, for at most 2,048 features. Of a
    /// state-space model it is the poles, with no eigenfunctions.
    ///
    /// # Errors
    /// [`Error::Decomposition`] if the eigenvalues do not pass a check of their residuals. If only
    /// the eigenvectors fail it, the methods that need them return that error instead.
    pub fn spectrum(&self, input: &[f64]) -> Result<Spectrum<'_>, Error> {
        self.check_eigenproblem()?;
        let matrix = self.state_matrix(input)?;

        match eigen::eigenpairs(matrix.transpose()) {
            Ok(pairs) => Ok(Spectrum {
                model: self,
                eigenvalues: pairs.values,
                eigenfunctions: Some(Eigenfunctions {
                    coefficients: pairs.right,
                    units: pairs.units,
                }),
            }),
            Err(_) => Ok(Spectrum {
                model: self,
                eigenvalues: eigen::eigenvalues(matrix.as_ref())?,
                eigenfunctions: None,
            }),
        }
    }

    /// The number of features, if they are few enough for a dense eigenproblem.
    pub(crate) fn check_eigenproblem(&self) -> Result<usize, Error> {
        let size = self.structure().feature_dim();
        check::within("the features of a spectrum", &[size], MAX_FEATURES)?;
        Ok(size)
    }
}

impl Spectrum<'_> {
    /// The eigenvalues `λₖ` of one step.
    pub fn eigenvalues(&self) -> &[c64] {
        &self.eigenvalues
    }

    /// The places of the eigenvalues that are the plant's: all but the 1 that features have which
    /// span the constant. That of a Markov chain is its stationary distribution, and stays.
    pub fn of_the_plant(&self) -> impl Iterator<Item = usize> + use<> {
        let is_chain = matches!(self.model.kind(), Kind::Markov | Kind::ControlledMarkov);
        let constant = self.model.constant_mode(&self.eigenvalues);
        (0..self.eigenvalues.len()).filter(move |&k| is_chain || Some(k) != constant)
    }

    /// The largest modulus. A constant feature alone makes it 1; [`Model::held_input_radius`]
    /// leaves that one out.
    pub fn radius(&self) -> f64 {
        self.eigenvalues[0].norm()
    }

    /// The time `−dt / ln|λₖ|` in which each mode falls by a factor e: negative if it grows. It is
    /// in steps if the model has no sampling period.
    ///
    /// It is infinite for the constant's mode, and for any modulus within 1.5e-8 of 1.
    pub fn time_scales(&self) -> Vec<f64> {
        let constant = self.model.constant_mode(&self.eigenvalues);
        let time_scale = |(k, value): (usize, &c64)| {
            let decay = -value.norm().ln();
            if constant == Some(k) || decay.abs() <= UNIT_MODULUS {
                f64::INFINITY
            } else {
                self.dt() / decay
            }
        };
        self.eigenvalues
            .iter()
            .enumerate()
            .map(time_scale)
            .collect()
    }

    /// The frequency of each mode, in cycles per unit of time.
    pub fn frequencies(&self) -> Vec<f64> {
        let frequency = |value: &c64| value.arg().abs() / (TAU * self.dt());
        self.eigenvalues.iter().map(frequency).collect()
    }

    /// The eigenfunctions `ψₖ` at an embedded state. Under the model, `ψₖ(x⁺) = λₖ ψₖ(x)`.
    pub fn eigenfunctions(&self, state: &[f64]) -> Result<Vec<c64>, Error> {
        let features = self.model.structure().encoder().encode(state)?;
        let coefficients = &self.checked_eigenfunctions()?.coefficients;

        // ψₖ = wₖᵀ z
        let values = coefficients
            .col_iter()
            .map(|w| w.iter().zip(&features).map(|(w, z)| w * z).sum());
        Ok(values.collect())
    }

    /// The modes `vₖ`, one per column, such that the measured state is `Σ vₖ ψₖ(x)` plus the
    /// decoder's offset.
    ///
    /// # Errors
    /// [`Error::Decomposition`] for a defective matrix, which has no modes.
    pub fn modes(&self) -> Result<Mat<c64>, Error> {
        let Eigenfunctions {
            coefficients,
            units,
        } = self.checked_eigenfunctions()?;
        let size = units.len();
        let n = self.model.structure().state_dim();
        let decoder = self.model.decoder().matrix();

        // C z = V Wᵀ z for every z, so W Vᵀ = Cᵀ. Solve that with each row in its natural unit.
        let basis = Mat::from_fn(size, size, |i, k| coefficients[(i, k)] / units[i]);
        let outputs = Mat::from_fn(size, n, |i, j| c64::from(decoder[(j, i)] / units[i]));
        let modes = basis.partial_piv_lu().solve(&outputs);

        // No term of the sum may dwarf the state that it adds up to.
        for k in 0..size {
            let length = basis.col(k).norm_l2();
            for j in 0..n {
                let term = length * modes[(k, j)].norm();
                if !term.is_finite() || term > MAX_CANCELLATION * outputs.col(j).norm_max() {
                    return Err(Error::Decomposition { what: "the modes" });
                }
            }
        }
        Ok(modes.transpose().to_owned())
    }

    /// The residual `‖ψₖ(x⁺) − λₖ ψₖ(x)‖ / ‖ψₖ(x)‖` of each eigenpair over `samples` (ResDMD).
    ///
    /// It is near zero for an eigenvalue of the system, and large for one that only comes from
    /// the choice of features. The modelled effect of the input is taken out first. It is
    /// infinite for an eigenfunction that vanishes on the samples.
    pub fn residuals(&self, samples: &Transitions) -> Result<Vec<f64>, Error> {
        check::at_least_one("the number of samples", samples.len())?;
        let encoder = self.model.structure().encoder();
        let coefficients = &self.checked_eigenfunctions()?.coefficients;
        let size = self.eigenvalues.len();

        // Rows 2k and 2k + 1 are the real and imaginary parts of wₖᵀ, so the products are real.
        let parts = Mat::from_fn(2 * size, size, |row, i| {
            let w = coefficients[(i, row / 2)];
            if row % 2 == 0 { w.re } else { w.im }
        });

        let mut errors = vec![0.0f64; size];
        let mut lengths = vec![0.0f64; size];
        for start in (0..samples.len()).step_by(BLOCK) {
            // z = g(x), and the model's miss W φ(z, u) − g(x⁺), with one column per sample.
            let count = BLOCK.min(samples.len() - start);
            let mut features = Mat::zeros(size, count);
            let mut misses = Mat::zeros(size, count);
            for (column, sample) in (start..start + count).enumerate() {
                let z = features.col_as_slice_mut(column);
                let miss = misses.col_as_slice_mut(column);
                encoder.encode_into(&samples.states()[sample], z)?;
                self.model
                    .advance_into(z, &samples.inputs()[sample], miss)?;
                let next = encoder.encode(&samples.next()[sample])?;
                for (miss, next) in miss.iter_mut().zip(next) {
                    *miss -= next;
                }
            }

            // wₖᵀ times the miss is λₖ ψₖ(x) − ψₖ(x⁺), and wₖᵀ z is ψₖ(x).
            let misses = &parts * misses;
            let values = &parts * features;
            for k in 0..size {
                errors[k] = errors[k].hypot(misses.subrows(2 * k, 2).norm_l2());
                lengths[k] = lengths[k].hypot(values.subrows(2 * k, 2).norm_l2());
            }
        }

        let relative = |(error, length): (f64, f64)| {
            if length > 0.0 {
                error / length
            } else {
                f64::INFINITY
            }
        };
        Ok(errors.into_iter().zip(lengths).map(relative).collect())
    }

    fn dt(&self) -> f64 {
        self.model.metadata().dt.unwrap_or(1.0)
    }

    fn checked_eigenfunctions(&self) -> Result<&Eigenfunctions, Error> {
        self.model.structure().require_lifted("an eigenfunction")?;
        self.eigenfunctions.as_ref().ok_or(Error::Decomposition {
            what: "the eigenfunctions",
        })
    }
}
