//! A log in parts, which other machines hold.
//!
//! A job asks its [`Workers`] for one pass at a time. They [`perform`] the task on every part, and
//! [`merge`] the outcomes of neighbours until one is left. Tasks and outcomes are bytes, so a
//! scheduler need know nothing about either.
//!
//! | Pass | A part answers with |
//! |---|---|
//! | count | the number of its usable rows, and what it set aside |
//! | sketch | those of its rows that the sketch of the whole log has |
//! | accumulate | the moments of the transitions that end in its rows |
//!
//! Everything else is the job's own code, so it decides as it would on one machine.
//!
//! All that turns messages into bytes is generic or inlined. It is much code, which only a program
//! that distributes its fits then has to compile.

use std::fmt;
use std::ops::Range;

use liftline_calibration::{Accumulator, Moments, Sketch};
use liftline_data::{Excerpt, ReadOptions, Selection, Source};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::passes::SKETCH_VALUES;
use super::scan::{ALL_ROWS, Batch, ScannedPart, scan_source};
use super::{Data, Detected, Loaded, Reading, Rows, faults};
use crate::monitor::Job;
use crate::{Error, Monitor, Progress};

/// The machines that hold the parts of a log.
pub trait Workers: Send + Sync {
    /// Has `task` performed on every part, and the outcomes merged in the order of the parts.
    ///
    /// A part that is cut from a frame needs `margin` rows of its neighbours on either side.
    fn run(&self, task: Vec<u8>, margin: usize) -> Result<Vec<u8>, Error>;
}

/// One part of a log, as the worker that holds it sees it.
#[derive(Debug)]
pub struct Partition {
    /// Its place among the parts, from 0.
    index: usize,
    source: Source,
    own: Range<usize>,
}

impl Partition {
    /// A part that shares no episode with another, as a file does.
    pub fn whole(index: usize, source: Source) -> Self {
        Self {
            index,
            source,
            own: ALL_ROWS,
        }
    }

    /// A part that is cut from the frame of this `name`.
    pub fn excerpt(
        index: usize,
        name: String,
        excerpt: Excerpt,
        options: &ReadOptions,
    ) -> Result<Self, Error> {
        Ok(Self {
            index,
            own: excerpt.own.clone(),
            source: Source::from_excerpt(name, excerpt, options)?,
        })
    }
}

/// The columns of a log, as its first rows show them.
#[derive(Serialize, Deserialize)]
struct Layout {
    selection: Selection,
    findings: Vec<Detected>,
    keeps_faults: bool,
}

#[derive(Serialize, Deserialize)]
struct Task {
    selection: Selection,
    keep_gaps: bool,
    keep_faults: bool,
    pass: Pass,
}

#[derive(Serialize, Deserialize)]
enum Pass {
    Count,
    /// With the usable rows of every part, by which each finds the numbers of its own.
    Sketch {
        rows: Vec<usize>,
    },
    /// With empty moments of the form that is wanted.
    Accumulate(Box<Moments>),
}

#[derive(Serialize, Deserialize)]
enum Outcome {
    Counted(Box<Census>),
    Sketched(Sketch),
    Accumulated(Box<Moments>),
}

