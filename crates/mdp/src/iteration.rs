//! Discounted problems. The three methods differ only in how far each greedy policy is evaluated.

use faer::linalg::solvers::Solve;
use faer::{Col, Mat};
use liftline_dynamics::{Status, check};

use crate::process::expectation;
use crate::{Error, Mdp};

/// A policy is evaluated by elimination up to this many states, or ten times that if it is dense.
const MAX_DIRECT: usize = 400;
/// An evaluation by sweeps gives up after touching this many probabilities.
const MAX_WORK: usize = 1_000_000_000;

/// How [`Mdp::solve`] proceeds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Method {
    /// Equation (27), repeated.
    ValueIteration,
    /// Evaluates each greedy policy fully. It takes few iterations, even for a discount near 1.
    PolicyIteration,
    /// Evaluates each greedy policy by cheap sweeps, as far as it pays. Usually the fastest.
    #[default]
    ModifiedPolicyIteration,
}

/// The settings of [`Mdp::solve`].
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | method | modified policy iteration | |
/// | tolerance | 1e-8 | above 0 |
/// | iterations | 100,000 | 1 or more |
#[derive(Clone, Debug, PartialEq)]
pub struct SolveSettings {
    method: Method,
    tolerance: f64,
    max_iterations: usize,
}

impl Default for SolveSettings {
    fn default() -> Self {
        Self { method: Method::default(), tolerance: 1e-8, max_iterations: 100_000 }
    }
}

impl SolveSettings {
    /// Uses `method`.
    #[must_use]
    pub fn with_method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// Stops once the error bound is this fraction of the largest value.
    #[must_use]
    pub fn with_tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Stops after this many Bellman steps, with the status [`Status::IterationLimit`].
    #[must_use]
    pub fn with_max_iterations(self, iterations: usize) -> Self {
        Self { max_iterations: iterations, ..self }
    }
}

/// The values and the policy of a discounted process.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Solution {
    /// The cost-to-go of each state.
    pub values: Vec<f64>,
    /// The action of each state.
    pub policy: Vec<usize>,
    /// No value is further than this from the optimum, and the policy loses at most twice as much.
    pub error_bound: f64,
    /// How the solver ended.
    pub status: Status,
    /// The number of Bellman steps.
    pub iterations: usize,
}

pub(crate) fn check_discount(discount: f64) -> Result<(), Error> {
    Ok(check::setting(
        "the discount",
        discount,
        (0.0..1.0).contains(&discount),
        "from 0 to below 1; a finite horizon allows 1",
    )?)
}

/// MacQueen's bounds: after a step from `before` to `after`, the fixed point lies within the second
/// result of `after` plus the first. They close as fast as the chain mixes, not as `λᵏ`.
fn bounds(before: &[f64], after: &[f64], discount: f64) -> (f64, f64) {
    let (mut least, mut most) = (f64::INFINITY, f64::NEG_INFINITY);
    for change in after.iter().zip(before).map(|(after, before)| after - before) {
        (least, most) = (
            if change < least { change } else { least },
            if change > most { change } else { most },
        );
    }
    let reach = 0.5 * discount / (1.0 - discount);
    (reach * (most + least), reach * (most - least))
}

fn largest(values: &[f64], shift: f64) -> f64 {
    values.iter().map(|value| (value + shift).abs()).fold(0.0, f64::max)
}

impl Mdp {
    /// The optimal values and policy under `discount`, with a bound on their error.
    pub fn solve(&self, discount: f64, settings: &SolveSettings) -> Result<Solution, Error> {
        check_discount(discount)?;
        check::positive("the tolerance", settings.tolerance)?;
        check::at_least_one("the iteration limit", settings.max_iterations)?;
        let mut values = vec![0.0; self.states()];
        let (mut chain, mut previous) = (Chain::default(), (Vec::new(), f64::INFINITY));
        for iteration in 1.. {
            let mut solution = self.certify(&values, discount, settings.tolerance, iteration)?;
            let stuck = settings.method != Method::ValueIteration
                && solution.policy == previous.0
                && solution.error_bound >= previous.1;
            if stuck && !solution.status.is_converged() {
                solution.status = Status::Stalled;
            }
            if solution.status != Status::IterationLimit || iteration == settings.max_iterations {
                return Ok(solution);
            }
            values = solution.values;
            if settings.method != Method::ValueIteration {
                chain.follow(self, &solution.policy);
                let enough = 0.25 * settings.tolerance * largest(&values, 0.0);
                match settings.method {
                    Method::PolicyIteration => chain.evaluate(&mut values, discount, 0.01 * enough),
                    // Sweeps are worth about as much time as the Bellman step that they save.
                    _ => chain.sweep(
                        &mut values,
                        discount,
                        enough.max(1e-3 * solution.error_bound),
                        8 + 2 * self.transitions.actions(),
                    ),
                };
                previous = (solution.policy, solution.error_bound);
            }
        }
        Err(Error::Breakdown { what: "the iteration" })
    }

