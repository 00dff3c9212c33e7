//! The named matrices of a file, with one for each episode.

use std::collections::HashMap;

use super::matrix::{Entries, Matrix};
use crate::{Error, MAX_COLUMNS, MAX_MATRICES, PassedOver, Result};

/// Why a variable gives no column.
pub(crate) const SINGLE_NUMBER: &str = "a single number";
pub(super) const EMPTY: &str = "empty";
pub(super) const TEXT: &str = "text";
pub(super) const COMPLEX: &str = "complex";
pub(super) const SPARSE: &str = "sparse";
pub(super) const OBJECT: &str = "an object, such as a table or a time series";
pub(super) const TOO_MANY_DIMENSIONS: &str = "too many dimensions";
pub(super) const TOO_DEEP: &str = "nested too deeply";

/// Longer names are cut, since each is repeated for every column of its array.
const MAX_NAME_CHARS: usize = 256;
/// The most variables that are remembered as passed over.
const MAX_PASSED_OVER: usize = 256;

pub(super) struct Variable {
    pub name: String,
    pub episodes: Vec<Matrix>,
    /// Whether the format says that samples are rows.
    pub has_sample_rows: bool,
    /// Whether it is another view of some variable, or text. Its columns come after all others.
    pub is_extra: bool,
    /// The first columns of the episodes as the rows of one matrix, if there is such a view.
    pub stacked: Option<Matrix>,
}

impl Variable {
    pub(super) fn new(name: &str, episodes: Vec<Matrix>) -> Self {
        let is_text =
            |first: &Matrix| matches!(first.entries, Entries::Stored(_, own) if own.is_text());
        Self {
            name: tidy(name),
            is_extra: episodes.first().is_some_and(is_text),
            episodes,
            has_sample_rows: false,
            stacked: None,
        }
    }

    /// The episodes that have any entries.
    pub(super) fn filled(&self) -> impl Iterator<Item = &Matrix> {
        self.episodes.iter().filter(|matrix| !matrix.is_empty())
    }
}

/// The variables of one file.
#[derive(Default)]
pub(crate) struct Variables {
    pub(super) list: Vec<Variable>,
    pub(super) passed_over: Vec<PassedOver>,
    places: HashMap<String, usize>,
    matrices: usize,
}

impl Variables {
    /// Counts this many matrices against the limit, before they are made.
    pub(super) fn count(&mut self, file: &str, matrices: usize) -> Result<()> {
        count_matrices(file, &mut self.matrices, matrices)
    }

    /// A name that comes again, as in a file that a logger appended to, gets further episodes.
    pub(super) fn add(&mut self, file: &str, variable: Variable) -> Result<()> {
        let place = *(self.places.entry(variable.name.clone())).or_insert(self.list.len());
        if place == MAX_COLUMNS {
            let file = file.to_owned();
            return Err(Error::TooManyColumns { file });
        }
        match self.list.get_mut(place) {
            Some(earlier) => {
                earlier.episodes.extend(variable.episodes);
                earlier.stacked = None;
            }
            None => self.list.push(variable),
        }
        Ok(())
    }

    pub(super) fn pass_over(&mut self, name: &str, reason: &'static str) {
        let name = tidy(if name.is_empty() { "the array" } else { name });
        let is_new = || self.passed_over.iter().all(|other| other.name != name);
        if self.passed_over.len() < MAX_PASSED_OVER && is_new() {
            self.passed_over.push(PassedOver { name, reason });
        }
    }
}

/// Counts `more` matrices, or any other values, of a file against the limit.
pub(super) fn count_matrices(file: &str, count: &mut usize, more: usize) -> Result<()> {
    *count = count.saturating_add(more);
    if *count <= MAX_MATRICES {
        return Ok(());
    }
    Err(Error::Unsupported {
        file: file.to_owned(),
        kind: "a file of more than two million arrays or episodes",
        remedy: "save one table with a column that labels the episodes",
    })
}

/// The shape of a MATLAB array with these `lengths`, if it is a matrix. Simulink logs a signal as
/// 1 × 1 × N, so past two dimensions the lengths of 1 are left out.
pub(super) fn matrix_shape(lengths: &[usize]) -> Option<[usize; 2]> {
    if let &[rows, columns] = lengths {
        return Some([rows, columns]);
    }
    let mut long = lengths.iter().copied().filter(|&length| length != 1);
    let shape = [long.next().unwrap_or(1), long.next().unwrap_or(1)];
    long.next().is_none().then_some(shape)
}

pub(super) fn tidy(name: &str) -> String {
    let printable = name.chars().filter(|c| !c.is_control());
    printable.take(MAX_NAME_CHARS).collect()
}
