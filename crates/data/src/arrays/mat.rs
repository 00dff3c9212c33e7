//! MATLAB's level 5 `.mat` files, which `save` writes with `-v6` and `-v7`.

use std::{io::Read, ops::Range, rc::Rc};

use flate2::bufread::ZlibDecoder;

use super::{
    Array,
    element::{Element, Kind},
};
use crate::{Error, MAX_COLUMNS, MAX_UNPACKED_BYTES, Result};

const HEADER_BYTES: usize = 128;
const TAG_BYTES: usize = 8;
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const NUMERIC_CLASSES: Range<u32> = 6..16;
const COMPLEX_FLAG: u32 = 0x800;

/// The real vectors and matrices in the file. Other variables are passed over.
pub(crate) fn read(file: &str, bytes: Vec<u8>) -> Result<Vec<Array>> {
    let damaged = || Error::damaged(file, "a variable is smaller than its header says");
    let big_endian = bytes
        .get(HEADER_BYTES - 2..HEADER_BYTES)
        .ok_or_else(damaged)?
        == b"MI";
    let bytes = Rc::new(bytes);
    let mut variables = Blocks {
        bytes: &bytes,
        rest: HEADER_BYTES..bytes.len(),
        big_endian,
    };
    let (mut arrays, mut allowance) = (Vec::new(), MAX_UNPACKED_BYTES);
    while variables.rest.len() >= TAG_BYTES {
        let (kind, contents) = variables.next_block().ok_or_else(damaged)?;
        let variable = match kind {
            MATRIX => matrix(&bytes, contents, big_endian),
            COMPRESSED => {
                let unpacked = unpack(file, &bytes[contents], big_endian, &mut allowance)?;
                let contents = 0..unpacked.len();
                matrix(&Rc::new(unpacked), contents, big_endian)
            }
            _ => continue,
        };
        arrays.extend(variable.ok_or_else(damaged)?);
        if arrays.len() > MAX_COLUMNS {
            return Err(Error::TooManyColumns {
                file: file.to_owned(),
            });
        }
    }
    Ok(arrays)
}

/// The contents of a compressed variable. Its size is checked before it is unpacked.
fn unpack(file: &str, packed: &[u8], big_endian: bool, allowance: &mut u64) -> Result<Vec<u8>> {
    let damaged = |cause| Error::damaged(file, cause);
    let mut decoder = ZlibDecoder::new(packed);
    let mut tag = [0; TAG_BYTES];
    decoder.read_exact(&mut tag).map_err(damaged)?;
    let size = u64::from(word(&tag, 4, big_endian).unwrap_or(0));
    *allowance = allowance.checked_sub(size).ok_or(Error::TooLarge {
        file: file.to_owned(),
    })?;
    let mut contents = Vec::new();
    // Asking for one byte more reaches the checksum.
    decoder
        .take(size + 1)
        .read_to_end(&mut contents)
        .map_err(damaged)?;
    Ok(contents)
}

/// `None` if the variable is damaged, and `Some(None)` if it is no real matrix.
fn matrix(bytes: &Rc<Vec<u8>>, rest: Range<usize>, big_endian: bool) -> Option<Option<Array>> {
    if rest.is_empty() {
        return Some(None);
    }
    let mut parts = Blocks {
        bytes,
        rest,
        big_endian,
    };
    let flags = word(&bytes[parts.next_block()?.1], 0, big_endian)?;
    if !NUMERIC_CLASSES.contains(&(flags & 0xFF)) || flags & COMPLEX_FLAG != 0 {
        return Some(None);
    }
    let lengths = bytes[parts.next_block()?.1].chunks_exact(4);
    let lengths = lengths.filter_map(|length| word(length, 0, big_endian));
    // Simulink logs a signal as 1 × 1 × N.
    let shape = match lengths
        .filter(|&length| length != 1)
        .take(3)
        .collect::<Vec<_>>()[..]
    {
        [rows] => [rows as usize, 1],
        [rows, columns] => [rows as usize, columns as usize],
        _ => return Some(None),
    };
    let name = String::from_utf8_lossy(&bytes[parts.next_block()?.1]).into_owned();
    let (storage, data) = parts.next_block()?;
    let element = element(storage, big_endian)?;
    if shape[0].checked_mul(shape[1])?.checked_mul(element.size)? != data.len() {
        return None;
    }
    let strides = [element.size, element.size.checked_mul(shape[0])?];
    // The variable without a name holds the internals of objects.
    let named = !name.is_empty();
    Some(named.then(|| Array {
        name,
        bytes: Rc::clone(bytes),
        element,
        offset: data.start,
        shape,
        strides,
    }))
}

/// How the numbers are stored, which may be narrower than their class.
fn element(storage: u32, big_endian: bool) -> Option<Element> {
    let (kind, size) = match storage {
        1 => (Kind::Signed, 1),
        2 => (Kind::Unsigned, 1),
        3 => (Kind::Signed, 2),
        4 => (Kind::Unsigned, 2),
        5 => (Kind::Signed, 4),
        6 => (Kind::Unsigned, 4),
        7 => (Kind::Float, 4),
        9 => (Kind::Float, 8),
        12 => (Kind::Signed, 8),
        13 => (Kind::Unsigned, 8),
        _ => return None,
    };
    Element::new(kind, size, big_endian)
}

fn word(bytes: &[u8], at: usize, big_endian: bool) -> Option<u32> {
    let word = *bytes.get(at..)?.first_chunk()?;
    Some(if big_endian {
        u32::from_be_bytes(word)
    } else {
        u32::from_le_bytes(word)
    })
}

/// A run of tagged blocks.
struct Blocks<'a> {
    bytes: &'a [u8],
    rest: Range<usize>,
    big_endian: bool,
}

impl Blocks<'_> {
    /// The type and the contents of the next block, or `None` if it does not fit.
    fn next_block(&mut self) -> Option<(u32, Range<usize>)> {
        let Range { start, end } = self.rest;
        let tag = word(self.bytes, start, self.big_endian)?;
        // Up to four bytes can share eight with their tag.
        let (kind, from, size) = match tag >> 16 {
            0 => (
                tag,
                start + TAG_BYTES,
                word(self.bytes, start + 4, self.big_endian)?,
            ),
            size => (tag & 0xFFFF, start + 4, size),
        };
        let to = from.checked_add(size as usize).filter(|&to| to <= end)?;
        let padded = start + (to - start).next_multiple_of(TAG_BYTES);
        self.rest.start = if kind == COMPRESSED {
            to
        } else {
            padded.min(end)
        };
        Some((kind, from..to))
    }
}
