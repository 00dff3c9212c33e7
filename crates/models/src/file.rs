//! The model file: versioned JSON, validated on load by the same constructors that code uses.

use faer::{Mat, MatRef};
use liftline_dynamics::{Bounds, check};
use liftline_features::{Decoder, Delays, Features, Scaling};
use serde::{Deserialize, Serialize};

use crate::header::format_version;
use crate::model::Weights;
use crate::{Error, Kind, MAX_DENSE_WEIGHTS, Metadata, Model, Structure, TransitionMatrix};

/// The format version that [`Model::to_json`] writes.
pub const FORMAT_VERSION: u64 = 1;

const FORMAT: &str = "liftline-model";

type Rows = Vec<Vec<f64>>;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Version1 {
    format: String,
    version: u64,
    kind: Kind,
    metadata: Metadata,
    delays: Delays,
    relift: bool,
    saturation: Option<Bounds>,
    encoder: Features,
    #[serde(skip_serializing_if = "Option::is_none")]
    input_encoder: Option<Features>,
    #[serde(skip_serializing_if = "Option::is_none")]
    input_scaling: Option<Scaling>,
    decoder: Decoder,
    #[serde(rename = "A", skip_serializing_if = "Option::is_none")]
    a: Option<Rows>,
    #[serde(rename = "B", skip_serializing_if = "Option::is_none")]
    b: Option<Rows>,
    #[serde(rename = "H", skip_serializing_if = "Option::is_none")]
    h: Option<Vec<Rows>>,
    #[serde(rename = "P", skip_serializing_if = "Option::is_none")]
    p: Option<Vec<(usize, usize, f64)>>,
}

impl Model {
    /// The model as the text of a model file. It loads again bit for bit.
    pub fn to_json(&self) -> Result<String, Error> {
        let structure = self.structure();
        let Parts {
            kind,
            encoder,
            input_encoder,
            input_scaling,
            delays,
            ..
        } = structure.clone().into();
        let mut file = Version1 {
            format: FORMAT.to_owned(),
            version: FORMAT_VERSION,
            kind,
            metadata: self.metadata().clone(),
            delays,
            relift: self.relift(),
            saturation: self.saturation().cloned(),
            encoder,
            input_encoder,
            input_scaling,
            decoder: self.decoder.clone(),
            a: None,
            b: None,
            h: None,
            p: None,
        };
        match &self.weights {
            Weights::Stochastic(matrix) => file.p = Some(matrix.triplets().collect()),
            Weights::Free(weights) => {
                let (size, blocks, m) = (
                    structure.feature_dim(),
                    structure.blocks(),
                    structure.input_dim(),
                );
                let block = |b: usize| to_rows(weights.subcols(b * size, size));
                file.a = Some(block(0));
                file.h = (blocks > 1).then(|| (1..blocks).map(block).collect());
                file.b = (m > 0).then(|| to_rows(weights.subcols(blocks * size, m)));
            }
        }
        Ok(serde_json::to_string(&file).map_err(malformed)? + "\n")
    }

    /// Reads the text of a model file of this or any earlier format version.
    pub fn from_json(text: &str) -> Result<Self, Error> {
        let text = text.trim_start_matches('\u{feff}');
        match format_version(text, FORMAT).map_err(malformed)? {
            1 => serde_json::from_str::<Version1>(text)
                .map_err(malformed)?
                .build()
                .map_err(|error| match error {
                    Error::Format { .. } => error,
                    other => malformed(other),
                }),
            found => Err(Error::Version { found }),
        }
    }
}

