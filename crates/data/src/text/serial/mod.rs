//! Turns what a serial monitor shows into lines of a table.
//!
//! ```text
//! 12:00:00.100 -> 21.5,40              [12:00:00.100] Temp: 21.5 C  Power: 40
//! ```
//!
//! The monitor may put a stamp before each line, and the device may put a name before each value.

mod detection;
mod fields;
mod pairs;
mod rewriting;

pub(super) use self::{
    detection::detect,
    rewriting::{Serial, Unfinished},
};
