//! The state-space model: a small hidden state behind noisy outputs.

mod analysis;
mod disturbance;
mod filter;
mod network;
mod stored;

use faer::reborrow::ReborrowMut;
use faer::{MatMut, MatRef};
use liftline_dynamics::{self as dynamics, DiscreteSystem, check};
use liftline_estimation::Covariance;
use liftline_features::{Delays, Scaling};
use smallvec::{SmallVec, smallvec};

pub use self::analysis::Linearization;
pub use self::disturbance::{Disturbance, DisturbanceComponent, DisturbanceKind};
pub(crate) use self::filter::Tracker;
pub use self::network::Network;
pub(crate) use self::stored::{Stored, StoredDisturbance};
use crate::Error;

/// The most hidden states, and the most tanh units.
pub const MAX_ORDER: usize = 256;

/// The most entries of `[y; x]` and of the inputs on their way.
pub const MAX_EMBEDDED: usize = 4096;

/// Room for `φ`, which stays on the stack for models of ordinary size.
type Regressors = SmallVec<[f64; 128]>;

/// A model with a hidden state `x`, outputs `y` and optional tanh units:
///
/// ```text
/// z = [x; v; 1]        [y⁺; x⁺] = M [z; tanh(V z)]
/// ```
///
/// Here `y` and `v` are standardised, and `v` holds each input as it was its dead time ago. With no
/// units the model is linear. The input of a row acts on the outputs of the next row; with
/// feedthrough, on those of its own.
///
/// As a [`DiscreteSystem`] it is in the units of the data: its state is `[y; x]`, and its input is
/// what arrives after the dead times. [`Model::relifted`](crate::Model::relifted) adds the inputs
/// that are still on their way.
///
/// ```
/// use liftline_models::dynamics::DiscreteSystem;
/// use liftline_models::{StateSpace, faer::Mat, faer::mat};
///
/// // y⁺ = x⁺ = 0.5 x + u, without units.
/// let weights = mat![[0.5, 1.0, 0.0], [0.5, 1.0, 0.0]];
/// let lag = StateSpace::new(weights.as_ref(), Mat::zeros(0, 3).as_ref(), 1)?;
/// assert_eq!(lag.step(&[4.0, 4.0], &[1.0])?, [3.0, 3.0]);
/// # Ok::<(), liftline_models::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct StateSpace {
    network: Network,
    output_scaling: Scaling,
    input_scaling: Scaling,
    dead_times: Vec<usize>,
    feedthrough: bool,
    spread: Covariance,
}

impl StateSpace {
    /// A model from `M` and `V`, whose first `outputs` rows of `M` are those of `y`.
    ///
    /// It has no scaling, dead time or feedthrough, and a spread of 1 in every coordinate.
    pub fn new(
        weights: MatRef<'_, f64>,
        units: MatRef<'_, f64>,
        outputs: usize,
    ) -> Result<Self, Error> {
        let order = weights.nrows().saturating_sub(outputs);
        check::at_least_one("the number of outputs", outputs)?;
        check::at_least_one("the order", order)?;
        check::within("the order", &[order], MAX_ORDER)?;
        check::within(
            "the outputs and hidden states",
            &[weights.nrows()],
            MAX_EMBEDDED,
        )?;
        check::within("the number of units", &[units.nrows()], MAX_ORDER)?;

        let inputs = units.ncols().saturating_sub(order + 1);
        let affine = order + inputs + 1;
        check::matrix("V", (units.nrows(), affine), units)?;
        check::matrix("M", (outputs + order, affine + units.nrows()), weights)?;

        Ok(Self {
            output_scaling: Scaling::identity(outputs)?,
            input_scaling: Scaling::identity(inputs)?,
            dead_times: vec![0; inputs],
            feedthrough: false,
            spread: Covariance::from_deviations(&vec![1.0; outputs + order])?,
            network: Network {
                weights: weights.to_owned(),
                units: units.to_owned(),
                outputs,
            },
        })
    }

    /// Says how the outputs and the inputs are standardised.
    pub fn with_scalings(mut self, outputs: Scaling, inputs: Scaling) -> Result<Self, Error> {
        check::size("the output scaling", self.output_dim(), outputs.dim())?;
        check::size("the input scaling", self.input_dim(), inputs.dim())?;
        self.output_scaling = outputs;
        self.input_scaling = inputs;
        Ok(self)
    }

    /// Delays each input by this many rows.
    ///
    /// # Errors
    /// If the state and the inputs on their way would be more than 4,096 numbers.
    pub fn with_dead_times(mut self, rows: &[usize]) -> Result<Self, Error> {
        check::size("the dead times", self.input_dim(), rows.len())?;
        self.dead_times = rows.to_vec();
        let dim = (self.delays()).embedded_dim(self.state_dim(), self.input_dim())?;
        check::within(
            "the state with the inputs on their way",
            &[dim],
            MAX_EMBEDDED,
        )?;
        Ok(self)
    }

