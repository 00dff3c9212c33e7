//! The file of a Markov or Koopman model.

use faer::Mat;
use liftline_dynamics::{Angles, Bounds, check};
use liftline_features::{Decoder, Delays, Features, Scaling, to_rows};
use serde::{Deserialize, Serialize};

use super::{FORMAT, Rows, StoredNoise};
use crate::model::Weights;
use crate::structure::Parts;
use crate::{Error, Kind, MAX_DENSE_WEIGHTS, Metadata, Model, Structure, TransitionMatrix};

/// A Koopman model stores `W = [A H₁ … H_m B]` by its blocks, and a Markov model stores the
/// `(row, column, probability)` entries of `P`.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LiftedFile {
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
    /// From version 2 on.
    #[serde(skip_serializing_if = "Option::is_none")]
    noise: Option<StoredNoise>,
    #[serde(default, skip_serializing_if = "Angles::is_empty")]
    angles: Angles,
}

impl LiftedFile {
    pub(super) fn new(model: &Model) -> Self {
        let structure = model.structure();
        let parts = Parts::from(structure.clone());
        let mut file = Self {
            format: FORMAT.to_owned(),
            version: 1,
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
            noise: model.noise().map(StoredNoise::from),
            angles: parts.angles,
        };
        file.version = file.oldest_version();

        match &model.weights {
            Weights::Stochastic(matrix) => file.p = Some(matrix.triplets().collect()),
            Weights::Hidden(_) => {}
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

    /// The oldest version of the format that can hold this model.
    fn oldest_version(&self) -> u64 {
        let has_later_fields = self.noise.is_some() || !self.angles.is_empty();
        let of_fields = if has_later_fields { 2 } else { 1 };
        let of_actions = self
            .input_encoder
            .as_ref()
            .map_or(1, Features::format_version);
        self.encoder.format_version().max(of_actions).max(of_fields)
    }

    pub(super) fn into_model(mut self) -> Result<Model, Error> {
        if self.version < self.oldest_version() {
            let reason = format!("it has parts that version {} does not have", self.version);
            return Err(Error::malformed(reason));
        }

        let kind = self.kind;
        let structure = Structure::try_from(Parts {
            kind,
            encoder: self.encoder,
            input_encoder: self.input_encoder,
            input_scaling: self.input_scaling,
            delays: self.delays,
            angles: self.angles,
            decoder: Some(self.decoder),
        })?;
        let size = structure.feature_dim();
        let input_dim = structure.input_dim();

        // Take the matrices that this kind of model needs.
        let mut model = if kind.is_markov() {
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

        if let Some(noise) = self.noise {
            model = model.with_noise(noise.try_into()?)?;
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
