//! The values of a policy that the user gives.

use liftline_dynamics::{Status, check};

use crate::Error;
use crate::chain::Chain;
use crate::process::{Mdp, check_action};
use crate::settings::check_discount;
use crate::solution::{Solution, largest};

/// The error that an evaluation aims at, against the largest value that its costs could add up to.
const TOLERANCE: f64 = 1e-11;

impl Mdp {
    /// The values of a given policy. The status and the bound are those of this evaluation.
    ///
    /// # Errors
    ///
    /// [`Error::NoAction`] if the policy takes a forbidden action.
    pub fn evaluate(&self, policy: &[usize], discount: f64) -> Result<Solution, Error> {
        check_discount(discount)?;
        check::size("the policy", self.states(), policy.len())?;
        for (state, &action) in policy.iter().enumerate() {
            check_action(action, self.actions())?;
            if self.costs()[(state, action)].is_infinite() {
                return Err(Error::NoAction { state });
            }
        }

        let mut chain = Chain::default();
        chain.follow(self, policy);
        let tolerance = TOLERANCE * largest(chain.costs()) / (1.0 - discount);
        let mut values = vec![0.0; self.states()];
        let error_bound = chain.evaluate(&mut values, discount, tolerance);
        check::finite("the values", &values)?;

        let status = if error_bound <= tolerance {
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
