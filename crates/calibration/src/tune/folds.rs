//! The data of a search, dealt out for cross-validation.
//!
//! A fold is a set of *blocks*, each an unbroken part of one episode. In a *turn*, one fold is held
//! out and the others are fitted.

use liftline_dynamics::{Angles, Episode};

use super::settings::TuneSettings;
use crate::Error;
use crate::design::{Block, Design, FOLDS, Family, MAX_SEARCHED_ROWS, Survey, differenced};
use crate::refinement::state_space::Log;
use crate::subspace::integrators;

/// Blocks are cut at missing readings, so that models on delays can be scored, if parts of this
/// many rows, or blocks that are whole, still hold this share of the log.
const USEFUL_PART_ROWS: usize = 24;
const USEFUL_SHARE: f64 = 0.7;
/// With more outputs than this a state-space model is searched only if it is asked for.
const MAX_OUTPUTS: usize = 32;
/// With more transitions than this, one turn is evidence enough.
const ONE_TURN_TRANSITIONS: usize = 12_000;
/// With fewer transitions than this, there is no search.
const MIN_TRANSITIONS: usize = 16;
/// A block has at least this many rows for each delay that is searched, so that most are scored.
const ROWS_PER_DELAY: usize = 5;

/// However short, a block may spend all but this many rows on up to this many delays.
const SHORT_BLOCK_ROWS: usize = 3;
const SHORT_BLOCK_DELAYS: usize = 2;

pub(super) struct Folds {
    /// All rows that the search looks at.
    pub(super) episodes: Vec<Episode>,
    pub(super) survey: Survey,
    /// The blocks of each fold.
    blocks: Vec<Vec<Episode>>,
    /// Where those blocks lie in the whole log.
    pub(super) places: Vec<Block>,
    /// Whether the blocks keep their missing readings. Only state-space models can then be scored.
    pub(super) has_gaps: bool,
    pub(super) angles: Angles,
    /// Whether state-space models are among those searched.
    pub(super) searches_state_space: bool,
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
    /// The seconds within which MPC on the winner should take its step.
    pub(super) step_limit: f64,
    /// The same folds with the states that may integrate replaced by their changes, if any may.
    pub(super) changes: Option<Changes>,
}

pub(super) struct Changes {
    pub(super) integrating: Vec<bool>,
    pub(super) folds: Box<Folds>,
}

