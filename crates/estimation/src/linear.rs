use faer::{Mat, MatMut, MatRef};
use liftline_dynamics::{self as dynamics, DiscreteSystem, check};

use crate::Error;

/// The system `x⁺ = A x + B u`.
///
/// ```
/// use liftline_estimation::dynamics::DiscreteSystem;
/// use liftline_estimation::{LinearSystem, faer::mat};
///
/// let lag = LinearSystem::new(mat![[0.5]].as_ref(), mat![[2.0]].as_ref())?;
/// assert_eq!(lag.step(&[4.0], &[1.0])?, [4.0]);
/// # Ok::<(), liftline_estimation::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct LinearSystem {
    /// `[A B]`, which is also the Jacobian.
    matrix: Mat<f64>,
}

impl LinearSystem {
    /// A system from a square `A`, and a `B` with as many rows. `B` may have no columns.
    pub fn new(a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Result<Self, Error> {
        let states = a.nrows();
        check::at_least_one("the number of states", states)?;
        check::matrix("the state matrix", (states, states), a)?;
        check::matrix("the input matrix", (states, b.ncols()), b)?;
        Ok(Self {
            matrix: faer::concat![[a, b]],
        })
    }
}

impl DiscreteSystem for LinearSystem {
    fn state_dim(&self) -> usize {
        self.matrix.nrows()
    }

    fn input_dim(&self) -> usize {
        self.matrix.ncols() - self.matrix.nrows()
    }

    fn step_into(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
    ) -> Result<(), dynamics::Error> {
        check::size("the state", self.state_dim(), state.len())?;
        check::size("the input", self.input_dim(), input.len())?;
        check::size("the next state", self.state_dim(), next.len())?;

        next.fill(0.0);
        for (j, value) in state.iter().chain(input).enumerate() {
            for (sum, entry) in next.iter_mut().zip(self.matrix.col_as_slice(j)) {
                *sum += entry * value;
            }
        }
        check::finite("the next state", next)
    }

    fn linearize_into(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), dynamics::Error> {
        check::shape("the Jacobian", self.matrix.shape(), jacobian.shape())?;
        jacobian.copy_from(&self.matrix);
        self.step_into(state, input, next)
    }
}
