//! Everything of a model but its weights.

mod kind;
mod regressors;
mod stored;

use std::borrow::Cow;

use liftline_dynamics::{Angles, DiscreteSystem, Series, Transitions, check};
use liftline_features::{Decoder, Delays, Features, Identity, Scaling};
use serde::{Deserialize, Serialize};

pub use self::kind::Kind;
pub(crate) use self::regressors::Coupling;
pub(crate) use self::stored::Parts;
use crate::transition_matrix::MAX_COLUMNS;
use crate::{Error, StateSpace};

/// A model without its weights: its kind, its encoders, its delays and its decoder.
///
/// The regressors `φ` are [`blocks`](Self::blocks) copies of the features `z`, each times a gain
/// that depends on the input, followed in linear and bilinear models by the scaled input itself.
///
/// ```
/// use liftline_models::{Structure, features::Polynomial};
///
/// // z = [1, x, x²] and one input give φ = [z; u z; u].
/// let structure = Structure::bilinear(Polynomial::new(1, 2)?, 1)?;
/// let mut regressors = vec![0.0; structure.regressor_dim()];
/// structure.regressors_into(&structure.encoder().encode(&[2.0])?, &[3.0], &mut regressors)?;
/// assert_eq!(regressors, [1.0, 2.0, 4.0, 3.0, 6.0, 12.0, 3.0]);
/// # Ok::<(), liftline_models::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Parts", into = "Parts")]
pub struct Structure {
    kind: Kind,
    encoder: Features,
    input: InputMap,
    delays: Delays,
    state_dim: usize,
    angles: Angles,
    decoder: Option<Decoder>,
    /// The hidden states and the regressors of a state-space model.
    hidden: Option<HiddenSizes>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct HiddenSizes {
    states: usize,
    regressors: usize,
}

/// How the model sees its input.
#[derive(Clone, Debug, PartialEq)]
enum InputMap {
    /// In scaled units. An autonomous model has a scaling of no coordinates.
    Scaled(Scaling),
    /// As a distribution `γ` over actions.
    Encoded(Features),
}

impl InputMap {
    fn unscaled(input_dim: usize) -> Result<Self, Error> {
        Ok(Self::Scaled(Scaling::identity(input_dim)?))
    }
}

impl Structure {
    /// A Markov chain on an encoder whose features are a distribution.
    ///
    /// # Errors
    /// [`Error::NotDistribution`] if they are not.
    pub fn markov(encoder: impl Into<Features>) -> Result<Self, Error> {
        Self::new(Kind::Markov, encoder.into(), InputMap::unscaled(0)?)
    }

    /// A controlled Markov chain; `input_encoder` gives the distribution `γ` over actions.
    ///
    /// # Errors
    /// [`Error::NotDistribution`] unless both encoders give distributions.
    pub fn controlled_markov(
        encoder: impl Into<Features>,
        input_encoder: impl Into<Features>,
    ) -> Result<Self, Error> {
        let input = InputMap::Encoded(input_encoder.into());
        Self::new(Kind::ControlledMarkov, encoder.into(), input)
    }

    /// An autonomous Koopman model.
    pub fn koopman(encoder: impl Into<Features>) -> Result<Self, Error> {
        Self::new(Kind::Koopman, encoder.into(), InputMap::unscaled(0)?)
    }

    /// A Koopman model that is linear in `input_dim` inputs.
    pub fn linear(encoder: impl Into<Features>, input_dim: usize) -> Result<Self, Error> {
        check::at_least_one("the number of inputs", input_dim)?;
        Self::new(Kind::Linear, encoder.into(), InputMap::unscaled(input_dim)?)
    }

    /// A Koopman model that is bilinear in its features and `input_dim` inputs.
    pub fn bilinear(encoder: impl Into<Features>, input_dim: usize) -> Result<Self, Error> {
        Ok(Self {
            kind: Kind::Bilinear,
            ..Self::linear(encoder, input_dim)?
        })
    }

    /// The sizes of `system`. Its embedded state is its own encoding: `[y; x]`, then the inputs
    /// that are on their way.
    pub(crate) fn of_state_space(system: &StateSpace) -> Result<Self, Error> {
        let delays = system.delays();
        let embedded_dim = delays.embedded_dim(system.state_dim(), system.input_dim())?;
        let encoder = Identity::new(embedded_dim)?.into();
        let input = InputMap::Scaled(system.input_scaling().clone());

        Ok(Self {
            delays,
            state_dim: system.output_dim(),
            hidden: Some(HiddenSizes {
                states: system.order(),
                regressors: system.weights().ncols(),
            }),
            ..Self::new(Kind::StateSpace, encoder, input)?
        })
    }

