//! The linear behaviour of a state-space model: its poles, steady gains and step responses.

use faer::linalg::solvers::Solve;
use faer::{Mat, c64};
use liftline_dynamics::{DiscreteSystem, Series, check};

use super::StateSpace;
use crate::{Error, eigen};

/// A pole this near to 1 is that of an integrator.
const UNIT_POLE: f64 = 1e-9;

/// How small deviations move: `x⁺ = A x + B v` and `y⁺ = C x + D v`, in the units of the data.
///
/// `v` is the input after its dead time. For a model without units this is exact everywhere.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Linearization {
    /// `A`.
    pub a: Mat<f64>,
    /// `B`.
    pub b: Mat<f64>,
    /// `C`.
    pub c: Mat<f64>,
    /// `D`.
    pub d: Mat<f64>,
    /// For each input, the rows from a change until it can show in the outputs.
    pub lags: Vec<usize>,
}

impl StateSpace {
    /// The linearisation at the mean of the model's hidden states, under `input`.
    pub fn linearization(&self, input: &[f64]) -> Result<Linearization, Error> {
        let (outputs, dim) = (self.output_dim(), self.state_dim());
        let mut jacobian = Mat::zeros(dim, dim + self.input_dim());
        self.linearize_into(
            &vec![0.0; dim],
            input,
            &mut vec![0.0; dim],
            jacobian.as_mut(),
        )?;

        let (c, d, a, b) = jacobian.get(.., outputs..).split_at(outputs, self.order());
        let step = usize::from(!self.feedthrough);
        Ok(Linearization {
            a: a.to_owned(),
            b: b.to_owned(),
            c: c.to_owned(),
            d: d.to_owned(),
            lags: self.dead_times.iter().map(|rows| rows + step).collect(),
        })
    }
}

impl Linearization {
    /// The eigenvalues of `A`, largest modulus first.
    pub fn poles(&self) -> Result<Vec<c64>, Error> {
        eigen::eigenvalues(self.a.as_ref())
    }

    /// `C (I − A)⁻¹ B + D`: how far each output (row) ends up moving per unit of each input
    /// (column). An output that integrates an input has an infinite gain.
    pub fn steady_gains(&self) -> Result<Mat<f64>, Error> {
        let order = self.a.nrows();
        let gains_at = |z: f64| {
            let shifted = Mat::<f64>::identity(order, order) * z - &self.a;
            &self.c * shifted.partial_piv_lu().solve(&self.b) + &self.d
        };
        let integrates = |pole: &c64| (pole - 1.0).norm() <= UNIT_POLE;
        if !self.poles()?.iter().any(integrates) {
            return Ok(gains_at(1.0));
        }

        // Approach z = 1: a gain that an integrator is part of grows tenfold with each tenth of
        // the distance, and the others settle.
        let near = gains_at(1.0 + 1e-7);
        let nearer = gains_at(1.0 + 1e-8);
        Ok(Mat::from_fn(near.nrows(), near.ncols(), |i, l| {
            if nearer[(i, l)].abs() > 5.0 * near[(i, l)].abs() {
                f64::INFINITY.copysign(nearer[(i, l)])
            } else {
                nearer[(i, l)]
            }
        }))
    }

    /// The change of the outputs in `rows` rows, from the row at which `input` steps up by 1.
    /// The response of an unstable model ends early, before it overflows.
    pub fn step_response(&self, input: usize, rows: usize) -> Result<Series, Error> {
        let outputs = self.c.nrows();
        check::within("the input", &[input + 1], self.lags.len())?;
        check::within(
            "the values of a response",
            &[rows, outputs],
            check::MAX_VALUES,
        )?;

        let waiting = self.lags[input].min(rows);
        let mut response = Series::from_flat(outputs, vec![0.0; waiting * outputs])?;
        let mut state = Mat::zeros(self.a.nrows(), 1);
        for _ in waiting..rows {
            let output = &self.c * &state + self.d.subcols(input, 1);
            state = &self.a * &state + self.b.subcols(input, 1);
            if !output.is_all_finite() {
                break;
            }
            response.push(output.col_as_slice(0))?;
        }
        Ok(response)
    }
}
