//! Finds the spikes, dropouts and frozen stretches of sensors as the rows stream by, and takes them
//! out.
//!
//! A long episode is judged in blocks. It is cut where the number of a row is a multiple of the
//! block length, unless that would leave less than half a block at either end. So the verdict on a
//! row is the same however the rows arrive, and depends on no row more than two blocks away.

mod answers;
mod dropouts;
mod frozen;
mod signal;
mod spikes;

use std::ops::Range;

use liftline_data::Summary;
use liftline_dynamics::{Episode, Series};
use serde::{Deserialize, Serialize};

use self::signal::Signal;
use super::{Reading, Record};
use crate::{Error, Notice};

/// A block has this many rows, or fewer if they would hold more numbers than this.
const BLOCK_ROWS: usize = 1 << 15;
const BLOCK_VALUES: usize = 1 << 20;
/// Fewer readings than this do not show what is usual.
const LEAST_READINGS: usize = 32;
/// A notice gives this many stretches of rows.
const LISTED_STRETCHES: usize = 8;

/// What is wrong with some readings of a sensor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Fault {
    /// They leap away from their neighbours and straight back.
    Spikes,
    /// They repeat one value while the plant moves on.
    Frozen,
    /// They show one value far from all others.
    Dropout,
}

/// The faults of one kind in one column.
#[derive(Serialize, Deserialize)]
struct Tally {
    /// The states count first, and then the inputs.
    column: usize,
    fault: Fault,
    readings: usize,
    first_rows: Vec<Range<usize>>,
}

/// What a [`Screen`] has taken out.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Faults {
    tallies: Vec<Tally>,
    rows_set_aside: usize,
}

impl Faults {
    /// Adds those of later rows.
    pub(super) fn merge(&mut self, later: Self) {
        self.rows_set_aside += later.rows_set_aside;
        for tally in later.tallies {
            self.add(tally);
        }
    }

    fn add(&mut self, more: Tally) {
        let is_same = |tally: &&mut Tally| tally.column == more.column && tally.fault == more.fault;
        let Some(tally) = self.tallies.iter_mut().find(is_same) else {
            return self.tallies.push(more);
        };
        tally.readings += more.readings;
        tally.first_rows.extend(more.first_rows);
        tally.first_rows.truncate(LISTED_STRETCHES);
    }

    /// Enters the rows that were set aside in `summary`, and returns what to tell.
    pub(super) fn account(self, summary: &mut Summary) -> Vec<Notice> {
        summary.rows_used -= self.rows_set_aside;
        summary.rows_set_aside += self.rows_set_aside;

        let names = [&summary.state_names[..], &summary.input_names].concat();
        let notice = |tally: Tally| Notice::SensorFault {
            name: names[tally.column].clone(),
            fault: tally.fault,
            readings: tally.readings,
            rows: tally.first_rows,
        };
        self.tallies.into_iter().map(notice).collect()
    }
}

/// The rows of a block with this many columns.
fn block_rows(width: usize) -> usize {
    (BLOCK_VALUES / width.max(1)).clamp(2 * LEAST_READINGS, BLOCK_ROWS)
}

/// The rows on either side of a row that can bear on its verdict.
pub(super) fn reach(width: usize) -> usize {
    2 * block_rows(width)
}

pub(super) struct Screen {
    /// Whether a faulty reading becomes a missing one. Otherwise its row is set aside.
    keeps_gaps: bool,
    /// Whether the last input is a column of weights, which is no signal of the plant.
    has_extra_input: bool,
    /// The rows that wait for their block to fill, and whether they continue those passed on.
    waiting: Option<Record>,
    continues: bool,
    /// The rows whose faults are counted here.
    own: Range<usize>,
    faults: Faults,
}

impl Screen {
    pub(super) fn new(reading: Reading<'_>, own: Range<usize>) -> Self {
        Self {
            keeps_gaps: reading.keep_gaps,
            has_extra_input: reading.extra_input.is_some(),
            waiting: None,
            continues: false,
            own,
            faults: Faults::default(),
        }
    }

    /// Takes in the next rows, and passes those that have been judged on to `visit`.
    pub(super) fn push(
        &mut self,
        record: Record,
        continues: bool,
        visit: &mut impl FnMut(Record, bool) -> Result<(), Error>,
    ) -> Result<(), Error> {
        if !continues {
            self.flush(visit)?;
        }
        let width = record.episode.states().dim() + record.episode.inputs().dim();
        let block_rows = block_rows(width);

        let mut rows = match self.waiting.take() {
            Some(mut waiting) => {
                waiting.append(record)?;
                waiting
            }
            None => record,
        };

        // Half a block stays behind, so that the last one is never too short to judge.
        let mut start = 0;
        let mut cut =
            (rows.first_row + block_rows / 2).next_multiple_of(block_rows) - rows.first_row;
        while cut + block_rows / 2 <= rows.episode.len() {
            self.pass_on(rows.slice(start..cut), visit)?;
            start = cut;
            cut += block_rows;
        }
        if start > 0 {
            rows = rows.slice(start..rows.episode.len());
        }
        self.waiting = Some(rows);
        Ok(())
    }

