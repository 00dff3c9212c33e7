//! Keyword arguments, read by the kind of value that each takes.
//!
//! A keyword that is absent or `None` leaves its field of the request at its default.

use std::ops::Range;
use std::time::Duration;

use pyo3::exceptions::{PyOverflowError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyRange, PySlice, PyString, PyTuple};

use crate::arrays;
use crate::messages::SettingError;

/// Reads the value of the keyword with this name.
pub(crate) trait Reader<T>: Fn(&str, &Bound<'_, PyAny>) -> PyResult<T> {}
impl<T, F: Fn(&str, &Bound<'_, PyAny>) -> PyResult<T>> Reader<T> for F {}

/// The keywords of one call. Python has refused those that the call does not take.
#[derive(FromPyObject)]
pub(crate) struct Keywords<'py>(Bound<'py, PyDict>);

impl Keywords<'_> {
    pub(crate) fn get<T>(&self, name: &str, read: impl Reader<T>) -> PyResult<Option<T>> {
        let given = self.0.get_item(name)?.filter(|value| !value.is_none());
        given.map(|value| read(name, &value)).transpose()
    }

    /// Overwrites `field` if the keyword is given.
    pub(crate) fn set<T>(&self, field: &mut T, name: &str, read: impl Reader<T>) -> PyResult<()> {
        if let Some(value) = self.get(name, read)? {
            *field = value;
        }
        Ok(())
    }

    /// The values of a keyword that takes a list or one value alone; none if it is not given.
    pub(crate) fn list<T>(&self, name: &str, read: impl Reader<T>) -> PyResult<Vec<T>> {
        let read_all = |name: &str, value: &Bound<'_, PyAny>| match value.try_iter() {
            Ok(items) if !value.is_instance_of::<PyString>() => {
                items.map(|item| read(name, &item?)).collect()
            }
            _ => Ok(vec![read(name, value)?]),
        };
        Ok(self.get(name, read_all)?.unwrap_or_default())
    }

    /// Names or numbers of columns. One string is split at its commas, as in the command.
    pub(crate) fn columns(&self, name: &str) -> PyResult<Vec<String>> {
        let is_string = |_: &str, value: &Bound<'_, PyAny>| Ok(value.is_instance_of::<PyString>());
        let columns = self.list(name, column)?;
        if self.get(name, is_string)? == Some(true) {
            return Ok(columns[0]
                .split_terminator(',')
                .map(str::to_owned)
                .collect());
        }
        Ok(columns)
    }

    /// One number for each of the columns with these `names`, or one for all.
    pub(crate) fn numbers(&self, name: &str, names: &[String]) -> PyResult<Vec<f64>> {
        let read = |name: &str, value: &Bound<'_, PyAny>| arrays::vector(name, value, names);
        Ok(self.get(name, read)?.unwrap_or_default())
    }

    /// The same for limits, of which those that are left out or `None` are `unlimited`.
    pub(crate) fn limits(
        &self,
        name: &str,
        names: &[String],
        unlimited: f64,
    ) -> PyResult<Vec<f64>> {
        let read = |name: &str, value: &Bound<'_, PyAny>| {
            arrays::vector_or(name, value, names, Some(unlimited))
        };
        Ok(self.get(name, read)?.unwrap_or_default())
    }

    /// A pair `(low, high)`, or one for each coordinate.
    pub(crate) fn intervals(&self, name: &str) -> PyResult<Vec<(f64, f64)>> {
        let read = |name: &str, value: &Bound<'_, PyAny>| {
            let rows = arrays::series(name, value, &[])?;
            if rows.dim() != 2 {
                return Err(wrong_value(name, "(low, high), or a list of those", value));
            }
            Ok(rows.iter().map(|ends| (ends[0], ends[1])).collect())
        };
        Ok(self.get(name, read)?.unwrap_or_default())
    }
}

fn complaint(name: &str, expected: &str, value: &Bound<'_, PyAny>) -> String {
    const SHOWN_CHARACTERS: usize = 60;
    let shown: String = format!("{value:?}")
        .chars()
        .take(SHOWN_CHARACTERS)
        .collect();
    format!("`{name}` takes {expected}, but is {shown}")
}

pub(crate) fn wrong_type(name: &str, expected: &str, value: &Bound<'_, PyAny>) -> PyErr {
    PyTypeError::new_err(complaint(name, expected, value))
}

pub(crate) fn wrong_value(name: &str, expected: &str, value: &Bound<'_, PyAny>) -> PyErr {
    SettingError::new_err(complaint(name, expected, value))
}

pub(crate) fn flag(name: &str, value: &Bound<'_, PyAny>) -> PyResult<bool> {
    (value.extract()).map_err(|_| wrong_type(name, "True or False", value))
}

