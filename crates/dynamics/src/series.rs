//! Sequences of vectors.

use std::ops::{Index, Range};

use faer::MatRef;

use crate::{Error, check};

/// A sequence of finite vectors of one dimension, stored end to end.
///
/// ```
/// use liftline_dynamics::Series;
///
/// let mut series = Series::from_samples(2, [[1.0, 2.0]])?;
/// series.push(&[3.0, 4.0])?;
/// assert_eq!(series[1], [3.0, 4.0]);
/// assert_eq!(series.as_flat(), [1.0, 2.0, 3.0, 4.0]);
/// # Ok::<(), liftline_dynamics::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Series {
    dim: usize,
    len: usize,
    values: Vec<f64>,
}

impl Series {
    /// An empty series of `dim`-vectors.
    pub fn new(dim: usize) -> Self {
        Self {
            dim,
            len: 0,
            values: Vec::new(),
        }
    }

    /// `len` vectors of dimension zero: the inputs of a system that has none.
    pub fn blank(len: usize) -> Self {
        Self {
            dim: 0,
            len,
            values: Vec::new(),
        }
    }

    /// Splits `values` into consecutive `dim`-vectors.
    pub fn from_flat(dim: usize, values: Vec<f64>) -> Result<Self, Error> {
        check::at_least_one("the dimension of a series", dim)?;
        let len = values.len().div_ceil(dim);
        check::vector("the values of a series", len * dim, &values)?;
        Ok(Self { dim, len, values })
    }

    /// Collects `dim`-vectors.
    pub fn from_samples(
        dim: usize,
        samples: impl IntoIterator<Item = impl AsRef<[f64]>>,
    ) -> Result<Self, Error> {
        let mut series = Self::new(dim);
        for sample in samples {
            series.push(sample.as_ref())?;
        }
        Ok(series)
    }

    /// Appends one vector.
    #[inline]
    pub fn push(&mut self, sample: &[f64]) -> Result<(), Error> {
        check::vector("a sample", self.dim, sample)?;
        self.values.extend_from_slice(sample);
        self.len = self.len.saturating_add(1);
        Ok(())
    }

    /// Appends all of `other`.
    pub fn append(&mut self, other: &Self) -> Result<(), Error> {
        check::size("the dimension of a series", self.dim, other.dim)?;
        self.values.extend_from_slice(&other.values);
        self.len = self.len.saturating_add(other.len);
        Ok(())
    }

    /// Removes every vector, and keeps their room.
    pub fn clear(&mut self) {
        self.values.clear();
        self.len = 0;
    }

    /// The length of each vector.
    #[inline]
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// The number of vectors.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no vectors.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Vector `k`, if there is one.
    #[inline]
    pub fn get(&self, k: usize) -> Option<&[f64]> {
        if k < self.len { Some(&self[k]) } else { None }
    }

    /// The last vector, if there is one.
    pub fn last(&self) -> Option<&[f64]> {
        self.get(self.len.checked_sub(1)?)
    }

    /// The vectors in order.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &[f64]> + ExactSizeIterator + Clone {
        (0..self.len).map(|k| &self[k])
    }

    /// A copy of the vectors whose index is in `range`.
    pub fn slice(&self, range: Range<usize>) -> Self {
        let end = range.end.min(self.len);
        let start = range.start.min(end);
        let values = self.values[start * self.dim..end * self.dim].to_vec();
        Self {
            dim: self.dim,
            len: end - start,
            values,
        }
    }

    /// All values, one vector after another.
    #[inline]
    pub fn as_flat(&self) -> &[f64] {
        &self.values
    }

    /// The series as a matrix with one column per vector.
    pub fn as_mat(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.values, self.dim, self.len)
    }
}

/// Panics past the end, as a slice does; [`Series::get`] does not.
impl Index<usize> for Series {
    type Output = [f64];

    #[inline]
    fn index(&self, k: usize) -> &[f64] {
        &self.values[k * self.dim..(k + 1) * self.dim]
    }
}
