//! Arrays that another library holds. They are laid out by the same code as those of a file.

use std::{io, sync::Arc};

use super::{
    ArrayTable,
    matrix::Entries,
    strided::{self, Strided},
    variables::Variables,
};
use crate::{Cells, Result};

/// Named arrays in memory, which are read as their `.npz` file would be.
pub trait Arrays: Send + Sync {
    /// The name and the shape of each array. A single one may have an empty name.
    fn shapes(&self) -> Vec<(String, Vec<usize>)>;

    /// `count` entries of an `array`, from the `first` on and `step` apart. They are numbered with
    /// the last axis running fastest. A count of 0 asks only for their kind.
    fn entries(&self, array: usize, first: usize, step: usize, count: usize) -> io::Result<Cells>;
}

pub(crate) fn table<'a>(name: &'a str, arrays: &Arc<dyn Arrays>) -> Result<ArrayTable<'a>> {
    let view = |(array, (name, lengths)): (usize, (String, Vec<usize>))| Strided {
        name,
        entries: Entries::Lent(Arc::clone(arrays), array),
        offset: 0,
        axes: strided::by_rows(&lengths, 1),
        is_of_records: false,
    };
    let views = arrays.shapes().into_iter().enumerate().map(view).collect();

    let mut variables = Variables::default();
    strided::add_all(name, views, &mut variables)?;
    ArrayTable::new(name, variables)
}
