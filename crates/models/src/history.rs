//! An embedded state that is kept up to date row by row.

use liftline_features::Delays;

use crate::Error;

/// The embedded state of a plant whose readings are taken as they come. Before the first of them,
/// it is taken to have rested there.
#[derive(Clone, Debug)]
pub struct History {
    delays: Delays,
    embedded: Vec<f64>,
    has_started: bool,
    input: Vec<f64>,
}

impl History {
    /// A history of `state_dim` states, with `first_input` applied before the first reading.
    pub fn new(delays: Delays, state_dim: usize, first_input: &[f64]) -> Result<Self, Error> {
        Ok(Self {
            delays,
            embedded: vec![0.0; delays.embedded_dim(state_dim, first_input.len())?],
            has_started: false,
            input: first_input.to_vec(),
        })
    }

    /// Records the input that is being applied.
    pub fn apply(&mut self, input: &[f64]) -> Result<(), Error> {
        liftline_dynamics::check::vector("the input", self.input.len(), input)?;
        self.input.copy_from_slice(input);
        Ok(())
    }

    /// Takes in a reading.
    pub fn observe(&mut self, state: &[f64]) -> Result<(), Error> {
        if !std::mem::replace(&mut self.has_started, true) {
            self.embedded = self.delays.at_rest(state, &self.input)?;
            return Ok(());
        }
        Ok(self.delays.shift(&mut self.embedded, &self.input, state)?)
    }

    /// The embedded state as of the last reading.
    pub fn embedded(&self) -> &[f64] {
        &self.embedded
    }
}
