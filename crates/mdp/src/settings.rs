//! How a discounted process is solved.

use liftline_dynamics::check;

use crate::Error;

/// How [`Mdp::solve`](crate::Mdp::solve) proceeds.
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

/// The settings of [`Mdp::solve`](crate::Mdp::solve).
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | method | modified policy iteration | |
/// | tolerance | 1e-8 | above 0 |
/// | iterations | 100,000 | 1 or more |
#[derive(Clone, Debug, PartialEq)]
pub struct SolveSettings {
    pub(crate) method: Method,
    pub(crate) tolerance: f64,
    pub(crate) max_iterations: usize,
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

    /// Stops after this many Bellman steps, with the status
    /// [`IterationLimit`](liftline_dynamics::Status::IterationLimit).
    #[must_use]
    pub fn with_max_iterations(self, iterations: usize) -> Self {
        Self {
            max_iterations: iterations,
            ..self
        }
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        check::positive("the tolerance", self.tolerance)?;
        check::at_least_one("the iteration limit", self.max_iterations)?;
        Ok(())
    }
}

/// Refuses a discount under which an endless sum of costs need not converge.
pub(crate) fn check_discount(discount: f64) -> Result<(), Error> {
    let contracts = (0.0..1.0).contains(&discount);
    let range = "from 0 to below 1; a finite horizon allows 1";
    Ok(check::setting("the discount", discount, contracts, range)?)
}
