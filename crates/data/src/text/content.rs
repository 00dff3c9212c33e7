//! Whether a field holds a value, nothing or text.

use super::number::Spelling;
use crate::time::Stamp;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Content {
    /// A number, a date or a clock time.
    Value,
    Missing,
    Text,
}

impl Content {
    pub(super) fn of(text: &[u8]) -> Self {
        match Spelling::of(text) {
            Spelling::Missing => Self::Missing,
            Spelling::Text if Stamp::parse(text).is_none() => Self::Text,
            _ => Self::Value,
        }
    }
}

pub(super) fn count(row: &[Content], content: Content) -> usize {
    row.iter().filter(|&&other| other == content).count()
}
