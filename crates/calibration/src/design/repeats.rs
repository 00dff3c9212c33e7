//! Stretches of a log that repeat an earlier input.
//!
//! Test signals are often played several times over. A model that has seen one playing can recite
//! the others, so validation has to keep them together. Rows are numbered through all episodes
//! here.

use std::ops::Range;

use liftline_dynamics::Episode;
use liftline_features::Scaling;
use rustc_hash::FxHashMap;

/// A repeat in a long episode is at least this many rows long, and as far from its source.
const WINDOW: usize = 256;
/// A window is lengthened until its input has moved by this many standard deviations in all. A few
/// steps, or none, are like many others by chance.
const LEAST_MOVEMENT: f64 = 12.0;
/// Two inputs are the same if their squared difference is under this share of their variance.
/// Measured inputs repeat only up to their noise.
const TOLERANCE: f64 = 0.01;
/// A match goes on until its squared difference has exceeded the tolerance by this much.
const SLACK: f64 = 2.0;
/// The most windows that are looked up, spread evenly over the log.
const MAX_PROBES: usize = 300;

/// Rows whose input was played before.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Repeat {
    pub(super) rows: Range<usize>,
    /// The row that the first of them repeats.
    pub(super) source: usize,
}

/// The repeats within and between `episodes`, in the order of their rows.
pub(super) fn find(episodes: &[Episode], input_spread: &Scaling) -> Vec<Repeat> {
    let signal = Signal::new(episodes, input_spread);
    if signal.dim == 0 {
        return Vec::new();
    }

    let mut repeats = Vec::new();
    let mut short_episodes: FxHashMap<Vec<u64>, usize> = FxHashMap::default();
    for rows in &signal.episodes {
        if rows.len() >= WINDOW {
            signal.find_within(rows.clone(), &mut repeats);
        } else if signal.movement(rows.clone()) >= LEAST_MOVEMENT {
            // Short episodes can be many, so they are only compared whole and exactly.
            let values = &signal.values[rows.start * signal.dim..rows.end * signal.dim];
            let key = values.iter().map(|value| value.to_bits()).collect();
            let source = *short_episodes.entry(key).or_insert(rows.start);
            if source != rows.start {
                let rows = rows.clone();
                repeats.push(Repeat { rows, source });
            }
        }
    }
    repeats
}

/// The standardised inputs of all episodes, end to end.
struct Signal {
    values: Vec<f64>,
    dim: usize,
    /// The rows of each episode.
    episodes: Vec<Range<usize>>,
}

impl Signal {
    fn new(episodes: &[Episode], spread: &Scaling) -> Self {
        let mut signal = Self {
            values: Vec::new(),
            dim: spread.dim(),
            episodes: Vec::new(),
        };

        let mut start = 0;
        for episode in episodes {
            for input in episode.inputs().iter() {
                let standardized = |l: usize| (input[l] - spread.centre()[l]) / spread.scale()[l];
                signal.values.extend((0..input.len()).map(standardized));
            }
            signal.episodes.push(start..start + episode.len());
            start += episode.len();
        }
        signal
    }

    /// The mean over the inputs of the squared difference between two rows.
    fn difference(&self, a: usize, b: usize) -> f64 {
        let row = |k: usize| &self.values[k * self.dim..][..self.dim];
        let squares = row(a).iter().zip(row(b)).map(|(a, b)| (a - b) * (a - b));
        squares.sum::<f64>() / self.dim as f64
    }

    fn movement(&self, rows: Range<usize>) -> f64 {
        rows.skip(1).map(|k| self.difference(k, k - 1).sqrt()).sum()
    }

    /// Adds the repeats among the rows of one `episode`.
    fn find_within(&self, episode: Range<usize>, repeats: &mut Vec<Repeat>) {
        let stride = (self.values.len() / self.dim / MAX_PROBES).max(WINDOW / 2);
        let mut unclaimed = episode.start;
        let mut start = episode.start;

        while let Some(window) = self.window_from(start, episode.end) {
            match self.source_of(window.clone()) {
                Some(source) => {
                    let repeat = self.extended(window, source, unclaimed..episode.end);
                    unclaimed = repeat.rows.end;
                    start = repeat.rows.end;
                    repeats.push(repeat);
                }
                None => start += stride.max(window.len() / 2),
            }
        }
    }

    /// The shortest window from `start` that moves enough, if there is one before `end`.
    fn window_from(&self, start: usize, end: usize) -> Option<Range<usize>> {
        let mut movement = 0.0;
        for k in start + 1..end {
            movement += self.difference(k, k - 1).sqrt();
            if movement >= LEAST_MOVEMENT && k + 1 - start >= WINDOW {
                return Some(start..k + 1);
            }
        }
        None
    }

    /// The first row of the earlier stretch that is most like `window`, if any is the same.
    fn source_of(&self, window: Range<usize>) -> Option<usize> {
        let length = window.len();
        let mut limit = TOLERANCE * length as f64;
        let mut best = None;

        for episode in self
            .episodes
            .iter()
            .take_while(|rows| rows.start < window.start)
        {
            let end = episode.end.min(window.start);
            for source in episode.start..(end + 1).saturating_sub(length) {
                // Rows far apart are compared first, so that most stretches fail within a few.
                let offsets = (0..16).flat_map(|first| (first..length).step_by(16));
                let mut sum = 0.0;
                for offset in offsets {
                    sum += self.difference(window.start + offset, source + offset);
                    if sum >= limit {
                        break;
                    }
                }
                if sum < limit {
                    limit = sum;
                    best = Some(source);
                }
            }
        }
        best
    }

    /// The match of `window` with `source`, carried as far as it holds within `allowed`.
    fn extended(&self, window: Range<usize>, source: usize, allowed: Range<usize>) -> Repeat {
        let shift = window.start - source;
        let holding = self.episodes.iter().find(|rows| rows.contains(&source));
        let source_episode = holding.cloned().unwrap_or_default();
        let first = allowed.start.max(source_episode.start + shift);
        let end = allowed.end.min(source_episode.end + shift);

        let start = window.start - self.matching((first..window.start).rev(), shift);
        let end = window.end + self.matching(window.end..end, shift);
        Repeat {
            rows: start..end,
            source: start - shift,
        }
    }

    /// How many of `rows`, from the first on, are the same as those `shift` rows before them.
    fn matching(&self, rows: impl Iterator<Item = usize>, shift: usize) -> usize {
        // Page's cumulative sum: it stays near zero while the match holds, and then climbs.
        let mut excess = 0.0;
        let mut count = 0;
        for (index, k) in rows.enumerate() {
            excess = f64::max(0.0, excess + self.difference(k, k - shift) - TOLERANCE);
            if excess == 0.0 {
                count = index + 1;
            } else if excess > SLACK {
                break;
            }
        }
        count
    }
}
