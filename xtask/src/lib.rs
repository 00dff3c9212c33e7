//! Tests of the workspace as a whole. As integration tests they would have the binary built twice.

#[cfg(test)]
mod workspace;

/// The Rust snippets of the README and the docs, as doctests.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
#[doc = include_str!("../../docs/method.md")]
#[doc = include_str!("../../docs/architecture.md")]
pub struct Snippets;
