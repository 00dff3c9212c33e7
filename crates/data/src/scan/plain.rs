//! Stretches of plain rows: complete ones that follow each other at regular steps.
//!
//! Nearly all rows of a log are plain, and nothing is to be said about them. So they are gathered
//! in one go, and the first row that is not plain is left to [`Rows::next`].

use super::rows::Rows;
use crate::{
    piece::Samples,
    time::{Step, Timeline},
};

/// One go takes about this many cells, which stay in cache.
const MOST_CELLS: usize = 1 << 14;
/// After goes that found no plain row, up to this many rows are read without trying again.
const LONGEST_PAUSE: usize = 256;

/// What is kept from one go to the next.
#[derive(Default)]
pub(super) struct Plain {
    /// Room for the cells of the rows.
    cells: Vec<f64>,
    /// The goes in a row that found nothing, and the rows until the next. A go that fails has
    /// parsed a row in vain, and in some logs every one would.
    misses: usize,
    pause: usize,
}

impl Rows<'_, '_> {
    /// Adds up to `most` plain rows that continue the last usable one, and returns their number.
    pub(super) fn gather_plain(
        &mut self,
        plain: &mut Plain,
        most: usize,
        samples: &mut Samples,
        times: &mut Vec<f64>,
    ) -> usize {
        let is_whole_file = self.own == (0..usize::MAX);
        let Some(previous) = &mut self.previous else {
            return 0;
        };
        if !is_whole_file || self.columns.episode.is_some() {
            return 0;
        }
        if plain.pause > 0 {
            plain.pause -= 1;
            return 0;
        }

        let origin = self.timeline.as_ref().map_or(0.0, Timeline::origin);
        let mut follows_regularly = |cells: &[f64]| {
            let Some(timeline) = &self.timeline else {
                return true;
            };
            let Some(time) = timeline.of_plain(cells) else {
                return false;
            };
            let step = time - *previous;
            let mut rates = self.rates;
            if timeline.judge(step) != Step::Regular || rates.add(step).is_some() {
                return false;
            }

            self.rates = rates;
            self.counts.steps.add(step);
            *previous = time;
            times.push(origin + time);
            true
        };

        let width = self.table.header().names().len();
        let selected = self.columns.rows.end.saturating_sub(self.rows_seen);
        let most = most.min(selected).min(MOST_CELLS / width + 1);
        plain.cells.clear();
        let count = (self.table).pass_numbers(most, &mut follows_regularly, &mut plain.cells);
        if count > 0 {
            samples.extend(&plain.cells, count, &self.columns.values);
            plain.misses = 0;
        } else {
            plain.pause = plain.misses.min(LONGEST_PAUSE);
            plain.misses += 1;
        }

        self.rows_seen += count;
        self.scan.account.rows_used += count;
        count
    }
}
