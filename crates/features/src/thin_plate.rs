//! Radial splines that grow with the distance from their centres.

use faer::{Mat, MatMut, MatRef};

use crate::points::{Points, squared_distance};
use crate::{Encoder, Error, check};

/// Thin-plate splines `r² ln r`, where `r` is the distance from a centre. They need no width.
///
/// The logarithm depends on the unit of `r`, so give them a [standardised](crate::Standardized)
/// state.
///
/// ```
/// use liftline_features::{Encoder, ThinPlate, faer::mat};
///
/// let splines = ThinPlate::new(mat![[0.0]].as_ref())?;
/// assert!((splines.encode(&[2.0])?[0] - 4.0 * 2f64.ln()).abs() < 1e-15);
/// # Ok::<(), liftline_features::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ThinPlate {
    pub(crate) centres: Points,
}

impl ThinPlate {
    /// One spline for each column of `centres`.
    pub fn new(centres: MatRef<'_, f64>) -> Result<Self, Error> {
        check::feature_dim(&[centres.ncols()])?;
        Ok(Self {
            centres: Points::new("the centres", centres)?,
        })
    }
}

/// `ln r²`, kept finite at the centre, where it is only ever multiplied by zero.
fn log_of_square(square: f64) -> f64 {
    square.max(f64::MIN_POSITIVE).ln()
}

impl Encoder for ThinPlate {
    fn state_dim(&self) -> usize {
        self.centres.dim()
    }

    fn feature_dim(&self) -> usize {
        self.centres.len()
    }

    fn encode_into(&self, state: &[f64], features: &mut [f64]) -> Result<(), Error> {
        check::call(self, state, features)?;

        // r² ln r = ½ r² ln r²
        for (z, centre) in features.iter_mut().zip(self.centres.iter()) {
            let square = squared_distance(centre, state);
            *z = 0.5 * square * log_of_square(square);
        }
        check::finite("the features", features)
    }

    fn linearize_into(
        &self,
        state: &[f64],
        features: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        check::jacobian(self, jacobian.shape())?;
        self.encode_into(state, features)?;

        // ∂z/∂x = (ln r² + 1) (x − c)
        for (i, centre) in self.centres.iter().enumerate() {
            let slope = log_of_square(squared_distance(centre, state)) + 1.0;
            for j in 0..state.len() {
                jacobian[(i, j)] = slope * (state[j] - centre[j]);
            }
        }
        Ok(())
    }

    fn name(&self, index: usize, _: &[String]) -> String {
        format!("spline[{index}]")
    }

    fn centres(&self) -> Option<Mat<f64>> {
        Some(self.centres.as_mat().to_owned())
    }
}
