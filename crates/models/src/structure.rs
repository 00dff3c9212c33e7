use std::fmt;

use faer::{Mat, MatMut};
use liftline_dynamics::check;
use liftline_features::{Decoder, Delays, Features, Scaling};
use serde::{Deserialize, Serialize};
use smallvec::smallvec;

use crate::file::Parts;
use crate::{Error, Scratch};

/// The five kinds of model.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Kind {
    /// A Markov chain (4).
    Markov,
    /// A controlled Markov chain (25).
    ControlledMarkov,
    /// An autonomous Koopman model (17).
    Koopman,
    /// A Koopman model that is linear in its input (34).
    Linear,
    /// A Koopman model with products of features and inputs (36).
    Bilinear,
}

impl Kind {
    /// Whether the weights are transition probabilities.
    pub fn is_markov(self) -> bool {
        matches!(self, Self::Markov | Self::ControlledMarkov)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Markov => "markov",
            Self::ControlledMarkov => "controlled-markov",
            Self::Koopman => "koopman",
            Self::Linear => "linear",
            Self::Bilinear => "bilinear",
        })
    }
}

/// A model without its weights: its kind, its encoders, its delays and its decoder.
///
/// The regressors `φ` are [`blocks`](Self::blocks) copies of the features `z`, each times a gain
/// that depends on the input, followed in linear and bilinear models by the scaled input itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Parts", into = "Parts")]
pub struct Structure {
    kind: Kind,
    encoder: Features,
    input: InputMap,
    delays: Delays,
    state_dim: usize,
    decoder: Option<Decoder>,
}

#[derive(Clone, Debug, PartialEq)]
enum InputMap {
    Scaled(Scaling),
    Encoded(Features),
}

impl Structure {
    /// A Markov chain on an encoder whose features are a distribution.
    pub fn markov(encoder: impl Into<Features>) -> Result<Self, Error> {
        Self::new(
            Kind::Markov,
            encoder.into(),
            InputMap::Scaled(Scaling::identity(0)?),
        )
    }

    /// A controlled Markov chain; `input_encoder` gives the distribution `γ` over actions.
    pub fn controlled_markov(
        encoder: impl Into<Features>,
        input_encoder: impl Into<Features>,
    ) -> Result<Self, Error> {
        Self::new(
            Kind::ControlledMarkov,
            encoder.into(),
            InputMap::Encoded(input_encoder.into()),
        )
    }

    /// An autonomous Koopman model.
    pub fn koopman(encoder: impl Into<Features>) -> Result<Self, Error> {
        Self::new(
            Kind::Koopman,
            encoder.into(),
            InputMap::Scaled(Scaling::identity(0)?),
        )
    }

    /// A Koopman model that is linear in `input_dim` inputs.
    pub fn linear(encoder: impl Into<Features>, input_dim: usize) -> Result<Self, Error> {
        check::at_least_one("the number of inputs", input_dim)?;
        Self::new(
            Kind::Linear,
            encoder.into(),
            InputMap::Scaled(Scaling::identity(input_dim)?),
        )
    }

