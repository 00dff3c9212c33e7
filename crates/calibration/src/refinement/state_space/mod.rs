//! Fitting a state-space model: from a subspace start, by Levenberg–Marquardt on its errors.
//!
//! A [`Draft`] is a model in the making. It begins linear, as the best of several starts, and gains
//! tanh units a few at a time. What it does depends on its rows and its [`Shape`] alone, so a
//! search can stop it at any size, and a later fit of that size arrives at the same model.
//!
//! | files | their job |
//! |---|---|
//! | `disturbance`, `parameters` | the unknowns |
//! | `run`, `whitening` | the errors of a model, their derivatives and their statistics |
//! | `criterion`, `ridge`, `forgetting`, `objective` | what a descent lowers |
//! | `start`, `nesting`, `gains`, `first_states` | where it starts |
//! | `effort`, `descent` | one descent |
//! | `linear`, `draft` | the course of a fit: a linear model, then units, then a polish |
//! | `evidence`, `residuals`, `examination` | what the log says of the result |
//! | `assembly`, `log` | the model, and the whole fit of a design |

mod assembly;
mod criterion;
mod descent;
mod disturbance;
mod draft;
mod effort;
mod evidence;
mod examination;
mod first_states;
mod forgetting;
mod gains;
mod linear;
mod log;
mod nesting;
mod objective;
mod parameters;
mod residuals;
mod ridge;
mod run;
mod start;
mod whitening;

#[cfg(test)]
mod properties;

use liftline_dynamics::{Angles, check};
use liftline_models::{MAX_EMBEDDED, MAX_ORDER};

pub(crate) use self::disturbance::disturbance_states;
pub(crate) use self::draft::Draft;
pub(crate) use self::evidence::FEEDTHROUGH_SURCHARGE;
pub(crate) use self::log::{Log, without_jumps};
use crate::Error;
use crate::design::{Design, Dimensions, DisturbanceTerms};

/// The most entries of `M`, `V` and `K` together. A step of the descent costs their cube.
const MAX_PARAMETERS: usize = 6000;

/// Everything about a state-space fit that is fixed from its start.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Shape {
    /// The number of hidden states, integrators included.
    pub(crate) order: usize,
    pub(crate) dead_times: Vec<usize>,
    pub(crate) feedthrough: bool,
    /// For each output, whether it is the sum of its changes and acts on nothing.
    pub(crate) integrating: Vec<bool>,
    /// The simulation error is lowered over segments of this many rows. With none it is the error
    /// of predictions one step ahead, which is the one to trust under feedback.
    pub(crate) segment: Option<usize>,
    pub(crate) disturbance: DisturbanceTerms,
    pub(crate) seed: u64,
    pub(crate) angles: Angles,
}

impl Shape {
    /// The shape of `design`, on a log with these numbers of columns.
    pub(crate) fn of(design: &Design, dimensions: Dimensions) -> Result<Self, Error> {
        let Dimensions { states, inputs } = dimensions;
        let mut shape = Self {
            order: design.order,
            dead_times: design.dead_times.clone(),
            feedthrough: design.delays.feedthrough() && inputs > 0,
            integrating: design.integrating.clone(),
            segment: design.refinement,
            disturbance: design.disturbance.clone(),
            seed: design.seed,
            angles: design.angles.clone(),
        };
        if shape.dead_times.is_empty() {
            shape.dead_times = vec![0; inputs];
        }
        if shape.integrating.is_empty() {
            shape.integrating = vec![false; states];
        }

        check::size("the dead times", inputs, shape.dead_times.len())?;
        check::size(
            "the states that may integrate",
            states,
            shape.integrating.len(),
        )?;
        let has_room = shape.order >= shape.integrators().max(1);
        let requirement = "at least 1, and at least the number of integrating states";
        check::setting("the order", shape.order as f64, has_room, requirement)?;
        check::within("the order", &[shape.order], MAX_ORDER)?;
        let order = shape.order + disturbance_states(&shape.disturbance, states);
        check::within("the order with the disturbance", &[order], MAX_ORDER)?;
        check::within("the number of units", &[design.units], MAX_ORDER)?;

        let longest = shape.dead_times.iter().copied().max().unwrap_or(0);
        let on_their_way = liftline_features::Delays::new(0).with_inputs(longest);
        let dim = on_their_way.embedded_dim(states + order, inputs)?;
        check::within(
            "the state with the inputs on their way",
            &[dim],
            MAX_EMBEDDED,
        )?;
        let rows = states + order + design.units;
        let columns = shape.order + inputs + 1 + design.units.max(states);
        check::within(
            "the weights of a state-space model",
            &[rows, columns],
            MAX_PARAMETERS,
        )?;
        Ok(shape)
    }

    /// For each input, how many rows before an output lies the newest value that acts on it.
    pub(crate) fn lags(&self) -> Vec<usize> {
        let step = usize::from(!self.feedthrough);
        self.dead_times.iter().map(|rows| rows + step).collect()
    }

    /// The number of entries of `M` and `V` with these `units`, less the order² + order that only
    /// choose the coordinates of the state.
    pub(crate) fn weights(&self, units: usize) -> usize {
        let (outputs, inputs) = (self.integrating.len(), self.dead_times.len());
        let linear = self.order * (outputs + inputs) + outputs * (inputs + 1);
        linear + units * (2 * self.order + outputs + inputs + 1)
    }

    pub(crate) fn integrators(&self) -> usize {
        self.integrating.iter().filter(|&&is| is).count()
    }
}
