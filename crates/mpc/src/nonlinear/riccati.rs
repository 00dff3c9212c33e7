//! The backward recursion that solves the linear-quadratic problem along a plan.
//!
//! Let `½ δxᵀ P δx + pᵀ δx` be the least cost of a deviation `δx` of the next state, its own stage
//! cost included. With `J = [A B]`, a deviation `δ = [δx; δu]` at this stage then costs
//! `½ δᵀ G δ + gᵀ δ`:
//!
//! ```text
//! G = Jᵀ P J + diag(0, R),          g = Jᵀ p + [0; R (u − ū)]
//! ```
//!
//! The best input is `δu = k + K δx`, and putting it in gives `P` and `p` one stage earlier:
//!
//! ```text
//! k = −Gᵤᵤ⁻¹ gᵤ,      K = −Gᵤᵤ⁻¹ Gᵤₓ,      P = Gₓₓ + Gᵤₓᵀ K,      p = gₓ + Kᵀ gᵤ
//! ```
//!
//! Each stage lowers the cost by `−½ kᵀ gᵤ`. A weight on the changes of the input adds its terms to
//! `G` and `g`, since the state then ends with the last input.
//!
//! An input that is [held](super::holds) has a known change, which is put in first.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use liftline_feedback::stages::{stage, stage_mut};
use liftline_models::kernels::dot;

use super::holds::Holds;
use super::small::{Ldl, Square};
use super::stagewise::{Jacobian, Jacobians, Law, Sizes, with_constant_sizes};
use super::trajectory::Trajectory;
use crate::objective::Objective;
use crate::problem::Problem;
use crate::terminal::TerminalCost;

/// Up to this many states, loops beat a call into the matrix product.
const FEW_STATES: usize = 8;
const ROOM_ON_STACK: usize = Recursion::room(Sizes { dim: 4, m: 1 });

/// The problem linearised along a plan.
#[derive(Clone, Copy)]
pub(super) struct Along<'a> {
    pub(super) problem: &'a Problem<'a>,
    pub(super) sizes: Sizes,
    pub(super) plan: &'a Trajectory,
    pub(super) jacobians: &'a Jacobians,
}

#[derive(Clone, Debug)]
pub(super) struct Riccati {
    /// The [`Ldl`] factor of each stage's `Gᵤᵤ`.
    factors: Vec<f64>,
    /// Room for a [`Recursion`].
    work: Vec<f64>,
}

impl Riccati {
    pub(super) fn new(horizon: usize, sizes: Sizes) -> Self {
        Self {
            factors: vec![0.0; horizon * sizes.m * sizes.m],
            work: vec![0.0; Recursion::room(sizes)],
        }
    }

    /// Writes the optimal law, and returns the decrease of the cost that it promises.
    /// `None` if time runs out, the numbers overflow, or rounding leaves a `Gᵤᵤ` indefinite.
    pub(super) fn run(
        &mut self,
        along: Along<'_>,
        mut holds: Option<&mut Holds>,
        law: &mut Law,
    ) -> Option<f64> {
        with_constant_sizes(
            along.sizes,
            #[inline(always)]
            |sizes| self.recur(Along { sizes, ..along }, holds.as_deref_mut(), law),
        )
    }

    #[inline(always)]
    fn recur(
        &mut self,
        along: Along<'_>,
        mut holds: Option<&mut Holds>,
        law: &mut Law,
    ) -> Option<f64> {
        let Along {
            problem,
            sizes,
            plan,
            jacobians,
        } = along;
        let objective = problem.objective;
        let Sizes { dim, m } = sizes;
        let mut decrease = 0.0;

        // With room on the stack, a recursion of constant sizes stays in registers.
        let mut on_stack = [0.0; ROOM_ON_STACK];
        let work = if Recursion::room(sizes) <= ROOM_ON_STACK {
            &mut on_stack[..]
        } else {
            &mut self.work[..]
        };
        let mut recursion = Recursion::new(work, sizes);

        if let Some(terminal) = &objective.terminal {
            recursion.start_from(terminal, plan.state(objective.horizon, sizes));
        }

        for t in (0..objective.horizon).rev() {
            problem.deadlines.search.check().ok()?;
            recursion.add_state_cost(objective, t, plan.state(t + 1, sizes));
            recursion.pass_through(jacobians.stage(t, sizes));
            recursion.add_change_cost(
                &objective.change,
                plan.state(t, sizes),
                plan.input(t, sizes),
            );

            let entries = stage_mut(&mut self.factors, t, m * m);
            let mut curvature = Square { entries, size: m };
            recursion.add_input_cost(objective, t, plan.input(t, sizes), &mut curvature);

            let feedforward = law.feedforward_mut(t, sizes);
            feedforward.fill(0.0);
            if let Some(holds) = &mut holds {
                for l in 0..m {
                    if let Some((_, slopes)) = holds.held(t, l, sizes) {
                        recursion.write_slopes(l, &curvature, slopes);
                    }
                }
                for (l, input) in plan.input(t, sizes).iter().enumerate() {
                    if let Some((bound, _)) = holds.held(t, l, sizes) {
                        feedforward[l] = bound - input;
                        decrease -= recursion.fix_input(l, feedforward[l], &mut curvature);
                    }
                }
            }
            let factor = Ldl::factorize(curvature)?;

            // k = −Gᵤᵤ⁻¹ gᵤ, which leaves the change of a held input as it is.
            let input_slope = &recursion.g[dim..];
            for l in 0..m {
                feedforward[l] -= input_slope[l];
            }
            factor.solve(feedforward);
            decrease -= 0.5 * dot(feedforward, input_slope);

            recursion.eliminate_input(factor, law.gains_mut(t, sizes));
        }
        decrease.is_finite().then_some(decrease)
    }

