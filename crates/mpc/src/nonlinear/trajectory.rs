//! A plan with its cost, and its simulation under a time-varying feedback.

use liftline_dynamics::check;
use liftline_feedback::stages::{shift, stage, stage_mut};
use liftline_feedback::{Constraints, Subject};
use liftline_models::kernels::add_scaled;

use super::Context;
use super::staged::Staged;
use super::stagewise::{Jacobians, Law, Sizes};
use crate::Error;
use crate::program::Program;

#[derive(Clone, Debug)]
pub(super) struct Trajectory {
    /// `x₀ … x_T`.
    pub(super) states: Vec<f64>,
    /// `u₀ … u_{T−1}`.
    pub(super) inputs: Vec<f64>,
    /// Half the objective.
    pub(super) cost: f64,
    /// The value of each limit at each stage, in the order of the program's rows. It is empty if
    /// there are only bounds and rates of inputs, since a simulation cannot break those.
    pub(super) values: Vec<f64>,
}

impl Trajectory {
    pub(super) fn zeros(horizon: usize, sizes: Sizes, constraints: &Constraints) -> Self {
        let can_break = constraints.has(Subject::State) || constraints.has(Subject::Inputs);
        let rows = if can_break {
            horizon * constraints.stage.len()
        } else {
            0
        };
        Self {
            states: vec![0.0; (horizon + 1) * sizes.dim],
            inputs: vec![0.0; horizon * sizes.m],
            cost: 0.0,
            values: vec![0.0; rows],
        }
    }

    /// `xₜ`.
    #[inline(always)]
    pub(super) fn state(&self, t: usize, sizes: Sizes) -> &[f64] {
        stage(&self.states, t, sizes.dim)
    }

    /// `uₜ`.
    #[inline(always)]
    pub(super) fn input(&self, t: usize, sizes: Sizes) -> &[f64] {
        stage(&self.inputs, t, sizes.m)
    }

    /// Moves the states and the inputs one stage earlier, and repeats the last.
    pub(super) fn shift(&mut self, sizes: Sizes) {
        shift(&mut self.states, sizes.dim);
        shift(&mut self.inputs, sizes.m);
    }

    /// Becomes the simulation of `law` about `nominal` from the current state, with a step of
    /// `length`. Each input is clamped to its limits, and to the range in which `program` trusts
    /// the model while it serves state constraints. With `jacobians` it also linearises.
    ///
    /// The error is the system's own, or says that the cost overflowed or that time ran out.
    pub(super) fn simulate<S: Staged>(
        &mut self,
        context: &Context<'_, S>,
        program: &Program,
        nominal: &Self,
        law: &Law,
        length: f64,
        mut jacobians: Option<&mut Jacobians>,
    ) -> Result<(), Error> {
        let Context { system, problem } = *context;
        let sizes = system.sizes();
        let Sizes { dim, m } = sizes;
        let objective = problem.objective;
        let constraints = problem.constraints;
        let disturbance = problem.disturbance;

        self.cost = 0.0;
        let (own, last_input) = self.states[..dim].split_at_mut(problem.state.len());
        own.copy_from_slice(problem.state);
        last_input.copy_from_slice(&problem.previous[..last_input.len()]);

        for t in 0..objective.horizon {
            problem.deadlines.finish.check()?;
            let (state, next) = self.states[t * dim..][..2 * dim].split_at_mut(dim);
            let (earlier, later) = self.inputs.split_at_mut(t * m);
            let input = &mut later[..m];
            let previous = match t {
                0 => problem.previous,
                _ => &earlier[(t - 1) * m..],
            };

            // u = û + α k + K (x − x̂)
            let nominal_state = nominal.state(t, sizes);
            for (l, value) in input.iter_mut().enumerate() {
                let gain = law.gain(t, l, sizes);
                *value = nominal.input(t, sizes)[l] + length * law.feedforward(t, sizes)[l];
                for j in 0..dim {
                    *value += gain[j] * (state[j] - nominal_state[j]);
                }
                if !constraints.stage.is_empty() {
                    let reachable = program.within_reach(l, *value);
                    *value = constraints.limits.clamp(l, previous[l], reachable);
                }
            }

            // x⁺ = F(x, u) + d
            match &mut jacobians {
                Some(all) => system.linearize(t, state, input, next, all.stage_mut(t, sizes))?,
                None => system.step(t, state, input, next)?,
            }
            if let Some(disturbance) = disturbance {
                add_scaled(next, 1.0, disturbance);
                if let Some(forecast) = problem.forecast {
                    forecast.add_change(t, next);
                }
            }

            // Both arms do the same, but the first has a length that may be known at compile time.
            let stage_cost = if objective.state_dim == dim {
                objective.stage_cost(t, input, &next[..dim])
            } else {
                objective.stage_cost(t, input, &next[..objective.state_dim])
            };
            self.cost += 0.5 * (stage_cost + objective.change_cost(previous, input));

            if !self.values.is_empty() {
                let values = stage_mut(&mut self.values, t, constraints.stage.len());
                for (value, limit) in values.iter_mut().zip(&constraints.stage) {
                    *value = limit.value(previous, input, next);
                }
            }
        }

        if let Some(terminal) = &objective.terminal {
            self.cost += 0.5 * terminal.cost(self.state(objective.horizon, sizes));
        }
        check::finite("the cost of the plan", &[self.cost])?;
        Ok(check::finite("the constraints of the plan", &self.values)?)
    }

    /// Writes `[Aₜ Bₜ]` for every stage; `scratch` has the length of a state.
    pub(super) fn linearize<S: Staged>(
        &self,
        context: &Context<'_, S>,
        jacobians: &mut Jacobians,
        scratch: &mut [f64],
    ) -> Result<(), Error> {
        let sizes = context.system.sizes();
        for t in 0..context.problem.objective.horizon {
            context.problem.deadlines.search.check()?;
            context.system.linearize(
                t,
                self.state(t, sizes),
                self.input(t, sizes),
                &mut scratch[..sizes.dim],
                jacobians.stage_mut(t, sizes),
            )?;
        }
        Ok(())
    }
}
