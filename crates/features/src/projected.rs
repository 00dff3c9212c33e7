//! An encoder of some linear combinations of the state.

use faer::{Mat, MatMut, MatRef};
use smallvec::smallvec;

use crate::points::Points;
use crate::{Encoder, Error, Features, Scratch, check};

/// The features `g(Wᵀx)`: another encoder, on the components of the state along some directions.
///
/// With the leading principal directions this reduces a wide state; with differences of its
/// coordinates it hides their level.
///
/// ```
/// use liftline_features::{Encoder, Polynomial, Projected, faer::mat};
///
/// let of_difference = Projected::new(mat![[1.0], [-1.0]].as_ref(), Polynomial::new(1, 2)?)?;
/// assert_eq!(of_difference.encode(&[5.0, 2.0])?, [1.0, 3.0, 9.0]);
/// # Ok::<(), liftline_features::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Projected {
    pub(crate) directions: Points,
    pub(crate) inner: Features,
}

impl Projected {
    /// Passes to `inner` one component for each column of `directions`.
    pub fn new(directions: MatRef<'_, f64>, inner: impl Into<Features>) -> Result<Self, Error> {
        let inner = inner.into();
        check::size("the directions", inner.state_dim(), directions.ncols())?;
        Ok(Self {
            directions: Points::new("the directions", directions)?,
            inner,
        })
    }

    fn components(&self, state: &[f64]) -> Result<Scratch, Error> {
        check::state(self.state_dim(), state)?;
        let along =
            |direction: &[f64]| -> f64 { direction.iter().zip(state).map(|(w, x)| w * x).sum() };
        Ok(self.directions.iter().map(along).collect())
    }
}

impl Encoder for Projected {
    fn state_dim(&self) -> usize {
        self.directions.dim()
    }

    fn feature_dim(&self) -> usize {
        self.inner.feature_dim()
    }

    fn encode_into(&self, state: &[f64], features: &mut [f64]) -> Result<(), Error> {
        self.inner.encode_into(&self.components(state)?, features)
    }

    fn linearize_into(
        &self,
        state: &[f64],
        features: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        check::jacobian(self, jacobian.shape())?;
        let components = self.components(state)?;
        let count = components.len();

        // With more components than coordinates, the inner Jacobian has no room in this one.
        if count > state.len() {
            let mut inner = Mat::zeros(features.len(), count);
            (self.inner).linearize_into(&components, features, inner.as_mut())?;
            jacobian.copy_from(inner * self.directions.as_mat().transpose());
            return Ok(());
        }

        // The inner Jacobian goes into the first columns, and each row is then multiplied by Wᵀ.
        let packed = jacobian.as_mut().subcols_mut(0, count);
        self.inner.linearize_into(&components, features, packed)?;
        let mut slopes: Scratch = smallvec![0.0; count];
        for i in 0..features.len() {
            for (k, slope) in slopes.iter_mut().enumerate() {
                *slope = jacobian[(i, k)];
            }
            jacobian.as_mut().row_mut(i).fill(0.0);
            for (slope, direction) in slopes.iter().zip(self.directions.iter()) {
                for (j, w) in direction.iter().enumerate() {
                    jacobian[(i, j)] += slope * w;
                }
            }
        }
        Ok(())
    }

    fn name(&self, index: usize, _: &[String]) -> String {
        let components: Vec<String> = (1..=self.directions.len())
            .map(|k| format!("c{k}"))
            .collect();
        self.inner.name(index, &components)
    }

    fn is_distribution(&self) -> bool {
        self.inner.is_distribution()
    }

    fn is_affine(&self, index: usize) -> bool {
        self.inner.is_affine(index)
    }

    fn spans_constant(&self) -> bool {
        self.inner.spans_constant()
    }
}
