//! A decision process: transition probabilities and costs.

use faer::{Mat, MatRef};
use liftline_dynamics::{QuadraticCost, check};
use liftline_features::Features;
use liftline_models::{self as models, Model, TransitionMatrix};

use crate::Error;

/// A finite Markov decision process with costs to minimise, dense or sparse.
///
/// ```
/// use liftline_mdp::{Mdp, SolveSettings, faer::mat, models::TransitionMatrix};
///
/// // From state 0, waiting costs 1 a step and leaving costs 4 once. State 1 is free, and final.
/// let (wait, leave) = (0, 1);
/// let moves = mat![[1.0, 0.0, 0.0, 0.0], [0.0, 1.0, 1.0, 1.0]];
/// let costs = mat![[1.0, 4.0], [0.0, 0.0]];
/// let mdp = Mdp::new(TransitionMatrix::from_dense(moves.as_ref())?, costs.as_ref())?;
///
/// // Waiting for ever costs 1 / (1 − λ).
/// assert_eq!(mdp.solve(0.5, &SolveSettings::default())?.policy[0], wait);
/// assert_eq!(mdp.solve(0.9, &SolveSettings::default())?.policy[0], leave);
/// # Ok::<(), liftline_mdp::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Mdp {
    pub(crate) transitions: TransitionMatrix,
    /// One for each column of the transitions.
    pub(crate) costs: Vec<f64>,
}

impl Mdp {
    /// A process with `costs[(state, action)]`. An infinite cost forbids the action there.
    ///
    /// # Errors
    ///
    /// [`Error::NoAction`] if all actions of a state are forbidden. A cost of NaN or −∞ is refused.
    pub fn new(transitions: TransitionMatrix, costs: MatRef<'_, f64>) -> Result<Self, Error> {
        let shape = (transitions.states(), transitions.actions());
        check::shape("the costs", shape, costs.shape())?;

        let mut by_column = Vec::with_capacity(costs.nrows() * costs.ncols());
        for of_action in costs.col_iter() {
            for &cost in of_action.iter() {
                let is_valid = cost > f64::NEG_INFINITY;
                check::setting(
                    "a cost",
                    cost,
                    is_valid,
                    "finite, or +inf to forbid an action",
                )?;
                by_column.push(cost);
            }
        }

        for (state, of_state) in costs.row_iter().enumerate() {
            if of_state.iter().all(|cost| cost.is_infinite()) {
                return Err(Error::NoAction { state });
            }
        }
        Ok(Self {
            transitions,
            costs: by_column,
        })
    }

    /// The process of a controlled Markov model, with `cost` taken at the centres of its states and
    /// actions, as in the paper.
    ///
    /// # Errors
    ///
    /// Any other kind of model is refused. [`Error::Missing`] if an encoder has no centres.
    pub fn from_model(model: &Model, cost: &QuadraticCost) -> Result<Self, Error> {
        let states = centres(model.structure().encoder())?;
        let actions = action_centres(model)?;

        // With delays, the measured state is the first part of a centre.
        let measured = model.structure().state_dim();
        let mut costs = Mat::zeros(states.ncols(), actions.ncols());
        for l in 0..actions.ncols() {
            for j in 0..states.ncols() {
                let state = &states.col_as_slice(j)[..measured];
                costs[(j, l)] = cost.stage(state, actions.col_as_slice(l))?;
            }
        }
        Self::new(model.transition_matrix()?.clone(), costs.as_ref())
    }

    /// The transition probabilities.
    pub fn transitions(&self) -> &TransitionMatrix {
        &self.transitions
    }

    /// The costs, one row per state and one column per action.
    pub fn costs(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.costs, self.states(), self.actions())
    }

    #[inline]
    pub(crate) fn states(&self) -> usize {
        self.transitions.states()
    }

    #[inline]
    pub(crate) fn actions(&self) -> usize {
        self.transitions.actions()
    }

    /// Where the probabilities and the cost of `action` at `state` are found.
    #[inline]
    pub(crate) fn column_index(&self, state: usize, action: usize) -> usize {
        action * self.states() + state
    }
}

/// Refuses an action that a process with this many `actions` does not have.
pub(crate) fn check_action(action: usize, actions: usize) -> Result<(), Error> {
    let range = "below the number of actions";
    Ok(check::setting(
        "an action",
        action as f64,
        action < actions,
        range,
    )?)
}

/// The input that each action of a controlled Markov model stands for, one per column.
pub(crate) fn action_centres(model: &Model) -> Result<Mat<f64>, Error> {
    let Some(encoder) = model.structure().input_encoder() else {
        let wrong_kind = models::Error::WrongKind {
            operation: "a decision process",
            needs: "a controlled Markov model",
            kind: model.kind(),
        };
        return Err(wrong_kind.into());
    };
    centres(encoder)
}

fn centres(encoder: &Features) -> Result<Mat<f64>, Error> {
    encoder.centres().ok_or(Error::Missing {
        what: "the point that each feature stands for",
        remedy: "implement `Encoder::centres`",
    })
}
