//! The input that holds the system at rest nearest to a target, within all its constraints.
//!
//! The state constraints matter here. If a target lies past a bound, the input that would hold the
//! target is not the one that holds the plant at the bound. With that input as its reference, the
//! best plan nears the bound only in its last stages. The horizon recedes, so those are never
//! applied, and the plant settles short of the bound.

use liftline_dynamics::{DiscreteSystem, EquilibriumConstraint, QuadraticCost, Status};
use liftline_models::{EquilibriumSearch, EquilibriumTask};

use super::Sensing;
use super::references::Situation;
use crate::Error;
use crate::constraints::{Constraints, Subject};

#[derive(Clone, Debug)]
pub(super) struct SteadyInput {
    /// How the searches ended: `Converged` until one of them fails.
    pub(super) status: Status,
    pub(super) search: EquilibriumSearch,
}

/// The measured and hidden states of a rest, and the chosen inputs that hold it.
#[derive(Clone, Debug)]
pub(super) struct Rest {
    pub(super) state: Vec<f64>,
    pub(super) input: Vec<f64>,
}

impl Rest {
    pub(super) fn new(states: usize, input: &[f64]) -> Self {
        Self {
            state: vec![0.0; states],
            input: input.to_vec(),
        }
    }

    pub(super) fn copy_from(&mut self, other: &Self) {
        self.state.copy_from_slice(&other.state);
        self.input.copy_from_slice(&other.input);
    }

    fn take_from(&mut self, search: &EquilibriumSearch) {
        self.state.copy_from_slice(search.state());
        self.input.copy_from_slice(search.input());
    }
}

impl SteadyInput {
    pub(super) fn new(
        cost: &QuadraticCost,
        sensing: &Sensing,
        constraints: &Constraints,
    ) -> Result<Self, Error> {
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
        Ok(Self {
            status: Status::Converged,
            search,
        })
    }

    /// Among the inputs that hold a target, takes those nearest to `input`.
    pub(super) fn prefer(&mut self, input: &[f64]) {
        let wanted = &mut self.search.problem().wanted;
        let first_input = wanted.len() - input.len();
        wanted[first_input..].copy_from_slice(input);
    }

    /// Writes the `rest` for `target`. If `system` cannot rest at all, it is where it drifts least.
    /// If the search fails, `rest` keeps its input.
    pub(super) fn find(
        &mut self,
        system: &impl DiscreteSystem,
        situation: &Situation<'_>,
        target: &[f64],
        rest: &mut Rest,
    ) -> Result<(), Error> {
        let constraints = situation.constraints;
        let first_input = rest.state.len();
        let problem = self.search.problem();
        problem.wanted[..target.len()].copy_from_slice(target);
        problem.is_constrained = false;
        for (l, j) in (first_input..problem.wanted.len()).enumerate() {
            (problem.lower[j], problem.upper[j]) = constraints.limits.range(l);
        }

        let mut status = self.search_on(system, situation.sensing)?;
        if is_settled(status) {
            rest.take_from(&self.search);
        } else {
            rest.state[..target.len()].copy_from_slice(target);
        }

        // If that rest breaks a constraint, look for one that does not, with the inputs within
        // reach.
        if self.search.breaks_a_constraint() {
            let problem = self.search.problem();
            problem.is_constrained = true;
            for (l, &asked) in rest.input.iter().enumerate() {
                let j = first_input + l;
                (problem.lower[j], problem.upper[j]) = constraints.reach(l, asked, asked);
            }

            if let Ok(Status::Converged) = self.search_on(system, situation.sensing) {
                rest.take_from(&self.search);
                status = Status::Converged;
            }
        }

        if !is_settled(status) {
            self.status = status;
        }
        Ok(())
    }

    fn search_on(
        &mut self,
        system: &impl DiscreteSystem,
        sensing: &Sensing,
    ) -> Result<Status, Error> {
        Ok(match (sensing.model(), sensing.encoder()) {
            (Some(model), None) => self.search.nearest_of(model)?,
            (_, encoder) => self.search.nearest(system, encoder)?,
        })
    }
}

/// Whether a search ended at a rest, or else at the least drift.
fn is_settled(status: Status) -> bool {
    matches!(status, Status::Converged | Status::Infeasible)
}
