//! The crate as its users see it.

mod binary;
mod columns;
mod episodes;
mod limits;
mod pipes;
mod properties;
mod spellings;
mod support;
mod times;
