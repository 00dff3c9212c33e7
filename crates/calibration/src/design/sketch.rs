//! A part of a log that fits in memory and still covers all of it.
//!
//! The rows are numbered off in stretches, and one stretch in every `stride` is kept. Whenever the
//! kept ones outgrow the capacity, the stride doubles and every other one of them is dropped.
//!
//! What is kept depends on the numbers of the rows alone, and not on how they arrive. So the
//! sketches of consecutive parts of a log join into that of the whole.

use liftline_dynamics::{Episode, Series, check};
use serde::{Deserialize, Serialize};

use crate::Error;

/// Thinning keeps or drops stretches of this many rows.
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
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sketch {
    capacity: usize,
    kept: Vec<Part>,
    /// The memory that the kept parts take, counted in values.
    values: usize,
    /// The number of the next row.
    row: usize,
    /// One stretch in this many is kept.
    stride: usize,
}

/// Consecutive rows of one episode, within one stretch.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Part {
    #[serde(with = "stored")]
    rows: Episode,
    first_row: usize,
    /// Whether its episode began before it.
    continues: bool,
}

impl Part {
    fn stretch(&self) -> usize {
        self.first_row / STRETCH_ROWS
    }

    /// The memory that it takes, counted in values. A part that only lengthens another has no
    /// overhead, or the sum would depend on how the rows arrived.
    fn memory(&self) -> usize {
        let begins = !self.continues || self.first_row.is_multiple_of(STRETCH_ROWS);
        let overhead = if begins { EPISODE_OVERHEAD } else { 0 };
        overhead + self.rows.states().as_flat().len() + self.rows.inputs().as_flat().len()
    }
}

impl Sketch {
    /// A sketch that holds about `capacity` numbers.
    pub fn new(capacity: usize) -> Self {
        Self {
            capacity,
            kept: Vec::new(),
            values: 0,
            row: 0,
            stride: 1,
        }
    }

    /// A sketch of the rows from `first_row` on, in a log of `total_rows` with `width` columns.
    /// From the start it passes over the stretches that the whole log has no room for.
    #[doc(hidden)]
    pub fn of_part(capacity: usize, first_row: usize, total_rows: usize, width: usize) -> Self {
        let mut stride = 1;
        while (total_rows / stride).saturating_mul(width) > capacity
            && stride * STRETCH_ROWS < total_rows
        {
            stride *= 2;
        }
        Self {
            row: first_row,
            stride,
            ..Self::new(capacity)
        }
    }

    /// Takes in `piece`, which either starts an episode or `continues` the last piece.
    ///
    /// # Errors
    ///
    /// If `piece` has other numbers of states or inputs than the first one.
    pub fn push(&mut self, piece: &Episode, continues: bool) -> Result<(), Error> {
        self.check_columns(piece)?;

        let mut start = 0;
        while start < piece.len() {
            let left_in_stretch = STRETCH_ROWS - self.row % STRETCH_ROWS;
            let end = piece.len().min(start + left_in_stretch);
            if (self.row / STRETCH_ROWS).is_multiple_of(self.stride) {
                self.keep(Part {
                    rows: piece.slice(start..end),
                    first_row: self.row,
                    continues: continues || start > 0,
                });
            }
            self.row += end - start;
            start = end;
        }
        Ok(())
    }

    /// Takes in the sketch of the rows that come next.
    #[doc(hidden)]
    pub fn append(&mut self, later: Self) -> Result<(), Error> {
        self.thin_to(self.stride.max(later.stride));
        for part in later.kept {
            self.check_columns(&part.rows)?;
            if part.stretch().is_multiple_of(self.stride) {
                self.keep(part);
            }
        }
        self.row = later.row;
        Ok(())
    }

    fn check_columns(&self, piece: &Episode) -> Result<(), Error> {
        if let Some(first) = self.kept.first() {
            let columns = |episode: &Episode| (episode.states().dim(), episode.inputs().dim());
            check::shape(
                "the columns of a piece",
                columns(&first.rows),
                columns(piece),
            )?;
        }
        Ok(())
    }

    fn keep(&mut self, part: Part) {
        self.values += part.memory();
        self.kept.push(part);

        // Stretch 0 is kept at every stride, so thinning helps only if there is a later one.
        while self.values > self.capacity && self.kept.last().is_some_and(|p| p.stretch() > 0) {
            self.thin_to(2 * self.stride);
        }
    }

    /// Drops the parts that `stride` passes over.
    fn thin_to(&mut self, stride: usize) {
        self.stride = stride;
        self.kept
            .retain(|part| part.stretch().is_multiple_of(stride));
        self.values = self.kept.iter().map(Part::memory).sum();
    }

    /// Whether nothing was dropped.
    pub fn is_whole(&self) -> bool {
        self.stride == 1
    }

    /// What was kept. No episode spans a dropped stretch.
    pub fn into_episodes(self) -> Result<Vec<Episode>, Error> {
        let mut episodes: Vec<Episode> = Vec::new();
        let mut next_row = 0;
        for part in self.kept {
            let follows = part.continues && part.first_row == next_row;
            next_row = part.first_row + part.rows.len();
            match episodes.last_mut() {
                Some(last) if follows => last.append(&part.rows)?,
                _ => episodes.push(part.rows),
            }
        }
        Ok(episodes)
    }
}

/// The serialised form of an episode, validated as it is read.
mod stored {
    use serde::de::Error as _;
    use serde::{Deserializer, Serializer};

    use super::{Deserialize, Episode, Serialize, Series};

    #[derive(Serialize, Deserialize)]
    struct Stored {
        rows: usize,
        readings: Vec<Option<f64>>,
        inputs: Vec<f64>,
    }

    pub(super) fn serialize<S: Serializer>(episode: &Episode, out: S) -> Result<S::Ok, S::Error> {
        let rows = episode.len();
        let stored = Stored {
            rows,
            readings: (0..rows).flat_map(|row| episode.readings(row)).collect(),
            inputs: episode.inputs().as_flat().to_vec(),
        };
        stored.serialize(out)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(text: D) -> Result<Episode, D::Error> {
        let stored = Stored::deserialize(text)?;
        let rows = stored.rows.max(1);
        let inputs = match stored.inputs.len() / rows {
            0 => Series::blank(rows),
            dim => Series::from_flat(dim, stored.inputs).map_err(D::Error::custom)?,
        };
        Episode::with_gaps(stored.readings.len() / rows, &stored.readings, inputs)
            .map_err(D::Error::custom)
    }
}
