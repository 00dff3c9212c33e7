//! Numbers to and from NumPy.

use liftline_workflow::Table;
use liftline_workflow::dynamics::Series;
use liftline_workflow::dynamics::faer::MatRef;
use numpy::ndarray::Array2;
use numpy::{
    Element, IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray2, PyReadonlyArrayDyn,
    PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyInt, PyList, PyTuple};

use crate::messages::SettingError;

pub(crate) type Vector<'py> = Bound<'py, PyArray1<f64>>;
pub(crate) type Matrix<'py> = Bound<'py, PyArray2<f64>>;
/// The names of a table's columns, and its rows.
pub(crate) type Columns<'py> = (Vec<String>, Matrix<'py>);

/// Any real numbers as an array. Those with labels are read by `names`, and others in order. `None`
/// and a name that is left out are `absent` if that is given; otherwise `None` is NaN.
fn array<'py>(
    what: &str,
    value: &Bound<'py, PyAny>,
    names: &[String],
    absent: Option<f64>,
) -> PyResult<PyReadonlyArrayDyn<'py, f64>> {
    let arrays = value.py().import("liftline._arrays")?;
    arrays
        .call_method1("real", (what, value, names, absent))?
        .extract()
}

/// One number or a flat list of them, as for [`array`].
pub(crate) fn vector(what: &str, value: &Bound<'_, PyAny>, names: &[String]) -> PyResult<Vec<f64>> {
    vector_or(what, value, names, None)
}

pub(crate) fn vector_or(
    what: &str,
    value: &Bound<'_, PyAny>,
    names: &[String],
    absent: Option<f64>,
) -> PyResult<Vec<f64>> {
    if let Some(values) = plain_vector(value) {
        return Ok(values);
    }

    let array = array(what, value, names, absent)?;
    let array = array.as_array();
    if array.shape().iter().filter(|&&length| length > 1).count() > 1 {
        let shape = array.shape();
        let message = format!("`{what}` takes one row of numbers, but has the shape {shape:?}");
        return Err(SettingError::new_err(message));
    }
    Ok(array.iter().copied().collect())
}

/// The forms that a control loop passes, without a call into Python.
fn plain_vector(value: &Bound<'_, PyAny>) -> Option<Vec<f64>> {
    let float = |item: Bound<'_, PyAny>| match item.cast::<PyFloat>() {
        Ok(float) => Some(float.value()),
        Err(_) => item.cast::<PyInt>().ok()?.extract().ok(),
    };

    if let Ok(list) = value.cast::<PyList>() {
        list.iter().map(float).collect()
    } else if let Ok(tuple) = value.cast_exact::<PyTuple>() {
        tuple.iter().map(float).collect()
    } else if let Ok(array) = value.cast_exact::<PyArray1<f64>>() {
        entries(array)
    } else if let Ok(array) = value.cast_exact::<PyArray1<f32>>() {
        entries(array)
    } else {
        float(value.clone()).map(|only| vec![only])
    }
}

fn entries<T: Element + Copy + Into<f64>>(array: &Bound<'_, PyArray1<T>>) -> Option<Vec<f64>> {
    let array = array.try_readonly().ok().filter(|_| array.is_aligned())?;
    Some(array.as_array().iter().map(|&entry| entry.into()).collect())
}

/// One row of numbers, or a table of them.
pub(crate) fn series(what: &str, value: &Bound<'_, PyAny>, names: &[String]) -> PyResult<Series> {
    let refuse = |fault: String| SettingError::new_err(format!("`{what}` takes rows of {fault}"));
    let rows_of = |width, values| {
        Series::from_flat(width, values)
            .map_err(|_| refuse("finite numbers, with none missing".into()))
    };
    if let Some(row) = plain_vector(value) {
        return rows_of(row.len(), row);
    }

    let array = array(what, value, names, None)?;
    let array = array.as_array();
    let values = array.iter().copied().collect();
    match *array.shape() {
        [] => rows_of(1, values),
        [width] | [_, width] => rows_of(width, values),
        ref shape => Err(refuse(format!("numbers, but has the shape {shape:?}"))),
    }
}

/// A view of an array that is in Fortran's order.
pub(crate) fn as_matrix<'a>(array: &'a PyReadonlyArray2<'_, f64>) -> PyResult<MatRef<'a, f64>> {
    let (rows, columns) = array.as_array().dim();
    Ok(MatRef::from_column_major_slice(
        array.as_slice()?,
        rows,
        columns,
    ))
}

pub(crate) fn from_matrix<'py>(py: Python<'py>, matrix: MatRef<'_, f64>) -> Matrix<'py> {
    Array2::from_shape_fn(matrix.shape(), |(i, j)| matrix[(i, j)]).into_pyarray(py)
}

/// One row for each sample.
pub(crate) fn from_series<'py>(py: Python<'py>, series: &Series) -> PyResult<Matrix<'py>> {
    PyArray1::from_slice(py, series.as_flat()).reshape([series.len(), series.dim()])
}

/// A table with its rows made, which takes no GIL.
pub(crate) struct Rows {
    header: Vec<String>,
    values: Vec<f64>,
}

impl Rows {
    pub(crate) fn of(table: Table<'_>) -> Self {
        Self {
            header: table.header().to_vec(),
            values: table.flatten().collect(),
        }
    }

    pub(crate) fn into_columns(self, py: Python<'_>) -> PyResult<Columns<'_>> {
        let width = self.header.len();
        let shape = [self.values.len() / width.max(1), width];
        Ok((self.header, self.values.into_pyarray(py).reshape(shape)?))
    }
}