pub(crate) fn number(name: &str, value: &Bound<'_, PyAny>) -> PyResult<f64> {
    match value.extract() {
        Ok(number) if !value.is_instance_of::<PyBool>() => Ok(number),
        _ => Err(wrong_type(name, "a number", value)),
    }
}

pub(crate) fn seed(name: &str, value: &Bound<'_, PyAny>) -> PyResult<u64> {
    const EXPECTED: &str = "a whole number from 0 to below 2⁶⁴";
    match value.extract::<u64>() {
        Ok(number) if !value.is_instance_of::<PyBool>() => Ok(number),
        Err(error) if error.is_instance_of::<PyOverflowError>(value.py()) => {
            Err(wrong_value(name, EXPECTED, value))
        }
        _ => Err(wrong_type(name, "a whole number", value)),
    }
}

pub(crate) fn count(name: &str, value: &Bound<'_, PyAny>) -> PyResult<usize> {
    // Whatever a narrow machine cannot hold is past every limit.
    Ok(usize::try_from(seed(name, value)?).unwrap_or(usize::MAX))
}

pub(crate) fn text(name: &str, value: &Bound<'_, PyAny>) -> PyResult<String> {
    (value.extract()).map_err(|_| wrong_type(name, "a string", value))
}

pub(crate) fn character(name: &str, value: &Bound<'_, PyAny>) -> PyResult<char> {
    (text(name, value)?.parse()).map_err(|_| wrong_value(name, "one character", value))
}

pub(crate) fn column(name: &str, value: &Bound<'_, PyAny>) -> PyResult<String> {
    // pandas labels a column by a tuple where its columns have several levels.
    if value.is_instance_of::<PyTuple>() {
        let arrays = value.py().import("liftline._arrays")?;
        return arrays.call_method1("column_name", (value,))?.extract();
    }

    let as_number = || value.extract::<i64>().map(|number| number.to_string());
    (value.extract().or_else(|_: PyErr| as_number()))
        .map_err(|_| wrong_type(name, "names or numbers of columns", value))
}

/// Seconds, or a duration of Python, pandas or NumPy.
pub(crate) fn seconds(name: &str, value: &Bound<'_, PyAny>) -> PyResult<f64> {
    number(
        name,
        &value
            .py()
            .import("liftline._arrays")?
            .call_method1("seconds", (value,))?,
    )
}

pub(crate) fn period(name: &str, value: &Bound<'_, PyAny>) -> PyResult<Duration> {
    let period = Duration::try_from_secs_f64(seconds(name, value)?);
    period.map_err(|_| wrong_value(name, "a period above 0", value))
}

/// A slice, a range, or a pair of a start and an end.
pub(crate) fn rows(name: &str, value: &Bound<'_, PyAny>) -> PyResult<Range<usize>> {
    const EXPECTED: &str = "consecutive rows, such as slice(500, None) or (0, 750)";
    let (start, end) = if value.is_instance_of::<PySlice>() || value.is_instance_of::<PyRange>() {
        let step = value.getattr("step")?;
        if !step.is_none() && !step.eq(1)? {
            return Err(wrong_value(name, EXPECTED, value));
        }
        (value.getattr("start")?, value.getattr("stop")?)
    } else {
        let pair = value.extract::<[Bound<'_, PyAny>; 2]>();
        pair.map_err(|_| wrong_type(name, EXPECTED, value))?.into()
    };

    let row_or = |row: &Bound<'_, PyAny>, default: usize| {
        if row.is_none() {
            Ok(default)
        } else {
            count(name, row)
        }
    };
    Ok(row_or(&start, 0)?..row_or(&end, usize::MAX)?)
}

/// One of these words, in which `_` may stand for `-`.
pub(crate) fn one_of<T: Copy>(choices: &[(&str, T)]) -> impl Reader<T> {
    move |name: &str, value: &Bound<'_, PyAny>| {
        let given = text(name, value)?.replace('_', "-");
        match choices.iter().find(|(word, _)| *word == given) {
            Some(&(_, choice)) => Ok(choice),
            None => {
                let words: Vec<_> = choices
                    .iter()
                    .map(|(word, _)| format!("{word:?}"))
                    .collect();
                Err(wrong_value(
                    name,
                    &format!("one of {}", words.join(", ")),
                    value,
                ))
            }
        }
    }
}

/// A value, or `True` for the `usual` one, or `False` for none.
pub(crate) fn switch<T: Copy>(usual: T, read: impl Reader<T>) -> impl Reader<Option<T>> {
    move |name: &str, value: &Bound<'_, PyAny>| match value.extract::<bool>() {
        Ok(is_on) => Ok(is_on.then_some(usual)),
        Err(_) => read(name, value).map(Some),
    }
}
