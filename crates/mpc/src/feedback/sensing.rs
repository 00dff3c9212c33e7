//! How measurements become the state of a controller's system, and what is known of its data.

use faer::Mat;
use liftline_dynamics::{Angles, DiscreteSystem, InputRoles};
use liftline_features::{Delays, Features};
use liftline_models::{
    self as models, Disturbance, EquilibriumSearch, History, LoadSettings, Metadata, Model,
    StateSpace, embed_rest, lift_into,
};

use crate::beyond::Beyond;
use crate::objective::Objective;
use crate::settings::OffsetRule;
use crate::{Error, Lifted, MpcSettings};

/// A state keeps this many standard deviations of its estimate from its bounds, …
const MARGIN_DEVIATIONS: f64 = 2.0;
/// … if that is between these shares of its spread. A wider margin is cut down to the second.
const MARGIN_SHARES: (f64, f64) = (2e-3, 0.25);

/// The measured states are embedded with their delays. That is the system's state, unless the
/// system is lifted: then it is `[x; g(embedded)]`. Either way it starts with the measured states.
///
/// The embedded state of a state-space model is estimated, and that of any other may be.
#[derive(Clone, Debug)]
pub(crate) struct Sensing {
    /// The number of measured states.
    pub(crate) measured: usize,
    pub(crate) delays: Delays,
    pub(crate) angles: Angles,
    pub(crate) roles: InputRoles,
    lifting: Lifting,
    model: Option<Box<Model>>,
    /// What the model remembers of its data and of the chosen inputs; nothing, for a system that is
    /// no model.
    pub(crate) data: Metadata,
    /// The standard deviation of each measured state in that data, or none.
    pub(super) spreads: Vec<f64>,
}

#[derive(Clone, Debug)]
enum Lifting {
    None,
    /// By this `g`.
    Encoded(Features),
    /// To `[x; embedded; 1]`, with this many leading copies `x` of the measured states.
    Affine {
        lead: usize,
    },
}

impl Sensing {
    /// For a system whose whole state is measured.
    pub(crate) fn direct(
        system: &impl DiscreteSystem,
        settings: &MpcSettings,
    ) -> Result<Self, Error> {
        Ok(Self {
            measured: system.state_dim(),
            delays: Delays::default(),
            angles: Angles::default(),
            roles: InputRoles::new(system.input_dim(), &settings.measured)?,
            lifting: Lifting::None,
            model: None,
            data: Metadata::default(),
            spreads: Vec::new(),
        })
    }

    /// For the re-lifted dynamics of `model`, on its embedded state.
    pub(crate) fn embedded(model: &Model, settings: &MpcSettings) -> Result<Self, Error> {
        let structure = model.structure();
        let roles = InputRoles::new(structure.input_dim(), &settings.measured)?;
        let mut data = model.metadata().clone();
        if let Some(range) = &mut data.input_range {
            *range = roles.chosen_range(range)?;
        }

        Ok(Self {
            measured: structure.state_dim(),
            delays: structure.delays(),
            angles: structure.angles().clone(),
            roles,
            lifting: Lifting::None,
            model: Some(Box::new(model.clone())),
            data,
            spreads: model.spreads()?.states.scale().to_vec(),
        })
    }

    /// For `system`, which is `model` in its lifted space.
    pub(crate) fn lifted(
        model: &Model,
        system: &Lifted,
        settings: &MpcSettings,
    ) -> Result<Self, Error> {
        let lifting = match system.affine_lead() {
            Some(lead) => Lifting::Affine { lead },
            None => Lifting::Encoded(model.structure().encoder().clone()),
        };
        Ok(Self {
            lifting,
            ..Self::embedded(model, settings)?
        })
    }

    pub(crate) fn is_lifted(&self) -> bool {
        !matches!(self.lifting, Lifting::None)
    }

    pub(super) fn model(&self) -> Option<&Model> {
        self.model.as_deref()
    }

    /// Whether the system is known to be the same affine one everywhere.
    pub(super) fn is_affine(&self) -> bool {
        self.model().is_some_and(Model::is_affine)
    }

    /// Whether the model reproduces its data up to rounding.
    pub(crate) fn is_exact_fit(&self) -> bool {
        self.model().is_some_and(EquilibriumSearch::is_exact_fit)
    }

    #[inline]
    pub(super) fn encoder(&self) -> Option<&Features> {
        match &self.lifting {
            Lifting::Encoded(encoder) => Some(encoder),
            Lifting::None | Lifting::Affine { .. } => None,
        }
    }

    /// The model's dynamics, if it has hidden states. Its state is the outputs, and then those.
    pub(super) fn state_space(&self) -> Option<&StateSpace> {
        self.model()?.state_space()
    }

    pub(super) fn disturbance(&self) -> Option<&Disturbance> {
        self.model()?.disturbance()
    }

