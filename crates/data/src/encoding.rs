//! Tells the encoding of text, and decodes it.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The length of the start of a file from which its format and its encoding are told.
pub(crate) const DETECTION_BYTES: u64 = 4096;

/// Recognises UTF-16 by its byte-order mark, or by the zero halves of its ASCII characters.
pub(crate) fn utf16(start: &[u8]) -> Option<&'static Encoding> {
    if let Some((encoding, _)) = Encoding::for_bom(start) {
        return (encoding != UTF_8).then_some(encoding);
    }
    let (pairs, _) = start.as_chunks::<2>();
    let is_text = |byte: u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    let mostly_ascii = |low: usize| {
        let ascii = pairs
            .iter()
            .filter(|pair| is_text(pair[low]) && pair[1 - low] == 0);
        3 * ascii.count() > 2 * pairs.len()
    };

    if mostly_ascii(0) {
        Some(UTF_16LE)
    } else if mostly_ascii(1) {
        Some(UTF_16BE)
    } else {
        None
    }
}

/// The text of a file that an editor saved as UTF-8 or UTF-16; `None` if it is neither.
///
/// ```
/// assert_eq!(liftline_data::unicode(b"\xFF\xFE{\0}\0").as_deref(), Some("{}"));
/// ```
pub fn unicode(bytes: &[u8]) -> Option<Cow<'_, str>> {
    let start = &bytes[..bytes.len().min(DETECTION_BYTES as usize)];
    let (text, has_errors) = utf16(start).unwrap_or(UTF_8).decode_with_bom_removal(bytes);
    (!has_errors).then_some(text)
}

/// Decodes as UTF-8, or failing that as the commonest legacy code page.
pub(crate) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    match str::from_utf8(bytes) {
        Ok(text) => text.into(),
        Err(_) => WINDOWS_1252.decode_without_bom_handling(bytes).0,
    }
}
