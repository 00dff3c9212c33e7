//! A signal that is known some periods ahead.

use liftline_dynamics::{self as dynamics, Series, check};
use serde::{Deserialize, Serialize};

/// Rows for this period and the next ones. The last row holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Preview {
    width: usize,
    values: Vec<f64>,
    /// The periods since they were given.
    age: usize,
    /// How often the values have been replaced by others.
    #[serde(skip)]
    edition: u64,
}

/// Two previews with the same position have the same rows ahead.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Position {
    edition: u64,
    first_value: usize,
}

impl Preview {
    /// `values` may be empty, for a signal that is not given.
    pub(crate) fn new(width: usize, values: &[f64]) -> Self {
        Self {
            width,
            values: values.to_vec(),
            age: 0,
            edition: 0,
        }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// The row for so many periods `ahead`.
    #[inline]
    pub(crate) fn row(&self, ahead: usize) -> &[f64] {
        let rest = &self.values[self.first_value(ahead)..];
        &rest[..self.width.min(rest.len())]
    }

    #[inline]
    pub(crate) fn position(&self) -> Position {
        Position {
            edition: self.edition,
            first_value: self.first_value(0),
        }
    }

    #[inline]
    fn first_value(&self, ahead: usize) -> usize {
        let wanted = self.age.saturating_add(ahead).saturating_mul(self.width);
        wanted.min(self.values.len().saturating_sub(self.width))
    }

    /// Requires `rows` to be fit for [`Self::replace`].
    pub(crate) fn check(&self, what: &'static str, rows: &Series) -> Result<(), dynamics::Error> {
        check::size(what, self.width, rows.dim())?;
        check::at_least_one("the length of the reference", rows.len())
    }

    pub(crate) fn replace(&mut self, values: &[f64]) {
        self.age = 0;
        if self.values != values {
            self.values.clear();
            self.values.extend_from_slice(values);
            self.edition += 1;
        }
    }

    #[inline]
    pub(crate) fn advance(&mut self) {
        self.age = self.age.saturating_add(1);
    }

    pub(crate) fn restart(&mut self) {
        self.age = 0;
    }

    /// The width, if the values are whole rows of finite numbers.
    pub(crate) fn checked_width(&self) -> Option<usize> {
        let is_whole = self.values.len().is_multiple_of(self.width);
        (is_whole && self.values.iter().all(|value| value.is_finite())).then_some(self.width)
    }
}
