//! The optimal values of a discounted process: the fixed point of Bellman's equation (27).
//!
//! Every iteration takes one Bellman step, which gives a greedy policy and MacQueen's bounds on the
//! optimal values, and stops if the bounds are close enough. The three methods differ only in how
//! far they evaluate that policy before the next step:
//!
//! | method | evaluation |
//! |---|---|
//! | value iteration | none |
//! | modified policy iteration | a few sweeps, each of which reads one action per state |
//! | policy iteration | to the end |
//!
//! The bounds come from the Bellman step alone, so they hold however rough the evaluation is.

use liftline_dynamics::Status;

use crate::Error;
use crate::chain::Chain;
use crate::process::Mdp;
use crate::settings::{Method, SolveSettings, check_discount};
use crate::solution::{Solution, largest};

/// Ordered sweeps have no proof of convergence between changing policies, so plain ones take over
/// after this many Bellman steps.
const ORDERED_ITERATIONS: usize = 50;
/// The most ordered sweeps between two Bellman steps.
const ORDERED_SWEEPS: usize = 8;
/// The most plain sweeps between two steps. A step reads every action, and sweeps are worth about
/// as much time as the step that they save.
const BASE_SWEEPS: usize = 8;
const SWEEPS_PER_ACTION: usize = 2;

/// An evaluation needs to be accurate to this share of the error that the solver may end with, …
const EVALUATION_SHARE: f64 = 0.25;
/// … and that of policy iteration to this share of that again.
const FULL_EVALUATION_SHARE: f64 = 0.01;
/// The policy is likely to change, so plain sweeps also stop at this share of the present bound.
const SWEEP_REDUCTION: f64 = 1e-3;

/// Steps with neither a new policy nor a smaller bound, after which only rounding is left.
const PATIENCE: usize = 50;

impl Mdp {
    /// The optimal values and policy under `discount`, with a bound on their error.
    ///
    /// # Errors
    ///
    /// A discount outside `[0, 1)` is refused, and so are costs whose values overflow. A solve that
    /// does not converge is no error: see [`Solution::status`].
    pub fn solve(&self, discount: f64, settings: &SolveSettings) -> Result<Solution, Error> {
        self.solve_while(discount, settings, &|| true)
    }

    /// The same, but it asks `goes_on` after every Bellman step. If that says no, the solve ends as
    /// it would at the iteration limit.
    #[doc(hidden)]
    pub fn solve_while(
        &self,
        discount: f64,
        settings: &SolveSettings,
        goes_on: &(dyn Fn() -> bool + Sync),
    ) -> Result<Solution, Error> {
        check_discount(discount)?;
        settings.check()?;

        let mut solver = Solver {
            mdp: self,
            discount,
            settings,
            goes_on,
            chain: Chain::default(),
        };
        if self.is_large() {
            // From inside the pool, so that one worker stays awake between the parallel steps.
            rayon::scope(|_| solver.run())
        } else {
            solver.run()
        }
    }
}

struct Solver<'a> {
    mdp: &'a Mdp,
    discount: f64,
    settings: &'a SolveSettings,
    goes_on: &'a (dyn Fn() -> bool + Sync),
    /// The chain of the latest greedy policy.
    chain: Chain,
}

impl Solver<'_> {
    fn run(&mut self) -> Result<Solution, Error> {
        let SolveSettings {
            method,
            tolerance,
            max_iterations,
        } = *self.settings;
        let mut values = vec![0.0; self.mdp.states()];
        let mut watch = StallWatch::new();
        let mut iteration = 0;

        loop {
            // Improve the policy, and stop if that step proves the values good enough.
            iteration += 1;
            let mut solution =
                self.mdp
                    .certify(&mut values, self.discount, tolerance, iteration)?;
            if solution.status.is_converged() || iteration == max_iterations || !(self.goes_on)() {
                return Ok(solution);
            }

            // The bound need not fall from a step that follows ordered sweeps.
            let may_follow_ordered =
                method == Method::ModifiedPolicyIteration && iteration <= ORDERED_ITERATIONS + 1;
            if !may_follow_ordered && watch.shows_no_progress(&solution) {
                watch.idle_steps += 1;
            } else {
                watch.idle_steps = 0;
                watch.least_bound = solution.error_bound;
            }
            if watch.idle_steps > PATIENCE {
                solution.status = Status::Stalled;
                return Ok(solution);
            }

            // Evaluate the policy.
            watch.policy = std::mem::take(&mut solution.policy);
            values = self.evaluate(&watch.policy, values, solution);
        }
    }

    /// The values for the next Bellman step. The last one gave the values `stepped`, and
    /// `certified` has the same values shifted to the middle of their bounds.
    fn evaluate(
        &mut self,
        policy: &[usize],
        mut stepped: Vec<f64>,
        certified: Solution,
    ) -> Vec<f64> {
        let discount = self.discount;
        let mut values = certified.values;
        if self.settings.method == Method::ValueIteration {
            return values;
        }

        self.chain.follow(self.mdp, policy);
        let tolerance = EVALUATION_SHARE * self.settings.tolerance * largest(&values);
        if self.settings.method == Method::PolicyIteration {
            self.chain
                .evaluate(&mut values, discount, FULL_EVALUATION_SHARE * tolerance);
            return values;
        }

        // A goal anchors the values, so the shift would only move them away from it.
        if certified.iterations <= ORDERED_ITERATIONS && self.chain.has_goal(discount) {
            self.chain
                .sweep_outwards(&mut stepped, discount, tolerance, ORDERED_SWEEPS);
            return stepped;
        }

        let tolerance = tolerance.max(SWEEP_REDUCTION * certified.error_bound);
        let limit = BASE_SWEEPS + SWEEPS_PER_ACTION * self.mdp.actions();
        self.chain.sweep(&mut values, discount, tolerance, limit);
        values
    }
}

/// What tells that a tolerance is finer than rounding allows.
struct StallWatch {
    /// The policy of the last step.
    policy: Vec<usize>,
    /// The bound at the last step that made progress, and the number of steps since.
    least_bound: f64,
    idle_steps: usize,
}

impl StallWatch {
    fn new() -> Self {
        Self {
            policy: Vec::new(),
            least_bound: f64::INFINITY,
            idle_steps: 0,
        }
    }

    fn shows_no_progress(&self, solution: &Solution) -> bool {
        solution.policy == self.policy && solution.error_bound >= self.least_bound
    }
}
