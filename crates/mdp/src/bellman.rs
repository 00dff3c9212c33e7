//! One step of Bellman's equation (27), with its minimisers (28):
//!
//! ```text
//! V⁺(sⱼ) = minₗ { c(sⱼ, aₗ) + λ Σᵢ Pᵢⱼₗ V(sᵢ) }
//! ```

use liftline_dynamics::{Status, check};
use liftline_models::kernels::{dot, vectorized};
use rayon::prelude::*;

use crate::Error;
use crate::process::Mdp;
use crate::solution::{Enclosure, Solution, largest};

/// With fewer probabilities than this, a step is too short to share between cores.
const PARALLEL_PROBABILITIES: usize = 200_000;
/// The states of one task: their values and actions stay in cache while the actions pass.
const CHUNK: usize = 512;

/// What every state of one Bellman step reads.
struct Step<'a> {
    mdp: &'a Mdp,
    values: &'a [f64],
    discount: f64,
    /// From zero values, as in the first step of every solve, the probabilities need not be read.
    looks_ahead: bool,
}

impl Step<'_> {
    /// Writes `V⁺` and the best action for consecutive states from `first_state` on.
    #[inline(always)]
    fn minimize(&self, first_state: usize, next: &mut [f64], policy: &mut [usize]) {
        let mut aheads = [0.0; CHUNK];
        let aheads = &mut aheads[..next.len()];
        next.fill(f64::INFINITY);

        // Action by action, since that is the order of the columns in memory.
        for action in 0..self.mdp.actions() {
            let first = self.mdp.column_index(first_state, action);
            if self.looks_ahead {
                self.look_ahead(first, aheads);
            }

            // In a loop of its own this needs no branch, and the best action is unpredictable.
            let offers = self.mdp.costs[first..].iter().zip(&*aheads);
            for ((cost, ahead), (best, chosen)) in offers.zip(next.iter_mut().zip(&mut *policy)) {
                let value = cost + self.discount * ahead;
                *chosen = if value < *best { action } else { *chosen };
                *best = if value < *best { value } else { *best };
            }
        }
    }

    /// Writes `Σᵢ Pᵢ V(sᵢ)` for consecutive columns from the `first` on.
    #[inline(always)]
    fn look_ahead(&self, first: usize, aheads: &mut [f64]) {
        let values = self.values;
        let columns = self.mdp.transitions.columns(first..first + aheads.len());
        for (ahead, (rows, probabilities)) in aheads.iter_mut().zip(columns) {
            *ahead = expectation(rows, probabilities, values);
        }
    }
}

impl Mdp {
    /// One step of (27) from `values`, and the greedy policy (28). Ties go to the first action.
    pub fn bellman(&self, values: &[f64], discount: f64) -> Result<(Vec<f64>, Vec<usize>), Error> {
        check::vector("the values", self.states(), values)?;
        let is_valid = (0.0..=1.0).contains(&discount);
        check::setting("the discount", discount, is_valid, "from 0 to 1")?;
        self.step(values, discount)
    }

    /// [`Mdp::bellman`] for arguments that are known to be valid.
    fn step(&self, values: &[f64], discount: f64) -> Result<(Vec<f64>, Vec<usize>), Error> {
        let step = Step {
            mdp: self,
            values,
            discount,
            looks_ahead: values.iter().any(|&value| value != 0.0),
        };
        let mut next = vec![0.0; values.len()];
        let mut policy = vec![0; values.len()];

        let minimize = |(k, (next, policy)): (usize, (&mut [f64], &mut [usize]))| {
            vectorized(
                #[inline(always)]
                || step.minimize(k * CHUNK, next, policy),
            )
        };
        if self.is_large() {
            let chunks = next.par_chunks_mut(CHUNK).zip(policy.par_chunks_mut(CHUNK));
            chunks.enumerate().for_each(minimize);
        } else {
            let chunks = next.chunks_mut(CHUNK).zip(policy.chunks_mut(CHUNK));
            chunks.enumerate().for_each(minimize);
        }

        check::finite("the values", &next)?;
        Ok((next, policy))
    }

    /// Takes `values` one step on, and returns the solution that this step certifies.
    ///
    /// Its status is [`Status::IterationLimit`] unless its bound meets the relative `tolerance`.
    pub(crate) fn certify(
        &self,
        values: &mut [f64],
        discount: f64,
        tolerance: f64,
        iterations: usize,
    ) -> Result<Solution, Error> {
        let (mut next, policy) = self.step(values, discount)?;
        let enclosure = Enclosure::of_step(values, &next, discount);
        values.copy_from_slice(&next);

        enclosure.centre(&mut next);
        let size = largest(&next);
        check::finite("the values", &[enclosure.shift, size, enclosure.radius])?;

        let status = if enclosure.radius <= tolerance * size {
            Status::Converged
        } else {
            Status::IterationLimit
        };
        Ok(Solution {
            values: next,
            policy,
            error_bound: enclosure.radius,
            status,
            iterations,
        })
    }

    /// What (27) minimises: the cost of `action` at `state`, plus the discounted values that
    /// follow.
    pub(crate) fn action_value(
        &self,
        state: usize,
        action: usize,
        values: &[f64],
        discount: f64,
    ) -> f64 {
        let column = self.column_index(state, action);
        let (rows, probabilities) = self.transitions.column(column);
        self.costs[column] + discount * expectation(rows, probabilities, values)
    }

    /// Whether a step is shared between cores.
    pub(crate) fn is_large(&self) -> bool {
        self.transitions.nonzeros() >= PARALLEL_PROBABILITIES
    }
}

/// `Σᵢ Pᵢ V(sᵢ)` for one column of `probabilities`, which stand in the given `rows`.
#[inline(always)]
pub(crate) fn expectation(rows: &[u32], probabilities: &[f64], values: &[f64]) -> f64 {
    let at = |row: &u32| values[*row as usize];
    match (rows, probabilities) {
        // A chain built by interpolation in two dimensions: within its grid, and on an edge.
        ([a, b, c, d], [p, q, r, s]) => (p * at(a) + q * at(b)) + (r * at(c) + s * at(d)),
        ([a, b], [p, q]) => p * at(a) + q * at(b),
        // A dense column needs no look-up.
        _ if rows.len() == values.len() => dot(probabilities, values),
        _ => rows
            .iter()
            .zip(probabilities)
            .map(|(row, p)| p * at(row))
            .sum(),
    }
}
