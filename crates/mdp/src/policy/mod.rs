//! The explicit feedback law (29), `u = Σⱼ gⱼ(x) uⱼ`, and its file.
//!
//! The encoder `g` gives a distribution over the states of a chain, and `uⱼ` is the input at state
//! `j`.

mod carried;
mod file;
mod law;
mod memberships;

use std::sync::Arc;

use faer::{Mat, MatRef};
use liftline_dynamics::{InputLimits, Levels, QuadraticCost, check};
use liftline_features::{Delays, Features};
use liftline_feedback::Feedback;
use liftline_models::{self as models, Model};

use self::carried::CarriedModel;
pub(crate) use self::file::Turns;
use self::file::{FORMAT, LATEST_VERSION, MovingEquilibrium, PLAIN_VERSION, PolicyFile, malformed};
use self::law::TabledLaw;
use crate::Error;
use crate::process::{action_centres, check_action};

/// An explicit feedback law (29): the inputs of the chain's states, weighted by the encoded state.
///
/// A step costs one encoding and allocates nothing. Without a measurement it holds its last input.
/// A policy for a state-space model takes the outputs alone, and has a Kalman filter for the rest.
/// One for a model with noisy sensors [may have one](crate::PolicySettings::with_estimator).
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
    feedback: Feedback,
    law: TabledLaw,
    /// Whether the plant is known to have been running under the first input.
    was_running: bool,
}

liftline_feedback::impl_loop!(Policy);

