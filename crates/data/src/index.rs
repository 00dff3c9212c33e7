//! The index of a frame, in memory or as pandas stores it in a Parquet file.
//!
//! Its levels are columns like any other. A level of times is the time of the rows. Failing that, a
//! last level of numbers counts them, and shows where some were dropped or two logs were joined.

use crate::cells::Kind;

/// A step is the usual one if it differs from that by no more than this share of it.
const STEP_TOLERANCE: f64 = 0.25;

/// The columns of a table that are its index, by what they tell.
#[derive(Clone, Copy, Default)]
pub(crate) struct Index {
    pub clock: Option<usize>,
    pub counter: Option<usize>,
}

impl Index {
    /// The index whose `levels` are these columns. Those without a name of their own among the
    /// table's `names` get one.
    pub(crate) fn new(levels: &[(usize, Kind)], names: &mut [String]) -> Self {
        let mut index = Self::default();
        for &(column, kind) in levels {
            let holds_times = matches!(kind, Kind::Times(_));
            let mut name = std::mem::take(&mut names[column]);
            if name.is_empty() {
                name.push_str(if holds_times { "time" } else { "index" });
            }
            if names.contains(&name) {
                name.push_str("_index");
            }
            names[column] = name;

            index.clock = holds_times.then_some(column).or(index.clock);
            index.counter = (kind == Kind::Numbers).then_some(column);
        }
        index
    }
}

/// Follows the numbers that count the rows.
#[derive(Default)]
pub(crate) struct Counter {
    previous: Option<f64>,
    usual_step: Option<f64>,
}

impl Counter {
    /// Takes the `number` of the next row, and says whether it follows on the last by another step
    /// than the first of all. The first row of an episode may have any number.
    pub(crate) fn skips(&mut self, number: f64, begins_episode: bool) -> bool {
        let Some(previous) = self.previous.replace(number).filter(|_| !begins_episode) else {
            return false;
        };
        let step = number - previous;
        if step.is_nan() {
            return false;
        }
        let usual = *self.usual_step.get_or_insert(step);
        (step - usual).abs() > STEP_TOLERANCE * usual.abs()
    }
}
