//! Column-stochastic matrices, stored column by column without their zeros.

use faer::{Mat, MatRef};
use liftline_dynamics::check;

use crate::{Error, MAX_DENSE_WEIGHTS};

/// Columns may miss 1 by this much, as probabilities rounded to a few digits do; they are rescaled.
pub(crate) const SUM_TOLERANCE: f64 = 1e-3;
/// Columns that are this close are kept bit for bit.
const ROUNDING: f64 = 1e-10;
/// The most state-action pairs: 256 MiB of column starts.
pub(crate) const MAX_COLUMNS: usize = 1 << 25;
/// The most non-zero probabilities: 3 GiB with their rows.
const MAX_ENTRIES: usize = 1 << 28;

/// The transition probabilities of a chain with `N` states and `M` actions, (3) and (25).
///
/// It is the `N × NM` matrix `[P₁ … P_M]`: column `l·N + j` is the distribution of the next state,
/// from state `j` under action `l`. Only non-zero entries are stored, so dense and sparse chains
/// share the type. Columns that sum to within 0.001 of 1 are rescaled; others are refused.
///
/// ```
/// use liftline_models::{TransitionMatrix, faer::mat};
///
/// let chain = TransitionMatrix::from_dense(mat![[0.75, 0.5], [0.25, 0.5]].as_ref())?;
/// let mut next = [0.0; 2];
/// chain.propagate_into(&[1.0, 0.0], &[1.0], &mut next)?;
/// assert_eq!(next, [0.75, 0.25]);
/// # Ok::<(), liftline_models::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct TransitionMatrix {
    states: usize,
    /// Column `c` is the span `starts[c]..starts[c + 1]` of `rows` and `values`.
    starts: Vec<usize>,
    rows: Vec<u32>,
    values: Vec<f64>,
}

impl TransitionMatrix {
    /// From the dense `N × NM` matrix.
    pub fn from_dense(matrix: MatRef<'_, f64>) -> Result<Self, Error> {
        let (states, columns) = matrix.shape();
        check::at_least_one("the number of states", states)?;
        let whole_blocks = columns.next_multiple_of(states);
        check::size(
            "the columns of the transition matrix",
            whole_blocks,
            columns,
        )?;
        check::within(
            "the transition probabilities",
            &[states, columns],
            MAX_ENTRIES,
        )?;

        Self::from_columns(states, columns / states, |column, entries| {
            entries.extend(matrix.col(column).iter().copied().enumerate());
            Ok(())
        })
    }

    /// From `(row, column, probability)` in any order; repeated positions add up.
    pub fn from_triplets(
        states: usize,
        actions: usize,
        triplets: &[(usize, usize, f64)],
    ) -> Result<Self, Error> {
        let columns = check::within("the state-action pairs", &[states, actions], MAX_COLUMNS)?;
        for &(_, column, _) in triplets {
            let inside = column < columns;
            check::setting(
                "a column index",
                column as f64,
                inside,
                "below states × actions",
            )?;
        }

        let mut sorted = triplets.to_vec();
        sorted.sort_by_key(|&(_, column, _)| column);
        let mut remaining = sorted.into_iter().peekable();
        Self::from_columns(states, actions, |wanted, entries| {
            while let Some((row, _, p)) = remaining.next_if(|&(_, column, _)| column == wanted) {
                entries.push((row, p));
            }
            Ok(())
        })
    }

    /// Asks `fill` for the `(row, probability)` entries of each column in turn.
    ///
    /// At most 2²⁵ columns and 2²⁸ entries.
    ///
    /// # Errors
    /// [`Error::NotStochastic`] for a column that is not a distribution, and any error of `fill`.
    pub fn from_columns(
        states: usize,
        actions: usize,
        mut fill: impl FnMut(usize, &mut Vec<(usize, f64)>) -> Result<(), Error>,
    ) -> Result<Self, Error> {
        let columns = check::within("the state-action pairs", &[states, actions], MAX_COLUMNS)?;
        check::at_least_one("the number of state-action pairs", columns)?;
        let mut matrix = Self {
            states,
            starts: vec![0],
            rows: Vec::new(),
            values: Vec::new(),
        };

        let mut entries = Vec::new();
        for column in 0..columns {
            entries.clear();
            fill(column, &mut entries)?;
            matrix.push_column(&mut entries)?;
        }
        Ok(matrix)
    }

