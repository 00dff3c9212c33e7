//! The passes over the data.
//!
//! The first pass keeps a sketch, on which features are placed and searched. If the sketch is not
//! all of the data, a second pass adds every transition to the moments.

use liftline_calibration::{Accumulator, Moments, Sketch};
use liftline_data::{Piece, Summary};
use liftline_dynamics::{Episode, Transitions};

use super::faults::Screen;
use super::{Data, Record, Rows};
use crate::monitor::Job;
use crate::{Error, Monitor, Names, Notice, Progress};

/// The numbers that stay in memory while a larger log streams: 16 MiB of them.
const SKETCH_VALUES: usize = 1 << 21;
/// The most numbers that are ever held: 2 GiB of them.
const MAX_HELD_VALUES: usize = 1 << 28;
/// What a record costs in memory beside its rows, counted in numbers.
const RECORD_OVERHEAD: usize = 32;
/// Episodes in memory report progress after this many of them.
const EPISODES_PER_REPORT: usize = 4096;

/// How much of the data a first pass keeps.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Capacity {
    /// Evenly spread stretches, if it is long.
    Sketch,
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
}

/// Consecutive rows, as a pass delivers them.
enum Part {
    /// Rows of one episode, which may continue the part before.
    Rows { record: Record, continues: bool },
    /// Rows that are each one transition.
    Independent {
        transitions: Transitions,
        first_row: usize,
    },
}

impl Part {
    fn of(piece: Piece) -> Result<Self, Error> {
        let Some(next) = piece.next else {
            let record = Record {
                episode: piece.episode,
                first_row: piece.first_row,
                times: piece.times,
            };
            return Ok(Self::Rows {
                record,
                continues: piece.continues,
            });
        };

        let states = piece.episode.states().clone();
        let inputs = piece.episode.inputs().clone();
        Ok(Self::Independent {
            transitions: Transitions::new(states, inputs, next)?,
            first_row: piece.first_row,
        })
    }
}

impl Data {
    /// The first pass.
    pub(crate) fn load(
        &self,
        capacity: Capacity,
        reading: Reading<'_>,
        job: &mut Job,
    ) -> Result<Loaded, Error> {
        let mut sketch = Sketch::new(match capacity {
            Capacity::Sketch => SKETCH_VALUES,
            Capacity::Whole => MAX_HELD_VALUES,
        });

        let summary = self.read(reading, job, |record, continues| {
            sketch.push(&record.episode, continues)?;
            if capacity == Capacity::Whole && !sketch.is_whole() {
                return Err(Error::TooLargeToHold);
            }
            Ok(())
        })?;

        Ok(Loaded {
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

        let summary = self.read(reading, job, |record, continues| {
            held += RECORD_OVERHEAD + record.episode.len() * values_per_row;
            if held > MAX_HELD_VALUES {
                return Err(Error::TooLargeToHold);
            }

            match records.last_mut() {
                Some(last) if continues => last.append(record)?,
                _ => records.push(record),
            }
            Ok(())
        })?;
        Ok((records, summary))
    }

    /// A further pass, which adds every transition to `moments`.
    pub(crate) fn add_to(&self, moments: &mut Moments, monitor: &Monitor) -> Result<(), Error> {
        let mut accumulator = Accumulator::new(moments);

        let report = |share| monitor.advance(Progress::Fitting { share });
        self.scan(Reading::default(), report, |part| {
            match part {
                Part::Rows { record, continues } => accumulator.push(&record.episode, continues)?,
                Part::Independent { transitions, .. } => {
                    accumulator.push_transitions(&transitions)?;
                }
            }
            Ok(())
        })?;
        Ok(accumulator.finish()?)
    }

    /// Visits every record, and whether it continues the last; then tells what was set aside.
    /// An independent transition is an episode of two rows.
    fn read(
        &self,
        reading: Reading<'_>,
        job: &mut Job,
        mut visit: impl FnMut(Record, bool) -> Result<(), Error>,
    ) -> Result<Summary, Error> {
        for finding in &self.findings {
            job.tell(finding.clone());
        }

        let report = |share| job.monitor.advance(Progress::Reading { share });
        let (summary, faults) = self.scan(reading, report, |part| match part {
            Part::Rows { record, continues } => visit(record, continues),
            Part::Independent {
                transitions,
                first_row,
            } => {
                for (k, episode) in transitions.to_episodes()?.into_iter().enumerate() {
                    let record = Record {
                        episode,
                        first_row: first_row + k,
                        times: None,
                    };
                    visit(record, false)?;
                }
                Ok(())
            }
        })?;

        for note in &summary.notes {
            job.tell(Notice::Reading { note: note.clone() });
        }
        for fault in faults {
            job.tell(fault);
        }
        Ok(summary)
    }

    /// Visits all rows in order but for the faults of sensors, and returns what to tell of those.
    fn scan(
        &self,
        reading: Reading<'_>,
        report: impl Fn(f64) -> Result<(), Error>,
        mut visit: impl FnMut(Part) -> Result<(), Error>,
    ) -> Result<(Summary, Vec<Notice>), Error> {
        if self.keeps_faults || reading.keep_faults || self.is_independent() {
            return Ok((self.scan_as_logged(reading, report, visit)?, Vec::new()));
        }

        let mut screen = Screen::new(reading.keep_gaps);
        let mut pass_on = |record, continues| visit(Part::Rows { record, continues });
        let mut summary = self.scan_as_logged(reading, report, |part| match part {
            Part::Rows { record, continues } => screen.push(record, continues, &mut pass_on),
            Part::Independent { .. } => Ok(()),
        })?;
        screen.flush(&mut pass_on)?;

        let notices = screen.account(&mut summary);
        Ok((summary, notices))
    }

    /// Visits all rows in order, and reports the share of them that is done.
    fn scan_as_logged(
        &self,
        reading: Reading<'_>,
        report: impl Fn(f64) -> Result<(), Error>,
        mut visit: impl FnMut(Part) -> Result<(), Error>,
    ) -> Result<Summary, Error> {
        match &self.rows {
            Rows::Files { source, selection } => {
                let mut selection = selection.clone();
                selection
                    .inputs
                    .extend(reading.extra_input.map(str::to_owned));
                selection.keep_gaps = reading.keep_gaps;

                let size = source.size().max(1) as f64;
                source.scan(&selection, |piece| {
                    report(piece.bytes_read as f64 / size)?;
                    visit(Part::of(piece)?)
                })
            }
            Rows::Episodes { .. } if reading.extra_input.is_some() => {
                Err(Error::WeightsWithoutFile)
            }
            Rows::Episodes {
                episodes,
                independent,
            } => {
                let mut rows = 0;
                for (index, episode) in episodes.iter().enumerate() {
                    if index % EPISODES_PER_REPORT == 0 {
                        report(index as f64 / episodes.len() as f64)?;
                    }
                    let parts = if episode.has_gaps() && !reading.keep_gaps {
                        episode.complete_parts()
                    } else {
                        vec![episode.clone()]
                    };
                    for episode in parts {
                        let length = if *independent { 1 } else { episode.len() };
                        let record = Record {
                            episode,
                            first_row: rows,
                            times: None,
                        };
                        visit(Part::Rows {
                            record,
                            continues: false,
                        })?;
                        rows += length;
                    }
                }

                let names = Names::numbered(self.state_dim(), self.input_dim());
                let mut summary = Summary::default();
                summary.state_names = names.states;
                summary.input_names = names.inputs;
                summary.rows_used = rows;
                summary.episodes = episodes.len();
                Ok(summary)
            }
        }
    }
}
