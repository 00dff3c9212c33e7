//! Cuts the rows of one file into pieces of episodes, oldest first and on a grid if one is asked
//! for.

use super::{
    grid::Grid,
    plain::Plain,
    reversal::Reversal,
    rows::{Position, Rows},
};
use crate::{
    Error, MAX_PIECE_ROWS, Note, Piece, Result, Tally,
    piece::{Gathered, Samples},
    time::Timeline,
};

/// On a grid, steps of up to this many of its periods are never gaps.
const BRIDGED_PERIODS: f64 = 1.5;
/// A grid may be this many times as fine as the log.
const MAX_REFINEMENT: f64 = 100.0;

pub(crate) struct FileScan<'s, 'a> {
    rows: Rows<'s, 'a>,
    reversal: Option<Reversal>,
    grid: Option<Grid>,
    plain: Plain,
    size: u64,
    /// The values of the row that was read last.
    values: Vec<f64>,
    /// A row that was read but belongs to the next piece.
    held: Option<Position>,
}

impl<'s, 'a> FileScan<'s, 'a> {
    pub(super) fn new(mut rows: Rows<'s, 'a>, size: u64) -> Result<Self> {
        let selection = rows.scan.selection;
        let width = selection.states.len() + selection.inputs.len() + selection.next.len();

        let grid = grid_for(&mut rows)?;
        let is_backward = (rows.timeline.as_ref()).is_some_and(|timeline| timeline.is_backward);
        let reversal = is_backward.then(|| Reversal::of(&mut rows, width));
        Ok(Self {
            reversal: reversal.transpose()?,
            rows,
            grid,
            plain: Plain::default(),
            size,
            values: vec![0.0; width],
            held: None,
        })
    }

    pub(crate) fn next_piece(&mut self) -> Result<Option<Piece>> {
        if self.held.is_none() {
            self.held = self.next_row()?;
        }
        let Some(first) = self.held else {
            return Ok(None);
        };

        // Gather rows until the episode breaks or the piece is full.
        let mut samples = Samples::new(self.rows.scan.selection);
        let origin = self.rows.timeline.as_ref().map(Timeline::origin);
        let mut times = Vec::new();
        let mut rows = 0;
        while let Some(position) = self.held
            && (rows == 0 || position.continues && rows < MAX_PIECE_ROWS)
        {
            samples.push(&self.values);
            times.extend(origin.map(|origin| origin + position.time));
            rows += 1;
            if self.rows.own.contains(&position.row) {
                let account = &mut self.rows.scan.account;
                account.rows_used += 1;
                account.episodes += usize::from(!position.continues);
            }
            if self.grid.is_none() && self.reversal.is_none() {
                let room = MAX_PIECE_ROWS - rows;
                rows += (self.rows).gather_plain(&mut self.plain, room, &mut samples, &mut times);
            }
            self.held = self.next_row()?;
        }

        let scan = &*self.rows.scan;
        let Gathered { episode, next } = samples.take()?;
        let progress = if self.held.is_some() {
            self.rows.table.progress().min(1.0)
        } else {
            1.0
        };
        Ok(Some(Piece {
            episode,
            next,
            continues: first.continues,
            times: origin.map(|_| times),
            first_row: first.row,
            file: scan.files_done,
            bytes_read: scan.bytes_done + (progress * self.size as f64) as u64,
        }))
    }

    pub(crate) fn finish(self) -> Result<()> {
        self.rows.scan.files_done += 1;
        self.rows.scan.bytes_done += self.size;
        self.rows.finish()
    }

    /// Moves to the next row to deliver, and leaves its numbers in `values`.
    fn next_row(&mut self) -> Result<Option<Position>> {
        if self.grid.is_none() {
            return self.next_logged_row();
        }

        let mut is_unbroken = true;
        while let Some(mut position) = self.next_point()? {
            let selection = self.rows.scan.selection;
            let tallies = &mut self.rows.counts.tallies;
            let (states, inputs) = self.values.split_at(selection.states.len());
            let is_known = |values: &[f64]| values.iter().all(|value| value.is_finite());
            let place = || self.rows.table.row_place();

            if !is_known(inputs) || !(is_known(states) || selection.keep_gaps) {
                Tally::add(&mut tallies.missing, 1, place);
                is_unbroken = false;
                continue;
            }
            if !is_known(states) {
                Tally::add(&mut tallies.readings, 1, place);
            }
            position.continues &= is_unbroken;
            return Ok(Some(position));
        }
        Ok(None)
    }

    /// Moves to the next point of the grid, whether or not its values are known.
    fn next_point(&mut self) -> Result<Option<Position>> {
        loop {
            let ready = (self.grid.as_mut()).and_then(|grid| grid.pop(&mut self.values));
            if ready.is_some() {
                return Ok(ready);
            }

            match (self.next_logged_row()?, &mut self.grid) {
                (Some(position), Some(grid)) => grid.push(position, &self.values),
                (None, Some(grid)) => {
                    grid.close();
                    return Ok(grid.pop(&mut self.values));
                }
                (position, None) => return Ok(position),
            }
        }
    }

    fn next_logged_row(&mut self) -> Result<Option<Position>> {
        match &mut self.reversal {
            Some(reversal) => Ok(reversal.next(&mut self.values)),
            None => self.rows.next(&mut self.values),
        }
    }
}

/// The grid that the selection asks for, if any. It also tells `rows` which steps are gaps on it.
fn grid_for(rows: &mut Rows<'_, '_>) -> Result<Option<Grid>> {
    let selection = rows.scan.selection;
    let (Some(period), Some(timeline)) = (selection.resample, &rows.timeline) else {
        return Ok(None);
    };
    let period = period.as_secs_f64();
    let logged = timeline.period().unwrap_or(period);
    let bridged_step = timeline.longest_regular().max(BRIDGED_PERIODS * period);

    if logged > MAX_REFINEMENT * period {
        return Err(Error::BadOption {
            option: "--resample",
            value: period.to_string(),
            expected: "at least a hundredth of the log's period in seconds; check --time-unit",
        });
    }
    if logged > BRIDGED_PERIODS * period {
        let file = rows.table.file().to_owned();
        (rows.scan.account).note_once(Note::FinerGrid { file, logged });
    }

    rows.bridged_step = Some(bridged_step);
    let sizes = [selection.states.len(), selection.inputs.len()];
    Ok(Some(Grid::new(period, logged, bridged_step, sizes)))
}
