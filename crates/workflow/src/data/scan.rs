//! One pass over the rows that are on this machine, without the faults of sensors.

use std::ops::Range;

use liftline_calibration::Accumulator;
use liftline_data::{Account, MAX_PIECE_ROWS, Note, Piece, Selection, Source, Summary};
use liftline_dynamics::{Episode, Transitions};
use serde::{Deserialize, Serialize};

use super::ahead::{Deliver, read_ahead};
use super::faults::{Faults, Screen};
use super::{Data, Reading, Record, Rows};
use crate::monitor::Job;
use crate::{Error, Names, Notice};

/// Episodes in memory report progress after this many of them.
const EPISODES_PER_REPORT: usize = 4096;

/// More bytes than this are read on a thread of their own, beside the screening.
const READ_AHEAD_BYTES: u64 = 1 << 22;

pub(super) const ALL_ROWS: Range<usize> = 0..usize::MAX;

/// Consecutive rows, as a pass delivers them.
pub(super) enum Batch {
    /// Rows of one episode, which may continue the batch before.
    Rows { record: Record, continues: bool },
    /// Rows that are each one transition.
    Independent {
        transitions: Transitions,
        first_row: usize,
    },
}

impl Batch {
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

    /// Those of its rows whose numbers are among `rows`, if there are any.
    pub(super) fn within(self, rows: &Range<usize>) -> Option<Self> {
        let (first_row, length) = match &self {
            Self::Rows { record, .. } => (record.first_row, record.episode.len()),
            Self::Independent {
                transitions,
                first_row,
            } => (*first_row, transitions.len()),
        };
        let start = rows.start.saturating_sub(first_row);
        let end = rows.end.saturating_sub(first_row).min(length);
        if start >= end {
            return None;
        }
        if end - start == length {
            return Some(self);
        }

        Some(match self {
            Self::Rows { record, continues } => Self::Rows {
                record: record.slice(start..end),
                continues: continues || start > 0,
            },
            Self::Independent { transitions, .. } => Self::Independent {
                transitions: transitions.slice(start..end),
                first_row: first_row + start,
            },
        })
    }

    /// The rows of its records together.
    pub(super) fn record_rows(&self) -> usize {
        match self {
            Self::Rows { record, .. } => record.episode.len(),
            Self::Independent { transitions, .. } => 2 * transitions.len(),
        }
    }

    /// Visits its records, and whether each continues the last. An independent transition is an
    /// episode of two rows.
    pub(super) fn visit_records(
        self,
        visit: &mut impl FnMut(Record, bool) -> Result<(), Error>,
    ) -> Result<(), Error> {
        match self {
            Self::Rows { record, continues } => visit(record, continues),
            Self::Independent {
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
        }
    }

    pub(super) fn add_to(self, accumulator: &mut Accumulator<'_>) -> Result<(), Error> {
        match self {
            Self::Rows { record, continues } => accumulator.push(&record.episode, continues)?,
            Self::Independent { transitions, .. } => accumulator.push_transitions(&transitions)?,
        }
        Ok(())
    }
}

/// What a pass over the whole log found beside its rows.
pub(super) struct Scanned {
    summary: Summary,
    faults: Faults,
}

impl Scanned {
    /// Tells what was assumed and set aside.
    pub(super) fn tell(mut self, reading: Reading<'_>, job: &mut Job) -> Summary {
        for note in &self.summary.notes {
            job.tell(match note.clone() {
                Note::MissingReadings(_) if reading.may_forecast => continue,
                Note::BrokenIndex { file } => Notice::BrokenIndex { file },
                note => Notice::Reading { note },
            });
        }
        for fault in self.faults.account(&mut self.summary) {
            job.tell(fault);
        }
        self.summary
    }
}

/// The same of some files or rows, to which those of the others can be added.
#[derive(Serialize, Deserialize)]
pub(super) struct ScannedPart {
    account: Account,
    faults: Faults,
}

impl ScannedPart {
    pub(super) fn merge(&mut self, later: Self) -> Result<(), Error> {
        self.faults.merge(later.faults);
        Ok(self.account.merge(later.account)?)
    }

