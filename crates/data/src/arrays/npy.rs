//! NumPy's `.npy` files, and `.npz` archives of them.

use std::rc::Rc;

use super::{
    Array,
    element::{Element, Kind},
    literal::Literal,
};
use crate::{Error, MAX_COLUMNS, MAX_LINE_BYTES, Result, archive::Archive, storage::Storage};

pub(crate) fn read_archive(file: &str, storage: &Storage) -> Result<Vec<Array>> {
    let mut archive = Archive::open(file, storage)?;
    let mut arrays = Vec::new();
    for index in 0..archive.entries.len() {
        let Some(name) = archive.entries[index].name.strip_suffix(".npy") else {
            continue;
        };
        let name = name.to_owned();

        let mut bytes = Vec::new();
        archive.unpack(index, &mut bytes)?;
        arrays.extend(read(file, &name, bytes)?);
        if arrays.len() > MAX_COLUMNS {
            return Err(Error::TooManyColumns {
                file: file.to_owned(),
            });
        }
    }
    Ok(arrays)
}

/// The numeric matrix in `bytes`, or each numeric field of its records, or nothing.
pub(crate) fn read(file: &str, name: &str, bytes: Vec<u8>) -> Result<Vec<Array>> {
    let bad_header = || Error::damaged(file, "an array's header cannot be read");
    let (text, mut offset) = header_text(&bytes).ok_or_else(bad_header)?;
    let header = Literal::parse(&text).ok_or_else(bad_header)?;
    let mut shape = header
        .get("shape")
        .and_then(Literal::shape)
        .ok_or_else(bad_header)?;
    let column_major = header.get("fortran_order") == Some(&Literal::Word("True"));

    // Only vectors, matrices and vectors of records are tables.
    if shape.len() > 2 {
        shape.retain(|&length| length != 1);
    }
    let (fields, shape) = match (header.get("descr").ok_or_else(bad_header)?, &shape[..]) {
        (Literal::Text(code), &[rows]) => (Field::plain(name, code), [rows, 1]),
        (Literal::Text(code), &[rows, columns]) => (Field::plain(name, code), [rows, columns]),
        (Literal::Items(fields), &[rows]) => {
            (fields.iter().map(Field::of_record).collect(), [rows, 1])
        }
        _ => return Ok(Vec::new()),
    };
    let Some(fields): Option<Vec<Field>> = fields else {
        return Ok(Vec::new());
    };
    if shape.contains(&0) {
        return Ok(Vec::new());
    }

    // The size of one element or record.
    let size = fields
        .iter()
        .fold(0_usize, |size, field| size.saturating_add(field.size));
    if size.saturating_mul(shape[0]).saturating_mul(shape[1]) > bytes.len() - offset {
        return Err(Error::damaged(
            file,
            "an array is smaller than its header says",
        ));
    }
    let strides = if column_major {
        [size, size * shape[0]]
    } else {
        [size * shape[1], size]
    };

    // Each numeric field is an array that starts at its place within the first record.
    let bytes = Rc::new(bytes);
    let mut arrays = Vec::new();
    for field in fields {
        if let Some(element) = field.element {
            arrays.push(Array {
                name: field.name,
                bytes: Rc::clone(&bytes),
                element,
                offset,
                shape,
                strides,
            });
        }
        offset += field.size;
    }
    Ok(arrays)
}

/// The header, and where the data begins.
fn header_text(bytes: &[u8]) -> Option<(String, usize)> {
    // After the version comes the length of the header: two bytes in version 1, and then four.
    let (start, length) = match *bytes.strip_prefix(b"\x93NUMPY")? {
        [1, _, a, b, ..] => (10, usize::from(u16::from_le_bytes([a, b]))),
        [2 | 3, _, a, b, c, d, ..] => (12, u32::from_le_bytes([a, b, c, d]) as usize),
        _ => return None,
    };
    let text = bytes
        .get(start..)?
        .get(..length)
        .filter(|_| length <= MAX_LINE_BYTES)?;
    let text = match bytes[6] {
        3 => String::from_utf8_lossy(text),
        _ => encoding_rs::mem::decode_latin1(text),
    };
    Some((text.into_owned(), start + length))
}

struct Field {
    name: String,
    /// `None` for a field that is stepped over, such as text.
    element: Option<Element>,
    size: usize,
}

impl Field {
    /// Takes a type code such as `<f8`. Pickled objects have no size, and give `None`.
    fn new(name: &str, code: &str) -> Option<Self> {
        let (prefix, digits) = code.split_at_checked(2)?;
        let count: usize = digits.split('[').next()?.parse().ok()?;
        let (kind, size) = match prefix.as_bytes()[1] {
            b'f' => (Some(Kind::Float), count),
            b'i' => (Some(Kind::Signed), count),
            b'u' | b'b' => (Some(Kind::Unsigned), count),
            b'U' => (None, count.checked_mul(4)?),
            b'S' | b'V' | b'c' | b'M' | b'm' => (None, count),
            _ => return None,
        };
        let element = kind.and_then(|kind| Element::new(kind, size, prefix.starts_with('>')));
        Some(Self {
            name: name.to_owned(),
            element,
            size,
        })
    }

    fn plain(name: &str, code: &str) -> Option<Vec<Self>> {
        Self::new(name, code).map(|field| vec![field])
    }

    fn of_record(field: &Literal) -> Option<Self> {
        match field.items()? {
            [Literal::Text(name), Literal::Text(code)] => Self::new(name, code),
            _ => None,
        }
    }
}
