//! A process that ends: Bellman's equation (27) once for each step, backwards from the end.

use liftline_dynamics::check;

use crate::Error;
use crate::process::Mdp;

/// What the two vectors of one step take in memory beside their entries, counted in values.
const STEP_OVERHEAD: usize = 6;

/// The values and policies of a process that ends after a fixed number of steps.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FiniteHorizon {
    /// The cost-to-go of each state at each time, from the start to the terminal values.
    pub values: Vec<Vec<f64>>,
    /// The action of each state at each time before the end.
    pub policies: Vec<Vec<usize>>,
}

impl Mdp {
    /// Backward induction over `horizon` steps from the `terminal` values. It is exact, and the
    /// discount may be 1.
    ///
    /// # Errors
    ///
    /// The values and policies of all steps are kept, and a horizon too long for that is refused.
    pub fn solve_finite(
        &self,
        discount: f64,
        horizon: usize,
        terminal: &[f64],
    ) -> Result<FiniteHorizon, Error> {
        check::at_least_one("the horizon", horizon)?;
        let per_step = 2 * self.states() + STEP_OVERHEAD;
        check::within(
            "the values over the horizon",
            &[horizon, per_step],
            check::MAX_VALUES,
        )?;

        // From the end to the start.
        let mut values = vec![terminal.to_vec()];
        let mut policies = Vec::new();
        for steps_left in 0..horizon {
            let (earlier, policy) = self.bellman(&values[steps_left], discount)?;
            values.push(earlier);
            policies.push(policy);
        }

        values.reverse();
        policies.reverse();
        Ok(FiniteHorizon { values, policies })
    }
}
