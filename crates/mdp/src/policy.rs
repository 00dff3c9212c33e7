//! The explicit feedback law (29), `u = Σⱼ gⱼ(x) uⱼ`, and its file.
//!
//! The encoder `g` gives a distribution over the states of a chain, and `uⱼ` is the input at state
//! `j`.

use faer::{Mat, MatRef};
use liftline_dynamics::{self as dynamics, Controller, InputLimits, Status, check};
use liftline_features::{Delays, Features};
use liftline_models::kernels::dot;
use liftline_models::{self as models, History, Model, Tracking};
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::hidden::{CarriedModel, acting_entries};
use crate::process::{action_centres, check_action};

const FORMAT: &str = "liftline-policy";
/// A policy is written in the oldest version that can hold it.
const PLAIN_VERSION: u64 = 1;
const VERSION_WITH_MODEL: u64 = 2;

/// An explicit feedback law (29): the inputs of the chain's states, weighted by the encoded state.
///
/// A step costs one encoding and allocates nothing. Without a measurement it holds its last input.
/// A policy for a state-space model takes the outputs alone, and has a Kalman filter for the rest.
///
/// ```
/// use liftline_mdp::features::{Grid, Hats};
/// use liftline_mdp::{Policy, dynamics::Controller, faer::mat};
///
/// // Full heat at 15 °C, none at 25 °C, and in proportion between them.
/// let temperature = Hats::new(Grid::even(&[(15.0, 25.0)], &[2])?);
/// let mut policy = Policy::new(temperature, mat![[100.0, 0.0]].as_ref())?;
///
/// let (heat, _) = policy.control(&[22.5])?;
/// assert_eq!(heat, [25.0]);
/// # Ok::<(), liftline_mdp::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Policy {
    law: Law,
    history: History,
    /// `None` if the encoder takes the whole embedded state.
    selection: Option<Selection>,
    memberships: Memberships,
}

/// The entries of the embedded state that the encoder takes, and room for their values.
#[derive(Clone, Debug)]
struct Selection {
    entries: Vec<usize>,
    values: Vec<f64>,
}

impl Selection {
    fn new(entries: Vec<usize>) -> Self {
        let values = vec![0.0; entries.len()];
        Self { entries, values }
    }

    fn of(&mut self, embedded: &[f64]) -> &[f64] {
        for (value, &entry) in self.values.iter_mut().zip(&self.entries) {
            *value = embedded[entry];
        }
        &self.values
    }
}

/// What is saved.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Law {
    format: String,
    version: u64,
    state_dim: usize,
    delays: Delays,
    limits: InputLimits,
    /// The input taken to have been applied before the first step.
    rest: Vec<f64>,
    encoder: Features,
    /// For each input, its value at each of the chain's states.
    inputs: Vec<Vec<f64>>,
    /// The state-space model that the filter runs on, if there are hidden states.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    model: Option<CarriedModel>,
}

impl Law {
    /// The law with a column of `inputs` for each feature of `encoder`, without limits.
    fn new(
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
        }
    }

    /// The length of the state that the encoder has to take.
    fn encoded_dim(&self) -> Result<usize, Error> {
        let Some(CarriedModel(model)) = &self.model else {
            return Ok(self
                .delays
                .embedded_dim(self.state_dim, self.inputs.len())?);
        };
        let Some(system) = model.state_space() else {
            return Err(malformed("its model is not a state-space model"));
        };
        if self.version < VERSION_WITH_MODEL {
            return Err(malformed("a policy with a model needs version 2"));
        }
        if self.state_dim != system.output_dim() || self.delays != model.structure().delays() {
            return Err(malformed("its states or delays are not those of its model"));
        }
        Ok(acting_entries(system).len())
    }

    fn check(&self) -> Result<(), Error> {
        if !self.encoder.is_distribution() {
            return Err(models::Error::NotDistribution { what: "state" }.into());
        }

        let inputs = self.inputs.len();
        check::at_least_one("the number of inputs", inputs)?;
        let encoded = self.encoded_dim()?;
        check::size("the policy's state", encoded, self.encoder.state_dim())?;
        check::vector("the first input", inputs, &self.rest)?;
        for table in &self.inputs {
            check::vector("the policy's inputs", self.encoder.feature_dim(), table)?;
        }
        Ok(self.limits.check(inputs)?)
    }
}

