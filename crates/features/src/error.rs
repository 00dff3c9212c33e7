/// What can be wrong with an encoder, a decoder or their arguments.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A vector or matrix has the wrong size.
    #[error("{what}: the size is {found}, but it must be {expected}")]
    Shape {
        /// The argument.
        what: &'static str,
        /// The size that it must have.
        expected: usize,
        /// The size that it has.
        found: usize,
    },
    /// A value is NaN or infinite.
    #[error("{what}: a value is NaN or infinite; remove such values, or rescale very large ones")]
    NotFinite {
        /// The argument or result.
        what: &'static str,
    },
    /// A setting is outside its range.
    #[error("{what} is {value}, but it must be {requirement}")]
    Setting {
        /// The setting.
        what: &'static str,
        /// Its value.
        value: f64,
        /// The values that it may take.
        requirement: &'static str,
    },
    /// A size is past its stated limit. Nothing was allocated.
    #[error(
        "{what} would be {requested}, past the limit of {limit}; use a lower degree, a coarser \
         grid or fewer delays"
    )]
    TooLarge {
        /// What was counted.
        what: &'static str,
        /// The count, saturating at `usize::MAX`.
        requested: usize,
        /// The largest count allowed.
        limit: usize,
    },
    /// A covariance cannot be factored.
    #[error(
        "covariance {index} is not symmetric positive definite; symmetrise it, or add to its \
         diagonal"
    )]
    NotPositiveDefinite {
        /// The position of its kernel.
        index: usize,
    },
    /// A matrix decomposition did not converge.
    #[error("the decomposition for the decoder did not converge; standardise the states first")]
    Decomposition,
}
