//! The decision process of a system on a grid.
//!
//! With the nodes `xⱼ`, the actions `uₗ` and the hat functions `gᵢ` of the grid,
//! `Pᵢⱼₗ = gᵢ(f(xⱼ, uₗ))`. Within the grid, the mean of the chain's step is exactly the system's.

use faer::MatRef;
use liftline_dynamics::{self as dynamics, DiscreteSystem, check};
use liftline_features::{Encoder, Grid, Hats};
use liftline_models::TransitionMatrix;
use rayon::prelude::*;

use super::charges::Charges;
use crate::{Error, Mdp};

/// The chain that moves from each node to the corners around where the system goes.
///
/// `step` takes a node and an input, writes where the system goes, and returns the cost of that.
pub(super) fn discretize(
    hats: &Hats,
    actions: &Grid,
    step: impl Fn(&[f64], &[f64], &mut [f64]) -> Result<f64, dynamics::Error> + Sync,
) -> Result<Mdp, Error> {
    let nodes = hats.grid().nodes();
    let inputs = actions.nodes();
    let dim = nodes.nrows();
    let states = nodes.ncols();
    let actions = inputs.ncols();

    // Step the system once for each column of the chain: all nodes under one action, then the next.
    let mut arrivals = vec![0.0; dim * states * actions];
    let mut costs = vec![0.0; states * actions];
    let columns = arrivals.par_chunks_mut(dim).zip(&mut costs).enumerate();
    columns.try_for_each(|(column, (arrival, cost))| -> Result<(), Error> {
        let node = nodes.col_as_slice(column % states);
        let input = inputs.col_as_slice(column / states);
        *cost = step(node, input, arrival)?;
        Ok(())
    })?;

    // Interpolate each arrival between the nodes around it.
    let transitions = TransitionMatrix::from_columns(states, actions, |column, entries| {
        let arrival = &arrivals[column * dim..(column + 1) * dim];
        Ok(hats.encode_sparse_into(arrival, entries)?)
    })?;
    Mdp::new(
        transitions,
        MatRef::from_column_major_slice(&costs, states, actions),
    )
}

/// Writes where the system goes from `node` under `input`, and returns the cost of that step.
/// `wrap` brings the angles of that state back onto the grid.
pub(super) fn step(
    system: &impl DiscreteSystem,
    wrap: impl Fn(&mut [f64]),
    node: &[f64],
    input: &[f64],
    charges: &Charges<'_>,
    arrival: &mut [f64],
) -> Result<f64, dynamics::Error> {
    let stepped = system
        .step_into(node, input, arrival)
        .and_then(|()| check::finite("the next state", arrival));
    let charge = match stepped {
        Ok(()) => {
            wrap(arrival);
            charges.of(arrival, input)
        }
        Err(dynamics::Error::NotFinite { .. } | dynamics::Error::Integration { .. }) => None,
        Err(error) => return Err(error),
    };

    // Where the system blows up, the action is forbidden. Its column still has to lead somewhere.
    if charge.is_none() {
        arrival.copy_from_slice(node);
    }
    Ok(charge.unwrap_or(f64::INFINITY))
}
