//! A matrix that views the bytes of its file.

use std::rc::Rc;

use super::element::Element;

/// A vector holds times if it has this many entries, of which nine in ten follow the last by about
/// the same step.
const LEAST_TIMES: usize = 8;
const STEP_SHARE: f64 = 0.1;
/// Only this many entries are looked at.
const CHECKED_TIMES: usize = 200;

#[derive(Clone)]
pub(super) struct Matrix {
    pub bytes: Rc<Vec<u8>>,
    pub element: Element,
    pub offset: usize,
    pub shape: [usize; 2],
    /// The bytes from one row to the next, and from one column to the next.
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
            bytes,
            element,
            offset,
            shape,
            strides: [element.size, element.size.saturating_mul(shape[0])],
        }
    }

    pub(super) fn column_of(numbers: impl Iterator<Item = f64>) -> Self {
        let bytes: Vec<u8> = numbers.flat_map(f64::to_le_bytes).collect();
        let rows = bytes.len() / Element::DOUBLE.size;
        Self::by_columns(Rc::new(bytes), Element::DOUBLE, 0, [rows, 1])
    }

    pub(super) fn is_empty(&self) -> bool {
        self.shape.contains(&0)
    }

    /// The number of samples in it.
    pub(super) fn rows(&self) -> usize {
        if self.is_empty() { 0 } else { self.shape[0] }
    }

    pub(super) fn transpose(&mut self) {
        self.shape.reverse();
        self.strides.reverse();
    }

    /// An entry, or `None` if the bytes end early.
    pub(super) fn number(&self, row: usize, column: usize) -> Option<f64> {
        self.element.read(self.bytes_from(row, column)?)
    }

    pub(super) fn integer(&self, row: usize, column: usize) -> Option<i128> {
        self.element.read_integer(self.bytes_from(row, column)?)
    }

    fn bytes_from(&self, row: usize, column: usize) -> Option<&[u8]> {
        let start = self.offset + row * self.strides[0] + column * self.strides[1];
        self.bytes.get(start..)
    }

    /// Whether the first column, for `axis` 0, or else the first row rises in even steps.
    pub(super) fn has_times_along(&self, axis: usize) -> bool {
        let entry = |k: usize| match axis {
            0 => self.number(k, 0),
            _ => self.number(0, k),
        };
        let count = self.shape[axis].min(CHECKED_TIMES);
        let times: Vec<f64> = (0..count).map_while(entry).collect();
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
