use liftline_dynamics as dynamics;
use liftline_estimation as estimation;
use liftline_features as features;

use crate::Kind;

/// What can be wrong with a model, its use or its file.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument has the wrong size or value.
    #[error(transparent)]
    Dynamics(#[from] dynamics::Error),
    /// An encoder or decoder refused its argument.
    #[error(transparent)]
    Features(#[from] features::Error),
    /// A filter or a covariance was refused.
    #[error(transparent)]
    Estimation(estimation::Error),
    /// A row from which a model on delays has to start lacks a reading.
    #[error(
        "row {row} lacks a reading that this model starts from; split the episode there, or use \
         a state-space model"
    )]
    MissingReading {
        /// The row, counted from 0.
        row: usize,
    },
    /// A Markov model was asked for on features that can be negative or do not sum to one.
    #[error(
        "a Markov model needs {what} features that are a probability distribution; use normalised \
         Gaussians, hats or indicator cells, or fit a Koopman model"
    )]
    NotDistribution {
        /// `"state"` or `"input"`.
        what: &'static str,
    },
    /// A column of a transition matrix is not a distribution.
    #[error(
        "column {column} of the transition matrix has a negative entry or sums to {sum}; each \
         column must hold the probabilities of leaving one state, so transpose a row-stochastic \
         matrix"
    )]
    NotStochastic {
        /// The 0-based column.
        column: usize,
        /// Its sum.
        sum: f64,
    },
    /// The encoder has no decoder of its own, and none was given.
    #[error(
        "these features do not contain the state; add the state to them, or give the structure a \
         fitted decoder"
    )]
    NoDecoder,
    /// The operation does not apply to this kind of model.
    #[error("{operation} needs {needs}, but this model is of kind {kind}")]
    WrongKind {
        /// What was asked for.
        operation: &'static str,
        /// What it applies to.
        needs: &'static str,
        /// What the model is.
        kind: Kind,
    },
    /// A rollout left every plausible range.
    #[error(
        "the rollout diverged at step {step}; predict over a shorter horizon, saturate the model, \
         or fit it with fewer features or more regularisation"
    )]
    Diverged {
        /// The first step without a usable state: within an episode, its 0-based row.
        step: usize,
    },
    /// An eigendecomposition failed, or has no basis of eigenvectors.
    #[error(
        "{what} could not be computed: the matrix is defective or badly scaled; standardise the \
         features or truncate the rank"
    )]
    Decomposition {
        /// What was asked for.
        what: &'static str,
    },
    /// The text is not a valid model file, or the model cannot be written as one.
    #[error("not a valid liftline model file: {reason}")]
    Format {
        /// What is wrong, and where.
        reason: String,
    },
    /// The file has a format version that this release does not know.
    #[error(
        "the model file has format version {found}, but this release reads up to {}; \
         upgrade liftline",
        crate::FORMAT_VERSION
    )]
    Version {
        /// The file's version.
        found: u64,
    },
    /// The question is about the range of the inputs, which the model does not record.
    #[error("the model does not record the range of its inputs; set `input_range` in its metadata")]
    NoInputRange,
    /// A Kalman filter was asked of a model that does not [allow one](crate::Model::allows_filter).
    #[error(
        "a filter needs a model that knows its noise, with at most 128 states and delayed states; \
         fit the model again from its log, or as a state-space model"
    )]
    NoFilter,
}

/// Lets a model stand behind the traits of `liftline-dynamics`, keeping the kind of error.
impl From<Error> for dynamics::Error {
    fn from(error: Error) -> Self {
        match error {
            Error::Dynamics(error) => error,
            Error::Features(features::Error::NotFinite { what }) => Self::NotFinite { what },
            Error::Features(features::Error::Shape {
                what,
                expected,
                found,
            }) => Self::Shape {
                what,
                expected,
                found,
            },
            Error::Diverged { step } => Self::Diverged { step },
            other => Self::external(other),
        }
    }
}

/// An argument error keeps one form, whichever crate it passed through.
impl From<estimation::Error> for Error {
    fn from(error: estimation::Error) -> Self {
        match error {
            estimation::Error::Dynamics(error) => Self::Dynamics(error),
            other => Self::Estimation(other),
        }
    }
}

impl Error {
    pub(crate) fn malformed(reason: impl std::fmt::Display) -> Self {
        Self::Format {
            reason: reason.to_string(),
        }
    }

    /// Attributes a numerical blow-up to the step of a rollout where it happened.
    pub(crate) fn at_step(self, step: usize) -> Self {
        match self {
            Self::Dynamics(dynamics::Error::NotFinite { .. })
            | Self::Features(features::Error::NotFinite { .. }) => Self::Diverged { step },
            other => other,
        }
    }
}