/// Room for the encoded state `g(x)`.
#[derive(Clone, Debug)]
enum Memberships {
    Dense(Vec<f64>),
    /// The few states `j` with `gⱼ(x) > 0`, each with that weight.
    Sparse(Vec<(usize, f64)>),
}

impl Memberships {
    fn for_encoder(encoder: &Features) -> Self {
        if encoder.max_nonzeros() < encoder.feature_dim() {
            // Filled and not just reserved, so that a clone has the room too.
            Self::Sparse(vec![(0, 0.0); encoder.max_nonzeros()])
        } else {
            Self::Dense(vec![0.0; encoder.feature_dim()])
        }
    }

    #[inline]
    fn encode(&mut self, encoder: &Features, state: &[f64]) -> Result<(), models::Error> {
        match self {
            Self::Dense(weights) => encoder.encode_into(state, weights)?,
            Self::Sparse(entries) => encoder.encode_sparse_into(state, entries)?,
        }
        Ok(())
    }

    /// `Σⱼ gⱼ(x) table[j]`.
    #[inline]
    fn mean_of(&self, table: &[f64]) -> f64 {
        match self {
            Self::Dense(weights) => dot(table, weights),
            Self::Sparse(entries) => {
                let mut mean = 0.0;
                for &(j, weight) in entries {
                    mean += weight * table[j];
                }
                mean
            }
        }
    }
}

impl Policy {
    /// The law that applies column `j` of `inputs` where feature `j` of a distribution is 1.
    ///
    /// The input before its first step is zero: see [`Policy::with_first_input`].
    ///
    /// # Errors
    ///
    /// If the features are not a distribution, or `inputs` does not have a column for each.
    pub fn new(encoder: impl Into<Features>, inputs: MatRef<'_, f64>) -> Result<Self, Error> {
        let encoder = encoder.into();
        let rest = vec![0.0; inputs.nrows()];
        Self::embedded(
            encoder.state_dim(),
            Delays::default(),
            encoder,
            inputs,
            &rest,
        )
    }

    /// The paper's law for a controlled Markov model, from the action of each of its states.
    ///
    /// The input before its first step is zero: see [`Policy::with_first_input`].
    ///
    /// # Errors
    ///
    /// Any other kind of model is refused. [`Error::Missing`] if its actions have no centres.
    pub fn decode(model: &Model, policy: &[usize]) -> Result<Self, Error> {
        let actions = action_centres(model)?;
        for &action in policy {
            check_action(action, actions.ncols())?;
        }

        let inputs = Mat::from_fn(actions.nrows(), policy.len(), |l, j| {
            actions[(l, policy[j])]
        });
        let rest = vec![0.0; actions.nrows()];
        let structure = model.structure();
        Self::embedded(
            structure.state_dim(),
            structure.delays(),
            structure.encoder().clone(),
            inputs.as_ref(),
            &rest,
        )
    }

    /// Like [`Policy::new`], for an encoder of `state_dim` measured states with their `delays`.
    pub(crate) fn embedded(
        state_dim: usize,
        delays: Delays,
        encoder: Features,
        inputs: MatRef<'_, f64>,
        rest: &[f64],
    ) -> Result<Self, Error> {
        Self::start(Law::new(state_dim, delays, encoder, inputs, rest))
    }

    /// Like [`Policy::new`], for an encoder of the [`acting_entries`] of a state-space `model`.
    pub(crate) fn filtered(
        model: &Model,
        encoder: Features,
        inputs: MatRef<'_, f64>,
        rest: &[f64],
    ) -> Result<Self, Error> {
        let outputs = model.structure().state_dim();
        Self::start(Law {
            version: VERSION_WITH_MODEL,
            model: Some(CarriedModel(Box::new(model.clone()))),
            ..Law::new(outputs, model.structure().delays(), encoder, inputs, rest)
        })
    }