    /// What turns the measurements into the embedded state. Its first input is still to be set.
    pub(super) fn history(&self, settings: &MpcSettings) -> Result<History, models::Error> {
        let input = vec![0.0; self.roles.input_dim()];
        let load = match settings.offset_rule {
            Some(OffsetRule::Filter { drift }) => Some(LoadSettings {
                drift,
                roles: self.roles.clone(),
            }),
            Some(OffsetRule::Gain(_)) | None => None,
        };

        let wants_filter = load.is_some() || settings.has_estimator;
        match self.model() {
            Some(model) if wants_filter => History::filtered(model, &input, load.as_ref()),
            Some(model) => History::of(model, &input),
            None if wants_filter => Err(models::Error::NoFilter),
            None => History::new(self.delays, self.measured, &input),
        }
    }

    /// How far each measured state keeps from its bounds, given the `uncertainty` of its estimate.
    pub(super) fn margins(&self, uncertainty: &[f64]) -> Vec<f64> {
        let mut margins = vec![0.0; self.measured];
        for ((margin, deviation), spread) in margins.iter_mut().zip(uncertainty).zip(&self.spreads)
        {
            let wanted = MARGIN_DEVIATIONS * deviation;
            if wanted > MARGIN_SHARES.0 * spread {
                *margin = wanted.min(MARGIN_SHARES.1 * spread);
            }
        }
        margins
    }

    /// A model sets its working space aside in its first step on a thread, unless it does so now.
    pub(super) fn warm_up(&self) {
        if let Some(model) = self.model() {
            model.relifted().reserve_room();
        }
    }

    /// Writes the system's state.
    #[inline]
    pub(super) fn lift_into(
        &self,
        embedded: &[f64],
        state: &mut [f64],
    ) -> Result<(), models::Error> {
        let Lifting::Affine { lead } = self.lifting else {
            return lift_into(self.encoder(), embedded, state);
        };
        state[..lead].copy_from_slice(&embedded[..lead]);
        state[lead..lead + embedded.len()].copy_from_slice(embedded);
        state[lead + embedded.len()] = 1.0;
        Ok(())
    }

    /// Writes a disturbance `on_newest` of the embedded states as one on the state of a system that
    /// has no encoder.
    pub(super) fn lift_disturbance(&self, on_newest: &[f64], on_state: &mut [f64]) {
        on_state[..on_newest.len()].copy_from_slice(on_newest);
        if let Lifting::Affine { lead } = self.lifting {
            on_state[lead..lead + on_newest.len()].copy_from_slice(on_newest);
        }
    }

    /// Writes the system's state for a plant whose measured and hidden states rest at `newest`.
    pub(super) fn rest_into(
        &self,
        newest: &[f64],
        inputs: &[f64],
        state: &mut [f64],
    ) -> Result<(), models::Error> {
        match &self.lifting {
            Lifting::None => embed_rest(self.delays, newest, inputs, state),
            &Lifting::Affine { lead } => {
                let constant = state.len() - 1;
                state[..lead].copy_from_slice(&newest[..lead]);
                embed_rest(self.delays, newest, inputs, &mut state[lead..constant]);
                state[constant] = 1.0;
            }
            Lifting::Encoded(encoder) => {
                let mut embedded = Embedded::from_elem(0.0, encoder.state_dim());
                embed_rest(self.delays, newest, inputs, &mut embedded);
                lift_into(Some(encoder), &embedded, state)?;
            }
        }
        Ok(())
    }

    /// The cost beyond the horizon, for a plant that rests at `newest` under `inputs`.
    ///
    /// A model is linearised on its embedded state. Its features may have modes that no input
    /// reaches, as the constant has.
    pub(super) fn beyond(
        &self,
        system: &impl DiscreteSystem,
        newest: &[f64],
        inputs: &[f64],
        objective: &Objective,
    ) -> Result<Beyond, Error> {
        let unclamped = self
            .model()
            .map(|model| model.clone().with_saturation(None));
        let unclamped = unclamped.transpose()?;
        let plain: &dyn DiscreteSystem = match &unclamped {
            Some(model) => model.relifted(),
            None => system,
        };

        let dim = plain.state_dim();
        let embedded = self.delays.at_rest(newest, inputs)?;
        let mut slopes = Mat::zeros(dim, dim + inputs.len());
        plain.linearize_into(&embedded, inputs, &mut vec![0.0; dim], slopes.as_mut())?;
        let chosen = self.roles.chosen();
        let b = Mat::from_fn(dim, chosen.len(), |i, l| slopes[(i, dim + chosen[l])]);

        let mut from_system = Mat::zeros(dim, system.state_dim());
        match (&self.lifting, &unclamped) {
            (Lifting::Encoded(_), Some(model)) => {
                (from_system.get_mut(.., self.measured..)).copy_from(model.decoder().matrix());
            }
            (&Lifting::Affine { lead }, _) => {
                (from_system.subcols_mut(lead, dim).diagonal_mut()).fill(1.0);
            }
            _ => from_system.diagonal_mut().fill(1.0),
        }
        let a = slopes.subcols(0, dim);
        Beyond::new(a, b.as_ref(), from_system.as_ref(), objective)
    }
}

/// Room for an embedded state, which stays on the stack for any usual length.
type Embedded = smallvec::SmallVec<[f64; 128]>;
