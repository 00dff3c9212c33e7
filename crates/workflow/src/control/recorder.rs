//! Keeping the checkpoint and the log of a running loop.

use std::io;
use std::path::{Path, PathBuf};

use liftline_data::document;
use liftline_feedback::Period;

use super::log::Log;
use super::supervisor::Spells;
use crate::{Checkpoint, Controller, Error, Names, Notice};

/// The files that follow a controller through its periods.
///
/// The checkpoint is replaced in one move, so it is whole whenever the process dies. A file that
/// cannot be written leaves a [`Notice`] with the controller, and stops nothing.
#[derive(Debug, Default)]
pub struct Recorder {
    checkpoint: Option<Destination>,
    log: Option<(Destination, Log)>,
    /// The period that the next row continues from.
    steps: usize,
}

#[derive(Debug)]
struct Destination {
    path: PathBuf,
    failures: Spells,
}

impl Recorder {
    /// Resumes `controller` from the `checkpoint` if that exists, and opens the `log` to append to.
    ///
    /// # Errors
    /// If a file cannot be opened, the checkpoint is damaged or of another design, or the log has
    /// other columns.
    pub fn open(
        controller: &mut Controller,
        checkpoint: Option<&Path>,
        log: Option<&Path>,
    ) -> Result<Self, Error> {
        let refusal = |setting, path: &Path, cause| Error::Record {
            setting,
            path: path.to_owned(),
            cause,
        };
        let mut recorder = Self::default();

        if let Some(path) = checkpoint {
            controller.checkpoint()?;
            if path.is_file() {
                let text =
                    document::read(path).map_err(|cause| refusal("checkpoint", path, cause))?;
                controller.resume(&Checkpoint::from_json(&text)?)?;
            }
            recorder.checkpoint = Some(Destination::new(path));
        }
        if let Some(path) = log {
            let log = Log::open(path, &columns(controller));
            let log = log.map_err(|cause| refusal("log", path, cause))?;
            recorder.log = Some((Destination::new(path), log));
        }
        Ok(recorder)
    }

    /// Records `period`, and lets `answer` deliver its input. An answer that has been seen is in
    /// the files, but under a time limit it does not wait for them.
    pub fn record_around<T>(
        &mut self,
        controller: &mut Controller,
        period: Period<'_>,
        answer: impl FnOnce() -> T,
    ) -> T {
        if controller.design().request().time_limit.is_none() {
            self.record(controller, period);
            return answer();
        }
        let answered = answer();
        self.record(controller, period);
        answered
    }

    /// Records the `period` that `controller` has just passed.
    pub fn record(&mut self, controller: &mut Controller, period: Period<'_>) {
        if let Some((destination, log)) = &mut self.log {
            // A reset, a resumption or a period that was not recorded breaks the run of rows.
            let last = std::mem::replace(&mut self.steps, controller.steps());
            if controller.steps().checked_sub(last) != Some(1) {
                log.begin_episode();
            }
            let written = write_row(log, controller, period);
            destination.note(written, controller);
        }

        if let Some(destination) = &mut self.checkpoint {
            let text = controller.checkpoint().and_then(|own| own.to_json());
            let written = text.map_err(io::Error::other).and_then(|text| {
                document::write(&destination.path, |file| file.write_all(text.as_bytes()))
            });
            destination.note(written, controller);
        }
    }
}

impl Destination {
    fn new(path: &Path) -> Self {
        Self {
            path: path.to_owned(),
            failures: Spells::default(),
        }
    }

    fn note(&mut self, written: io::Result<()>, controller: &mut Controller) {
        if self.failures.is_worth_telling(written.is_err())
            && let Err(cause) = written
        {
            controller.notices.push(Notice::NotRecorded {
                step: controller.steps(),
                path: self.path.display().to_string(),
                cause: cause.to_string(),
            });
        }
    }
}

/// The episode, the time, the states, and all inputs of the model.
fn columns(controller: &Controller) -> Vec<String> {
    let names = Names::of(controller.design().model());
    let mut columns = [names.states, names.inputs].concat();
    for own in ["t", "episode"] {
        let mut name = own.to_owned();
        while columns.contains(&name) {
            name.push('_');
        }
        columns.insert(0, name);
    }
    columns
}

/// A row has the readings of a period and the inputs that follow them. Only the next period can
/// say that others were applied.
fn write_row(log: &mut Log, controller: &Controller, period: Period<'_>) -> io::Result<()> {
    let (roles, states) = (&controller.roles, controller.state.len());
    let applied = controller.law.as_loop().feedback().situation().previous;
    log.correct(|row| {
        for (&l, &value) in roles.chosen().iter().zip(applied) {
            row[1 + states + l] = Some(value);
        }
    })?;

    let dt = controller.design().model().metadata().dt.unwrap_or(1.0);
    let mut inputs = vec![0.0; roles.input_dim()];
    roles.join(&controller.input, &controller.measured, &mut inputs);

    let mut row = vec![Some(controller.steps().saturating_sub(1) as f64 * dt)];
    row.extend((0..states).map(|i| period.readings.get(i)));
    row.extend(inputs.into_iter().map(Some));
    log.append(row)
}
