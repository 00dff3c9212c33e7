//! From NumPy's arrays of any dimension to matrices, with one for each episode.

use super::{
    matrix::{Entries, Matrix},
    variables::{self, Variable, Variables},
};
use crate::Result;

#[derive(Clone, Copy)]
pub(super) struct Axis {
    pub length: usize,
    /// The places from one entry to the next.
    pub stride: usize,
}

const SINGLE: Axis = Axis {
    length: 1,
    stride: 1,
};

pub(super) struct Strided {
    pub name: String,
    pub entries: Entries,
    pub offset: usize,
    pub axes: Vec<Axis>,
    /// Whether it is a vector in each record, so that the records are its samples.
    pub is_of_records: bool,
}

/// The axes of entries of this `size` that are stored with the last axis running fastest.
pub(super) fn by_rows(lengths: &[usize], size: usize) -> Vec<Axis> {
    let mut axes = by_columns(lengths.iter().copied().rev(), size);
    axes.reverse();
    axes
}

/// The same with the first axis running fastest.
pub(super) fn by_columns(lengths: impl Iterator<Item = usize>, size: usize) -> Vec<Axis> {
    let axis = |next: &mut usize, length: usize| {
        let stride = std::mem::replace(next, next.saturating_mul(length));
        Some(Axis { length, stride })
    };
    lengths.scan(size, axis).collect()
}

/// Adds the `arrays` of one file.
pub(super) fn add_all(
    file: &str,
    mut arrays: Vec<Strided>,
    variables: &mut Variables,
) -> Result<()> {
    // Three dimensions are episodes × rows × columns, unless the episodes would be single rows.
    for Strided { axes, .. } in &mut arrays {
        if axes.len() > 3 || (axes.len() == 3 && axes[1].length == 1) {
            axes.retain(|axis| axis.length != 1);
        }
    }

    // Beside those, a matrix of episodes × rows is one more column.
    let of_episodes = arrays.iter().find_map(|array| match array.axes[..] {
        [episodes, rows, _] => Some([episodes.length, rows.length]),
        _ => None,
    });
    for mut array in arrays {
        if let [episodes, rows] = array.axes[..]
            && of_episodes == Some([episodes.length, rows.length])
        {
            array.axes.push(SINGLE);
        }
        array.add_to(file, variables)?;
    }
    Ok(())
}

impl Strided {
    fn add_to(self, file: &str, variables: &mut Variables) -> Result<()> {
        let [episodes, rows, columns] = match self.axes[..] {
            _ if self.axes.iter().any(|axis| axis.length == 0) => {
                variables.pass_over(&self.name, variables::EMPTY);
                return Ok(());
            }
            [] => [SINGLE; 3],
            [rows] => [SINGLE, rows, SINGLE],
            [rows, columns] => [SINGLE, rows, columns],
            [episodes, rows, columns] => [episodes, rows, columns],
            _ => {
                variables.pass_over(&self.name, variables::TOO_MANY_DIMENSIONS);
                return Ok(());
            }
        };

        let view = |offset: usize, [rows, columns]: [Axis; 2]| Matrix {
            entries: self.entries.clone(),
            offset,
            shape: [rows.length, columns.length],
            strides: [rows.stride, columns.stride],
        };
        variables.count(file, episodes.length)?;
        let episode = |k: usize| view(self.offset + k * episodes.stride, [rows, columns]);

        let mut variable = Variable::new(&self.name, (0..episodes.length).map(episode).collect());
        variable.has_sample_rows = self.axes.len() == 3 || self.is_of_records;
        variable.stacked = Some(view(self.offset, [episodes, rows]));
        variables.add(file, variable)
    }
}
