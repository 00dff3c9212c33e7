//! The quadratic cost that the controllers minimise.

use faer::{Mat, MatRef, Side};

use crate::{Error, check};

/// The most states or inputs that a cost weighs.
const MAX_DIM: usize = 4096;
/// How far from symmetric rounding may leave a weight that is scaled to a unit diagonal.
const MAX_ASYMMETRY: f64 = 1e-9;
/// How far below zero rounding may leave its eigenvalues: about `ε` times [`MAX_DIM`].
const SEMIDEFINITE_SHIFT: f64 = 1e-12;

/// The stage cost `(x − x̄)ᵀ Q (x − x̄) + (u − ū)ᵀ R (u − ū)`. Both targets start at zero.
///
/// ```
/// use liftline_dynamics::QuadraticCost;
///
/// let cost = QuadraticCost::diagonal(&[1.0, 0.0], &[0.5])?.with_target(&[2.0, 0.0])?;
/// assert_eq!(cost.stage(&[5.0, 7.0], &[2.0])?, 11.0);
/// # Ok::<(), liftline_dynamics::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct QuadraticCost {
    q: Mat<f64>,
    r: Mat<f64>,
    target: Vec<f64>,
    input_target: Vec<f64>,
}

impl QuadraticCost {
    /// A cost from symmetric weights: `q` positive semidefinite, `r` positive definite.
    ///
    /// # Errors
    /// [`Error::NotDefinite`] if they are not.
    pub fn new(q: MatRef<'_, f64>, r: MatRef<'_, f64>) -> Result<Self, Error> {
        let q = weight("the state weight Q", q, false)?;
        let r = weight("the input weight R", r, true)?;
        Ok(Self {
            target: vec![0.0; q.nrows()],
            input_target: vec![0.0; r.nrows()],
            q,
            r,
        })
    }

    /// A cost from the diagonals of `Q` and `R`.
    pub fn diagonal(q: &[f64], r: &[f64]) -> Result<Self, Error> {
        check::within("the size of a weight", &[q.len().max(r.len())], MAX_DIM)?;
        for &value in q {
            check::non_negative("a state weight", value)?;
        }
        for &value in r {
            check::positive("an input weight", value)?;
        }

        let diagonal = |values: &[f64]| {
            Mat::from_fn(values.len(), values.len(), |i, j| {
                if i == j { values[i] } else { 0.0 }
            })
        };
        Self::new(diagonal(q).as_ref(), diagonal(r).as_ref())
    }

    /// Sets the state `x̄` to steer to.
    pub fn with_target(self, target: &[f64]) -> Result<Self, Error> {
        check::vector("the target", self.target.len(), target)?;
        Ok(Self {
            target: target.to_vec(),
            ..self
        })
    }

    /// Sets the input `ū` that costs nothing.
    pub fn with_input_target(self, target: &[f64]) -> Result<Self, Error> {
        check::vector("the input target", self.input_target.len(), target)?;
        Ok(Self {
            input_target: target.to_vec(),
            ..self
        })
    }

    /// The state weight `Q`.
    #[inline]
    pub fn q(&self) -> MatRef<'_, f64> {
        self.q.as_ref()
    }

    /// The input weight `R`.
    #[inline]
    pub fn r(&self) -> MatRef<'_, f64> {
        self.r.as_ref()
    }

    /// The state target.
    #[inline]
    pub fn target(&self) -> &[f64] {
        &self.target
    }

    /// The input target.
    #[inline]
    pub fn input_target(&self) -> &[f64] {
        &self.input_target
    }

    /// The cost of one state and one input.
    pub fn stage(&self, state: &[f64], input: &[f64]) -> Result<f64, Error> {
        check::size("the state", self.target.len(), state.len())?;
        check::size("the input", self.input_target.len(), input.len())?;

        let state_cost = quadratic_form(&self.q, state, &self.target);
        let input_cost = quadratic_form(&self.r, input, &self.input_target);
        let cost = state_cost + input_cost;
        check::finite("the cost", &[cost])?;
        Ok(cost)
    }
}

/// `eᵀ W e` for `e = value − target`.
#[inline]
fn quadratic_form(weight: &Mat<f64>, value: &[f64], target: &[f64]) -> f64 {
    let errors = || {
        value
            .iter()
            .zip(target)
            .map(|(value, target)| value - target)
    };
    let mut total = 0.0;
    for (j, error) in errors().enumerate() {
        let column = weight.col_as_slice(j);
        let weighted: f64 = column.iter().zip(errors()).map(|(w, e)| w * e).sum();
        total += error * weighted;
    }
    total
}

/// The symmetric part of `matrix`, which must be all of it and have no negative eigenvalue. If
/// `strictly`, it must have no zero eigenvalue either.
fn weight(what: &'static str, matrix: MatRef<'_, f64>, strictly: bool) -> Result<Mat<f64>, Error> {
    let size = check::within(what, &[matrix.nrows()], MAX_DIM)?;
    check::at_least_one(what, size)?;
    check::matrix(what, (size, size), matrix)?;

    // Sᵢⱼ = Wᵢⱼ / √|Wᵢᵢ Wⱼⱼ| is the same in any units. It is infinite, and so refused, where a
    // variable with no weight of its own has one jointly with another.
    let roots: Vec<f64> = (0..size).map(|i| matrix[(i, i)].abs().sqrt()).collect();
    let scaled = Mat::from_fn(size, size, |i, j| {
        if matrix[(i, j)] == 0.0 {
            0.0
        } else {
            matrix[(i, j)] / roots[i] / roots[j]
        }
    });

    // A Cholesky factor exists only for a positive definite matrix.
    let shift = if strictly { 0.0 } else { SEMIDEFINITE_SHIFT };
    let shifted = &scaled + Mat::<f64>::identity(size, size) * shift;
    let valid = scaled.is_all_finite()
        && (&scaled - scaled.transpose()).norm_max() <= MAX_ASYMMETRY
        && shifted.llt(Side::Lower).is_ok();
    if !valid {
        return Err(Error::NotDefinite { what, strictly });
    }

    Ok(Mat::from_fn(size, size, |i, j| {
        0.5 * matrix[(i, j)] + 0.5 * matrix[(j, i)]
    }))
}
