//! The model itself: its weights, and one step of its features.

use std::sync::Arc;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};
use liftline_dynamics::{Angles, Bounds, DiscreteSystem, check};
use liftline_estimation::{Covariance, NoiseModel};
use liftline_features::Decoder;

use crate::{
    Disturbance, Error, Kind, MAX_DENSE_WEIGHTS, Metadata, Relifted, StateSpace, Structure,
    TransitionMatrix,
};

/// The most entries of the readout `C W`, which is dense even for a sparse chain: 2 GiB of them.
const MAX_READOUT: usize = 4 * MAX_DENSE_WEIGHTS;
/// With rows of unit length, a singular value of the decoder below this is taken for zero.
const DECODER_CUTOFF: f64 = 1e-10;

/// A fitted model of any [`Kind`]: `z⁺ = W φ(z, u)`, with an encoder and a decoder.
///
/// ```
/// use liftline_models::{Model, Structure, dynamics::Series, faer::mat, features::Identity};
///
/// // x⁺ = 0.5 x + u
/// let model = Model::new(Structure::linear(Identity::new(1)?, 1)?, mat![[0.5, 1.0]].as_ref())?;
/// let inputs = Series::from_flat(1, vec![0.0, 1.0])?;
/// assert_eq!(model.rollout(&[8.0], &inputs)?.as_flat(), [8.0, 4.0, 3.0]);
/// assert_eq!(model.held_input_radius()?, 0.5);
/// # Ok::<(), liftline_models::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    pub(crate) weights: Weights,
    pub(crate) decoder: Decoder,
    relifted: Relifted,
    relift: bool,
    metadata: Metadata,
    noise: Option<NoiseModel>,
    disturbance: Option<Arc<Disturbance>>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Weights {
    /// Of a Koopman model.
    Free(Mat<f64>),
    /// Of a Markov model.
    Stochastic(TransitionMatrix),
    /// Of a state-space model.
    Hidden(Arc<StateSpace>),
}

impl Model {
    /// A model from its weights `W`, laid out as on the [front page](crate).
    ///
    /// As in the paper, it does not re-lift.
    ///
    /// # Errors
    /// [`Error::NoDecoder`] if the structure has none, and for a Markov model
    /// [`Error::NotStochastic`] if a column is not a distribution.
    pub fn new(structure: Structure, weights: MatRef<'_, f64>) -> Result<Self, Error> {
        structure.require_lifted("a matrix of weights")?;
        let shape = (structure.feature_dim(), structure.regressor_dim());
        check::within("the weights", &[shape.0, shape.1], MAX_DENSE_WEIGHTS)?;
        check::matrix("the weights", shape, weights)?;
        if structure.kind().is_markov() {
            return Self::from_transition_matrix(structure, TransitionMatrix::from_dense(weights)?);
        }
        Self::assemble(structure, Weights::Free(weights.to_owned()))
    }

    /// A Markov model from its transition matrix, which may be far too large to hold densely.
    pub fn from_transition_matrix(
        structure: Structure,
        matrix: TransitionMatrix,
    ) -> Result<Self, Error> {
        if !structure.kind().is_markov() {
            return Err(structure.wrong_kind("a transition matrix", "a Markov model"));
        }
        let states = structure.feature_dim();
        let actions = structure.blocks();
        check::size(
            "the states of the transition matrix",
            states,
            matrix.states(),
        )?;
        check::size(
            "the actions of the transition matrix",
            actions,
            matrix.actions(),
        )?;
        Self::assemble(structure, Weights::Stochastic(matrix))
    }

    /// A state-space model, with the `noise` on its `[y; x]` and on its sensors.
    pub fn from_state_space(system: StateSpace, noise: NoiseModel) -> Result<Self, Error> {
        let structure = Structure::of_state_space(&system)?;
        let model = Self::assemble(structure, Weights::Hidden(Arc::new(system)))?;
        model.with_relift(true).with_noise(noise)
    }

