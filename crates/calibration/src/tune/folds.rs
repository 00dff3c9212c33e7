//! The data of a search, dealt out for cross-validation.
//!
//! A model is scored by running it, so rows cannot be shuffled. A fold is a set of *blocks*, each
//! an unbroken part of one episode. In a *turn*, one fold is held out and the others are fitted.

use liftline_dynamics::Episode;

use super::settings::TuneSettings;
use crate::Error;
use crate::design::{Sketch, Survey};

pub(super) const FOLDS: usize = 4;
/// The search looks at this many rows at most, spread evenly over the data. More would buy less
/// than the candidates that they cost.
const MAX_ROWS: usize = 40_000;
/// A longer record is cut into more blocks than folds, so that each fold samples all of it.
const MAX_BLOCK_ROWS: usize = 4096;
/// With more transitions than this, one turn is evidence enough.
const ONE_TURN_TRANSITIONS: usize = 12_000;
/// With fewer transitions than this, there is no search.
const MIN_TRANSITIONS: usize = 16;
/// A block has at least this many rows for each delay that is searched, so that most are scored.
const ROWS_PER_DELAY: usize = 5;

pub(super) struct Folds {
    /// All rows that the search looks at.
    pub(super) episodes: Vec<Episode>,
    pub(super) survey: Survey,
    /// The blocks of each fold.
    blocks: Vec<Vec<Episode>>,
    /// The number of rows of a typical block.
    pub(super) block_length: usize,
    /// The most delays that a candidate may have.
    pub(super) max_delays: usize,
    /// The rows at the start of a block that are measured and not scored. It is the same for all
    /// designs, so that they are scored on the same rows.
    pub(super) warmup: usize,
    /// The transitions after the warm-ups, in all folds together.
    pub(super) transitions: usize,
    /// Folds `0..turns` are each held out once.
    pub(super) turns: usize,
}

impl Folds {
    pub(super) fn new(episodes: &[Episode], settings: &TuneSettings) -> Result<Self, Error> {
        let episodes = Sketch::thinned(episodes, MAX_ROWS)?;
        let survey = Survey::new(&episodes)?;
        let blocks = deal(&episodes);
        let block_length = typical_length(&blocks);

        let max_delays = if settings.open.delays {
            settings.max_delays.min(block_length / ROWS_PER_DELAY)
        } else {
            settings.base.delays.rows() - 1
        };
        let warmup = max_delays + 1;

        // Every fold needs something to score.
        let scored_rows = |fold: &[Episode]| -> usize {
            fold.iter()
                .map(|block| block.len().saturating_sub(warmup))
                .sum()
        };
        let transitions = blocks.iter().map(|fold| scored_rows(fold)).sum();
        if transitions < MIN_TRANSITIONS || blocks.iter().any(|fold| scored_rows(fold) == 0) {
            return Err(Error::TooFewSamples {
                purpose: "cross-validation",
                needed: MIN_TRANSITIONS.max(transitions + 1),
                found: transitions,
            });
        }

        let turns = if transitions > ONE_TURN_TRANSITIONS {
            1
        } else {
            FOLDS
        };
        Ok(Self {
            episodes,
            survey,
            blocks,
            block_length,
            max_delays,
            warmup,
            transitions,
            turns,
        })
    }

    pub(super) fn blocks(&self, fold: usize) -> &[Episode] {
        &self.blocks[fold]
    }

    /// The folds that are fitted while `held_out` is scored.
    pub(super) fn others(held_out: usize) -> impl Iterator<Item = usize> {
        (0..FOLDS).filter(move |&fold| fold != held_out)
    }

    /// The blocks that are fitted while `held_out` is scored.
    pub(super) fn training_blocks(&self, held_out: usize) -> Vec<Episode> {
        Self::others(held_out)
            .flat_map(|fold| self.blocks(fold))
            .cloned()
            .collect()
    }

    /// Whether `fold` is fitted in any turn. With a single turn, the first is only ever scored.
    pub(super) fn is_fitted(&self, fold: usize) -> bool {
        self.turns > 1 || fold > 0
    }

    /// Whether the data is a log to run along, and not independent transitions of two rows each.
    pub(super) fn is_sequential(&self) -> bool {
        self.block_length > 2
    }
}

/// Deals `episodes` out to the folds: short ones whole, long ones in blocks of equal length. Each
/// block goes to the fold with the fewest rows so far.
fn deal(episodes: &[Episode]) -> Vec<Vec<Episode>> {
    let total_rows: usize = episodes.iter().map(Episode::len).sum();
    let longest_block = total_rows.div_ceil(FOLDS).clamp(2, MAX_BLOCK_ROWS);

    let mut folds = vec![Vec::new(); FOLDS];
    let mut rows = [0; FOLDS];
    for episode in episodes.iter().filter(|episode| episode.len() > 1) {
        let blocks = episode.len().div_ceil(longest_block);
        let length = episode.len().div_ceil(blocks);
        for start in (0..episode.len()).step_by(length) {
            let block = episode.slice(start..start + length);
            let smallest = (0..FOLDS).min_by_key(|&fold| rows[fold]).unwrap_or(0);
            rows[smallest] += block.len();
            folds[smallest].push(block);
        }
    }
    folds
}

/// The length of the block that the median row lies in, with the blocks sorted by length.
fn typical_length(folds: &[Vec<Episode>]) -> usize {
    let mut lengths: Vec<usize> = folds.iter().flatten().map(Episode::len).collect();
    lengths.sort_unstable();
    let median_row = lengths.iter().sum::<usize>() / 2;

    let mut rows = 0;
    for length in lengths {
        rows += length;
        if rows >= median_row {
            return length;
        }
    }
    0
}
