use std::fmt;

use serde::{Deserialize, Serialize};

/// How a solver ended. Bad input is an error instead; a status comes with a usable result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// The result meets the tolerance.
    Converged,
    /// The iteration limit came first. The result is the best one found.
    IterationLimit,
    /// The solver could make no more progress. The result is the best one found.
    Stalled,
    /// No point meets the constraints.
    Infeasible,
}

impl Status {
    /// Whether the result meets the tolerance.
    pub fn is_converged(self) -> bool {
        self == Self::Converged
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Converged => "converged",
            Self::IterationLimit => "iteration limit",
            Self::Stalled => "stalled",
            Self::Infeasible => "infeasible",
        })
    }
}
