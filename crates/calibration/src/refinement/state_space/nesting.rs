//! A second start for the first units: the smallest model that has them, with spare states.
//!
//! A linear model of a very nonlinear plant spends its states on the nonlinearity, and a descent
//! from there often ends far from the best. With one state for each output there are none to
//! misspend. A larger model contains that one, so it should never end up fitting worse.

use faer::Mat;
use liftline_models::Network;

use super::descent::Outcome;
use super::effort::Effort;
use super::parameters::Parameters;
use super::{Draft, Shape};
use crate::Error;
use crate::subspace::stretch::Stretch;

/// States that lower a linear model's mean square error by this factor are the plant's own.
const GAIN_OF_REAL_STATES: f64 = 4.0;
/// The first spare state lags the inputs by this many rows, and each further one by twice as many.
const FIRST_LAG: f64 = 1.5;

impl Draft {
    /// The descent of this linear draft's simulation from the smallest model with `units`. `None`
    /// where its states explain more than those units do.
    pub(super) fn descend_from_smallest(
        &mut self,
        stretches: &[Stretch],
        units: usize,
        effort: Effort,
    ) -> Result<Option<Outcome>, Error> {
        let shape = Shape {
            order: self.shape.integrating.len(),
            ..self.shape.clone()
        };
        if shape.order >= self.shape.order || shape.segment.is_none() || shape.integrators() > 0 {
            return Ok(None);
        }

        let own_misfit: f64 = self.linear_errors.iter().sum();
        let mut smallest = match Self::linear(stretches, &shape, &self.cancellation) {
            Err(Error::StateSpaceDiverged) => return Ok(None),
            smallest => smallest?,
        };
        let mut grown = None;
        if smallest.linear_errors.iter().sum::<f64>() < GAIN_OF_REAL_STATES * own_misfit {
            grown = Some(smallest.descend_with_fresh_units(stretches, units, effort)?);
        }
        self.work += smallest.work;

        let Some(grown) = grown.filter(|grown| grown.misfit < own_misfit) else {
            return Ok(None);
        };
        let start = with_spare_states(&grown.parameters, self.shape.order);
        Ok(Some(self.descend(
            start,
            stretches,
            self.errors(),
            effort,
        )?))
    }
}

/// `model` with `order` states. The new ones are lags of the inputs, and act on nothing yet.
fn with_spare_states(model: &Parameters, order: usize) -> Parameters {
    let network = &model.network;
    let (outputs, own) = (network.outputs, network.order());
    let widened = |matrix: &Mat<f64>| {
        let (on_states, on_others) = matrix.split_at_col(own);
        let on_spare = Mat::<f64>::zeros(matrix.nrows(), order - own);
        faer::concat![[on_states, on_spare, on_others]]
    };

    let mut weights = widened(&network.weights);
    weights.resize_with(outputs + order, weights.ncols(), |_, _| 0.0);
    let inputs = network.affine_dim() - 1 - own;
    for (spare, state) in (own..order).enumerate() {
        let pole = (-1.0 / (FIRST_LAG * 2f64.powi(spare as i32))).exp();
        weights[(outputs + state, state)] = pole;
        for input in 0..inputs {
            weights[(outputs + state, order + input)] = 1.0 - pole;
        }
    }

    Parameters {
        network: Network {
            units: widened(&network.units),
            weights,
            outputs,
        },
        gain: Mat::zeros(order, outputs),
        ..model.clone()
    }
}
