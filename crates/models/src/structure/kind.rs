//! The kinds of model, by the paper's equations.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The kinds of model.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Kind {
    /// A Markov chain (4).
    Markov,
    /// A controlled Markov chain (25).
    ControlledMarkov,
    /// An autonomous Koopman model (17).
    Koopman,
    /// A Koopman model that is linear in its input (34).
    Linear,
    /// A Koopman model with products of features and inputs (36).
    Bilinear,
    /// A [`StateSpace`](crate::StateSpace) model, whose state is hidden.
    StateSpace,
}

impl Kind {
    /// Whether the weights are transition probabilities.
    pub fn is_markov(self) -> bool {
        matches!(self, Self::Markov | Self::ControlledMarkov)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Markov => "markov",
            Self::ControlledMarkov => "controlled-markov",
            Self::Koopman => "koopman",
            Self::Linear => "linear",
            Self::Bilinear => "bilinear",
            Self::StateSpace => "state-space",
        })
    }
}