    /// Writes for each of the `m` inputs of each stage `D^(−½)`. Unless the input is held, a change
    /// by that costs about ½.
    #[inline(always)]
    pub(super) fn write_units(&self, m: usize, units: &mut [f64]) {
        for l in 0..m {
            let stages = self.factors.chunks_exact(m * m);
            for (units, factor) in units.chunks_exact_mut(m).zip(stages) {
                units[l] = factor[l * m + l];
            }
        }
        for unit in units {
            *unit = unit.sqrt();
        }
    }

    /// Turns `w` into the change of input `t` from its optimum that costs `½ ‖w‖²`: `L⁻ᵀ D^(−½) w`.
    #[inline(always)]
    pub(super) fn unwhiten(&self, t: usize, w: &mut [f64]) {
        let m = w.len();
        let factor = Ldl(stage(&self.factors, t, m * m));
        for (l, value) in w.iter_mut().enumerate() {
            *value *= factor.0[l * m + l].sqrt();
        }
        factor.substitute_back(w);
    }
}

/// The quantities of the recursion at one stage, named as at the top of this file.
///
/// Its loops run over plain ranges up to the sizes, with no `..=` and no early end. Only those does
/// the compiler unroll when the sizes are constants.
struct Recursion<'a> {
    sizes: Sizes,
    big_p: Square<'a>,
    p: &'a mut [f64],
    /// The lower triangle of `Jᵀ P J`.
    big_g: Square<'a>,
    g: &'a mut [f64],
    /// Room for `P J`, and for a column of `K`.
    weighted: &'a mut [f64],
    gain_column: &'a mut [f64],
}

impl<'a> Recursion<'a> {
    #[inline(always)]
    const fn room(sizes: Sizes) -> usize {
        let width = sizes.dim + sizes.m;
        sizes.dim * (sizes.dim + 1 + width) + width * width + width + sizes.m
    }

    /// The recursion past the end of the horizon, where nothing costs anything.
    #[inline(always)]
    fn new(work: &'a mut [f64], sizes: Sizes) -> Self {
        let dim = sizes.dim;
        let width = sizes.width();
        let (big_p, rest) = work.split_at_mut(dim * dim);
        let (p, rest) = rest.split_at_mut(dim);
        let (weighted, rest) = rest.split_at_mut(dim * width);
        let (big_g, rest) = rest.split_at_mut(width * width);
        let (g, rest) = rest.split_at_mut(width);
        big_p.fill(0.0);
        p.fill(0.0);

        Self {
            sizes,
            big_p: Square {
                entries: big_p,
                size: dim,
            },
            p,
            big_g: Square {
                entries: big_g,
                size: width,
            },
            g,
            weighted,
            gain_column: &mut rest[..sizes.m],
        }
    }

    /// Makes `P` and `p` those of the terminal cost, about the `last` state.
    #[inline(always)]
    fn start_from(&mut self, terminal: &TerminalCost, last: &[f64]) {
        for i in 0..self.sizes.dim {
            self.p[i] = terminal.slope(i, last);
            for j in 0..self.sizes.dim {
                self.big_p[(i, j)] = terminal.weight[(j, i)];
            }
        }
    }

    /// Adds `½ Σ weights[l] (input[l] − last[l])²`, where `state` ends with that last input.
    #[inline(always)]
    fn add_change_cost(&mut self, weights: &[f64], state: &[f64], input: &[f64]) {
        let Sizes { dim, m } = self.sizes;
        if weights.is_empty() {
            return;
        }
        for (l, &weight) in weights[..m].iter().enumerate() {
            let last = dim - m + l;
            let slope = weight * (input[l] - state[last]);
            self.g[dim + l] += slope;
            self.g[last] -= slope;
            self.big_g[(dim + l, dim + l)] += weight;
            self.big_g[(dim + l, last)] -= weight;
            self.big_g[(last, last)] += weight;
        }
    }

    /// `P += Q` and `p += Q (x − x̄)`, on the measured part of the `next` state.
    #[inline(always)]
    fn add_state_cost(&mut self, objective: &Objective, t: usize, next: &[f64]) {
        let dim = self.sizes.dim;
        let n = objective.state_dim;
        let weight = objective.state_weight(t);

        // Where the whole state is measured, the lengths below may be known at compile time.
        for i in 0..dim {
            if i >= n {
                continue;
            }
            self.p[i] += if n == dim {
                objective.state_slope(t, next, i)
            } else {
                objective.state_slope(t, &next[..n], i)
            };
            for j in 0..dim {
                self.big_p[(i, j)] += if j < n { weight[i * n + j] } else { 0.0 };
            }
        }
    }

