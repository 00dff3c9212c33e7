//! What a controller has been told, by which a pickled one is brought to the same state.

use liftline_workflow::dynamics::Series;
use liftline_workflow::{Controller, Error};
use serde::{Deserialize, Serialize};

/// A journal holds this many numbers, and counts this many more for each call. That bounds its
/// memory, and the time to replay it.
const CAPACITY: usize = 1 << 20;
const CALL_OVERHEAD: usize = 48;

/// One call to a controller. Rows are flat, after their width.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Call {
    /// With NaN for a missing reading.
    Step(Vec<f64>),
    Hold,
    Target(usize, Vec<f64>),
    Measured(usize, Vec<f64>),
    Applied(Vec<f64>),
}

impl Call {
    /// Makes the call, and returns the input if it passes a period.
    pub(super) fn make<'a>(&self, controller: &'a mut Controller) -> Result<&'a [f64], Error> {
        let rows = |width: usize, values: &[f64]| Series::from_flat(width, values.to_vec());
        match self {
            Self::Step(state) if state.iter().any(|value| value.is_nan()) => {
                let reading = |&value: &f64| (!value.is_nan()).then_some(value);
                return controller.step_from(&state.iter().map(reading).collect::<Vec<_>>());
            }
            Self::Step(state) => return controller.step(state),
            Self::Hold => return controller.hold(),
            Self::Target(width, values) => {
                controller.set_reference(&rows(*width, values)?, None)?
            }
            Self::Measured(width, values) => controller.set_measured(&rows(*width, values)?)?,
            Self::Applied(input) => controller.set_applied(input)?,
        }
        Ok(&[])
    }

    fn size(&self) -> usize {
        match self {
            Self::Step(values)
            | Self::Target(_, values)
            | Self::Measured(_, values)
            | Self::Applied(values) => CALL_OVERHEAD + values.len(),
            Self::Hold => CALL_OVERHEAD,
        }
    }
}

#[derive(Clone, Default)]
pub(super) struct Journal {
    calls: Vec<Call>,
    size: usize,
}

impl Journal {
    pub(super) fn record(&mut self, call: Call) {
        // A full journal keeps its calls, since freeing them would hold up one step of the loop.
        self.size = self.size.saturating_add(call.size());
        if self.size <= CAPACITY {
            self.calls.push(call);
        }
    }

    /// All calls so far, unless there were too many.
    pub(super) fn calls(&self) -> Option<&[Call]> {
        (self.size <= CAPACITY).then_some(&self.calls)
    }
}
