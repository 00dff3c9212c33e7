//! The unit in which a scan delivers rows.

use liftline_dynamics::{Episode, Series};

use crate::{Result, Selection};

/// Up to [`MAX_PIECE_ROWS`](crate::MAX_PIECE_ROWS) consecutive rows of one episode.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Piece {
    /// The states and inputs; at least one row.
    pub episode: Episode,
    /// The successor of each state, with [`Selection::next`].
    pub next: Option<Series>,
    /// Whether the first row directly follows the last row of the previous piece.
    pub continues: bool,
    /// The time of each row in seconds, with [`Selection::time`]. Dates and clock times count
    /// from the first selected row of the file.
    pub times: Option<Vec<f64>>,
    /// The 0-based data row of the first row, in its file.
    pub first_row: usize,
    /// The 0-based position of the file in the source.
    pub file: usize,
    /// How much of [`Source::size`](crate::Source::size) has been read.
    pub bytes_read: u64,
}

/// Rows being gathered into series.
pub(crate) struct Samples {
    state_dim: usize,
    input_dim: usize,
    pub states: Vec<f64>,
    pub inputs: Vec<f64>,
    pub next: Vec<f64>,
}

/// The rows that were gathered.
pub(crate) struct Gathered {
    pub episode: Episode,
    pub next: Option<Series>,
}

impl Samples {
    pub(crate) fn new(selection: &Selection) -> Self {
        Self {
            state_dim: selection.states.len(),
            input_dim: selection.inputs.len(),
            states: Vec::new(),
            inputs: Vec::new(),
            next: Vec::new(),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.states.is_empty()
    }

    /// Adds a row of states, inputs and any successors.
    #[inline]
    pub(crate) fn push(&mut self, row: &[f64]) {
        // Rows are so short that a loop beats a call to copy them.
        let append = |values: &mut Vec<f64>, more: &[f64]| {
            for &value in more {
                values.push(value);
            }
        };
        let (states, rest) = row.split_at(self.state_dim);
        let (inputs, next) = rest.split_at(self.input_dim);
        append(&mut self.states, states);
        append(&mut self.inputs, inputs);
        append(&mut self.next, next);
    }

    /// Adds `count` rows of `cells`, in which the states, inputs and any successors stand at these
    /// `columns`.
    pub(crate) fn extend(&mut self, cells: &[f64], count: usize, columns: &[usize]) {
        let append = |values: &mut Vec<f64>, columns: &[usize]| {
            let first = values.len();
            values.resize(first + count * columns.len(), 0.0);
            for (k, &column) in columns.iter().enumerate() {
                let samples = values[first..].chunks_exact_mut(columns.len());
                for (sample, row) in samples.zip(cells.chunks_exact(cells.len() / count)) {
                    sample[k] = row[column];
                }
            }
        };
        let (states, rest) = columns.split_at(self.state_dim);
        let (inputs, next) = rest.split_at(self.input_dim);
        append(&mut self.states, states);
        append(&mut self.inputs, inputs);
        append(&mut self.next, next);
    }

    /// Takes the rows, and leaves nothing behind. A state that is not finite is a missing reading.
    pub(crate) fn take(&mut self) -> Result<Gathered> {
        let series = |dim, values: &mut Vec<f64>| {
            values.shrink_to_fit();
            Series::from_flat(dim, std::mem::take(values))
        };

        let inputs = match self.input_dim {
            0 => Series::blank(self.states.len() / self.state_dim),
            dim => series(dim, &mut self.inputs)?,
        };
        let episode = if self.states.iter().all(|value| value.is_finite()) {
            Episode::new(series(self.state_dim, &mut self.states)?, inputs)?
        } else {
            let reading = |value: f64| value.is_finite().then_some(value);
            let readings: Vec<_> = self.states.drain(..).map(reading).collect();
            Episode::with_gaps(self.state_dim, &readings, inputs)?
        };
        let next = if self.next.is_empty() {
            None
        } else {
            Some(series(self.state_dim, &mut self.next)?)
        };
        Ok(Gathered { episode, next })
    }
}
