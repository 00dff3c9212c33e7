//! MATLAB's level 5 `.mat` files, which `save` writes with `-v6` and `-v7`.

use std::{io::Read, ops::Range, rc::Rc};

use flate2::bufread::ZlibDecoder;

use super::{
    element::{Element, Kind, word},
    matrix::Matrix,
    nested::{self, Elements, Value},
    variables::{self, Variables},
};
use crate::{Error, MAX_UNPACKED_BYTES, Result};

const HEADER_BYTES: usize = 128;
const TAG_BYTES: usize = 8;
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;

// The classes of a value.
const CELL: u32 = 1;
const STRUCT: u32 = 2;
/// An object of the old kind, which is a struct with the name of its class.
const OLD_OBJECT: u32 = 3;
const CHAR: u32 = 4;
const SPARSE: u32 = 5;
const NUMERIC_CLASSES: Range<u32> = 6..16;
/// An object of the new kind. It alone has no shape before its name.
const OPAQUE: u32 = 17;
const COMPLEX_FLAG: u32 = 0x800;
/// More lengths than this are not looked at.
const MAX_DIMENSIONS: usize = 64;

pub(crate) fn read(file: &str, bytes: Vec<u8>) -> Result<Variables> {
    let mut reader = Reader { file, values: 0 };
    let order = bytes.get(HEADER_BYTES - 2..HEADER_BYTES);
    let big_endian = order.ok_or_else(|| reader.damaged())? == b"MI";
    let mut blocks = Blocks {
        rest: HEADER_BYTES..bytes.len(),
        bytes: Rc::new(bytes),
        big_endian,
    };

    let mut variables = Variables::default();
    let mut allowance = MAX_UNPACKED_BYTES;
    while !is_padding(&blocks.bytes[blocks.rest.clone()]) {
        let Block { kind, contents } = reader.next(&mut blocks)?;
        let parts = match kind {
            MATRIX => blocks.within(contents),
            COMPRESSED => {
                let unpacked = unpack(file, &blocks.bytes[contents], big_endian, &mut allowance)?;
                Blocks {
                    rest: 0..unpacked.len(),
                    bytes: Rc::new(unpacked),
                    big_endian,
                }
            }
            _ => return Err(Error::damaged(file, "a variable is of no known type")),
        };

        // The variable without a name holds the internals of objects.
        let (name, value) = reader.value(parts, 0)?;
        if !name.is_empty() {
            nested::add(file, &name, value, &mut variables)?;
        }
    }
    Ok(variables)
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

    // Only a read that comes to the end of the stream sees the checksum, so ask for a byte more.
    let mut contents = Vec::new();
    let mut bounded = decoder.by_ref().take(size + 1);
    bounded.read_to_end(&mut contents).map_err(damaged)?;
    if contents.len() as u64 > size || !is_padding(decoder.get_ref()) {
        let cause = "a variable is not of the size that it declares";
        return Err(Error::damaged(file, cause));
    }
    Ok(contents)
}

fn is_padding(bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| byte == 0)
}

struct Reader<'a> {
    file: &'a str,
    /// The number of values so far.
    values: usize,
}

