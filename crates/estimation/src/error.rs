use liftline_dynamics as dynamics;

/// Why a filter could not be made or stepped.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument has the wrong size or value, or the system failed.
    #[error(transparent)]
    Dynamics(#[from] dynamics::Error),
    /// A matrix is no covariance.
    #[error("a covariance or weight must be symmetric and positive semidefinite, and this is not")]
    NotCovariance,
    /// The weight of the inputs, or the noise of the sensors, is singular.
    #[error("R must be positive definite in a Riccati equation; give every input or sensor some")]
    SingularWeight,
    /// The Riccati equation has no finite solution.
    #[error(
        "the Riccati equation has no solution: a mode that does not decay is out of reach of \
         the inputs, or hidden from the sensors"
    )]
    NoRiccatiSolution,
}
