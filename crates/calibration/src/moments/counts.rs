//! The sums as sparse matrices, for chains on cells or hats, where a sample excites few regressors.

use std::ops::Range;

use faer::Mat;
use liftline_dynamics::check;
use liftline_models::Structure;
use rustc_hash::FxHashMap;

use super::{Gram, Samples};
use crate::Error;

/// The most distinct non-zero moments: about 2 GiB of them.
const MAX_ENTRIES: usize = 1 << 26;
/// The most non-zero regressors of one sample.
const MAX_NONZEROS: usize = 256;
/// A hashed addition costs about as much as 16² in a matrix product, and both forms take a number
/// of additions that is the square of the regressors they touch. So sparse sums are faster where
/// only one regressor in this many is non-zero.
const MIN_SPARSITY: usize = 16;

/// The fields are those of [`Gram`].
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Counts {
    /// The lower triangle only.
    pub(crate) gram: Sparse,
    pub(crate) cross: Sparse,
    pub(crate) energy: f64,
}

/// The most regressors of a chain that are non-zero for one sample.
pub(super) fn max_nonzeros(structure: &Structure) -> usize {
    let of_states = structure.encoder().max_nonzeros();
    match structure.input_encoder() {
        Some(actions) => of_states * actions.max_nonzeros(),
        None => of_states,
    }
}

impl Counts {
    /// Whether sparse sums are the better form for `structure`.
    pub(super) fn suits(structure: &Structure) -> bool {
        let nonzeros = max_nonzeros(structure);
        structure.kind().is_markov()
            && nonzeros <= MAX_NONZEROS
            && MIN_SPARSITY * nonzeros <= structure.regressor_dim()
    }

    /// The sums over the samples in `range`.
    pub(super) fn of(
        structure: &Structure,
        samples: Samples<'_>,
        range: Range<usize>,
    ) -> Result<Self, Error> {
        let encoder = structure.encoder();
        let states = structure.feature_dim();
        let data = samples.transitions;
        let mut counts = Self::default();

        // Sparse vectors, as (index, value). A chain without inputs has a single action.
        let mut features = Vec::new();
        let mut next_features = Vec::new();
        let mut actions = vec![(0, 1.0)];
        let mut regressors = Vec::new();

        for k in range {
            encoder.encode_sparse_into(&data.states()[k], &mut features)?;
            encoder.encode_sparse_into(&data.next()[k], &mut next_features)?;
            if let Some(input_encoder) = structure.input_encoder() {
                input_encoder.encode_sparse_into(&data.inputs()[k], &mut actions)?;
            }

            // φ = γ ⊗ z
            regressors.clear();
            for &(action, gamma) in &actions {
                for &(state, z) in &features {
                    regressors.push((action * states + state, gamma * z));
                }
            }

            counts.add(samples.weight(k), &regressors, &next_features);
            check_entries(counts.len())?;
        }
        Ok(counts)
    }

    /// Adds one sample.
    fn add(&mut self, weight: f64, regressors: &[(usize, f64)], next_features: &[(usize, f64)]) {
        for &(row, phi) in regressors {
            for &(column, other) in regressors {
                if column <= row {
                    self.gram
                        .add(row as u32, column as u32, weight * phi * other);
                }
            }
            for &(next, z) in next_features {
                self.cross.add(row as u32, next as u32, weight * phi * z);
            }
        }
        self.energy += weight * next_features.iter().map(|(_, z)| z * z).sum::<f64>();
    }

    fn len(&self) -> usize {
        self.gram.len() + self.cross.len()
    }

    pub(super) fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check_entries(self.len() + other.len())?;
        self.gram.merge(&other.gram);
        self.cross.merge(&other.cross);
        self.energy += other.energy;
        Ok(())
    }

    pub(super) fn scale(&mut self, factor: f64) {
        self.gram.scale(factor);
        self.cross.scale(factor);
        self.energy *= factor;
    }

    pub(super) fn to_gram(&self, regressors: usize, features: usize) -> Gram {
        let mut dense = Gram {
            gram: self.gram.to_dense(regressors, regressors),
            cross: self.cross.to_dense(regressors, features),
            energy: self.energy,
        };
        dense.mirror();
        dense
    }
}

#[inline]
fn check_entries(count: usize) -> Result<(), Error> {
    check::within("the non-zero moments", &[count], MAX_ENTRIES)?;
    Ok(())
}

/// A sparse matrix that is added to in any order.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Sparse {
    /// By `(row, column)`.
    values: FxHashMap<(u32, u32), f64>,
}

/// An entry of a [`Sparse`] matrix.
pub(crate) struct Entry {
    pub(crate) row: u32,
    pub(crate) column: u32,
    pub(crate) value: f64,
}

impl Sparse {
    #[inline]
    pub(super) fn add(&mut self, row: u32, column: u32, value: f64) {
        *self.values.entry((row, column)).or_default() += value;
    }

    /// The entries, row after row. The fixed order makes sums over them reproducible.
    pub(crate) fn sorted(&self) -> Vec<Entry> {
        let mut entries: Vec<Entry> = self
            .values
            .iter()
            .map(|(&(row, column), &value)| Entry { row, column, value })
            .collect();
        entries.sort_unstable_by_key(|entry| (entry.row, entry.column));
        entries
    }

    fn len(&self) -> usize {
        self.values.len()
    }

    fn merge(&mut self, other: &Self) {
        // Inserting in another table's order is quadratic unless the room is there already.
        self.values.reserve(other.len());
        for (&(row, column), &value) in &other.values {
            self.add(row, column, value);
        }
    }

    fn scale(&mut self, factor: f64) {
        for value in self.values.values_mut() {
            *value *= factor;
        }
    }

    fn to_dense(&self, rows: usize, columns: usize) -> Mat<f64> {
        let mut dense = Mat::zeros(rows, columns);
        for (&(row, column), &value) in &self.values {
            dense[(row as usize, column as usize)] = value;
        }
        dense
    }
}
