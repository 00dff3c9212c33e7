//! Finds the delimiter: the one under which most of the text reads as values.

use super::{
    content::Content,
    record::SPACES,
    sample::{Head, Sample},
};
use crate::{Error, ReadOptions, Result};

/// In order of preference. The comma is late because it may be a decimal mark.
const CANDIDATES: [u8; 4] = [b'\t', b';', b'|', b','];

/// A split at spaces that cuts across text must cover this many times more to be believed.
const OVERWHELMING: usize = 8;

/// A split of the first lines, and its [`coverage`].
struct Scored {
    score: usize,
    sample: Sample,
}

/// The first lines, split at their delimiter.
pub(super) fn detect(file: &str, head: &mut Head, options: &ReadOptions) -> Result<Sample> {
    let declared = take_declaration(head);
    let split = |delimiter| Sample::new(file, head, delimiter);
    if let Some(delimiter) = options.delimiter.map(|c| c as u8).or(declared) {
        return Ok(split(delimiter));
    }

    // Find the best of the single characters that split the text into columns.
    let present = CANDIDATES
        .into_iter()
        .filter(|&c| memchr::memchr(c, &head.text).is_some());
    let mut best: Option<Scored> = None;
    let mut failure = None;
    for mut sample in present.map(split) {
        // Tabs that only end the lines of a space-separated file separate nothing.
        let separates =
            sample.delimiter != b'\t' || sample.typical().any(|(row, _)| row.filled_len() > 1);
        let score = coverage(&sample);
        if separates && sample.width > 1 && best.as_ref().is_none_or(|best| score > best.score) {
            best = Some(Scored { score, sample });
        } else if sample.width == 0 {
            failure = failure.or(sample.error.take());
        }
    }

    // Weigh it against runs of spaces. A single column is split at tabs, which leaves it whole.
    let spaced = split(SPACES);
    match (best, failure) {
        (Some(Scored { score, sample }), _) => {
            if is_one_column_of_decimal_commas(&sample, options) {
                return Ok(split(b'\t'));
            }
            let spaced_score = coverage(&spaced);
            let spurious = spaced_score < OVERWHELMING * score && cuts_across(&spaced, &sample);
            if spaced_score <= score || spurious {
                return Ok(sample);
            }
        }
        (None, Some(error @ Error::TooManyColumns { .. })) => return Err(error),
        (None, Some(error)) if spaced.width == 0 => return Err(error),
        (None, None) if spaced.width == 0 => {
            // Without values only the names are left to go by.
            let by_names = CANDIDATES.into_iter().map(split).find(has_wide_row);
            return Ok(by_names.unwrap_or(spaced));
        }
        (None, _) => {}
    }

    if spaced.width == 1 && spaced.rows.iter().all(|row| !row.bytes.contains(&b'\t')) {
        return Ok(split(b'\t'));
    }
    Ok(spaced)
}

fn has_wide_row(sample: &Sample) -> bool {
    sample.rows.iter().any(|row| row.len() > 1)
}

/// Removes Excel's `sep=;` line, and returns what it declares.
fn take_declaration(head: &mut Head) -> Option<u8> {
    let line = head.text.split(|&byte| byte == b'\n').next()?;
    let ([b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter]
    | [b'"', b's', b'e', b'p', b'=', delimiter, b'"']) = *line
    else {
        return None;
    };
    head.text.drain(..=line.len());
    head.skipped += 1;
    Some(delimiter)
}

/// The number of bytes that read as values, with one delimiter each.
fn coverage(sample: &Sample) -> usize {
    let rows = sample
        .rows
        .iter()
        .zip(&sample.contents)
        .filter(|(row, _)| row.len() >= sample.width.min(2));
    let cells = rows.flat_map(|(row, contents)| row.fields().zip(contents));

    // As a whole line, `,55` is two fields sooner than it is a number with a decimal comma.
    let is_two_fields =
        |text: &[u8]| sample.width == 1 && (text.starts_with(b",") || text.ends_with(b","));
    cells
        .filter(|(text, content)| **content == Content::Value && !is_two_fields(text))
        .map(|(text, _)| text.len() + 1)
        .sum()
}

/// Whether splitting at spaces only looks good because of numbers inside a column of text.
fn cuts_across(spaced: &Sample, other: &Sample) -> bool {
    let mut cells = spaced
        .typical()
        .flat_map(|(row, contents)| row.fields().zip(contents));
    cells.any(|(text, content)| {
        *content == Content::Text && (other.delimiter == b'\t' || text.contains(&other.delimiter))
    })
}

/// `1,5` is two whole numbers unless the user, a lone name above it or a `1,05` says otherwise.
fn is_one_column_of_decimal_commas(sample: &Sample, options: &ReadOptions) -> bool {
    if sample.delimiter != b',' || sample.width != 2 {
        return false;
    }
    let rows = || sample.typical().map(|(row, _)| row);
    let is_one_number = |bytes: &[u8]| {
        bytes.iter().all(|byte| b"0123456789+-,eE".contains(byte))
            && Content::of(bytes) == Content::Value
    };
    let above = sample
        .contents
        .iter()
        .take_while(|row| !row.contains(&Content::Value))
        .last();
    rows().all(|row| is_one_number(row.bytes.trim_ascii()))
        && above.is_none_or(|names| names.len() == 1)
        && (options.decimal == Some(',')
            || above.is_some() && options.header != Some(false)
            || rows().any(|row| matches!(row.field(1), [b'0', b'0'..=b'9', ..])))
}
