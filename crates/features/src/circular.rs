//! An encoder that sees angles as points on a circle.

use std::f64::consts::TAU;

use faer::MatMut;
use smallvec::{SmallVec, smallvec};

use crate::encoder::coordinate;
use crate::{Encoder, Error, Features, Scratch, check};

/// Room for the inner Jacobian, which stays on the stack for encoders of ordinary size.
type Slopes = SmallVec<[f64; 1024]>;

/// Another encoder, on a state in which each angle is replaced by its cosine, and which is followed
/// by their sines. The features then come round with the angles, and have no seam.
///
/// ```
/// use liftline_features::{Circular, Encoder, Identity};
///
/// // A heading in degrees, and a speed.
/// let encoder = Circular::new(&[0], 360.0, Identity::new(3)?)?;
/// assert_eq!(encoder.encode(&[0.0, 7.0])?, [1.0, 7.0, 0.0]);
/// # Ok::<(), liftline_features::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Circular {
    pub(crate) angles: Vec<usize>,
    pub(crate) period: f64,
    pub(crate) inner: Features,
}

impl Circular {
    /// The increasing, 0-based coordinates `angles` come round after `period`. `inner` takes one
    /// coordinate more for each of them.
    pub fn new(angles: &[usize], period: f64, inner: impl Into<Features>) -> Result<Self, Error> {
        let inner = inner.into();
        check::positive("the period", period)?;
        let dim = check::state_dim(inner.state_dim().saturating_sub(angles.len()))?;
        for (k, &j) in angles.iter().enumerate() {
            let is_valid = j < dim && (k == 0 || angles[k - 1] < j);
            let requirement = "within the state and above the one before";
            check::setting("an angle", j as f64, is_valid, requirement)?;
        }

        Ok(Self {
            angles: angles.to_vec(),
            period,
            inner,
        })
    }

    /// The state as the inner encoder sees it.
    fn on_circles(&self, state: &[f64]) -> Result<Scratch, Error> {
        check::state(self.state_dim(), state)?;
        let mut point = Scratch::from_slice(state);
        for &j in &self.angles {
            let (sin, cos) = (TAU / self.period * state[j]).sin_cos();
            point[j] = cos;
            point.push(sin);
        }
        Ok(point)
    }
}

impl Encoder for Circular {
    fn state_dim(&self) -> usize {
        self.inner.state_dim() - self.angles.len()
    }

    fn feature_dim(&self) -> usize {
        self.inner.feature_dim()
    }

    fn encode_into(&self, state: &[f64], features: &mut [f64]) -> Result<(), Error> {
        self.inner.encode_into(&self.on_circles(state)?, features)
    }

    fn linearize_into(
        &self,
        state: &[f64],
        features: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        check::jacobian(self, jacobian.shape())?;
        let point = self.on_circles(state)?;
        let rows = self.feature_dim();
        let mut room: Slopes = smallvec![0.0; rows * point.len()];
        let mut slopes = MatMut::from_column_major_slice_mut(&mut room, rows, point.len());
        (self.inner).linearize_into(&point, features, slopes.as_mut())?;
        jacobian.copy_from(slopes.as_ref().subcols(0, state.len()));

        // ∂z/∂θ = ω (cos · ∂z/∂sin − sin · ∂z/∂cos), with ω = 2π / period.
        let frequency = TAU / self.period;
        for (of_sine, &j) in (state.len()..).zip(&self.angles) {
            for i in 0..rows {
                let turning = point[j] * slopes[(i, of_sine)] - point[of_sine] * slopes[(i, j)];
                jacobian[(i, j)] = frequency * turning;
            }
        }
        Ok(())
    }

    fn name(&self, index: usize, states: &[String]) -> String {
        let own = |j: usize| coordinate(states, j);
        let mut names: Vec<String> = (0..self.state_dim()).map(own).collect();
        for &j in &self.angles {
            names[j] = format!("cos({})", own(j));
            names.push(format!("sin({})", own(j)));
        }
        self.inner.name(index, &names)
    }

    /// Only the features that do not move with any angle are.
    fn is_affine(&self, index: usize) -> bool {
        if !self.inner.is_affine(index) {
            return false;
        }

        // An affine feature of a sine and a cosine differs between two of three places.
        let at = |share: f64| {
            let mut state = vec![0.0; self.state_dim()];
            for &j in &self.angles {
                state[j] = share * self.period;
            }
            self.encode(&state).ok().map(|features| features[index])
        };
        at(0.0) == at(0.25) && at(0.0) == at(0.5)
    }

    fn is_distribution(&self) -> bool {
        self.inner.is_distribution()
    }

    fn spans_constant(&self) -> bool {
        self.inner.spans_constant()
    }
}