    fn new(kind: Kind, encoder: Features, input: InputMap) -> Result<Self, Error> {
        check::at_least_one("the number of states", encoder.state_dim())?;
        check::at_least_one("the number of features", encoder.feature_dim())?;
        if kind.is_markov() && !encoder.is_distribution() {
            return Err(Error::NotDistribution { what: "state" });
        }
        if let InputMap::Encoded(actions) = &input {
            if !actions.is_distribution() {
                return Err(Error::NotDistribution { what: "input" });
            }
            let pairs = [encoder.feature_dim(), actions.feature_dim()];
            check::within("the state-action pairs", &pairs, MAX_COLUMNS)?;
        }

        Ok(Self {
            kind,
            state_dim: encoder.state_dim(),
            decoder: encoder.decoder(),
            encoder,
            input,
            delays: Delays::default(),
            angles: Angles::default(),
            hidden: None,
        })
    }

    /// Says that the encoder takes the state embedded with `delays`.
    ///
    /// # Errors
    /// If no number of measured states gives an embedded state of the encoder's length.
    pub fn with_delays(self, mut delays: Delays) -> Result<Self, Error> {
        let input_dim = self.input_dim();

        // Solve embedded = (1 + delayed states) n + (stored inputs) m for n, and check it.
        let input_entries = delays.stored_inputs().saturating_mul(input_dim);
        let state_entries = self.embedded_dim().saturating_sub(input_entries);
        let state_dim = (state_entries / delays.states().saturating_add(1)).max(1);
        let expected = delays.embedded_dim(state_dim, input_dim)?;
        check::size(
            "the encoder's state, with its delays",
            expected,
            self.embedded_dim(),
        )?;

        self.angles.check(state_dim)?;

        // Without an input, its delays would only lengthen the warm-up.
        if input_dim == 0 {
            delays = Delays::new(delays.states());
        }
        Ok(Self {
            delays,
            state_dim,
            ..self
        })
    }

    /// Says which measured states are angles. Call it after [`Structure::with_delays`].
    ///
    /// A Koopman model then takes each step from the branch within ±π, and adds the whole turns
    /// back afterwards. So it does the same in every turn, and always re-lifts.
    ///
    /// # Errors
    /// [`Error::WrongKind`] for a Markov model, whose decoder would average across the seam.
    pub fn with_angles(self, angles: Angles) -> Result<Self, Error> {
        angles.check(self.state_dim)?;
        if self.kind.is_markov() && !angles.is_empty() {
            return Err(self.wrong_kind("an angle", "a Koopman or state-space model"));
        }
        Ok(Self { angles, ..self })
    }

    /// The measured states that are angles.
    #[inline]
    pub fn angles(&self) -> &Angles {
        &self.angles
    }

    /// Moves the angles of an `embedded` state to the branches that the encoder takes: the newest
    /// within ±π, and the delayed ones without a jump.
    #[inline]
    pub fn centre_angles(&self, embedded: &mut [f64]) {
        let states = (self.delays.states() + 1) * self.state_dim;
        if let Some(rows) = embedded.get_mut(..states) {
            self.angles.centre(rows, self.state_dim);
        }
    }

    /// Embedded `samples` as a fit needs them: each starts from centred angles, and has no jump.
    pub fn centred<'a>(&self, samples: &'a Transitions) -> Result<Cow<'a, Transitions>, Error> {
        if self.angles.is_empty() {
            return Ok(Cow::Borrowed(samples));
        }
        let n = self.state_dim;
        let dim = self.embedded_dim();
        check::size("the states of the samples", dim, samples.states().dim())?;

