//! The quadratic program of one iteration. Its variables `w` are one vector for each stage.
//!
//! After a Riccati recursion they correct its step, under its feedback:
//!
//! ```text
//! δuₜ = kₜ + Kₜ δxₜ + Mₜ wₜ,        where Mₜᵀ Gᵤᵤ Mₜ = I
//! ```
//!
//! A correction then costs `½ ‖w‖²`, so the Hessian is the identity and the free minimum is zero.
//! A short horizon in a lifted space has no recursion. There `δuₜ = wₜ`, and the Hessian is summed
//! and factored.
//!
//! Either way each constraint is linear in `w`. Its offset is its value at `w = 0`, and its normal
//! comes from carrying the derivatives along `w` through `δxₜ₊₁ = Aₜ δxₜ + Bₜ δuₜ`.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};
use liftline_feedback::{Limit, Subject};
use liftline_models::kernels::{add_product, add_scaled, dot};

use super::Context;
use super::riccati::{Along, Riccati};
use super::staged::Staged;
use super::stagewise::{Jacobians, Law, Sizes};
use super::trajectory::Trajectory;
use crate::Error;
use crate::objective::Objective;
use crate::problem::Problem;
use crate::program::Program;
use crate::terminal::TerminalCost;

/// Up to this many states, loops beat a call into the matrix product.
const FEW_STATES: usize = 8;

#[derive(Clone, Debug)]
pub(super) struct Subproblem {
    pub(super) program: Program,
    sensitivities: Sensitivities,
    gradient: Vec<f64>,
    /// Room for `[δx; δu]`, a state and two inputs.
    scratch: Vec<f64>,
}

impl Subproblem {
    pub(super) fn new(
        problem: &Problem<'_>,
        sizes: Sizes,
        has_hessian: bool,
    ) -> Result<Self, Error> {
        let variables = problem.objective.horizon * sizes.m;
        Ok(Self {
            program: Program::new(problem, has_hessian)?,
            sensitivities: Sensitivities::zeros(variables, sizes),
            gradient: vec![0.0; variables],
            scratch: vec![0.0; 2 * sizes.width() + sizes.m],
        })
    }

    /// Sets each constraint's value after the linearised step of `law`; says whether all then hold.
    pub(super) fn set_offsets<S: Staged>(
        &mut self,
        context: &Context<'_, S>,
        plan: &Trajectory,
        jacobians: &Jacobians,
        law: &Law,
    ) -> bool {
        let sizes = context.system.sizes();
        let Sizes { dim, m } = sizes;
        let limits = &context.problem.constraints.stage;

        let (deviation, rest) = self.scratch.split_at_mut(dim + m);
        let (next, rest) = rest.split_at_mut(dim);
        let (input, rest) = rest.split_at_mut(m);
        let previous = &mut rest[..m];
        previous.copy_from_slice(context.problem.previous);
        deviation.fill(0.0);

        let mut all_hold = true;
        let stages = self.program.solver.rows.chunks_exact_mut(limits.len());
        for (t, rows) in stages.enumerate() {
            // δu = k + K δx
            for l in 0..m {
                let feedback = dot(law.gain(t, l, sizes), deviation);
                deviation[dim + l] = law.feedforward(t, sizes)[l] + feedback;
                input[l] = plan.input(t, sizes)[l] + deviation[dim + l];
            }

            // δx⁺ = [A B] [δx; δu]
            let jacobian = jacobians.stage(t, sizes);
            next.fill(0.0);
            for (j, &amount) in deviation.iter().enumerate() {
                add_scaled(next, amount, jacobian.column(j));
            }
            deviation[..dim].copy_from_slice(next);
            add_scaled(next, 1.0, plan.state(t + 1, sizes));

            for (row, limit) in rows.iter_mut().zip(limits) {
                row.offset = limit.value(previous, input, next);
                all_hold &= row.violation(row.offset) == 0.0;
            }
            previous.copy_from_slice(input);
        }
        all_hold
    }

    /// Sets the normals of the constraints, and without `riccati` the Hessian and the free minimum
    /// too. Returns how much lower the cost is at that minimum than at `w = 0`.
    #[inline(always)]
    pub(super) fn set_up(
        &mut self,
        along: Along<'_>,
        riccati: Option<&Riccati>,
        law: &Law,
    ) -> Result<f64, Error> {
        let Along {
            problem,
            sizes,
            plan,
            jacobians,
        } = along;
        let objective = problem.objective;
        let limits = &problem.constraints.stage;

        self.sensitivities.clear();
        if riccati.is_none() {
            self.program.solver.hessian_mut().fill(0.0);
            self.gradient.fill(0.0);
        }

        for t in 0..objective.horizon {
            problem.deadlines.search.check()?;
            let scratch = &mut self.scratch[..sizes.m];
            self.sensitivities
                .set_input(t, sizes, riccati, law, scratch);
            self.sensitivities
                .advance(t, jacobians.stage(t, sizes).matrix());

            for (k, limit) in limits.iter().enumerate() {
                let fill = |normal: &mut [f64]| self.sensitivities.add_normal(limit, normal);
                self.program.solver.set_normal(t * limits.len() + k, fill);
            }
            if riccati.is_none() {
                let measured = &plan.state(t + 1, sizes)[..objective.state_dim];
                self.add_stage_cost(objective, t, plan.input(t, sizes), measured);
            }
        }

        if riccati.is_some() {
            return Ok(0.0);
        }
        objective.add_change_hessian(self.program.solver.hessian_mut());
        self.add_change_slopes(objective, problem.previous, &plan.inputs);
        if let Some(terminal) = &objective.terminal {
            self.add_terminal_cost(terminal, plan.state(objective.horizon, sizes));
        }

        self.program.solver.factorize()?;
        Ok(self.set_free_minimum())
    }