    /// Ends the episode.
    pub(super) fn flush(
        &mut self,
        visit: &mut impl FnMut(Record, bool) -> Result<(), Error>,
    ) -> Result<(), Error> {
        if let Some(rows) = self.waiting.take() {
            self.pass_on(rows, visit)?;
        }
        self.continues = false;
        Ok(())
    }

    pub(super) fn into_faults(self) -> Faults {
        self.faults
    }

    fn pass_on(
        &mut self,
        mut block: Record,
        visit: &mut impl FnMut(Record, bool) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let continues = std::mem::replace(&mut self.continues, true);
        let faulty = self.screen(&mut block)?;
        if faulty.is_empty() {
            return visit(block, continues);
        }

        let episode = &block.episode;
        let dim = episode.states().dim();
        if self.keeps_gaps {
            let mut readings: Vec<_> = (0..episode.len())
                .flat_map(|k| episode.readings(k))
                .collect();
            for (row, state) in faulty {
                readings[row * dim + state] = None;
            }
            block.episode = Episode::with_gaps(dim, &readings, episode.inputs().clone())?;
            return visit(block, continues);
        }

        let mut rows: Vec<usize> = faulty.into_iter().map(|(row, _)| row).collect();
        rows.sort_unstable();
        rows.dedup();
        let is_own = |row: &&usize| self.own.contains(&(block.first_row + **row));
        self.faults.rows_set_aside += rows.iter().filter(is_own).count();
        self.continues = rows.last() != Some(&(episode.len() - 1));

        let mut start = 0;
        for end in rows.into_iter().chain([episode.len()]) {
            if end > start {
                visit(block.slice(start..end), continues && start == 0)?;
            }
            start = end + 1;
        }
        Ok(())
    }

    /// Replaces the spikes of the inputs of `block`, and returns the row and the state of each
    /// faulty reading. All are tallied.
    fn screen(&mut self, block: &mut Record) -> Result<Vec<(usize, usize)>, Error> {
        let episode = &block.episode;
        let mut faulty = Vec::new();
        if episode.len() < LEAST_READINGS {
            return Ok(faulty);
        }
        let inputs = 0..episode.inputs().dim() - usize::from(self.has_extra_input);
        let inputs: Vec<Signal> =
            (inputs.map(|l| Signal::of_column(episode.inputs(), l))).collect();

        let mut states = Vec::new();
        for state in 0..episode.states().dim() {
            let mut signal = Signal::of_state(episode, state).unwrapped();

            // Each kind is taken out before the next is judged, since it distorts what is usual.
            for fault in [Fault::Dropout, Fault::Spikes, Fault::Frozen] {
                let stretches = match fault {
                    _ if signal.len() < LEAST_READINGS => break,
                    Fault::Dropout => dropouts::find(&signal, &inputs),
                    Fault::Spikes => spikes::find(&signal, &inputs),
                    Fault::Frozen => frozen::find(&signal),
                };
                for readings in &stretches {
                    let rows = &signal.rows[readings.clone()];
                    faulty.extend(rows.iter().map(|&row| (row, state)));
                    self.tally(state, fault, block.first_row, rows);
                }
                if !stretches.is_empty() {
                    signal = signal.without(&stretches);
                }
            }
            states.push(signal);
        }

        for (l, input) in inputs.iter().enumerate() {
            let spikes = spikes::find_in_input(input, &states);
            for rows in &spikes {
                let rows = &input.rows[rows.clone()];
                self.tally(states.len() + l, Fault::Spikes, block.first_row, rows);
            }
            if !spikes.is_empty() {
                block.episode = with_input_held(&block.episode, l, &spikes)?;
            }
        }
        Ok(faulty)
    }

    /// Counts a stretch of faulty `rows`, if it begins in the own ones.
    fn tally(&mut self, column: usize, fault: Fault, first_row: usize, rows: &[usize]) {
        let stretch = first_row + rows[0]..first_row + rows[rows.len() - 1] + 1;
        if self.own.contains(&stretch.start) {
            self.faults.add(Tally {
                column,
                fault,
                readings: rows.len(),
                first_rows: Vec::from([stretch]),
            });
        }
    }
}

/// `episode` with input `l` held through these `stretches` of rows, at its value before each. No
/// model can run without an input, so it cannot be left missing.
fn with_input_held(
    episode: &Episode,
    l: usize,
    stretches: &[Range<usize>],
) -> Result<Episode, Error> {
    let dim = episode.inputs().dim();
    let mut inputs = episode.inputs().as_flat().to_vec();
    for row in stretches.iter().flat_map(Range::clone) {
        inputs[row * dim + l] = inputs[(row - 1) * dim + l];
    }

    let readings: Vec<_> = (0..episode.len())
        .flat_map(|k| episode.readings(k))
        .collect();
    let inputs = Series::from_flat(dim, inputs)?;
    Ok(Episode::with_gaps(
        episode.states().dim(),
        &readings,
        inputs,
    )?)
}
