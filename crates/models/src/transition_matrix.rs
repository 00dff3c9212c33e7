use faer::{Mat, MatRef};
use liftline_dynamics::check;

use crate::{Error, MAX_DENSE_WEIGHTS};

/// Columns may miss 1 by this much, as probabilities rounded to a few digits do; they are rescaled.
const SUM_TOLERANCE: f64 = 1e-3;
/// Columns that are this close are kept bit for bit.
const ROUNDING: f64 = 1e-10;
const MAX_COLUMNS: usize = 1 << 25;
const MAX_ENTRIES: usize = 1 << 28;

/// The transition probabilities of a chain with `N` states and `M` actions, (3) and (25).
///
/// It is the `N × NM` matrix `[P₁ … P_M]`: column `l·N + j` is the distribution of the next state,
/// from state `j` under action `l`. Only non-zero entries are stored, so dense and sparse chains
/// share the type. Columns that sum to within 0.001 of 1 are rescaled; others are refused.
#[derive(Clone, Debug, PartialEq)]
pub struct TransitionMatrix {
    states: usize,
    starts: Vec<usize>,
    rows: Vec<u32>,
    values: Vec<f64>,
}

impl TransitionMatrix {
    /// From the dense `N × NM` matrix.
    pub fn from_dense(matrix: MatRef<'_, f64>) -> Result<Self, Error> {
        let (states, columns) = matrix.shape();
        check::at_least_one("the number of states", states)?;
        check::size(
            "the columns of the transition matrix",
            columns.next_multiple_of(states),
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
            check::setting(
                "a column index",
                column as f64,
                column < columns,
                "below states × actions",
            )?;
        }
        let mut sorted = triplets.to_vec();
        sorted.sort_by_key(|&(_, column, _)| column);
        let mut rest = sorted.into_iter().peekable();
        Self::from_columns(states, actions, |column, entries| {
            entries.extend(
                std::iter::from_fn(|| rest.next_if(|entry| entry.1 == column))
                    .map(|(row, _, p)| (row, p)),
            );
            Ok(())
        })
    }

    /// Asks `fill` for the `(row, probability)` entries of each column in turn.
    ///
    /// At most 2²⁵ columns and 2²⁸ entries.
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
            entries.retain(|&(_, p)| p != 0.0);
            entries.sort_by_key(|&(row, _)| row);
            let sum: f64 = entries.iter().map(|&(_, p)| p).sum();
            if !entries.iter().all(|&(_, p)| p > 0.0) || (sum - 1.0).abs() > SUM_TOLERANCE {
                return Err(Error::NotStochastic { column, sum });
            }
            check::within(
                "the transition probabilities",
                &[matrix.rows.len() + entries.len()],
                MAX_ENTRIES,
            )?;
            let scale = if (sum - 1.0).abs() > ROUNDING {
                sum
            } else {
                1.0
            };
            for run in entries.chunk_by(|a, b| a.0 == b.0) {
                check::setting(
                    "a row index",
                    run[0].0 as f64,
                    run[0].0 < states,
                    "below the number of states",
                )?;
                matrix.rows.push(run[0].0 as u32);
                matrix
                    .values
                    .push(run.iter().map(|&(_, p)| p).sum::<f64>() / scale);
            }
            matrix.starts.push(matrix.rows.len());
        }
        Ok(matrix)
    }

    /// The number of states, `N`.
    #[inline]
    pub fn states(&self) -> usize {
        self.states
    }

    /// The number of actions, `M`; 1 for an autonomous chain.
    #[inline]
    pub fn actions(&self) -> usize {
        (self.starts.len() - 1) / self.states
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
        let starts = self
            .starts
            .get(range.start..=range.end.min(self.starts.len() - 1))
            .unwrap_or_default();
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
        (0..self.starts.len() - 1)
            .flat_map(|column| self.entries(column).map(move |(row, p)| (row, column, p)))
    }

    /// The dense `N × NM` matrix, if it is within [`MAX_DENSE_WEIGHTS`].
    pub fn to_dense(&self) -> Result<Mat<f64>, Error> {
        check::within(
            "the dense transition matrix",
            &[self.states, self.starts.len() - 1],
            MAX_DENSE_WEIGHTS,
        )?;
        let mut dense = Mat::zeros(self.states, self.starts.len() - 1);
        self.triplets()
            .for_each(|(row, column, p)| dense[(row, column)] = p);
        Ok(dense)
    }

    /// The autonomous chain that results when actions are drawn from the distribution `actions`.
    pub fn under(&self, actions: &[f64]) -> Result<Self, Error> {
        check::vector("the distribution over actions", self.actions(), actions)?;
        Self::from_columns(self.states, 1, |state, entries| {
            for (action, share) in actions.iter().enumerate() {
                entries.extend(
                    self.entries(action * self.states + state)
                        .map(|(row, p)| (row, share * p)),
                );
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
        next.fill(0.0);
        for (action, &share) in actions
            .iter()
            .enumerate()
            .filter(|&(_, &share)| share != 0.0)
        {
            for (state, &mass) in distribution
                .iter()
                .enumerate()
                .filter(|&(_, &mass)| mass != 0.0)
            {
                self.entries(action * self.states + state)
                    .for_each(|(row, p)| next[row] += share * mass * p);
            }
        }
        Ok(check::finite("the next distribution", next)?)
    }
}
