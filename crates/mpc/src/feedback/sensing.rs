//! How measurements become the state of a controller's system, and what is known of its data.

use liftline_features::{Delays, Features};
use liftline_models::{self as models, AtRest, Metadata, Model, RestSearch, lift_into};

/// The measured states are embedded with their delays. That is the system's state, unless the system is
/// lifted: then it is `[x; g(embedded)]`. Either way it starts with the measured states.
#[derive(Debug)]
pub(crate) struct Sensing {
    /// The number of measured states.
    pub(crate) measured: usize,
    pub(crate) delays: Delays,
    /// The `g` of a lifted system.
    encoder: Option<Features>,
    /// What the model remembers of its data; nothing, for a system that is no model.
    pub(crate) data: Metadata,
    pub(crate) rest_search: RestSearch,
}

impl Sensing {
    /// For a system whose whole state is measured.
    pub(crate) fn direct(states: usize) -> Self {
        Self {
            measured: states,
            delays: Delays::default(),
            encoder: None,
            data: Metadata::default(),
            rest_search: RestSearch::default(),
        }
    }

    /// For the re-lifted dynamics of `model`, on its embedded state.
    pub(crate) fn embedded(model: &Model) -> Self {
        Self {
            measured: model.structure().state_dim(),
            delays: model.structure().delays(),
            encoder: None,
            data: model.metadata().clone(),
            rest_search: RestSearch::of(model),
        }
    }

    /// For `model` in its lifted space.
    pub(crate) fn lifted(model: &Model) -> Self {
        Self {
            encoder: Some(model.structure().encoder().clone()),
            ..Self::embedded(model)
        }
    }

    pub(crate) fn is_lifted(&self) -> bool {
        self.encoder.is_some()
    }

    /// Writes the system's state.
    #[inline]
    pub(super) fn lift_into(
        &self,
        embedded: &[f64],
        state: &mut [f64],
    ) -> Result<(), models::Error> {
        lift_into(self.encoder.as_ref(), embedded, state)
    }

    /// `system` as a step of the measured states alone, under a `disturbance` on them.
    pub(super) fn at_rest<'a, S>(&'a self, system: &'a S, disturbance: &'a [f64]) -> AtRest<'a, S> {
        AtRest {
            system,
            encoder: self.encoder.as_ref(),
            delays: self.delays,
            disturbance,
        }
    }
}
