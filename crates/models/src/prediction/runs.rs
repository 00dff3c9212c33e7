//! Runs over an episode, each from the measurements before its first row.

use liftline_dynamics::{Episode, Series};

use super::cursor::Cursor;
use crate::embedding::{embed_row, input_into};
use crate::state_space::Tracker;
use crate::{Error, Model};

/// Runs that start ever later in one episode.
pub(super) struct Runs<'a> {
    model: &'a Model,
    episode: &'a Episode,
    warmup: usize,
    /// The filter of a state-space model, once a run has needed it.
    tracker: Option<Tracker<'a>>,
    start: Vec<f64>,
}

impl<'a> Runs<'a> {
    pub(super) fn new(model: &'a Model, episode: &'a Episode, warmup: usize) -> Self {
        Self {
            model,
            episode,
            warmup,
            tracker: None,
            start: Vec::new(),
        }
    }

    /// The states of the warm-up, with a filter's estimate for each reading that is missing. It
    /// comes before any run, since the filter only moves forward.
    pub(super) fn warmup_states(&mut self) -> Result<Series, Error> {
        let episode = self.episode;
        let measured = episode.states().slice(0..self.warmup);
        if !episode.has_gaps() || self.model.state_space().is_none() {
            return Ok(measured);
        }

        let mut states = Vec::new();
        for row in 0..measured.len() {
            self.start_from(row).map_err(|error| error.at_step(row))?;
            let readings = episode.readings(row).zip(&self.start);
            states.extend(readings.map(|(reading, &estimate)| reading.unwrap_or(estimate)));
        }
        Ok(Series::from_flat(measured.dim(), states)?)
    }

    /// Predicts up to `rows` rows from `first` on, and shows `visit` each row with its prediction.
    pub(super) fn run(
        &mut self,
        first: usize,
        rows: usize,
        mut visit: impl FnMut(usize, &Cursor<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.start_from(first - 1)
            .map_err(|error| error.at_step(first))?;
        let mut cursor =
            Cursor::new(self.model, &self.start).map_err(|error| error.at_step(first))?;

        let delays = self.model.structure().delays();
        let end = first.saturating_add(rows).min(self.episode.len());
        for row in first..end {
            cursor.advance(input_into(delays, self.episode, row), row)?;
            visit(row, &cursor)?;
        }
        Ok(())
    }

    /// Sets the start to the embedded state at `row`.
    fn start_from(&mut self, row: usize) -> Result<(), Error> {
        let episode = self.episode;
        let angles = self.model.structure().angles();
        if let (Some(system), Some(noise)) = (self.model.state_space(), self.model.noise()) {
            let tracker = match &mut self.tracker {
                Some(tracker) => tracker,
                none => none.insert(Tracker::new(system, noise, angles, episode, self.warmup)?),
            };
            return tracker.embed_row(row, &mut self.start);
        }

        let delays = self.model.structure().delays();
        if let Some(row) = (row - delays.states()..=row).find(|&row| !episode.is_complete(row)) {
            return Err(Error::MissingReading { row });
        }
        embed_row(delays, episode, row, &mut self.start);
        Ok(())
    }
}
