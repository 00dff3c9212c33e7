//! All the selected data, in memory.

use liftline_dynamics::{Episode, Transitions};

use crate::{
    Error, MAX_LOG_BYTES, Piece, Result, Selection, Summary,
    piece::{Gathered, Samples},
};

/// What [`Source::read`](crate::Source::read) returns.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Log {
    /// The episodes in the order of the files. Empty with [`Selection::next`], whose rows are
    /// not consecutive.
    pub episodes: Vec<Episode>,
    /// The rows as independent transitions, with [`Selection::next`].
    pub transitions: Option<Transitions>,
    /// What was read and what was set aside.
    pub summary: Summary,
}

pub(crate) struct LogBuilder {
    episodes: Vec<Episode>,
    open: Samples,
    bytes: u64,
}

impl LogBuilder {
    pub(crate) fn new(selection: &Selection) -> Self {
        Self {
            episodes: Vec::new(),
            open: Samples::new(selection),
            bytes: 0,
        }
    }

    pub(crate) fn push(&mut self, piece: &Piece) -> Result<()> {
        let states = piece.episode.states().as_flat();
        let inputs = piece.episode.inputs().as_flat();
        let next = piece.next.as_ref().map_or(&[][..], |next| next.as_flat());

        let values = size_of_val(states) + size_of_val(inputs) + size_of_val(next);
        self.bytes += (values + size_of::<Episode>()) as u64;
        if self.bytes > MAX_LOG_BYTES {
            return Err(Error::LogTooLarge);
        }

        // A break closes the open episode. Independent transitions all stay together.
        if !piece.continues && piece.next.is_none() && !self.open.is_empty() {
            self.episodes.push(self.open.take()?.episode);
        }
        for row in 0..piece.episode.len() {
            let readings = piece.episode.readings(row);
            self.open
                .states
                .extend(readings.map(|reading| reading.unwrap_or(f64::NAN)));
        }
        self.open.inputs.extend_from_slice(inputs);
        self.open.next.extend_from_slice(next);
        Ok(())
    }

    pub(crate) fn finish(mut self, summary: Summary) -> Result<Log> {
        let Gathered { episode, next } = self.open.take()?;
        let mut transitions = None;
        match next {
            Some(next) => {
                let states = episode.states().clone();
                transitions = Some(Transitions::new(states, episode.inputs().clone(), next)?);
            }
            None => self.episodes.push(episode),
        }
        Ok(Log {
            episodes: self.episodes,
            transitions,
            summary,
        })
    }
}