/// What a synthesised law has beside its table.
pub(crate) struct Extras<'a> {
    /// The model that its filter runs on.
    pub(crate) model: Option<&'a Model>,
    pub(crate) limits: InputLimits,
    pub(crate) levels: Levels,
    pub(crate) turns: Option<Turns>,
    pub(crate) sees_last_input: bool,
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
    fn embedded(
        state_dim: usize,
        delays: Delays,
        encoder: Features,
        inputs: MatRef<'_, f64>,
        rest: &[f64],
    ) -> Result<Self, Error> {
        Self::start(
            PolicyFile::new(state_dim, delays, encoder, inputs, rest),
            false,
        )
    }

    /// The same with `extras`.
    pub(crate) fn synthesized(
        state_dim: usize,
        delays: Delays,
        encoder: Features,
        inputs: MatRef<'_, f64>,
        rest: &[f64],
        extras: Extras<'_>,
    ) -> Result<Self, Error> {
        let mut file = PolicyFile::new(state_dim, delays, encoder, inputs, rest);
        file.model = (extras.model.cloned()).map(|model| CarriedModel(Arc::new(model)));
        file.limits = extras.limits;
        file.levels = extras.levels;
        file.turns = extras.turns;
        file.sees_last_input = extras.sees_last_input;
        file.version = file.oldest_version();
        Self::start(file, false)
    }

    /// Clamps every input to `limits`. The law itself does not plan for a rate limit.
    pub fn with_limits(self, limits: InputLimits) -> Result<Self, Error> {
        self.changed(|file| file.limits = limits)
    }

    /// Sets the input that was applied before the first step, from which a rate limit counts.
    pub fn with_first_input(mut self, input: &[f64]) -> Result<Self, Error> {
        self.was_running = false;
        self.changed(|file| file.rest = input.to_vec())
    }

    /// The same for an input under which the plant is known to have been running. An estimate of
    /// the load then starts from a plant at rest, and the policy takes over without a bump.
    pub fn with_running_input(mut self, input: &[f64]) -> Result<Self, Error> {
        self.was_running = true;
        self.changed(|file| file.rest = input.to_vec())
    }

    /// Lets the policy follow [another target](Self::set_target) than that of `cost`, for which it
    /// was solved on `model`. With a `load_drift` it also removes steady offset, by estimating a
    /// load in a Kalman filter; 1 suits most plants, and more follows a load sooner.
    ///
    /// The law is moved along with the model's equilibrium, and is not solved again. So it is as
    /// good as before only as far as the plant is linear. The policy's file keeps all of this.
    ///
    /// # Errors
    ///
    /// If the model has other states, inputs or delays than the policy, or if a load is to be
    /// estimated on one that does not [allow a filter](Model::allows_filter).
    pub fn with_moving_rest(
        self,
        model: &Model,
        cost: &QuadraticCost,
        load_drift: Option<f64>,
    ) -> Result<Self, Error> {
        let (structure, sensing) = (model.structure(), self.feedback.situation().sensing);
        let own = (sensing.outputs, sensing.embedded_dim);
        let theirs = (structure.state_dim(), structure.embedded_dim());
        check::shape("the model's states with their delays", own, theirs)?;

        self.changed(|file| {
            let has_filter = file.has_filter() || load_drift.is_some();
            file.model = Some(CarriedModel(Arc::new(model.clone())));
            file.equilibrium = Some(MovingEquilibrium::new(cost, has_filter, load_drift));
            file.version = file.oldest_version();
        })
    }

    /// Whether it can be given another target. A file of version 1 or 2 keeps neither that nor an
    /// estimate of the load.
    pub fn follows_targets(&self) -> bool {
        self.law.file.equilibrium.is_some()
    }

    /// Steers to `target` from the next step on.
    ///
    /// # Errors
    ///
    /// [`Error::Missing`] without [`Policy::with_moving_rest`].
    pub fn set_target(&mut self, target: &[f64]) -> Result<(), Error> {
        if !self.follows_targets() {
            return Err(Error::Missing {
                what: "the model that another target needs",
                remedy: "give it to `with_moving_rest`",
            });
        }
        Ok(self.feedback.set_target(target)?)
    }

    fn start(file: PolicyFile, was_running: bool) -> Result<Self, Error> {
        let (feedback, law) = law::design(file, was_running)?;
        Ok(Self {
            feedback,
            law,
            was_running,
        })
    }

    /// The policy before its first step, after a `change` of its design. A target that it was given
    /// stays, unless the change is of its cost.
    fn changed(self, change: impl FnOnce(&mut PolicyFile)) -> Result<Self, Error> {
        let mut file = Arc::unwrap_or_clone(self.law.file);
        let before = file.equilibrium.clone();
        change(&mut file);
        let keeps_target = before.is_some() && file.equilibrium == before;

        let mut policy = Self::start(file, self.was_running)?;
        if keeps_target {
            policy.set_target(self.feedback.target())?;
        }
        Ok(policy)
    }

    /// The policy as the text of a policy file. It loads again bit for bit.
    ///
    /// # Errors
    ///
    /// [`Error::Format`] if the encoder is one of your own, which a file cannot hold.
    pub fn to_json(&self) -> Result<String, Error> {
        let file = &*self.law.file;
        let mut text = serde_json::to_string(file);

        // A model with an encoder of your own cannot go along. Where no filter needs it, the policy
        // is saved for its one target, and refuses any other once it is loaded.
        if text.is_err() && !file.has_filter() {
            let mut fixed = file.clone();
            (fixed.model, fixed.equilibrium) = (None, None);
            fixed.version = fixed.oldest_version();
            text = serde_json::to_string(&fixed);
        }
        Ok(text.map_err(malformed)? + "\n")
    }

    /// Reads the text of a policy file.
    ///
    /// # Errors
    ///
    /// [`Error::Version`] for the file of a later release, and [`Error::Format`] for any other
    /// fault.
    pub fn from_json(text: &str) -> Result<Self, Error> {
        let version = models::format_version(text, FORMAT).map_err(malformed)?;
        if !(PLAIN_VERSION..=LATEST_VERSION).contains(&version) {
            return Err(Error::Version { found: version });
        }

        let file = serde_json::from_str(text).map_err(malformed)?;
        Self::start(file, false).map_err(malformed)
    }
}
