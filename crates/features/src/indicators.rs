//! Cells of a grid or around centres: the encoder of a classical Markov chain.

use faer::{Mat, MatMut, MatRef};

use crate::points::Points;
use crate::{Encoder, Error, Grid, check};

/// Indicator functions of a partition: 1 for the cell of the nearest centre, 0 for the others.
///
/// The outer cells reach to infinity, so every state has a cell.
///
/// ```
/// use liftline_features::{Encoder, Grid, Indicators};
///
/// let cells = Indicators::new(Grid::even(&[(0.0, 2.0)], &[3])?);
/// assert_eq!(cells.encode(&[1.25])?, [0.0, 1.0, 0.0]);
/// assert_eq!(cells.cell(&[99.0])?, 2);
/// # Ok::<(), liftline_features::Error>(())
/// ```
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
        let centres = Points::new("the centres", centres)?;
        Ok(Self(Partition::Voronoi(centres)))
    }

    /// The index of the cell that holds `state`. A border belongs to the cell with the lower index.
    pub fn cell(&self, state: &[f64]) -> Result<usize, Error> {
        check::state(self.state_dim(), state)?;
        match &self.0 {
            Partition::Voronoi(centres) => Ok(centres.nearest(state)),
            Partition::Grid(grid) => {
                let mut cell = 0;
                for (knots, &value) in grid.axes().iter().zip(state) {
                    cell = cell * knots.len() + nearest_knot(knots, value);
                }
                Ok(cell)
            }
        }
    }
}

/// The index of the knot nearest to `value`; the lower of two equals.
#[inline]
fn nearest_knot(knots: &[f64], value: f64) -> usize {
    let above = knots
        .partition_point(|&knot| knot < value)
        .min(knots.len() - 1);
    let lower_is_nearer = above > 0 && value - knots[above - 1] <= knots[above] - value;
    if lower_is_nearer { above - 1 } else { above }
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
