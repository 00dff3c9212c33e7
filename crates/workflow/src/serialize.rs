//! Serialising the types of other crates as the words that users know them by.

use std::fmt::{Debug, Display};

use serde::Serializer;

pub(crate) fn text<S: Serializer>(value: &impl Display, out: S) -> Result<S::Ok, S::Error> {
    out.collect_str(value)
}

pub(crate) fn optional_text<S: Serializer>(
    value: &Option<impl Display>,
    out: S,
) -> Result<S::Ok, S::Error> {
    match value {
        Some(value) => out.serialize_some(&value.to_string()),
        None => out.serialize_none(),
    }
}

/// A plain variant of an enum, in lower case.
pub(crate) fn variant<S: Serializer>(value: &impl Debug, out: S) -> Result<S::Ok, S::Error> {
    out.serialize_str(&format!("{value:?}").to_lowercase())
}
