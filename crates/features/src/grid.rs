//! The nodes that cells, hats and kernels stand on.

use faer::Mat;
use serde::{Deserialize, Serialize};

use crate::{Error, check};

/// The most axes of a grid. Multilinear weights number 2 to this power.
const MAX_AXES: usize = 16;

/// A rectangular grid of nodes, numbered with the last axis running fastest.
///
/// ```
/// use liftline_features::{Grid, faer::mat};
///
/// let grid = Grid::even(&[(0.0, 1.0), (5.0, 7.0)], &[2, 2])?;
/// assert_eq!(grid.nodes(), mat![[0.0, 0.0, 1.0, 1.0], [5.0, 7.0, 5.0, 7.0]]);
/// # Ok::<(), liftline_features::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<Vec<f64>>", into = "Vec<Vec<f64>>")]
pub struct Grid {
    axes: Vec<Vec<f64>>,
    nodes: usize,
}

impl Grid {
    /// A grid from the increasing knots of each of at most 16 axes.
    pub fn new(axes: Vec<Vec<f64>>) -> Result<Self, Error> {
        let counts: Vec<usize> = axes.iter().map(Vec::len).collect();
        let nodes = Self::count(&counts)?;

        for knots in &axes {
            check::finite("the knots", knots)?;
            let span = knots[knots.len() - 1] - knots[0];
            check::finite("the span of the knots", &[span])?;
            for pair in knots.windows(2) {
                check::positive("the spacing of the knots", pair[1] - pair[0])?;
            }
        }
        Ok(Self { axes, nodes })
    }

    /// `counts[j]` evenly spaced knots that include both ends of `ranges[j]`. A single knot is its
    /// middle.
    pub fn even(ranges: &[(f64, f64)], counts: &[usize]) -> Result<Self, Error> {
        check::size("the knot counts", ranges.len(), counts.len())?;
        Self::count(counts)?;

        let mut axes = Vec::new();
        for (&(lower, upper), &count) in ranges.iter().zip(counts) {
            let knot = |k: usize| {
                let share = if count == 1 {
                    0.5
                } else {
                    k as f64 / (count - 1) as f64
                };
                lower * (1.0 - share) + upper * share
            };
            axes.push((0..count).map(knot).collect());
        }
        Self::new(axes)
    }

    /// The number of nodes, if it and the number of axes are within their limits.
    fn count(counts: &[usize]) -> Result<usize, Error> {
        let nodes = check::feature_dim(counts)?;
        check::count("the number of grid axes", &[counts.len()], MAX_AXES)?;
        Ok(nodes)
    }

    /// The knots of each axis.
    #[inline]
    pub fn axes(&self) -> &[Vec<f64>] {
        &self.axes
    }

    /// The number of nodes.
    #[inline]
    pub fn node_count(&self) -> usize {
        self.nodes
    }

    /// The nodes, one per column.
    pub fn nodes(&self) -> Mat<f64> {
        Mat::from_fn(self.axes.len(), self.nodes, |axis, node| {
            self.axes[axis][self.position(node, axis)]
        })
    }

    /// The knot of `axis` on which `node` lies.
    pub(crate) fn position(&self, node: usize, axis: usize) -> usize {
        let stride: usize = self.axes[axis + 1..].iter().map(Vec::len).product();
        node / stride % self.axes[axis].len()
    }

    /// A name such as `hat[2,0]`.
    pub(crate) fn node_name(&self, prefix: &str, node: usize) -> String {
        let positions: Vec<_> = (0..self.axes.len())
            .map(|axis| self.position(node, axis).to_string())
            .collect();
        format!("{prefix}[{}]", positions.join(","))
    }
}

impl TryFrom<Vec<Vec<f64>>> for Grid {
    type Error = Error;

    fn try_from(axes: Vec<Vec<f64>>) -> Result<Self, Error> {
        Self::new(axes)
    }
}

impl From<Grid> for Vec<Vec<f64>> {
    fn from(grid: Grid) -> Self {
        grid.axes
    }
}
