use faer::{Mat, MatMut, MatRef};

use crate::points::Points;
use crate::{Encoder, Error, Grid, check};

/// Indicator functions of a partition: 1 for the cell of the nearest centre, 0 for the others.
///
/// The outer cells reach to infinity, so every state has a cell.
#[derive(Clone, Debug)]
pub struct Indicators(pub(crate) Partition);

#[derive(Clone, Debug)]
pub(crate) enum Partition {
    Grid(Grid),
    Voronoi(Points),
}

impl Indicators {
    /// A box around each node of `grid`.
    pub fn new(grid: Grid) -> Self {
        Self(Partition::Grid(grid))
    }

    /// The Voronoi cell of each column of `centres`.
    pub fn voronoi(centres: MatRef<'_, f64>) -> Result<Self, Error> {
        check::feature_dim(&[centres.ncols()])?;
        Ok(Self(Partition::Voronoi(Points::new(
            "the centres",
            centres,
        )?)))
    }

    /// The index of the cell that holds `state`. A border belongs to the cell with the lower index.
    pub fn cell(&self, state: &[f64]) -> Result<usize, Error> {
        check::state(self.state_dim(), state)?;
        Ok(match &self.0 {
            Partition::Voronoi(centres) => centres.nearest(state),
            Partition::Grid(grid) => {
                grid.axes()
                    .iter()
                    .zip(state)
                    .fold(0, |cell, (knots, &value)| {
                        let above = knots
                            .partition_point(|&knot| knot < value)
                            .min(knots.len() - 1);
                        let lower_is_nearer =
                            above > 0 && value - knots[above - 1] <= knots[above] - value;
                        cell * knots.len() + above - usize::from(lower_is_nearer)
                    })
            }
        })
    }
}

impl Encoder for Indicators {
    fn state_dim(&self) -> usize {
        match &self.0 {
            Partition::Grid(grid) => grid.axes().len(),
            Partition::Voronoi(centres) => centres.dim(),
        }
    }

    fn feature_dim(&self) -> usize {
        match &self.0 {
            Partition::Grid(grid) => grid.node_count(),
            Partition::Voronoi(centres) => centres.len(),
        }
    }

    fn encode_into(&self, state: &[f64], features: &mut [f64]) -> Result<(), Error> {
        check::call(self, state, features)?;
        features.fill(0.0);
        features[self.cell(state)?] = 1.0;
        Ok(())
    }

    fn linearize_into(
        &self,
        state: &[f64],
        features: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        check::jacobian(self, jacobian.shape())?;
        jacobian.fill(0.0);
        self.encode_into(state, features)
    }

    fn encode_sparse_into(
        &self,
        state: &[f64],
        entries: &mut Vec<(usize, f64)>,
    ) -> Result<(), Error> {
        entries.clear();
        entries.push((self.cell(state)?, 1.0));
        Ok(())
    }

    fn max_nonzeros(&self) -> usize {
        1
    }

    fn name(&self, index: usize, _: &[String]) -> String {
        match &self.0 {
            Partition::Grid(grid) => grid.node_name("cell", index),
            Partition::Voronoi(_) => format!("cell[{index}]"),
        }
    }

    fn is_distribution(&self) -> bool {
        true
    }

    fn centres(&self) -> Option<Mat<f64>> {
        Some(match &self.0 {
            Partition::Grid(grid) => grid.nodes(),
            Partition::Voronoi(centres) => centres.as_mat().to_owned(),
        })
    }
}
