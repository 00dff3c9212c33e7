//! The unknowns of a state-space fit, and their places in one vector.

use faer::Mat;
use liftline_models::Network;

/// A model in innovation form: with `[ŷ; x̂] = M φ`, the next hidden state is `x̂ + K (y − ŷ)`.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Parameters {
    pub(super) network: Network,
    /// `K`. With zeros the model is simulated, and never sees the measurements.
    pub(super) gain: Mat<f64>,
    /// The first hidden states are exact integrators, which act on their own output and on nothing
    /// else. Their columns of `M` and `V` are fixed.
    pub(super) integrators: usize,
}

/// The parts of the parameters that a fit may move, beside the first states.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Free {
    /// `M` and `V`.
    pub(super) dynamics: bool,
    /// `K`.
    pub(super) gain: bool,
}

impl Free {
    pub(super) const NOTHING: Self = Self {
        dynamics: false,
        gain: false,
    };
}

/// Where one matrix lies in the vector: row after row, without its fixed first columns.
#[derive(Clone, Copy, Debug)]
pub(super) struct Block {
    start: usize,
    /// Zero if the matrix is not free.
    pub(super) rows: usize,
    pub(super) first_column: usize,
    pub(super) width: usize,
}

impl Block {
    fn new(start: usize, matrix: &Mat<f64>, first_column: usize, is_free: bool) -> Self {
        Self {
            start,
            rows: if is_free { matrix.nrows() } else { 0 },
            first_column,
            width: matrix.ncols() - first_column,
        }
    }

    /// The places of the free entries of a row.
    #[inline(always)]
    pub(super) fn row(&self, row: usize) -> std::ops::Range<usize> {
        let start = self.start + row * self.width;
        start..start + self.width
    }

    fn end(&self) -> usize {
        self.start + self.rows * self.width
    }

    fn read(&self, matrix: &Mat<f64>, vector: &mut [f64]) {
        for row in 0..self.rows {
            for (j, entry) in vector[self.row(row)].iter_mut().enumerate() {
                *entry = matrix[(row, self.first_column + j)];
            }
        }
    }

    fn write(&self, vector: &[f64], matrix: &mut Mat<f64>) {
        for row in 0..self.rows {
            for (j, entry) in vector[self.row(row)].iter().enumerate() {
                matrix[(row, self.first_column + j)] = *entry;
            }
        }
    }
}

/// The vector `θ` of the free entries of `M`, `V` and `K`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    pub(super) weights: Block,
    pub(super) units: Block,
    pub(super) gain: Block,
}

impl Layout {
    pub(super) fn new(parameters: &Parameters, free: Free) -> Self {
        let Parameters {
            network,
            gain,
            integrators,
        } = parameters;

        let weights = Block::new(0, &network.weights, *integrators, free.dynamics);
        let units = Block::new(weights.end(), &network.units, *integrators, free.dynamics);
        let gain = Block::new(units.end(), gain, 0, free.gain);
        Self {
            weights,
            units,
            gain,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.gain.end()
    }

    pub(super) fn vector(&self, parameters: &Parameters) -> Vec<f64> {
        let mut vector = vec![0.0; self.len()];
        self.weights.read(&parameters.network.weights, &mut vector);
        self.units.read(&parameters.network.units, &mut vector);
        self.gain.read(&parameters.gain, &mut vector);
        vector
    }

    /// `parameters` with their free entries taken from `vector`.
    pub(super) fn with_vector(&self, parameters: &Parameters, vector: &[f64]) -> Parameters {
        let mut changed = parameters.clone();
        self.weights.write(vector, &mut changed.network.weights);
        self.units.write(vector, &mut changed.network.units);
        self.gain.write(vector, &mut changed.gain);
        changed
    }
}
