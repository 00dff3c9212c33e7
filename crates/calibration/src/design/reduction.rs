//! The principal components of a wide state, on which features are placed as in DMD.

use faer::{Mat, MatRef, Side};

use crate::Error;

/// With a rank, an embedded state longer than this is reduced before any feature sees it.
pub(crate) const WIDE_STATE: usize = 512;
/// The components are found from this many points at most.
pub(super) const MAX_POINTS: usize = 1024;
/// A component with less than this share of the largest variance is rounding.
const ROUNDING: f64 = 1e-13;

/// The maps between a state and its leading components, which lie within [−1, 1] on the points.
pub(super) struct Components {
    /// One column for each: its value is the product of that column with the state.
    pub(super) directions: Mat<f64>,
    /// One column for each: the state is about their sum, each times its value.
    pub(super) shapes: Mat<f64>,
    /// The components of each point, one column a point.
    pub(super) of_points: Mat<f64>,
}

impl Components {
    /// Up to `rank` components of centred `points`, which are columns.
    pub(super) fn of(points: MatRef<'_, f64>, rank: usize) -> Result<Self, Error> {
        // The method of snapshots: with Xᵀ X = V Σ² Vᵀ, the directions are X V Σ⁻¹.
        let breakdown = Error::Breakdown {
            what: "the principal components",
        };
        let eigen = (points.transpose() * points).self_adjoint_eigen(Side::Lower);
        let eigen = eigen.or(Err(breakdown))?;

        // The eigenvalues ascend. A constant state still gets one component, which is zero.
        let count = points.ncols();
        let largest = eigen.S()[count - 1];
        let is_real = |&k: &usize| k + 1 == count || eigen.S()[k] > ROUNDING * largest;
        let leading: Vec<usize> = (0..count).rev().take_while(is_real).take(rank).collect();
        let inverse_length = |k: usize| {
            if eigen.S()[k] > 0.0 {
                eigen.S()[k].sqrt().recip()
            } else {
                0.0
            }
        };
        let combinations = Mat::from_fn(count, leading.len(), |i, k| {
            eigen.U()[(i, leading[k])] * inverse_length(leading[k])
        });
        let unit_directions = points * combinations;

        let values = unit_directions.transpose() * points;
        let reach = |row: faer::RowRef<'_, f64>| Some(row.norm_max()).filter(|&reach| reach > 0.0);
        let reaches: Vec<f64> = values
            .row_iter()
            .map(|row| reach(row).unwrap_or(1.0))
            .collect();
        let (dim, kept) = unit_directions.shape();
        Ok(Self {
            directions: Mat::from_fn(dim, kept, |i, k| unit_directions[(i, k)] / reaches[k]),
            shapes: Mat::from_fn(dim, kept, |i, k| unit_directions[(i, k)] * reaches[k]),
            of_points: Mat::from_fn(kept, count, |k, j| values[(k, j)] / reaches[k]),
        })
    }
}
