//! Sets of centres or frequencies, and distances to them.

use faer::{Mat, MatRef};
use serde::{Deserialize, Serialize};

use crate::{Error, Scratch, check};

/// Beyond this many times the extent of the points, squared distances no longer tell them apart.
const HORIZON: f64 = 1e7;

/// A non-empty set of finite points, each contiguous in memory. Files hold it as a list of lists.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<Vec<f64>>", into = "Vec<Vec<f64>>")]
pub(crate) struct Points {
    dim: usize,
    values: Vec<f64>,
    /// The largest difference of any coordinate from that of the first point.
    extent: f64,
}

impl Points {
    pub(crate) fn new(what: &'static str, columns: MatRef<'_, f64>) -> Result<Self, Error> {
        let dim = check::state_dim(columns.nrows())?;
        check::count(what, &[dim, columns.ncols()], check::MAX_VALUES)?;
        check::matrix(what, columns)?;

        let mut values = Vec::with_capacity(dim * columns.ncols());
        let mut extent: f64 = 0.0;
        for point in columns.col_iter() {
            for (j, &value) in point.iter().enumerate() {
                values.push(value);
                extent = extent.max((value - columns[(j, 0)]).abs());
            }
        }
        Ok(Self {
            dim,
            values,
            extent,
        })
    }

    pub(crate) fn dim(&self) -> usize {
        self.dim
    }

    pub(crate) fn len(&self) -> usize {
        self.values.len() / self.dim
    }

    pub(crate) fn iter(&self) -> std::slice::ChunksExact<'_, f64> {
        self.values.chunks_exact(self.dim)
    }

    pub(crate) fn as_mat(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.values, self.dim, self.len())
    }

    /// `state`, or if it is extremely far away, a nearer point in the same direction.
    /// `reach` is any other length that has to count as near.
    pub(crate) fn pull_in(&self, state: &[f64], reach: f64) -> Scratch {
        // Half the way from the first point to the state, since the whole way could overflow.
        let first = &self.values[..self.dim];
        let offsets = || {
            state
                .iter()
                .zip(first)
                .map(|(x, first)| 0.5 * x - 0.5 * first)
        };
        let distance = offsets().map(f64::abs).fold(0.0, f64::max);

        let horizon = HORIZON * self.extent.max(reach);
        if distance <= horizon {
            return Scratch::from_slice(state);
        }
        offsets()
            .zip(first)
            .map(|(offset, first)| first + offset / distance * horizon)
            .collect()
    }

    /// The index of the point nearest to `state`; the first of equals.
    pub(crate) fn nearest(&self, state: &[f64]) -> usize {
        let state = self.pull_in(state, 0.0);

        // In units of the extent, so that neither huge nor tiny scales leave the range of f64.
        let per_extent = self.extent.max(f64::MIN_POSITIVE).recip();
        let distance = |point: &[f64]| {
            let differences = point.iter().zip(&state).map(|(c, x)| (c - x) * per_extent);
            differences.map(|difference| difference.powi(2)).sum()
        };
        index_of_least(self.iter().map(distance))
    }
}

/// The position of the least of `values`; the first of equals.
#[inline]
pub(crate) fn index_of_least(values: impl Iterator<Item = f64>) -> usize {
    let least = values.enumerate().min_by(|(_, a), (_, b)| a.total_cmp(b));
    least.map_or(0, |(index, _)| index)
}

/// A unit in which `largest` is 1, unless that is too small to divide by.
pub(crate) fn unit_of(largest: f64) -> f64 {
    if largest.is_normal() { largest } else { 1.0 }
}

#[inline]
pub(crate) fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum()
}

/// The matrix whose rows are `rows`.
pub(crate) fn from_rows(what: &'static str, rows: &[Vec<f64>]) -> Result<Mat<f64>, Error> {
    let width = rows.first().map_or(0, Vec::len);
    for row in rows {
        check::size(what, width, row.len())?;
    }
    Ok(Mat::from_fn(rows.len(), width, |i, j| rows[i][j]))
}

/// The rows of `matrix`, as files hold them.
pub fn to_rows(matrix: MatRef<'_, f64>) -> Vec<Vec<f64>> {
    matrix
        .row_iter()
        .map(|row| row.iter().copied().collect())
        .collect()
}

impl TryFrom<Vec<Vec<f64>>> for Points {
    type Error = Error;

    fn try_from(points: Vec<Vec<f64>>) -> Result<Self, Error> {
        Self::new("the points", from_rows("a point", &points)?.transpose())
    }
}

impl From<Points> for Vec<Vec<f64>> {
    fn from(points: Points) -> Self {
        points.iter().map(<[f64]>::to_vec).collect()
    }
}
