//! The disturbance `d` on the state of a law's system, `x⁺ = F(x, u) + d`, which removes offset.
//!
//! It is the filter's, or it follows the errors of one-step predictions at a fixed gain:
//!
//! ```text
//! d ← d + gain · (x⁺ − F(x, u) − d)
//! ```
//!
//! Either way it rests on the input that was really applied, so saturation winds nothing up.

use liftline_dynamics::{DiscreteSystem, check};
use liftline_models::Error;

use crate::estimator::Filter;
use crate::gate::Gate;
use crate::sensing::Sensing;
use crate::state::{Memory, Tracking};
use crate::task::OffsetRule;

/// The gain at which the disturbance on nonlinear features follows the filter's estimates.
const LIFTED_GAIN: f64 = 0.3;

#[derive(Clone, Debug)]
pub(crate) struct Offset {
    /// `None` where the disturbance is the filter's.
    gain: Option<f64>,
    /// `d` in this period.
    pub(crate) disturbance: Vec<f64>,
    /// Room for `F(x, u)`.
    predicted: Vec<f64>,
}

impl Offset {
    /// `None` if no disturbance is estimated.
    pub(crate) fn new(sensing: &Sensing, rule: Option<OffsetRule>) -> Result<Option<Self>, Error> {
        let gain = match rule {
            None if sensing.disturbance().is_none() => return Ok(None),
            Some(OffsetRule::Gain(gain)) => {
                let is_valid = gain > 0.0 && gain <= 1.0;
                let requirement = "above 0 and at most 1";
                check::setting("the disturbance gain", gain, is_valid, requirement)?;
                Some(gain)
            }
            // The filter's load has no fixed effect on nonlinear features. It keeps the estimates
            // free of bias, from which their disturbance is found.
            Some(OffsetRule::Filter { .. }) if sensing.encoder().is_some() => Some(LIFTED_GAIN),
            Some(OffsetRule::Filter { .. }) | None => None,
        };
        Ok(Some(Self {
            gain,
            disturbance: vec![0.0; sensing.dim],
            predicted: vec![0.0; sensing.dim],
        }))
    }

    pub(crate) fn is_by_gain(&self) -> bool {
        self.gain.is_some()
    }

    /// Takes the disturbance from `filter`.
    pub(crate) fn take_from(&mut self, filter: &Filter, sensing: &Sensing, memory: &Memory) {
        let on_newest = &mut self.predicted[..sensing.newest_dim];
        filter.write_disturbance(&memory.estimate, on_newest);
        sensing.lift_disturbance(on_newest, &mut self.disturbance);
    }

    /// Moves the disturbance by the error with which the last period foresaw the system's `state`.
    /// Readings that no filter has screened pass a `gate` first.
    pub(crate) fn follow_error(
        &mut self,
        system: &dyn DiscreteSystem,
        state: &[f64],
        gate: Option<&mut Gate>,
        memory: &mut Memory,
    ) {
        let (estimate, last) = (&memory.estimate, &mut memory.by_gain);
        // What a filter corrects while it is still finding the plant is no disturbance.
        if estimate.tracking == Tracking::Starting {
            last.forget();
        }
        self.disturbance.copy_from_slice(&last.disturbance);

        let has_error = estimate.tracking == Tracking::Following
            && last.has_state
            && (system.step_into(&last.state, &estimate.input, &mut self.predicted)).is_ok()
            && check::finite("the next state", &self.predicted).is_ok();
        let Some(gain) = self.gain.filter(|_| has_error) else {
            return;
        };

        if let Some(gate) = gate {
            let believed = gate.screen(&mut memory.surprises, &self.predicted, &estimate.latest);
            if believed.is_some_and(|readings| readings.contains(&None)) {
                last.spoiled_errors = gate.memory() + 1;
            }
            if last.spoiled_errors > 0 {
                last.spoiled_errors -= 1;
                return;
            }
        }
        for (i, value) in self.disturbance.iter_mut().enumerate() {
            *value += gain * (state[i] - self.predicted[i] - *value);
        }
    }

    /// Keeps the disturbance of a period in which the law found an input at `state`. A reading that
    /// allowed none must not poison it.
    #[inline]
    pub(crate) fn confirm(&self, state: &[f64], memory: &mut Memory) {
        if self.is_by_gain() {
            let last = &mut memory.by_gain;
            last.disturbance.copy_from_slice(&self.disturbance);
            last.state.copy_from_slice(state);
        }
    }
}