impl Reader<'_> {
    fn damaged(&self) -> Error {
        Error::damaged(self.file, "a variable is smaller than its header says")
    }

    fn next(&self, blocks: &mut Blocks) -> Result<Block> {
        blocks.next_block().ok_or_else(|| self.damaged())
    }

    fn next_bytes<'b>(&self, blocks: &'b mut Blocks) -> Result<&'b [u8]> {
        let contents = self.next(blocks)?.contents;
        Ok(&blocks.bytes[contents])
    }

    /// The name and the value whose flags, shape, name and data are `parts`.
    fn value(&mut self, mut parts: Blocks, depth: usize) -> Result<(String, Value)> {
        variables::count_matrices(self.file, &mut self.values, 1)?;
        if parts.rest.is_empty() {
            return Ok((String::new(), Value::Matrix(Matrix::empty())));
        }

        let big_endian = parts.big_endian;
        let flags = word(self.next_bytes(&mut parts)?, 0, big_endian);
        let flags = flags.ok_or_else(|| self.damaged())?;
        let class = flags & 0xFF;
        let mut lengths = Vec::new();
        if class != OPAQUE {
            let words = self.next_bytes(&mut parts)?.chunks_exact(4);
            let words = words
                .take(MAX_DIMENSIONS)
                .filter_map(|w| word(w, 0, big_endian));
            lengths = words.map(|length| length as usize).collect();
        }
        let name = text(self.next_bytes(&mut parts)?);

        let value = match class {
            _ if depth > nested::MAX_DEPTH => Value::Other(variables::TOO_DEEP),
            CELL => {
                let mut elements = Elements::new(&lengths);
                for _ in 0..product(&lengths) {
                    elements.values.push(self.inner_value(&mut parts, depth)?);
                }
                Value::Cell(elements)
            }
            STRUCT => self.fields(parts, &lengths, depth)?,
            OLD_OBJECT => {
                self.next(&mut parts)?;
                self.fields(parts, &lengths, depth)?
            }
            CHAR => Value::Other(variables::TEXT),
            SPARSE => Value::Other(variables::SPARSE),
            _ if !NUMERIC_CLASSES.contains(&class) => Value::Other(variables::OBJECT),
            _ if flags & COMPLEX_FLAG != 0 => Value::Other(variables::COMPLEX),
            _ => self.matrix(parts, &lengths)?,
        };
        Ok((name, value))
    }

    /// The next element of a cell, or field of a struct.
    fn inner_value(&mut self, parts: &mut Blocks, depth: usize) -> Result<Value> {
        let contents = self.next(parts)?.contents;
        Ok(self.value(parts.within(contents), depth + 1)?.1)
    }

    /// A struct array with these `lengths`: the room for a name, the names, and each element's fields.
    fn fields(&mut self, mut parts: Blocks, lengths: &[usize], depth: usize) -> Result<Value> {
        let big_endian = parts.big_endian;
        let room = word(self.next_bytes(&mut parts)?, 0, big_endian).unwrap_or(0);
        let mut fields: Vec<(String, Elements)> = Vec::new();
        for name in self.next_bytes(&mut parts)?.chunks(room.max(1) as usize) {
            variables::count_matrices(self.file, &mut self.values, 1)?;
            fields.push((text(name), Elements::new(lengths)));
        }

        let count = if fields.is_empty() {
            0
        } else {
            product(lengths)
        };
        for _ in 0..count {
            for (_, elements) in &mut fields {
                elements.values.push(self.inner_value(&mut parts, depth)?);
            }
        }
        Ok(Value::Struct(fields))
    }

    /// A real array, whose numbers are stored column by column.
    fn matrix(&self, mut parts: Blocks, lengths: &[usize]) -> Result<Value> {
        let Some(shape) = variables::matrix_shape(lengths) else {
            return Ok(Value::Other(variables::TOO_MANY_DIMENSIONS));
        };
        let data = self.next(&mut parts)?;
        let fills_block = |element: &Element| {
            element
                .size
                .saturating_mul(shape[0])
                .saturating_mul(shape[1])
                == data.contents.len()
        };
        let element = element(data.kind, parts.big_endian).filter(fills_block);
        let element = element.ok_or_else(|| self.damaged())?;

        let matrix = Matrix::by_columns(parts.bytes, element, data.contents.start, shape);
        Ok(Value::Matrix(matrix))
    }
}

fn product(lengths: &[usize]) -> usize {
    (lengths.iter()).fold(1, |count, &length| count.saturating_mul(length))
}

/// A name, without the zeros that pad it.
fn text(bytes: &[u8]) -> String {
    const MAX_BYTES: usize = 256;
    let name = bytes
        .iter()
        .copied()
        .take(MAX_BYTES)
        .take_while(|&byte| byte != 0);
    String::from_utf8_lossy(&name.collect::<Vec<_>>()).into_owned()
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

struct Block {
    /// The data type in its tag.
    kind: u32,
    contents: Range<usize>,
}

/// A run of tagged blocks.
struct Blocks {
    bytes: Rc<Vec<u8>>,
    rest: Range<usize>,
    big_endian: bool,
}

impl Blocks {
    /// The blocks within the `contents` of one of these.
    fn within(&self, contents: Range<usize>) -> Self {
        Self {
            bytes: Rc::clone(&self.bytes),
            rest: contents,
            big_endian: self.big_endian,
        }
    }

    /// The next block, or `None` if it does not fit.
    fn next_block(&mut self) -> Option<Block> {
        let Range { start, end } = self.rest;
        let tag = word(&self.bytes, start, self.big_endian)?;

        // Up to four bytes can share eight with their tag.
        let (kind, from, size) = match tag >> 16 {
            0 => (
                tag,
                start + TAG_BYTES,
                word(&self.bytes, start + 4, self.big_endian)?,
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
