//! How an embedded state becomes the state of a law's system, and what is known of its data.

use std::sync::Arc;

use faer::Mat;
use liftline_dynamics::{Angles, InputRoles};
use liftline_features::{Delays, Features};
use liftline_models::kernels::add_scaled;
use liftline_models::{Disturbance, Error, Metadata, Model, embed_rest, lift_into};

/// A state keeps this many standard deviations of its estimate from its bounds, …
const MARGIN_DEVIATIONS: f64 = 2.0;
/// … if that is between these shares of its spread. A wider margin is cut down to the second.
const MARGIN_SHARES: (f64, f64) = (2e-3, 0.25);

/// The measured and hidden states are embedded with their delays, and then lifted. Either way the
/// state starts with the measured ones.
#[derive(Clone, Debug)]
pub struct Sensing {
    /// The number of measured states.
    pub outputs: usize,
    /// The number of measured and hidden states.
    pub newest_dim: usize,
    /// Their number with their delays.
    pub embedded_dim: usize,
    /// The length of the system's state.
    pub dim: usize,
    /// The past rows in the embedded state.
    pub delays: Delays,
    /// Which measured states are angles.
    pub angles: Angles,
    /// Which inputs are chosen.
    pub roles: InputRoles,
    /// From the embedded state to the system's.
    pub lifting: Lifting,
    /// What the model remembers of its data and of the chosen inputs; nothing, without a model.
    pub data: Metadata,
    /// The standard deviation of each measured state in that data, or none.
    pub spreads: Vec<f64>,
    model: Option<Arc<Model>>,
}

/// What the state of a law's system is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lifting {
    /// The embedded state.
    None,
    /// `[x; g(embedded)]`, by the model's encoder.
    Encoded,
    /// `[x; embedded; 1]`.
    Affine {
        /// The number of leading copies `x` of the measured states.
        lead: usize,
    },
}

impl Sensing {
    /// For a plant with no model, whose `outputs` are its whole state but for their `delays`.
    pub fn direct(outputs: usize, delays: Delays, roles: InputRoles) -> Result<Self, Error> {
        let embedded_dim = delays.embedded_dim(outputs, roles.input_dim())?;
        Ok(Self {
            outputs,
            newest_dim: outputs,
            embedded_dim,
            dim: embedded_dim,
            delays,
            angles: Angles::default(),
            roles,
            lifting: Lifting::None,
            data: Metadata::default(),
            spreads: Vec::new(),
            model: None,
        })
    }

    /// For `model`, of whose inputs those with these numbers are `measured`.
    pub fn of(model: Arc<Model>, measured: &[usize], lifting: Lifting) -> Result<Self, Error> {
        let structure = model.structure();
        let roles = InputRoles::new(structure.input_dim(), measured)?;
        let mut data = model.metadata().clone();
        if let Some(range) = &mut data.input_range {
            *range = roles.chosen_range(range)?;
        }
        // A model sets its working space aside in its first step on a thread, unless it does so
        // now.
        model.relifted().reserve_room();

        Ok(Self {
            outputs: structure.state_dim(),
            newest_dim: structure.state_dim() + structure.hidden_dim(),
            embedded_dim: structure.embedded_dim(),
            dim: match lifting {
                Lifting::None => structure.embedded_dim(),
                Lifting::Encoded => structure.state_dim() + structure.feature_dim(),
                Lifting::Affine { lead } => lead + structure.embedded_dim() + 1,
            },
            delays: structure.delays(),
            angles: structure.angles().clone(),
            roles,
            lifting,
            data,
            spreads: model.spreads()?.states.scale().to_vec(),
            model: Some(model),
        })
    }

    /// The model, if the plant has one.
    #[inline]
    pub fn model(&self) -> Option<&Model> {
        self.model.as_deref()
    }

    /// Whether the readings are only a part of the state.
    #[inline]
    pub fn has_hidden_states(&self) -> bool {
        self.model().and_then(Model::state_space).is_some()
    }

    #[inline]
    pub(crate) fn encoder(&self) -> Option<&Features> {
        let model = self.model().filter(|_| self.lifting == Lifting::Encoded)?;
        Some(model.structure().encoder())
    }

    pub(crate) fn disturbance(&self) -> Option<&Disturbance> {
        self.model()?.disturbance()
    }

    /// How far each measured state keeps from its bounds, given the `uncertainty` of its estimate.
    pub(crate) fn margins(&self, uncertainty: &[f64]) -> Vec<f64> {
        let margin = |(deviation, spread): (&f64, &f64)| match MARGIN_DEVIATIONS * deviation {
            wanted if wanted > MARGIN_SHARES.0 * spread => wanted.min(MARGIN_SHARES.1 * spread),
            _ => 0.0,
        };
        uncertainty.iter().zip(&self.spreads).map(margin).collect()
    }

    /// Writes the system's state.
    #[inline]
    pub(crate) fn lift_into(&self, embedded: &[f64], state: &mut [f64]) -> Result<(), Error> {
        let Lifting::Affine { lead } = self.lifting else {
            return lift_into(self.encoder(), embedded, state);
        };
        state[..lead].copy_from_slice(&embedded[..lead]);
        state[lead..lead + embedded.len()].copy_from_slice(embedded);
        state[lead + embedded.len()] = 1.0;
        Ok(())
    }

    /// The derivative of the system's state by the embedded one, where the lifting is affine.
    pub fn lifting_slopes(&self) -> Result<Mat<f64>, Error> {
        let mut slopes = Mat::zeros(self.dim, self.embedded_dim);
        let (mut embedded, mut at_zero) = (vec![0.0; self.embedded_dim], vec![0.0; self.dim]);
        self.lift_into(&embedded, &mut at_zero)?;
        for j in 0..self.embedded_dim {
            embedded[j] = 1.0;
            self.lift_into(&embedded, slopes.col_as_slice_mut(j))?;
            add_scaled(slopes.col_as_slice_mut(j), -1.0, &at_zero);
            embedded[j] = 0.0;
        }
        Ok(slopes)
    }

    /// Writes a disturbance `on_newest` of the embedded states as one on the state of a system that
    /// has no encoder.
    pub(crate) fn lift_disturbance(&self, on_newest: &[f64], on_state: &mut [f64]) {
        on_state[..on_newest.len()].copy_from_slice(on_newest);
        if let Lifting::Affine { lead } = self.lifting {
            on_state[lead..lead + on_newest.len()].copy_from_slice(on_newest);
        }
    }

    /// Writes the system's state for a plant whose measured and hidden states rest at `newest`,
    /// under all these `inputs`.
    pub fn resting_state_into(
        &self,
        newest: &[f64],
        inputs: &[f64],
        state: &mut [f64],
    ) -> Result<(), Error> {
        if self.lifting == Lifting::None {
            embed_rest(self.delays, newest, inputs, state);
            return Ok(());
        }
        let mut embedded = Embedded::from_elem(0.0, self.embedded_dim);
        embed_rest(self.delays, newest, inputs, &mut embedded);
        self.lift_into(&embedded, state)
    }
}

/// Room for an embedded state, which stays on the stack for any usual length.
type Embedded = smallvec::SmallVec<[f64; 256]>;
