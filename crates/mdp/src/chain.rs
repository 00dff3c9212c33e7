//! The Markov chain that one policy makes of a process, and its values.
//!
//! With the columns `P` and the costs `c` of the policy's actions, the values solve
//!
//! ```text
//! V = c + λ Pᵀ V
//! ```
//!
//! A small or dense chain is solved by elimination. A large one is swept: `V ← c + λ Pᵀ V`, until
//! MacQueen's bounds are close enough.

use faer::linalg::solvers::Solve;
use faer::{Col, Mat};

use crate::bellman::expectation;
use crate::process::Mdp;
use crate::solution::Enclosure;

/// Elimination solves any chain up to the first number of states, and a dense one up to the second.
const MAX_ELIMINATED: usize = 400;
const MAX_ELIMINATED_DENSE: usize = 4000;
/// A chain is dense if at least one entry in this many is not zero.
const DENSE_ONE_IN: usize = 8;
/// An evaluation by sweeps gives up after touching this many probabilities.
const MAX_WORK: usize = 1_000_000_000;
/// The most ordered sweeps that prepare such an evaluation.
const MAX_ORDERED_SWEEPS: usize = 1000;
/// The bounds cost a pass of their own, so they are taken only once in this many sweeps.
const SWEEPS_PER_BOUND: usize = 8;
/// These bits of a sorting key hold the state. A transition matrix numbers its states so too.
const STATE_MASK: u64 = u32::MAX as u64;

/// The columns and costs of one policy, side by side in memory. Its room serves one policy after
/// another.
#[derive(Default)]
pub(crate) struct Chain {
    /// The column of state `j` is entries `starts[j]..starts[j + 1]` of `rows` and `probabilities`.
    starts: Vec<usize>,
    rows: Vec<u32>,
    probabilities: Vec<f64>,
    costs: Vec<f64>,
    /// The probability with which each state stays where it is.
    stays: Vec<f64>,
    /// Room for the values after a sweep.
    next: Vec<f64>,
}

/// A state's place in an ordered sweep.
struct Visit {
    state: usize,
    /// `1 / (1 − λ Pⱼⱼ)`, which solves the state's own equation for its value.
    gain: f64,
}

impl Chain {
    /// Becomes the chain of `mdp` under `policy`.
    pub(crate) fn follow(&mut self, mdp: &Mdp, policy: &[usize]) {
        let states = policy.len();
        let index = |state: usize| mdp.column_index(state, policy[state]);
        let column = |state: usize| mdp.transitions.column(index(state));
        self.next.resize(states, 0.0);

        self.starts.resize(states + 1, 0);
        for state in 0..states {
            self.starts[state + 1] = self.starts[state] + column(state).0.len();
        }
        self.rows.resize(self.starts[states], 0);
        self.probabilities.resize(self.starts[states], 0.0);

        // The columns are scattered, so each copy mostly waits for memory. Two can wait together.
        let mut copy_rows = || {
            gather(&mut self.rows, &self.starts, |state| column(state).0);
            self.costs.clear();
            (self.costs).extend((0..states).map(|state| mdp.costs[index(state)]));
        };
        let mut copy_probabilities = || {
            gather(&mut self.probabilities, &self.starts, |state| {
                column(state).1
            });
        };
        if mdp.is_large() {
            rayon::join(copy_rows, copy_probabilities);
        } else {
            copy_rows();
            copy_probabilities();
        }

        self.stays = (0..states).map(|state| self.stay(state)).collect();
    }

    /// `Pⱼⱼ` for `j = state`.
    fn stay(&self, state: usize) -> f64 {
        let (rows, probabilities) = self.column(state);
        let place = rows.iter().position(|&row| row as usize == state);
        place.map_or(0.0, |place| probabilities[place])
    }

    pub(crate) fn costs(&self) -> &[f64] {
        &self.costs
    }

    /// The rows and the probabilities of the states that follow `state`.
    #[inline(always)]
    fn column(&self, state: usize) -> (&[u32], &[f64]) {
        let span = self.starts[state]..self.starts[state + 1];
        (&self.rows[span.clone()], &self.probabilities[span])
    }

    /// The same for each state in turn.
    fn columns(&self) -> impl Iterator<Item = (&[u32], &[f64])> {
        self.starts.windows(2).map(|ends| {
            let span = ends[0]..ends[1];
            (&self.rows[span.clone()], &self.probabilities[span])
        })
    }

    /// Whether some state holds on to the chain for longer than the discount looks ahead.
    pub(crate) fn has_goal(&self, discount: f64) -> bool {
        self.stays.iter().any(|&stay| stay >= discount)
    }

