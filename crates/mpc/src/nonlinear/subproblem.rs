//! The quadratic program of one iteration, from the sensitivities of the plan to its variables.
//!
//! After a Riccati recursion the variables are whitened corrections to its step, and the Hessian is
//! the identity. When condensing, they are the changes of the inputs themselves.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};
use liftline_dynamics::DiscreteSystem;
use liftline_models::kernels::{add_scaled, dot};

use super::riccati::Riccati;
use super::trajectory::{Context, Law, Trajectory};
use crate::constraints::Subject;
use crate::feedback::Feedback;
use crate::{Error, QpSolver};

/// Up to this many states, loops beat a call into the matrix product.
const SMALL: usize = 8;

#[derive(Debug)]
pub(super) struct Subproblem {
    pub(super) solver: QpSolver,
    /// The sensitivities of a stage's state, next state, input and previous input, one per column.
    state: Mat<f64>,
    next: Mat<f64>,
    input: Mat<f64>,
    previous: Mat<f64>,
    gradient: Vec<f64>,
    scratch: Vec<f64>,
}

impl Subproblem {
    pub(super) fn new(feedback: &Feedback, condense: bool) -> Result<Self, Error> {
        let (horizon, dim, m) = (
            feedback.objective.horizon,
            feedback.state.len(),
            feedback.objective.dims.1,
        );
        let (states, inputs) = (Mat::zeros(horizon * m, dim), Mat::zeros(horizon * m, m));
        let (solver, gradient) = (
            feedback.constraints.program(horizon, m)?,
            vec![0.0; horizon * m],
        );
        let solver = if condense {
            solver.with_hessian()
        } else {
            solver
        };
        Ok(Self {
            solver,
            state: states.clone(),
            next: states,
            input: inputs.clone(),
            previous: inputs,
            gradient,
            scratch: vec![0.0; 4 * (dim + m)],
        })
    }

    /// Sets each constraint's value after the linearised step of `law`; says whether all then hold.
    pub(super) fn set_offsets<S: DiscreteSystem>(
        &mut self,
        context: &Context<'_, S>,
        path: &Trajectory,
        jacobians: &[f64],
        law: &Law,
    ) -> bool {
        let (dim, m, stage) = (
            context.system.state_dim(),
            context.system.input_dim(),
            &context.feedback.constraints.stage,
        );
        let (change, rest) = self.scratch.split_at_mut(dim + m);
        let (next, rest) = rest.split_at_mut(dim);
        let (input, rest) = rest.split_at_mut(m);
        let previous = &mut rest[..m];
        previous.copy_from_slice(context.feedback.previous());
        change.fill(0.0);
        let mut feasible = true;
        for (t, rows) in self
            .solver
            .rows
            .chunks_exact_mut(stage.len().max(1))
            .enumerate()
        {
            for l in 0..m {
                change[dim + l] = law.feedforward[t * m + l]
                    + dot(&law.gains[(t * m + l) * dim..][..dim], change);
                input[l] = path.inputs[t * m + l] + change[dim + l];
            }
            next.fill(0.0);
            for (j, &amount) in change.iter().enumerate() {
                add_scaled(next, amount, &jacobians[(t * (dim + m) + j) * dim..][..dim]);
            }
            change[..dim].copy_from_slice(next);
            add_scaled(next, 1.0, &path.states[(t + 1) * dim..][..dim]);
            for (row, limit) in rows.iter_mut().zip(stage) {
                row.offset = limit.value(previous, input, next);
                feasible &= limit.violation(row.offset) == 0.0;
            }
            previous.copy_from_slice(input);
        }
        feasible
    }

    /// Sets the normals of the constraints, and without `riccati` the Hessian and the free minimum
    /// too. Returns the decrease of the half cost at that minimum.
    #[inline(always)]
    pub(super) fn set_up<S: DiscreteSystem>(
        &mut self,
        context: &Context<'_, S>,
        path: &Trajectory,
        jacobians: &[f64],
        riccati: Option<(&Riccati, &Law)>,
    ) -> Option<f64> {
        let (
            Feedback {
                objective,
                constraints,
                ..
            },
            dim,
            m,
        ) = (
            context.feedback,
            context.system.state_dim(),
            context.system.input_dim(),
        );
        [
            &mut self.state,
            &mut self.next,
            &mut self.input,
            &mut self.previous,
        ]
        .into_iter()
        .for_each(|matrix| matrix.fill(0.0));
        if riccati.is_none() {
            self.solver.hessian_mut().fill(0.0);
            self.gradient.fill(0.0);
        }
        for (t, jacobian) in jacobians.chunks_exact(dim * (dim + m)).enumerate() {
            std::mem::swap(&mut self.input, &mut self.previous);
            self.differentiate_input(t, riccati);
            self.advance(
                (t + 1) * m,
                MatRef::from_column_major_slice(jacobian, dim, dim + m),
            );
            for (k, limit) in constraints.stage.iter().enumerate() {
                self.solver
                    .set_normal(t * constraints.stage.len() + k, |normal| {
                        for (j, &a) in limit.normal.iter().enumerate().filter(|&(_, &a)| a != 0.0) {
                            add_scaled(
                                normal,
                                a,
                                if limit.subject == Subject::State {
                                    &self.state
                                } else {
                                    &self.input
                                }
                                .col_as_slice(j),
                            );
                            if limit.subject == Subject::Change {
                                add_scaled(normal, -a, self.previous.col_as_slice(j));
                            }
                        }
                    });
            }
            if riccati.is_none() {
                self.add_stage_cost(
                    context.feedback,
                    t,
                    &path.inputs[t * m..][..m],
                    &path.states[(t + 1) * dim..][..objective.dims.0],
                );
            }
        }
        if riccati.is_some() {
            return Some(0.0);
        }
        self.solver.factorize().ok()?;
        self.solver.set_gradient(&self.gradient);
        Some(-0.5 * dot(&self.gradient, &self.solver.free))
    }