impl Folds {
    /// The folds of `log`, which is `continuous` but for the jumps of its angles.
    pub(super) fn new(
        log: &Log<'_>,
        continuous: &Log<'_>,
        settings: &TuneSettings,
    ) -> Result<Self, Error> {
        let angles = &settings.base.angles;
        let mut places = thinned(&log.deal.blocks);
        let is_hidden = settings.base.family == Family::StateSpace;

        // Runs through a rare stop would be won by whichever model happens to recover from it.
        let stops = log.survey.end_stops();
        if stops.are_rare_in(log.episodes) {
            let is_stopped = |episode: &Episode, row: usize| stops.holds(&episode.states()[row]);
            let between_stops = parts_without(is_stopped, &places, log.episodes);
            if stand_for(&between_stops, &places) {
                places = between_stops;
            }
        }

        // Only a state-space model can run across a missing reading.
        let is_gap = |episode: &Episode, row| episode.has_gaps() && !episode.is_complete(row);
        let parts = parts_without(is_gap, &places, log.episodes);
        let is_narrow = log.survey.dimensions().states <= MAX_OUTPUTS;
        let has_runs = places.iter().any(|place| place.rows.len() > 2);
        let may_be_hidden = is_hidden || (settings.may_add_state_space() && is_narrow && has_runs);
        let has_gaps = may_be_hidden && !stand_for(&parts, &places);
        if !has_gaps {
            places = parts;
        }

        let mut blocks = vec![Vec::new(); FOLDS];
        for place in &places {
            blocks[place.fold].push(place.of(log.episodes));
        }
        let block_length = typical_length(&blocks);

        let all_rows: usize = log.episodes.iter().map(Episode::len).sum();
        let is_whole = all_rows <= MAX_SEARCHED_ROWS && !log.episodes.iter().any(Episode::has_gaps);
        let episodes = if is_whole {
            log.episodes.to_vec()
        } else {
            places.iter().map(|place| place.of(log.episodes)).collect()
        };
        let survey = Survey::new(&episodes)?;

        let max_delays = if settings.open.delays || is_hidden {
            let within_warmup = settings.warmup.map_or(usize::MAX, |rows| rows - 1);
            let of_short_blocks = block_length
                .saturating_sub(SHORT_BLOCK_ROWS)
                .min(SHORT_BLOCK_DELAYS);
            let within_blocks = (block_length / ROWS_PER_DELAY).max(of_short_blocks);
            settings.max_delays.min(within_warmup).min(within_blocks)
        } else {
            settings.base.delays.rows() - 1 + usize::from(settings.base.integrates())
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
        let mut folds = Self {
            step_limit: settings.step_limit(),
            changes: None,
            episodes,
            survey,
            blocks,
            places,
            has_gaps,
            angles: angles.clone(),
            searches_state_space: is_hidden || (may_be_hidden && (has_gaps || block_length > 2)),
            block_length,
            max_delays,
            warmup,
            transitions,
            turns,
        };

        let mut integrating = settings.base.integrating.clone();
        if settings.open.integrators && max_delays > 0 && !has_gaps && !is_hidden {
            let unshifted = vec![0; log.units.inputs.dim()];
            integrating = integrators::find(&continuous.stretches(None, &unshifted))?;

            // An angle adds up its changes already, and its level may well act on the others.
            for &i in angles.states() {
                integrating[i] = false;
            }
        }
        if integrating.contains(&true) && !is_hidden {
            folds.changes = Some(folds.differenced(integrating)?);
        }
        Ok(folds)
    }

    fn differenced(&self, integrating: Vec<bool>) -> Result<Changes, Error> {
        let of_each = |episodes: &Vec<Episode>| -> Result<Vec<Episode>, Error> {
            (episodes.iter())
                .map(|episode| differenced(episode, &integrating))
                .collect()
        };
        let episodes = of_each(&self.episodes)?;

        let folds = Box::new(Self {
            survey: Survey::new(&episodes)?,
            episodes,
            blocks: self.blocks.iter().map(of_each).collect::<Result<_, _>>()?,
            places: Vec::new(),
            angles: self.angles.clone(),
            changes: None,
            ..*self
        });
        Ok(Changes { integrating, folds })
    }

    /// The folds that `design` is fitted to.
    pub(super) fn fitted_by(&self, design: &Design) -> &Self {
        match &self.changes {
            Some(changes) if design.integrates() => &changes.folds,
            _ => self,
        }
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

/// About [`MAX_SEARCHED_ROWS`] rows of `blocks` at most, spread evenly over each fold. More would
/// buy less than the candidates that they cost.
fn thinned(blocks: &[Block]) -> Vec<Block> {
    let rows: usize = blocks.iter().map(|block| block.rows.len()).sum();
    let stride = rows.div_ceil(MAX_SEARCHED_ROWS).next_power_of_two();

    // Each fold starts at another phase, so that the kept blocks are not all neighbours.
    let mut counts: [usize; FOLDS] = std::array::from_fn(|fold| (FOLDS - fold) * stride / FOLDS);
    let mut kept = Vec::new();
    for block in blocks {
        if counts[block.fold].is_multiple_of(stride) {
            kept.push(block.clone());
        }
        counts[block.fold] += 1;
    }
    kept
}

/// The parts of `blocks` between the rows that are left out.
fn parts_without(
    is_left_out: impl Fn(&Episode, usize) -> bool,
    blocks: &[Block],
    episodes: &[Episode],
) -> Vec<Block> {
    let mut parts = Vec::new();
    for block in blocks {
        let episode = &episodes[block.episode];
        let gaps = (block.rows.clone()).filter(|&row| is_left_out(episode, row));

        let mut start = block.rows.start;
        for end in gaps.chain([block.rows.end]) {
            if end > start {
                parts.push(Block {
                    rows: start..end,
                    ..block.clone()
                });
            }
            start = end + 1;
        }
    }
    parts
}

/// Whether `parts` hold enough of the rows of `blocks`, in long enough runs, to stand for them.
fn stand_for(parts: &[Block], blocks: &[Block]) -> bool {
    let longest = blocks.iter().map(|block| block.rows.len()).max();
    let useful = USEFUL_PART_ROWS.min(longest.unwrap_or(0));
    let rows = |blocks: &[Block], least: usize| -> usize {
        let lengths = blocks.iter().map(|block| block.rows.len());
        lengths.filter(|&length| length >= least).sum()
    };
    parts == blocks || rows(parts, useful) as f64 >= USEFUL_SHARE * rows(blocks, useful) as f64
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
