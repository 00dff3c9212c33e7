//! The values of one policy.

use faer::linalg::solvers::Solve;
use faer::{Col, Mat};

use crate::Mdp;
use crate::process::expectation;

/// A policy is evaluated by elimination up to this many states, or ten times that if it is dense.
const MAX_DIRECT: usize = 400;
/// An evaluation by sweeps gives up after touching this many probabilities.
const MAX_WORK: usize = 1_000_000_000;

/// MacQueen's bounds: after a step from `before` to `after`, the fixed point lies within the second
/// result of `after` plus the first. They close as fast as the chain mixes, not as `λᵏ`.
pub(crate) fn bounds(before: &[f64], after: &[f64], discount: f64) -> (f64, f64) {
    let (mut least, mut most) = (f64::INFINITY, f64::NEG_INFINITY);
    for change in after
        .iter()
        .zip(before)
        .map(|(after, before)| after - before)
    {
        (least, most) = (
            if change < least { change } else { least },
            if change > most { change } else { most },
        );
    }
    let reach = 0.5 * discount / (1.0 - discount);
    (reach * (most + least), reach * (most - least))
}

/// The columns and costs of one policy, side by side in memory.
#[derive(Default)]
pub(crate) struct Chain {
    starts: Vec<usize>,
    rows: Vec<u32>,
    probabilities: Vec<f64>,
    pub(crate) costs: Vec<f64>,
    /// The probability with which each state stays where it is.
    stays: Vec<f64>,
    next: Vec<f64>,
}

impl Chain {
    pub(crate) fn follow(&mut self, mdp: &Mdp, policy: &[usize]) {
        self.starts.resize(policy.len() + 1, 0);
        self.costs.resize(policy.len(), 0.0);
        self.next.resize(policy.len(), 0.0);
        self.rows.clear();
        self.probabilities.clear();
        // Looking up all columns first lets their cache misses overlap.
        let index = |state: usize| policy[state] * policy.len() + state;
        let columns: Vec<_> = (0..policy.len())
            .map(|state| mdp.transitions.column(index(state)))
            .collect();
        self.costs
            .iter_mut()
            .enumerate()
            .for_each(|(state, cost)| *cost = mdp.costs[index(state)]);
        for (state, (rows, probabilities)) in columns.into_iter().enumerate() {
            self.rows.extend_from_slice(rows);
            self.probabilities.extend_from_slice(probabilities);
            self.starts[state + 1] = self.rows.len();
        }
        let stay = |(state, (rows, probabilities)): (usize, (&[u32], &[f64]))| {
            rows.iter()
                .zip(probabilities)
                .map(|(&row, p)| p * f64::from(row as usize == state))
                .sum::<f64>()
        };
        self.stays = self.columns().enumerate().map(stay).collect();
    }

    fn columns(&self) -> impl Iterator<Item = (&[u32], &[f64])> {
        self.starts.windows(2).map(|span| {
            (
                &self.rows[span[0]..span[1]],
                &self.probabilities[span[0]..span[1]],
            )
        })
    }

    /// Takes `values` to those of the policy, and returns a bound on what error is left.
    pub(crate) fn evaluate(&mut self, values: &mut Vec<f64>, discount: f64, enough: f64) -> f64 {
        let states = values.len();
        if states > MAX_DIRECT
            && (states > 10 * MAX_DIRECT || 8 * self.rows.len() < states * states)
        {
            if self.has_goal(discount) {
                self.sweep_outwards(values, discount, enough, 1000);
            }
            return self.sweep(values, discount, enough, MAX_WORK / self.rows.len() + 1);
        }
        let mut system = Mat::<f64>::identity(states, states);
        for (state, (rows, probabilities)) in self.columns().enumerate() {
            rows.iter()
                .zip(probabilities)
                .for_each(|(&row, p)| system[(state, row as usize)] -= discount * p);
        }
        *values = system
            .partial_piv_lu()
            .solve(Col::from_fn(states, |state| self.costs[state]))
            .iter()
            .copied()
            .collect();
        self.sweep(values, discount, enough, 1)
    }

    /// Whether some state holds on to the chain for longer than the discount looks ahead.
    pub(crate) fn has_goal(&self, discount: f64) -> bool {
        self.stays.iter().any(|&stay| stay >= discount)
    }

    /// Gauss–Seidel sweeps from the lowest value up. A goal's value is found at once, and one sweep
    /// carries it along whole paths, where a plain sweep carries it one step.
    pub(crate) fn sweep_outwards(
        &self,
        values: &mut [f64],
        discount: f64,
        enough: f64,
        limit: usize,
    ) {
        let mut order: Vec<(f64, usize)> = values.iter().copied().zip(0..).collect();
        order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        order
            .iter_mut()
            .for_each(|(gain, state)| *gain = (1.0 - discount * self.stays[*state]).recip());
        for _ in 0..limit {
            let mut moved = 0.0;
            for &(gain, state) in &order {
                let span = self.starts[state]..self.starts[state + 1];
                let ahead = expectation(
                    (&self.rows[span.clone()], &self.probabilities[span]),
                    values,
                );
                let change = gain * (self.costs[state] + discount * ahead - values[state]);
                values[state] += change;
                moved = if change.abs() > moved {
                    change.abs()
                } else {
                    moved
                };
            }
            if moved <= (1.0 - discount) * enough {
                return;
            }
        }
    }

    /// Up to `limit` steps under the policy, until the error bound, which is returned, is `enough`.
    pub(crate) fn sweep(
        &mut self,
        values: &mut Vec<f64>,
        discount: f64,
        enough: f64,
        limit: usize,
    ) -> f64 {
        let mut next = std::mem::take(&mut self.next);
        let (mut shift, mut error) = (0.0, f64::INFINITY);
        for sweep in 1..=limit {
            for ((next, cost), column) in next.iter_mut().zip(&self.costs).zip(self.columns()) {
                *next = cost + discount * expectation(column, values);
            }
            std::mem::swap(values, &mut next);
            if sweep % 8 == 0 || sweep == limit {
                let before = error;
                (shift, error) = bounds(&next, values, discount);
                // Each sweep shrinks the bound, until only rounding is left.
                if error <= enough || error >= before {
                    break;
                }
            }
        }
        values.iter_mut().for_each(|value| *value += shift);
        self.next = next;
        error
    }
}
