//! Follows the episode column.

use std::collections::HashSet;

use crate::{Result, missing::is_missing, table::Table};

/// Interleaving shows among the first labels, so the memory for them can be bounded.
const REMEMBERED_BYTES: usize = 1 << 16;

/// Below this size a float holds every whole number.
const EXACT_INTEGERS: f64 = (1u64 << 53) as f64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Label {
    Missing,
    Same,
    New,
    Returning,
}

#[derive(Default)]
pub(crate) struct Labels {
    current: Vec<u8>,
    seen: HashSet<Vec<u8>>,
    seen_bytes: usize,
}

impl Labels {
    pub(crate) fn read(&mut self, table: &dyn Table, column: usize) -> Result<Label> {
        match table.text(column) {
            Some(text) if !text.is_empty() && text == self.current => Ok(Label::Same),
            Some(text) if is_missing(text) => Ok(Label::Missing),
            Some(text) => Ok(self.follow(text)),
            None => match table.number(column)? {
                // Labels that large may differ only in digits that a float does not have.
                number if (EXACT_INTEGERS..1e30).contains(&number.abs()) => {
                    let whole = table.integer(column).unwrap_or(number as i128);
                    Ok(self.follow(&whole.to_le_bytes()))
                }
                // Adding zero makes the two signs of zero one label.
                number if number.is_finite() => Ok(self.follow(&(number + 0.0).to_le_bytes())),
                _ => Ok(Label::Missing),
            },
        }
    }

    fn follow(&mut self, label: &[u8]) -> Label {
        if label == self.current {
            return Label::Same;
        }
        label.clone_into(&mut self.current);
        if self.seen.contains(label) {
            return Label::Returning;
        }
        if self.seen_bytes < REMEMBERED_BYTES {
            self.seen_bytes += label.len();
            self.seen.insert(label.to_owned());
        }
        Label::New
    }
}
