//! The references `x̄` and `ū` of each stage of the horizon.
//!
//! | | `x̄` | `ū` |
//! |---|---|---|
//! | by default | the cost's target | the cost's input target |
//! | with a steady input | the same | the input that holds the system nearest to `x̄` |
//! | with a given series | its rows | its rows, if it has inputs; else as above |

use liftline_dynamics::{DiscreteSystem, QuadraticCost, Series, Status, check};
use liftline_models::AtRest;
use liftline_models::kernels::add_scaled;

use super::Sensing;
use super::steady::SteadyInput;
use crate::constraints::Constraints;
use crate::objective::Objective;
use crate::stages::{stage, stage_mut};
use crate::{Error, MpcSettings};

#[derive(Debug)]
pub(super) struct References {
    cost: QuadraticCost,
    /// `None` unless the settings ask for a steady input.
    steady: Option<SteadyInput>,
    given_states: Option<Series>,
    given_inputs: Option<Series>,
    /// The row of the given series that belongs to this period.
    time: usize,
}

impl References {
    pub(super) fn new(settings: &MpcSettings, constraints: &Constraints) -> Self {
        let cost = &settings.cost;
        Self {
            cost: cost.clone(),
            steady: settings
                .steady_input
                .then(|| SteadyInput::new(cost, constraints)),
            given_states: None,
            given_inputs: None,
            time: 0,
        }
    }

    pub(super) fn follow(&mut self, states: &Series, inputs: Option<&Series>) -> Result<(), Error> {
        check_series(states, self.cost.target().len())?;
        if let Some(inputs) = inputs {
            check_series(inputs, self.cost.input_target().len())?;
        }
        self.given_states = Some(states.clone());
        self.given_inputs = inputs.cloned();
        self.time = 0;
        Ok(())
    }

    /// Whether the references depend on the time.
    #[inline]
    pub(super) fn vary(&self) -> bool {
        self.given_states.is_some()
    }

    #[inline]
    pub(super) fn advance(&mut self) {
        self.time += 1;
    }

    pub(super) fn restart(&mut self) {
        self.time = 0;
        if let Some(steady) = &mut self.steady {
            steady.forget();
        }
    }

    /// `Converged`, unless a search for a steady input failed in the last [`Self::write`].
    #[inline]
    pub(super) fn status(&self) -> Status {
        self.steady
            .as_ref()
            .map_or(Status::Converged, |steady| steady.status)
    }

    /// Writes the references of this period into `objective`.
    pub(super) fn write(
        &mut self,
        system: &impl DiscreteSystem,
        sensing: &Sensing,
        constraints: &Constraints,
        disturbance: Option<&[f64]>,
        objective: &mut Objective,
    ) -> Result<(), Error> {
        self.write_given(objective);
        let Some(steady) = &mut self.steady else {
            return Ok(());
        };
        steady.status = Status::Converged;

        let n = objective.state_dim;
        let m = objective.input_dim;
        let mut last = steady.last_found.clone();
        let mut find = |target: &[f64], disturbance: Option<&[f64]>, fallback: &[f64]| {
            // The search sees only the leading entries of the state: the measured ones, and any
            // hidden ones.
            let leading = |dim: usize| disturbance.map_or(vec![0.0; dim], |d| d[..dim].to_vec());
            let search = &sensing.rest_search;
            if let Some(hidden) = sensing.state_space() {
                let on_state = leading(hidden.state_dim());
                let at_rest = AtRest::hidden(hidden, &on_state);
                return steady.find(&at_rest, search, constraints, target, fallback);
            }

            let on_measured = leading(n);
            let at_rest = sensing.at_rest(system, &on_measured);
            steady.find(&at_rest, search, constraints, target, fallback)
        };

        let first_target = stage(&objective.states, 0, n);
        if self.given_inputs.is_none() {
            last.disturbed = find(first_target, disturbance, &last.disturbed)?;

            // Search once for each run of equal targets.
            let mut input = last.disturbed.clone();
            for t in 0..objective.horizon {
                let target = stage(&objective.states, t, n);
                if t > 0 && target != stage(&objective.states, t - 1, n) {
                    input = find(target, disturbance, &input)?;
                }
                stage_mut(&mut objective.inputs, t, m).copy_from_slice(&input);
            }
        } else if disturbance.is_some() {
            // Given inputs know nothing of the disturbance d, so they get what it changes:
            // ū += steady input with d − steady input without d
            last.disturbed = find(first_target, disturbance, &last.disturbed)?;
            last.undisturbed = find(first_target, None, &last.undisturbed)?;
            let mut correction = last.disturbed.clone();
            add_scaled(&mut correction, -1.0, &last.undisturbed);
            for input in objective.inputs.chunks_exact_mut(m) {
                add_scaled(input, 1.0, &correction);
            }
        }

        steady.last_found = last;
        Ok(())
    }

    /// Writes the references as the user gave them. Stage `t` has the input of row `t` from now,
    /// and the state of the row after it.
    fn write_given(&self, objective: &mut Objective) {
        for t in 0..objective.horizon {
            let state = match &self.given_states {
                Some(states) => row_or_last(states, self.time + t + 1),
                None => self.cost.target(),
            };
            let input = match &self.given_inputs {
                Some(inputs) => row_or_last(inputs, self.time + t),
                None => self.cost.input_target(),
            };
            stage_mut(&mut objective.states, t, state.len()).copy_from_slice(state);
            stage_mut(&mut objective.inputs, t, input.len()).copy_from_slice(input);
        }
    }
}

fn check_series(series: &Series, dim: usize) -> Result<(), Error> {
    check::size("the reference", dim, series.dim())?;
    check::at_least_one("the length of the reference", series.len())?;
    Ok(())
}

fn row_or_last(series: &Series, row: usize) -> &[f64] {
    &series[row.min(series.len() - 1)]
}
