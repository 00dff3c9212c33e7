use liftline_dynamics::check;

use crate::{Error, Mdp};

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
    pub fn solve_finite(
        &self,
        discount: f64,
        horizon: usize,
        terminal: &[f64],
    ) -> Result<FiniteHorizon, Error> {
        check::at_least_one("the horizon", horizon)?;
        check::within(
            "the values over the horizon",
            &[horizon, 2 * self.states() + 6],
            check::MAX_VALUES,
        )?;
        let (mut values, mut policies) = (vec![terminal.to_vec()], Vec::new());
        for step in 0..horizon {
            let (earlier, policy) = self.bellman(&values[step], discount)?;
            values.push(earlier);
            policies.push(policy);
        }
        values.reverse();
        policies.reverse();
        Ok(FiniteHorizon { values, policies })
    }
}