    /// A Koopman model that is bilinear in its features and `input_dim` inputs.
    pub fn bilinear(encoder: impl Into<Features>, input_dim: usize) -> Result<Self, Error> {
        Ok(Self {
            kind: Kind::Bilinear,
            ..Self::linear(encoder, input_dim)?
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
            check::within(
                "the state-action pairs",
                &[encoder.feature_dim(), actions.feature_dim()],
                1 << 25,
            )?;
        }
        let (state_dim, decoder) = (encoder.state_dim(), encoder.decoder());
        Ok(Self {
            kind,
            encoder,
            input,
            delays: Delays::default(),
            state_dim,
            decoder,
        })
    }

    /// Says that the encoder takes the state embedded with `delays`.
    pub fn with_delays(self, delays: Delays) -> Result<Self, Error> {
        let (embedded, m) = (self.embedded_dim(), self.input_dim());
        let states = embedded.saturating_sub(delays.stored_inputs().saturating_mul(m));
        let state_dim = (states / delays.states().saturating_add(1)).max(1);
        check::size(
            "the encoder's state, with its delays",
            delays.embedded_dim(state_dim, m)?,
            embedded,
        )?;
        let delays = if m == 0 {
            Delays::new(delays.states())
        } else {
            delays
        };
        Ok(Self {
            delays,
            state_dim,
            ..self
        })
    }

    /// Lets a linear or bilinear model see its input in scaled units.
    pub fn with_input_scaling(self, scaling: Scaling) -> Result<Self, Error> {
        self.require(
            self.kind != Kind::ControlledMarkov,
            "input scaling",
            "a Koopman model",
        )?;
        check::size("the input scaling", self.input_dim(), scaling.dim())?;
        Ok(Self {
            input: InputMap::Scaled(scaling),
            ..self
        })
    }

    /// Uses `decoder` in place of the encoder's own.
    pub fn with_decoder(self, decoder: Decoder) -> Result<Self, Error> {
        check::shape(
            "the decoder",
            (self.embedded_dim(), self.feature_dim()),
            decoder.matrix().shape(),
        )?;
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
        if let InputMap::Encoded(encoder) = &self.input {
            Some(encoder)
        } else {
            None
        }
    }

    /// The scaling of the input, for every kind but the controlled Markov chain.
    pub fn input_scaling(&self) -> Option<&Scaling> {
        if let InputMap::Scaled(scaling) = &self.input {
            Some(scaling)
        } else {
            None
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
        self.blocks() * self.feature_dim() + self.direct_dim()
    }

    /// The number of regressors that are the input itself.
    #[inline]
    pub(crate) fn direct_dim(&self) -> usize {
        self.input_scaling().map_or(0, Scaling::dim)
    }

    /// Writes the regressors `φ(z, u)`.
    pub fn regressors_into(
        &self,
        features: &[f64],
        input: &[f64],
        regressors: &mut [f64],
    ) -> Result<(), Error> {
        check::size("the features", self.feature_dim(), features.len())?;
        check::size("the regressors", self.regressor_dim(), regressors.len())?;
        let Coupling { gains, direct } = self.coupling(input)?;
        let (copies, tail) = regressors.split_at_mut(gains.len() * features.len());
        for (copy, gain) in copies.chunks_exact_mut(features.len()).zip(gains) {
            copy.iter_mut()
                .zip(features)
                .for_each(|(out, z)| *out = gain * z);
        }
        tail.copy_from_slice(&direct);
        Ok(check::finite("the regressors", regressors)?)
    }

    #[inline]
    pub(crate) fn coupling(&self, input: &[f64]) -> Result<Coupling, Error> {
        check::vector("the input", self.input_dim(), input)?;
        let mut coupling = Coupling {
            gains: smallvec![1.0; self.blocks()],
            direct: smallvec![0.0; self.direct_dim()],
        };
        match &self.input {
            InputMap::Encoded(encoder) => encoder.encode_into(input, &mut coupling.gains)?,
            InputMap::Scaled(scaling) => {
                scaling.apply_into(input, &mut coupling.direct)?;
                coupling.gains[1..]
                    .iter_mut()
                    .zip(&coupling.direct)
                    .for_each(|(gain, &scaled)| *gain = scaled);
            }
        }
        Ok(coupling)
    }

    /// Writes the derivative by the input of `Σ_b gains[b] · terms[(i, b)] + direct(i) · v`.
    pub(crate) fn input_slopes(
        &self,
        input: &[f64],
        term: impl Fn(usize, usize) -> f64,
        direct: impl Fn(usize, usize) -> f64,
        mut slopes: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        match &self.input {
            InputMap::Scaled(scaling) => {
                for (l, scale) in scaling.scale().iter().enumerate() {
                    for i in 0..slopes.nrows() {
                        let product = if self.kind == Kind::Bilinear {
                            term(i, 1 + l)
                        } else {
                            0.0
                        };
                        slopes[(i, l)] = (product + direct(i, l)) / scale;
                    }
                }
            }
            InputMap::Encoded(encoder) => {
                let (mut gains, mut by_input) = (
                    vec![0.0; self.blocks()],
                    Mat::zeros(self.blocks(), input.len()),
                );
                encoder.linearize_into(input, &mut gains, by_input.as_mut())?;
                slopes.copy_from(Mat::from_fn(slopes.nrows(), gains.len(), term) * by_input);
            }
        }
        Ok(())
    }

    pub(crate) fn require(
        &self,
        holds: bool,
        operation: &'static str,
        needs: &'static str,
    ) -> Result<(), Error> {
        holds.then_some(()).ok_or(Error::WrongKind {
            operation,
            needs,
            kind: self.kind,
        })
    }
}

/// How one input enters the regressors.
pub(crate) struct Coupling {
    /// The factor on each copy of the features.
    pub(crate) gains: Scratch,
    /// The scaled input, where it is a regressor itself.
    pub(crate) direct: Scratch,
}
