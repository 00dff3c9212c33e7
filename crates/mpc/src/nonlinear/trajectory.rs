//! A plan with its cost, and its simulation under a time-varying feedback.
//!
//! Sizes are asked of the system inside each loop, so that for a system whose sizes are constants
//! the compiler unrolls the loops over them.

use faer::MatMut;
use liftline_dynamics::DiscreteSystem;
use liftline_models::kernels::add_scaled;

use crate::constraints::Subject;
use crate::feedback::Feedback;

/// The problem of one step.
pub(super) struct Context<'a, S> {
    pub(super) system: &'a S,
    pub(super) feedback: &'a Feedback,
}

#[derive(Clone, Debug)]
pub(super) struct Trajectory {
    pub(super) states: Vec<f64>,
    pub(super) inputs: Vec<f64>,
    /// Half the objective, as in the quadratic subproblems.
    pub(super) cost: f64,
    /// The sum of the violations of input and of state constraints, and of the latter's squares.
    input_violation: f64,
    state_violation: f64,
    squared_violation: f64,
}

/// The law `uₜ = ūₜ + step · kₜ + Kₜ (xₜ − x̄ₜ)` about a trajectory.
#[derive(Clone, Debug)]
pub(super) struct Law {
    pub(super) feedforward: Vec<f64>,
    /// Each `Kₜ`, row by row.
    pub(super) gains: Vec<f64>,
}

impl Trajectory {
    pub(super) fn new(horizon: usize, dim: usize, m: usize) -> Self {
        let (states, inputs) = (vec![0.0; (horizon + 1) * dim], vec![0.0; horizon * m]);
        Self {
            states,
            inputs,
            cost: 0.0,
            input_violation: 0.0,
            state_violation: 0.0,
            squared_violation: 0.0,
        }
    }

    /// The cost with soft constraints at `penalty`, and the violation of those that remain hard.
    pub(super) fn merit(&self, penalty: Option<f64>) -> (f64, f64) {
        match penalty {
            Some(penalty) => (
                self.cost + 0.5 * penalty * self.squared_violation,
                self.input_violation,
            ),
            None => (self.cost, self.input_violation + self.state_violation),
        }
    }

    /// Simulates `law` about `nominal` from the current state. `None` if that diverges.
    pub(super) fn simulate<S: DiscreteSystem>(
        &mut self,
        context: &Context<'_, S>,
        nominal: &Self,
        law: &Law,
        step: f64,
    ) -> Option<()> {
        let Context { system, feedback } = context;
        let (dim, m, n) = (
            system.state_dim(),
            system.input_dim(),
            feedback.objective.dims.0,
        );
        let constraints = &feedback.constraints;
        let checked = constraints.has(Subject::State) || constraints.has_polytope();
        (
            self.cost,
            self.input_violation,
            self.state_violation,
            self.squared_violation,
        ) = (0.0, 0.0, 0.0, 0.0);
        self.states[..dim].copy_from_slice(&feedback.state);
        for t in 0..feedback.objective.horizon {
            let (state, next) = self.states[t * dim..][..2 * dim].split_at_mut(dim);
            let (earlier, input) = self.inputs[..(t + 1) * m].split_at_mut(t * m);
            let (input, previous) = (
                &mut input[..m],
                if t == 0 {
                    feedback.previous()
                } else {
                    &earlier[(t - 1) * m..]
                },
            );
            let about = &nominal.states[t * dim..][..dim];
            for (l, value) in input.iter_mut().enumerate() {
                let gain = &law.gains[(t * m + l) * dim..][..dim];
                *value = nominal.inputs[t * m + l] + step * law.feedforward[t * m + l];
                for j in 0..dim {
                    *value += gain[j] * (state[j] - about[j]);
                }
                if !constraints.stage.is_empty() {
                    *value = constraints.limits.clamp(l, previous[l], *value);
                }
            }
            system.step_into(state, input, next).ok()?;
            if feedback.is_estimating() {
                add_scaled(next, 1.0, &feedback.disturbance);
            }
            // The first call has a length that may be known at compile time.
            self.cost += 0.5
                * if n == dim {
                    feedback.objective.stage(t, input, &next[..dim])
                } else {
                    feedback.objective.stage(t, input, &next[..n])
                };
            for limit in constraints.stage.iter().filter(|_| checked) {
                let violation = limit.violation(limit.value(previous, input, next));
                if limit.subject == Subject::State {
                    self.state_violation += violation;
                    self.squared_violation += violation * violation;
                } else {
                    self.input_violation += violation;
                }
            }
        }
        (self.cost + self.squared_violation)
            .is_finite()
            .then_some(())
    }

    /// Writes `[Aₜ Bₜ]` for every stage; `scratch` has the length of a state.
    pub(super) fn linearize(
        &self,
        system: &impl DiscreteSystem,
        jacobians: &mut [f64],
        scratch: &mut [f64],
    ) -> Option<()> {
        let (dim, m) = (system.state_dim(), system.input_dim());
        for (t, jacobian) in jacobians.chunks_exact_mut(dim * (dim + m)).enumerate() {
            let jacobian = MatMut::from_column_major_slice_mut(jacobian, dim, dim + m);
            system
                .linearize_into(
                    &self.states[t * dim..][..dim],
                    &self.inputs[t * m..][..m],
                    &mut scratch[..dim],
                    jacobian,
                )
                .ok()?;
        }
        Some(())
    }
}

/// Moves a sequence of stages of length `stage` one earlier, and repeats the last.
pub(super) fn shift(values: &mut [f64], stage: usize) {
    values.copy_within(stage.., 0);
}
