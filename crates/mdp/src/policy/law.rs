//! The law (29) in a period.
//!
//! A new target or a load moves the equilibrium from the `(x̄, ū)` that the policy was solved for
//! to `(x̄ + Δx, ū + Δu)`. The policy moves with it:
//!
//! ```text
//! u = π(x − Δx) + Δu
//! ```
//!
//! That is exact on a linear plant while no limit binds. On any other it still rests at the target.

use std::sync::Arc;

use liftline_dynamics::{DiscreteSystem, InputRoles, QuadraticCost, Status};
use liftline_feedback::{Feedback, Law, Lifting, OffsetRule, Sensing, Situation, Task};
use liftline_models::{self as models, EquilibriumSearch, EquilibriumTask};

use super::carried::CarriedModel;
use super::file::{PolicyFile, malformed};
use super::memberships::Memberships;
use crate::Error;

#[derive(Clone, Debug)]
pub(super) struct TabledLaw {
    pub(super) file: Arc<PolicyFile>,
    /// The entries of the embedded state that the encoder takes.
    entries: Vec<usize>,
    /// `x̄` with its hidden states, and then `ū`; empty if the equilibrium does not move.
    solved_for: Vec<f64>,
    /// Room for `[Δx; Δu]`, for `Δx` as an embedded state, and for all that the encoder takes.
    shift: Vec<f64>,
    embedded_shift: Vec<f64>,
    point: Vec<f64>,
    memberships: Memberships,
}

/// The law of `file`, and the stages around it. The plant may be known to have been running under
/// the first input.
pub(super) fn design(file: PolicyFile, was_running: bool) -> Result<(Feedback, TabledLaw), Error> {
    file.check()?;
    let inputs = file.inputs.len();
    let roles = InputRoles::all_chosen(inputs);
    let mut sensing = match &file.model {
        Some(CarriedModel(model)) => Sensing::of(Arc::clone(model), &[], Lifting::None)?,
        None => Sensing::direct(file.state_dim, file.delays, roles.clone())?,
    };
    if let Some(turns) = &file.turns {
        sensing.angles = turns.angles.clone();
    }

    // Weights only choose an equilibrium, so any will do where that stays.
    let cost = match &file.equilibrium {
        Some(equilibrium) => equilibrium.cost()?,
        None => QuadraticCost::diagonal(&vec![1.0; file.state_dim], &vec![1.0; inputs])?,
    };
    let load_drift = file.equilibrium.as_ref().and_then(|own| own.load_drift);
    let task = Task {
        limits: file.limits.clone(),
        levels: file.levels.clone(),
        steady_input: file.equilibrium.is_some(),
        has_estimator: file.has_filter(),
        offset_rule: load_drift.map(|drift| OffsetRule::Filter { drift }),
        first_input: Some(file.rest.clone()),
        first_input_is_known: was_running,
        ..Task::new(cost, None)
    };

    let mut solved_for = Vec::new();
    if task.steady_input {
        let model = (sensing.model()).ok_or_else(|| malformed("its equilibrium has no model"))?;
        let solved = EquilibriumTask {
            cost: &task.cost,
            limits: &task.levels.narrow(&task.limits, inputs)?,
            roles: &roles,
            constraints: &[],
        };
        let mut search = EquilibriumSearch::of(model, false, solved)?;
        search.nearest_of(model)?;
        solved_for = [search.state(), search.input()].concat();
    }

    let law = TabledLaw {
        entries: file.entries()?,
        solved_for,
        shift: vec![0.0; sensing.newest_dim + inputs],
        embedded_shift: vec![0.0; sensing.embedded_dim],
        point: vec![0.0; file.encoder.state_dim()],
        memberships: Memberships::for_encoder(&file.encoder),
        file: Arc::new(file),
    };
    Ok((Feedback::new(None, sensing, &task)?, law))
}

impl Law for TabledLaw {
    fn system(&self) -> Option<&dyn DiscreteSystem> {
        None
    }

    #[inline]
    fn decide(&mut self, now: &Situation<'_>, input: &mut [f64]) -> Option<Status> {
        let (file, references) = (&*self.file, now.references);
        let equilibrium = references.equilibria.iter().chain(&references.inputs);
        for ((shift, solved), moved) in self.shift.iter_mut().zip(&self.solved_for).zip(equilibrium)
        {
            *shift = moved - solved;
        }
        let (state_shift, input_shift) = self.shift.split_at(now.sensing.newest_dim);
        if !self.solved_for.is_empty() {
            models::embed_rest(
                file.delays,
                state_shift,
                input_shift,
                &mut self.embedded_shift,
            );
        }

        // x − Δx, and the last input if the encoder takes that. One on levels cannot move.
        let input_shift = |l: usize| match file.levels.of(l) {
            [] => input_shift[l],
            _ => 0.0,
        };
        let (state, last_input) = self.point.split_at_mut(self.entries.len());
        for (value, &entry) in state.iter_mut().zip(&self.entries) {
            *value = now.state[entry] - self.embedded_shift[entry];
        }
        for (l, value) in last_input.iter_mut().enumerate() {
            *value = now.previous[l] - input_shift(l);
        }
        if let Some(turns) = &file.turns {
            turns.wrap(file.delays, state);
        }

        // (29)
        self.memberships.encode(&file.encoder, &self.point).ok()?;
        for (l, (value, table)) in input.iter_mut().zip(&file.inputs).enumerate() {
            *value = self.memberships.mean_of(table) + input_shift(l);
        }
        Some(Status::Converged)
    }
}
