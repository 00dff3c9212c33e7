//! The explicit feedback law (29), `u = Σⱼ gⱼ(x) uⱼ`, and its file.
//!
//! The encoder `g` gives a distribution over the states of a chain, and `uⱼ` is the input at state
//! `j`.

mod law;
mod memberships;
mod moving_rest;

use faer::{Mat, MatRef};
use liftline_dynamics::{
    self as dynamics, Controller, InputLimits, InputRoles, Levels, OutputFeedback, QuadraticCost,
    Status, check,
};
use liftline_features::{Delays, Features};
use liftline_models::kernels::add_scaled;
use liftline_models::{self as models, History, LoadSettings, Model, Tracking};

pub(crate) use self::law::Turns;
use self::law::{FORMAT, LATEST_VERSION, Law, PLAIN_VERSION, malformed};
use self::memberships::Memberships;
use self::moving_rest::MovingRest;
use crate::Error;
use crate::hidden::CarriedModel;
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
    law: Law,
    history: History,
    /// The entries of the embedded state that the encoder takes, and room for all that it takes.
    entries: Vec<usize>,
    point: Vec<f64>,
    memberships: Memberships,
    moving_rest: Option<Box<MovingRest>>,
}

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
        Self::start(Law::new(state_dim, delays, encoder, inputs, rest))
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
        let mut law = Law::new(state_dim, delays, encoder, inputs, rest);
        law.model = (extras.model.cloned()).map(|model| CarriedModel(Box::new(model)));
        law.limits = extras.limits;
        law.levels = extras.levels;
        law.turns = extras.turns;
        law.sees_last_input = extras.sees_last_input;
        law.version = law.oldest_version();
        Self::start(law)
    }

    /// Clamps every input to `limits`. The law itself does not plan for a rate limit.
    pub fn with_limits(mut self, limits: InputLimits) -> Result<Self, Error> {
        self.law.limits = limits;
        self.restarted()
    }

    /// Sets the input that was applied before the first step, from which a rate limit counts.
    pub fn with_first_input(mut self, input: &[f64]) -> Result<Self, Error> {
        self.law.rest = input.to_vec();
        self.restarted()
    }

    /// Lets the policy follow [another target](Self::set_target) than that of `cost`, for which it
    /// was solved on `model`. With a `load_drift` it also removes steady offset, by estimating a
    /// load in a Kalman filter; 1 suits most plants, and more follows a load sooner.
    ///
    /// The law is moved along with the model's rest, and is not solved again. So it is as good as
    /// before only as far as the plant is linear. None of this is saved in the policy's file.
    ///
    /// # Errors
    ///
    /// If the model has other states, inputs or delays than the policy, or if a load is to be
    /// estimated on one that does not [allow a filter](Model::allows_filter).
    pub fn with_moving_rest(
        mut self,
        model: &Model,
        cost: &QuadraticCost,
        load_drift: Option<f64>,
    ) -> Result<Self, Error> {
        let structure = model.structure();
        let own = (self.law.state_dim, self.history.embedded().len());
        let theirs = (structure.state_dim(), structure.embedded_dim());
        check::shape("the model's states with their delays", own, theirs)?;

        let inputs = self.law.inputs.len();
        if let Some(drift) = load_drift {
            let roles = InputRoles::all_chosen(inputs);
            let load = LoadSettings { drift, roles };
            self.history = History::filtered(model, &self.law.rest, Some(&load))?;
        } else if self.law.model.is_none() {
            self.history = History::of(model, &self.law.rest)?;
        }
        model.relifted().reserve_room();

        let limits = self.law.levels.narrow(&self.law.limits, inputs)?;
        self.moving_rest = Some(Box::new(MovingRest::new(model, cost, &limits)?));
        self.restarted()
    }

    /// Steers to `target` from the next step on.
    ///
    /// # Errors
    ///
    /// [`Error::Missing`] without [`Policy::with_moving_rest`].
    pub fn set_target(&mut self, target: &[f64]) -> Result<(), Error> {
        let Some(rest) = &mut self.moving_rest else {
            return Err(Error::Missing {
                what: "the model that another target needs",
                remedy: "give it to `with_moving_rest`",
            });
        };
        Ok(rest.set_target(target)?)
    }

    /// The policy of `law`, before its first step.
    fn start(law: Law) -> Result<Self, Error> {
        law.check()?;
        let history = match &law.model {
            Some(CarriedModel(model)) => {
                model.relifted().reserve_room();
                History::filtered(model, &law.rest, None)?
            }
            None => History::new(law.delays, law.state_dim, &law.rest)?,
        };

        let policy = Self {
            history: match &law.turns {
                Some(turns) => history.with_angles(turns.angles.clone())?,
                None => history,
            },
            entries: law.entries()?,
            point: vec![0.0; law.encoder.state_dim()],
            memberships: Memberships::for_encoder(&law.encoder),
            moving_rest: None,
            law,
        };
        policy.restarted()
    }

    /// The policy before its first step, after a change of its limits or of its first input.
    fn restarted(mut self) -> Result<Self, Error> {
        let law = &self.law;
        law.check()?;

        // This input is held if the first measurement is missing, so it has to be admissible.
        let mut first = law.rest.clone();
        for (l, value) in first.iter_mut().enumerate() {
            *value = law.levels.nearest(l, &law.limits, *value, *value);
        }
        self.history.set_first_input(&first, false)?;
        Ok(self)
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
        if !(PLAIN_VERSION..=LATEST_VERSION).contains(&version) {
            return Err(Error::Version { found: version });
        }

        let law = serde_json::from_str(text).map_err(malformed)?;
        Self::start(law).map_err(malformed)
    }

    /// Writes the input for the readings that the history has just taken in.
    #[inline]
    fn act(&mut self, input: &mut [f64]) -> Result<Status, models::Error> {
        if self.history.tracking() == Tracking::Lost {
            input.copy_from_slice(self.history.input());
            self.apply(input)?;
            return Ok(Status::Stalled);
        }

        let mut status = Status::Converged;
        if let Some(rest) = &mut self.moving_rest {
            status = rest.follow(self.history.disturbance());
        }
        self.write_point();
        self.memberships.encode(&self.law.encoder, &self.point)?;

        // (29). An input on levels cannot move with the rest.
        for (l, (value, table)) in input.iter_mut().zip(&self.law.inputs).enumerate() {
            *value = self.memberships.mean_of(table);
            if let Some(rest) = &self.moving_rest
                && self.law.levels.of(l).is_empty()
            {
                *value += rest.input_shift[l];
            }
        }
        self.apply(input)?;
        Ok(status)
    }

    /// Writes what the encoder takes.
    #[inline]
    fn write_point(&mut self) {
        let embedded = self.history.embedded();
        let (state, last_input) = self.point.split_at_mut(self.entries.len());
        for (value, &entry) in state.iter_mut().zip(&self.entries) {
            *value = embedded[entry];
        }
        last_input.copy_from_slice(&self.history.input()[..last_input.len()]);

        if let Some(rest) = &self.moving_rest {
            for (value, &entry) in state.iter_mut().zip(&self.entries) {
                *value -= rest.embedded_shift[entry];
            }
            if self.law.levels.is_empty() {
                add_scaled(last_input, -1.0, &rest.input_shift);
            }
        }
        if let Some(turns) = &self.law.turns {
            turns.wrap(self.law.delays, state);
        }
    }

    /// Brings `input` within the bounds, within one step's rate of the last one and onto the
    /// levels, and records it.
    #[inline]
    fn apply(&mut self, input: &mut [f64]) -> Result<(), models::Error> {
        let Law { limits, levels, .. } = &self.law;
        for (l, value) in input.iter_mut().enumerate() {
            *value = levels.nearest(l, limits, self.history.input()[l], *value);
        }
        self.history.apply(input)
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
        check::size("the input", self.input_dim(), input.len())?;
        self.history.observe(state)?;
        Ok(self.act(input)?)
    }

    fn fallback_into(&mut self, input: &mut [f64]) -> Result<(), dynamics::Error> {
        self.history.hold_into(input)?;
        Ok(self.apply(input)?)
    }

    fn reset(&mut self) {
        self.history.reset();
    }
}

impl OutputFeedback for Policy {
    fn control_from(
        &mut self,
        readings: &[Option<f64>],
        input: &mut [f64],
    ) -> Result<Status, dynamics::Error> {
        check::size("the input", self.input_dim(), input.len())?;
        self.history.observe_some(readings)?;
        Ok(self.act(input)?)
    }

    fn set_applied(&mut self, input: &[f64]) -> Result<(), dynamics::Error> {
        Ok(self.history.correct_input(input)?)
    }

    fn estimate(&self) -> Option<&[f64]> {
        self.history.estimate()
    }
}
