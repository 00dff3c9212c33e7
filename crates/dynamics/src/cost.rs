use faer::{Mat, MatRef, Side};

use crate::{Error, check};

/// The most states or inputs that a cost weighs.
const MAX_DIM: usize = 4096;

/// The stage cost `(x − x̄)ᵀ Q (x − x̄) + (u − ū)ᵀ R (u − ū)`. Both targets start at zero.
#[derive(Clone, Debug, PartialEq)]
pub struct QuadraticCost {
    q: Mat<f64>,
    r: Mat<f64>,
    target: Vec<f64>,
    input_target: Vec<f64>,
}

impl QuadraticCost {
    /// A cost from symmetric weights: `q` positive semidefinite, `r` positive definite.
    pub fn new(q: MatRef<'_, f64>, r: MatRef<'_, f64>) -> Result<Self, Error> {
        let (q, r) = (
            weight("the state weight Q", q, false)?,
            weight("the input weight R", r, true)?,
        );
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
        q.iter()
            .try_for_each(|&value| check::non_negative("a state weight", value))?;
        r.iter()
            .try_for_each(|&value| check::positive("an input weight", value))?;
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
        let form = |weight: &Mat<f64>, value: &[f64], target: &[f64]| {
            let errors = || {
                value
                    .iter()
                    .zip(target)
                    .map(|(value, target)| value - target)
            };
            errors()
                .enumerate()
                .map(|(j, e)| {
                    e * weight
                        .col_as_slice(j)
                        .iter()
                        .zip(errors())
                        .map(|(w, e)| w * e)
                        .sum::<f64>()
                })
                .sum::<f64>()
        };
        let cost = form(&self.q, state, &self.target) + form(&self.r, input, &self.input_target);
        check::finite("the cost", &[cost]).map(|()| cost)
    }
}

/// The symmetric part of `matrix`, which must be all of it and have no negative eigenvalue.
fn weight(what: &'static str, matrix: MatRef<'_, f64>, definite: bool) -> Result<Mat<f64>, Error> {
    let size = check::within(what, &[matrix.nrows()], MAX_DIM)?;
    check::at_least_one(what, size)?;
    check::matrix(what, (size, size), matrix)?;
    let unit = Some(matrix.norm_max())
        .filter(|unit| unit.is_normal())
        .unwrap_or(1.0);
    let shifted = Mat::from_fn(size, size, |i, j| {
        matrix[(i, j)] / unit + if i == j && !definite { 1e-12 } else { 0.0 }
    });
    let valid =
        (&shifted - shifted.transpose()).norm_max() <= 1e-9 && shifted.llt(Side::Lower).is_ok();
    let symmetric = Mat::from_fn(size, size, |i, j| {
        0.5 * matrix[(i, j)] + 0.5 * matrix[(j, i)]
    });
    valid.then_some(symmetric).ok_or(Error::NotDefinite {
        what,
        strictly: definite,
    })
}