        let mut states = samples.states().as_flat().to_vec();
        let mut next = samples.next().as_flat().to_vec();
        for (state, next) in states.chunks_exact_mut(dim).zip(next.chunks_exact_mut(dim)) {
            self.centre_angles(state);
            for row in (0..=self.delays.states()).map(|lag| lag * n) {
                self.angles.move_near(&mut next[row..], &state[row..]);
            }
        }
        Ok(Cow::Owned(Transitions::new(
            Series::from_flat(dim, states)?,
            samples.inputs().clone(),
            Series::from_flat(dim, next)?,
        )?))
    }

    /// Lets a linear or bilinear model see its input in scaled units.
    pub fn with_input_scaling(self, scaling: Scaling) -> Result<Self, Error> {
        if self.kind == Kind::ControlledMarkov {
            return Err(self.wrong_kind("input scaling", "a Koopman model"));
        }
        check::size("the input scaling", self.input_dim(), scaling.dim())?;
        Ok(Self {
            input: InputMap::Scaled(scaling),
            ..self
        })
    }

    /// Uses `decoder` in place of the encoder's own.
    pub fn with_decoder(self, decoder: Decoder) -> Result<Self, Error> {
        let shape = (self.embedded_dim(), self.feature_dim());
        check::shape("the decoder", shape, decoder.matrix().shape())?;
        Ok(Self {
            decoder: Some(decoder),
            ..self
        })
    }

    /// The kind of model.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// The encoder of the embedded state.
    #[inline]
    pub fn encoder(&self) -> &Features {
        &self.encoder
    }

    /// The encoder of a controlled Markov chain's input.
    pub fn input_encoder(&self) -> Option<&Features> {
        match &self.input {
            InputMap::Encoded(encoder) => Some(encoder),
            InputMap::Scaled(_) => None,
        }
    }

    /// The scaling of the input, for every kind but the controlled Markov chain.
    pub fn input_scaling(&self) -> Option<&Scaling> {
        match &self.input {
            InputMap::Scaled(scaling) => Some(scaling),
            InputMap::Encoded(_) => None,
        }
    }

    /// The decoder, if the encoder has one or one was given.
    pub fn decoder(&self) -> Option<&Decoder> {
        self.decoder.as_ref()
    }

    /// The delay embedding; by default there is none.
    #[inline]
    pub fn delays(&self) -> Delays {
        self.delays
    }

    /// The number of measured states.
    #[inline]
    pub fn state_dim(&self) -> usize {
        self.state_dim
    }

    /// The number of hidden states, which follow the measured ones in the embedded state. Only a
    /// state-space model has any.
    #[inline]
    pub fn hidden_dim(&self) -> usize {
        self.hidden.map_or(0, |hidden| hidden.states)
    }

    /// The number of inputs.
    #[inline]
    pub fn input_dim(&self) -> usize {
        match &self.input {
            InputMap::Scaled(scaling) => scaling.dim(),
            InputMap::Encoded(encoder) => encoder.state_dim(),
        }
    }

    /// The length of the state with its delays.
    #[inline]
    pub fn embedded_dim(&self) -> usize {
        self.encoder.state_dim()
    }

    /// The number of features, `N`.
    #[inline]
    pub fn feature_dim(&self) -> usize {
        self.encoder.feature_dim()
    }

    /// The number of copies of `z` in the regressors: 1, `1 + m` if bilinear, or one per action.
    #[inline]
    pub fn blocks(&self) -> usize {
        match &self.input {
            InputMap::Encoded(encoder) => encoder.feature_dim(),
            InputMap::Scaled(scaling) if self.kind == Kind::Bilinear => 1 + scaling.dim(),
            InputMap::Scaled(_) => 1,
        }
    }

    /// The length of `φ`, which is the number of columns of the weights.
    #[inline]
    pub fn regressor_dim(&self) -> usize {
        match self.hidden {
            Some(hidden) => hidden.regressors,
            None => self.blocks() * self.feature_dim() + self.direct_dim(),
        }
    }

    /// The number of regressors that are the input itself.
    #[inline]
    pub(crate) fn direct_dim(&self) -> usize {
        self.input_scaling().map_or(0, Scaling::dim)
    }

    /// Requires the form `z⁺ = W φ(z, u)`, which every kind but the state-space model has.
    pub fn require_lifted(&self, operation: &'static str) -> Result<(), Error> {
        match self.kind {
            Kind::StateSpace => Err(self.wrong_kind(operation, "a Markov or Koopman model")),
            _ => Ok(()),
        }
    }

    /// The error for an `operation` that `needs` another kind of model.
    pub(crate) fn wrong_kind(&self, operation: &'static str, needs: &'static str) -> Error {
        Error::WrongKind {
            operation,
            needs,
            kind: self.kind,
        }
    }
}
