//! The model file: versioned JSON, validated on load by the same constructors that code uses.
//!
//! Each version adds to the one before and changes nothing in it, so one reader serves all.

mod lifted;

use faer::Mat;
use liftline_dynamics::{Angles, Bounds, check};
use liftline_estimation::{Covariance, NoiseModel};
use liftline_features::to_rows;
use serde::{Deserialize, Serialize};

use self::lifted::LiftedFile;
use crate::header::format_version;
use crate::{Error, Kind, Metadata, Model, state_space};

/// The newest format version. [`Model::to_json`] writes the oldest one that can hold the model.
pub const FORMAT_VERSION: u64 = 3;

const FORMAT: &str = "liftline-model";
/// The first versions that hold a state-space model, and its disturbance.
const STATE_SPACE_VERSION: u64 = 2;
const DISTURBANCE_VERSION: u64 = 3;

/// A matrix as the list of its rows.
pub(crate) type Rows = Vec<Vec<f64>>;

impl Model {
    /// The model as the text of a model file. It loads again bit for bit.
    ///
    /// # Errors
    /// [`Error::Format`] if an encoder is not a built-in one.
    pub fn to_json(&self) -> Result<String, Error> {
        let text = match StateSpaceFile::new(self) {
            Some(file) => serde_json::to_string(&file),
            None => serde_json::to_string(&LiftedFile::new(self)),
        };
        Ok(text.map_err(Error::malformed)? + "\n")
    }

    /// Reads the text of a model file of this or any earlier format version.
    ///
    /// # Errors
    /// [`Error::Version`] for a later version, and [`Error::Format`] for anything else amiss.
    pub fn from_json(text: &str) -> Result<Self, Error> {
        #[derive(Deserialize)]
        struct Named {
            kind: Kind,
        }

        // Some editors put a byte order mark first.
        let text = text.trim_start_matches('\u{feff}');
        let model = match format_version(text, FORMAT).map_err(Error::malformed)? {
            STATE_SPACE_VERSION..=FORMAT_VERSION
                if parse::<Named>(text)?.kind == Kind::StateSpace =>
            {
                parse::<StateSpaceFile>(text)?.into_model()
            }
            1..=FORMAT_VERSION => parse::<LiftedFile>(text)?.into_model(),
            found => return Err(Error::Version { found }),
        };

        // Whatever a constructor refuses is a fault of the file.
        model.map_err(|error| match error {
            Error::Format { .. } => error,
            other => Error::malformed(other),
        })
    }
}

fn parse<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T, Error> {
    serde_json::from_str(text).map_err(Error::malformed)
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct StateSpaceFile {
    format: String,
    version: u64,
    kind: Kind,
    metadata: Metadata,
    saturation: Option<Bounds>,
    state_space: state_space::Stored,
    noise: StoredNoise,
    #[serde(default, skip_serializing_if = "Angles::is_empty")]
    angles: Angles,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    disturbance: Option<state_space::StoredDisturbance>,
}

impl StateSpaceFile {
    /// `None` for a model of another kind.
    fn new(model: &Model) -> Option<Self> {
        Some(Self {
            state_space: model.state_space()?.into(),
            noise: model.noise()?.into(),
            format: FORMAT.to_owned(),
            version: match model.disturbance() {
                Some(_) => DISTURBANCE_VERSION,
                None => STATE_SPACE_VERSION,
            },
            disturbance: model.disturbance().map(Into::into),
            kind: model.kind(),
            metadata: model.metadata().clone(),
            saturation: model.saturation().cloned(),
            angles: model.structure().angles().clone(),
        })
    }

    fn into_model(self) -> Result<Model, Error> {
        if self.disturbance.is_some() && self.version < DISTURBANCE_VERSION {
            return Err(Error::malformed(
                "it has a disturbance, which needs version 3",
            ));
        }

        Model::from_state_space(self.state_space.try_into()?, self.noise.try_into()?)?
            .with_disturbance(self.disturbance.map(TryInto::try_into).transpose()?)?
            .with_angles(self.angles)?
            .with_saturation(self.saturation)?
            .with_metadata(self.metadata)
    }
}

/// Each covariance is stored as a factor `S` of `S Sᵀ`, which no rounding can make indefinite.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct StoredNoise {
    process: Rows,
    measurement: Rows,
}

impl From<&NoiseModel> for StoredNoise {
    fn from(noise: &NoiseModel) -> Self {
        Self {
            process: to_rows(noise.process.factor()),
            measurement: to_rows(noise.measurement.factor()),
        }
    }
}

impl TryFrom<StoredNoise> for NoiseModel {
    type Error = Error;

    fn try_from(stored: StoredNoise) -> Result<Self, Error> {
        Ok(Self::new(
            covariance_from("the process noise", &stored.process)?,
            covariance_from("the measurement noise", &stored.measurement)?,
        ))
    }
}

pub(crate) fn matrix_from(name: &'static str, rows: &[Vec<f64>]) -> Result<Mat<f64>, Error> {
    let width = rows.first().map_or(0, Vec::len);
    for row in rows {
        check::size(name, width, row.len())?;
    }
    Ok(Mat::from_fn(rows.len(), width, |i, j| rows[i][j]))
}

pub(crate) fn covariance_from(
    name: &'static str,
    factor: &[Vec<f64>],
) -> Result<Covariance, Error> {
    Ok(Covariance::from_factor(
        matrix_from(name, factor)?.as_ref(),
    )?)
}
