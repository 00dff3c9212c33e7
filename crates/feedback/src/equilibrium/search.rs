//! The input that holds the system at rest nearest to a target, within all its constraints.
//!
//! The state constraints matter here. If a target lies past a bound, the input that would hold the
//! target is not the one that holds the plant at the bound. With that input as its reference, the
//! best plan nears the bound only in its last stages. The horizon recedes, so those are never
//! applied, and the plant settles short of the bound.

use liftline_dynamics::{DiscreteSystem, EquilibriumConstraint, QuadraticCost, Status};
use liftline_models::{EquilibriumSearch, EquilibriumTask, Error};

use crate::constraints::{Constraints, Subject};
use crate::sensing::Sensing;

/// What an equilibrium is sought on.
#[derive(Clone, Copy)]
pub(crate) struct Plant<'a> {
    /// The system of the law, if it has one.
    pub(crate) system: Option<&'a dyn DiscreteSystem>,
    pub(crate) sensing: &'a Sensing,
    pub(crate) constraints: &'a Constraints,
}

/// What one equilibrium is sought for.
#[derive(Clone, Copy)]
pub(super) struct Aim<'a> {
    pub(super) target: &'a [f64],
    pub(super) preferred_input: &'a [f64],
    pub(super) measured: &'a [f64],
    /// Empty for none.
    pub(super) disturbance: &'a [f64],
}

#[derive(Clone, Debug)]
pub(super) struct Search(EquilibriumSearch);

impl Search {
    pub(super) fn new(plant: Plant<'_>, cost: &QuadraticCost) -> Result<Self, Error> {
        let (sensing, constraints) = (plant.sensing, plant.constraints);
        let no_states = vec![0.0; cost.target().len()];
        let no_inputs = vec![0.0; cost.input_target().len()];

        // The constraints on the state and on combinations of inputs, as they apply at rest.
        let mut at_rest = Vec::new();
        for limit in &constraints.stage {
            let (normal, penalty) = match limit.subject {
                Subject::State => ([&limit.normal[..], &no_inputs], constraints.penalty),
                Subject::Inputs => ([&no_states[..], &limit.normal], None),
                Subject::OneInput(_) | Subject::Change => continue,
            };
            at_rest.push(EquilibriumConstraint {
                normal: normal.concat(),
                lower: limit.lower,
                upper: limit.upper,
                penalty,
            });
        }

        let task = EquilibriumTask {
            cost,
            limits: &constraints.limits,
            roles: &sensing.roles,
            constraints: &at_rest,
        };
        let search = match sensing.model() {
            Some(model) => EquilibriumSearch::of(model, sensing.encoder().is_some(), task)?,
            None => EquilibriumSearch::new(task)?,
        };
        Ok(Self(search))
    }

    /// Writes the measured and hidden `state` of the equilibrium, and its chosen `input`. If the
    /// system cannot rest at all, they are where it drifts least, and `Infeasible`.
    ///
    /// If the search fails, the measured states are the target, and all else stays.
    pub(super) fn find(
        &mut self,
        plant: Plant<'_>,
        aim: Aim<'_>,
        state: &mut [f64],
        input: &mut [f64],
    ) -> Result<Status, Error> {
        self.0.set_surroundings(aim.measured, aim.disturbance);
        let first_input = state.len();
        let problem = self.0.problem();
        problem.wanted[..aim.target.len()].copy_from_slice(aim.target);
        problem.wanted[first_input..].copy_from_slice(aim.preferred_input);
        problem.is_constrained = false;
        for (l, j) in (first_input..problem.wanted.len()).enumerate() {
            (problem.lower[j], problem.upper[j]) = plant.constraints.limits.range(l);
        }

        let mut status = self.run(plant)?;
        if is_settled(status) {
            self.take(state, input);
        } else {
            state[..aim.target.len()].copy_from_slice(aim.target);
        }

        // If that breaks a constraint, look for one that does not, with the inputs within reach.
        if self.0.breaks_a_constraint() {
            let problem = self.0.problem();
            problem.is_constrained = true;
            for (l, &asked) in input.iter().enumerate() {
                let j = first_input + l;
                (problem.lower[j], problem.upper[j]) = plant.constraints.reach(l, asked, asked);
            }
            if let Ok(Status::Converged) = self.run(plant) {
                self.take(state, input);
                status = Status::Converged;
            }
        }
        Ok(status)
    }

    fn run(&mut self, plant: Plant<'_>) -> Result<Status, Error> {
        let sensing = plant.sensing;
        Ok(match (sensing.model(), sensing.encoder(), plant.system) {
            (Some(model), None, _) => self.0.nearest_of(model)?,
            (_, encoder, Some(system)) => self.0.nearest(system, encoder)?,
            (_, _, None) => Status::Stalled,
        })
    }

    fn take(&self, state: &mut [f64], input: &mut [f64]) {
        state.copy_from_slice(self.0.state());
        input.copy_from_slice(self.0.input());
    }
}

/// Whether a search ended at an equilibrium, or else at the least drift.
pub(super) fn is_settled(status: Status) -> bool {
    matches!(status, Status::Converged | Status::Infeasible)
}