impl Version1 {
    fn build(mut self) -> Result<Model, Error> {
        let kind = self.kind;
        let Self {
            encoder,
            input_encoder,
            input_scaling,
            delays,
            decoder,
            ..
        } = self;
        let structure: Structure = Parts {
            kind,
            encoder,
            input_encoder,
            input_scaling,
            delays,
            decoder: Some(decoder),
        }
        .try_into()?;
        let size = structure.feature_dim();
        let model = if kind.is_markov() {
            let matrix = TransitionMatrix::from_triplets(
                size,
                structure.blocks(),
                &take(&mut self.p, "P")?,
            )?;
            Model::from_transition_matrix(structure, matrix)?
        } else {
            check::within(
                "the weights",
                &[size, structure.regressor_dim()],
                MAX_DENSE_WEIGHTS,
            )?;
            let mut parts = vec![("A", take(&mut self.a, "A")?, size)];
            if kind == Kind::Bilinear {
                let products = take(&mut self.h, "H")?;
                check::size("the matrices in H", structure.input_dim(), products.len())?;
                parts.extend(products.into_iter().map(|rows| ("H", rows, size)));
            }
            if kind != Kind::Koopman {
                parts.push(("B", take(&mut self.b, "B")?, structure.input_dim()));
            }
            let weights = side_by_side(&parts, size)?;
            Model::new(structure, weights.as_ref())?
        };
        if self.a.is_some() || self.b.is_some() || self.h.is_some() || self.p.is_some() {
            return Err(malformed(format_args!(
                "it has a matrix that a {kind} model does not use"
            )));
        }
        model
            .with_relift(self.relift)
            .with_saturation(self.saturation)?
            .with_metadata(self.metadata)
    }
}

/// The stored form of a [`Structure`].
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Parts {
    kind: Kind,
    encoder: Features,
    input_encoder: Option<Features>,
    input_scaling: Option<Scaling>,
    delays: Delays,
    decoder: Option<Decoder>,
}

impl From<Structure> for Parts {
    fn from(structure: Structure) -> Self {
        Self {
            kind: structure.kind(),
            encoder: structure.encoder().clone(),
            input_encoder: structure.input_encoder().cloned(),
            input_scaling: structure
                .input_scaling()
                .filter(|scaling| scaling.dim() > 0)
                .cloned(),
            delays: structure.delays(),
            decoder: structure.decoder().cloned(),
        }
    }
}

impl TryFrom<Parts> for Structure {
    type Error = Error;

    fn try_from(
        Parts {
            kind,
            encoder,
            input_encoder,
            input_scaling,
            delays,
            decoder,
        }: Parts,
    ) -> Result<Self, Error> {
        // First, since a short file can name an encoder whose own decoder is huge.
        let shape = (encoder.state_dim(), encoder.feature_dim());
        decoder
            .iter()
            .try_for_each(|decoder| check::shape("the decoder", shape, decoder.matrix().shape()))?;
        let structure = match (kind, input_encoder, input_scaling) {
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
            _ => {
                return Err(malformed(format_args!(
                    "its input encoder or scaling does not suit a {kind} model"
                )));
            }
        };
        decoder
            .into_iter()
            .try_fold(structure.with_delays(delays)?, Self::with_decoder)
    }
}

fn malformed(reason: impl std::fmt::Display) -> Error {
    Error::Format {
        reason: reason.to_string(),
    }
}

fn take<T>(field: &mut Option<T>, name: &str) -> Result<T, Error> {
    field
        .take()
        .ok_or_else(|| malformed(format_args!("\"{name}\" is missing")))
}

fn to_rows(matrix: MatRef<'_, f64>) -> Rows {
    matrix
        .row_iter()
        .map(|row| row.iter().copied().collect())
        .collect()
}

/// Joins matrices given as `(name, rows, width)`.
fn side_by_side(parts: &[(&'static str, Rows, usize)], height: usize) -> Result<Mat<f64>, Error> {
    for (name, rows, width) in parts {
        check::size(name, height, rows.len())?;
        rows.iter()
            .try_for_each(|row| check::size(name, *width, row.len()))?;
    }
    let columns: Vec<_> = parts
        .iter()
        .flat_map(|(_, rows, width)| (0..*width).map(move |j| (rows, j)))
        .collect();
    Ok(Mat::from_fn(height, columns.len(), |i, j| {
        columns[j].0[i][columns[j].1]
    }))
}
