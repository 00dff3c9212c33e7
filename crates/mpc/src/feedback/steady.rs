//! The input that holds the system at rest nearest to a target, within all its constraints.
//!
//! The state constraints matter here. If a target lies past a bound, the input that would hold the
//! target is not the one that holds the plant at the bound. With that input as its reference, the
//! best plan nears the bound only in its last stages. The horizon recedes, so those are never
//! applied, and the plant settles short of the bound.

use liftline_dynamics::{
    Bounds, DiscreteSystem, Equilibrium, InputLimits, QuadraticCost, RestConstraint, Status,
};
use liftline_models::RestSearch;
use liftline_models::kernels::dot;

use crate::Error;
use crate::constraints::{Constraints, Subject};

#[derive(Debug)]
pub(super) struct SteadyInput {
    /// How the searches ended: `Converged` until one of them fails.
    pub(super) status: Status,
    cost: QuadraticCost,
    /// The constraints on the state and on combinations of inputs, as they apply at rest.
    at_rest: Vec<RestConstraint>,
    pub(super) last_found: LastFound,
}

/// The steady inputs of the first stage in the last period, which stand in when a search fails.
#[derive(Clone, Debug)]
pub(super) struct LastFound {
    /// Under the estimated disturbance, if there is one.
    pub(super) disturbed: Vec<f64>,
    pub(super) undisturbed: Vec<f64>,
}

impl LastFound {
    fn at_start(cost: &QuadraticCost) -> Self {
        Self {
            disturbed: cost.input_target().to_vec(),
            undisturbed: cost.input_target().to_vec(),
        }
    }
}

impl SteadyInput {
    pub(super) fn new(cost: &QuadraticCost, constraints: &Constraints) -> Self {
        let no_states = vec![0.0; cost.target().len()];
        let no_inputs = vec![0.0; cost.input_target().len()];

        let mut at_rest = Vec::new();
        for limit in &constraints.stage {
            let (normal, penalty) = match limit.subject {
                Subject::State => ([&limit.normal[..], &no_inputs], constraints.penalty),
                Subject::Inputs => ([&no_states[..], &limit.normal], None),
                Subject::OneInput(_) | Subject::Change => continue,
            };
            at_rest.push(RestConstraint {
                normal: normal.concat(),
                lower: limit.lower,
                upper: limit.upper,
                penalty,
            });
        }

        Self {
            status: Status::Converged,
            cost: cost.clone(),
            at_rest,
            last_found: LastFound::at_start(cost),
        }
    }

    pub(super) fn forget(&mut self) {
        self.last_found = LastFound::at_start(&self.cost);
    }

    /// The steady input for `target`. If `system` cannot rest at all, it is the one that drifts
    /// least. If the search fails, it is `fallback`.
    pub(super) fn find(
        &mut self,
        system: &impl DiscreteSystem,
        search: &RestSearch,
        constraints: &Constraints,
        target: &[f64],
        fallback: &[f64],
    ) -> Result<Vec<f64>, Error> {
        let cost = self.cost.clone().with_target(target)?;
        let mut rest = search.nearest(system, &cost, &constraints.limits, &[])?;

        // If that rest breaks a constraint, look for one that does not, with the inputs within
        // reach.
        if self.breaks_a_constraint(&rest) {
            let asked = if is_settled(&rest) {
                &rest.input
            } else {
                fallback
            };
            let reach = |(l, &input): (usize, &f64)| constraints.reach(l, input, input);
            let ranges: Vec<(f64, f64)> = asked.iter().enumerate().map(reach).collect();
            let limits = InputLimits::default().with_bounds(Bounds::new(&ranges)?);

            if let Ok(admissible) = search.nearest(system, &cost, &limits, &self.at_rest)
                && admissible.status.is_converged()
            {
                rest = admissible;
            }
        }

        if is_settled(&rest) {
            Ok(rest.input)
        } else {
            self.status = rest.status;
            Ok(fallback.to_vec())
        }
    }

    fn breaks_a_constraint(&self, rest: &Equilibrium) -> bool {
        let point = [&rest.state[..], &rest.input].concat();
        self.at_rest.iter().any(|constraint| {
            let value = dot(&constraint.normal, &point);
            value < constraint.lower || value > constraint.upper
        })
    }
}

/// Whether the search ended at a rest, or else at the least drift.
fn is_settled(rest: &Equilibrium) -> bool {
    matches!(rest.status, Status::Converged | Status::Infeasible)
}
