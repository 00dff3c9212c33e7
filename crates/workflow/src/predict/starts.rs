//! Where a model without a filter can start in a log that lacks some readings.

use crate::data::Record;

/// The parts of `record` that each begin with `warmup` complete rows.
///
/// A part runs on through missing readings, until there are enough new ones to start again and be
/// scored. Rows before the first start are left out.
pub(super) fn split(record: Record, warmup: usize) -> Vec<Record> {
    let episode = &record.episode;
    if !episode.has_gaps() {
        return vec![record];
    }

    let mut starts = Vec::new();
    let mut complete_rows = 0;
    for row in 0..episode.len() {
        complete_rows = if episode.is_complete(row) {
            complete_rows + 1
        } else {
            0
        };
        let needed = if starts.is_empty() {
            warmup
        } else {
            warmup + 1
        };
        let start = row + 1 - complete_rows;
        if complete_rows == needed && starts.last() != Some(&start) {
            starts.push(start);
        }
    }

    let ends = starts.iter().copied().skip(1).chain([episode.len()]);
    (starts.iter().zip(ends))
        .map(|(&start, end)| record.slice(start..end))
        .collect()
}
