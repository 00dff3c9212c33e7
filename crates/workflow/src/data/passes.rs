//! The passes over the data.
//!
//! The first pass keeps a sketch, on which features are placed and searched. If the sketch is not
//! all of the data, a second pass adds every transition to the moments.

use std::sync::Arc;

use liftline_calibration::{Accumulator, Moments, Sketch};
use liftline_data::Summary;
use liftline_dynamics::Episode;

use super::scan::Batch;
use super::spool::{Spool, Spooler};
use super::{Data, Record, Rows};
use crate::monitor::Job;
use crate::{Error, Monitor, Progress};

/// The numbers that stay in memory while a larger log streams: 16 MiB of them.
pub(super) const SKETCH_VALUES: usize = 1 << 21;
/// Less text than this is about as quick to read again as to spool.
const SPOOLED_TEXT_BYTES: u64 = 1 << 22;
/// The most numbers that are ever held: 2 GiB of them.
const MAX_HELD_VALUES: usize = 1 << 28;
/// What a record costs in memory beside its rows, counted in numbers.
const RECORD_OVERHEAD: usize = 32;

/// How much of the data a first pass keeps.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Capacity {
    /// Evenly spread stretches, if it is long.
    Sketch,
    /// The same, for a job that then makes a further pass over all of it.
    SketchForFit,
    /// All of it, or the pass fails.
    Whole,
}

/// How a pass reads its rows.
#[derive(Clone, Copy, Default)]
pub(crate) struct Reading<'a> {
    /// One more input column, after the others.
    pub(crate) extra_input: Option<&'a str>,
    /// Whether rows that lack only states stay in their episodes. Only a filter can use them.
    pub(crate) keep_gaps: bool,
    /// Whether spikes and frozen stretches stay, as they do in a log that a model is scored on.
    pub(crate) keep_faults: bool,
    /// Whether rows without readings may be a forecast. The job then tells of those that are not.
    pub(crate) may_forecast: bool,
}

impl Reading<'_> {
    pub(crate) fn keeping_gaps(keep_gaps: bool) -> Self {
        Self {
            keep_gaps,
            ..Self::default()
        }
    }
}

/// What a first pass keeps.
#[derive(Clone, Debug)]
pub(crate) struct Loaded {
    pub(crate) episodes: Vec<Episode>,
    /// Whether the episodes are all of the data, and not a sketch of it.
    pub(crate) is_whole: bool,
    pub(crate) summary: Summary,
    /// All rows, if a further pass can have them faster than from the data.
    pub(crate) spool: Option<Arc<Spool>>,
}

impl Data {
    /// The first pass.
    pub(crate) fn load(
        &self,
        capacity: Capacity,
        reading: Reading<'_>,
        job: &mut Job,
    ) -> Result<Loaded, Error> {
        if let Rows::Elsewhere(remote) = &self.rows
            && capacity != Capacity::Whole
        {
            self.tell_findings(job);
            return remote.load(reading.keep_gaps, job);
        }

        let mut sketch = Sketch::new(match capacity {
            Capacity::Sketch | Capacity::SketchForFit => SKETCH_VALUES,
            Capacity::Whole => MAX_HELD_VALUES,
        });

        let is_slow = matches!(&self.rows, Rows::Files { source, .. } if source.text_size() > SPOOLED_TEXT_BYTES);
        let mut spooler = Spooler::new(is_slow && capacity == Capacity::SketchForFit);

        let summary = self.read(reading, job, |batch| {
            spooler.push(&batch);
            batch.visit_records(&mut |record, continues| {
                Ok(sketch.push(&record.episode, continues)?)
            })?;
            if capacity == Capacity::Whole && !sketch.is_whole() {
                return Err(Error::TooLargeToHold);
            }
            Ok(())
        })?;

        let spool = spooler.finish(self.state_dim(), self.input_dim());
        Ok(Loaded {
            spool: spool.filter(|_| !sketch.is_whole()).map(Arc::new),
            is_whole: sketch.is_whole(),
            episodes: sketch.into_episodes()?,
            summary,
        })
    }

    /// A first pass that keeps every row, with its number and its time.
    pub(crate) fn records(
        &self,
        reading: Reading<'_>,
        job: &mut Job,
    ) -> Result<(Vec<Record>, Summary), Error> {
        let values_per_row = self.state_dim() + self.input_dim() + 1;
        let mut records: Vec<Record> = Vec::new();
        let mut held = 0;

        let mut keep = |record: Record, continues: bool| {
            held += RECORD_OVERHEAD + record.episode.len() * values_per_row;
            if held > MAX_HELD_VALUES {
                return Err(Error::TooLargeToHold);
            }

            match records.last_mut() {
                Some(last) if continues => last.append(record)?,
                _ => records.push(record),
            }
            Ok(())
        };
        let summary = self.read(reading, job, |batch| batch.visit_records(&mut keep))?;
        Ok((records, summary))
    }

    /// A further pass, which adds every transition to `moments`. `first` is what the first kept.
    pub(crate) fn add_to(
        &self,
        moments: &mut Moments,
        first: Option<&Loaded>,
        monitor: &Monitor,
    ) -> Result<(), Error> {
        if let Rows::Elsewhere(remote) = &self.rows {
            return remote.add_to(moments, monitor);
        }

        let mut accumulator = Accumulator::new(moments);
        let report = |share| monitor.advance(Progress::Fitting { share });
        let add = |batch: Batch| batch.add_to(&mut accumulator);
        if let Some(spool) = first.and_then(|first| first.spool.as_ref()) {
            spool.replay(report, add)?;
        } else {
            self.scan(Reading::default(), report, add)?;
        }
        Ok(accumulator.finish()?)
    }

    /// Visits every batch, and then tells what was set aside.
    fn read(
        &self,
        reading: Reading<'_>,
        job: &mut Job,
        visit: impl FnMut(Batch) -> Result<(), Error>,
    ) -> Result<Summary, Error> {
        self.tell_findings(job);
        let report = |share| job.monitor.advance(Progress::Reading { share });
        Ok(self.scan(reading, report, visit)?.tell(reading, job))
    }

    fn tell_findings(&self, job: &mut Job) {
        for finding in &self.findings {
            job.tell(finding.notice());
        }
    }
}
