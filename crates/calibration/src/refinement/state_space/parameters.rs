//! The unknowns of a state-space fit, and their places in one vector.

use std::ops::Range;

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, MatRef};
use liftline_models::Network;

use super::disturbance::{Component, Rate};

/// A model in innovation form: with `[ŷ; x̂] = M φ`, the next hidden state is `x̂ + K (y − ŷ)`.
///
/// The hidden state is that of the disturbance, then the exact integrators, then the plant's other
/// states. Of the first two, the columns of `M` and `V` are fixed: they act on their own outputs
/// and on nothing else.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Parameters {
    pub(super) network: Network,
    /// `K`. With zeros the model is simulated, and never sees the measurements.
    pub(super) gain: Mat<f64>,
    pub(super) disturbance: Vec<Component>,
    pub(super) integrators: usize,
    /// Whether noise passes through the plant. If not, its rows of `K` stay zero.
    pub(super) has_process_noise: bool,
    /// Whether the plant, which is then linear, rests under the first input of each episode.
    pub(super) starts_at_rest: bool,
}

impl Parameters {
    /// A plant without a disturbance of its own, from any first state.
    pub(super) fn of_plant(network: Network, gain: Mat<f64>, integrators: usize) -> Self {
        Self {
            network,
            gain,
            disturbance: Vec::new(),
            integrators,
            has_process_noise: true,
            starts_at_rest: false,
        }
    }

    pub(super) fn disturbance_states(&self) -> usize {
        self.disturbance.last().map_or(0, |last| last.states.end)
    }

    /// The number of states, at the very start, that are the levels of the outputs.
    pub(super) fn levels(&self) -> usize {
        let has_levels = self.disturbance.iter().any(|own| own.kind.lasts());
        usize::from(has_levels) * self.network.outputs
    }

    /// The number of states whose columns are fixed.
    pub(super) fn fixed_states(&self) -> usize {
        self.disturbance_states() + self.integrators
    }

    /// The states that follow the errors, through their rows of `K`.
    pub(super) fn noisy_states(&self) -> Vec<usize> {
        let noisy = self.disturbance.iter().filter(|own| own.follows_errors);
        let mut states: Vec<usize> = noisy.flat_map(|own| own.states.clone()).collect();
        if self.has_process_noise {
            states.extend(self.disturbance_states()..self.network.order());
        }
        states
    }

    /// `[C D; A B]`, of all states, at the mean of the log.
    pub(super) fn slopes(&self) -> Mat<f64> {
        let network = &self.network;
        let (order, inputs) = (network.order(), network.inputs());
        let mut regressors = vec![0.0; network.regressor_dim()];
        let mut next = vec![0.0; network.weights.nrows()];
        network.step(
            &vec![0.0; order],
            &vec![0.0; inputs],
            &mut regressors,
            &mut next,
        );

        let mut slopes = Mat::zeros(next.len(), order + inputs);
        network.jacobian(&regressors, slopes.as_mut());
        slopes
    }

    /// `A` among the states that are not fixed, from the `slopes`.
    pub(super) fn free_dynamics<'a>(&self, slopes: MatRef<'a, f64>) -> MatRef<'a, f64> {
        let free = self.fixed_states()..self.network.order();
        slopes.get(self.network.outputs + free.start.., free)
    }

    /// `(I − A)⁻¹` among those states: where a steady push on them leaves them in the end.
    pub(super) fn settling(&self, slopes: MatRef<'_, f64>) -> Mat<f64> {
        let dynamics = self.free_dynamics(slopes);
        let identity = Mat::<f64>::identity(dynamics.nrows(), dynamics.nrows());
        (identity - dynamics).partial_piv_lu().inverse()
    }

    /// Writes `Φ`, from the modes of the disturbance.
    pub(super) fn write_transition(&mut self) {
        let outputs = self.network.outputs;
        for component in &self.disturbance {
            component.write_transition(self.network.weights.get_mut(outputs.., ..), outputs);
        }
    }
}

/// The parts of the parameters that a fit may move, beside the first states.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Free {
    pub(super) dynamics: Dynamics,
    /// `K`.
    pub(super) gain: bool,
}

/// The free part of `M`, `V` and the modes of the disturbance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Dynamics {
    Fixed,
    /// The columns of `M` for the inputs and the constant, in which a linear model is linear.
    Inputs,
    All,
}

impl Free {
    pub(super) const NOTHING: Self = Self {
        dynamics: Dynamics::Fixed,
        gain: false,
    };
}

/// Where the free entries of one matrix lie in the vector, row after row.
#[derive(Clone, Debug)]
pub(super) struct Block {
    start: usize,
    /// The rows that have any.
    rows: Vec<usize>,
    pub(super) first_column: usize,
    pub(super) width: usize,
}

impl Block {
    fn new(start: usize, matrix: &Mat<f64>, rows: Vec<usize>, first_column: usize) -> Self {
        Self {
            start,
            rows,
            first_column,
            width: matrix.ncols() - first_column,
        }
    }

