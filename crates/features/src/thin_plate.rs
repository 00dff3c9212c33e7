use faer::{Mat, MatMut, MatRef};

use crate::points::{Points, squared_distance};
use crate::{Encoder, Error, check};

/// Thin-plate splines `r² ln r`, where `r` is the distance from a centre. They need no width.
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
        for (i, centre) in self.centres.iter().enumerate() {
            let slope = log_of_square(squared_distance(centre, state)) + 1.0;
            (0..state.len()).for_each(|j| jacobian[(i, j)] = slope * (state[j] - centre[j]));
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
