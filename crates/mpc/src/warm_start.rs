//! What MPC keeps from one period to the next.

use liftline_dynamics as dynamics;
use liftline_feedback::Numbers;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::pivoting::Hold;
use crate::qp::Side;
use crate::terminal::OperatingPoint;

/// Where the next solve starts. A part that a solver does not have is empty.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct WarmStart {
    /// The last plan, and whether its solve converged.
    pub(crate) inputs: Numbers,
    pub(crate) states: Numbers,
    pub(crate) cost: Numbers,
    pub(crate) has_converged: bool,
    /// The feedback about that plan.
    pub(crate) feedforward: Numbers,
    pub(crate) gains: Numbers,
    /// The constraints that bound it: rows of the program, and inputs of the recursion.
    pub(crate) active_set: Vec<(usize, Side)>,
    pub(crate) held: Vec<Hold>,
    /// Its inputs on their levels.
    pub(crate) rounded: Numbers,
    /// Where the terminal cost was last solved, if that may move.
    pub(crate) operating_point: Option<OperatingPoint>,
}

impl WarmStart {
    pub(crate) fn into_value(self) -> Value {
        serde_json::to_value(self).unwrap_or_default()
    }

    pub(crate) fn from_value(value: &Value) -> Result<Self, dynamics::Error> {
        Self::deserialize(value).map_err(dynamics::Error::external)
    }
}

/// Copies `saved` if it has the length of `room`, and says whether it has.
pub(crate) fn refill<T: Copy>(room: &mut [T], saved: &[T]) -> bool {
    let fits = room.len() == saved.len();
    if fits {
        room.copy_from_slice(saved);
    }
    fits
}
