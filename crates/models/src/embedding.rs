//! From rows of measurements to embedded states: for a record, a stream, and a control loop.

use liftline_dynamics::{Episode, Series, Transitions, check};
use liftline_features::Delays;

use crate::Error;

/// Writes the embedded state at `row`, which has at least `delays.rows() - 1` rows before it.
pub(crate) fn embed_row(delays: Delays, episode: &Episode, row: usize, embedded: &mut Vec<f64>) {
    embedded.clear();
    (0..=delays.states()).for_each(|lag| embedded.extend_from_slice(&episode.states()[row - lag]));
    (1..=delays.stored_inputs())
        .for_each(|lag| embedded.extend_from_slice(acting(delays, episode, row + 1 - lag)));
}

/// The input that acts on the step into `row`.
pub(crate) fn acting(delays: Delays, episode: &Episode, row: usize) -> &[f64] {
    &episode.inputs()[row + usize::from(delays.feedthrough()) - 1]
}

/// Turns episodes into transitions of the embedded state, piece by piece if need be.
#[derive(Clone, Debug)]
pub struct Embedder {
    delays: Delays,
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
        let dim = delays.embedded_dim(episodes[0].states().dim(), episodes[0].inputs().dim())?;
        check::within(
            "the embedded values",
            &[episodes.iter().map(Episode::len).sum(), dim, 2],
            check::MAX_VALUES,
        )?;
        let mut all = transitions(delays, &episodes[0])?;
        for episode in &episodes[1..] {
            all.append(&transitions(delays, episode)?)?;
        }
        Ok(all)
    }

    /// The transitions that end in `piece`. If it `continues` the last piece, they may start there.
    pub fn push(&mut self, piece: &Episode, continues: bool) -> Result<Transitions, Error> {
        let joined = match self.tail.take().filter(|_| continues) {
            Some(mut tail) => tail.append(piece).map(|()| tail)?,
            None => piece.clone(),
        };
        self.tail =
            Some(joined.slice(joined.len().saturating_sub(self.delays.rows())..joined.len()));
        transitions(self.delays, &joined)
    }
}

fn transitions(delays: Delays, episode: &Episode) -> Result<Transitions, Error> {
    let m = episode.inputs().dim();
    let dim = delays.embedded_dim(episode.states().dim(), m)?;
    check::within(
        "the embedded values",
        &[episode.len(), dim, 2],
        check::MAX_VALUES,
    )?;
    let (mut embedded, mut inputs, mut state) = (Series::new(dim), Series::new(m), Vec::new());
    for row in delays.rows() - 1..episode.len() {
        embed_row(delays, episode, row, &mut state);
        embedded.push(&state)?;
        if row + 1 < episode.len() {
            inputs.push(acting(delays, episode, row + 1))?;
        }
    }
    let steps = inputs.len();
    Ok(Transitions::new(
        embedded.slice(0..steps),
        inputs,
        embedded.slice(1..steps + 1),
    )?)
}

/// What a controller remembers: the embedded state, and the input that it last applied.
///
/// Before its first measurement the plant is taken to have rested there, under the first input.
#[derive(Clone, Debug)]
pub struct History {
    delays: Delays,
    embedded: Vec<f64>,
    latest: Vec<f64>,
    first_input: Vec<f64>,
    input: Vec<f64>,
    started: bool,
}

impl History {
    /// A history of `state_dim` states, with `first_input` applied before the first measurement.
    pub fn new(delays: Delays, state_dim: usize, first_input: &[f64]) -> Result<Self, Error> {
        check::finite("the first input", first_input)?;
        let embedded = vec![0.0; delays.embedded_dim(state_dim, first_input.len())?];
        let (first_input, input) = (first_input.to_vec(), first_input.to_vec());
        Ok(Self {
            delays,
            embedded,
            latest: vec![0.0; state_dim],
            first_input,
            input,
            started: false,
        })
    }

    /// Takes in a measurement. A refused one changes nothing.
    #[inline]
    pub fn observe(&mut self, state: &[f64]) -> Result<(), Error> {
        check::vector("the state", self.latest.len(), state)?;
        self.latest.copy_from_slice(state);
        for _ in 0..if self.started {
            1
        } else {
            self.delays.rows() + 1
        } {
            self.delays.shift(&mut self.embedded, &self.input, state)?;
        }
        self.started = true;
        Ok(())
    }

    /// Passes a period without a measurement: writes the last input, which is applied again, and
    /// repeats the last measurement to keep the delays in step.
    pub fn hold_into(&mut self, input: &mut [f64]) -> Result<(), Error> {
        check::size("the input", self.input.len(), input.len())?;
        input.copy_from_slice(&self.input);
        if self.started {
            self.delays
                .shift(&mut self.embedded, &self.input, &self.latest)?;
        }
        Ok(())
    }

    /// Records the input that is being applied.
    #[inline]
    pub fn apply(&mut self, input: &[f64]) -> Result<(), Error> {
        check::vector("the input", self.input.len(), input)?;
        self.input.copy_from_slice(input);
        Ok(())
    }

    /// The embedded state as of the last measurement.
    #[inline]
    pub fn embedded(&self) -> &[f64] {
        &self.embedded
    }

    /// The input last applied.
    #[inline]
    pub fn input(&self) -> &[f64] {
        &self.input
    }

    /// Forgets everything since [`History::new`].
    pub fn reset(&mut self) {
        self.input.copy_from_slice(&self.first_input);
        self.started = false;
    }
}
