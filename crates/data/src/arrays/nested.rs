//! From MATLAB's cells and structs to named matrices.
//!
//! Each element of a cell or struct array is an episode, or a sample if all are single numbers. An
//! element that lacks its value keeps its place, so that no variable shifts against another.

use std::collections::HashMap;

use super::{
    matrix::Matrix,
    variables::{Variable, Variables, tidy},
};
use crate::Result;

/// Cells and structs are followed to this depth.
pub(super) const MAX_DEPTH: usize = 16;
/// In a cell or struct array of up to this many elements, each also has a name of its own.
const MAX_NAMED_ELEMENTS: usize = 32;

/// A MATLAB value.
pub(super) enum Value {
    Matrix(Matrix),
    /// Each field with its value in each element.
    Struct(Vec<(String, Elements)>),
    Cell(Elements),
    /// Anything else, with what it is.
    Other(&'static str),
}

/// The elements of a cell or struct array, column by column.
pub(super) struct Elements {
    pub values: Vec<Value>,
    pub rows: usize,
}

impl Elements {
    /// None yet, of an array with these `lengths`. Its rows are its first axis that is longer than 1.
    pub(super) fn new(lengths: &[usize]) -> Self {
        Self {
            values: Vec::new(),
            rows: lengths.iter().copied().find(|&own| own > 1).unwrap_or(1),
        }
    }
}

/// Something within a value, under the end of its name.
#[derive(Clone)]
struct Found {
    suffix: String,
    /// Its episodes, or what it is instead.
    episodes: Result<Vec<Matrix>, &'static str>,
    /// Whether it repeats a part of something else.
    is_extra: bool,
}

/// Adds every matrix within `value`.
pub(super) fn add(file: &str, name: &str, value: Value, variables: &mut Variables) -> Result<()> {
    for found in (Walk { file, variables }).within(value)? {
        let name = format!("{name}{}", found.suffix);
        match found.episodes {
            Ok(episodes) => {
                let mut variable = Variable::new(&name, episodes);
                variable.is_extra = found.is_extra;
                variables.add(file, variable)?;
            }
            Err(_) if found.is_extra => {}
            Err(reason) => variables.pass_over(&name, reason),
        }
    }
    Ok(())
}

struct Walk<'a> {
    file: &'a str,
    variables: &'a mut Variables,
}

impl Walk<'_> {
    fn within(&mut self, value: Value) -> Result<Vec<Found>> {
        let itself = |episodes| Found {
            suffix: String::new(),
            episodes,
            is_extra: false,
        };
        match value {
            Value::Matrix(matrix) => Ok(vec![itself(Ok(vec![matrix]))]),
            Value::Other(reason) => Ok(vec![itself(Err(reason))]),
            Value::Cell(elements) => self.within_all(elements, "", ['{', '}']),
            Value::Struct(fields) => {
                let mut all = Vec::new();
                for (field, elements) in fields {
                    all.extend(self.within_all(elements, &format!(".{field}"), ['(', ')'])?);
                }
                Ok(all)
            }
        }
    }

    /// What `elements` hold together under the name of their `field`, and then each on its own, with
    /// its number in `brackets`.
    fn within_all(
        &mut self,
        elements: Elements,
        field: &str,
        [open, close]: [char; 2],
    ) -> Result<Vec<Found>> {
        let count = elements.values.len();
        let mut gathered: Vec<Gathered> = Vec::new();
        let mut places = HashMap::new();
        let mut named = Vec::new();

        for (k, value) in elements.values.into_iter().enumerate() {
            for found in self.within(value)? {
                let suffix = tidy(&format!("{field}{}", found.suffix));
                if (2..=MAX_NAMED_ELEMENTS).contains(&count) && !found.is_extra {
                    named.push(Found {
                        suffix: format!("{open}{}{close}{suffix}", k + 1),
                        is_extra: true,
                        ..found.clone()
                    });
                }

                let place = *places.entry(suffix.clone()).or_insert(gathered.len());
                if place == gathered.len() {
                    self.variables.count(self.file, count - 1)?;
                    gathered.push(Gathered::new(suffix, found.is_extra, count));
                }
                gathered[place].enter(k, found.episodes);
            }
        }

        let joined = gathered.into_iter();
        let joined = joined.flat_map(|gathered| gathered.joined(elements.rows));
        Ok(joined.chain(named).collect())
    }
}

/// What all elements have under one name.
struct Gathered {
    suffix: String,
    is_extra: bool,
    /// The episodes of each element; none if it lacks the name, or has no numbers under it.
    elements: Vec<Vec<Matrix>>,
    reason: Option<&'static str>,
}

impl Gathered {
    fn new(suffix: String, is_extra: bool, count: usize) -> Self {
        Self {
            suffix,
            is_extra,
            elements: vec![Vec::new(); count],
            reason: None,
        }
    }

    fn enter(&mut self, element: usize, episodes: Result<Vec<Matrix>, &'static str>) {
        match episodes {
            Ok(episodes) => self.elements[element] = episodes,
            Err(reason) => self.reason = self.reason.or(Some(reason)),
        }
    }

    /// The elements as one variable, if they stand in this many `rows`.
    fn joined(self, rows: usize) -> Vec<Found> {
        let found = |more: String, episodes, is_extra: bool| Found {
            suffix: format!("{}{more}", self.suffix),
            episodes,
            is_extra: self.is_extra || is_extra,
        };
        let count = self.elements.len();
        let shape = [rows, count / rows];
        let filled = || (self.elements.iter().flatten()).filter(|own| !own.is_empty());
        if let (Some(reason), None) = (self.reason, filled().next()) {
            return vec![found(String::new(), Err(reason), false)];
        }

        // Single numbers are the entries of one matrix, which is missing those that are not there.
        let is_flat = self.elements.iter().all(|episodes| episodes.len() <= 1);
        if is_flat && filled().count() > 1 && filled().all(|own| own.shape == [1, 1]) {
            let number = |episodes: &Vec<Matrix>| episodes.first()?.leading(0, 1).pop();
            let numbers = (self.elements.iter()).map(|own| number(own).unwrap_or(f64::NAN));
            let matrix = Matrix::of_numbers(numbers, shape);
            return vec![found(String::new(), Ok(vec![matrix]), false)];
        }

        let mut all = vec![found(String::new(), Ok(episodes_of(&self.elements)), false)];

        // Vectors in several columns may be runs × signals, so each column has a name too.
        if is_flat && shape[1] > 1 && filled().all(Matrix::is_vector) {
            let columns = self.elements.chunks(rows).zip(1..);
            all.extend(columns.map(|(own, j)| found(format!("_{j}"), Ok(episodes_of(own)), true)));
        }
        all
    }
}

/// The episodes of `elements` in turn, with an empty one for an element that has none.
fn episodes_of(elements: &[Vec<Matrix>]) -> Vec<Matrix> {
    let mut episodes = Vec::new();
    for own in elements {
        episodes.extend_from_slice(own);
        episodes.extend(own.is_empty().then(Matrix::empty));
    }
    episodes
}