    #[inline(always)]
    fn differentiate_input(&mut self, t: usize, riccati: Option<(&Riccati, &Law)>) {
        let (dim, m) = (self.state.ncols(), self.input.ncols());
        for l in 0..m {
            let input = self.input.col_as_slice_mut(l);
            input.fill(0.0);
            let Some((_, law)) = riccati else { continue };
            for (j, &gain) in law.gains[(t * m + l) * dim..][..dim].iter().enumerate() {
                add_scaled(&mut input[..t * m], gain, self.state.col_as_slice(j));
            }
        }
        for k in 0..m {
            let unit = &mut self.scratch[..m];
            unit.iter_mut()
                .enumerate()
                .for_each(|(l, value)| *value = f64::from(l == k));
            riccati
                .iter()
                .for_each(|(riccati, _)| riccati.unwhiten(t, unit));
            (0..m).for_each(|l| self.input[(t * m + k, l)] = unit[l]);
        }
    }

    /// Carries the sensitivities to the first `used` variables through one stage.
    #[inline(always)]
    fn advance(&mut self, used: usize, jacobian: MatRef<'_, f64>) {
        let dim = self.state.ncols();
        if dim > SMALL {
            matmul(
                self.next.subrows_mut(0, used),
                Accum::Replace,
                self.state.subrows(0, used),
                jacobian.subcols(0, dim).transpose(),
                1.0,
                Par::Seq,
            );
        }
        for i in 0..dim {
            let next = &mut self.next.col_as_slice_mut(i)[..used];
            if dim <= SMALL {
                next.fill(0.0);
                (0..dim)
                    .for_each(|j| add_scaled(next, jacobian[(i, j)], self.state.col_as_slice(j)));
            }
            (0..self.input.ncols())
                .for_each(|l| add_scaled(next, jacobian[(i, dim + l)], self.input.col_as_slice(l)));
        }
        std::mem::swap(&mut self.state, &mut self.next);
    }

    #[inline(always)]
    fn add_stage_cost(&mut self, feedback: &Feedback, t: usize, input: &[f64], state: &[f64]) {
        let (objective, n, m) = (&feedback.objective, state.len(), input.len());
        let (used, weight) = ((t + 1) * m, objective.state_weight(t));
        for i in 0..n {
            let sensitivity = &self.state.col_as_slice(i)[..used];
            add_scaled(
                &mut self.gradient,
                objective.state_slope(t, state, i),
                sensitivity,
            );
            for j in 0..used {
                let factor: f64 = (0..n).map(|k| weight[i * n + k] * self.state[(j, k)]).sum();
                add_scaled(
                    &mut self.solver.hessian_mut().col_as_slice_mut(j)[j..],
                    factor,
                    &sensitivity[j..],
                );
            }
        }
        for l in 0..m {
            self.gradient[t * m + l] += objective.input_slope(t, input, l);
            add_scaled(
                &mut self.solver.hessian_mut().col_as_slice_mut(t * m + l)[t * m + l..],
                1.0,
                &objective.r[l * m + l..(l + 1) * m],
            );
        }
    }

    /// Adds the solution to the feedforward of `law`.
    pub(super) fn correct(&mut self, riccati: Option<&Riccati>, law: &mut Law) {
        let m = self.input.ncols();
        for (t, (feedforward, solved)) in law
            .feedforward
            .chunks_exact_mut(m)
            .zip(self.solver.solution().chunks_exact(m))
            .enumerate()
        {
            let change = &mut self.scratch[..m];
            change.copy_from_slice(solved);
            riccati
                .iter()
                .for_each(|riccati| riccati.unwhiten(t, change));
            add_scaled(feedforward, 1.0, change);
        }
    }
}
