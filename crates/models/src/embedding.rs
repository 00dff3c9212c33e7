//! From rows of measurements to embedded states: for a record and for a stream.

use std::borrow::Cow;

use liftline_dynamics::{Episode, Series, Transitions, check};
use liftline_features::Delays;

use crate::Error;

/// Writes the embedded state at `row`, which has at least `delays.rows() - 1` rows before it.
pub(crate) fn embed_row(delays: Delays, episode: &Episode, row: usize, embedded: &mut Vec<f64>) {
    embedded.clear();
    for lag in 0..=delays.states() {
        embedded.extend_from_slice(&episode.states()[row - lag]);
    }
    for lag in 0..delays.stored_inputs() {
        embedded.extend_from_slice(input_into(delays, episode, row - lag));
    }
}

/// The input that acts on the step into `row`.
pub(crate) fn input_into(delays: Delays, episode: &Episode, row: usize) -> &[f64] {
    if delays.feedthrough() {
        &episode.inputs()[row]
    } else {
        &episode.inputs()[row - 1]
    }
}

/// Turns episodes into transitions of the embedded state, piece by piece if need be.
///
/// ```
/// use liftline_models::dynamics::{Episode, Series};
/// use liftline_models::{Embedder, features::Delays};
///
/// let episode = Episode::new(Series::from_flat(1, vec![1.0, 2.0, 3.0])?, Series::blank(3))?;
/// let samples = Embedder::embed(Delays::new(1), &[episode])?;
/// assert_eq!(samples.states()[0], [2.0, 1.0]);
/// assert_eq!(samples.next()[0], [3.0, 2.0]);
/// # Ok::<(), liftline_models::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Embedder {
    delays: Delays,
    /// The last rows seen, from which a transition into the next piece would start.
    tail: Option<Episode>,
}

impl Embedder {
    /// An embedder that has seen nothing.
    pub fn new(delays: Delays) -> Self {
        Self { delays, tail: None }
    }

    /// The transitions within `episodes`. The first rows of each only serve as history.
    pub fn embed(delays: Delays, episodes: &[Episode]) -> Result<Transitions, Error> {
        check::at_least_one("the number of episodes", episodes.len())?;
        let first = &episodes[0];
        let dim = delays.embedded_dim(first.states().dim(), first.inputs().dim())?;
        check_size(episodes.iter().map(Episode::len).sum(), dim)?;

        let mut all = transitions(delays, first)?;
        for episode in &episodes[1..] {
            all.append(&transitions(delays, episode)?)?;
        }
        Ok(all)
    }

    /// The transitions that end in `piece`. If it `continues` the last piece, they may start there.
    pub fn push(&mut self, piece: &Episode, continues: bool) -> Result<Transitions, Error> {
        let joined = match self.tail.take() {
            Some(mut tail) if continues => {
                tail.append(piece)?;
                tail
            }
            _ => piece.clone(),
        };

        let tail_start = joined.len().saturating_sub(self.delays.rows());
        self.tail = Some(joined.slice(tail_start..joined.len()));
        transitions(self.delays, &joined)
    }
}

/// Each row is stored twice: as the end of one transition and as the start of the next.
fn check_size(rows: usize, embedded_dim: usize) -> Result<(), Error> {
    check::within(
        "the embedded values",
        &[rows, embedded_dim, 2],
        check::MAX_VALUES,
    )?;
    Ok(())
}

fn transitions(delays: Delays, episode: &Episode) -> Result<Transitions, Error> {
    let input_dim = episode.inputs().dim();
    let dim = delays.embedded_dim(episode.states().dim(), input_dim)?;
    check_size(episode.len(), dim)?;

    if episode.has_gaps() {
        // The empty part gives the result its sizes, should no row be complete.
        let mut parts = vec![episode.slice(0..0)];
        parts.extend(episode.complete_parts());
        return Embedder::embed(delays, &parts);
    }

    // Row k + 1 is the end of one transition, and the start of the next.
    let first = delays.rows() - 1;
    let steps = episode.len().saturating_sub(first + 1);
    let embedded = if dim == episode.states().dim() && first == 0 {
        Cow::Borrowed(episode.states())
    } else {
        Cow::Owned(embed_rows(delays, episode, dim)?)
    };
    let first_input = first + usize::from(delays.feedthrough());
    let inputs = episode.inputs().slice(first_input..first_input + steps);
    Ok(Transitions::new(
        embedded.slice(0..steps),
        inputs,
        embedded.slice(1..steps + 1),
    )?)
}

/// What [`embed_row`] gives for each row with a full history. Each of the `dim` entries is a column
/// of the episode some rows earlier.
fn embed_rows(delays: Delays, episode: &Episode, dim: usize) -> Result<Series, Error> {
    let first = delays.rows() - 1;
    let count = episode.len().saturating_sub(first);
    if count == 0 {
        return Ok(Series::new(dim));
    }

    let newest_input = first + usize::from(delays.feedthrough());
    let states = (0..=delays.states()).map(|lag| (episode.states(), first - lag));
    let inputs = (1..=delays.stored_inputs()).map(|lag| (episode.inputs(), newest_input - lag));
    let mut columns = Vec::with_capacity(dim);
    for (series, row) in states.chain(inputs) {
        let width = series.dim();
        columns.extend((0..width).map(|i| (&series.as_flat()[row * width + i..], width)));
    }

    let mut values = Vec::with_capacity(count * dim);
    for k in 0..count {
        values.extend(columns.iter().map(|&(column, width)| column[k * width]));
    }
    Ok(Series::from_flat(dim, values)?)
}
