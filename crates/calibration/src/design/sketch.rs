//! A part of a log that fits in memory and still covers all of it.
//!
//! The rows are numbered off in stretches, and one stretch in every `stride` is kept. Whenever the
//! kept ones outgrow the capacity, the stride doubles and every other one of them is dropped.

use liftline_dynamics::{Episode, check};

use crate::Error;

/// Thinning keeps or drops stretches of about this many rows.
const STRETCH_ROWS: usize = 2048;
/// What an episode costs in memory beside its values, counted in values.
const EPISODE_OVERHEAD: usize = 24;

/// A log of any length in bounded memory: all of it if it fits, else evenly spread stretches.
///
/// ```
/// use liftline_calibration::Sketch;
/// use liftline_calibration::dynamics::{Episode, Series};
///
/// let piece = Episode::new(Series::from_flat(1, vec![0.0; 1000])?, Series::blank(1000))?;
/// let mut sketch = Sketch::new(20_000);
/// for _ in 0..100 {
///     sketch.push(&piece, true)?;
/// }
///
/// assert!(!sketch.is_whole());
/// let rows: usize = sketch.into_episodes()?.iter().map(Episode::len).sum();
/// assert!(rows <= 20_000);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Sketch {
    capacity: usize,
    kept: Vec<Part>,
    /// The memory that the kept parts take, counted in values.
    values: usize,
    /// The number of the stretch that is being filled, and its rows so far.
    stretch: usize,
    rows_in_stretch: usize,
    /// One stretch in this many is kept.
    stride: usize,
    last_was_kept: bool,
}

/// Consecutive rows of one episode, within one stretch.
#[derive(Clone, Debug)]
struct Part {
    rows: Episode,
    stretch: usize,
    /// Whether its rows follow directly on those of the kept part before it.
    continues: bool,
}

impl Sketch {
    /// A sketch that holds about `capacity` numbers.
    pub fn new(capacity: usize) -> Self {
        Self {
            capacity,
            kept: Vec::new(),
            values: 0,
            stretch: 0,
            rows_in_stretch: 0,
            stride: 1,
            last_was_kept: false,
        }
    }

    /// Takes in `piece`, which either starts an episode or `continues` the last piece.
    ///
    /// # Errors
    ///
    /// If `piece` has other numbers of states or inputs than the first one.
    pub fn push(&mut self, piece: &Episode, continues: bool) -> Result<(), Error> {
        if let Some(first) = self.kept.first() {
            let columns = |episode: &Episode| (episode.states().dim(), episode.inputs().dim());
            check::shape(
                "the columns of a piece",
                columns(&first.rows),
                columns(piece),
            )?;
        }
        if !continues {
            self.last_was_kept = false;
        }

        for start in (0..piece.len()).step_by(STRETCH_ROWS) {
            let end = piece.len().min(start + STRETCH_ROWS);
            let keep = self.stretch.is_multiple_of(self.stride);
            if keep {
                let rows = piece.slice(start..end);
                self.values += memory(&rows);
                self.kept.push(Part {
                    rows,
                    stretch: self.stretch,
                    continues: self.last_was_kept,
                });
            }
            self.last_was_kept = keep;

            self.rows_in_stretch += end - start;
            if self.rows_in_stretch >= STRETCH_ROWS {
                self.stretch += 1;
                self.rows_in_stretch = 0;
            }

            // Stretch 0 is kept at every stride, so thinning helps only if there is a later one.
            let can_thin = self.kept.last().is_some_and(|part| part.stretch > 0);
            if self.values > self.capacity && can_thin {
                self.thin();
            }
        }
        Ok(())
    }

    /// Doubles the stride, and drops the parts that it passes over.
    fn thin(&mut self) {
        self.stride *= 2;
        self.last_was_kept = false;
        for mut part in std::mem::take(&mut self.kept) {
            let keep = part.stretch.is_multiple_of(self.stride);
            if keep {
                part.continues &= self.last_was_kept;
                self.kept.push(part);
            } else {
                self.values -= memory(&part.rows);
            }
            self.last_was_kept = keep;
        }
    }

    /// Whether nothing was dropped.
    pub fn is_whole(&self) -> bool {
        self.stride == 1
    }

    /// What was kept. No episode spans a dropped stretch.
    pub fn into_episodes(self) -> Result<Vec<Episode>, Error> {
        let mut episodes: Vec<Episode> = Vec::new();
        for part in self.kept {
            match episodes.last_mut() {
                Some(last) if part.continues => last.append(&part.rows)?,
                _ => episodes.push(part.rows),
            }
        }
        Ok(episodes)
    }
}

/// The memory that `episode` takes, counted in values.
fn memory(episode: &Episode) -> usize {
    EPISODE_OVERHEAD + episode.states().as_flat().len() + episode.inputs().as_flat().len()
}