    fn assemble(structure: Structure, weights: Weights) -> Result<Self, Error> {
        let decoder = structure.decoder().ok_or(Error::NoDecoder)?.clone();
        let n = structure.state_dim();
        let regressors = structure.regressor_dim();
        check::within("the readout", &[n, regressors], MAX_READOUT)?;

        // (C W)ᵀ, for the rows of C that give the measured state.
        let outputs = decoder.matrix().subrows(0, n);
        let readout = match &weights {
            Weights::Free(matrix) => matrix.transpose() * outputs.transpose(),
            Weights::Stochastic(matrix) => Mat::from_fn(regressors, n, |column, i| {
                let terms = matrix.entries(column).map(|(row, p)| p * outputs[(i, row)]);
                terms.sum()
            }),
            Weights::Hidden(system) => system.weights().subrows(0, n).transpose().to_owned(),
        };
        let mut relifted = Relifted::new(structure, readout, &decoder.offset()[..n])?;
        if let Weights::Hidden(system) = &weights {
            relifted.step_by(Arc::clone(system));
        }

        Ok(Self {
            weights,
            decoder,
            relift: !relifted.structure().angles().is_empty(),
            relifted,
            metadata: Metadata::default(),
            noise: None,
            disturbance: None,
        })
    }

    /// Records the noise that a filter on this model needs.
    ///
    /// The process noise is added at every step to the newest measured state, and then to any
    /// hidden state. The measurement noise is on the readings of the measured state.
    pub fn with_noise(mut self, noise: NoiseModel) -> Result<Self, Error> {
        let measured = self.structure().state_dim();
        let disturbed = measured + self.structure().hidden_dim();
        check::size("the process noise", disturbed, noise.process.dim())?;
        check::size("the measurement noise", measured, noise.measurement.dim())?;

        // The disturbance shared its sources with the old noise. Of the new one it is independent.
        let mut noise = noise;
        if let Some(disturbance) = &mut self.disturbance {
            let (own, its) = (noise.process.factor(), disturbance.noise.factor());
            let process = faer::concat![[own, Mat::<f64>::zeros(own.nrows(), its.ncols())]];
            let apart = faer::concat![[Mat::<f64>::zeros(its.nrows(), own.ncols()), its]];
            noise.process = Covariance::from_factor(process.as_ref())?;
            Arc::make_mut(disturbance).noise = Covariance::from_factor(apart.as_ref())?;
        }
        self.noise = Some(noise);
        Ok(self)
    }

    /// Replaces the [disturbance](Model::disturbance). With `None`, the plant alone is left.
    ///
    /// # Errors
    /// If a disturbance is given to a model that is not a state-space one, or has other sizes.
    pub fn with_disturbance(mut self, disturbance: Option<Disturbance>) -> Result<Self, Error> {
        if let Some(disturbance) = &disturbance {
            let (Some(system), Some(noise)) = (self.state_space(), self.noise()) else {
                return Err((self.structure()).wrong_kind("a disturbance", "a state-space model"));
            };
            disturbance.check(system, noise)?;
        }
        self.disturbance = disturbance.map(Arc::new);
        Ok(self)
    }

    /// Sets whether rollouts decode and encode again after every step. A state-space model has no
    /// lifted space to stay in, and angles would leave their branch there: both always re-lift.
    #[must_use]
    pub fn with_relift(self, relift: bool) -> Self {
        let has_angles = !self.structure().angles().is_empty();
        let relift = relift || has_angles || self.kind() == Kind::StateSpace;
        Self { relift, ..self }
    }

    /// Says which measured states are angles; see [`Structure::with_angles`]. A state-space model
    /// follows them through their turns, and takes readings on any branch.
    pub fn with_angles(mut self, angles: Angles) -> Result<Self, Error> {
        self.relifted.set_angles(angles)?;
        let relift = self.relift;
        Ok(self.with_relift(relift))
    }

