use liftline_dynamics::Series;

use crate::problem::Problem;

/// What a controller last planned.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Plan {
    /// The inputs `u₀ … u_{T−1}`.
    pub inputs: Series,
    /// The predicted states `x₁ … x_T`.
    pub states: Series,
    /// The objective of (38), with any weights on changes and any terminal cost, and
    /// without the penalties of soft constraints.
    pub cost: f64,
    /// The furthest that a predicted state is outside its constraints.
    pub violation: f64,
    /// The iterations that the solver took.
    pub iterations: usize,
}

impl Plan {
    /// The plan with these flat inputs and predicted states, each led by its measured part.
    /// `terminal` is its terminal cost. `None` if a value is not finite.
    pub(crate) fn new<'a>(
        problem: &Problem<'_>,
        inputs: &[f64],
        states: impl Iterator<Item = &'a [f64]>,
        terminal: f64,
        iterations: usize,
    ) -> Option<Self> {
        let objective = problem.objective;
        let measured = states.map(|state| &state[..objective.state_dim]);
        let states = Series::from_samples(objective.state_dim, measured).ok()?;
        let inputs = Series::from_flat(objective.input_dim, inputs.to_vec()).ok()?;

        let previous = problem.previous;
        let cost = objective.cost_of_stages(previous, inputs.as_flat(), states.iter()) + terminal;
        let mut violation = 0.0f64;
        for state in states.iter() {
            for (_, limit) in problem.constraints.on_states() {
                let past_margin = limit.violation(limit.value(&[], &[], state));
                violation = violation.max(past_margin - limit.margin);
            }
        }

        Some(Self {
            inputs,
            states,
            cost,
            violation,
            iterations,
        })
    }
}
