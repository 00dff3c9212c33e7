//! Changes of units.

use faer::MatRef;
use serde::{Deserialize, Serialize};

use crate::points::unit_of;
use crate::{Error, check};

/// A standard deviation under this share of the largest value is rounding: some fifty times `ε`.
const CONSTANT: f64 = 1e-14;

/// The change of units `(x − centre) / scale`, coordinate by coordinate.
///
/// ```
/// use liftline_features::{Scaling, faer::mat};
///
/// let scaling = Scaling::standardize(mat![[4.0, 8.0]].as_ref())?;
/// let mut scaled = [0.0];
/// scaling.apply_into(&[10.0], &mut scaled)?;
/// assert_eq!(scaled, [2.0]);
/// # Ok::<(), liftline_features::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Scaling {
    centre: Vec<f64>,
    scale: Vec<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Unchecked {
    centre: Vec<f64>,
    scale: Vec<f64>,
}

impl TryFrom<Unchecked> for Scaling {
    type Error = Error;

    fn try_from(stored: Unchecked) -> Result<Self, Error> {
        Self::new(&stored.centre, &stored.scale)
    }
}

impl Scaling {
    /// A scaling from its centres and positive scales.
    pub fn new(centre: &[f64], scale: &[f64]) -> Result<Self, Error> {
        check::size("the scales", centre.len(), scale.len())?;
        check::finite("the centre", centre)?;
        for &scale in scale {
            check::positive("a scale", scale)?;
        }
        Ok(Self {
            centre: centre.to_vec(),
            scale: scale.to_vec(),
        })
    }

    /// The scaling that changes nothing.
    pub fn identity(dim: usize) -> Result<Self, Error> {
        check::state_dim(dim.max(1))?;
        Self::new(&vec![0.0; dim], &vec![1.0; dim])
    }

    /// The mean and standard deviation of the columns of `points`.
    ///
    /// A coordinate that is constant to rounding is scaled by its size instead, or by 1 if zero.
    pub fn standardize(points: MatRef<'_, f64>) -> Result<Self, Error> {
        let count = check::count("the number of points", &[points.ncols()], usize::MAX)? as f64;
        check::matrix("the points", points)?;

        let mut centre = Vec::new();
        let mut scale = Vec::new();
        for values in points.row_iter() {
            // In units of the largest value, so that no square overflows or vanishes, and from the
            // first value, so that a large offset does not swamp the sum.
            let size = unit_of(values.norm_max());
            let first = values[0] / size;
            let shifted = || values.iter().map(|x| x / size - first);

            let mean = shifted().sum::<f64>() / count;
            let variance = shifted().map(|x| (x - mean).powi(2)).sum::<f64>() / count;
            let deviation = variance.sqrt();

            centre.push((first + mean) * size);
            if deviation > CONSTANT {
                scale.push((deviation * size).max(f64::MIN_POSITIVE));
            } else {
                scale.push(size);
            }
        }
        Self::new(&centre, &scale)
    }

    /// The number of coordinates.
    pub fn dim(&self) -> usize {
        self.centre.len()
    }

    /// What is subtracted.
    #[inline]
    pub fn centre(&self) -> &[f64] {
        &self.centre
    }

    /// What is divided by.
    #[inline]
    pub fn scale(&self) -> &[f64] {
        &self.scale
    }

    /// Writes `point` in the new units.
    #[inline]
    pub fn apply_into(&self, point: &[f64], scaled: &mut [f64]) -> Result<(), Error> {
        check::size("the point to scale", self.dim(), point.len())?;
        check::size("the scaled point", self.dim(), scaled.len())?;

        let units = self.centre.iter().zip(&self.scale);
        for ((scaled, x), (centre, scale)) in scaled.iter_mut().zip(point).zip(units) {
            *scaled = (x - centre) / scale;
        }
        check::finite("the scaled point", scaled)
    }
}
