//! From the nested values of a file to named matrices, with one for each episode.

use std::collections::HashMap;

use super::matrix::Matrix;
use crate::{Error, MAX_COLUMNS, MAX_MATRICES, PassedOver, Result};

/// Why a variable gives no column.
pub(crate) const SINGLE_NUMBER: &str = "a single number";
pub(super) const TEXT: &str = "text";
pub(super) const COMPLEX: &str = "complex";
pub(super) const SPARSE: &str = "sparse";
pub(super) const OBJECT: &str = "an object, such as a table or a time series";
pub(super) const TOO_MANY_DIMENSIONS: &str = "too many dimensions";
pub(super) const TOO_DEEP: &str = "nested too deeply";

/// Cells and structs are followed to this depth.
pub(super) const MAX_DEPTH: usize = 16;
/// Longer names are cut, since each is repeated for every column of its array.
const MAX_NAME_CHARS: usize = 256;
/// In a cell or struct array of up to this many elements, each also has a name of its own.
const MAX_NAMED_ELEMENTS: usize = 32;
/// The most variables that are remembered as passed over.
const MAX_PASSED_OVER: usize = 256;

/// A MATLAB value.
pub(super) enum Value {
    Matrix(Matrix),
    /// Each field with its value in each element.
    Struct(Vec<(String, Vec<Value>)>),
    Cell(Vec<Value>),
    /// Anything else, with what it is.
    Other(&'static str),
}

pub(super) struct Variable {
    pub name: String,
    pub episodes: Vec<Matrix>,
    /// Whether the format says that samples are rows.
    pub has_sample_rows: bool,
    /// Whether it is one element of an array, and repeats an episode of another variable.
    pub is_element: bool,
}

/// The variables of one file.
#[derive(Default)]
pub(crate) struct Variables {
    pub(super) list: Vec<Variable>,
    pub(super) passed_over: Vec<PassedOver>,
    places: HashMap<String, usize>,
    matrices: usize,
}

impl Variables {
    /// Adds `matrix` as the next episode of the variable with this name.
    pub(super) fn add(&mut self, file: &str, name: &str, matrix: Matrix) -> Result<&mut Variable> {
        count_matrix(file, &mut self.matrices)?;
        let name = tidy(name);
        let place = *self.places.entry(name.clone()).or_insert(self.list.len());
        if place == MAX_COLUMNS {
            let file = file.to_owned();
            return Err(Error::TooManyColumns { file });
        }
        if place == self.list.len() {
            self.list.push(Variable {
                name,
                episodes: Vec::new(),
                has_sample_rows: false,
                is_element: false,
            });
        }

        let variable = &mut self.list[place];
        variable.episodes.push(matrix);
        Ok(variable)
    }

    pub(super) fn pass_over(&mut self, name: &str, reason: &'static str) {
        let name = tidy(name);
        let is_new = || self.passed_over.iter().all(|other| other.name != name);
        if self.passed_over.len() < MAX_PASSED_OVER && is_new() {
            self.passed_over.push(PassedOver { name, reason });
        }
    }

    /// Adds every matrix within `value`. Each element of a cell or struct array is an episode.
    pub(super) fn add_value(&mut self, file: &str, name: &str, value: &Value) -> Result<()> {
        self.walk(file, name, value, false)
    }

    fn walk(&mut self, file: &str, name: &str, value: &Value, is_element: bool) -> Result<()> {
        let is_named = |count: usize| !is_element && (2..=MAX_NAMED_ELEMENTS).contains(&count);
        match value {
            Value::Matrix(matrix) => self.add(file, name, matrix.clone())?.is_element = is_element,
            Value::Other(_) if is_element => {}
            Value::Other(reason) => self.pass_over(name, reason),
            Value::Cell(elements) => {
                for (k, element) in elements.iter().enumerate() {
                    self.walk(file, name, element, is_element)?;
                    if is_named(elements.len()) {
                        self.walk(file, &tidy(&format!("{name}{{{}}}", k + 1)), element, true)?;
                    }
                }
            }
            Value::Struct(fields) => {
                for (field, elements) in fields {
                    let of_all = tidy(&format!("{name}.{field}"));
                    for (k, element) in elements.iter().enumerate() {
                        self.walk(file, &of_all, element, is_element)?;
                        if is_named(elements.len()) {
                            let own = tidy(&format!("{name}({}).{field}", k + 1));
                            self.walk(file, &own, element, true)?;
                        }
                    }
                }
            }
        }
        Ok(())
    }
}

/// Counts one more matrix, or any other value, of a file against the limit.
pub(super) fn count_matrix(file: &str, count: &mut usize) -> Result<()> {
    *count += 1;
    if *count <= MAX_MATRICES {
        return Ok(());
    }
    Err(Error::Unsupported {
        file: file.to_owned(),
        kind: "a file of more than two million arrays or episodes",
        remedy: "save one table with a column that labels the episodes",
    })
}

/// The shape of a MATLAB array with these `lengths`, if it is a matrix. Simulink logs a signal as
/// 1 × 1 × N, so past two dimensions the lengths of 1 are left out.
pub(super) fn matrix_shape(lengths: &[usize]) -> Option<[usize; 2]> {
    if let &[rows, columns] = lengths {
        return Some([rows, columns]);
    }
    let mut long = lengths.iter().copied().filter(|&length| length != 1);
    let shape = [long.next().unwrap_or(1), long.next().unwrap_or(1)];
    long.next().is_none().then_some(shape)
}

fn tidy(name: &str) -> String {
    let printable = name.chars().filter(|c| !c.is_control());
    printable.take(MAX_NAME_CHARS).collect()
}
