//! A policy about another rest than the one that it was solved for.
//!
//! A new target or a load moves the rest from `(x̄, ū)` to `(x̄ + Δx, ū + Δu)`. The policy moves
//! with it:
//!
//! ```text
//! u = π(x − Δx) + Δu
//! ```
//!
//! That is exact on a linear plant while no limit binds. On any other it still rests at the target.

use liftline_dynamics::{self as dynamics, InputLimits, InputRoles, QuadraticCost, Status, check};
use liftline_models::kernels::add_scaled;
use liftline_models::{EquilibriumSearch, EquilibriumTask, Model, embed_rest};

use crate::Error;

#[derive(Clone, Debug)]
pub(super) struct MovingRest {
    model: Model,
    search: EquilibriumSearch,
    /// The rest that the policy was solved for.
    solved_state: Vec<f64>,
    solved_input: Vec<f64>,
    /// `Δx` and `Δu`, and `Δx` as an embedded state.
    state_shift: Vec<f64>,
    pub(super) input_shift: Vec<f64>,
    pub(super) embedded_shift: Vec<f64>,
    has_new_target: bool,
    status: Status,
}

impl MovingRest {
    /// The rest at the target of `cost`, which has not moved yet.
    pub(super) fn new(
        model: &Model,
        cost: &QuadraticCost,
        limits: &InputLimits,
    ) -> Result<Self, Error> {
        let task = EquilibriumTask {
            cost,
            limits,
            roles: &InputRoles::all_chosen(model.structure().input_dim()),
            constraints: &[],
        };
        let mut search = EquilibriumSearch::of(model, false, task)?;
        search.nearest_of(model)?;

        Ok(Self {
            model: model.clone(),
            solved_state: search.state().to_vec(),
            solved_input: search.input().to_vec(),
            state_shift: vec![0.0; search.state().len()],
            input_shift: vec![0.0; search.input().len()],
            embedded_shift: vec![0.0; model.structure().embedded_dim()],
            has_new_target: false,
            status: Status::Converged,
            search,
        })
    }

    pub(super) fn set_target(&mut self, target: &[f64]) -> Result<(), dynamics::Error> {
        check::vector("the target", self.model.structure().state_dim(), target)?;
        self.search.problem().wanted[..target.len()].copy_from_slice(target);
        self.has_new_target = true;
        Ok(())
    }

    /// Moves the rest for the `disturbance`, which is empty if none is estimated. If the search
    /// fails the rest stays, and the status is the search's.
    pub(super) fn follow(&mut self, disturbance: &[f64]) -> Status {
        if !std::mem::take(&mut self.has_new_target) && disturbance.is_empty() {
            return self.status;
        }

        self.search.set_surroundings(&[], disturbance);
        self.status = (self.search.nearest_of(&self.model)).unwrap_or(Status::Stalled);
        if self.status.is_converged() {
            self.state_shift.copy_from_slice(self.search.state());
            add_scaled(&mut self.state_shift, -1.0, &self.solved_state);
            self.input_shift.copy_from_slice(self.search.input());
            add_scaled(&mut self.input_shift, -1.0, &self.solved_input);

            let delays = self.model.structure().delays();
            embed_rest(
                delays,
                &self.state_shift,
                &self.input_shift,
                &mut self.embedded_shift,
            );
        }
        self.status
    }
}