    /// Clamps every predicted state to `bounds`, so that a re-lifted rollout cannot diverge.
    pub fn with_saturation(mut self, bounds: Option<Bounds>) -> Result<Self, Error> {
        self.relifted.saturate(bounds)?;
        Ok(self)
    }

    /// Replaces the names, ranges and other notes on the data.
    pub fn with_metadata(self, metadata: Metadata) -> Result<Self, Error> {
        metadata.check(self.structure())?;
        Ok(Self { metadata, ..self })
    }

    /// The Koopman model nearest to this one whose [`Relifted::readout`] is `readout`.
    ///
    /// # Errors
    /// [`Error::WrongKind`] for a Markov model.
    pub fn replacing_readout(&self, readout: MatRef<'_, f64>) -> Result<Self, Error> {
        let Weights::Free(weights) = &self.weights else {
            return Err(self
                .structure()
                .wrong_kind("a new readout", "a Koopman model"));
        };
        check::matrix("the readout", self.relifted.readout().shape(), readout)?;

        // C ΔW = ΔR, with each equation divided by the length of its row of C.
        let n = readout.nrows();
        let decoder = self.decoder.matrix();
        let present = self.relifted.readout();
        let length = |i: usize| decoder.row(i).norm_l2().max(f64::MIN_POSITIVE);
        let lengths: Vec<f64> = (0..n).map(length).collect();
        let outputs = Mat::from_fn(n, weights.nrows(), |i, j| decoder[(i, j)] / lengths[i]);
        let wanted = Mat::from_fn(n, weights.ncols(), |i, j| {
            (readout[(i, j)] - present[(i, j)]) / lengths[i]
        });

        // The least solution is ΔW = V Σ⁺ Uᵀ ΔR. Centres far from the origin make the rows of C
        // nearly parallel, which the normal equations would not resolve.
        let svd = outputs.thin_svd().map_err(|_| Error::Decomposition {
            what: "the inverse of the decoder",
        })?;
        let projected = svd.U().transpose() * wanted;
        let solved = Mat::from_fn(projected.nrows(), projected.ncols(), |k, j| {
            if svd.S()[k] > DECODER_CUTOFF {
                projected[(k, j)] / svd.S()[k]
            } else {
                0.0
            }
        });
        let changed = weights + svd.V() * solved;

        let mut model = Self::new(self.structure().clone(), changed.as_ref())?;
        model.noise.clone_from(&self.noise);
        model
            .with_relift(self.relift)
            .with_saturation(self.saturation().cloned())?
            .with_metadata(self.metadata.clone())
    }

    /// The kind of model.
    pub fn kind(&self) -> Kind {
        self.structure().kind()
    }

    /// The encoders, delays and sizes.
    #[inline]
    pub fn structure(&self) -> &Structure {
        self.relifted.structure()
    }

    /// The decoder, from features to the embedded state.
    pub fn decoder(&self) -> &Decoder {
        &self.decoder
    }

    /// The names, ranges and other notes on the data.
    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    /// The noise that a filter needs, if it was recorded; see [`Model::with_noise`].
    pub fn noise(&self) -> Option<&NoiseModel> {
        self.noise.as_ref()
    }

    /// What happens to the plant whatever its inputs do, if the model has such a part.
    ///
    /// [`Model::predict`] and the controllers estimate it from the readings, and forecast it. All
    /// else, such as rollouts, poles, gains and equilibria, is of the plant alone.
    pub fn disturbance(&self) -> Option<&Disturbance> {
        self.disturbance.as_deref()
    }

    /// The hidden dynamics, if this is a state-space model.
    pub fn state_space(&self) -> Option<&StateSpace> {
        match &self.weights {
            Weights::Hidden(system) => Some(system),
            _ => None,
        }
    }

    /// The measured rows from which a prediction should start.
    ///
    /// A model on delays needs them all. A state-space model can start from fewer, with a guess at
    /// what they would have shown.
    pub fn warmup(&self) -> usize {
        let disturbed = self.disturbance().map_or(0, Disturbance::state_dim);
        match self.state_space() {
            Some(system) => system.warmup() + disturbed.div_ceil(system.output_dim()),
            None => self.structure().delays().rows(),
        }
    }

