//! The errors of this crate.

use liftline_dynamics as dynamics;
use liftline_features as features;
use liftline_models as models;

/// Why a fit could not be made.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument has the wrong size or value.
    #[error(transparent)]
    Dynamics(#[from] dynamics::Error),
    /// An encoder or decoder refused its argument.
    #[error(transparent)]
    Features(#[from] features::Error),
    /// The model could not be built or run.
    #[error(transparent)]
    Models(models::Error),
    /// There is too little data.
    #[error(
        "{purpose} needs at least {needed} transition(s), and the data gives {found}; use more \
         rows, longer episodes or fewer delays"
    )]
    TooFewSamples {
        /// What the data was for.
        purpose: &'static str,
        /// The least that will do.
        needed: usize,
        /// What there is.
        found: usize,
    },
    /// Two choices exclude each other.
    #[error("{what} cannot be used with {with}; leave one of them out")]
    Incompatible {
        /// One choice.
        what: &'static str,
        /// The other.
        with: &'static str,
    },
    /// A description of features cannot be read.
    #[error(
        "\"{text}\" does not name features; use identity, poly:DEGREE, gaussian:PER_AXIS, rbf:COUNT, \
         spline:COUNT, fourier:PAIRS, harmonics:ORDER, \
         tanh:COUNT, friction:STEEPNESSES, saturation:PER_AXIS, hats:PER_AXIS, cells:PER_AXIS or voronoi:COUNT, \
         or several joined by +"
    )]
    UnknownFeatures {
        /// The part that was not understood.
        text: String,
    },
    /// A description of a disturbance cannot be read.
    #[error(
        "\"{text}\" does not name a disturbance; use none, or join process and up to six of offset, \
         walk, trend, coloured, periodic:ROWS and cycle:ROWS by +, with periods above 2 rows"
    )]
    UnknownDisturbance {
        /// The part that was not understood.
        text: String,
    },
    /// A numerical method broke down and left no usable result.
    #[error("{what} broke down; standardise the data, or use fewer features")]
    Breakdown {
        /// The method.
        what: &'static str,
    },
    /// [`Factorization::Orthogonal`](crate::Factorization::Orthogonal) was asked of moments that
    /// are kept as a Gram matrix, which has already lost the digits that it would keep.
    #[error(
        "these moments are a Gram matrix, which cannot be factored orthogonally; add the data to \
         Moments::orthogonal, or let Moments::fit_with choose"
    )]
    NotOrthogonal,
    /// Rounding moves the eigenvalues of the fitted weights past the bound of a stable fit.
    #[error(
        "the stable fit has a spectral radius of {reached}, and rounding keeps it from the bound of \
         {radius}; standardise the data, add a ridge, or use fewer features"
    )]
    StabilityNotVerified {
        /// The bound.
        radius: f64,
        /// The spectral radius of the last attempt.
        reached: f64,
    },
    /// No start of a state-space fit could be run over the log.
    #[error(
        "the state-space model diverges on its own data; fit it by its one-step error, with no \
         refinement, or try another order"
    )]
    StateSpaceDiverged,
    /// Every candidate of a search diverged or could not be fitted.
    #[error("no candidate model predicts the held-out data; try a shorter horizon, or more data")]
    NoCandidate,
    /// The job's [`Cancellation`](crate::Cancellation) was set before it had a result.
    #[error("the job was cancelled")]
    Cancelled,
}

impl From<liftline_estimation::Error> for Error {
    fn from(error: liftline_estimation::Error) -> Self {
        models::Error::from(error).into()
    }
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
