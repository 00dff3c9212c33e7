//! The backward recursion that solves the linear-quadratic problem along a trajectory.

use liftline_dynamics::DiscreteSystem;
use liftline_models::kernels::dot;

use super::trajectory::{Context, Law, Trajectory};

#[derive(Clone, Debug)]
pub(super) struct Riccati {
    /// For each stage, `L D Lᵀ` of the curvature in the input: `L` below a diagonal of `1 / D`.
    factors: Vec<f64>,
    work: Vec<f64>,
}

impl Riccati {
    pub(super) fn new(horizon: usize, dim: usize, m: usize) -> Self {
        let width = dim + m;
        Self {
            factors: vec![0.0; horizon * m * m],
            work: vec![0.0; dim * dim + 2 * dim + width * width + width + m],
        }
    }

    /// Writes the optimal law, and returns the decrease of the half cost that it promises.
    pub(super) fn run<S: DiscreteSystem>(
        &mut self,
        context: &Context<'_, S>,
        path: &Trajectory,
        jacobians: &[f64],
        law: &mut Law,
    ) -> Option<f64> {
        let (objective, dim, m) = (
            &context.feedback.objective,
            context.system.state_dim(),
            context.system.input_dim(),
        );
        let (n, width) = (objective.dims.0, dim + m);
        // The cost-to-go is ½ δxᵀ P δx + pᵀ δx, and that of a stage ½ δᵀ G δ + gᵀ δ with δ = [δx; δu].
        let (big_p, rest) = self.work.split_at_mut(dim * dim);
        let (p, rest) = rest.split_at_mut(dim);
        let (column, rest) = rest.split_at_mut(dim);
        let (big_g, rest) = rest.split_at_mut(width * width);
        let (g, solved) = rest.split_at_mut(width);
        let solved = &mut solved[..m];
        big_p.fill(0.0);
        p.fill(0.0);
        let mut decrease = 0.0;
        for t in (0..objective.horizon).rev() {
            let (next, weight) = (
                &path.states[(t + 1) * dim..][..dim],
                objective.state_weight(t),
            );
            for i in (0..dim).take_while(|&i| i < n) {
                p[i] += if n == dim {
                    objective.state_slope(t, next, i)
                } else {
                    objective.state_slope(t, &next[..n], i)
                };
                for j in (0..dim).take_while(|&j| j < n) {
                    big_p[i * dim + j] += weight[i * n + j];
                }
            }
            let jacobian = &jacobians[t * dim * width..][..dim * width];
            for j in 0..width {
                let own = &jacobian[j * dim..][..dim];
                for i in 0..dim {
                    column[i] = dot(&big_p[i * dim..][..dim], own);
                }
                for i in 0..=j {
                    big_g[j * width + i] = dot(&jacobian[i * dim..][..dim], column);
                }
                g[j] = dot(own, p);
            }
            let (factor, input) = (
                &mut self.factors[t * m * m..][..m * m],
                &path.inputs[t * m..][..m],
            );
            for l in 0..m {
                g[dim + l] += objective.input_slope(t, input, l);
                for k in 0..=l {
                    factor[l * m + k] = big_g[(dim + l) * width + dim + k] + objective.r[l * m + k];
                }
            }
            factorize(factor, m)?;
            let (gains, feedforward) = (
                &mut law.gains[t * m * dim..][..m * dim],
                &mut law.feedforward[t * m..][..m],
            );
            for l in 0..m {
                feedforward[l] = -g[dim + l];
            }
            solve(factor, feedforward);
            decrease -= 0.5 * dot(feedforward, &g[dim..]);
            for j in 0..dim {
                for l in 0..m {
                    solved[l] = -big_g[(dim + l) * width + j];
                }
                solve(factor, solved);
                p[j] = g[j] + dot(solved, &g[dim..]);
                for l in 0..m {
                    gains[l * dim + j] = solved[l];
                }
                for i in 0..=j {
                    let mut value = big_g[j * width + i];
                    for l in 0..m {
                        value += big_g[(dim + l) * width + i] * solved[l];
                    }
                    (big_p[j * dim + i], big_p[i * dim + j]) = (value, value);
                }
            }
        }
        decrease.is_finite().then_some(decrease)
    }

    /// Turns `w`, in which stage `t` costs `½ ‖w‖²`, into the change of its input.
    #[inline(always)]
    pub(super) fn unwhiten(&self, t: usize, w: &mut [f64]) {
        let m = w.len();
        let factor = &self.factors[t * m * m..][..m * m];
        (0..m).for_each(|l| w[l] *= factor[l * m + l].sqrt());
        substitute_back(factor, w);
    }
}

#[inline(always)]
fn factorize(matrix: &mut [f64], m: usize) -> Option<()> {
    for k in 0..m {
        let inverse = Some(matrix[k * m + k])
            .filter(|&pivot| pivot > 0.0)?
            .recip();
        matrix[k * m + k] = inverse;
        // From the last row up, so that the rows still to come see column `k` unscaled.
        for i in (k + 1..m).rev() {
            let share = matrix[i * m + k] * inverse;
            for j in k + 1..=i {
                matrix[i * m + j] -= share * matrix[j * m + k];
            }
            matrix[i * m + k] = share;
        }
    }
    Some(())
}

#[inline(always)]
fn solve(factor: &[f64], x: &mut [f64]) {
    let m = x.len();
    for l in 1..m {
        x[l] -= dot(&factor[l * m..][..l], &x[..l]);
    }
    for l in 0..m {
        x[l] *= factor[l * m + l];
    }
    substitute_back(factor, x);
}

#[inline(always)]
fn substitute_back(factor: &[f64], x: &mut [f64]) {
    let m = x.len();
    for l in (1..m).rev() {
        for k in 0..l {
            x[k] -= factor[l * m + k] * x[l];
        }
    }
}
