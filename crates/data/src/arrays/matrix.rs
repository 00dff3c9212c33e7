//! A matrix that views the bytes of its file, or an array that another library holds.

use std::{io, ops::Range, rc::Rc, sync::Arc};

use super::{Arrays, element::Element};
use crate::{Cells, Place};

/// A vector holds times if it has this many entries, of which nine in ten follow the last by about
/// the same step.
const LEAST_TIMES: usize = 8;
const STEP_SHARE: f64 = 0.1;
/// Only this many entries are looked at.
const CHECKED_TIMES: usize = 200;

/// Where entries are kept.
#[derive(Clone)]
pub(super) enum Entries {
    /// Places count its bytes.
    Stored(Rc<Vec<u8>>, Element),
    /// The array with this number. Places count its entries.
    Lent(Arc<dyn Arrays>, usize),
}

#[derive(Clone)]
pub(super) struct Matrix {
    pub entries: Entries,
    /// The place of the first entry.
    pub offset: usize,
    pub shape: [usize; 2],
    /// The places from one row to the next, and from one column to the next.
    pub strides: [usize; 2],
}

impl Matrix {
    /// The matrix that is stored column by column from `offset` on.
    pub(super) fn by_columns(
        bytes: Rc<Vec<u8>>,
        element: Element,
        offset: usize,
        shape: [usize; 2],
    ) -> Self {
        Self {
            entries: Entries::Stored(bytes, element),
            offset,
            shape,
            strides: [element.size, element.size.saturating_mul(shape[0])],
        }
    }

    /// The matrix of these `numbers`, column by column.
    pub(super) fn of_numbers(numbers: impl Iterator<Item = f64>, shape: [usize; 2]) -> Self {
        let bytes: Vec<u8> = numbers.flat_map(f64::to_le_bytes).collect();
        Self::by_columns(Rc::new(bytes), Element::DOUBLE, 0, shape)
    }

    pub(super) fn empty() -> Self {
        Self::of_numbers(std::iter::empty(), [0, 0])
    }

    pub(super) fn is_empty(&self) -> bool {
        self.shape.contains(&0)
    }

    /// The number of samples in it.
    pub(super) fn rows(&self) -> usize {
        if self.is_empty() { 0 } else { self.shape[0] }
    }

    pub(super) fn is_vector(&self) -> bool {
        self.shape.contains(&1)
    }

    pub(super) fn holds_text(&self) -> bool {
        matches!(self.cells(0..0, 0), Ok(Cells::Text(_)))
    }

    pub(super) fn transpose(&mut self) {
        self.shape.reverse();
        self.strides.reverse();
    }

    /// The entries of a `column` in these `rows`.
    pub(super) fn cells(&self, rows: Range<usize>, column: usize) -> io::Result<Cells> {
        let [step, _] = self.strides;
        let first = self.offset + rows.start * step + column * self.strides[1];
        match &self.entries {
            Entries::Stored(bytes, element) => {
                let entry = |k: usize| bytes.get(first + k * step..)?.get(..element.size);
                let entries: Option<Vec<&[u8]>> = (0..rows.len()).map(entry).collect();
                let entries = entries.ok_or_else(|| io::Error::other("an array ends early"))?;
                Ok(element.cells(&entries))
            }
            Entries::Lent(arrays, array) => arrays.entries(*array, first, step, rows.len()),
        }
    }

    /// The first `count` numbers down the first column, for `axis` 0, or else along the first row.
    /// What cannot be read is NaN: it is an error only where its column is used.
    pub(super) fn leading(&self, axis: usize, count: usize) -> Vec<f64> {
        let mut line = self.clone();
        if axis == 1 {
            line.transpose();
        }
        let count = line.rows().min(count);
        let Some(cells) = line
            .cells(0..count, 0)
            .ok()
            .filter(|own| own.len() == count)
        else {
            return vec![f64::NAN; count];
        };
        let number = |row| cells.number(row, || Place::line("", row));
        (0..count)
            .map(|row| number(row).unwrap_or(f64::NAN))
            .collect()
    }

    /// Whether the first column, for `axis` 0, or else the first row rises in even steps.
    pub(super) fn has_times_along(&self, axis: usize) -> bool {
        let times = self.leading(axis, CHECKED_TIMES);
        if times.len() < LEAST_TIMES {
            return false;
        }

        let mut steps: Vec<f64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
        steps.sort_by(f64::total_cmp);
        let usual = steps[steps.len() / 2];
        let even = (steps.iter()).filter(|&step| (step - usual).abs() < STEP_SHARE * usual);
        steps[0] >= 0.0 && 10 * even.count() >= 9 * steps.len()
    }
}
