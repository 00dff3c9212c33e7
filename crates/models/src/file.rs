//! The model file: versioned JSON, validated on load by the same constructors that code uses.

use faer::Mat;
use liftline_dynamics::{Bounds, check};
use liftline_features::{Decoder, Delays, Features, Scaling, to_rows};
use serde::{Deserialize, Serialize};

use crate::header::format_version;
use crate::model::Weights;
use crate::structure::Parts;
use crate::{Error, Kind, MAX_DENSE_WEIGHTS, Metadata, Model, Structure, TransitionMatrix};

/// The format version that [`Model::to_json`] writes.
pub const FORMAT_VERSION: u64 = 1;

const FORMAT: &str = "liftline-model";

/// A matrix as the list of its rows.
type Rows = Vec<Vec<f64>>;

/// A Koopman model stores `W = [A H₁ … H_m B]` by its blocks, and a Markov model stores the
/// `(row, column, probability)` entries of `P`.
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
    ///
    /// # Errors
    /// [`Error::Format`] if an encoder is not a built-in one.
    pub fn to_json(&self) -> Result<String, Error> {
        let text = serde_json::to_string(&Version1::new(self)).map_err(Error::malformed)?;
        Ok(text + "\n")
    }

    /// Reads the text of a model file of this or any earlier format version.
    ///
    /// # Errors
    /// [`Error::Version`] for a later version, and [`Error::Format`] for anything else amiss.
    pub fn from_json(text: &str) -> Result<Self, Error> {
        // Some editors put a byte order mark first.
        let text = text.trim_start_matches('\u{feff}');
        let file: Version1 = match format_version(text, FORMAT).map_err(Error::malformed)? {
            1 => serde_json::from_str(text).map_err(Error::malformed)?,
            found => return Err(Error::Version { found }),
        };

        // Whatever a constructor refuses is a fault of the file.
        file.into_model().map_err(|error| match error {
            Error::Format { .. } => error,
            other => Error::malformed(other),
        })
    }
}

impl Version1 {
    fn new(model: &Model) -> Self {
        let structure = model.structure();
        let parts = Parts::from(structure.clone());
        let mut file = Self {
            format: FORMAT.to_owned(),
            version: FORMAT_VERSION,
            kind: parts.kind,
            metadata: model.metadata().clone(),
            delays: parts.delays,
            relift: model.relift(),
            saturation: model.saturation().cloned(),
            encoder: parts.encoder,
            input_encoder: parts.input_encoder,
            input_scaling: parts.input_scaling,
            decoder: model.decoder.clone(),
            a: None,
            b: None,
            h: None,
            p: None,
        };

        match &model.weights {
            Weights::Stochastic(matrix) => file.p = Some(matrix.triplets().collect()),
            Weights::Free(weights) => {
                let size = structure.feature_dim();
                let blocks = structure.blocks();
                let block = |b: usize| to_rows(weights.subcols(b * size, size));
                file.a = Some(block(0));
                if blocks > 1 {
                    file.h = Some((1..blocks).map(block).collect());
                }
                if structure.input_dim() > 0 {
                    file.b = Some(to_rows(weights.get(.., blocks * size..)));
                }
            }
        }
        file
    }

    fn into_model(mut self) -> Result<Model, Error> {
        let kind = self.kind;
        let structure = Structure::try_from(Parts {
            kind,
            encoder: self.encoder,
            input_encoder: self.input_encoder,
            input_scaling: self.input_scaling,
            delays: self.delays,
            decoder: Some(self.decoder),
        })?;
        let size = structure.feature_dim();
        let input_dim = structure.input_dim();

        // Take the matrices that this kind of model needs.
        let model = if kind.is_markov() {
            let entries = take(&mut self.p, "P")?;
            let matrix = TransitionMatrix::from_triplets(size, structure.blocks(), &entries)?;
            Model::from_transition_matrix(structure, matrix)?
        } else {
            check::within(
                "the weights",
                &[size, structure.regressor_dim()],
                MAX_DENSE_WEIGHTS,
            )?;
            let mut blocks = vec![Block::new("A", take(&mut self.a, "A")?, size)];
            if kind == Kind::Bilinear {
                let products = take(&mut self.h, "H")?;
                check::size("the matrices in H", input_dim, products.len())?;
                for rows in products {
                    blocks.push(Block::new("H", rows, size));
                }
            }
            if kind != Kind::Koopman {
                blocks.push(Block::new("B", take(&mut self.b, "B")?, input_dim));
            }
            Model::new(structure, side_by_side(&blocks, size)?.as_ref())?
        };

        // None may be left over.
        if self.a.is_some() || self.b.is_some() || self.h.is_some() || self.p.is_some() {
            let reason = format!("it has a matrix that a {kind} model does not use");
            return Err(Error::malformed(reason));
        }

        model
            .with_relift(self.relift)
            .with_saturation(self.saturation)?
            .with_metadata(self.metadata)
    }
}

fn take<T>(field: &mut Option<T>, name: &str) -> Result<T, Error> {
    let missing = || Error::malformed(format_args!("\"{name}\" is missing"));
    field.take().ok_or_else(missing)
}

/// A block of the weights as it was read, with the number of columns that it must have.
struct Block {
    name: &'static str,
    rows: Rows,
    width: usize,
}

impl Block {
    fn new(name: &'static str, rows: Rows, width: usize) -> Self {
        Self { name, rows, width }
    }
}

/// Joins blocks of `height` rows into one matrix.
fn side_by_side(blocks: &[Block], height: usize) -> Result<Mat<f64>, Error> {
    for block in blocks {
        check::size(block.name, height, block.rows.len())?;
        for row in &block.rows {
            check::size(block.name, block.width, row.len())?;
        }
    }

    let mut joined = Mat::zeros(height, blocks.iter().map(|block| block.width).sum());
    for i in 0..height {
        let row = blocks.iter().flat_map(|block| &block.rows[i]);
        for (j, &value) in row.enumerate() {
            joined[(i, j)] = value;
        }
    }
    Ok(joined)
}
