//! Sparse sums for chains on cells or hats, and the frequency count (9).

use std::ops::Range;

use liftline_dynamics::{Status, check};
use liftline_models::{Structure, TransitionMatrix};
use rustc_hash::FxHashMap;

use super::{Gram, Moments, Samples, Sums};
use crate::{Error, FitReport};

/// The most distinct non-zero moments: about 2 GiB of them.
const MAX_ENTRIES: usize = 1 << 26;

type Column = Vec<(usize, f64)>;
pub(super) type Entries = FxHashMap<(u32, u32), f64>;

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Counts {
    /// By `(regressor, regressor)`, the lower triangle only.
    pub(super) gram: Entries,
    /// By `(regressor, next feature)`.
    pub(super) cross: Entries,
    pub(super) energy: f64,
}

/// The most regressors that are non-zero for one sample.
fn nonzeros(structure: &Structure) -> usize {
    structure.encoder().max_nonzeros()
        * structure
            .input_encoder()
            .map_or(1, |actions| actions.max_nonzeros())
}

/// The entries in a fixed order, so that sums over them are reproducible.
pub(super) fn sorted(entries: &Entries) -> Vec<(u32, u32, f64)> {
    let mut list: Vec<_> = entries
        .iter()
        .map(|(&(a, b), &value)| (a, b, value))
        .collect();
    list.sort_unstable_by_key(|&(a, b, _)| (a, b));
    list
}

impl Counts {
    /// A hashed addition costs about as much as 256 in a matrix product.
    pub(super) fn suits(structure: &Structure) -> bool {
        structure.kind().is_markov()
            && nonzeros(structure) <= 256
            && 16 * nonzeros(structure) <= structure.regressor_dim()
    }

    pub(super) fn of(
        structure: &Structure,
        samples: Samples<'_>,
        range: Range<usize>,
    ) -> Result<Self, Error> {
        let (mut counts, data, size) = (
            Self::default(),
            samples.transitions,
            structure.feature_dim(),
        );
        let (mut from, mut to, mut actions, mut regressors) =
            (Vec::new(), Vec::new(), vec![(0, 1.0)], Vec::new());
        for k in range {
            structure
                .encoder()
                .encode_sparse_into(&data.states()[k], &mut from)?;
            structure
                .encoder()
                .encode_sparse_into(&data.next()[k], &mut to)?;
            if let Some(encoder) = structure.input_encoder() {
                encoder.encode_sparse_into(&data.inputs()[k], &mut actions)?;
            }
            regressors.clear();
            regressors.extend(actions.iter().flat_map(|&(l, share)| {
                from.iter()
                    .map(move |&(j, z)| ((l * size + j) as u32, share * z))
            }));
            let weight = samples.weight(k);
            for &(row, value) in &regressors {
                for &(column, other) in regressors.iter().filter(|&&(column, _)| column <= row) {
                    *counts.gram.entry((row, column)).or_default() += weight * value * other;
                }
                for &(next, z) in &to {
                    *counts.cross.entry((row, next as u32)).or_default() += weight * value * z;
                }
            }
            counts.energy += weight * to.iter().map(|(_, z)| z * z).sum::<f64>();
            check::within("the non-zero moments", &[counts.len()], MAX_ENTRIES)?;
        }
        Ok(counts)
    }

    fn len(&self) -> usize {
        self.gram.len() + self.cross.len()
    }

