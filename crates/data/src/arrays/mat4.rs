//! MATLAB's level 4 `.mat` files, which Dymola, OpenModelica and real-time loggers write.
//!
//! The file has no header. Each variable is five words, its name, and its numbers column by column.

use std::rc::Rc;

use super::{
    element::{Element, Kind, word},
    matrix::Matrix,
    variables::{COMPLEX, SPARSE, TEXT, Variable, Variables},
};
use crate::{Error, Result};

const HEADER_BYTES: usize = 20;
const MAX_NAME_BYTES: usize = 256;

/// Whether `start` is that of a level 4 file.
pub(crate) fn begins(start: &[u8]) -> bool {
    Header::read(start).is_some()
}

pub(crate) fn read(file: &str, bytes: Vec<u8>) -> Result<Variables> {
    let damaged = || Error::damaged(file, "a variable is smaller than its header says");
    let bytes = Rc::new(bytes);
    let mut variables = Variables::default();

    let mut start = 0;
    while start < bytes.len() {
        let header = Header::read(&bytes[start..]).ok_or_else(damaged)?;
        let offset = start + HEADER_BYTES + header.name.len() + 1;
        start = (header.data_bytes())
            .and_then(|size| offset.checked_add(size))
            .filter(|&end| end <= bytes.len())
            .ok_or_else(damaged)?;

        match header.other {
            Some(reason) => variables.pass_over(header.name, reason),
            None => {
                let bytes = Rc::clone(&bytes);
                let matrix = Matrix::by_columns(bytes, header.element, offset, header.shape);
                variables.count(file, 1)?;
                variables.add(file, Variable::new(header.name, vec![matrix]))?;
            }
        }
    }
    Ok(variables)
}

struct Header<'a> {
    name: &'a str,
    element: Element,
    shape: [usize; 2],
    is_complex: bool,
    /// What the variable is, unless it is a real matrix.
    other: Option<&'static str>,
}

impl<'a> Header<'a> {
    fn read(bytes: &'a [u8]) -> Option<Self> {
        // The decimal digits of the first word are the byte order, zero, the type and the class.
        let big_endian = word(bytes, 0, false)? >= 1000;
        let field = |index: usize| Some(word(bytes, 4 * index, big_endian)? as usize);
        let code = field(0)?.checked_sub(if big_endian { 1000 } else { 0 })?;
        let (kind, size) = match code / 10 {
            0 => (Kind::Float, 8),
            1 => (Kind::Float, 4),
            2 => (Kind::Signed, 4),
            3 => (Kind::Signed, 2),
            4 => (Kind::Unsigned, 2),
            5 => (Kind::Unsigned, 1),
            _ => return None,
        };
        let other = match (code % 10, field(3)?) {
            (0, 0) => None,
            (0, 1) => Some(COMPLEX),
            (1, 0) => Some(TEXT),
            (2, 0 | 1) => Some(SPARSE),
            _ => return None,
        };

        let name_bytes = field(4).filter(|&length| length <= MAX_NAME_BYTES)?;
        let name = bytes.get(HEADER_BYTES..HEADER_BYTES + name_bytes)?;
        let name = str::from_utf8(name.strip_suffix(b"\0")?).ok()?;
        name.starts_with(char::is_alphabetic).then_some(Self {
            name,
            element: Element::new(kind, size, big_endian)?,
            shape: [field(1)?, field(2)?],
            is_complex: field(3)? == 1,
            other,
        })
    }

    fn data_bytes(&self) -> Option<usize> {
        let entry = self.element.size * (1 + usize::from(self.is_complex));
        entry.checked_mul(self.shape[0])?.checked_mul(self.shape[1])
    }
}
