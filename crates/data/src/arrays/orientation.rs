//! Finds whether the samples of a matrix are its rows or its columns, and whether vectors are
//! episodes or samples.

use std::collections::HashSet;

use super::{
    matrix::Matrix,
    variables::{EMPTY, SINGLE_NUMBER, Variable},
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
    /// Its episodes are vectors so short that each may be a sample.
    ShortEpisodes,
    /// It is the view of some episodes in which each is a sample.
    VectorSamples,
}

/// The length of the longest vector, if that looks like a signal.
pub(super) fn signal_length(variables: &[Variable]) -> Option<usize> {
    let matrices = variables
        .iter()
        .filter_map(|variable| match &variable.episodes[..] {
            [only] if only.is_vector() && !only.holds_text() => Some(only),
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
    let first = filled().next().ok_or(EMPTY)?;
    if variable.has_sample_rows {
        return Ok(Orientation::Plain);
    }

    if filled().count() == 1 && first.shape == [1, 1] {
        return Err(SINGLE_NUMBER);
    }
    if filled().all(Matrix::is_vector) {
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

/// What the shapes of all variables say of one whose episodes are vectors.
pub(super) struct Company {
    /// The numbers of the episodes and of their rows, where the episodes have several columns.
    of_matrices: HashSet<[usize; 2]>,
    /// The rows of each variable that is a single episode.
    of_signals: HashSet<usize>,
}

impl Company {
    /// That of `variables` whose samples are rows.
    pub(super) fn of<'a>(variables: impl Iterator<Item = &'a Variable>) -> Self {
        let mut company = Self {
            of_matrices: HashSet::new(),
            of_signals: HashSet::new(),
        };
        for variable in variables {
            let [rows, columns] = largest(variable);
            match variable.episodes.len() {
                1 => company.of_signals.insert(rows),
                count => columns > 1 && company.of_matrices.insert([count, rows]),
            };
        }
        company
    }

    /// `variable` with each of its vectors as a sample, if that is as likely as their being episodes.
    ///
    /// It is if they are more than they are long, and are short or have a signal beside them with a
    /// sample for each. Matrices of the same size beside them show that they are episodes.
    pub(super) fn as_samples(&self, variable: &Variable) -> Option<Variable> {
        let count = variable.episodes.len();
        let [length, columns] = largest(variable);
        let is_plausible = length < LEAST_SIGNAL || self.of_signals.contains(&count);
        let is_refuted = self.of_matrices.contains(&[count, length]);
        if columns > 1 || !(2..count).contains(&length) || !is_plausible || is_refuted {
            return None;
        }

        // The copy takes no more room than the vectors do, unless most of them are missing.
        let is_whole = |vector: &&Matrix| vector.rows() == length;
        if 2 * variable.episodes.iter().filter(is_whole).count() < count {
            return None;
        }
        let copy = || {
            let entries = |vector: &Matrix| match is_whole(&vector) {
                true => vector.leading(0, length),
                false => vec![f64::NAN; length],
            };
            let entries = variable.episodes.iter().flat_map(entries);
            let mut matrix = Matrix::of_numbers(entries, [length, count]);
            matrix.transpose();
            matrix
        };
        let matrix = variable.stacked.clone().unwrap_or_else(copy);
        Some(Variable {
            is_extra: !variable.name.is_empty(),
            ..Variable::new(&variable.name, vec![matrix])
        })
    }
}

/// The shape of the longest episode.
pub(super) fn largest(variable: &Variable) -> [usize; 2] {
    let shapes = variable.filled().map(|matrix| matrix.shape);
    shapes.max().unwrap_or_default()
}
