//! The system as the solver sees it: stage by stage, and in terms of the chosen inputs alone.

use std::cell::RefCell;

use faer::{Mat, MatMut};
use liftline_dynamics::{self as dynamics, DiscreteSystem};
use liftline_feedback::Inputs;

use super::stagewise::Sizes;
use crate::problem::Problem;

pub(super) trait Staged {
    fn sizes(&self) -> Sizes;

    /// Writes the state after stage `t`.
    fn step(
        &self,
        t: usize,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
    ) -> Result<(), dynamics::Error>;

    /// The same, and its derivative by the state and the input.
    fn linearize(
        &self,
        t: usize,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
        jacobian: MatMut<'_, f64>,
    ) -> Result<(), dynamics::Error>;
}

/// A system as it is. If its sizes are constants, the solver is compiled for those.
pub(super) struct Plain<'a, S>(pub(super) &'a S);

impl<S: DiscreteSystem> Staged for Plain<'_, S> {
    #[inline(always)]
    fn sizes(&self) -> Sizes {
        Sizes {
            dim: self.0.state_dim(),
            m: self.0.input_dim(),
        }
    }

    #[inline(always)]
    fn step(
        &self,
        _: usize,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
    ) -> Result<(), dynamics::Error> {
        self.0.step_into(state, input, next)
    }

    #[inline(always)]
    fn linearize(
        &self,
        _: usize,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
        jacobian: MatMut<'_, f64>,
    ) -> Result<(), dynamics::Error> {
        self.0.linearize_into(state, input, next, jacobian)
    }
}

/// A system under its measured inputs. If the changes of the chosen ones have a weight, its state
/// is followed by the last of those.
pub(super) struct Extended<'a> {
    pub(super) system: &'a dyn DiscreteSystem,
    pub(super) problem: &'a Problem<'a>,
    /// Room for the system's own Jacobian.
    pub(super) slopes: RefCell<&'a mut Mat<f64>>,
}

impl Extended<'_> {
    /// Whether the problem of `problem` needs more than the plain system.
    pub(super) fn is_needed(problem: &Problem<'_>) -> bool {
        !problem.references.measured.is_empty() || !problem.objective.change.is_empty()
    }

    /// Returns all inputs of stage `t`, and writes the chosen ones to the end of `next`.
    fn begin(&self, t: usize, input: &[f64], next: &mut [f64]) -> Inputs {
        let kept = &mut next[self.system.state_dim()..];
        kept.copy_from_slice(&input[..kept.len()]);

        let mut all = Inputs::from_elem(0.0, self.system.input_dim());
        self.problem.join_inputs(t, input, &mut all);
        all
    }
}

impl Staged for Extended<'_> {
    fn sizes(&self) -> Sizes {
        Sizes::of(self.problem)
    }

    fn step(
        &self,
        t: usize,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
    ) -> Result<(), dynamics::Error> {
        let own = self.system.state_dim();
        let all = self.begin(t, input, next);
        self.system.step_into(&state[..own], &all, &mut next[..own])
    }

    fn linearize(
        &self,
        t: usize,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), dynamics::Error> {
        let own = self.system.state_dim();
        let all = self.begin(t, input, next);
        let mut slopes = self.slopes.borrow_mut();
        (self.system).linearize_into(&state[..own], &all, &mut next[..own], slopes.as_mut())?;

        jacobian.fill(0.0);
        let (mut by_state, mut by_input) = jacobian.split_at_col_mut(state.len());
        (by_state.as_mut().submatrix_mut(0, 0, own, own)).copy_from(slopes.subcols(0, own));
        for (k, &l) in self.problem.sensing.roles.chosen().iter().enumerate() {
            (by_input.as_mut().col_mut(k).subrows_mut(0, own)).copy_from(slopes.col(own + l));
        }
        for k in 0..state.len() - own {
            by_input[(own + k, k)] = 1.0;
        }
        Ok(())
    }
}
