//! What a policy file holds.

use faer::MatRef;
use liftline_dynamics::{Angles, InputLimits, Levels, check};
use liftline_features::{Delays, Features};
use liftline_models as models;
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::hidden::{CarriedModel, acting_entries};

pub(super) const FORMAT: &str = "liftline-policy";
/// A policy is written in the oldest version that can hold it.
pub(super) const PLAIN_VERSION: u64 = 1;
pub(super) const LATEST_VERSION: u64 = 2;

/// What is saved.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Law {
    format: String,
    pub(super) version: u64,
    pub(super) state_dim: usize,
    pub(super) delays: Delays,
    pub(super) limits: InputLimits,
    /// The input taken to have been applied before the first step.
    pub(super) rest: Vec<f64>,
    pub(super) encoder: Features,
    /// For each input, its value at each of the chain's states.
    pub(super) inputs: Vec<Vec<f64>>,
    /// The model that the filter runs on, if there is one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) model: Option<CarriedModel>,
    #[serde(default, skip_serializing_if = "Levels::is_empty")]
    pub(super) levels: Levels,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) turns: Option<Turns>,
    /// Whether the encoder takes the last input, after the state.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) sees_last_input: bool,
}

/// The branch on which the encoder takes each angle.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Turns {
    pub(crate) angles: Angles,
    /// A measured state, within π of which each angle is taken.
    pub(crate) centre: Vec<f64>,
}

impl Turns {
    /// Moves the angles of an `embedded` state with these `delays` to their branch.
    #[inline]
    pub(crate) fn wrap(&self, delays: Delays, embedded: &mut [f64]) {
        let rows = embedded.chunks_exact_mut(self.centre.len());
        for row in rows.take(delays.states() + 1) {
            self.angles.move_near(row, &self.centre);
        }
    }
}

impl Law {
    /// The law with a column of `inputs` for each feature of `encoder`, without limits.
    pub(super) fn new(
        state_dim: usize,
        delays: Delays,
        encoder: Features,
        inputs: MatRef<'_, f64>,
        rest: &[f64],
    ) -> Self {
        let tables = inputs.row_iter().map(|row| row.iter().copied().collect());
        Self {
            format: FORMAT.to_owned(),
            version: PLAIN_VERSION,
            state_dim,
            delays,
            limits: InputLimits::default(),
            rest: rest.to_vec(),
            encoder,
            inputs: tables.collect(),
            model: None,
            levels: Levels::default(),
            turns: None,
            sees_last_input: false,
        }
    }

    pub(super) fn oldest_version(&self) -> u64 {
        let is_plain = self.model.is_none()
            && self.levels.is_empty()
            && self.turns.is_none()
            && !self.sees_last_input;
        if is_plain {
            PLAIN_VERSION
        } else {
            LATEST_VERSION
        }
    }

    /// The entries of the embedded state that the encoder takes.
    pub(super) fn entries(&self) -> Result<Vec<usize>, Error> {
        if let Some(CarriedModel(model)) = &self.model {
            let structure = model.structure();
            if self.state_dim != structure.state_dim() || self.delays != structure.delays() {
                return Err(malformed("its states or delays are not those of its model"));
            }
            if let Some(system) = model.state_space() {
                return Ok(acting_entries(system));
            }
        }
        let dim = (self.delays).embedded_dim(self.state_dim, self.inputs.len())?;
        Ok((0..dim).collect())
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        if !self.encoder.is_distribution() {
            return Err(models::Error::NotDistribution { what: "state" }.into());
        }

        let inputs = self.inputs.len();
        check::at_least_one("the number of inputs", inputs)?;
        if self.version < self.oldest_version() {
            return Err(malformed("it has parts that need version 2"));
        }
        if let Some(turns) = &self.turns {
            check::at_least_one("the number of states", self.state_dim)?;
            check::vector("the centre of the angles", self.state_dim, &turns.centre)?;
            turns.angles.check(self.state_dim)?;
        }

        let encoded = self.entries()?.len() + usize::from(self.sees_last_input) * inputs;
        check::size("the policy's state", encoded, self.encoder.state_dim())?;
        check::vector("the first input", inputs, &self.rest)?;
        for table in &self.inputs {
            check::vector("the policy's inputs", self.encoder.feature_dim(), table)?;
        }
        self.levels.narrow(&self.limits, inputs)?;
        Ok(())
    }
}

pub(super) fn malformed(reason: impl std::fmt::Display) -> Error {
    Error::Format {
        reason: reason.to_string(),
    }
}
