//! The frequency count (9): each column of `P` is the mean of the next distributions `z⁺`, weighted
//! by how much each sample belongs to that column.
//!
//! ```text
//! Pᵢⱼ = Σ w φⱼ z⁺ᵢ / Σ w φⱼ
//! ```
//!
//! The numerators are the cross moments. As `z⁺` sums to 1, the denominator is their sum over `i`.

use liftline_models::{Structure, TransitionMatrix};

use crate::Error;
use crate::moments::{Counts, Moments};
use crate::report::FitReport;

/// A smaller share of the total weight than this has underflowed, and counts as no visit.
const LEAST_VISITS: f64 = 1e-300;

/// A counted transition matrix, with its report.
pub(crate) struct Counted {
    pub(crate) matrix: TransitionMatrix,
    pub(crate) report: FitReport,
}

/// Counts. The reported condition is the ratio of the most to the least visited column.
pub(crate) fn solve(moments: &Moments) -> Result<Counted, Error> {
    let structure = moments.structure();
    let mut visits = Visits::default();

    let (matrix, loss) = if let Some(counts) = moments.counts() {
        let mut rest = counts.cross.sorted().into_iter().peekable();
        let matrix = visits.normalise(structure, moments.weight(), |column, entries| {
            while let Some(entry) = rest.next_if(|entry| entry.row as usize == column) {
                entries.push((entry.column as usize, entry.value));
            }
        })?;
        let loss = sparse_loss(counts, &matrix) / moments.weight();
        (matrix, loss)
    } else {
        let means = moments.means()?;
        let unvisited = means.unvisited(structure);
        let matrix = visits.normalise(structure, 1.0, |column, entries| {
            if !unvisited[column] {
                let counts = means.cross.row(column).iter();
                entries.extend(counts.map(|count| count.max(0.0)).enumerate());
            }
        })?;
        let loss = means.loss(matrix.to_dense()?.as_ref());
        (matrix, loss)
    };

    // The Gram matrix of indicators is diagonal, so its rank is known.
    let mut report = FitReport::direct(loss);
    if moments.is_indicator() {
        report.rank = Some(structure.regressor_dim() - visits.unvisited.len());
    }
    if visits.most > 0.0 {
        report.condition = visits.most / visits.least;
    }
    report.unvisited = visits.unvisited;
    Ok(Counted { matrix, report })
}

/// How often the columns were visited.
struct Visits {
    unvisited: Vec<usize>,
    /// The extremes over the other columns.
    least: f64,
    most: f64,
}

impl Default for Visits {
    fn default() -> Self {
        Self {
            unvisited: Vec::new(),
            least: f64::INFINITY,
            most: 0.0,
        }
    }
}

impl Visits {
    /// Builds the matrix from the `(next state, count)` that `fill` gives for each column in turn.
    /// All counts add up to `total`.
    fn normalise(
        &mut self,
        structure: &Structure,
        total: f64,
        mut fill: impl FnMut(usize, &mut Vec<(usize, f64)>),
    ) -> Result<TransitionMatrix, Error> {
        let states = structure.feature_dim();
        let matrix =
            TransitionMatrix::from_columns(states, structure.blocks(), |column, entries| {
                fill(column, entries);

                let visits: f64 = entries.iter().map(|&(_, count)| count).sum();
                if visits > LEAST_VISITS * total {
                    for (_, count) in entries.iter_mut() {
                        *count /= visits;
                    }
                    self.least = self.least.min(visits);
                    self.most = self.most.max(visits);
                } else {
                    // With no data, the chain stays where it is.
                    *entries = vec![(column % states, 1.0)];
                    self.unvisited.push(column);
                }
                Ok(())
            })?;
        Ok(matrix)
    }
}

/// `Σ w ‖z⁺ − P φ‖² = energy − 2 Σⱼᵢ crossⱼᵢ Pᵢⱼ + Σⱼₖ gramⱼₖ (Pᵀ P)ⱼₖ`.
fn sparse_loss(counts: &Counts, matrix: &TransitionMatrix) -> f64 {
    let probability = |to: u32, from: u32| {
        let (rows, values) = matrix.column(from as usize);
        rows.binary_search(&to).map_or(0.0, |at| values[at])
    };

    let mut explained = 0.0;
    for entry in counts.cross.sorted() {
        explained += entry.value * probability(entry.column, entry.row);
    }

    let mut predicted = 0.0;
    for entry in counts.gram.sorted() {
        let (rows, values) = matrix.column(entry.row as usize);
        let mut overlap = 0.0;
        for (&to, p) in rows.iter().zip(values) {
            overlap += p * probability(to, entry.column);
        }

        // Only the lower triangle is stored, so an entry off the diagonal stands for two.
        let copies = if entry.row == entry.column { 1.0 } else { 2.0 };
        predicted += entry.value * overlap * copies;
    }

    (counts.energy - 2.0 * explained + predicted).max(0.0)
}
