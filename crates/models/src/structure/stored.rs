//! The stored form of a structure. Loading goes through its checked constructors.

use liftline_dynamics::{Angles, check};
use liftline_features::{Decoder, Delays, Features, Scaling};
use serde::{Deserialize, Serialize};

use super::{Kind, Structure};
use crate::Error;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Parts {
    pub(crate) kind: Kind,
    pub(crate) encoder: Features,
    pub(crate) input_encoder: Option<Features>,
    pub(crate) input_scaling: Option<Scaling>,
    pub(crate) delays: Delays,
    #[serde(default, skip_serializing_if = "Angles::is_empty")]
    pub(crate) angles: Angles,
    pub(crate) decoder: Option<Decoder>,
}

impl From<Structure> for Parts {
    fn from(structure: Structure) -> Self {
        let input_scaling = structure
            .input_scaling()
            .filter(|scaling| scaling.dim() > 0);
        Self {
            input_scaling: input_scaling.cloned(),
            input_encoder: structure.input_encoder().cloned(),
            kind: structure.kind,
            encoder: structure.encoder,
            delays: structure.delays,
            angles: structure.angles,
            decoder: structure.decoder,
        }
    }
}

impl TryFrom<Parts> for Structure {
    type Error = Error;

    fn try_from(parts: Parts) -> Result<Self, Error> {
        let encoder = parts.encoder;

        // Check the decoder first: a short file can name an encoder whose own decoder is huge.
        if let Some(decoder) = &parts.decoder {
            let shape = (encoder.state_dim(), encoder.feature_dim());
            check::shape("the decoder", shape, decoder.matrix().shape())?;
        }

        let structure = match (parts.kind, parts.input_encoder, parts.input_scaling) {
            (Kind::Markov, None, None) => Self::markov(encoder)?,
            (Kind::ControlledMarkov, Some(actions), None) => {
                Self::controlled_markov(encoder, actions)?
            }
            (Kind::Koopman, None, None) => Self::koopman(encoder)?,
            (Kind::Linear, None, Some(scaling)) => {
                Self::linear(encoder, scaling.dim())?.with_input_scaling(scaling)?
            }
            (Kind::Bilinear, None, Some(scaling)) => {
                Self::bilinear(encoder, scaling.dim())?.with_input_scaling(scaling)?
            }
            (kind, ..) => {
                let reason = format!("its input encoder or scaling does not suit a {kind} model");
                return Err(Error::malformed(reason));
            }
        };

        let structure = structure
            .with_delays(parts.delays)?
            .with_angles(parts.angles)?;
        match parts.decoder {
            Some(decoder) => structure.with_decoder(decoder),
            None => Ok(structure),
        }
    }
}
