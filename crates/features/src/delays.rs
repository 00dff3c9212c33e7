use serde::{Deserialize, Serialize};

use crate::encoder::coordinate;
use crate::{Error, check};

/// A delay embedding, for plants whose measurements are not their whole state.
///
/// The embedded state at row `k` is `[yₖ, yₖ₋₁, …, vₖ₋₁, vₖ₋₂, …]`: the measurement, the earlier
/// measurements, then the earlier inputs. Here `vₖ` is the input that acts between rows `k` and
/// `k + 1`, which is the input of row `k`, or with feedthrough that of row `k + 1`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Delays {
    states: usize,
    inputs: usize,
    feedthrough: bool,
}

impl Delays {
    /// Adds the `count` earlier states and the `count` earlier inputs.
    pub fn new(count: usize) -> Self {
        Self {
            states: count,
            inputs: count,
            feedthrough: false,
        }
    }

    /// Keeps `count` earlier inputs, however many states are kept.
    #[must_use]
    pub fn with_inputs(self, count: usize) -> Self {
        Self {
            inputs: count,
            ..self
        }
    }

    /// Lets the input of row `k + 1` act on the state of row `k + 1`, beside the inputs before it.
    #[must_use]
    pub fn with_feedthrough(self, feedthrough: bool) -> Self {
        Self {
            feedthrough,
            ..self
        }
    }

    /// The number of earlier states.
    pub fn states(self) -> usize {
        self.states
    }

    /// The number of earlier inputs, as it was asked for.
    pub fn inputs(self) -> usize {
        self.inputs
    }

    /// Whether an input acts on the state of its own row.
    pub fn feedthrough(self) -> bool {
        self.feedthrough
    }

    /// The number of inputs in the embedded state: with feedthrough, that of row `k` is one more.
    pub fn stored_inputs(self) -> usize {
        self.inputs.saturating_add(self.feedthrough.into())
    }

    /// The number of rows that one embedded state spans.
    pub fn rows(self) -> usize {
        self.states.max(self.inputs).saturating_add(1)
    }

    /// The length of the embedded state, if it is within [`MAX_STATES`](crate::MAX_STATES).
    #[inline]
    pub fn embedded_dim(self, state_dim: usize, input_dim: usize) -> Result<usize, Error> {
        let states = self.states.saturating_add(1).saturating_mul(state_dim);
        let dim = states.saturating_add(self.stored_inputs().saturating_mul(input_dim));
        check::count(
            "the length of the state with its delays",
            &[dim],
            crate::MAX_STATES,
        )
    }

    /// Moves `embedded` on by one row: `input` was applied, and `state` was then measured.
    #[inline]
    pub fn shift(self, embedded: &mut [f64], input: &[f64], state: &[f64]) -> Result<(), Error> {
        check::size(
            "the embedded state",
            self.embedded_dim(state.len(), input.len())?,
            embedded.len(),
        )?;
        let (states, inputs) = embedded.split_at_mut((self.states + 1) * state.len());
        for (history, newest) in [(states, state), (inputs, input)] {
            if let Some(kept) = history.len().checked_sub(newest.len()) {
                history.copy_within(..kept, newest.len());
                history[..newest.len()].copy_from_slice(newest);
            }
        }
        Ok(())
    }

    /// The embedded state of a plant that has long rested at `state` under `input`.
    pub fn at_rest(self, state: &[f64], input: &[f64]) -> Result<Vec<f64>, Error> {
        self.embedded_dim(state.len(), input.len())?;
        check::state_dim(state.len())?;
        Ok([
            state.repeat(self.states + 1),
            input.repeat(self.stored_inputs()),
        ]
        .concat())
    }

    /// Names for the embedded state, such as `y`, `y[-1]`, `u[-1]`.
    pub fn names(self, states: &[String], inputs: &[String]) -> Result<Vec<String>, Error> {
        let dim = self.embedded_dim(states.len(), inputs.len())?;
        let split = dim - self.stored_inputs() * inputs.len();
        let name = |j: usize| {
            let (names, at, first) = if j < split {
                (states, j, 0)
            } else {
                (inputs, j - split, usize::from(!self.feedthrough))
            };
            match (
                coordinate(names, at % names.len()),
                first + at / names.len(),
            ) {
                (name, 0) => name,
                (name, lag) => format!("{name}[-{lag}]"),
            }
        };
        Ok((0..dim).map(name).collect())
    }
}
