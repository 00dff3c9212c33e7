//! The Rust snippets of the README and the docs, as doctests.
#![cfg(doctest)]
#![doc = include_str!("../../README.md")]
#![doc = include_str!("../../docs/method.md")]
#![doc = include_str!("../../docs/architecture.md")]
