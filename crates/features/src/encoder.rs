//! The trait of all encoders, and a shared handle on one.

use std::any::Any;
use std::fmt::Debug;
use std::ops::Deref;
use std::sync::Arc;

use faer::{Mat, MatMut};

use crate::{Decoder, Error, check, differences};

/// A map from a state to features: the encoding (5) or the lifting (16).
///
/// Three methods are required. Models on your own encoder fit, predict and control like any
/// other, but cannot be saved to a file.
///
/// ```
/// use liftline_features::{Encoder, Error};
///
/// /// An angle as a point on the unit circle.
/// #[derive(Debug)]
/// struct Angle;
///
/// impl Encoder for Angle {
///     fn state_dim(&self) -> usize {
///         1
///     }
///
///     fn feature_dim(&self) -> usize {
///         2
///     }
///
///     fn encode_into(&self, state: &[f64], features: &mut [f64]) -> Result<(), Error> {
///         features.copy_from_slice(&[state[0].cos(), state[0].sin()]);
///         Ok(())
///     }
/// }
///
/// assert_eq!(Angle.encode(&[0.0])?, [1.0, 0.0]);
/// # Ok::<(), liftline_features::Error>(())
/// ```
pub trait Encoder: Any + Debug + Send + Sync {
    /// The length of the state, `n`.
    fn state_dim(&self) -> usize;

    /// The number of features, `N`.
    fn feature_dim(&self) -> usize;

    /// Writes `g(x)` to `features`.
    fn encode_into(&self, state: &[f64], features: &mut [f64]) -> Result<(), Error>;

    /// Does [`encode_into`](Self::encode_into) for each of the `states`, which follow each other,
    /// and so do their `features`. An encoder overrides it if that saves work.
    fn encode_each_into(&self, states: &[f64], features: &mut [f64]) -> Result<(), Error> {
        check::each(self, states, features)?;
        let outputs = features.chunks_exact_mut(self.feature_dim());
        for (state, features) in states.chunks_exact(self.state_dim()).zip(outputs) {
            self.encode_into(state, features)?;
        }
        Ok(())
    }

    /// Writes `g(x)` to `features`, and the `N × n` matrix `∂g/∂x` to `jacobian`.
    ///
    /// The default takes central differences, with steps that it adapts to the scale of each
    /// coordinate.
    fn linearize_into(
        &self,
        state: &[f64],
        features: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        check::call(self, state, features)?;
        check::jacobian(self, jacobian.shape())?;
        self.encode_into(state, features)?;

        let mut point = state.to_vec();
        for (j, &original) in state.iter().enumerate() {
            let slopes = differences::slopes(original, features, |moved, result| {
                point[j] = moved;
                self.encode_into(&point, result)?;
                check::finite("the features", result)
            })?;
            point[j] = original;

            for (i, slope) in slopes.into_iter().enumerate() {
                jacobian[(i, j)] = slope;
            }
        }
        check::matrix("the Jacobian", jacobian.as_ref())
    }

    /// Returns `g(x)`, with its argument and its result checked.
    fn encode(&self, state: &[f64]) -> Result<Vec<f64>, Error> {
        check::state(self.state_dim(), state)?;
        let mut features = vec![0.0; self.feature_dim()];
        self.encode_into(state, &mut features)?;
        check::finite("the features", &features)?;
        Ok(features)
    }

    /// Replaces the contents of `entries` with the non-zero features, as `(index, value)`.
    fn encode_sparse_into(
        &self,
        state: &[f64],
        entries: &mut Vec<(usize, f64)>,
    ) -> Result<(), Error> {
        entries.clear();
        for (index, value) in self.encode(state)?.into_iter().enumerate() {
            if value != 0.0 {
                entries.push((index, value));
            }
        }
        Ok(())
    }

    /// The most features that are non-zero at one state.
    fn max_nonzeros(&self) -> usize {
        self.feature_dim()
    }

    /// The name of feature `index`, given a name for each coordinate. Missing ones are `x1`,
    /// `x2` and so on.
    fn name(&self, index: usize, _states: &[String]) -> String {
        format!("z{}", index.saturating_add(1))
    }

    /// The names of all features.
    fn names(&self, states: &[String]) -> Vec<String> {
        (0..self.feature_dim())
            .map(|index| self.name(index, states))
            .collect()
    }

    /// Whether the features are non-negative and sum to one at every state.
    fn is_distribution(&self) -> bool {
        false
    }

    /// Whether some combination of the features is 1 at every state.
    fn spans_constant(&self) -> bool {
        self.is_distribution()
    }

    /// Whether feature `index` is known to be a constant or linear in the state.
    fn is_affine(&self, _index: usize) -> bool {
        false
    }

    /// The state that each feature stands for, one per column, if the features have centres.
    fn centres(&self) -> Option<Mat<f64>> {
        None
    }

    /// The decoder that needs no data: the state itself where it is among the features, or the
    /// expectation (11) for a distribution with centres. Otherwise use [`Decoder::fit`].
    fn decoder(&self) -> Option<Decoder> {
        if !self.is_distribution() {
            return None;
        }
        Decoder::expectation(self.centres()?.as_ref()).ok()
    }
}

/// The name of coordinate `j`.
pub(crate) fn coordinate(states: &[String], j: usize) -> String {
    match states.get(j) {
        Some(name) => name.clone(),
        None => format!("x{}", j + 1),
    }
}

/// A shared handle on any [`Encoder`], cheap to clone. Built-in encoders serialise through it.
///
/// ```
/// use liftline_features::{Features, Polynomial};
///
/// let features = Features::from(Polynomial::new(1, 2)?);
/// assert_eq!(features.encode(&[3.0])?, [1.0, 3.0, 9.0]);
/// assert!(features.downcast_ref::<Polynomial>().is_some());
/// # Ok::<(), liftline_features::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Features(Arc<dyn Encoder>);

impl Features {
    /// The encoder, if it has type `E`.
    pub fn downcast_ref<E: Encoder>(&self) -> Option<&E> {
        (&*self.0 as &dyn Any).downcast_ref()
    }
}

/// Handles are equal if they share one encoder, or hold built-in encoders with equal settings.
impl PartialEq for Features {
    fn eq(&self, other: &Self) -> bool {
        if Arc::ptr_eq(&self.0, &other.0) {
            return true;
        }
        let recipe = self.recipe();
        recipe.is_some() && recipe == other.recipe()
    }
}

impl<E: Encoder> From<E> for Features {
    fn from(encoder: E) -> Self {
        Self(Arc::new(encoder))
    }
}

impl From<&Features> for Features {
    fn from(features: &Features) -> Self {
        features.clone()
    }
}

impl Deref for Features {
    type Target = dyn Encoder;

    #[inline]
    fn deref(&self) -> &dyn Encoder {
        &*self.0
    }
}
