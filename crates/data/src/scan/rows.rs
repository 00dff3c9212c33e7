//! Reads the usable rows of one file, and finds where its episodes break.

use std::ops::Range;

use super::{account::Counts, state::Scan};
use crate::{
    Error, Note, Result, Tally, TimeUnit,
    index::Counter,
    labels::{Label, Labels},
    selection::Columns,
    table::{Row, Table},
    time::{Pace, Rates, Step, Timeline},
};

/// Where a usable row belongs.
#[derive(Clone, Copy)]
pub(super) struct Position {
    pub row: usize,
    pub continues: bool,
    pub time: f64,
}

pub(super) struct Rows<'s, 'a> {
    pub scan: &'s mut Scan<'a>,
    pub table: Box<dyn Table + 's>,
    pub timeline: Option<Timeline>,
    /// On a grid, the longest step that is never a gap.
    pub bridged_step: Option<f64>,
    /// The rows that the account covers: all, unless the table is an excerpt.
    pub own: Range<usize>,
    pub counts: Counts,
    /// The counts as they were after the last own row.
    own_counts: Option<Counts>,
    pub columns: Columns,
    /// The unit of each value column whose type is a time. It is read in seconds, however stored.
    units: Vec<Option<TimeUnit>>,
    labels: Labels,
    counter: Counter,
    pace: Pace,
    pub rates: Rates,
    /// The time of the last row, while the next row can follow it.
    pub previous: Option<f64>,
    pub rows_seen: usize,
    /// Empty rows since the last data row. Those at the end of a file are not worth a note.
    empty: Option<Tally>,
}

impl<'s, 'a> Rows<'s, 'a> {
    pub(super) fn new(
        scan: &'s mut Scan<'a>,
        table: Box<dyn Table + 's>,
        columns: Columns,
        timeline: Option<Timeline>,
        own: Range<usize>,
    ) -> Result<Self> {
        let unit = |&column: &usize| Ok(table.kind(column)?.time_unit());
        Ok(Self {
            rows_seen: table.first_row(),
            units: columns.values.iter().map(unit).collect::<Result<_>>()?,
            scan,
            table,
            timeline,
            bridged_step: None,
            own,
            counts: Counts::default(),
            own_counts: None,
            columns,
            labels: Labels::default(),
            counter: Counter::default(),
            pace: Pace::default(),
            rates: Rates::default(),
            previous: None,
            empty: None,
        })
    }

    pub(super) fn finish(self) -> Result<()> {
        let counts = self.own_counts.unwrap_or(self.counts);

        // A label that returns in a third of the rows is no accident: the episodes take turns.
        let first_row = self.columns.rows.start.max(self.own.start);
        if let Some(returns) = &counts.tallies.returns
            && 3 * returns.count >= self.rows_seen.saturating_sub(first_row)
        {
            return Err(Error::Interleaved(returns.first.clone()));
        }

        let account = &mut self.scan.account;
        account.counts.tallies.merge(counts.tallies);
        account.counts.steps.merge(&counts.steps);
        account.last_file = (self.table.file().to_owned(), self.rows_seen);
        Ok(())
    }

    /// Moves to the next usable row, and leaves its numbers in `values`.
    pub(super) fn next(&mut self, values: &mut [f64]) -> Result<Option<Position>> {
        while self.rows_seen < self.columns.rows.end
            && let Some(kind) = self.table.advance()?
        {
            let row = self.rows_seen;
            self.rows_seen += usize::from(kind.is_counted());
            if row < self.columns.rows.start {
                continue;
            }
            self.leave_out_neighbours(row);

            let table = &*self.table;
            let tallies = &mut self.counts.tallies;
            match kind {
                Row::Data => {
                    if let Some(time) = self.read_cells(values)? {
                        return Ok(Some(self.place(row, time)));
                    }
                }
                Row::Empty => {
                    Tally::add(&mut self.empty, 1, || table.row_place());
                    continue;
                }
                Row::Seam if self.timeline.is_some() => continue,
                Row::Boundary | Row::Seam => self.counter = Counter::default(),
                Row::Short => Tally::add(&mut tallies.short, 1, || table.row_place()),
                Row::Header => Tally::add(&mut tallies.headers, 1, || table.row_place()),
                Row::CommentedOut => Tally::add(&mut tallies.commented, 1, || table.row_place()),
                Row::Wide(found) => {
                    let expected = table.header().names().len();
                    return Err(Error::FieldCount {
                        place: table.row_place(),
                        found,
                        expected,
                    });
                }
            }
            self.previous = None;
        }
        Ok(None)
    }

