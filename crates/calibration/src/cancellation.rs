//! Stopping a long job from another thread.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::Error;

/// A request to stop, shared between a long job and whoever may want to end it.
///
/// Clones share one flag, and are equal. A job looks at the flag between its steps, and ends with
/// [`Error::Cancelled`] once it is set.
///
/// ```
/// use liftline_calibration::{Cancellation, Error};
///
/// let cancellation = Cancellation::new();
/// let stop_button = cancellation.clone();
/// assert_eq!(cancellation.check(), Ok(()));
///
/// stop_button.cancel();
/// assert_eq!(cancellation.check(), Err(Error::Cancelled));
/// ```
#[derive(Clone, Debug, Default)]
pub struct Cancellation {
    requested: Arc<AtomicBool>,
}

impl Cancellation {
    /// A flag that is not set.
    pub fn new() -> Self {
        Self::default()
    }

    /// Asks every job that holds a clone to stop. This cannot be undone.
    pub fn cancel(&self) {
        // The flag guards no other memory, so it needs no ordering.
        self.requested.store(true, Ordering::Relaxed);
    }

    /// Whether [`cancel`](Self::cancel) was called on any clone.
    pub fn is_cancelled(&self) -> bool {
        self.requested.load(Ordering::Relaxed)
    }

    /// Lets a job stop with `?`.
    ///
    /// # Errors
    ///
    /// [`Error::Cancelled`] if [`cancel`](Self::cancel) was called on any clone.
    pub fn check(&self) -> Result<(), Error> {
        if self.is_cancelled() {
            return Err(Error::Cancelled);
        }
        Ok(())
    }
}

impl PartialEq for Cancellation {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.requested, &other.requested)
    }
}

impl Eq for Cancellation {}
