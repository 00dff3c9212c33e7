//! What is measured of a state.

use faer::{Mat, MatMut, MatRef};
use liftline_dynamics::{self as dynamics, check};

use crate::{Error, MAX_STATES};

/// The readings `h(x)` that sensors without noise would give.
pub trait Sensor {
    /// The length of `x`.
    fn state_dim(&self) -> usize;

    /// The number of readings.
    fn reading_dim(&self) -> usize;

    /// Writes `h(x)` to `readings`, and `∂h/∂x` to `jacobian`.
    fn linearize_into(
        &self,
        state: &[f64],
        readings: &mut [f64],
        jacobian: MatMut<'_, f64>,
    ) -> Result<(), dynamics::Error>;
}

/// The readings `C x`.
#[derive(Clone, Debug, PartialEq)]
pub struct LinearSensor {
    matrix: Mat<f64>,
}

impl LinearSensor {
    /// Sensors from `C`, with a row for each reading.
    pub fn new(matrix: MatRef<'_, f64>) -> Result<Self, Error> {
        check::matrix("the sensor matrix", matrix.shape(), matrix)?;
        Ok(Self {
            matrix: matrix.to_owned(),
        })
    }

    /// Sensors on the first `readings` of `states` coordinates.
    pub fn leading(readings: usize, states: usize) -> Result<Self, Error> {
        check::within("the number of states", &[states], MAX_STATES)?;
        check::within("the number of readings", &[readings], states)?;
        Ok(Self {
            matrix: Mat::identity(readings, states),
        })
    }
}

impl Sensor for LinearSensor {
    fn state_dim(&self) -> usize {
        self.matrix.ncols()
    }

    fn reading_dim(&self) -> usize {
        self.matrix.nrows()
    }

    fn linearize_into(
        &self,
        state: &[f64],
        readings: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), dynamics::Error> {
        check::size("the state", self.state_dim(), state.len())?;
        check::size("the readings", self.reading_dim(), readings.len())?;
        check::shape("the Jacobian", self.matrix.shape(), jacobian.shape())?;

        for (reading, row) in readings.iter_mut().zip(self.matrix.row_iter()) {
            *reading = row.iter().zip(state).map(|(c, x)| c * x).sum();
        }
        jacobian.copy_from(&self.matrix);
        Ok(())
    }
}