    /// Like [`Self::set_up`] with no recursion and no constraint on the states, but keeps the last
    /// Hessian and normals. That takes time in proportion to the horizon.
    #[inline(always)]
    pub(super) fn renew_gradient(&mut self, along: Along<'_>) -> f64 {
        let Along {
            problem,
            sizes,
            plan,
            jacobians,
        } = along;
        let objective = problem.objective;
        let Sizes { dim, m } = sizes;

        // `p` is the slope of the cost along the state after stage t, and the stage before sees
        // `[A B]ᵀ p`.
        let (p, rest) = self.scratch.split_at_mut(dim);
        let before = &mut rest[..dim + m];
        p.fill(0.0);
        if let Some(terminal) = &objective.terminal {
            for (i, slope) in p.iter_mut().enumerate() {
                *slope = terminal.slope(i, plan.state(objective.horizon, sizes));
            }
        }

        for t in (0..objective.horizon).rev() {
            let measured = &plan.state(t + 1, sizes)[..objective.state_dim];
            for (i, slope) in p[..measured.len()].iter_mut().enumerate() {
                *slope += objective.state_slope(t, measured, i);
            }
            let jacobian = jacobians.stage(t, sizes);
            for (j, slope) in before.iter_mut().enumerate() {
                *slope = dot(jacobian.column(j), p);
            }

            p.copy_from_slice(&before[..dim]);
            for l in 0..m {
                let own = objective.input_slope(t, plan.input(t, sizes), l);
                self.gradient[t * m + l] = before[dim + l] + own;
            }
        }
        self.add_change_slopes(objective, problem.previous, &plan.inputs);
        self.set_free_minimum()
    }

    /// Hands the gradient to the solver, and returns the decrease of the cost to the free minimum.
    #[inline(always)]
    fn set_free_minimum(&mut self) -> f64 {
        let solver = &mut self.program.solver;
        solver.set_gradient(&self.gradient);
        -0.5 * dot(&self.gradient, &solver.free)
    }

    /// Adds stage `t` to the gradient and to the lower triangle of the Hessian.
    #[inline(always)]
    fn add_stage_cost(&mut self, objective: &Objective, t: usize, input: &[f64], state: &[f64]) {
        let n = state.len();
        let m = input.len();
        let hessian = self.program.solver.hessian_mut();

        // With S = ∂xₜ₊₁/∂w:  g += Sᵀ Q (x − x̄)  and  H += Sᵀ Q S
        let slopes = &self.sensitivities.state;
        let weight = objective.state_weight(t);
        let used = (t + 1) * m;
        for i in 0..n {
            let row = &slopes.col_as_slice(i)[..used];
            add_scaled(&mut self.gradient, objective.state_slope(t, state, i), row);
            for j in 0..used {
                let weighted: f64 = (0..n).map(|k| weight[i * n + k] * slopes[(j, k)]).sum();
                add_scaled(&mut hessian.col_as_slice_mut(j)[j..], weighted, &row[j..]);
            }
        }

        // The input is the stage's own variable:  g += R (u − ū)  and  H += R
        for l in 0..m {
            let j = t * m + l;
            self.gradient[j] += objective.input_slope(t, input, l);
            let weights = objective.input_weight_from_diagonal(l);
            add_scaled(&mut hessian.col_as_slice_mut(j)[j..], 1.0, weights);
        }
    }

    /// Adds the changes of the `inputs` of all stages, which start after `previous`, to the
    /// gradient.
    fn add_change_slopes(&mut self, objective: &Objective, previous: &[f64], inputs: &[f64]) {
        let m = previous.len();
        for (j, weight) in (0..inputs.len()).zip(objective.change.iter().cycle()) {
            let earlier = j.checked_sub(m);
            let slope = weight * (inputs[j] - earlier.map_or(previous[j % m], |k| inputs[k]));
            self.gradient[j] += slope;
            if let Some(earlier) = earlier {
                self.gradient[earlier] -= slope;
            }
        }
    }

