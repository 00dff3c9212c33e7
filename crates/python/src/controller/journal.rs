//! The pickles of earlier releases, which hold every call that a controller was given.

use liftline_workflow::dynamics::Series;
use liftline_workflow::{Controller, Error};
use serde::Deserialize;

/// One call to a controller. Rows are flat, after their width.
#[derive(Deserialize)]
pub(super) enum Call {
    /// With NaN for a missing reading.
    Step(Vec<f64>),
    Hold,
    Target(usize, Vec<f64>),
    Measured(usize, Vec<f64>),
    Applied(Vec<f64>),
}

impl Call {
    pub(super) fn replay(self, controller: &mut Controller) -> Result<(), Error> {
        match self {
            Self::Step(state) => controller.step_from(&super::present(&state)).map(drop),
            Self::Hold => controller.hold().map(drop),
            Self::Target(width, values) => {
                controller.set_reference(&Series::from_flat(width, values)?, None)
            }
            Self::Measured(width, values) => {
                controller.set_measured(&Series::from_flat(width, values)?)
            }
            Self::Applied(input) => controller.set_applied(&input),
        }
    }
}