    /// Keeps the rows before and after the own ones out of the counts.
    fn leave_out_neighbours(&mut self, row: usize) {
        if row == self.own.start && row > 0 {
            self.counts = Counts::default();
        }
        if row == self.own.end {
            self.own_counts = Some(self.counts.clone());
        }
    }

    /// Reads the values of the current row and returns its time, or sets it aside.
    fn read_cells(&mut self, values: &mut [f64]) -> Result<Option<f64>> {
        let table = &*self.table;
        let tallies = &mut self.counts.tallies;
        let selection = self.scan.selection;
        let ordered = selection.next.is_empty();

        // Note the first column that lacks a value. A grid fills such cells from other rows.
        let mut missing = None;
        let mut gap = None;
        let at_hand = table.numbers();
        for (k, &column) in self.columns.values.iter().enumerate() {
            values[k] = match at_hand.get(column) {
                Some(&number) => number,
                None => match self.units[k] {
                    Some(unit) => unit.seconds(table.number(column)?),
                    None => table.number(column)?,
                },
            };
            if values[k].is_finite() || selection.resample.is_some() {
                continue;
            }
            if selection.keep_gaps && ordered && k < selection.states.len() {
                gap = gap.or(Some(column));
            } else {
                missing = missing.or(Some(column));
            }
        }

        let time = match self.timeline.as_mut().map(|timeline| timeline.read(table)) {
            Some(Err(Error::NotATime { place, .. })) if selection.skip_bad_times => {
                Tally::add(&mut tallies.bad_times, 1, || place);
                return Ok(None);
            }
            time => time.transpose()?.unwrap_or(0.0),
        };
        if !time.is_finite() {
            missing = missing.or(self.columns.time);
        }

        // A change of label ends the episode.
        let mut label = Label::Same;
        if let Some(column) = self.columns.episode {
            label = self.labels.read(table, column)?;
            match label {
                Label::Same => {}
                Label::Missing => missing = missing.or(Some(column)),
                Label::Returning if ordered => {
                    Tally::add(&mut tallies.returns, 1, || table.cell_place(column));
                    self.previous = None;
                }
                Label::New | Label::Returning => self.previous = None,
            }
        }
        if let Some(column) = self.columns.counter
            && (self.counter).skips(table.number(column)?, label != Label::Same)
        {
            let file = table.file().to_owned();
            self.scan.account.note_once(Note::BrokenIndex { file });
        }

        if let Some(column) = missing {
            Tally::add(&mut tallies.missing, 1, || table.cell_place(column));
            return Ok(None);
        }
        if let Some(column) = gap {
            Tally::add(&mut tallies.readings, 1, || table.cell_place(column));
        }
        Ok(Some(time))
    }

    /// Places a usable row after the one before it.
    fn place(&mut self, row: usize, time: f64) -> Position {
        let continues = match self.previous.replace(time) {
            Some(previous) => self.is_regular(time - previous),
            None => false,
        };

        // Empty rows are worth a note only within an episode.
        let ordered = self.scan.selection.next.is_empty();
        if let Some(empty) = self.empty.take().filter(|_| continues && ordered) {
            Tally::add(&mut self.counts.tallies.empty, empty.count, || empty.first);
        }
        Position {
            row,
            continues,
            time,
        }
    }

    /// Whether the episode goes on over this `step` in time to the current row.
    fn is_regular(&mut self, step: f64) -> bool {
        let Some(timeline) = &self.timeline else {
            return true;
        };
        let step = if timeline.is_backward { -step } else { step };
        let verdict = match self.bridged_step {
            None => timeline.judge(step),
            Some(_) if step < 0.0 => Step::Reversal,
            Some(allowed) if self.pace.is_gap(step, allowed) => Step::Gap,
            Some(_) => Step::Regular,
        };

        let place = || self.table.row_place();
        let ordered = self.scan.selection.next.is_empty();
        let tallies = &mut self.counts.tallies;
        match verdict {
            Step::Regular => self.counts.steps.add(step),
            _ if !ordered => {}
            Step::Gap => Tally::add(&mut tallies.gaps, 1, place),
            Step::Reversal => Tally::add(&mut tallies.reversals, 1, place),
        }

        if let Some((first, later)) = self.rates.add(step)
            && ordered
            && self.bridged_step.is_none()
        {
            self.scan.account.note_once(Note::RateChanges {
                first,
                later,
                place: place(),
            });
        }
        verdict == Step::Regular
    }
}
