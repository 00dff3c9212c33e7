//! Finds the named values in a message such as `Temp: 21.5 C, Power=40`.

use crate::time::Stamp;

/// What may stand between two named values, beside spaces.
pub(super) const SEPARATORS: &[u8] = b",;|\t";

pub(super) struct Pair<'a> {
    pub name: &'a [u8],
    pub value: &'a [u8],
    /// The word after the value, if it has one.
    pub unit: &'a [u8],
}

/// The pairs of `message`, if it holds a named number and no other.
pub(super) fn pairs(message: &[u8]) -> Option<Vec<Pair<'_>>> {
    let mut pairs: Vec<Pair> = Vec::new();

    // Some plotters want a mark before the first name.
    let mut rest = message.strip_prefix(b">").unwrap_or(message);
    while let Some(mark) = memchr::memchr2(b':', b'=', rest) {
        let (between, name) = split_name(rest[..mark].trim_ascii_end(), pairs.is_empty())?;
        if let Some(last) = pairs.last_mut() {
            last.unit = unit_in(between)?;
        }

        let after = rest[mark + 1..].trim_ascii_start();
        let word = after.split(ends_word).next()?;
        let length = match fast_float2::parse_partial::<f64, _>(word) {
            Ok((_, length)) if Stamp::parse(word).is_none() => length,
            _ => word.len(),
        };
        pairs.push(Pair {
            name,
            value: &word[..length],
            unit: b"",
        });
        rest = &after[length..];
    }
    pairs.last_mut()?.unit = unit_in(rest)?;

    let has_digits = |pair: &Pair| pair.value.iter().any(u8::is_ascii_digit);
    pairs.iter().any(has_digits).then_some(pairs)
}

fn ends_word(byte: &u8) -> bool {
    *byte == b' ' || SEPARATORS.contains(byte)
}

/// Splits the `text` before a mark into what ends the last pair and the next name. That begins
/// after a separator. Without one it is the last word, or all of the text if it `is_first`.
fn split_name(text: &[u8], is_first: bool) -> Option<(&[u8], &[u8])> {
    let start = match text.iter().rposition(|byte| SEPARATORS.contains(byte)) {
        Some(_) if is_first => return None,
        None if is_first => 0,
        Some(separator) => separator + 1,
        None => text.iter().rposition(|&byte| byte == b' ')? + 1,
    };
    let name = text[start..].trim_ascii_start();
    (!name.first()?.is_ascii_digit()).then_some((&text[..start], name))
}

/// The unit in the `text` after a value, which may be empty. `None` if a bare number stands there.
fn unit_in(text: &[u8]) -> Option<&[u8]> {
    let is_number = |word: &[u8]| fast_float2::parse::<f64, _>(word).is_ok();
    if text.split(ends_word).any(is_number) {
        return None;
    }
    let spaces = text.iter().take_while(|&&byte| byte == b' ').count();
    text[spaces..].split(ends_word).next()
}
