//! Following a long job, and cancelling it.

use std::fmt;
use std::sync::Arc;

use liftline_calibration::{self as calibration, Cancellation, TuneSettings, Tuning};
use liftline_dynamics::Episode;
use serde::Serialize;

use crate::{Error, Notice};

/// How far a job has come. Each `share` runs from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(tag = "stage", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Progress {
    /// The first pass over the data.
    Reading {
        /// Of the data.
        share: f64,
    },
    /// A search for the best model.
    Searching {
        /// Of the budget.
        share: f64,
        /// The number of models tried.
        tried: usize,
        /// The least validation error so far.
        least_error: f64,
    },
    /// A further pass, which adds every row to the moments.
    Fitting {
        /// Of the data.
        share: f64,
    },
}

type Listener<T> = Option<Arc<dyn Fn(&T) + Send + Sync>>;

/// What a job tells while it runs, and how it is stopped. The default hears and stops nothing.
///
/// ```
/// use liftline_workflow::{Cancellation, Error, Monitor, SimulateRequest, System, TuneRequest};
/// use liftline_workflow::{simulate, tune};
///
/// let data = simulate(&SimulateRequest::new(System::Duffing))?.into_data()?;
/// let cancellation = Cancellation::new();
/// let monitor = Monitor::default()
///     .with_cancellation(cancellation.clone())
///     .on_progress(move |_| cancellation.cancel());
///
/// let outcome = tune(&data, &TuneRequest::default(), &monitor);
/// assert!(matches!(outcome, Err(Error::Cancelled)));
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Monitor {
    progress: Listener<Progress>,
    notice: Listener<Notice>,
    cancellation: Cancellation,
}

impl Monitor {
    /// Calls `listener` as the job advances.
    #[must_use]
    pub fn on_progress(mut self, listener: impl Fn(&Progress) + Send + Sync + 'static) -> Self {
        self.progress = Some(Arc::new(listener));
        self
    }

    /// Calls `listener` with each notice as it arises, so also in a job that later fails.
    /// A job that succeeds has the same notices in its report.
    #[must_use]
    pub fn on_notice(mut self, listener: impl Fn(&Notice) + Send + Sync + 'static) -> Self {
        self.notice = Some(Arc::new(listener));
        self
    }

    /// Ends the job with [`Error::Cancelled`] soon after `cancellation` is cancelled.
    #[must_use]
    pub fn with_cancellation(mut self, cancellation: Cancellation) -> Self {
        self.cancellation = cancellation;
        self
    }

    pub(crate) fn cancellation(&self) -> &Cancellation {
        &self.cancellation
    }

    /// Reports `progress`, and fails if the job is to stop.
    pub(crate) fn advance(&self, progress: Progress) -> Result<(), Error> {
        self.report(progress);
        Ok(self.cancellation.check()?)
    }

    fn report(&self, progress: Progress) {
        if let Some(listener) = &self.progress {
            listener(&progress);
        }
    }

    /// Runs a search that reports here, and can be cancelled from here.
    pub(crate) fn search(
        &self,
        episodes: &[Episode],
        settings: TuneSettings,
    ) -> Result<Tuning, calibration::Error> {
        let settings = settings.with_cancellation(self.cancellation.clone());
        calibration::tune(episodes, &settings, |progress| {
            self.report(Progress::Searching {
                share: progress.spent,
                tried: progress.tried,
                least_error: progress.best_error,
            });
        })
    }
}

impl fmt::Debug for Monitor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Monitor").finish_non_exhaustive()
    }
}

/// One job in progress: its monitor, and the notices so far.
#[derive(Clone, Debug)]
pub(crate) struct Job {
    pub(crate) monitor: Monitor,
    pub(crate) notices: Vec<Notice>,
}

impl Job {
    pub(crate) fn new(monitor: &Monitor) -> Self {
        Self {
            monitor: monitor.clone(),
            notices: Vec::new(),
        }
    }

    /// A job with the same progress and cancellation, whose notices nobody hears.
    pub(crate) fn without_notices(&self) -> Self {
        let mut job = Self::new(&self.monitor);
        job.monitor.notice = None;
        job
    }

    pub(crate) fn tell(&mut self, notice: Notice) {
        if let Some(listener) = &self.monitor.notice {
            listener(&notice);
        }
        self.notices.push(notice);
    }
}
