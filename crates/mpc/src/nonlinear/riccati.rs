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

use std::ops::{Index, IndexMut};

use liftline_models::kernels::dot;

use super::Context;
use super::staged::Staged;
use super::stagewise::{Jacobian, Jacobians, Law, Sizes};
use super::trajectory::Trajectory;
use crate::beyond::Beyond;
use crate::objective::Objective;
use crate::stages::{stage, stage_mut};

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
    pub(super) fn run<S: Staged>(
        &mut self,
        context: &Context<'_, S>,
        plan: &Trajectory,
        jacobians: &Jacobians,
        law: &mut Law,
    ) -> Option<f64> {
        let objective = &context.feedback.objective;
        let sizes = context.system.sizes();
        let Sizes { dim, m } = sizes;
        let mut recursion = Recursion::new(&mut self.work, sizes);
        let mut decrease = 0.0;

        if let Some(beyond) = &objective.beyond {
            recursion.start_from(beyond, plan.state(objective.horizon, sizes));
        }

        for t in (0..objective.horizon).rev() {
            context.feedback.deadlines.search.check().ok()?;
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
            let factor = Ldl::factorize(curvature)?;

            // k = −Gᵤᵤ⁻¹ gᵤ
            let input_slope = &recursion.g[dim..];
            let feedforward = law.feedforward_mut(t, sizes);
            for l in 0..m {
                feedforward[l] = -input_slope[l];
            }
            factor.solve(feedforward);
            decrease -= 0.5 * dot(feedforward, input_slope);

            recursion.eliminate_input(factor, law.gains_mut(t, sizes));
        }
        decrease.is_finite().then_some(decrease)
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
struct Recursion<'a> {
    sizes: Sizes,
    big_p: Square<'a>,
    p: &'a mut [f64],
    /// The lower triangle of `Jᵀ P J`.
    big_g: Square<'a>,
    g: &'a mut [f64],
    /// Room for a column of `P J`, and for one of `K`.
    state_column: &'a mut [f64],
    gain_column: &'a mut [f64],
}

impl<'a> Recursion<'a> {
    fn room(sizes: Sizes) -> usize {
        let width = sizes.width();
        sizes.dim * sizes.dim + 2 * sizes.dim + width * width + width + sizes.m
    }

    /// The recursion past the end of the horizon, where nothing costs anything.
    #[inline(always)]
    fn new(work: &'a mut [f64], sizes: Sizes) -> Self {
        let dim = sizes.dim;
        let width = sizes.width();
        let (big_p, rest) = work.split_at_mut(dim * dim);
        let (p, rest) = rest.split_at_mut(dim);
        let (state_column, rest) = rest.split_at_mut(dim);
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
            state_column,
            gain_column: &mut rest[..sizes.m],
        }
    }

    /// Makes `P` and `p` those of the cost beyond the horizon, about the `last` state.
    fn start_from(&mut self, beyond: &Beyond, last: &[f64]) {
        for i in 0..self.sizes.dim {
            self.p[i] = beyond.slope(i, last);
            for j in 0..self.sizes.dim {
                self.big_p[(i, j)] = beyond.weight[(j, i)];
            }
        }
    }

    /// Adds `½ Σ weights[l] (input[l] − last[l])²`, where `state` ends with that last input.
    #[inline(always)]
    fn add_change_cost(&mut self, weights: &[f64], state: &[f64], input: &[f64]) {
        let dim = self.sizes.dim;
        for (l, &weight) in weights.iter().enumerate() {
            let last = dim - weights.len() + l;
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
        for i in (0..dim).take_while(|&i| i < n) {
            self.p[i] += if n == dim {
                objective.state_slope(t, next, i)
            } else {
                objective.state_slope(t, &next[..n], i)
            };
            for j in (0..dim).take_while(|&j| j < n) {
                self.big_p[(i, j)] += weight[i * n + j];
            }
        }
    }

    /// `G = Jᵀ P J` and `g = Jᵀ p`.
    #[inline(always)]
    fn pass_through(&mut self, jacobian: Jacobian<'_>) {
        for j in 0..self.sizes.width() {
            for i in 0..self.sizes.dim {
                self.state_column[i] = dot(self.big_p.row(i), jacobian.column(j));
            }
            for i in 0..=j {
                self.big_g[(j, i)] = dot(jacobian.column(i), self.state_column);
            }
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
            for k in 0..=l {
                curvature[(l, k)] = self.big_g[(dim + l, dim + k)] + objective.r[l * m + k];
            }
        }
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
            for i in 0..=j {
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

/// A small square matrix, row by row.
struct Square<'a> {
    entries: &'a mut [f64],
    size: usize,
}

impl Square<'_> {
    #[inline(always)]
    fn row(&self, i: usize) -> &[f64] {
        stage(self.entries, i, self.size)
    }
}

impl Index<(usize, usize)> for Square<'_> {
    type Output = f64;

    #[inline(always)]
    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        &self.entries[row * self.size + column]
    }
}

impl IndexMut<(usize, usize)> for Square<'_> {
    #[inline(always)]
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut f64 {
        &mut self.entries[row * self.size + column]
    }
}

/// The factors of `L D Lᵀ`, row by row: the unit triangle `L` below a diagonal that holds `1 / D`.
#[derive(Clone, Copy)]
struct Ldl<'a>(&'a [f64]);

impl<'a> Ldl<'a> {
    /// Factors the lower triangle of `matrix` in place. `None` unless it is positive definite.
    #[inline(always)]
    fn factorize(mut matrix: Square<'a>) -> Option<Self> {
        for k in 0..matrix.size {
            let pivot = matrix[(k, k)];
            if pivot.is_nan() || pivot <= 0.0 {
                return None;
            }
            let inverse = pivot.recip();
            matrix[(k, k)] = inverse;

            // From the last row up, so that the rows still to come see column `k` unscaled.
            for i in (k + 1..matrix.size).rev() {
                let share = matrix[(i, k)] * inverse;
                for j in k + 1..=i {
                    matrix[(i, j)] -= share * matrix[(j, k)];
                }
                matrix[(i, k)] = share;
            }
        }
        Some(Self(matrix.entries))
    }

    /// `x ← (L D Lᵀ)⁻¹ x`.
    #[inline(always)]
    fn solve(self, x: &mut [f64]) {
        let m = x.len();
        for l in 1..m {
            x[l] -= dot(&stage(self.0, l, m)[..l], &x[..l]);
        }
        for (l, value) in x.iter_mut().enumerate() {
            *value *= self.0[l * m + l];
        }
        self.substitute_back(x);
    }

    /// `x ← L⁻ᵀ x`.
    #[inline(always)]
    fn substitute_back(self, x: &mut [f64]) {
        let m = x.len();
        for l in (1..m).rev() {
            let row = stage(self.0, l, m);
            for k in 0..l {
                x[k] -= row[k] * x[l];
            }
        }
    }
}
