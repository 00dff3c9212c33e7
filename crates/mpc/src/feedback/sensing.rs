//! How measurements become the state of a controller's system, and what is known of its data.

use liftline_features::{Delays, Features};
use liftline_models::{
    self as models, AtRest, History, Metadata, Model, RestSearch, RestingState, StateSpace,
    lift_into,
};

/// The measured states are embedded with their delays. That is the system's state, unless the
/// system is lifted: then it is `[x; g(embedded)]`. Either way it starts with the measured states.
///
/// The embedded state of a state-space model is estimated. Lifted, it is `[embedded; 1]`.
#[derive(Debug)]
pub(crate) struct Sensing {
    /// The number of measured states.
    pub(crate) measured: usize,
    pub(crate) delays: Delays,
    lifting: Lifting,
    /// The model, if it has hidden states.
    hidden: Option<Box<Model>>,
    /// What the model remembers of its data; nothing, for a system that is no model.
    pub(crate) data: Metadata,
    pub(crate) rest_search: RestSearch,
}

#[derive(Debug)]
enum Lifting {
    None,
    /// By this `g`.
    Encoded(Features),
    /// By a constant.
    Affine,
}

impl Sensing {
    /// For a system whose whole state is measured.
    pub(crate) fn direct(states: usize) -> Self {
        Self {
            measured: states,
            delays: Delays::default(),
            lifting: Lifting::None,
            hidden: None,
            data: Metadata::default(),
            rest_search: RestSearch::default(),
        }
    }

    /// For the re-lifted dynamics of `model`, on its embedded state.
    pub(crate) fn embedded(model: &Model) -> Self {
        Self {
            measured: model.structure().state_dim(),
            delays: model.structure().delays(),
            lifting: Lifting::None,
            hidden: model.state_space().map(|_| Box::new(model.clone())),
            data: model.metadata().clone(),
            rest_search: RestSearch::of(model),
        }
    }

    /// For `model` in its lifted space.
    pub(crate) fn lifted(model: &Model) -> Self {
        let lifting = match model.state_space() {
            Some(_) => Lifting::Affine,
            None => Lifting::Encoded(model.structure().encoder().clone()),
        };
        Self {
            lifting,
            ..Self::embedded(model)
        }
    }

    pub(crate) fn is_lifted(&self) -> bool {
        !matches!(self.lifting, Lifting::None)
    }

    #[inline]
    fn encoder(&self) -> Option<&Features> {
        match &self.lifting {
            Lifting::Encoded(encoder) => Some(encoder),
            Lifting::None | Lifting::Affine => None,
        }
    }

    /// The model's dynamics, if it has hidden states. Its state is the outputs, and then those.
    pub(super) fn state_space(&self) -> Option<&StateSpace> {
        self.hidden.as_ref()?.state_space()
    }

    /// What turns the measurements into the embedded state.
    pub(super) fn history(&self, first_input: &[f64]) -> Result<History, models::Error> {
        match &self.hidden {
            Some(model) => History::of(model, first_input),
            None => History::new(self.delays, self.measured, first_input),
        }
    }

    /// The embedded state of a plant that rests at `measured` under `input`.
    pub(super) fn resting(
        &self,
        measured: &[f64],
        input: &[f64],
    ) -> Result<Vec<f64>, models::Error> {
        let Some(system) = self.state_space() else {
            return Ok(self.delays.at_rest(measured, input)?);
        };
        let mut search = RestingState::new(system)?;
        Ok(self.delays.at_rest(search.find(measured, input)?, input)?)
    }

    /// Writes the system's state.
    #[inline]
    pub(super) fn lift_into(
        &self,
        embedded: &[f64],
        state: &mut [f64],
    ) -> Result<(), models::Error> {
        if let Lifting::Affine = self.lifting {
            state[..embedded.len()].copy_from_slice(embedded);
            state[embedded.len()] = 1.0;
            return Ok(());
        }
        lift_into(self.encoder(), embedded, state)
    }

    /// `system` as a step of the measured states alone, under a `disturbance` on them.
    pub(super) fn at_rest<'a, S>(&'a self, system: &'a S, disturbance: &'a [f64]) -> AtRest<'a, S> {
        AtRest {
            system,
            encoder: self.encoder(),
            delays: self.delays,
            disturbance,
        }
    }
}
