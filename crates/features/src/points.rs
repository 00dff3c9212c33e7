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
    extent: f64,
}

impl Points {
    pub(crate) fn new(what: &'static str, columns: MatRef<'_, f64>) -> Result<Self, Error> {
        let dim = check::state_dim(columns.nrows())?;
        check::count(what, &[dim, columns.ncols()], check::MAX_VALUES)?;
        check::matrix(what, columns)?;
        let values: Vec<f64> = columns
            .col_iter()
            .flat_map(|column| column.iter().copied())
            .collect();
        let extent = values
            .iter()
            .enumerate()
            .map(|(k, value)| (value - values[k % dim]).abs())
            .fold(0.0, f64::max);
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
        let offsets = state
            .iter()
            .zip(&self.values)
            .map(|(x, first)| 0.5 * x - 0.5 * first);
        let distance = offsets
            .clone()
            .fold(0.0, |far: f64, offset| far.max(offset.abs()));
        let horizon = HORIZON * self.extent.max(reach);
        if distance <= horizon {
            return Scratch::from_slice(state);
        }
        offsets
            .zip(&self.values)
            .map(|(offset, first)| first + offset / distance * horizon)
            .collect()
    }

    /// The index of the point nearest to `state`; the first of equals.
    pub(crate) fn nearest(&self, state: &[f64]) -> usize {
        let state = self.pull_in(state, 0.0);
        // In units of the extent, so that neither huge nor tiny scales leave the range of f64.
        let unit = self.extent.max(f64::MIN_POSITIVE).recip();
        let distance = |point: &[f64]| {
            point
                .iter()
                .zip(&state)
                .map(|(c, x)| ((c - x) * unit).powi(2))
                .sum::<f64>()
        };
        self.iter()
            .map(distance)
            .enumerate()
            .min_by(|a, b| a.1.total_cmp(&b.1))
            .map_or(0, |(index, _)| index)
    }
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
    rows.iter()
        .try_for_each(|row| check::size(what, width, row.len()))?;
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
