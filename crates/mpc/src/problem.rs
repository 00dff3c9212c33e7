//! The problem of one control step, as the solvers see it.

use faer::Mat;
use liftline_dynamics::{DiscreteSystem, check};
use liftline_feedback::stages::stage;
use liftline_feedback::{
    Constraints, Deadlines, Feedback, Forecast, Inputs, Limit, References, Sensing, Situation,
    Subject,
};

use crate::objective::Objective;
use crate::{Error, MpcSettings, QpSolver};

/// The objective, in the [`Situation`] of a period.
#[derive(Clone, Copy)]
pub(crate) struct Problem<'a> {
    pub(crate) objective: &'a Objective,
    pub(crate) sensing: &'a Sensing,
    pub(crate) constraints: &'a Constraints,
    pub(crate) state: &'a [f64],
    pub(crate) previous: &'a [f64],
    pub(crate) disturbance: Option<&'a [f64]>,
    pub(crate) forecast: Option<&'a Forecast>,
    pub(crate) references: &'a References,
    pub(crate) deadlines: Deadlines,
}

impl<'a> Problem<'a> {
    #[inline(always)]
    pub(crate) fn new(objective: &'a Objective, now: &Situation<'a>) -> Self {
        Self {
            objective,
            sensing: now.sensing,
            constraints: now.constraints,
            state: now.state,
            previous: now.previous,
            disturbance: now.disturbance,
            forecast: now.forecast,
            references: now.references,
            deadlines: now.deadlines,
        }
    }

    /// Writes all inputs of stage `t`, given the `chosen` ones.
    #[inline]
    pub(crate) fn join_inputs(&self, t: usize, chosen: &[f64], all: &mut [f64]) {
        let roles = &self.sensing.roles;
        let measured = stage(&self.references.measured, t, roles.measured().len());
        roles.join(chosen, measured, all);
    }

    /// A cost this small is rounding.
    pub(crate) fn rounding(&self) -> f64 {
        (self.objective).rounding(self.sensing.data.state_range.as_ref())
    }

    /// Writes the system's state when the plant rests at the references of stage `t`.
    pub(crate) fn resting_state_into(&self, t: usize, state: &mut [f64]) -> Result<(), Error> {
        let (objective, sensing) = (self.objective, self.sensing);
        let mut inputs = Inputs::from_elem(0.0, sensing.roles.input_dim());
        self.join_inputs(
            t,
            stage(&objective.inputs, t, objective.input_dim),
            &mut inputs,
        );

        let newest = if sensing.has_hidden_states() {
            stage(&self.references.equilibria, t, sensing.newest_dim)
        } else {
            stage(&objective.states, t, objective.state_dim)
        };
        Ok(sensing.resting_state_into(newest, &inputs, state)?)
    }
}

/// Checks `settings`, and designs the objective and the stages around the solver.
pub(crate) fn design(
    system: &dyn DiscreteSystem,
    sensing: Sensing,
    settings: &MpcSettings,
) -> Result<(Feedback, Objective), Error> {
    let task = &settings.task;
    let mut objective = Objective::new(settings, sensing.outputs, sensing.roles.chosen().len())?;
    check::positive("the tolerance", settings.tolerance)?;
    check::at_least_one("the iteration limit", settings.max_iterations)?;
    let has_polytope = (task.input_constraints.as_ref()).is_some_and(|own| !own.upper.is_empty());
    if has_polytope && !task.levels.is_empty() {
        return Err(Error::LevelsWithConstraints);
    }

    let mut feedback = Feedback::new(Some(system), sensing, task)?;
    let now = feedback.situation();
    if settings.has_terminal_cost
        && let Some(point) = objective.new_operating_point(&now)
    {
        objective.solve_terminal_cost(system, now.sensing, point)?;
    }
    objective.follow(&now)?;

    if has_polytope {
        let reference = &objective.inputs[..objective.input_dim];
        let wanted = task.first_input.as_deref().unwrap_or(reference);
        feedback.start_from(&nearest_input(now.constraints, &objective, wanted)?);
    }
    Ok((feedback, objective))
}

/// The input nearest to `wanted` that meets the constraints on the input alone.
fn nearest_input(
    constraints: &Constraints,
    objective: &Objective,
    wanted: &[f64],
) -> Result<Vec<f64>, Error> {
    let m = wanted.len();
    let is_own = |limit: &&Limit| matches!(limit.subject, Subject::OneInput(_) | Subject::Inputs);
    let own: Vec<&Limit> = constraints.stage.iter().filter(is_own).collect();

    // minimise Σ Rₗₗ (uₗ − wantedₗ)², whose free minimum is `wanted`
    let weights = Mat::from_fn(m, m, |l, k| f64::from(l == k) * objective.r[l * m + l]);
    let normals = Mat::from_fn(own.len(), m, |i, l| own[i].normal[l]);
    let mut solver = QpSolver::new(weights.as_ref(), normals.as_ref())?;
    for (row, limit) in solver.rows.iter_mut().zip(own) {
        row.lower = limit.lower;
        row.upper = limit.upper;
    }
    solver.free.copy_from_slice(wanted);
    if !solver.run().is_converged() {
        return Err(Error::NoAdmissibleInput);
    }

    Ok(solver.solution().to_vec())
}
