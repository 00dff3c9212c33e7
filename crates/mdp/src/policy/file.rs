//! What a policy file holds.

use faer::{Mat, MatRef};
use liftline_dynamics::{Angles, InputLimits, Levels, QuadraticCost, check};
use liftline_features::{Delays, Features, to_rows};
use liftline_models as models;
use serde::{Deserialize, Serialize};

use super::carried::CarriedModel;
use crate::Error;

pub(super) const FORMAT: &str = "liftline-policy";
/// A policy is written in the oldest version that can hold it.
pub(super) const PLAIN_VERSION: u64 = 1;
const EXTRAS_VERSION: u64 = 2;
pub(super) const LATEST_VERSION: u64 = 3;

/// The design of a policy.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PolicyFile {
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
    /// The model that the filter or the moving equilibrium goes by, if there is either.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) model: Option<CarriedModel>,
    #[serde(default, skip_serializing_if = "Levels::is_empty")]
    pub(super) levels: Levels,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) turns: Option<Turns>,
    /// Whether the encoder takes the last input, after the state.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) sees_last_input: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) equilibrium: Option<MovingEquilibrium>,
}

/// How a policy finds the equilibrium that it moves with.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct MovingEquilibrium {
    /// The cost that the policy was solved for, with its weights row by row.
    q: Vec<Vec<f64>>,
    r: Vec<Vec<f64>>,
    target: Vec<f64>,
    input_target: Vec<f64>,
    /// Whether the model has a filter to run, and how fast its load moves if it estimates one.
    has_filter: bool,
    pub(super) load_drift: Option<f64>,
}

impl MovingEquilibrium {
    pub(super) fn new(cost: &QuadraticCost, has_filter: bool, load_drift: Option<f64>) -> Self {
        Self {
            q: to_rows(cost.q()),
            r: to_rows(cost.r()),
            target: cost.target().to_vec(),
            input_target: cost.input_target().to_vec(),
            has_filter,
            load_drift,
        }
    }

    pub(super) fn cost(&self) -> Result<QuadraticCost, Error> {
        let square = |rows: &[Vec<f64>]| {
            (rows.iter()).try_for_each(|row| check::size("a weight", rows.len(), row.len()))?;
            Ok::<_, Error>(Mat::from_fn(rows.len(), rows.len(), |i, j| rows[i][j]))
        };
        let cost = QuadraticCost::new(square(&self.q)?.as_ref(), square(&self.r)?.as_ref())?;
        Ok((cost.with_target(&self.target)?).with_input_target(&self.input_target)?)
    }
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

impl PolicyFile {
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
            equilibrium: None,
        }
    }

    pub(super) fn oldest_version(&self) -> u64 {
        let is_plain = self.model.is_none()
            && self.levels.is_empty()
            && self.turns.is_none()
            && !self.sees_last_input;
        match self.equilibrium {
            Some(_) => LATEST_VERSION,
            None if is_plain => PLAIN_VERSION,
            None => EXTRAS_VERSION,
        }
    }

    pub(super) fn has_filter(&self) -> bool {
        (self.equilibrium.as_ref()).map_or(self.model.is_some(), |own| own.has_filter)
    }

    /// The entries of the embedded state that the encoder takes.
    pub(super) fn entries(&self) -> Result<Vec<usize>, Error> {
        if let Some(CarriedModel(model)) = &self.model {
            let structure = model.structure();
            let own = (self.state_dim, self.inputs.len(), self.delays);
            if own
                != (
                    structure.state_dim(),
                    structure.input_dim(),
                    structure.delays(),
                )
            {
                return Err(malformed(
                    "its states, inputs or delays are not those of its model",
                ));
            }
            return Ok(model.acting_entries());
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
            return Err(malformed("it has parts that need a later version"));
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