    /// `G = Jᵀ P J` and `g = Jᵀ p`.
    #[inline(always)]
    fn pass_through(&mut self, jacobian: Jacobian<'_>) {
        if self.sizes.dim > FEW_STATES {
            return self.pass_through_by_products(jacobian);
        }

        let state_column = &mut self.weighted[..self.sizes.dim];
        for j in 0..self.sizes.width() {
            for (i, entry) in state_column.iter_mut().enumerate() {
                *entry = dot(self.big_p.row(i), jacobian.column(j));
            }
            for i in 0..j + 1 {
                self.big_g[(j, i)] = dot(jacobian.column(i), state_column);
            }
            self.g[j] = dot(jacobian.column(j), self.p);
        }
    }

    #[inline(always)]
    fn pass_through_by_products(&mut self, jacobian: Jacobian<'_>) {
        let dim = self.sizes.dim;
        let width = self.sizes.width();
        let slopes = jacobian.matrix();

        // Both `P` and `G` are symmetric, so their rows serve as columns.
        let big_p = MatRef::from_column_major_slice(self.big_p.entries, dim, dim);
        let big_g = MatMut::from_column_major_slice_mut(self.big_g.entries, width, width);
        let mut weighted = MatMut::from_column_major_slice_mut(self.weighted, dim, width);
        matmul(
            weighted.as_mut(),
            Accum::Replace,
            big_p,
            slopes,
            1.0,
            Par::Seq,
        );
        matmul(
            big_g,
            Accum::Replace,
            slopes.transpose(),
            weighted,
            1.0,
            Par::Seq,
        );

        for j in 0..width {
            self.g[j] = dot(jacobian.column(j), self.p);
        }
    }

    /// `gᵤ += R (u − ū)`, and writes the lower triangle of `Gᵤᵤ`, with `R`, into `curvature`.
    #[inline(always)]
    fn add_input_cost(
        &mut self,
        objective: &Objective,
        t: usize,
        input: &[f64],
        curvature: &mut Square<'_>,
    ) {
        let Sizes { dim, m } = self.sizes;
        for l in 0..m {
            self.g[dim + l] += objective.input_slope(t, input, l);
            for k in 0..l + 1 {
                curvature[(l, k)] = self.big_g[(dim + l, dim + k)] + objective.r[l * m + k];
            }
        }
    }

    /// Writes the slope of the cost along input `l`, as a row on `[δx; δu; 1]`.
    #[inline(always)]
    fn write_slopes(&self, l: usize, curvature: &Square<'_>, slopes: &mut [f64]) {
        let Sizes { dim, m } = self.sizes;
        slopes[..dim].copy_from_slice(&self.big_g.row(dim + l)[..dim]);
        for k in 0..m {
            slopes[dim + k] = curvature[(l.max(k), l.min(k))];
        }
        slopes[dim + m] = self.g[dim + l];
    }

    /// Puts in `δuₗ = change`, and returns what that costs. The input is left with no slope, a
    /// curvature of 1, and no coupling to anything else.
    #[inline(always)]
    fn fix_input(&mut self, l: usize, change: f64, curvature: &mut Square<'_>) -> f64 {
        let Sizes { dim, m } = self.sizes;
        let cost = change * (self.g[dim + l] + 0.5 * change * curvature[(l, l)]);

        for j in 0..dim {
            self.g[j] += change * std::mem::take(&mut self.big_g[(dim + l, j)]);
        }
        for k in 0..m {
            self.g[dim + k] += change * std::mem::take(&mut curvature[(l.max(k), l.min(k))]);
        }
        self.g[dim + l] = 0.0;
        curvature[(l, l)] = 1.0;
        cost
    }

    /// Writes `K` into `gains`, and with it `P` and `p` of the stage before, column by column.
    #[inline(always)]
    fn eliminate_input(&mut self, factor: Ldl<'_>, gains: &mut [f64]) {
        let Sizes { dim, m } = self.sizes;
        for j in 0..dim {
            // K = −Gᵤᵤ⁻¹ Gᵤₓ
            for l in 0..m {
                self.gain_column[l] = -self.big_g[(dim + l, j)];
            }
            factor.solve(self.gain_column);
            for l in 0..m {
                gains[l * dim + j] = self.gain_column[l];
            }

            // p = gₓ + Kᵀ gᵤ
            self.p[j] = self.g[j] + dot(self.gain_column, &self.g[dim..]);

            // P = Gₓₓ + Gᵤₓᵀ K, which is symmetric
            for i in 0..j + 1 {
                let mut value = self.big_g[(j, i)];
                for l in 0..m {
                    value += self.big_g[(dim + l, i)] * self.gain_column[l];
                }
                self.big_p[(j, i)] = value;
                self.big_p[(i, j)] = value;
            }
        }
    }
}
