use liftline_dynamics::{Episode, check};

use crate::Error;

/// Thinning keeps or drops stretches of about this many rows.
const STRETCH: usize = 2048;
/// What an episode costs in memory beside its values, counted in values.
const OVERHEAD: usize = 24;

/// A log of any length in bounded memory: all of it if it fits, else evenly spread stretches.
#[derive(Clone, Debug)]
pub struct Sketch {
    capacity: usize,
    /// Each with the number of its stretch.
    kept: Vec<(usize, Episode)>,
    values: usize,
    stretch: usize,
    rows_in_stretch: usize,
    /// One stretch in this many is kept.
    stride: usize,
    /// For each piece that is kept, whether it continues the one before it.
    joins: Vec<bool>,
    last_was_kept: bool,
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
            joins: Vec::new(),
            last_was_kept: false,
        }
    }

    /// Takes in `piece`, which either starts an episode or `continues` the last piece.
    pub fn push(&mut self, piece: &Episode, continues: bool) -> Result<(), Error> {
        if let Some((_, first)) = self.kept.first() {
            let dims = |episode: &Episode| (episode.states().dim(), episode.inputs().dim());
            check::shape("the columns of a piece", dims(first), dims(piece))?;
        }
        self.last_was_kept &= continues;
        for start in (0..piece.len()).step_by(STRETCH) {
            let keep = self.stretch.is_multiple_of(self.stride);
            if keep {
                let part = piece.slice(start..start + STRETCH);
                self.values += cost(&part);
                self.joins.push(self.last_was_kept);
                self.kept.push((self.stretch, part));
            }
            self.last_was_kept = keep;
            self.rows_in_stretch += STRETCH.min(piece.len() - start);
            if self.rows_in_stretch >= STRETCH {
                (self.stretch, self.rows_in_stretch) = (self.stretch + 1, 0);
            }
            if self.values > self.capacity
                && self.kept.last().is_some_and(|&(stretch, _)| stretch > 0)
            {
                self.thin();
            }
        }
        Ok(())
    }

    fn thin(&mut self) {
        self.stride *= 2;
        let (pieces, joins) = (
            std::mem::take(&mut self.kept),
            std::mem::take(&mut self.joins),
        );
        self.last_was_kept = false;
        for (piece, joins) in pieces.into_iter().zip(joins) {
            let keep = piece.0.is_multiple_of(self.stride);
            if keep {
                self.joins.push(joins && self.last_was_kept);
                self.kept.push(piece);
            } else {
                self.values -= cost(&piece.1);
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
        for ((_, piece), joins) in self.kept.into_iter().zip(self.joins) {
            match episodes.last_mut().filter(|_| joins) {
                Some(last) => last.append(&piece)?,
                None => episodes.push(piece),
            }
        }
        Ok(episodes)
    }

    /// At most about `rows` rows of `episodes`, evenly spread.
    pub(crate) fn thinned(episodes: &[Episode], rows: usize) -> Result<Vec<Episode>, Error> {
        let total = episodes.iter().map(Episode::len).sum::<usize>().max(1);
        let share = (rows as f64 / total as f64).min(1.0);
        let mut sketch = Self::new(if share < 1.0 {
            (share * episodes.iter().map(cost).sum::<usize>() as f64) as usize
        } else {
            usize::MAX
        });
        episodes
            .iter()
            .try_for_each(|episode| sketch.push(episode, false))?;
        sketch.into_episodes()
    }
}

fn cost(episode: &Episode) -> usize {
    OVERHEAD + episode.states().as_flat().len() + episode.inputs().as_flat().len()
}
