//! Multilinear interpolation on a grid.
//!
//! A state lies in one cell. Along each axis it is a share `s` of the way from the lower knot to
//! the upper, and each corner of the cell weighs the product of `s` or `1 − s` over the axes.

use faer::{Mat, MatMut};

use crate::{Encoder, Error, Grid, check};

/// Multilinear hat functions: the weights that interpolate between the nodes of a grid.
///
/// The expectation (11) decodes them exactly. A state outside the grid counts as the nearest
/// point inside it.
///
/// ```
/// use liftline_features::{Encoder, Grid, Hats};
///
/// let hats = Hats::new(Grid::even(&[(0.0, 2.0)], &[3])?);
/// assert_eq!(hats.encode(&[1.25])?, [0.0, 0.75, 0.25]);
/// # Ok::<(), liftline_features::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Hats {
    grid: Grid,
}

/// Where a value lies along one axis.
#[derive(Clone, Copy, Default)]
struct Interval {
    /// The weight of the upper knot.
    share: f64,
    /// The derivative of `share`.
    slope: f64,
    axis: usize,
    /// The distance between neighbours along the axis in the numbering of the nodes.
    stride: usize,
}

/// The lowest node of the cell that holds a state, and the axes along which the cell extends.
struct Cell {
    origin: usize,
    intervals: smallvec::SmallVec<[Interval; 16]>,
}

impl Cell {
    /// Visits each corner with its node and the product of `factor(interval, is_upper)`.
    #[inline]
    fn corners(&self, factor: impl Fn(&Interval, bool) -> f64, mut visit: impl FnMut(usize, f64)) {
        for corner in 0..1usize << self.intervals.len() {
            // Each bit of `corner` chooses the lower or the upper knot of one axis.
            let mut node = self.origin;
            let mut product = 1.0;
            for (bit, interval) in self.intervals.iter().enumerate() {
                let upper = (corner >> bit) & 1 == 1;
                node += if upper { interval.stride } else { 0 };
                product *= factor(interval, upper);
            }
            visit(node, product);
        }
    }
}

#[inline]
fn weight(interval: &Interval, upper: bool) -> f64 {
    if upper {
        interval.share
    } else {
        1.0 - interval.share
    }
}

impl Hats {
    /// One hat on each node of `grid`.
    pub fn new(grid: Grid) -> Self {
        Self { grid }
    }

    /// The grid of nodes.
    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    #[inline]
    fn locate(&self, state: &[f64]) -> Cell {
        let mut cell = Cell {
            origin: 0,
            intervals: smallvec::SmallVec::new(),
        };

        let mut stride = 1;
        for (axis, (knots, &value)) in self.grid.axes().iter().zip(state).enumerate().rev() {
            if knots.len() > 1 {
                // Only the inner knots are searched, so the outer intervals take what lies beyond.
                let lower = knots[1..knots.len() - 1].partition_point(|&knot| knot <= value);
                let spacing = knots[lower + 1] - knots[lower];
                let share = (value - knots[lower]) / spacing;
                let slope = if (0.0..=1.0).contains(&share) {
                    spacing.recip()
                } else {
                    0.0
                };

                cell.origin += lower * stride;
                cell.intervals.push(Interval {
                    share: share.clamp(0.0, 1.0),
                    slope,
                    axis,
                    stride,
                });
            }
            stride *= knots.len();
        }
        cell
    }
}

impl Encoder for Hats {
    fn state_dim(&self) -> usize {
        self.grid.axes().len()
    }

    fn feature_dim(&self) -> usize {
        self.grid.node_count()
    }

    fn encode_into(&self, state: &[f64], features: &mut [f64]) -> Result<(), Error> {
        check::call(self, state, features)?;
        features.fill(0.0);
        self.locate(state)
            .corners(weight, |node, weight| features[node] = weight);
        Ok(())
    }

    fn linearize_into(
        &self,
        state: &[f64],
        features: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        check::jacobian(self, jacobian.shape())?;
        self.encode_into(state, features)?;
        jacobian.fill(0.0);

        // Along each axis, that axis's factor of the product is replaced by its derivative.
        let cell = self.locate(state);
        for along in &cell.intervals {
            let factor = |interval: &Interval, upper: bool| {
                if interval.axis != along.axis {
                    weight(interval, upper)
                } else if upper {
                    interval.slope
                } else {
                    -interval.slope
                }
            };
            cell.corners(factor, |node, slope| jacobian[(node, along.axis)] = slope);
        }
        Ok(())
    }

    fn encode_sparse_into(
        &self,
        state: &[f64],
        entries: &mut Vec<(usize, f64)>,
    ) -> Result<(), Error> {
        check::state(self.state_dim(), state)?;
        entries.clear();
        self.locate(state).corners(weight, |node, weight| {
            if weight > 0.0 {
                entries.push((node, weight));
            }
        });
        Ok(())
    }

    fn max_nonzeros(&self) -> usize {
        let extended = self.grid.axes().iter().filter(|knots| knots.len() > 1);
        1 << extended.count()
    }

    fn name(&self, index: usize, _: &[String]) -> String {
        self.grid.node_name("hat", index)
    }

    fn is_distribution(&self) -> bool {
        true
    }

    fn centres(&self) -> Option<Mat<f64>> {
        Some(self.grid.nodes())
    }
}
