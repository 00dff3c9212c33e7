//! Discounted problems. The three methods differ only in how far each greedy policy is evaluated.

use liftline_dynamics::{Status, check};

use crate::evaluation::{Chain, bounds};
use crate::{Error, Mdp};

/// Ordered sweeps have no proof of convergence between changing policies, so plain ones take over
/// after this many Bellman steps.
const ORDERED_ITERATIONS: usize = 50;
const ORDERED_SWEEPS: usize = 8;
/// Steps with neither a new policy nor a smaller bound, after which only rounding is left.
const PATIENCE: usize = 50;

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
        Self {
            method: Method::default(),
            tolerance: 1e-8,
            max_iterations: 100_000,
        }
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
        Self {
            max_iterations: iterations,
            ..self
        }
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
    /// The number of Bellman steps; for the linear program, of interior-point iterations.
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

fn largest(values: &[f64]) -> f64 {
    values.iter().map(|value| value.abs()).fold(0.0, f64::max)
}

impl Mdp {
    /// The optimal values and policy under `discount`, with a bound on their error.
    pub fn solve(&self, discount: f64, settings: &SolveSettings) -> Result<Solution, Error> {
        check_discount(discount)?;
        check::positive("the tolerance", settings.tolerance)?;
        check::at_least_one("the iteration limit", settings.max_iterations)?;
        // From inside the pool, so that one worker stays awake between the parallel steps.
        if self.is_large() {
            rayon::scope(|_| self.iterate(discount, settings))
        } else {
            self.iterate(discount, settings)
        }
    }

    fn iterate(&self, discount: f64, settings: &SolveSettings) -> Result<Solution, Error> {
        let mut values = vec![0.0; self.states()];
        let (mut chain, mut policy) = (Chain::default(), Vec::new());
        let (mut least_bound, mut idle, mut iteration) = (f64::INFINITY, 0, 0);
        loop {
            iteration += 1;
            let solution = self.certify(&mut values, discount, settings.tolerance, iteration)?;
            if solution.status.is_converged() || iteration == settings.max_iterations {
                return Ok(solution);
            }
            let settled = settings.method != Method::ModifiedPolicyIteration
                || iteration > ORDERED_ITERATIONS + 1;
            let stuck = settled && solution.policy == policy && solution.error_bound >= least_bound;
            (least_bound, idle) = if stuck {
                (least_bound, idle + 1)
            } else {
                (solution.error_bound, 0)
            };
            if idle > PATIENCE {
                return Ok(Solution {
                    status: Status::Stalled,
                    ..solution
                });
            }
            let stepped = std::mem::replace(&mut values, solution.values);
            policy = solution.policy;
            if settings.method == Method::ValueIteration {
                continue;
            }
            chain.follow(self, &policy);
            let enough = 0.25 * settings.tolerance * largest(&values);
            if settings.method == Method::PolicyIteration {
                chain.evaluate(&mut values, discount, 0.01 * enough);
            } else if iteration <= ORDERED_ITERATIONS && chain.has_goal(discount) {
                // The goal anchors the values, so the shift to the middle of their bounds only hurts.
                values = stepped;
                chain.sweep_outwards(&mut values, discount, enough, ORDERED_SWEEPS);
            } else {
                // Sweeps are worth about as much time as the Bellman step that they save.
                let limit = 8 + 2 * self.transitions.actions();
                chain.sweep(
                    &mut values,
                    discount,
                    enough.max(1e-3 * solution.error_bound),
                    limit,
                );
            }
        }
    }

    /// Takes `values` one Bellman step on, and returns the solution that this step certifies.
    pub(crate) fn certify(
        &self,
        values: &mut [f64],
        discount: f64,
        tolerance: f64,
        iterations: usize,
    ) -> Result<Solution, Error> {
        let (mut next, mut policy) = (vec![0.0; values.len()], vec![0; values.len()]);
        self.improve(values, discount, &mut next, &mut policy)?;
        let (shift, error_bound) = bounds(values, &next, discount);
        values.copy_from_slice(&next);
        next.iter_mut().for_each(|value| *value += shift);
        let size = largest(&next);
        check::finite("the values", &[shift, size, error_bound])?;
        let status = if error_bound <= tolerance * size {
            Status::Converged
        } else {
            Status::IterationLimit
        };
        Ok(Solution {
            values: next,
            policy,
            error_bound,
            status,
            iterations,
        })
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
        let enough = 1e-11 * largest(&chain.costs) / (1.0 - discount);
        let error_bound = chain.evaluate(&mut values, discount, enough);
        check::finite("the values", &values)?;
        let status = if error_bound <= enough {
            Status::Converged
        } else {
            Status::IterationLimit
        };
        Ok(Solution {
            values,
            policy: policy.to_vec(),
            error_bound,
            status,
            iterations: 1,
        })
    }
}
