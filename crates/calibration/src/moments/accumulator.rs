//! From a stream of rows to moments, in batches that do not depend on how the stream was cut.

use liftline_dynamics::{Episode, Transitions};
use liftline_models::Embedder;

use super::{Moments, Samples};
use crate::Error;

/// The embedded states of one batch hold about this many numbers: 8 MiB.
const BATCH_VALUES: usize = 1 << 20;

/// Adds data to [`Moments`] piece by piece, holding no more than one batch of it.
///
/// Batches are cut by the count of transitions alone. So the moments are the same, bit for bit,
/// whether the rows come all at once or in pieces of any length.
///
/// ```
/// use liftline_calibration::dynamics::{Episode, Series};
/// use liftline_calibration::{Accumulator, Moments, features::Identity, models::Structure};
///
/// let states = Series::from_flat(1, vec![8.0, 4.0, 2.0, 1.0])?;
/// let episode = Episode::new(states, Series::blank(4))?;
/// let mut moments = Moments::new(&Structure::koopman(Identity::new(1)?)?)?;
///
/// let mut accumulator = Accumulator::new(&mut moments);
/// accumulator.push(&episode.slice(0..2), false)?;
/// accumulator.push(&episode.slice(2..4), true)?;
/// accumulator.finish()?;
/// assert_eq!(moments.samples(), 3);
/// # Ok::<(), liftline_calibration::Error>(())
/// ```
#[derive(Debug)]
#[must_use = "the last batch joins the moments only in `finish`"]
pub struct Accumulator<'a> {
    moments: &'a mut Moments,
    embedder: Embedder,
    /// The number of transitions in a full batch.
    batch_len: usize,
    /// The transitions that wait for their batch to fill.
    pending: Option<Transitions>,
}

impl<'a> Accumulator<'a> {
    /// An accumulator that adds to whatever `moments` already hold.
    pub fn new(moments: &'a mut Moments) -> Self {
        let structure = moments.structure();
        Self {
            embedder: Embedder::new(structure.delays()),
            batch_len: BATCH_VALUES / structure.embedded_dim() + 1,
            pending: None,
            moments,
        }
    }

    /// Adds the transitions that end in `piece`, embedded with the structure's delays.
    ///
    /// If `piece` `continues` the one pushed before it, they may start in that one.
    ///
    /// # Errors
    ///
    /// Those of [`Moments::add`], here or in a later call. Earlier batches stay in the moments.
    pub fn push(&mut self, piece: &Episode, continues: bool) -> Result<(), Error> {
        if !continues {
            self.embedder = Embedder::new(self.moments.structure().delays());
        }

        // Delays multiply the size of the rows, so a long piece is embedded a batch at a time.
        for start in (0..piece.len()).step_by(self.batch_len) {
            let transitions = if piece.len() <= self.batch_len {
                self.embedder.push(piece, true)?
            } else {
                (self.embedder).push(&piece.slice(start..start + self.batch_len), true)?
            };
            self.push_transitions(&transitions)?;
        }
        Ok(())
    }

    /// Adds independent transitions. With delays, they hold embedded states.
    ///
    /// # Errors
    ///
    /// As for [`Accumulator::push`].
    pub fn push_transitions(&mut self, transitions: &Transitions) -> Result<(), Error> {
        Samples::new(self.moments.structure(), transitions, None)?;

        let mut start = 0;
        while start < transitions.len() {
            let waiting = self.pending.as_ref().map_or(0, Transitions::len);
            let end = transitions.len().min(start + self.batch_len - waiting);
            match &mut self.pending {
                Some(pending) if end - start == transitions.len() => pending.append(transitions)?,
                Some(pending) => pending.append(&transitions.slice(start..end))?,
                None => self.pending = Some(transitions.slice(start..end)),
            }

            if waiting + (end - start) == self.batch_len {
                self.flush()?;
            }
            start = end;
        }
        Ok(())
    }

    /// Adds the last batch, which may be short.
    ///
    /// # Errors
    ///
    /// Those of [`Moments::add`].
    pub fn finish(mut self) -> Result<(), Error> {
        self.flush()
    }

    fn flush(&mut self) -> Result<(), Error> {
        let Some(batch) = self.pending.as_mut().filter(|batch| !batch.is_empty()) else {
            return Ok(());
        };
        let added = self.moments.add(batch);
        batch.clear();
        added
    }
}

impl Moments {
    /// Adds the transitions within `episodes`, embedded with the structure's delays.
    ///
    /// # Errors
    ///
    /// Those of [`Accumulator::push`].
    pub fn add_episodes(&mut self, episodes: &[Episode]) -> Result<(), Error> {
        let mut accumulator = Accumulator::new(self);
        for episode in episodes {
            accumulator.push(episode, false)?;
        }
        accumulator.finish()
    }
}
