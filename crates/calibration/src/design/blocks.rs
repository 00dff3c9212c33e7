//! Dealing a log out to folds, for validation.
//!
//! A model is scored by running it, so rows cannot be shuffled. A fold is a set of *blocks*, each
//! an unbroken part of one episode. Rows that repeat an earlier input go to the fold of that input.

use std::ops::Range;

use liftline_dynamics::Episode;

use super::repeats::{self, Repeat};
use super::survey::Survey;

pub(crate) const FOLDS: usize = 4;
/// A longer record is cut into more blocks than folds, so that each fold samples all of it.
const MAX_BLOCK_ROWS: usize = 4096;
/// Past this many rows a search looks at some blocks only, and they are half as long.
pub(crate) const MAX_SEARCHED_ROWS: usize = 40_000;
/// An input with fewer rows than this that are not repeats cannot be split between the folds.
const LEAST_NOVEL_ROWS: usize = 400;

/// Some rows of one episode, and the fold that they are in.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Block {
    pub(crate) episode: usize,
    pub(crate) rows: Range<usize>,
    pub(crate) fold: usize,
}

impl Block {
    pub(crate) fn of(&self, episodes: &[Episode]) -> Episode {
        episodes[self.episode].slice(self.rows.clone())
    }
}

/// A log, dealt out.
#[derive(Clone, Debug)]
pub(crate) struct Deal {
    /// In the order of their rows.
    pub(crate) blocks: Vec<Block>,
    /// Whether the input repeats so soon that every fold has all of it.
    pub(crate) leaks: bool,
}

/// Deals `episodes` out: short ones whole, long ones in blocks of equal length. Each block goes to
/// the fold with the fewest rows so far.
pub(crate) fn deal(episodes: &[Episode], survey: &Survey) -> Deal {
    let rows: usize = episodes.iter().map(Episode::len).sum();
    let mut repeats = repeats::find(episodes, &survey.input_spread);
    let repeated: usize = repeats.iter().map(|repeat| repeat.rows.len()).sum();
    let leaks = repeated > 0 && rows - repeated < LEAST_NOVEL_ROWS.min(rows / 2);
    if leaks {
        repeats.clear();
    }

    let labels = Labels::new(episodes, &repeats);
    let mut blocks = Vec::new();
    let mut first_row = 0;
    for (episode, length) in episodes.iter().map(Episode::len).enumerate() {
        let mut start = 0;
        for run in labels.of_row[first_row..first_row + length].chunk_by(|a, b| a == b) {
            if length > 1 {
                blocks.push(Block {
                    episode,
                    rows: start..start + run.len(),
                    fold: labels.folds[run[0]],
                });
            }
            start += run.len();
        }
        first_row += length;
    }
    Deal { blocks, leaks }
}

/// A label for each block of new input, which its repeats share.
struct Labels {
    /// For the rows of all episodes, end to end.
    of_row: Vec<usize>,
    /// The fold of each label.
    folds: Vec<usize>,
    /// The rows of new input in each fold.
    fold_rows: [usize; FOLDS],
    longest_block: usize,
}

impl Labels {
    fn new(episodes: &[Episode], repeats: &[Repeat]) -> Self {
        let rows: usize = episodes.iter().map(Episode::len).sum();
        let novel = rows
            - repeats
                .iter()
                .map(|repeat| repeat.rows.len())
                .sum::<usize>();
        let longest = match novel {
            0..=MAX_SEARCHED_ROWS => MAX_BLOCK_ROWS,
            _ => MAX_BLOCK_ROWS / 2,
        };
        let mut labels = Self {
            of_row: Vec::with_capacity(rows),
            folds: Vec::new(),
            fold_rows: [0; FOLDS],
            longest_block: novel.div_ceil(FOLDS).clamp(2, longest),
        };

        let mut repeats = repeats.iter().peekable();
        for episode in episodes {
            let end = labels.of_row.len() + episode.len();
            while let Some(repeat) = repeats.next_if(|repeat| repeat.rows.start < end) {
                labels.add_new_rows(repeat.rows.start - labels.of_row.len());
                for source in repeat.source..repeat.source + repeat.rows.len() {
                    labels.of_row.push(labels.of_row[source]);
                }
            }
            labels.add_new_rows(end - labels.of_row.len());
        }
        labels
    }

    fn add_new_rows(&mut self, count: usize) {
        let length = count.div_ceil(count.div_ceil(self.longest_block).max(1));
        let mut remaining = count;
        while remaining > 0 {
            let rows = length.min(remaining);
            let fold = (0..FOLDS)
                .min_by_key(|&fold| self.fold_rows[fold])
                .unwrap_or(0);
            if count > 1 {
                self.fold_rows[fold] += rows;
            }
            self.of_row
                .extend(std::iter::repeat_n(self.folds.len(), rows));
            self.folds.push(fold);
            remaining -= rows;
        }
    }
}
