/// What can be wrong with an argument, or with a simulation.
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
    #[error("{what} would be {requested}, past the limit of {limit}; ask for a smaller problem")]
    TooLarge {
        /// What was counted.
        what: &'static str,
        /// The count, saturating at `usize::MAX`.
        requested: usize,
        /// The largest count allowed.
        limit: usize,
    },
    /// A weight matrix is not symmetric, or has too small an eigenvalue.
    #[error(
        "{what} must be symmetric and positive {}definite; symmetrise it, or add to its diagonal",
        if *.strictly { "" } else { "semi" }
    )]
    NotDefinite {
        /// The matrix.
        what: &'static str,
        /// Whether a zero eigenvalue is refused too.
        strictly: bool,
    },
    /// The error-controlled integrator could not cross the sampling period.
    #[error(
        "the integrator stopped {reached} into a period of {dt}: the system is stiff or escapes \
         to infinity; shorten the period or loosen the tolerance"
    )]
    Integration {
        /// How far it came.
        reached: f64,
        /// The sampling period.
        dt: f64,
    },
    /// A simulated state stopped being finite.
    #[error("the state diverged at step {step}; simulate fewer steps, or start nearer to rest")]
    Diverged {
        /// The first step without a finite state.
        step: usize,
    },
    /// A system or controller defined elsewhere failed for a reason of its own.
    #[error(transparent)]
    External(External),
}

impl Error {
    /// Wraps the failure of a system or controller that is defined outside this crate.
    pub fn external(cause: impl std::error::Error + Send + Sync + 'static) -> Self {
        Self::External(External(std::sync::Arc::new(cause)))
    }

    /// Attributes a numerical blow-up to the step of a simulation where it happened.
    pub(crate) fn at_step(self, step: usize) -> Self {
        match self {
            Self::NotFinite { .. } => Self::Diverged { step },
            other => other,
        }
    }
}

/// The cause inside [`Error::External`].
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct External(std::sync::Arc<dyn std::error::Error + Send + Sync>);

impl External {
    /// The original error, for downcasting.
    pub fn cause(&self) -> &(dyn std::error::Error + Send + Sync + 'static) {
        &*self.0
    }
}

impl PartialEq for External {
    fn eq(&self, other: &Self) -> bool {
        std::sync::Arc::ptr_eq(&self.0, &other.0)
    }
}
