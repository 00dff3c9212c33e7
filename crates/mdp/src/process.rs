use faer::{Mat, MatRef};
use liftline_dynamics::{QuadraticCost, check};
use liftline_features::Features;
use liftline_models::kernels::dot;
use liftline_models::{self as models, Model, TransitionMatrix};
use rayon::prelude::*;

use crate::Error;

/// With fewer probabilities than this, a sweep is too short to share between cores.
const PARALLEL_SIZE: usize = 200_000;
/// The states of one task: their values and actions stay in cache while the actions pass.
const CHUNK: usize = 1024;

/// A finite Markov decision process with costs to minimise, dense or sparse.
#[derive(Clone, Debug, PartialEq)]
pub struct Mdp {
    pub(crate) transitions: TransitionMatrix,
    /// One for each column of the transitions.
    pub(crate) costs: Vec<f64>,
}

impl Mdp {
    /// A process with `costs[(state, action)]`. An infinite cost forbids the action there.
    pub fn new(transitions: TransitionMatrix, costs: MatRef<'_, f64>) -> Result<Self, Error> {
        check::shape(
            "the costs",
            (transitions.states(), transitions.actions()),
            costs.shape(),
        )?;
        let flat: Vec<f64> = costs
            .col_iter()
            .flat_map(|column| column.iter().copied())
            .collect();
        flat.iter().try_for_each(|&cost| {
            check::setting(
                "a cost",
                cost,
                cost > f64::NEG_INFINITY,
                "finite, or +inf to forbid an action",
            )
        })?;
        match costs
            .row_iter()
            .position(|row| row.iter().all(|cost| cost.is_infinite()))
        {
            Some(state) => Err(Error::NoAction { state }),
            None => Ok(Self {
                transitions,
                costs: flat,
            }),
        }
    }

    /// The process of a controlled Markov model, with `cost` taken at the centres of its states and
    /// actions, as in the paper.
    pub fn from_model(model: &Model, cost: &QuadraticCost) -> Result<Self, Error> {
        let (states, actions) = (
            centres(model.structure().encoder())?,
            action_centres(model)?,
        );
        let mut costs = Mat::zeros(states.ncols(), actions.ncols());
        for l in 0..actions.ncols() {
            for j in 0..states.ncols() {
                costs[(j, l)] = cost.stage(
                    &states.col_as_slice(j)[..model.structure().state_dim()],
                    actions.col_as_slice(l),
                )?;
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
        MatRef::from_column_major_slice(&self.costs, self.states(), self.transitions.actions())
    }

    #[inline]
    pub(crate) fn states(&self) -> usize {
        self.transitions.states()
    }

    pub(crate) fn is_large(&self) -> bool {
        self.transitions.nonzeros() >= PARALLEL_SIZE
    }

    /// One step of (27) from `values`, and the greedy policy (28). Ties go to the first action.
    pub fn bellman(&self, values: &[f64], discount: f64) -> Result<(Vec<f64>, Vec<usize>), Error> {
        check::vector("the values", self.states(), values)?;
        check::setting(
            "the discount",
            discount,
            (0.0..=1.0).contains(&discount),
            "from 0 to 1",
        )?;
        let (mut next, mut policy) = (vec![0.0; values.len()], vec![0; values.len()]);
        self.improve(values, discount, &mut next, &mut policy)?;
        Ok((next, policy))
    }

    pub(crate) fn improve(
        &self,
        values: &[f64],
        discount: f64,
        next: &mut [f64],
        policy: &mut [usize],
    ) -> Result<(), Error> {
        // From zero values, as in the first step of every solve, the probabilities need not be read.
        let looks_ahead = values.iter().any(|&value| value != 0.0);
        let sweep = |(chunk, (next, policy)): (usize, (&mut [f64], &mut [usize]))| {
            next.fill(f64::INFINITY);
            for action in 0..self.transitions.actions() {
                let first = action * values.len() + chunk * CHUNK;
                let columns = self
                    .transitions
                    .columns(first..first + next.len())
                    .zip(&self.costs[first..]);
                for ((column, cost), (best, chosen)) in
                    columns.zip(next.iter_mut().zip(&mut *policy))
                {
                    let value = cost
                        + if looks_ahead {
                            discount * expectation(column, values)
                        } else {
                            0.0
                        };
                    // Selects, not branches: which action leads is unpredictable.
                    *chosen = if value < *best { action } else { *chosen };
                    *best = if value < *best { value } else { *best };
                }
            }
        };
        if !self.is_large() {
            next.chunks_mut(CHUNK)
                .zip(policy.chunks_mut(CHUNK))
                .enumerate()
                .for_each(sweep);
        } else {
            next.par_chunks_mut(CHUNK)
                .zip(policy.par_chunks_mut(CHUNK))
                .enumerate()
                .for_each(sweep);
        }
        Ok(check::finite("the values", next)?)
    }

    /// The cost of `action` at `state`, plus the discounted values that follow.
    pub(crate) fn action_value(
        &self,
        state: usize,
        action: usize,
        values: &[f64],
        discount: f64,
    ) -> f64 {
        let column = action * self.states() + state;
        self.costs[column] + discount * expectation(self.transitions.column(column), values)
    }
}

/// The mean of `values` under one column of probabilities.
#[inline(always)]
pub(crate) fn expectation((rows, probabilities): (&[u32], &[f64]), values: &[f64]) -> f64 {
    let at = |row: &u32| values[*row as usize];
    match (rows, probabilities) {
        // The common case of a chain built by interpolation in two dimensions.
        ([a, b, c, d], [p, q, r, s]) => (p * at(a) + q * at(b)) + (r * at(c) + s * at(d)),
        _ if rows.len() == values.len() => dot(probabilities, values),
        _ => rows
            .iter()
            .zip(probabilities)
            .map(|(row, p)| p * at(row))
            .sum(),
    }
}

fn centres(encoder: &Features) -> Result<Mat<f64>, Error> {
    encoder.centres().ok_or(Error::Missing {
        what: "the point that each feature stands for",
        remedy: "implement `Encoder::centres`",
    })
}

pub(crate) fn action_centres(model: &Model) -> Result<Mat<f64>, Error> {
    let (operation, needs) = ("a decision process", "a controlled Markov model");
    centres(
        model
            .structure()
            .input_encoder()
            .ok_or(models::Error::WrongKind {
                operation,
                needs,
                kind: model.kind(),
            })?,
    )
}
