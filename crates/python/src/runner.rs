//! Long jobs run on other threads, while the caller waits without the GIL.
//!
//! Whatever touches Python's state is sent back to the caller: warnings, progress, and calls into a
//! scheduler. Any of those may raise, as may Ctrl-C. The job is then cancelled and left to end by
//! itself, so the caller never waits for a solve that cannot be interrupted.

use std::mem::{Discriminant, discriminant};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use liftline_workflow::{Cancellation, Error, Monitor, Progress};
use pyo3::prelude::*;
use pythonize::pythonize;

use crate::messages::{OrRaise, SolverError, warn};

/// Signals are looked for, and progress is shown, this often.
const TICK: Duration = Duration::from_millis(50);
/// That of a main thread, on which the command runs the same jobs.
const STACK_BYTES: usize = 8 << 20;

type Errand = Box<dyn FnOnce(Python<'_>) -> PyResult<()> + Send>;

enum Event {
    Errand(Errand),
    Finished,
}

/// A job's line to the thread that waits for it.
#[derive(Clone)]
pub(crate) struct Caller(Sender<Event>);

impl Caller {
    fn send(&self, errand: impl FnOnce(Python<'_>) -> PyResult<()> + Send + 'static) {
        // If nobody waits any more, the job has been cancelled too.
        let _ = self.0.send(Event::Errand(Box::new(errand)));
    }

    /// The outcome of `call` on the waiting thread. If it raises, so does that thread.
    pub(crate) fn ask<T: Send + 'static>(
        &self,
        call: impl FnOnce(Python<'_>) -> PyResult<T> + Send + 'static,
    ) -> Result<T, Error> {
        let (sender, answer) = channel();
        self.send(move |py| {
            let _ = sender.send(call(py)?);
            Ok(())
        });
        answer.recv().map_err(|_| Error::Cancelled)
    }
}

/// What a job is given.
pub(crate) struct Context {
    pub(crate) monitor: Monitor,
    pub(crate) cancellation: Cancellation,
    pub(crate) caller: Caller,
}

/// Runs `job`, and tells any `listener` of its progress.
pub(crate) fn run<T: Send + 'static>(
    py: Python<'_>,
    listener: Option<Py<PyAny>>,
    job: impl FnOnce(&Context) -> Result<T, Error> + Send + 'static,
) -> PyResult<T> {
    let (sender, events) = channel();
    let caller = Caller(sender);
    let cancellation = Cancellation::new();
    let context = Context {
        monitor: monitor(&caller, listener).with_cancellation(cancellation.clone()),
        cancellation: cancellation.clone(),
        caller,
    };

    // Each job has a pool of its own. The threads of a shared one would not survive a fork.
    let pool = rayon::ThreadPoolBuilder::new()
        .stack_size(STACK_BYTES)
        .build();
    let pool = pool.map_err(|cause| SolverError::new_err(format!("no thread starts: {cause}")))?;
    let (result_sender, result) = channel();
    pool.spawn(move || {
        let _ = result_sender.send(catch_unwind(AssertUnwindSafe(|| job(&context))));
        let _ = context.caller.0.send(Event::Finished);
    });

    serve(py, events).inspect_err(|_| cancellation.cancel())?;
    match result.try_recv() {
        Ok(Ok(outcome)) => outcome.or_raise(),
        _ => Err(SolverError::new_err(
            "the job broke off through a fault in liftline; please report it, with the data",
        )),
    }
}

/// Does the job's errands until it has finished.
fn serve(py: Python<'_>, mut events: Receiver<Event>) -> PyResult<()> {
    loop {
        let receiver = &mut events;
        match py.detach(move || receiver.recv_timeout(TICK)) {
            Ok(Event::Errand(errand)) => errand(py)?,
            Ok(Event::Finished) | Err(RecvTimeoutError::Disconnected) => return Ok(()),
            Err(RecvTimeoutError::Timeout) => {}
        }
        py.check_signals()?;
    }
}

fn monitor(caller: &Caller, listener: Option<Py<PyAny>>) -> Monitor {
    let told = caller.clone();
    let monitor = Monitor::default().on_notice(move |notice| {
        let notice = notice.clone();
        told.send(move |py| warn(py, [&notice]));
    });
    let Some(listener) = listener.map(Arc::new) else {
        return monitor;
    };

    let caller = caller.clone();
    let throttle = Throttle::default();
    monitor.on_progress(move |&progress| {
        if throttle.lets_through(&progress) {
            let listener = Arc::clone(&listener);
            caller.send(move |py| listener.call1(py, (pythonize(py, &progress)?,)).map(drop));
        }
    })
}

/// Passes the first report of each stage, and then one in each tick.
#[derive(Default)]
struct Throttle(Mutex<Option<(Discriminant<Progress>, Instant)>>);

impl Throttle {
    fn lets_through(&self, progress: &Progress) -> bool {
        let mut last = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let stage = discriminant(progress);
        let is_due = last.is_none_or(|(shown, at)| shown != stage || at.elapsed() >= TICK);
        if is_due {
            *last = Some((stage, Instant::now()));
        }
        is_due
    }
}