    /// Clamps every input to `limits`. The law itself does not plan for a rate limit.
    pub fn with_limits(self, limits: InputLimits) -> Result<Self, Error> {
        Self::start(Law { limits, ..self.law })
    }

    /// Sets the input that was applied before the first step, from which a rate limit counts.
    pub fn with_first_input(self, input: &[f64]) -> Result<Self, Error> {
        Self::start(Law {
            rest: input.to_vec(),
            ..self.law
        })
    }

    /// The policy of `law`, before its first step.
    fn start(law: Law) -> Result<Self, Error> {
        law.check()?;

        // This input is held if the first measurement is missing, so it has to meet the bounds.
        let mut rest = law.rest.clone();
        for (l, value) in rest.iter_mut().enumerate() {
            *value = law.limits.clamp(l, *value, *value);
        }

        let (history, system) = match &law.model {
            Some(CarriedModel(model)) => (History::of(model, &rest)?, model.state_space()),
            None => (History::new(law.delays, law.state_dim, &rest)?, None),
        };
        Ok(Self {
            history,
            selection: system.map(acting_entries).map(Selection::new),
            memberships: Memberships::for_encoder(&law.encoder),
            law,
        })
    }

    /// The policy as the text of a policy file. It loads again bit for bit.
    ///
    /// # Errors
    ///
    /// [`Error::Format`] if the encoder is one of your own, which a file cannot hold.
    pub fn to_json(&self) -> Result<String, Error> {
        Ok(serde_json::to_string(&self.law).map_err(malformed)? + "\n")
    }

    /// Reads the text of a policy file.
    ///
    /// # Errors
    ///
    /// [`Error::Version`] for the file of a later release, and [`Error::Format`] for any other
    /// fault.
    pub fn from_json(text: &str) -> Result<Self, Error> {
        let version = models::format_version(text, FORMAT).map_err(malformed)?;
        if !(PLAIN_VERSION..=VERSION_WITH_MODEL).contains(&version) {
            return Err(Error::Version { found: version });
        }

        let law = serde_json::from_str(text).map_err(malformed)?;
        Self::start(law).map_err(malformed)
    }

    #[inline]
    fn step(&mut self, state: &[f64], input: &mut [f64]) -> Result<Status, models::Error> {
        let law = &self.law;
        check::size("the input", law.inputs.len(), input.len())?;
        self.history.observe(state)?;
        if self.history.tracking() == Tracking::Lost {
            input.copy_from_slice(self.history.input());
            return Ok(Status::Stalled);
        }

        let encoded = match &mut self.selection {
            Some(selection) => selection.of(self.history.embedded()),
            None => self.history.embedded(),
        };
        self.memberships.encode(&law.encoder, encoded)?;

        // (29), within the bounds and within one step's rate of the last input.
        for (l, (value, table)) in input.iter_mut().zip(&law.inputs).enumerate() {
            let wanted = self.memberships.mean_of(table);
            *value = law.limits.clamp(l, self.history.input()[l], wanted);
        }
        self.history.apply(input)?;
        Ok(Status::Converged)
    }
}

fn malformed(reason: impl std::fmt::Display) -> Error {
    Error::Format {
        reason: reason.to_string(),
    }
}

impl Controller for Policy {
    fn state_dim(&self) -> usize {
        self.law.state_dim
    }

    fn input_dim(&self) -> usize {
        self.law.inputs.len()
    }

    fn control_into(
        &mut self,
        state: &[f64],
        input: &mut [f64],
    ) -> Result<Status, dynamics::Error> {
        Ok(self.step(state, input)?)
    }

    fn fallback_into(&mut self, input: &mut [f64]) -> Result<(), dynamics::Error> {
        Ok(self.history.hold_into(input)?)
    }

    fn reset(&mut self) {
        self.history.reset();
    }
}
