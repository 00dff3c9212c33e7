//! NumPy's `.npy` files, and `.npz` archives of them.

use std::rc::Rc;

use super::{
    element::{Element, Kind},
    literal::Literal,
    matrix::Entries,
    strided::{self, Strided},
    variables::{self, Variables},
};
use crate::{Error, MAX_LINE_BYTES, Result, TimeUnit, archive::Archive, storage::Storage};

const PICKLED: &str = "Python objects or nested records";
/// NumPy allows no more.
const MAX_DIMENSIONS: usize = 64;

pub(crate) fn read(file: &str, bytes: Vec<u8>) -> Result<Variables> {
    let mut variables = Variables::default();
    let views = Array::parse(file, "", bytes)?.views(file, &mut variables)?;
    strided::add_all(file, views, &mut variables)?;
    Ok(variables)
}

pub(crate) fn read_archive(file: &str, storage: &Storage) -> Result<Variables> {
    let mut archive = Archive::open(file, storage)?;
    let mut variables = Variables::default();
    let mut views = Vec::new();
    for index in 0..archive.entries.len() {
        let Some(name) = archive.entries[index].name.strip_suffix(".npy") else {
            continue;
        };
        let name = name.to_owned();

        let mut bytes = Vec::new();
        archive.unpack(index, &mut bytes)?;
        views.extend(Array::parse(file, &name, bytes)?.views(file, &mut variables)?);
    }
    strided::add_all(file, views, &mut variables)?;
    Ok(variables)
}

/// The contents of one `.npy` file.
struct Array {
    name: String,
    bytes: Rc<Vec<u8>>,
    /// Where the data begins.
    offset: usize,
    shape: Vec<usize>,
    column_major: bool,
    /// The fields of a record, or the one type of a plain array. `None` if their sizes are unknown.
    fields: Option<Vec<Field>>,
}

impl Array {
    fn parse(file: &str, name: &str, bytes: Vec<u8>) -> Result<Self> {
        let bad_header = || Error::damaged(file, "an array's header cannot be read");
        let (text, offset) = header_text(&bytes).ok_or_else(bad_header)?;
        let header = Literal::parse(&text).ok_or_else(bad_header)?;
        let shape = header.get("shape").and_then(Literal::shape);
        let shape = shape.ok_or_else(bad_header)?;
        let fields = match header.get("descr").ok_or_else(bad_header)? {
            Literal::Text(code) => Field::new(name, code, 1).map(|field| vec![field]),
            Literal::Items(fields) => fields.iter().map(Field::of_record).collect(),
            Literal::Word(_) => None,
        };

        Ok(Self {
            name: name.to_owned(),
            bytes: Rc::new(bytes),
            offset,
            shape,
            column_major: header.get("fortran_order") == Some(&Literal::Word("True")),
            fields,
        })
    }

    /// The array, or each field of its records. What cannot be read is passed over in `variables`.
    fn views(self, file: &str, variables: &mut Variables) -> Result<Vec<Strided>> {
        let Some(fields) = self.fields else {
            variables.pass_over(&self.name, PICKLED);
            return Ok(Vec::new());
        };

        // The size of one element or record, and of all of them.
        let size = (fields.iter()).fold(0_usize, |size, field| size.saturating_add(field.size));
        let total = (self.shape.iter()).fold(size, |total, &length| total.saturating_mul(length));
        if total == 0 {
            variables.pass_over(&self.name, variables::EMPTY);
            return Ok(Vec::new());
        }
        if total > self.bytes.len() - self.offset {
            let cause = "an array is smaller than its header says";
            return Err(Error::damaged(file, cause));
        }
        let of_records = match self.column_major {
            true => strided::by_columns(self.shape.iter().copied(), size),
            false => strided::by_rows(&self.shape, size),
        };

        // Each field starts at its place within the first record, and its own axes come last.
        let mut views = Vec::new();
        let mut offset = self.offset;
        for field in fields {
            match field.element {
                Ok(_) if of_records.len() > MAX_DIMENSIONS => {
                    variables.pass_over(&field.name, variables::TOO_MANY_DIMENSIONS);
                }
                Ok(element) if element.is_text() && of_records.is_empty() => {
                    variables.pass_over(&field.name, variables::TEXT);
                }
                Ok(element) => {
                    let own = strided::by_rows(&[field.width], element.size);
                    let own = own.into_iter().filter(|axis| axis.length != 1);
                    views.push(Strided {
                        name: field.name,
                        entries: Entries::Stored(Rc::clone(&self.bytes), element),
                        offset,
                        axes: of_records.iter().copied().chain(own).collect(),
                        is_of_records: field.width > 1,
                    });
                }
                Err(reason) => variables.pass_over(&field.name, reason),
            }
            offset += field.size;
        }
        Ok(views)
    }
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
    /// Its type, or what it is if it is stepped over.
    element: std::result::Result<Element, &'static str>,
    /// The number of its elements, and their bytes.
    width: usize,
    size: usize,
}

impl Field {
    /// Takes a type code such as `<f8` or `<M8[us]`. Pickled objects have no size, and give `None`.
    fn new(name: &str, code: &str, width: usize) -> Option<Self> {
        let (prefix, rest) = code.split_at_checked(2)?;
        let (digits, unit) = rest.split_once('[').unwrap_or((rest, ""));
        let count: usize = digits.parse().ok()?;
        let (kind, size) = match prefix.as_bytes()[1] {
            b'f' => (Ok(Kind::Float), count),
            b'i' => (Ok(Kind::Signed), count),
            b'u' | b'b' => (Ok(Kind::Unsigned), count),
            b'M' | b'm' => (time_unit(unit).map(Kind::Time), count),
            b'U' => (Ok(Kind::Unicode), count.checked_mul(4)?),
            b'S' => (Ok(Kind::Bytes), count),
            b'V' => (Err("raw bytes"), count),
            b'c' => (Err(variables::COMPLEX), count),
            _ => return None,
        };

        let element = |kind| Element::new(kind, size, prefix.starts_with('>'));
        Some(Self {
            name: name.to_owned(),
            element: kind.and_then(|kind| element(kind).ok_or("of an unusual size")),
            width,
            size: size.checked_mul(width)?,
        })
    }

    fn of_record(field: &Literal) -> Option<Self> {
        match field.items()? {
            [Literal::Text(name), Literal::Text(code)] => Self::new(name, code, 1),
            [Literal::Text(name), Literal::Text(code), shape] => {
                let width = (shape.shape()?.into_iter()).try_fold(1, usize::checked_mul)?;
                Self::new(name, code, width)
            }
            _ => None,
        }
    }
}

/// The unit at the end of a type code, such as `us]`.
fn time_unit(code: &str) -> std::result::Result<TimeUnit, &'static str> {
    match code.trim_end_matches(']') {
        "ns" => Ok(TimeUnit::Nanoseconds),
        "us" => Ok(TimeUnit::Microseconds),
        "ms" => Ok(TimeUnit::Milliseconds),
        "s" => Ok(TimeUnit::Seconds),
        "m" => Ok(TimeUnit::Minutes),
        "h" => Ok(TimeUnit::Hours),
        "D" => Ok(TimeUnit::Days),
        _ => Err("times in a unit other than days to nanoseconds"),
    }
}
