use faer::MatRef;
use liftline_dynamics::{self as dynamics, Controller, InputLimits, Status, check};
use liftline_features::{Delays, Features};
use liftline_models::kernels::dot;
use liftline_models::{self as models, History, Model};
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::process::action_centres;

const FORMAT: &str = "liftline-policy";

/// An explicit feedback law (29): the inputs of the chain's states, weighted by the encoded state.
///
/// A step costs one encoding and allocates nothing. Without a measurement it holds its last input.
#[derive(Clone, Debug)]
pub struct Policy {
    law: Law,
    history: History,
    features: Vec<f64>,
    entries: Vec<(usize, f64)>,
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
}

impl Policy {
    /// The law that applies column `j` of `inputs` where feature `j` of a distribution is 1.
    pub fn new(encoder: impl Into<Features>, inputs: MatRef<'_, f64>) -> Result<Self, Error> {
        let encoder = encoder.into();
        Self::embedded(
            encoder.state_dim(),
            Delays::default(),
            encoder,
            inputs,
            &vec![0.0; inputs.nrows()],
        )
    }

    /// The paper's law for a controlled Markov model, from the action of each of its states.
    pub fn decode(model: &Model, policy: &[usize]) -> Result<Self, Error> {
        let (structure, actions) = (model.structure(), action_centres(model)?);
        for &action in policy {
            check::setting(
                "an action",
                action as f64,
                action < actions.ncols(),
                "below the number of actions",
            )?;
        }
        let inputs = faer::Mat::from_fn(actions.nrows(), policy.len(), |l, state| {
            actions[(l, policy[state])]
        });
        let rest = vec![0.0; actions.nrows()];
        Self::embedded(
            structure.state_dim(),
            structure.delays(),
            structure.encoder().clone(),
            inputs.as_ref(),
            &rest,
        )
    }

    pub(crate) fn embedded(
        state_dim: usize,
        delays: Delays,
        encoder: Features,
        inputs: MatRef<'_, f64>,
        rest: &[f64],
    ) -> Result<Self, Error> {
        let inputs = inputs
            .row_iter()
            .map(|row| row.iter().copied().collect())
            .collect();
        let (format, limits) = (FORMAT.to_owned(), InputLimits::default());
        Self::start(Law {
            format,
            version: 1,
            state_dim,
            delays,
            limits,
            rest: rest.to_vec(),
            encoder,
            inputs,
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

    fn start(law: Law) -> Result<Self, Error> {
        let (size, m) = (law.encoder.feature_dim(), law.inputs.len());
        if !law.encoder.is_distribution() {
            return Err(models::Error::NotDistribution { what: "state" }.into());
        }
        check::at_least_one("the number of inputs", m)?;
        check::size(
            "the policy's state",
            law.delays.embedded_dim(law.state_dim, m)?,
            law.encoder.state_dim(),
        )?;
        check::vector("the first input", m, &law.rest)?;
        law.inputs
            .iter()
            .try_for_each(|row| check::vector("the policy's inputs", size, row))?;
        law.limits.check(m)?;
        let rest: Vec<f64> = law
            .rest
            .iter()
            .enumerate()
            .map(|(l, &value)| law.limits.clamp(l, value, value))
            .collect();
        let sparse = law.encoder.max_nonzeros() < size;
        let (features, entries) = (
            vec![0.0; if sparse { 0 } else { size }],
            Vec::with_capacity(law.encoder.max_nonzeros()),
        );
        Ok(Self {
            history: History::new(law.delays, law.state_dim, &rest)?,
            law,
            features,
            entries,
        })
    }

    /// The policy as the text of a policy file. It loads again bit for bit.
    pub fn to_json(&self) -> Result<String, Error> {
        Ok(serde_json::to_string(&self.law).map_err(malformed)? + "\n")
    }

    /// Reads the text of a policy file.
    pub fn from_json(text: &str) -> Result<Self, Error> {
        match models::format_version(text, FORMAT).map_err(malformed)? {
            1 => Self::start(serde_json::from_str(text).map_err(malformed)?).map_err(malformed),
            found => Err(Error::Version { found }),
        }
    }

    #[inline]
    fn step(&mut self, state: &[f64], input: &mut [f64]) -> Result<(), models::Error> {
        check::size("the input", self.law.inputs.len(), input.len())?;
        self.history.observe(state)?;
        if self.features.is_empty() {
            self.law
                .encoder
                .encode_sparse_into(self.history.embedded(), &mut self.entries)?;
        } else {
            self.law
                .encoder
                .encode_into(self.history.embedded(), &mut self.features)?;
        }
        for (l, (value, table)) in input.iter_mut().zip(&self.law.inputs).enumerate() {
            let wanted = dot(table, &self.features)
                + self
                    .entries
                    .iter()
                    .map(|&(j, weight)| weight * table[j])
                    .sum::<f64>();
            *value = self.law.limits.clamp(l, self.history.input()[l], wanted);
        }
        self.history.apply(input)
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
        self.step(state, input)?;
        Ok(Status::Converged)
    }

    fn fallback_into(&mut self, input: &mut [f64]) -> Result<(), dynamics::Error> {
        Ok(self.history.hold_into(input)?)
    }

    fn reset(&mut self) {
        self.history.reset();
    }
}
