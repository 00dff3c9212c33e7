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

    let mut arrays = Vec::new();
    let mut allowance = MAX_UNPACKED_BYTES;
    while variables.rest.len() >= TAG_BYTES {
        let Block { kind, contents } = variables.next_block().ok_or_else(damaged)?;
        let variable = match kind {
            MATRIX => variable(&bytes, contents, big_endian),
            COMPRESSED => {
                let unpacked = unpack(file, &bytes[contents], big_endian, &mut allowance)?;
                let contents = 0..unpacked.len();
                variable(&Rc::new(unpacked), contents, big_endian)
            }
            _ => continue,
        };
        if let Variable::Matrix(array) = variable.ok_or_else(damaged)? {
            arrays.push(array);
        }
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

enum Variable {
    Matrix(Array),
    /// Anything but a named, real vector or matrix.
    Other,
}

/// The variable whose flags, shape, name and data are the blocks in `rest`; `None` if damaged.
fn variable(bytes: &Rc<Vec<u8>>, rest: Range<usize>, big_endian: bool) -> Option<Variable> {
    if rest.is_empty() {
        return Some(Variable::Other);
    }
    let mut parts = Blocks {
        bytes,
        rest,
        big_endian,
    };

    // The flags, whose lowest byte is the class.
    let flags = word(&bytes[parts.next_block()?.contents], 0, big_endian)?;
    if !NUMERIC_CLASSES.contains(&(flags & 0xFF)) || flags & COMPLEX_FLAG != 0 {
        return Some(Variable::Other);
    }

    // The shape. Simulink logs a signal as 1 × 1 × N, so lengths of 1 are left out.
    let lengths: Vec<u32> = bytes[parts.next_block()?.contents]
        .chunks_exact(4)
        .filter_map(|length| word(length, 0, big_endian))
        .filter(|&length| length != 1)
        .take(3)
        .collect();
    let shape = match lengths[..] {
        [rows] => [rows as usize, 1],
        [rows, columns] => [rows as usize, columns as usize],
        _ => return Some(Variable::Other),
    };

    // The name, and the numbers column by column.
    let name = String::from_utf8_lossy(&bytes[parts.next_block()?.contents]).into_owned();
    let data = parts.next_block()?;
    let element = element(data.kind, big_endian)?;
    let column_bytes = element.size.checked_mul(shape[0])?;
    if column_bytes.checked_mul(shape[1])? != data.contents.len() {
        return None;
    }

    // The variable without a name holds the internals of objects.
    if name.is_empty() {
        return Some(Variable::Other);
    }
    Some(Variable::Matrix(Array {
        name,
        bytes: Rc::clone(bytes),
        element,
        offset: data.contents.start,
        shape,
        strides: [element.size, column_bytes],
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

struct Block {
    /// The data type in its tag.
    kind: u32,
    contents: Range<usize>,
}

/// A run of tagged blocks.
struct Blocks<'a> {
    bytes: &'a [u8],
    rest: Range<usize>,
    big_endian: bool,
}

impl Blocks<'_> {
    /// The next block, or `None` if it does not fit.
    fn next_block(&mut self) -> Option<Block> {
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

        // All but compressed blocks are padded to a multiple of eight bytes.
        let padded = start + (to - start).next_multiple_of(TAG_BYTES);
        self.rest.start = if kind == COMPRESSED {
            to
        } else {
            padded.min(end)
        };
        Some(Block {
            kind,
            contents: from..to,
        })
    }
}
