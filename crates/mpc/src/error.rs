use liftline_dynamics as dynamics;
use liftline_features as features;
use liftline_feedback::{OutOfTime, Skipped};
use liftline_models as models;

/// Why a controller or a quadratic program could not be set up, or a step could not be solved.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument has the wrong size or value, or the system itself failed.
    #[error(transparent)]
    Dynamics(#[from] dynamics::Error),
    /// An encoder refused its argument.
    #[error(transparent)]
    Features(#[from] features::Error),
    /// The model does not suit the controller.
    #[error(transparent)]
    Models(models::Error),
    /// No input meets all the input constraints, whatever the state.
    #[error("the input bounds and constraints contradict each other; loosen one of them")]
    NoAdmissibleInput,
    /// The Hessian of a quadratic program cannot be factored with any accuracy.
    #[error(
        "the Hessian is not positive definite to working precision; for an unstable model, shorten \
         the horizon or use nonlinear MPC, which does not condense"
    )]
    IllConditioned,
    /// A state-space model with tanh units was given to [`LiftedMpc`](crate::LiftedMpc).
    #[error(
        "one quadratic program needs a linear model, but this one has {units} tanh units; use \
         nonlinear MPC, or fit the model without units"
    )]
    NotLinear {
        /// The number of units.
        units: usize,
    },
    /// The Riccati equation at the target has no solution.
    #[error(
        "there is no cost terminal the horizon: linearised at its target, the model has a weighted \
         mode that does not decay and that no input reaches; use a longer horizon instead"
    )]
    NoTerminalCost,
    /// Levels were given together with constraints on combinations of inputs.
    #[error("inputs on levels cannot have constraints on their combinations; leave out either")]
    LevelsWithConstraints,
    /// A Koopman model with angles was to be controlled in its lifted space.
    #[error("a model with angles has no lifted space to stay in; use nonlinear MPC on the model")]
    LiftedAngles,
    /// There is no estimate of the state to plan from.
    #[error("there is no estimate of the state: readings are missing, or its numbers overflowed")]
    NoEstimate,
    /// The time limit ended a step before it had converged.
    #[error("the time limit was reached")]
    OutOfTime,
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

impl From<OutOfTime> for Error {
    fn from(_: OutOfTime) -> Self {
        Self::OutOfTime
    }
}

impl Error {
    /// What went wrong in a period without a solve, if anything did.
    pub(crate) fn of_skipped(cause: Skipped) -> Option<Self> {
        match cause {
            Skipped::Held => None,
            Skipped::NoEstimate => Some(Self::NoEstimate),
            Skipped::Failed(error) => Some(error.into()),
        }
    }
}
