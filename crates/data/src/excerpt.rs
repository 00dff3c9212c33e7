//! Some rows of a frame that is too long for one machine.

use std::ops::Range;

use crate::Frame;

/// The rows at the start of a frame from which its layout and its period are found. They hold as
/// many steps as a file's period is estimated from, even in episodes of two rows.
pub const LEAD_ROWS: usize = 2 * crate::time::SURVEYED_STEPS + 2;

/// The rows of a long frame that one machine answers for, with some of their neighbours.
///
/// A scan delivers the neighbours too, and cuts episodes just where a scan of the whole frame
/// would. Its [`Account`](crate::Account) counts only the own rows.
pub struct Excerpt {
    /// The first [`LEAD_ROWS`] rows of the whole frame.
    pub lead: Box<dyn Frame>,
    /// The own rows and their neighbours.
    pub rows: Box<dyn Frame>,
    /// The number that the first of `rows` has in the whole frame.
    pub first_row: usize,
    /// The own rows, by the same numbers.
    pub own: Range<usize>,
}
