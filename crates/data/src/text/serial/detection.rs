//! Tells the log of a serial monitor from a plain table.

use super::{
    fields::Fields,
    rewriting::{Serial, is_comment_or_empty, split_stamp},
};
use crate::{
    ReadOptions, Result,
    text::{delimiter, sample::Head},
};

/// A log is of this kind if this share of its lines is.
const USUAL_SHARE: f64 = 0.6;

/// The way to rewrite the lines of `head`, if they need it.
pub(in crate::text) fn detect(
    file: &str,
    head: &Head,
    options: &ReadOptions,
) -> Result<Option<Serial>> {
    let lines = head.text.split(|&byte| byte == b'\n');
    let lines: Vec<&[u8]> = lines.filter(|line| !is_comment_or_empty(line)).collect();
    let usual = (USUAL_SHARE * lines.len() as f64).max(2.0);

    let stamped = lines.iter().filter_map(|line| split_stamp(line));
    let has_stamps = stamped.count() as f64 >= usual;
    let messages: Vec<&[u8]> = (lines.iter())
        .map(|line| split_stamp(line).map_or(*line, |(_, message)| message))
        .collect();

    let fields = Fields::of(&messages, usual);
    let delimiter = if fields.is_some() {
        b'\t'
    } else if has_stamps {
        let mut without_stamps = Head {
            text: messages.join(&b'\n'),
            skipped: head.skipped,
        };
        delimiter::detect(file, &mut without_stamps, options)?.delimiter
    } else {
        return Ok(None);
    };
    Ok(Some(Serial {
        has_stamps,
        fields,
        delimiter,
    }))
}