impl Outcome {
    fn merge(&mut self, later: Self) -> Result<(), Error> {
        match (self, later) {
            (Self::Counted(census), Self::Counted(later)) => {
                census.rows.extend(later.rows);
                census.scanned.merge(later.scanned)
            }
            (Self::Sketched(sketch), Self::Sketched(later)) => Ok(sketch.append(later)?),
            (Self::Accumulated(moments), Self::Accumulated(later)) => Ok(moments.merge(&later)?),
            _ => Err(mixed_up()),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Census {
    /// The usable rows of each part.
    rows: Vec<usize>,
    scanned: ScannedPart,
}

/// The columns of the log that begins with `first`, for [`open`].
#[inline]
pub fn layout(first: &Data) -> Result<Vec<u8>, Error> {
    encode(&Layout {
        selection: first.selection().cloned().unwrap_or_default(),
        findings: first.findings.clone(),
        keeps_faults: first.keeps_faults,
    })
}

/// The log with this [`layout`] that `workers` hold.
pub fn open(layout: &[u8], workers: impl Workers + 'static) -> Result<Data, Error> {
    let layout: Layout = decode(layout)?;
    Ok(Data {
        rows: Rows::Elsewhere(Remote {
            keep_faults: layout.keeps_faults || !layout.selection.next.is_empty(),
            selection: layout.selection,
            workers: Box::new(workers),
        }),
        findings: layout.findings,
        keeps_faults: layout.keeps_faults,
    })
}

/// Does one pass over one part.
#[inline]
pub fn perform(task: &[u8], partition: &Partition, monitor: &Monitor) -> Result<Vec<u8>, Error> {
    let task: Task = decode(task)?;
    let reading = Reading {
        keep_gaps: task.keep_gaps,
        keep_faults: task.keep_faults,
        ..Reading::default()
    };
    let Partition { index, source, own } = partition;
    let scan = |rows: &Range<usize>, visit: &mut dyn FnMut(Batch) -> Result<(), Error>| {
        let report = |share| monitor.advance(Progress::Reading { share });
        let visit_within = |batch: Batch| batch.within(rows).map_or(Ok(()), &mut *visit);
        scan_source(
            source,
            &task.selection,
            reading,
            own.clone(),
            report,
            visit_within,
        )
    };

    let outcome = match task.pass {
        Pass::Count => {
            let mut rows = 0;
            let scanned = scan(own, &mut |batch| {
                rows += batch.record_rows();
                Ok(())
            })?;
            let rows = vec![rows];
            Outcome::Counted(Box::new(Census { rows, scanned }))
        }
        Pass::Sketch { rows } => {
            let first_row = rows.iter().take(*index).sum();
            let width = width(&task.selection);
            let mut sketch = Sketch::of_part(SKETCH_VALUES, first_row, rows.iter().sum(), width);
            scan(own, &mut |batch| {
                batch.visit_records(&mut |record, continues| {
                    Ok(sketch.push(&record.episode, continues)?)
                })
            })?;
            Outcome::Sketched(sketch)
        }
        Pass::Accumulate(mut moments) => {
            // With just the history of the first own row, no transition ends before that row.
            let history = history(&task.selection, &moments);
            let rows = own.start.saturating_sub(history)..own.end;
            let mut accumulator = Accumulator::new(&mut moments);
            scan(&rows, &mut |batch| batch.add_to(&mut accumulator))?;
            accumulator.finish()?;
            Outcome::Accumulated(moments)
        }
    };
    encode(&outcome)
}

/// The outcomes of consecutive groups of parts, as one.
pub fn merge(outcomes: &[impl AsRef<[u8]>]) -> Result<Vec<u8>, Error> {
    let (first, rest) = outcomes
        .split_first()
        .ok_or_else(|| unusable("there is none"))?;
    let mut total: Outcome = decode(first.as_ref())?;
    for later in rest {
        total.merge(decode(later.as_ref())?)?;
    }
    encode(&total)
}

/// The rows of a [`Data`] that are on other machines.
pub(super) struct Remote {
    pub(super) selection: Selection,
    keep_faults: bool,
    workers: Box<dyn Messenger>,
}

/// [`Workers`] in terms of messages.
trait Messenger: Send + Sync {
    fn ask(&self, task: &Task, margin: usize) -> Result<Outcome, Error>;
}

impl<W: Workers> Messenger for W {
    fn ask(&self, task: &Task, margin: usize) -> Result<Outcome, Error> {
        decode(&self.run(encode(task)?, margin)?)
    }
}

impl Remote {
    /// The sketch that one pass over the whole log would give.
    pub(super) fn load(&self, keep_gaps: bool, job: &mut Job) -> Result<Loaded, Error> {
        job.monitor.advance(Progress::Reading { share: 0.0 })?;
        let Outcome::Counted(census) = self.run(Pass::Count, keep_gaps)? else {
            return Err(mixed_up());
        };
        let Census { rows, scanned } = *census;
        let summary = scanned
            .finish(&self.selection)?
            .tell(Reading::default(), job);

        job.monitor.advance(Progress::Reading { share: 0.5 })?;
        let Outcome::Sketched(sketch) = self.run(Pass::Sketch { rows }, keep_gaps)? else {
            return Err(mixed_up());
        };
        Ok(Loaded {
            is_whole: sketch.is_whole(),
            episodes: sketch.into_episodes()?,
            summary,
            spool: None,
        })
    }

    pub(super) fn add_to(&self, moments: &mut Moments, monitor: &Monitor) -> Result<(), Error> {
        monitor.advance(Progress::Fitting { share: 0.0 })?;
        let mut empty = moments.clone();
        empty.forget(0.0)?;

        match self.run(Pass::Accumulate(Box::new(empty)), false)? {
            Outcome::Accumulated(total) => Ok(moments.merge(&total)?),
            _ => Err(mixed_up()),
        }
    }

    fn run(&self, pass: Pass, keep_gaps: bool) -> Result<Outcome, Error> {
        // The margin holds the history of the first own row, and all that the screening of those
        // rows looks at.
        let mut margin = match &pass {
            Pass::Accumulate(moments) => history(&self.selection, moments),
            _ => 1,
        };
        if !self.keep_faults {
            margin += faults::reach(width(&self.selection));
        }

        let task = Task {
            selection: self.selection.clone(),
            keep_gaps,
            keep_faults: self.keep_faults,
            pass,
        };
        self.workers.ask(&task, margin)
    }
}

impl fmt::Debug for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Remote")
            .field("selection", &self.selection)
            .finish_non_exhaustive()
    }
}

fn width(selection: &Selection) -> usize {
    selection.states.len() + selection.inputs.len()
}

/// The rows before its last from which a transition is made.
fn history(selection: &Selection, moments: &Moments) -> usize {
    if selection.next.is_empty() {
        moments.structure().delays().rows()
    } else {
        0
    }
}

fn encode(message: &impl Serialize) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    ciborium::into_writer(message, &mut bytes).map_err(unusable)?;
    Ok(bytes)
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Error> {
    ciborium::from_reader(bytes).map_err(unusable)
}

fn mixed_up() -> Error {
    unusable("it is that of another pass")
}

fn unusable(cause: impl fmt::Display) -> Error {
    Error::Workers {
        cause: cause.to_string(),
    }
}