    pub(super) fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check::within(
            "the non-zero moments",
            &[self.len() + other.len()],
            MAX_ENTRIES,
        )?;
        for (own, other) in [
            (&mut self.gram, &other.gram),
            (&mut self.cross, &other.cross),
        ] {
            // Inserting in another table's order is quadratic unless the room is there already.
            own.reserve(other.len());
            other
                .iter()
                .for_each(|(&key, value)| *own.entry(key).or_default() += value);
        }
        self.energy += other.energy;
        Ok(())
    }

    pub(super) fn scale(&mut self, factor: f64) {
        self.gram
            .values_mut()
            .chain(self.cross.values_mut())
            .for_each(|value| *value *= factor);
        self.energy *= factor;
    }

    pub(super) fn to_gram(&self, regressors: usize, features: usize) -> Gram {
        let mut dense = Gram::zeros(regressors, features);
        for (matrix, entries) in [
            (&mut dense.gram, &self.gram),
            (&mut dense.cross, &self.cross),
        ] {
            entries
                .iter()
                .for_each(|(&(i, j), &value)| matrix[(i as usize, j as usize)] = value);
        }
        dense.mirror();
        dense.energy = self.energy;
        dense
    }

    /// `Σ ‖z⁺ − P φ‖²`.
    fn loss(&self, matrix: &TransitionMatrix) -> f64 {
        let entry = |row: u32, column: u32| {
            let (rows, values) = matrix.column(column as usize);
            rows.binary_search(&row).map_or(0.0, |at| values[at])
        };
        let overlap = |a: u32, b: u32| {
            let (rows, values) = matrix.column(a as usize);
            rows.iter()
                .zip(values)
                .map(|(&row, p)| p * entry(row, b))
                .sum::<f64>()
        };
        let square =
            |(a, b, value): (u32, u32, f64)| value * overlap(a, b) * if a == b { 1.0 } else { 2.0 };
        let explained: f64 = sorted(&self.cross)
            .into_iter()
            .map(|(from, to, value)| value * entry(to, from))
            .sum();
        (self.energy - 2.0 * explained + sorted(&self.gram).into_iter().map(square).sum::<f64>())
            .max(0.0)
    }
}

impl Moments {
    /// Whether each sample excites a single regressor.
    pub(crate) fn is_indicator(&self) -> bool {
        self.structure.kind().is_markov() && nonzeros(&self.structure) == 1
    }

    /// Equation (9). Its conditioning is the ratio of the most to the least visited column.
    pub(crate) fn frequency_count(&self) -> Result<(TransitionMatrix, FitReport), Error> {
        let (states, actions) = (self.structure.feature_dim(), self.structure.blocks());
        let (mut unvisited, mut least, mut most) = (Vec::new(), f64::INFINITY, 0.0f64);
        let mut count = |fill: &mut dyn FnMut(usize, &mut Column)| {
            TransitionMatrix::from_columns(states, actions, |column, entries| {
                fill(column, entries);
                let visits: f64 = entries.iter().map(|&(_, count)| count).sum();
                if visits > 1e-300 {
                    entries.iter_mut().for_each(|(_, count)| *count /= visits);
                    (least, most) = (least.min(visits), most.max(visits));
                } else {
                    *entries = vec![(column % states, 1.0)];
                    unvisited.push(column);
                }
                Ok(())
            })
        };
        let (loss, matrix) = if let Sums::Counts(counts) = &self.sums {
            let mut rest = sorted(&counts.cross).into_iter().peekable();
            let matrix = count(&mut |column, entries| {
                let own = std::iter::from_fn(|| rest.next_if(|entry| entry.0 as usize == column));
                entries.extend(own.map(|(_, next, count)| (next as usize, count)));
            })?;
            (counts.loss(&matrix) / self.weight, matrix)
        } else {
            let means = self.means()?;
            let flags = means.unvisited(&self.structure);
            let matrix = count(&mut |column, entries| {
                entries.extend(
                    means
                        .cross
                        .row(column)
                        .iter()
                        .map(|count| count.max(0.0))
                        .enumerate()
                        .filter(|_| !flags[column]),
                );
            })?;
            (means.loss(matrix.to_dense()?.as_ref()), matrix)
        };
        let rank = self
            .is_indicator()
            .then_some(states * actions - unvisited.len());
        let condition = if most > 0.0 {
            most / least
        } else {
            f64::INFINITY
        };
        Ok((
            matrix,
            FitReport {
                loss,
                gap: None,
                status: Status::Converged,
                iterations: 0,
                rank,
                condition,
                unvisited,
                refinement: None,
            },
        ))
    }
}
