//! The types that Parquet lacks, from the Arrow schema that pyarrow and Polars store beside it.
//!
//! The schema is a FlatBuffer, laid out by Arrow's `Message.fbs` and `Schema.fbs`. Only a few of its
//! fields are needed, and `arrow-ipc` would bring five more crates to read them.

use std::collections::HashMap;

use base64::{Engine, engine::general_purpose::STANDARD};

use crate::{MAX_COLUMNS, TimeUnit};

pub(super) const KEY: &str = "ARROW:schema";

// The places of fields in their tables.
const MESSAGE_HEADER: usize = 2;
const SCHEMA_FIELDS: usize = 1;
const FIELD_NAME: usize = 0;
const FIELD_TYPE_CODE: usize = 2;
const FIELD_TYPE: usize = 3;
const FIELD_CHILDREN: usize = 5;

// The codes of types.
const STRUCT: u8 = 13;
const FIXED_SIZE_LIST: u8 = 16;
const DURATION: u8 = 18;

/// Fields are followed to this depth, and no more than this many in all.
const MAX_DEPTH: usize = 16;
const MAX_FIELDS: usize = 4 * MAX_COLUMNS;

/// What the schema adds, by the names of the columns. A field of a struct is `outer.inner`.
#[derive(Default)]
pub(super) struct ArrowTypes {
    pub durations: HashMap<String, TimeUnit>,
    pub list_lengths: HashMap<String, usize>,
    fields_seen: usize,
}

impl ArrowTypes {
    /// `None` if the schema is damaged.
    pub(super) fn parse(encoded: &str) -> Option<Self> {
        // The message follows its length, which since Arrow 0.15 follows a mark.
        let bytes = STANDARD.decode(encoded).ok()?;
        let message = bytes.strip_prefix(&[0xFF; 4]).unwrap_or(&bytes).get(4..)?;
        let root = Cursor {
            bytes: message,
            at: 0,
        };
        let schema = root.follow()?.field(MESSAGE_HEADER)??.follow()?;

        let mut types = Self::default();
        for field in schema.tables(SCHEMA_FIELDS)? {
            types.add(field, field.text(FIELD_NAME)?, 0)?;
        }
        Some(types)
    }

    fn add(&mut self, field: Cursor<'_>, name: &str, depth: usize) -> Option<()> {
        self.fields_seen += 1;
        if self.fields_seen > MAX_FIELDS {
            return None;
        }

        // A duration and a list of fixed length each have one parameter.
        let [code] = field.field(FIELD_TYPE_CODE)??.read()?;
        let parameter = || field.field(FIELD_TYPE)??.follow()?.field(0);
        if code == DURATION {
            let unit = match parameter()?.map_or(Some([1]), Cursor::read)? {
                [0] => TimeUnit::Seconds,
                [1] => TimeUnit::Milliseconds,
                [2] => TimeUnit::Microseconds,
                [3] => TimeUnit::Nanoseconds,
                _ => return None,
            };
            self.durations.insert(name.to_owned(), unit);
        } else if code == FIXED_SIZE_LIST {
            let length = parameter()?.map_or(Some(0), Cursor::word)?;
            self.list_lengths.insert(name.to_owned(), length);
        }

        if depth < MAX_DEPTH {
            for child in field.tables(FIELD_CHILDREN)? {
                let name = match code {
                    STRUCT => &format!("{name}.{}", child.text(FIELD_NAME)?),
                    _ => name,
                };
                self.add(child, name, depth + 1)?;
            }
        }
        Some(())
    }
}

/// A place in a FlatBuffer. Each method gives `None` where it would leave the buffer.
#[derive(Clone, Copy)]
struct Cursor<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl<'a> Cursor<'a> {
    fn read<const N: usize>(self) -> Option<[u8; N]> {
        self.bytes.get(self.at..)?.first_chunk().copied()
    }

    fn word(self) -> Option<usize> {
        Some(u32::from_le_bytes(self.read()?) as usize)
    }

    fn moved(self, by: isize) -> Option<Self> {
        let at = self.at.checked_add_signed(by)?;
        Some(Self { at, ..self })
    }

    /// What the offset at this place leads to.
    fn follow(self) -> Option<Self> {
        self.moved(self.word()?.try_into().ok()?)
    }

    /// A field of the table at this place; `Some(None)` if it is left at its default.
    fn field(self, index: usize) -> Option<Option<Self>> {
        // A table begins with the way back to its directory: two sizes, and an offset for each field.
        let directory = self.moved((i32::from_le_bytes(self.read()?) as isize).checked_neg()?)?;
        let entry = |k: usize| Some(u16::from_le_bytes(directory.moved(2 * k as isize)?.read()?));
        let is_listed = 2 * (index + 2) < entry(0)?.into();
        let offset = if is_listed { entry(index + 2)? } else { 0 };
        Some(self.moved(offset as isize).filter(|_| offset > 0))
    }

    fn text(self, index: usize) -> Option<&'a str> {
        let Some(field) = self.field(index)? else {
            return Some("");
        };
        let text = field.follow()?;
        let bytes = self.bytes.get(text.moved(4)?.at..)?.get(..text.word()?)?;
        str::from_utf8(bytes).ok()
    }

    /// The tables in the vector that is this field.
    fn tables(self, index: usize) -> Option<Vec<Self>> {
        let Some(field) = self.field(index)? else {
            return Some(Vec::new());
        };
        let vector = field.follow()?;
        let table = |k: usize| vector.moved(4 * k as isize)?.follow();
        (1..=vector.word()?).map(table).collect()
    }
}