    /// Takes `values` to those of the policy, if possible to within `tolerance`, and returns a
    /// bound on the error that is left.
    pub(crate) fn evaluate(&mut self, values: &mut Vec<f64>, discount: f64, tolerance: f64) -> f64 {
        if self.suits_elimination() {
            // One sweep bounds the error that rounding has left.
            *values = self.eliminate(discount);
            return self.sweep(values, discount, tolerance, 1);
        }

        if self.has_goal(discount) {
            self.sweep_outwards(values, discount, tolerance, MAX_ORDERED_SWEEPS);
        }
        self.sweep(values, discount, tolerance, MAX_WORK / self.rows.len() + 1)
    }

    fn suits_elimination(&self) -> bool {
        let states = self.costs.len();
        let is_dense = DENSE_ONE_IN * self.rows.len() >= states.saturating_mul(states);
        states <= MAX_ELIMINATED || (is_dense && states <= MAX_ELIMINATED_DENSE)
    }

    /// Solves `(I − λ Pᵀ) V = c`.
    fn eliminate(&self, discount: f64) -> Vec<f64> {
        let states = self.costs.len();
        let mut system = Mat::<f64>::identity(states, states);
        for (state, (rows, probabilities)) in self.columns().enumerate() {
            for (&row, probability) in rows.iter().zip(probabilities) {
                system[(state, row as usize)] -= discount * probability;
            }
        }

        let costs = Col::from_fn(states, |state| self.costs[state]);
        let values = system.partial_piv_lu().solve(costs);
        values.iter().copied().collect()
    }

    /// Up to `limit` Gauss–Seidel sweeps, from the lowest value up. A goal's value is found at
    /// once, and one sweep carries it along whole paths, where a plain sweep carries it one step.
    pub(crate) fn sweep_outwards(
        &self,
        values: &mut [f64],
        discount: f64,
        tolerance: f64,
        limit: usize,
    ) {
        let order = self.by_rising_value(values, discount);
        for _ in 0..limit {
            // Vⱼ ← Vⱼ + (cⱼ + λ Σᵢ Pᵢⱼ Vᵢ − Vⱼ) / (1 − λ Pⱼⱼ), each with the newest values.
            let mut moved = 0.0;
            for &Visit { state, gain } in &order {
                let (rows, probabilities) = self.column(state);
                let ahead = expectation(rows, probabilities, values);
                let change = gain * (self.costs[state] + discount * ahead - values[state]);
                values[state] += change;
                moved = if change.abs() > moved {
                    change.abs()
                } else {
                    moved
                };
            }

            // The error is at most about the last move over 1 − λ.
            if moved <= (1.0 - discount) * tolerance {
                return;
            }
        }
    }

    fn by_rising_value(&self, values: &[f64], discount: f64) -> Vec<Visit> {
        // The leading bits of a value order it well enough, and whole numbers sort fastest.
        let lowest = values.iter().copied().fold(f64::INFINITY, f64::min);
        let key = |(state, value): (usize, &f64)| {
            ((value - lowest).to_bits() & !STATE_MASK) | state as u64
        };
        let mut sorted: Vec<u64> = values.iter().enumerate().map(key).collect();
        sorted.sort_unstable();

        let visit = |key: u64| {
            let state = (key & STATE_MASK) as usize;
            Visit {
                state,
                gain: (1.0 - discount * self.stays[state]).recip(),
            }
        };
        sorted.into_iter().map(visit).collect()
    }

    /// Up to `limit` plain sweeps, until the error is within `tolerance`. Returns the bound on it.
    pub(crate) fn sweep(
        &mut self,
        values: &mut Vec<f64>,
        discount: f64,
        tolerance: f64,
        limit: usize,
    ) -> f64 {
        let mut other = std::mem::take(&mut self.next);
        let mut enclosure = Enclosure {
            shift: 0.0,
            radius: f64::INFINITY,
        };

        for sweep in 1..=limit {
            // V ← c + λ Pᵀ V, after which `other` holds the former values.
            let equations = self.costs.iter().zip(self.columns());
            for (next, (cost, (rows, probabilities))) in other.iter_mut().zip(equations) {
                *next = cost + discount * expectation(rows, probabilities, values);
            }
            std::mem::swap(values, &mut other);

            // Each sweep shrinks the bound, until only rounding is left.
            if sweep % SWEEPS_PER_BOUND == 0 || sweep == limit {
                let former_radius = enclosure.radius;
                enclosure = Enclosure::of_step(&other, values, discount);
                if enclosure.radius <= tolerance || enclosure.radius >= former_radius {
                    break;
                }
            }
        }

        enclosure.centre(values);
        self.next = other;
        enclosure.radius
    }
}

/// Copies the `entries` of each state to its place between the `starts`.
fn gather<'a, T: Copy + 'a>(all: &mut [T], starts: &[usize], entries: impl Fn(usize) -> &'a [T]) {
    for (state, ends) in starts.windows(2).enumerate() {
        match (&mut all[ends[0]..ends[1]], entries(state)) {
            // For so few, a call to copy them would take longer than the copy.
            ([a, b, c, d], &[p, q, r, s]) => [*a, *b, *c, *d] = [p, q, r, s],
            (place, entries) => place.copy_from_slice(entries),
        }
    }
}