    /// Each row that has free entries, with their places.
    #[inline(always)]
    pub(super) fn rows(&self) -> impl Iterator<Item = (usize, Range<usize>)> {
        self.rows.iter().enumerate().map(|(k, &row)| {
            let start = self.start + k * self.width;
            (row, start..start + self.width)
        })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    fn end(&self) -> usize {
        self.start + self.rows.len() * self.width
    }

    fn read(&self, matrix: &Mat<f64>, vector: &mut [f64]) {
        for (row, places) in self.rows() {
            for (j, entry) in vector[places].iter_mut().enumerate() {
                *entry = matrix[(row, self.first_column + j)];
            }
        }
    }

    fn write(&self, vector: &[f64], matrix: &mut Mat<f64>) {
        for (row, places) in self.rows() {
            for (j, entry) in vector[places].iter().enumerate() {
                matrix[(row, self.first_column + j)] = *entry;
            }
        }
    }
}

/// The vector `θ` of the free entries of `M`, `V` and `K`, and then the rates of the disturbance.
#[derive(Clone, Debug)]
pub(super) struct Layout {
    pub(super) weights: Block,
    pub(super) units: Block,
    pub(super) gain: Block,
    /// Each with the index of its component.
    rates: Vec<(usize, Rate)>,
}

impl Layout {
    pub(super) fn new(parameters: &Parameters, free: Free) -> Self {
        let network = &parameters.network;
        let outputs = network.outputs;
        let fixed = parameters.fixed_states();
        let rows_if = |is_free: bool, rows: Vec<usize>| if is_free { rows } else { Vec::new() };
        let is_all_free = free.dynamics == Dynamics::All;

        let of_plant = outputs + parameters.disturbance_states()..network.weights.nrows();
        let rows = (0..outputs).chain(of_plant).collect();
        let rows = rows_if(free.dynamics != Dynamics::Fixed, rows);
        let first_column = if is_all_free { fixed } else { network.order() };
        let weights = Block::new(0, &network.weights, rows, first_column);

        let rows = rows_if(is_all_free, (0..network.unit_count()).collect());
        let units = Block::new(weights.end(), &network.units, rows, fixed);
        let rows = rows_if(free.gain, parameters.noisy_states());
        let gain = Block::new(units.end(), &parameters.gain, rows, 0);

        let mut rates = Vec::new();
        if is_all_free {
            for (index, component) in parameters.disturbance.iter().enumerate() {
                rates.extend(component.rates().iter().map(|&rate| (index, rate)));
            }
        }
        Self {
            weights,
            units,
            gain,
            rates,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.gain.end() + self.rates.len()
    }

    /// The place of each free rate, with the index of its component.
    #[inline(always)]
    pub(super) fn rates(&self) -> impl Iterator<Item = (usize, &(usize, Rate))> {
        (self.gain.end()..).zip(&self.rates)
    }

    pub(super) fn vector(&self, parameters: &Parameters) -> Vec<f64> {
        let mut vector = vec![0.0; self.len()];
        self.weights.read(&parameters.network.weights, &mut vector);
        self.units.read(&parameters.network.units, &mut vector);
        self.gain.read(&parameters.gain, &mut vector);
        for (place, &(index, rate)) in self.rates() {
            vector[place] = parameters.disturbance[index].rate(rate);
        }
        vector
    }

    /// `parameters` with their free entries taken from `vector`.
    pub(super) fn with_vector(&self, parameters: &Parameters, vector: &[f64]) -> Parameters {
        let mut changed = parameters.clone();
        self.weights.write(vector, &mut changed.network.weights);
        self.units.write(vector, &mut changed.network.units);
        self.gain.write(vector, &mut changed.gain);
        for (place, &(index, rate)) in self.rates() {
            changed.disturbance[index].set_rate(rate, vector[place]);
        }
        changed.write_transition();
        changed
    }

    /// The derivatives of the entries of `function` by `θ`, by central differences: a row for each
    /// unknown.
    pub(super) fn differences(
        &self,
        parameters: &Parameters,
        function: impl Fn(&Parameters) -> Mat<f64>,
    ) -> Mat<f64> {
        const STEP: f64 = 1e-7;

        let mut vector = self.vector(parameters);
        let (rows, columns) = function(parameters).shape();
        let mut derivatives = Mat::zeros(self.len(), rows * columns);
        for place in 0..self.len() {
            let own = vector[place];
            let mut moved = |step: f64| {
                vector[place] = own + step;
                function(&self.with_vector(parameters, &vector))
            };
            let slopes = (moved(STEP) - moved(-STEP)) / (2.0 * STEP);
            vector[place] = own;

            for k in 0..rows * columns {
                derivatives[(place, k)] = slopes[(k % rows, k / rows)];
            }
        }
        derivatives
    }
}
