//! Gives each named value of a serial log its column.
//!
//! A sample may take several lines, and a name may come twice in it. So a value is known by the
//! first name of its line and its place in that line.

use std::collections::HashMap;

use super::pairs::{Pair, pairs};
use crate::{MAX_COLUMNS, encoding::decode};

/// The cells of a row that is being put together; `None` where no value has come.
pub(super) type Cells = Vec<Option<Vec<u8>>>;

#[derive(Default)]
pub(super) struct Fields {
    /// For the first name of each line of a sample, its first column and the number of its values.
    lines: HashMap<Vec<u8>, (usize, usize)>,
    /// The name and the unit of each column.
    columns: Vec<(Vec<u8>, Vec<u8>)>,
}

impl Fields {
    /// The fields of `messages`, if a `usual` number of them are lines of samples.
    pub(super) fn of(messages: &[&[u8]], usual: f64) -> Option<Self> {
        let lines: Vec<Vec<Pair>> = messages.iter().filter_map(|line| pairs(line)).collect();
        let mut counts: HashMap<&[u8], usize> = HashMap::new();
        for line in &lines {
            *counts.entry(line[0].name).or_default() += 1;
        }

        // A line of a sample comes again and again. Others are settings or reports.
        let most = counts.values().copied().max()?;
        let is_of_sample = |line: &&Vec<Pair>| 2 * counts[line[0].name] > most.max(2);
        if (lines.iter().filter(is_of_sample).count() as f64) < usual {
            return None;
        }

        let mut fields = Self::default();
        for line in lines.iter().filter(is_of_sample) {
            let first = fields.columns.len();
            if !fields.lines.contains_key(line[0].name) && first + line.len() < MAX_COLUMNS {
                (fields.lines).insert(line[0].name.to_vec(), (first, line.len()));
                let column = |pair: &Pair| (pair.name.to_vec(), pair.unit.to_vec());
                fields.columns.extend(line.iter().map(column));
            }
        }
        Some(fields)
    }

    /// Each name with its unit. One that comes again gets a number.
    pub(super) fn names(&self) -> Vec<String> {
        let mut seen: HashMap<&[u8], usize> = HashMap::new();
        let mut names = Vec::new();
        for (name, unit) in &self.columns {
            let count = seen.entry(name).or_default();
            *count += 1;

            let mut full = decode(name).into_owned();
            if *count > 1 {
                full += &format!("_{count}");
            }
            if !unit.is_empty() {
                full += &format!(" ({})", decode(unit));
            }
            names.push(full);
        }
        names
    }

    /// Adds the values of `message` to `cells`, and returns a row if that ends one.
    ///
    /// A message without values is a row that lacks them all, so that it ends the episode.
    pub(super) fn add(&self, message: &[u8], cells: &mut Cells) -> Option<Cells> {
        let empty = || vec![None; self.columns.len()];
        let Some(line) = pairs(message) else {
            cells.clear();
            return Some(empty());
        };
        let &(first, count) = self.lines.get(line[0].name)?;

        // A line that comes again too soon shows that the rest of its sample was lost.
        cells.resize(self.columns.len(), None);
        let unfinished = cells[first]
            .is_some()
            .then(|| std::mem::replace(cells, empty()));
        for (pair, column) in line.iter().zip(first..first + count) {
            let (name, unit) = &self.columns[column];
            if pair.name != name {
                break;
            }

            // A value in another unit keeps it, and is then refused as no number.
            let own_unit = if pair.unit == unit {
                &[][..]
            } else {
                pair.unit
            };
            cells[column] = Some([pair.value, own_unit].concat());
        }

        let is_last = first + count == self.columns.len();
        unfinished.or_else(|| is_last.then(|| std::mem::take(cells)))
    }
}
