//! What a user may set of a refinement.

use liftline_dynamics::check;

use crate::{Cancellation, Error};

/// The settings of [`refine`](crate::refine).
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | segment | 200 steps | 1 or more |
/// | ridge, and nonlinear ridge | 0 | 0 or more |
/// | tolerance | 1e-3 | above 0 |
/// | iterations | 20 per segment length | 1 or more |
/// | cancellation | none | |
#[derive(Clone, Debug, PartialEq)]
pub struct RefineSettings {
    pub(super) segment: usize,
    pub(super) ridge: f64,
    pub(super) nonlinear_ridge: f64,
    pub(super) tolerance: f64,
    pub(super) max_iterations: usize,
    pub(super) cancellation: Option<Cancellation>,
}

impl Default for RefineSettings {
    fn default() -> Self {
        Self {
            segment: 200,
            ridge: 0.0,
            nonlinear_ridge: 0.0,
            tolerance: 1e-3,
            max_iterations: 20,
            cancellation: None,
        }
    }
}

impl RefineSettings {
    /// Simulates, and validates, this many steps at a time from measured starts.
    #[must_use]
    pub fn with_segment(self, steps: usize) -> Self {
        Self {
            segment: steps,
            ..self
        }
    }

    /// Holds the weights near their start, as firmly as the same ridge holds a one-step fit.
    #[must_use]
    pub fn with_ridge(self, ridge: f64) -> Self {
        Self { ridge, ..self }
    }

    /// Likewise pulls the weights of nonlinear regressors towards zero.
    #[must_use]
    pub fn with_nonlinear_ridge(self, ridge: f64) -> Self {
        Self {
            nonlinear_ridge: ridge,
            ..self
        }
    }

    /// Stops once an iteration gains less than this fraction of the cost.
    #[must_use]
    pub fn with_tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Stops after this many iterations at each segment length.
    #[must_use]
    pub fn with_max_iterations(self, iterations: usize) -> Self {
        Self {
            max_iterations: iterations,
            ..self
        }
    }

    /// Ends the refinement with [`Error::Cancelled`] once `cancellation` is set.
    #[must_use]
    pub fn with_cancellation(self, cancellation: Cancellation) -> Self {
        Self {
            cancellation: Some(cancellation),
            ..self
        }
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        check::at_least_one("the length of a segment", self.segment)?;
        check::at_least_one("the iteration limit", self.max_iterations)?;
        check::non_negative("the ridge", self.ridge)?;
        check::non_negative("the nonlinear ridge", self.nonlinear_ridge)?;
        check::positive("the tolerance", self.tolerance)?;
        Ok(())
    }
}