    /// Lets the input of a row act on the outputs of the same row.
    #[must_use]
    pub fn with_feedthrough(mut self, feedthrough: bool) -> Self {
        self.feedthrough = feedthrough && self.input_dim() > 0;
        self
    }

    /// Gives the covariance of the standardised `[y; x]` in operation. A filter starts from it.
    pub fn with_spread(mut self, spread: Covariance) -> Result<Self, Error> {
        check::size("the spread", self.state_dim(), spread.dim())?;
        self.spread = spread;
        Ok(self)
    }

    /// The number of outputs.
    pub fn output_dim(&self) -> usize {
        self.network.outputs
    }

    /// The number of hidden states.
    pub fn order(&self) -> usize {
        self.network.order()
    }

    /// The number of tanh units.
    pub fn unit_count(&self) -> usize {
        self.network.unit_count()
    }

    /// `M`.
    pub fn weights(&self) -> MatRef<'_, f64> {
        self.network.weights.as_ref()
    }

    /// `V`.
    pub fn units(&self) -> MatRef<'_, f64> {
        self.network.units.as_ref()
    }

    /// The centre and the spread of the outputs.
    pub fn output_scaling(&self) -> &Scaling {
        &self.output_scaling
    }

    /// The centre and the spread of the inputs.
    pub fn input_scaling(&self) -> &Scaling {
        &self.input_scaling
    }

    /// The dead time of each input, in rows.
    pub fn dead_times(&self) -> &[usize] {
        &self.dead_times
    }

    /// Whether an input acts on the outputs of its own row.
    pub fn feedthrough(&self) -> bool {
        self.feedthrough
    }

    /// The covariance of the standardised `[y; x]` in operation.
    pub fn spread(&self) -> &Covariance {
        &self.spread
    }

    /// The measured rows that determine the state: those whose inputs lie before the first row,
    /// then enough readings for every hidden state, and one to start from.
    pub fn warmup(&self) -> usize {
        self.longest_dead_time() + self.order().div_ceil(self.output_dim()) + 1
    }

    pub(crate) fn longest_dead_time(&self) -> usize {
        self.dead_times.iter().copied().max().unwrap_or(0)
    }

    /// The embedding of `[y; x]` that keeps the inputs which are on their way.
    pub(crate) fn delays(&self) -> Delays {
        Delays::new(0)
            .with_inputs(self.longest_dead_time())
            .with_feedthrough(self.feedthrough)
    }

    /// Where input `l` arrives from, among the entries of `[embedded state; input]`.
    #[doc(hidden)]
    pub fn source_of_input(&self, l: usize, embedded_dim: usize) -> usize {
        match self.dead_times[l] {
            0 => embedded_dim + l,
            rows => self.state_dim() + (rows - 1) * self.input_dim() + l,
        }
    }

    /// Writes the next `[y; x]`, and returns `φ`.
    fn advance(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
    ) -> Result<Regressors, dynamics::Error> {
        check::vector("the state", self.state_dim(), state)?;
        check::vector("the input", self.input_dim(), input)?;
        check::size("the next state", self.state_dim(), next.len())?;

        let mut standardized: Regressors = smallvec![0.0; input.len()];
        (self.input_scaling.apply_into(input, &mut standardized)).map_err(Error::from)?;
        let mut regressors: Regressors = smallvec![0.0; self.network.regressor_dim()];
        let hidden = &state[self.output_dim()..];
        self.network
            .step(hidden, &standardized, &mut regressors, next);

        let scaling = &self.output_scaling;
        for (i, output) in next[..self.output_dim()].iter_mut().enumerate() {
            *output = scaling.centre()[i] + scaling.scale()[i] * *output;
        }
        check::finite("the next state", next)?;
        Ok(regressors)
    }
}

impl DiscreteSystem for StateSpace {
    fn state_dim(&self) -> usize {
        self.network.weights.nrows()
    }

    fn input_dim(&self) -> usize {
        self.network.inputs()
    }

    fn step_into(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
    ) -> Result<(), dynamics::Error> {
        self.advance(state, input, next)?;
        Ok(())
    }

    fn linearize_into(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), dynamics::Error> {
        let (outputs, dim) = (self.output_dim(), self.state_dim());
        check::shape(
            "the Jacobian",
            (dim, dim + self.input_dim()),
            jacobian.shape(),
        )?;
        let regressors = self.advance(state, input, next)?;

        // Nothing depends on the last outputs. The other columns are the network's, unscaled.
        jacobian.rb_mut().subcols_mut(0, outputs).fill(0.0);
        (self.network).jacobian(&regressors, jacobian.rb_mut().get_mut(.., outputs..));
        for (i, &scale) in self.output_scaling.scale().iter().enumerate() {
            for entry in jacobian.rb_mut().row_mut(i).iter_mut() {
                *entry *= scale;
            }
        }
        for (l, &scale) in self.input_scaling.scale().iter().enumerate() {
            for entry in jacobian.rb_mut().col_mut(dim + l).iter_mut() {
                *entry /= scale;
            }
        }
        Ok(())
    }
}