    /// Adds the terminal cost to the gradient and the Hessian, once the sensitivities are
    /// those of the `last` state.
    #[inline(always)]
    fn add_terminal_cost(&mut self, terminal: &TerminalCost, last: &[f64]) {
        let hessian = self.program.solver.hessian_mut();
        let Sensitivities { state, next, .. } = &mut self.sensitivities;

        for i in 0..terminal.rows.ncols() {
            // A row of F ∂ξ/∂w.
            let row = next.col_as_slice_mut(0);
            row.fill(0.0);
            add_product(row, state, terminal.rows.col_as_slice(i));

            add_scaled(&mut self.gradient, terminal.residual(i, last), row);
            for (j, &slope) in row.iter().enumerate() {
                add_scaled(&mut hessian.col_as_slice_mut(j)[j..], slope, &row[j..]);
            }
        }
    }

    /// Adds the solution to the feedforward of `law`: `kₜ += Mₜ wₜ`.
    #[inline(always)]
    pub(super) fn correct(&mut self, sizes: Sizes, riccati: Option<&Riccati>, law: &mut Law) {
        let change = &mut self.scratch[..sizes.m];
        for (t, w) in self
            .program
            .solver
            .solution()
            .chunks_exact(sizes.m)
            .enumerate()
        {
            change.copy_from_slice(w);
            if let Some(riccati) = riccati {
                riccati.unwhiten(t, change);
            }
            add_scaled(law.feedforward_mut(t, sizes), 1.0, change);
        }
    }
}

/// The derivatives along `w` of the quantities of one stage. Each has a column for each of its
/// entries, and a row for each variable.
#[derive(Clone, Debug)]
struct Sensitivities {
    state: Mat<f64>,
    input: Mat<f64>,
    previous_input: Mat<f64>,
    /// Room for those of the next state.
    next: Mat<f64>,
}

impl Sensitivities {
    fn zeros(variables: usize, sizes: Sizes) -> Self {
        Self {
            state: Mat::zeros(variables, sizes.dim),
            input: Mat::zeros(variables, sizes.m),
            previous_input: Mat::zeros(variables, sizes.m),
            next: Mat::zeros(variables, sizes.dim),
        }
    }

    #[inline(always)]
    fn clear(&mut self) {
        self.state.fill(0.0);
        self.input.fill(0.0);
        self.previous_input.fill(0.0);
        self.next.fill(0.0);
    }

    /// Moves on to the input of stage `t`. `scratch` has the length of an input.
    #[inline(always)]
    fn set_input(
        &mut self,
        t: usize,
        sizes: Sizes,
        riccati: Option<&Riccati>,
        law: &Law,
        scratch: &mut [f64],
    ) {
        let m = sizes.m;
        std::mem::swap(&mut self.input, &mut self.previous_input);

        // Earlier variables act through the feedback: K ∂x/∂w.
        for l in 0..m {
            let input = self.input.col_as_slice_mut(l);
            input.fill(0.0);
            if riccati.is_some() {
                for (j, &gain) in law.gain(t, l, sizes).iter().enumerate() {
                    add_scaled(&mut input[..t * m], gain, self.state.col_as_slice(j));
                }
            }
        }

        // The stage's own variables act through the columns of M.
        for k in 0..m {
            scratch.fill(0.0);
            scratch[k] = 1.0;
            if let Some(riccati) = riccati {
                riccati.unwhiten(t, scratch);
            }
            for (l, &slope) in scratch.iter().enumerate() {
                self.input[(t * m + k, l)] = slope;
            }
        }
    }

    /// Moves on to the state after stage `t`: `∂x⁺/∂w = A ∂x/∂w + B ∂u/∂w`.
    #[inline(always)]
    fn advance(&mut self, t: usize, jacobian: MatRef<'_, f64>) {
        let dim = self.state.ncols();
        let m = self.input.ncols();
        // Later variables have no effect yet.
        let used = (t + 1) * m;

        if dim > FEW_STATES {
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
            if dim <= FEW_STATES {
                next.fill(0.0);
                for j in 0..dim {
                    add_scaled(next, jacobian[(i, j)], self.state.col_as_slice(j));
                }
            }
            for l in 0..m {
                add_scaled(next, jacobian[(i, dim + l)], self.input.col_as_slice(l));
            }
        }
        std::mem::swap(&mut self.state, &mut self.next);
    }

    /// Adds the derivative of the value of `limit` to `normal`.
    #[inline(always)]
    fn add_normal(&self, limit: &Limit, normal: &mut [f64]) {
        for (j, &a) in limit.normal.iter().enumerate() {
            if a == 0.0 {
                continue;
            }
            match limit.subject {
                Subject::State => add_scaled(normal, a, self.state.col_as_slice(j)),
                Subject::OneInput(_) | Subject::Inputs => {
                    add_scaled(normal, a, self.input.col_as_slice(j));
                }
                Subject::Change => {
                    add_scaled(normal, a, self.input.col_as_slice(j));
                    add_scaled(normal, -a, self.previous_input.col_as_slice(j));
                }
            }
        }
    }
}
