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
    /// Some input costs nothing at all, or some reading is known for certain beforehand.
    #[error(
        "the Riccati equation has no gain: an input costs nothing, or a reading is certain; give \
         it some R"
    )]
    SingularWeight,
    /// The Riccati equation has no solution that stabilises.
    #[error(
        "the Riccati equation has no stabilising solution: a mode that does not decay is out of \
         reach of the inputs or hidden from the sensors, or it lies on the unit circle and Q leaves \
         it out"
    )]
    NoRiccatiSolution,
}