    /// One Bellman step from `values`, as a solution with its error bound.
    pub(crate) fn certify(
        &self,
        values: &[f64],
        discount: f64,
        tolerance: f64,
        iterations: usize,
    ) -> Result<Solution, Error> {
        let (mut next, mut policy) = (vec![0.0; values.len()], vec![0; values.len()]);
        self.improve(values, discount, &mut next, &mut policy)?;
        let (shift, error_bound) = bounds(values, &next, discount);
        next.iter_mut().for_each(|value| *value += shift);
        let size = largest(&next, 0.0);
        check::finite("the values", &[shift, size, error_bound])?;
        let status = if error_bound <= tolerance * size {
            Status::Converged
        } else {
            Status::IterationLimit
        };
        Ok(Solution { values: next, policy, error_bound, status, iterations })
    }

    /// The values of a given policy. The status and the bound are those of this evaluation.
    pub fn evaluate(&self, policy: &[usize], discount: f64) -> Result<Solution, Error> {
        check_discount(discount)?;
        check::size("the policy", self.states(), policy.len())?;
        for (state, &action) in policy.iter().enumerate() {
            check::setting(
                "an action",
                action as f64,
                action < self.transitions.actions(),
                "below the number of actions",
            )?;
            self.costs()[(state, action)]
                .is_finite()
                .then_some(())
                .ok_or(Error::NoAction { state })?;
        }
        let (mut chain, mut values) = (Chain::default(), vec![0.0; policy.len()]);
        chain.follow(self, policy);
        let enough = 1e-11 * largest(&chain.costs, 0.0) / (1.0 - discount);
        let error_bound = chain.evaluate(&mut values, discount, enough);
        check::finite("the values", &values)?;
        let status = if error_bound <= enough { Status::Converged } else { Status::IterationLimit };
        Ok(Solution { values, policy: policy.to_vec(), error_bound, status, iterations: 1 })
    }
}

/// The columns and costs of one policy, side by side in memory.
#[derive(Default)]
struct Chain {
    starts: Vec<usize>,
    rows: Vec<u32>,
    probabilities: Vec<f64>,
    costs: Vec<f64>,
    next: Vec<f64>,
}

impl Chain {
    fn follow(&mut self, mdp: &Mdp, policy: &[usize]) {
        self.starts.resize(policy.len() + 1, 0);
        self.costs.resize(policy.len(), 0.0);
        self.next.resize(policy.len(), 0.0);
        self.rows.clear();
        self.probabilities.clear();
        for (state, action) in policy.iter().enumerate() {
            let column = action * policy.len() + state;
            let (rows, probabilities) = mdp.transitions.column(column);
            self.rows.extend_from_slice(rows);
            self.probabilities.extend_from_slice(probabilities);
            (self.starts[state + 1], self.costs[state]) = (self.rows.len(), mdp.costs[column]);
        }
    }

    fn columns(&self) -> impl Iterator<Item = (&[u32], &[f64])> {
        self.starts
            .windows(2)
            .map(|span| (&self.rows[span[0]..span[1]], &self.probabilities[span[0]..span[1]]))
    }

    /// Takes `values` to those of the policy, and returns a bound on what error is left.
    fn evaluate(&mut self, values: &mut Vec<f64>, discount: f64, enough: f64) -> f64 {
        let states = values.len();
        if states > MAX_DIRECT
            && (states > 10 * MAX_DIRECT || 8 * self.rows.len() < states * states)
        {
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

    /// Up to `limit` steps under the policy, until the error bound, which is returned, is `enough`.
    fn sweep(&mut self, values: &mut Vec<f64>, discount: f64, enough: f64, limit: usize) -> f64 {
        let mut next = std::mem::take(&mut self.next);
        let (mut shift, mut error) = (0.0, f64::INFINITY);
        for sweep in 1..=limit {
            for ((next, cost), column) in next.iter_mut().zip(&self.costs).zip(self.columns()) {
                *next = cost + discount * expectation(column, values);
            }
            std::mem::swap(values, &mut next);
            if sweep % 8 == 0 || sweep == limit {
                (shift, error) = bounds(&next, values, discount);
                if error <= enough {
                    break;
                }
            }
        }
        values.iter_mut().for_each(|value| *value += shift);
        self.next = next;
        error
    }
}
