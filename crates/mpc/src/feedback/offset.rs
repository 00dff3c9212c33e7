//! Where the disturbance of offset-free control comes from.

use liftline_dynamics::DiscreteSystem;
use liftline_models::{History, Tracking};

use super::Sensing;
use super::disturbance::DisturbanceEstimate;
use crate::settings::OffsetRule;
use crate::{Error, MpcSettings};

/// The gain at which the disturbance on nonlinear features follows the filter's estimates.
const LIFTED_GAIN: f64 = 0.3;

#[derive(Clone, Debug)]
pub(super) enum Offset {
    None,
    /// From the errors of one-step predictions, at a fixed gain.
    ByGain(DisturbanceEstimate),
    /// The load and the model's own disturbance, as the history's filter estimates them and as they
    /// act on the system's state.
    ByFilter(Vec<f64>),
    /// That load has no fixed effect on nonlinear features. Their disturbance is found at a fixed
    /// gain from the filter's estimates, which the load keeps free of bias.
    BehindFilter(DisturbanceEstimate),
}

impl Offset {
    /// A zero disturbance on a system with `dim` states.
    pub(super) fn new(
        settings: &MpcSettings,
        dim: usize,
        sensing: &Sensing,
    ) -> Result<Self, Error> {
        Ok(match settings.offset_rule {
            None if sensing.disturbance().is_some() => Self::ByFilter(vec![0.0; dim]),
            None => Self::None,
            Some(OffsetRule::Gain(gain)) => {
                // A filter keeps glitches out itself.
                let is_guarded = sensing.state_space().is_none();
                Self::ByGain(DisturbanceEstimate::new(gain, dim, sensing, is_guarded)?)
            }
            Some(OffsetRule::Filter { .. }) if sensing.encoder().is_some() => {
                Self::BehindFilter(DisturbanceEstimate::new(LIFTED_GAIN, dim, sensing, false)?)
            }
            Some(OffsetRule::Filter { .. }) => Self::ByFilter(vec![0.0; dim]),
        })
    }

    #[inline]
    pub(super) fn is_estimated(&self) -> bool {
        !matches!(self, Self::None)
    }

    pub(super) fn is_filtered(&self) -> bool {
        matches!(self, Self::ByFilter(_) | Self::BehindFilter(_))
    }

    /// What is added to the system's state at every step.
    #[inline]
    pub(super) fn disturbance(&self) -> Option<&[f64]> {
        match self {
            Self::None => None,
            Self::ByGain(estimate) | Self::BehindFilter(estimate) => Some(estimate.value()),
            Self::ByFilter(disturbance) => Some(disturbance),
        }
    }

    #[inline]
    fn by_gain(&mut self) -> Option<&mut DisturbanceEstimate> {
        match self {
            Self::ByGain(estimate) | Self::BehindFilter(estimate) => Some(estimate),
            Self::None | Self::ByFilter(_) => None,
        }
    }

    /// Takes in the system's `state`, which `history` has just led to.
    #[inline]
    pub(super) fn correct(&mut self, history: &History, sensing: &Sensing, state: &[f64]) {
        if let Self::ByFilter(disturbance) = self {
            sensing.lift_disturbance(history.disturbance(), disturbance);
        } else if let Some(estimate) = self.by_gain() {
            match history.tracking() {
                Tracking::Following => estimate.correct(state),
                // A reading was missing or wild, so the estimate stays.
                Tracking::Coasting => {}
                // What a filter corrects while it is still finding the plant is no disturbance.
                Tracking::Starting | Tracking::Lost => estimate.reset(),
            }
        }
    }

    /// Ends a period in which `input` is applied at `state`.
    #[inline]
    pub(super) fn predict(&mut self, system: &impl DiscreteSystem, state: &[f64], input: &[f64]) {
        if let Some(estimate) = self.by_gain() {
            estimate.predict(system, state, input);
        }
    }

    /// Revises the prediction of the last period, if it made one, for another `input`.
    pub(super) fn predict_again(
        &mut self,
        system: &impl DiscreteSystem,
        state: &[f64],
        input: &[f64],
    ) {
        if let Some(estimate) = self.by_gain().filter(|own| own.has_prediction()) {
            estimate.predict(system, state, input);
        }
    }

    /// Ends a period without a plan.
    pub(super) fn discard_period(&mut self) {
        if let Some(estimate) = self.by_gain() {
            estimate.discard_period();
        }
    }

    pub(super) fn reset(&mut self) {
        if let Some(estimate) = self.by_gain() {
            estimate.reset();
        }
    }
}