    /// Whether rollouts re-lift.
    pub fn relift(&self) -> bool {
        self.relift
    }

    /// The box that predicted states are clamped to.
    pub fn saturation(&self) -> Option<&Bounds> {
        self.relifted.saturation()
    }

    /// The model as a nonlinear system on the embedded state: encode, advance, decode.
    pub fn relifted(&self) -> &Relifted {
        &self.relifted
    }

    /// A dense copy of the weights `W`; of a state-space model, `M`.
    pub fn weights(&self) -> Result<Mat<f64>, Error> {
        match &self.weights {
            Weights::Free(weights) => Ok(weights.clone()),
            Weights::Stochastic(matrix) => matrix.to_dense(),
            Weights::Hidden(system) => Ok(system.weights().to_owned()),
        }
    }

    /// The transition matrix of a Markov model.
    pub fn transition_matrix(&self) -> Result<&TransitionMatrix, Error> {
        match &self.weights {
            Weights::Stochastic(matrix) => Ok(matrix),
            _ => Err(self.structure().wrong_kind("this", "a Markov model")),
        }
    }

    /// The `N × N` matrix that multiplies the features while `input` is held: `A + Σ Hₗ uₗ`, or
    /// `Σ Pₗ γₗ`. Of a state-space model it is the `A` of its
    /// [`Linearization`](crate::Linearization).
    pub fn state_matrix(&self, input: &[f64]) -> Result<Mat<f64>, Error> {
        let size = self.structure().feature_dim();
        check::within("the state matrix", &[size, size], MAX_DENSE_WEIGHTS)?;
        let gains = self.structure().coupling(input)?.gains;

        // Σ_b g_b(u) W_b, where W_b is block b of the weights.
        let matrix = match &self.weights {
            Weights::Stochastic(matrix) => matrix.under(&gains)?.to_dense()?,
            Weights::Free(weights) => Mat::from_fn(size, size, |i, j| {
                let term = |b: usize| gains[b] * weights[(i, b * size + j)];
                (0..gains.len()).map(term).sum()
            }),
            Weights::Hidden(system) => return Ok(system.linearization(input)?.a),
        };

        check::matrix("the state matrix", (size, size), matrix.as_ref())?;
        Ok(matrix)
    }

    /// Writes the next features, `W φ(z, u)`.
    pub fn advance_into(
        &self,
        features: &[f64],
        input: &[f64],
        next: &mut [f64],
    ) -> Result<(), Error> {
        let coupling = self.structure().coupling(input)?;
        let weights = match &self.weights {
            Weights::Stochastic(matrix) => {
                return matrix.propagate_into(features, &coupling.gains, next);
            }
            Weights::Hidden(_) => return Ok(self.relifted.step_into(features, input, next)?),
            Weights::Free(weights) => weights,
        };
        let size = weights.nrows();
        check::vector("the features", size, features)?;
        check::size("the next features", size, next.len())?;

        // z⁺ = Σ_b g_b(u) W_b z + B v, without forming φ.
        next.fill(0.0);
        for (b, &gain) in coupling.gains.iter().enumerate() {
            add_product(next, gain, weights.subcols(b * size, size), features);
        }
        let input_weights = weights.get(.., coupling.gains.len() * size..);
        add_product(next, 1.0, input_weights, &coupling.direct);

        Ok(check::finite("the next features", next)?)
    }
}

/// `sum += factor · matrix · vector`.
#[inline]
fn add_product(sum: &mut [f64], factor: f64, matrix: MatRef<'_, f64>, vector: &[f64]) {
    let sum = MatMut::from_column_major_slice_mut(sum, matrix.nrows(), 1);
    let vector = MatRef::from_column_major_slice(vector, matrix.ncols(), 1);
    matmul(sum, Accum::Add, matrix, vector, factor, Par::Seq);
}
