//! Covariance matrices, kept as square roots.

use faer::{Mat, MatRef, Side};
use liftline_dynamics::check;

use crate::{Error, MAX_STATES};

/// A correlation matrix may be asymmetric, or have a negative eigenvalue, by this much rounding.
const ROUNDING: f64 = 1e-8;

/// A symmetric positive semidefinite matrix `P`, kept as a factor `S` with `P = S Sᵀ`.
///
/// ```
/// use liftline_estimation::{Covariance, faer::mat};
///
/// let covariance = Covariance::new(mat![[4.0, 2.0], [2.0, 1.0]].as_ref())?;
/// assert!((covariance.deviations()[0] - 2.0).abs() < 1e-12);
/// assert!(Covariance::new(mat![[1.0, 2.0], [2.0, 1.0]].as_ref()).is_err());
/// # Ok::<(), liftline_estimation::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Covariance {
    factor: Mat<f64>,
}

impl Covariance {
    /// Factors `matrix`, which may be singular.
    ///
    /// # Errors
    /// [`Error::NotCovariance`] if it is not symmetric and positive semidefinite. That is judged
    /// on its correlations, so the units of the coordinates do not matter.
    pub fn new(matrix: MatRef<'_, f64>) -> Result<Self, Error> {
        Self::factored(matrix, ROUNDING)
    }

    /// The same for a matrix that is a covariance in theory, and that rounding may have spoiled.
    #[doc(hidden)]
    pub fn nearest(matrix: MatRef<'_, f64>) -> Result<Self, Error> {
        let root = |i: usize| matrix[(i, i)].max(0.0).sqrt();
        let limited = Mat::from_fn(matrix.nrows(), matrix.nrows(), |i, j| {
            let most = root(i) * root(j);
            matrix[(i, j)].max(-most).min(most)
        });
        check::matrix("a covariance", limited.shape(), matrix)?;
        Self::factored(limited.as_ref(), f64::INFINITY)
    }

    fn factored(matrix: MatRef<'_, f64>, rounding: f64) -> Result<Self, Error> {
        let dim = check::within("the size of a covariance", &[matrix.nrows()], MAX_STATES)?;
        check::matrix("a covariance", (dim, dim), matrix)?;

        // P = D C D, with the deviations D and the correlations C.
        let deviations: Vec<f64> = (0..dim).map(|i| matrix[(i, i)].sqrt()).collect();
        let correlations = Mat::from_fn(dim, dim, |i, j| match matrix[(i, j)] {
            0.0 => 0.0,
            entry => entry / deviations[i] / deviations[j],
        });
        let asymmetry = (&correlations - correlations.transpose()).norm_max();
        if !correlations.is_all_finite() || asymmetry > rounding {
            return Err(Error::NotCovariance);
        }

        // C = U Λ Uᵀ gives S = D U Λ^½. Directions with no variance but rounding are left out.
        let eigen = (correlations.self_adjoint_eigen(Side::Lower)).or(Err(Error::NotCovariance))?;
        let variances = eigen.S().column_vector();
        if variances.iter().any(|&variance| variance < -rounding) {
            return Err(Error::NotCovariance);
        }
        let negligible = 4.0 * f64::EPSILON * dim as f64;
        let kept: Vec<usize> = (0..dim).filter(|&k| variances[k] > negligible).collect();
        let factor = Mat::from_fn(dim, kept.len(), |i, k| {
            deviations[i] * eigen.U()[(i, kept[k])] * variances[kept[k]].sqrt()
        });
        Ok(Self { factor })
    }

    /// The covariance of independent coordinates with these standard deviations.
    pub fn from_deviations(deviations: &[f64]) -> Result<Self, Error> {
        let dim = deviations.len();
        for &deviation in deviations {
            check::non_negative("a standard deviation", deviation)?;
        }

        let noisy: Vec<usize> = (0..dim).filter(|&i| deviations[i] > 0.0).collect();
        check::within("the sources of noise", &[noisy.len()], MAX_STATES)?;
        check::within(
            "the size of a factor",
            &[dim, noisy.len()],
            check::MAX_VALUES,
        )?;
        let entry = |i: usize, k: usize| if noisy[k] == i { deviations[i] } else { 0.0 };
        Ok(Self {
            factor: Mat::from_fn(dim, noisy.len(), entry),
        })
    }

    /// The covariance `S Sᵀ` of `S e`, where the entries of `e` are independent with variance 1.
    pub fn from_factor(factor: MatRef<'_, f64>) -> Result<Self, Error> {
        check::within("the sources of noise", &[factor.ncols()], 4 * MAX_STATES)?;
        check::matrix("the factor of a covariance", factor.shape(), factor)?;
        Ok(Self {
            factor: factor.to_owned(),
        })
    }

    /// The number of coordinates.
    pub fn dim(&self) -> usize {
        self.factor.nrows()
    }

    /// A factor `S`, with a row for each coordinate and a column for each source of noise.
    pub fn factor(&self) -> MatRef<'_, f64> {
        self.factor.as_ref()
    }

    /// The matrix `P`.
    pub fn matrix(&self) -> Mat<f64> {
        &self.factor * self.factor.transpose()
    }

    /// The standard deviation of each coordinate.
    pub fn deviations(&self) -> Vec<f64> {
        self.factor.row_iter().map(|row| row.norm_l2()).collect()
    }
}