    /// Appends the column with the `(row, probability)` entries, which may come in any order.
    #[inline]
    fn push_column(&mut self, entries: &mut Vec<(usize, f64)>) -> Result<(), Error> {
        entries.retain(|&(_, p)| p != 0.0);
        entries.sort_by_key(|&(row, _)| row);

        // The column must be a distribution.
        let sum: f64 = entries.iter().map(|&(_, p)| p).sum();
        let miss = (sum - 1.0).abs();
        if !entries.iter().all(|&(_, p)| p > 0.0) || miss > SUM_TOLERANCE {
            let column = self.column_count();
            return Err(Error::NotStochastic { column, sum });
        }
        let stored = self.nonzeros() + entries.len();
        check::within("the transition probabilities", &[stored], MAX_ENTRIES)?;

        // Store it rescaled, with the entries of one row added up.
        let scale = if miss > ROUNDING { sum } else { 1.0 };
        for repeats in entries.chunk_by(|(a, _), (b, _)| a == b) {
            let (row, _) = repeats[0];
            let inside = row < self.states;
            check::setting(
                "a row index",
                row as f64,
                inside,
                "below the number of states",
            )?;

            let probability: f64 = repeats.iter().map(|&(_, p)| p).sum();
            self.rows.push(row as u32);
            self.values.push(probability / scale);
        }
        self.starts.push(self.rows.len());
        Ok(())
    }

    #[inline]
    fn column_count(&self) -> usize {
        self.starts.len() - 1
    }

    /// The number of states, `N`.
    #[inline]
    pub fn states(&self) -> usize {
        self.states
    }

    /// The number of actions, `M`; 1 for an autonomous chain.
    #[inline]
    pub fn actions(&self) -> usize {
        self.column_count() / self.states
    }

    /// The number of non-zero probabilities.
    pub fn nonzeros(&self) -> usize {
        self.values.len()
    }

    /// The increasing rows and the probabilities of one column; empty past the last column.
    #[doc(hidden)]
    #[inline]
    pub fn column(&self, column: usize) -> (&[u32], &[f64]) {
        match self.starts.get(column..) {
            Some(&[start, end, ..]) => (&self.rows[start..end], &self.values[start..end]),
            _ => (&[], &[]),
        }
    }

    /// [`Self::column`] for each column in `range` that there is.
    #[doc(hidden)]
    #[inline]
    pub fn columns(&self, range: std::ops::Range<usize>) -> impl Iterator<Item = (&[u32], &[f64])> {
        let end = range.end.min(self.column_count());
        let starts = self.starts.get(range.start..=end).unwrap_or_default();
        starts
            .windows(2)
            .map(|span| (&self.rows[span[0]..span[1]], &self.values[span[0]..span[1]]))
    }

    /// The non-zero `(row, probability)` entries of one column; none past the last column.
    #[inline]
    pub fn entries(&self, column: usize) -> impl Iterator<Item = (usize, f64)> {
        let (rows, values) = self.column(column);
        rows.iter()
            .map(|&row| row as usize)
            .zip(values.iter().copied())
    }

    /// The non-zero entries as `(row, column, probability)`, column by column.
    pub fn triplets(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        (0..self.column_count())
            .flat_map(|column| self.entries(column).map(move |(row, p)| (row, column, p)))
    }

    /// The dense `N × NM` matrix, if it is within [`MAX_DENSE_WEIGHTS`].
    pub fn to_dense(&self) -> Result<Mat<f64>, Error> {
        let columns = self.column_count();
        check::within(
            "the dense transition matrix",
            &[self.states, columns],
            MAX_DENSE_WEIGHTS,
        )?;

        let mut dense = Mat::zeros(self.states, columns);
        for (row, column, p) in self.triplets() {
            dense[(row, column)] = p;
        }
        Ok(dense)
    }

    /// The autonomous chain that results when actions are drawn from the distribution `actions`.
    pub fn under(&self, actions: &[f64]) -> Result<Self, Error> {
        check::vector("the distribution over actions", self.actions(), actions)?;

        // Σₗ γₗ Pₗ
        Self::from_columns(self.states, 1, |state, entries| {
            for (action, share) in actions.iter().enumerate() {
                let column = self.entries(action * self.states + state);
                entries.extend(column.map(|(row, p)| (row, share * p)));
            }
            Ok(())
        })
    }

    /// Writes the next distribution, (4) and (25). An autonomous chain takes `actions = &[1.0]`.
    pub fn propagate_into(
        &self,
        distribution: &[f64],
        actions: &[f64],
        next: &mut [f64],
    ) -> Result<(), Error> {
        check::vector("the distribution", self.states, distribution)?;
        check::vector("the distribution over actions", self.actions(), actions)?;
        check::size("the next distribution", self.states, next.len())?;

        // π⁺ = Σₗ γₗ Pₗ π, over the actions and states that have any probability.
        next.fill(0.0);
        for (action, &share) in actions.iter().enumerate() {
            if share == 0.0 {
                continue;
            }
            for (state, &mass) in distribution.iter().enumerate() {
                if mass == 0.0 {
                    continue;
                }
                for (row, p) in self.entries(action * self.states + state) {
                    next[row] += share * mass * p;
                }
            }
        }

        Ok(check::finite("the next distribution", next)?)
    }
}
