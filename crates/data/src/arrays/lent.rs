//! Arrays that another library holds. They are laid out by the same code as those of a file.

use std::io;

use crate::Cells;

/// Named arrays in memory, which are read as their `.npz` file would be.
pub trait Arrays: Send + Sync {
    /// The name and the shape of each array. A single one may have an empty name.
    fn shapes(&self) -> Vec<(String, Vec<usize>)>;

    /// `count` entries of an `array`, from the `first` on and `step` apart. They are numbered with
    /// the last axis running fastest. A count of 0 asks only for their kind.
    fn entries(&self, array: usize, first: usize, step: usize, count: usize) -> io::Result<Cells>;
}
