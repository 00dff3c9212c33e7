use liftline_dynamics as dynamics;
use liftline_features as features;
use liftline_models as models;

/// Why a process could not be built or solved, or a policy not be made or read.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument has the wrong size or value.
    #[error(transparent)]
    Dynamics(#[from] dynamics::Error),
    /// An encoder refused its argument.
    #[error(transparent)]
    Features(#[from] features::Error),
    /// A model or transition matrix does not suit.
    #[error(transparent)]
    Models(models::Error),
    /// Every action of a state is forbidden, or a given policy takes a forbidden one.
    #[error(
        "state {state} is left without an allowed action; give at least one of its actions a \
         finite cost"
    )]
    NoAction {
        /// The 0-based state.
        state: usize,
    },
    /// A grid over the state would be too coarse or too large.
    #[error(
        "a policy grid takes up to 3 states and 3 inputs, or 4 states and 1 input, and with its delays \
         this model has {states} and {inputs}; use MPC instead"
    )]
    TooManyDimensions {
        /// The length of the embedded state. Of a state-space model, its order plus its dead times.
        states: usize,
        /// The number of inputs.
        inputs: usize,
    },
    /// Something that the model does not say has to be given.
    #[error("{what} is not known; {remedy}")]
    Missing {
        /// What is lacking.
        what: &'static str,
        /// How to supply it.
        remedy: &'static str,
    },
    /// A steady input was asked for, and the search for an equilibrium did not converge.
    #[error(
        "no input within the range of the policy was found that holds the system at rest ({status}); \
         widen the input limits, choose another target, or give the input target yourself"
    )]
    NoSteadyInput {
        /// How the search ended.
        status: dynamics::Status,
    },
    /// A numerical method broke down and left no usable result.
    #[error("{what} broke down; rescale the costs, or use policy iteration")]
    Breakdown {
        /// The method.
        what: &'static str,
    },
    /// The text is not a valid policy file, or the policy cannot be written as one.
    #[error("not a valid liftline policy file: {reason}")]
    Format {
        /// What is wrong, and where.
        reason: String,
    },
    /// The file has a format version that this release does not know.
    #[error(
        "the policy file has format version {found}, but this release reads up to 3; upgrade \
         liftline"
    )]
    Version {
        /// The file's version.
        found: u64,
    },
}

/// An argument error keeps one form, whichever crate it passed through.
impl From<models::Error> for Error {
    fn from(error: models::Error) -> Self {
        match error {
            models::Error::Dynamics(error) => Self::Dynamics(error),
            models::Error::Features(error) => Self::Features(error),
            other => Self::Models(other),
        }
    }
}
