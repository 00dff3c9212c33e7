//! Earlier measurements and inputs as part of the state.

use serde::{Deserialize, Serialize};

use crate::{Error, check};

/// A delay embedding, for plants whose measurements are not their whole state.
///
/// The embedded state at row `k` is `[yₖ, yₖ₋₁, …, vₖ₋₁, vₖ₋₂, …]`: the measurement, the earlier
/// measurements, then the earlier inputs. Here `vₖ` is the input that acts between rows `k` and
/// `k + 1`, which is the input of row `k`, or with feedthrough that of row `k + 1`.
///
/// ```
/// use liftline_features::Delays;
///
/// let delays = Delays::new(1);
/// assert_eq!(delays.names(&["y".into()], &["u".into()])?, ["y", "y[-1]", "u[-1]"]);
///
/// let mut embedded = delays.at_rest(&[1.0], &[0.0])?;
/// delays.shift(&mut embedded, &[5.0], &[2.0])?;
/// assert_eq!(embedded, [2.0, 1.0, 5.0]);
/// # Ok::<(), liftline_features::Error>(())
/// ```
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
        let dim = self.embedded_dim(state.len(), input.len())?;
        check::size("the embedded state", dim, embedded.len())?;

        let (states, inputs) = embedded.split_at_mut((self.states + 1) * state.len());
        push_front(states, state);
        push_front(inputs, input);
        Ok(())
    }

    /// The embedded state of a plant that has long rested at `state` under `input`.
    pub fn at_rest(self, state: &[f64], input: &[f64]) -> Result<Vec<f64>, Error> {
        self.embedded_dim(state.len(), input.len())?;
        check::state_dim(state.len())?;

        let mut embedded = state.repeat(self.states + 1);
        embedded.extend(input.repeat(self.stored_inputs()));
        Ok(embedded)
    }

    /// Names for the embedded state, such as `y`, `y[-1]`, `u[-1]`.
    pub fn names(self, states: &[String], inputs: &[String]) -> Result<Vec<String>, Error> {
        let dim = self.embedded_dim(states.len(), inputs.len())?;
        let input_entries = self.stored_inputs() * inputs.len();

        // With feedthrough, the newest stored input is that of the present row.
        let first_input_lag = if self.feedthrough { 0 } else { 1 };
        let mut names = lagged_names(states, 0, dim - input_entries);
        names.extend(lagged_names(inputs, first_input_lag, input_entries));
        Ok(names)
    }
}

/// Puts `newest` first in `history`, and drops as many of its oldest entries. An empty history
/// stays empty.
#[inline]
fn push_front(history: &mut [f64], newest: &[f64]) {
    if let Some(kept) = history.len().checked_sub(newest.len()) {
        history.copy_within(..kept, newest.len());
        history[..newest.len()].copy_from_slice(newest);
    }
}

/// `count` names: all of `names` at `first_lag`, then all of them one row earlier, and so on.
fn lagged_names(names: &[String], first_lag: usize, count: usize) -> Vec<String> {
    let lagged = |entry: usize| {
        let name = &names[entry % names.len()];
        match first_lag + entry / names.len() {
            0 => name.clone(),
            lag => format!("{name}[-{lag}]"),
        }
    };
    (0..count).map(lagged).collect()
}
