//! Where a model without a filter can start in a log that lacks some readings.

use crate::Notice;
use crate::data::Record;

/// The parts of `records` that each begin with `warmup` complete rows, and what to tell of them.
pub(super) fn split(records: Vec<Record>, warmup: usize) -> (Vec<Record>, Option<Notice>) {
    let mut parts = Vec::new();
    let (mut restarts, mut rows_left_out) = (0, 0);
    for record in records {
        if !record.episode.has_gaps() {
            parts.push(record);
            continue;
        }

        let rows = record.episode.len();
        let starts = starts(&record, warmup);
        restarts += starts.len().saturating_sub(1);
        rows_left_out += starts.first().unwrap_or(&rows);

        let ends = starts.iter().copied().skip(1).chain([rows]);
        parts.extend((starts.iter().zip(ends)).map(|(&start, end)| record.slice(start..end)));
    }

    let notice = Notice::Restarts {
        restarts,
        rows_left_out,
    };
    (parts, (restarts + rows_left_out > 0).then_some(notice))
}

/// The first run of `warmup` complete rows starts the prediction. A later run starts it again only
/// if it is longer, so that a row is left to score.
fn starts(record: &Record, warmup: usize) -> Vec<usize> {
    let episode = &record.episode;
    let is_complete: Vec<bool> = (0..episode.len())
        .map(|row| episode.is_complete(row))
        .collect();

    let mut starts = Vec::new();
    let mut row = 0;
    for run in is_complete.chunk_by(|a, b| a == b) {
        let needed = warmup + usize::from(!starts.is_empty());
        if run[0] && run.len() >= needed {
            starts.push(row);
        }
        row += run.len();
    }
    starts
}