    pub(super) fn finish(self, selection: &Selection) -> Result<Scanned, Error> {
        Ok(Scanned {
            summary: self.account.finish(selection)?,
            faults: self.faults,
        })
    }
}

impl Data {
    /// Visits all rows in order, and reports the share of them that is done.
    pub(super) fn scan(
        &self,
        reading: Reading<'_>,
        report: impl Fn(f64) -> Result<(), Error>,
        visit: impl FnMut(Batch) -> Result<(), Error>,
    ) -> Result<Scanned, Error> {
        let reading = Reading {
            keep_faults: reading.keep_faults || self.keeps_faults || self.is_independent(),
            ..reading
        };

        match &self.rows {
            Rows::Files { source, selection } => {
                let mut selection = selection.clone();
                (selection.inputs).extend(reading.extra_input.map(str::to_owned));
                scan_source(source, &selection, reading, ALL_ROWS, report, visit)?
                    .finish(&selection)
            }
            Rows::Episodes { .. } if reading.extra_input.is_some() => {
                Err(Error::WeightsWithoutFile)
            }
            Rows::Episodes {
                episodes,
                independent,
            } => {
                let mut screened = Screened::new(reading, ALL_ROWS, visit);
                let mut summary = Summary::default();
                summary.rows_used =
                    scan_episodes(episodes, *independent, reading, report, |batch| {
                        screened.push(batch)
                    })?;

                let names = Names::numbered(self.state_dim(), self.input_dim());
                summary.state_names = names.states;
                summary.input_names = names.inputs;
                summary.episodes = episodes.len();
                let faults = screened.finish()?;
                Ok(Scanned { summary, faults })
            }
            Rows::Elsewhere(_) => Err(Error::RowsElsewhere),
        }
    }
}

/// Visits all rows of `source`, and accounts for the `own` ones.
pub(super) fn scan_source(
    source: &Source,
    selection: &Selection,
    reading: Reading<'_>,
    own: Range<usize>,
    report: impl Fn(f64) -> Result<(), Error>,
    visit: impl FnMut(Batch) -> Result<(), Error>,
) -> Result<ScannedPart, Error> {
    let mut selection = selection.clone();
    selection.keep_gaps = reading.keep_gaps;

    let size = source.size().max(1) as f64;
    let mut screened = Screened::new(reading, own, visit);
    let account = read_pieces(source, &selection, |piece| {
        report(piece.bytes_read as f64 / size)?;
        screened.push(Batch::of(piece)?)
    })?;
    let faults = screened.finish()?;
    Ok(ScannedPart { account, faults })
}

/// [`Source::scan_part`], which for a large source goes on reading while `visit` works.
fn read_pieces(
    source: &Source,
    selection: &Selection,
    visit: impl FnMut(Piece) -> Result<(), Error>,
) -> Result<Account, Error> {
    if source.size() <= READ_AHEAD_BYTES {
        return source.scan_part(selection, visit);
    }

    let width = selection.states.len() + selection.inputs.len() + selection.next.len();
    let read = |deliver: Deliver<'_, Piece>| {
        source.scan_part(selection, |piece| {
            let values = width * piece.episode.len();
            deliver(piece, values)
        })
    };
    read_ahead(width * MAX_PIECE_ROWS, read, visit)
}

/// Visits episodes in memory, and returns the number of their rows.
fn scan_episodes(
    episodes: &[Episode],
    independent: bool,
    reading: Reading<'_>,
    report: impl Fn(f64) -> Result<(), Error>,
    mut visit: impl FnMut(Batch) -> Result<(), Error>,
) -> Result<usize, Error> {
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
            let length = if independent { 1 } else { episode.len() };
            let record = Record {
                episode,
                first_row: rows,
                times: None,
            };
            visit(Batch::Rows {
                record,
                continues: false,
            })?;
            rows += length;
        }
    }
    Ok(rows)
}

/// Passes batches on to a visitor, through a [`Screen`] unless faults are kept.
struct Screened<V> {
    screen: Option<Screen>,
    visit: V,
}

impl<V: FnMut(Batch) -> Result<(), Error>> Screened<V> {
    fn new(reading: Reading<'_>, own: Range<usize>, visit: V) -> Self {
        Self {
            screen: (!reading.keep_faults).then(|| Screen::new(reading, own)),
            visit,
        }
    }

    fn push(&mut self, batch: Batch) -> Result<(), Error> {
        match (&mut self.screen, batch) {
            (Some(screen), Batch::Rows { record, continues }) => {
                let mut pass_on =
                    |record, continues| (self.visit)(Batch::Rows { record, continues });
                screen.push(record, continues, &mut pass_on)
            }
            (_, batch) => (self.visit)(batch),
        }
    }

    fn finish(mut self) -> Result<Faults, Error> {
        let Some(mut screen) = self.screen else {
            return Ok(Faults::default());
        };
        screen.flush(&mut |record, continues| (self.visit)(Batch::Rows { record, continues }))?;
        Ok(screen.into_faults())
    }
}
