//! Finds whether the samples of a matrix are its rows or its columns.

use super::{
    matrix::Matrix,
    variables::{SINGLE_NUMBER, Variable},
};

/// A vector shorter than this is more often a setting, such as a first state, than a signal.
const LEAST_SIGNAL: usize = 20;

/// What was assumed of a variable's shape.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Orientation {
    /// Nothing worth a note.
    Plain,
    Transposed,
    /// It is wider than tall, and its rows are samples all the same.
    Wide,
}

/// The length of the longest vector, if that looks like a signal.
pub(super) fn signal_length(variables: &[Variable]) -> Option<usize> {
    let matrices = variables
        .iter()
        .filter_map(|variable| match &variable.episodes[..] {
            [only] if only.shape.contains(&1) => Some(only),
            _ => None,
        });
    let longest = matrices.max_by_key(|vector| vector.shape[0] * vector.shape[1])?;
    let length = longest.shape[0] * longest.shape[1];
    let has_times = longest.has_times_along(0) || longest.has_times_along(1);
    (length >= LEAST_SIGNAL || has_times).then_some(length)
}

/// Turns the episodes of `variable` so that samples are rows. The error is why it has no columns.
pub(super) fn orient(
    variable: &mut Variable,
    signal_length: Option<usize>,
) -> Result<Orientation, &'static str> {
    let episodes = &mut variable.episodes;
    let filled = || episodes.iter().filter(|matrix| !matrix.is_empty());
    let first = filled().next().ok_or("empty")?;
    if variable.has_sample_rows {
        return Ok(Orientation::Plain);
    }

    // A struct array with one number in each element is one signal.
    if filled().all(|matrix| matrix.shape == [1, 1]) {
        if filled().count() == 1 {
            return Err(SINGLE_NUMBER);
        }
        let number = |matrix: &Matrix| matrix.number(0, 0).filter(|_| !matrix.is_empty());
        let numbers = episodes
            .iter()
            .map(|matrix| number(matrix).unwrap_or(f64::NAN));
        *episodes = vec![Matrix::column_of(numbers)];
        return Ok(Orientation::Plain);
    }

    if filled().all(|matrix| matrix.shape.contains(&1)) {
        let rows = episodes.iter_mut().filter(|vector| vector.shape[0] == 1);
        rows.for_each(Matrix::transpose);
        return Ok(Orientation::Plain);
    }

    // Episodes may differ in length, but not in width.
    let is_common = |axis: usize| filled().all(|matrix| matrix.shape[axis] == first.shape[axis]);
    let orientation = match (is_common(0), is_common(1)) {
        (true, true) => of_matrix(first, signal_length),
        (true, false) => Orientation::Transposed,
        (false, true) => Orientation::Plain,
        (false, false) => return Err("its elements differ in both length and width"),
    };
    if orientation == Orientation::Transposed {
        episodes.iter_mut().for_each(Matrix::transpose);
    }
    Ok(orientation)
}

/// Samples run along the longer side, unless times or a signal beside the matrix say otherwise.
fn of_matrix(matrix: &Matrix, signal_length: Option<usize>) -> Orientation {
    let [rows, columns] = matrix.shape;
    let has_signal_rows = signal_length == Some(rows);
    let has_times_across = matrix.has_times_along(1) && !matrix.has_times_along(0);

    if columns > rows && has_signal_rows {
        Orientation::Wide
    } else if columns > rows || (has_times_across && !has_signal_rows) {
        Orientation::Transposed
    } else {
        Orientation::Plain
    }
}
