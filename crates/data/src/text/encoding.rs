//! Brings text of any encoding to bytes in which ASCII means ASCII.

use std::{
    borrow::Cow,
    cell::Cell,
    io::{self, BufRead, BufReader, Read},
    rc::Rc,
};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::storage::Storage;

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

/// Opens the text, and counts in `consumed` the stored bytes that are read.
///
/// Without an encoding the bytes pass unchanged: numbers are ASCII, and only names need decoding.
pub(super) fn open(
    storage: &Storage,
    encoding: Option<&'static Encoding>,
    consumed: Rc<Cell<u64>>,
) -> io::Result<Box<dyn BufRead>> {
    consumed.set(0);
    let decoded = DecodeReaderBytesBuilder::new()
        .encoding(encoding)
        .bom_override(true)
        .utf8_passthru(true)
        .strip_bom(true)
        .build(Counted {
            inner: storage.open()?,
            consumed,
        });
    Ok(Box::new(BufReader::with_capacity(1 << 16, decoded)))
}

/// Decodes as UTF-8, or failing that as the commonest legacy code page.
pub(super) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    match str::from_utf8(bytes) {
        Ok(text) => text.into(),
        Err(_) => WINDOWS_1252.decode_without_bom_handling(bytes).0,
    }
}

struct Counted<R> {
    inner: R,
    consumed: Rc<Cell<u64>>,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        self.consumed.set(self.consumed.get() + count as u64);
        Ok(count)
    }
}
