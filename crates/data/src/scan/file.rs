//! Cuts the rows of one file into pieces of episodes.

use super::Scan;
use crate::{
    Error, MAX_PIECE_ROWS, Piece, Result, Tally,
    labels::{Label, Labels},
    piece::{Gathered, Samples},
    selection::Columns,
    table::{Row, Table},
    time::{Step, Timeline},
};

/// Where a usable row belongs.
#[derive(Clone, Copy)]
struct Position {
    row: usize,
    continues: bool,
    time: f64,
}

pub(crate) struct FileScan<'s, 'a> {
    scan: &'s mut Scan<'a>,
    table: Box<dyn Table + 's>,
    size: u64,
    columns: Columns,
    timeline: Option<Timeline>,
    labels: Labels,
    /// The values of the row that was read last.
    values: Vec<f64>,
    /// A row that was read but belongs to the next piece.
    held: Option<Position>,
    /// The time of the last row, while the next row can follow it.
    previous: Option<f64>,
    rows_seen: usize,
    /// Empty rows since the last data row. Those at the end of a file are not worth a note.
    empty: Option<Tally>,
    returns: Option<Tally>,
}

impl<'s, 'a> FileScan<'s, 'a> {
    pub(super) fn new(
        scan: &'s mut Scan<'a>,
        table: Box<dyn Table + 's>,
        size: u64,
        columns: Columns,
        timeline: Option<Timeline>,
    ) -> Self {
        Self {
            values: vec![0.0; columns.values.len()],
            scan,
            table,
            size,
            columns,
            timeline,
            labels: Labels::default(),
            held: None,
            previous: None,
            rows_seen: 0,
            empty: None,
            returns: None,
        }
    }

    pub(crate) fn next_piece(&mut self) -> Result<Option<Piece>> {
        if self.held.is_none() {
            self.held = self.next_row()?;
        }
        let Some(first) = self.held else {
            return Ok(None);
        };

        // Gather rows until the episode breaks or the piece is full.
        let mut samples = Samples::new(self.scan.selection);
        let mut times = self.timeline.as_ref().map(|_| Vec::new());
        let mut rows = 0;
        while let Some(position) = self.held
            && (rows == 0 || position.continues && rows < MAX_PIECE_ROWS)
        {
            samples.push(&self.values);
            if let Some(times) = &mut times {
                times.push(position.time);
            }
            rows += 1;
            self.held = self.next_row()?;
        }

        self.scan.summary.rows_used += rows;
        self.scan.summary.episodes += usize::from(!first.continues);
        let Gathered { episode, next } = samples.take()?;
        let progress = if self.held.is_some() {
            self.table.progress().min(1.0)
        } else {
            1.0
        };
        Ok(Some(Piece {
            episode,
            next,
            continues: first.continues,
            times,
            first_row: first.row,
            file: self.scan.files_done,
            bytes_read: self.scan.bytes_done + (progress * self.size as f64) as u64,
        }))
    }

    pub(crate) fn finish(self) -> Result<()> {
        if let Some(Tally { count, first }) = self.returns {
            // A label that returns in a third of the rows is no accident: the episodes take turns.
            if 3 * count >= self.rows_seen.saturating_sub(self.columns.rows.start) {
                return Err(Error::Interleaved(first));
            }
            Tally::add(&mut self.scan.tallies.returns, count, || first);
        }
        self.scan.files_done += 1;
        self.scan.bytes_done += self.size;
        self.scan.last_file = (self.table.file().to_owned(), self.rows_seen);
        Ok(())
    }

    /// Moves to the next usable row, and leaves its numbers in `values`.
    fn next_row(&mut self) -> Result<Option<Position>> {
        while self.rows_seen < self.columns.rows.end
            && let Some(kind) = self.table.advance()?
        {
            let row = self.rows_seen;
            self.rows_seen += usize::from(kind.is_counted());
            if row < self.columns.rows.start {
                continue;
            }

            let table = &*self.table;
            let tallies = &mut self.scan.tallies;
            match kind {
                Row::Data => {
                    if let Some(position) = self.read_row(row)? {
                        return Ok(Some(position));
                    }
                }
                Row::Empty => {
                    Tally::add(&mut self.empty, 1, || table.row_place());
                    continue;
                }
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

    /// Reads the current row, or sets it aside.
    fn read_row(&mut self, row: usize) -> Result<Option<Position>> {
        let table = &*self.table;
        let tallies = &mut self.scan.tallies;

        // Read the values and the time, and note the first column that lacks one.
        let mut missing = None;
        let mut gap = None;
        let selection = self.scan.selection;
        let may_have_gaps = selection.keep_gaps && selection.next.is_empty();
        for (k, &column) in self.columns.values.iter().enumerate() {
            self.values[k] = table.number(column)?;
            if self.values[k].is_finite() {
                continue;
            }
            if may_have_gaps && k < selection.states.len() {
                gap = gap.or(Some(column));
            } else {
                missing = missing.or(Some(column));
            }
        }
        let time = match &mut self.timeline {
            Some(timeline) => timeline.read(table)?,
            None => 0.0,
        };
        if !time.is_finite() {
            missing = missing.or(self.columns.time);
        }

        // A change of label ends the episode.
        let ordered = self.scan.selection.next.is_empty();
        if let Some(column) = self.columns.episode {
            match self.labels.read(table, column)? {
                Label::Same => {}
                Label::Missing => missing = missing.or(Some(column)),
                Label::Returning if ordered => {
                    Tally::add(&mut self.returns, 1, || table.cell_place(column));
                    self.previous = None;
                }
                Label::New | Label::Returning => self.previous = None,
            }
        }
        if let Some(column) = missing {
            Tally::add(&mut tallies.missing, 1, || table.cell_place(column));
            return Ok(None);
        }
        if let Some(column) = gap {
            Tally::add(&mut tallies.readings, 1, || table.cell_place(column));
        }

        // So does a step in time that is not regular.
        let continues = match (self.previous.replace(time), &self.timeline) {
            (None, _) => false,
            (Some(_), None) => true,
            (Some(previous), Some(timeline)) => {
                let step = timeline.judge(time - previous);
                match step {
                    Step::Regular => self.scan.steps.add(time - previous),
                    _ if !ordered => {}
                    Step::Gap => Tally::add(&mut tallies.gaps, 1, || table.row_place()),
                    Step::Reversal => Tally::add(&mut tallies.reversals, 1, || table.row_place()),
                }
                step == Step::Regular
            }
        };

        // Empty rows are worth a note only within an episode.
        if let Some(empty) = self.empty.take().filter(|_| continues && ordered) {
            Tally::add(&mut tallies.empty, empty.count, || empty.first);
        }
        Ok(Some(Position {
            row,
            continues,
            time,
        }))
    }
}
